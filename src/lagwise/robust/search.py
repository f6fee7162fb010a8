"""Choose the differencing and the orders, on the series with its outliers taken out."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.stationarity import level_moves
from lagwise.core.time.season import season_strength
from lagwise.core.types import FloatArray
from lagwise.robust.cleaning import Cleaned, gross_outliers, settle
from lagwise.robust.likelihood import Estimate, Sample, maximise_likelihood
from lagwise.robust.orders import MOST_STATES, Orders

_MOST = {"p": 5, "q": 5, "P": 1, "Q": 1}
_STRONG_SEASON, _FAINT_SEASON = 0.6, 0.1  # shares of the variance: to difference, and to start with seasonal terms
_PROBES = ((1, 0), (1, 1), (2, 0)), ((0, 1), (1, 0)), ((0, 1),)  # the first (p, q) for each d
_TOLERANCE = 0.05  # in log-likelihood
_CLOSE = 4.0  # a d whose probes come this near to the best gets a search of its own

# Prices, in twice the log-likelihood, where AIC charges 2 for everything. They were set on forecasts of business
# series, on which a needless lag, or a wrong guess of d = 0 or d = 2, costs more than a needless drift.
_LAG_PRICE, _SEASONAL_PRICE, _INTERCEPT_PRICE = 3.0, 2.0, 1.5
_EDGE_PRICE = 3.0  # on a moving average with a unit root, which is mostly a sign of a cancelled factor
_DOUBTED_LEVEL_PRICE, _SECOND_DIFFERENCE_PRICE = 4.0, 6.0


class Wishes(NamedTuple):
    """What the user has fixed. None is for the search to choose."""

    order: tuple[int, int, int] | None
    seasonal_order: tuple[int, int, int] | None
    period: int
    intercept: bool | None

    def orders(self, order: tuple[int, int, int], seasonal: tuple[int, int, int], intercept: bool) -> Orders:
        """These orders, where the user has fixed none."""
        (p, d, q), (P, D, Q) = self.order or order, self.seasonal_order or seasonal
        intercept = intercept if self.intercept is None else self.intercept
        return Orders(p, d, q, P, D, Q, self.period, intercept and d + D < 2)

    def least(self) -> Orders:
        """The smallest model that is allowed."""
        orders = self.orders((0, 0, 0), (0, 0, 0), False)
        return orders if orders.lost else self.orders((0, 0, 0), (0, 0, 0), True)

    def fixed(self) -> Orders | None:
        """The orders, if nothing is left to choose."""
        if self.order is None or self.seasonal_order is None:
            return None
        orders = self.orders(self.order, self.seasonal_order, True)
        return None if self.intercept is None and orders.d + orders.D == 1 else orders


def identifiable(orders: Orders, exog: FloatArray) -> bool:
    """Whether differencing leaves every regressor something of its own."""
    if not exog.size:
        return True
    design = orders.difference(orders.design(exog))
    return bool(np.linalg.matrix_rank(design, 1e-8) == design.shape[1])


def choose_model(sample: Sample, wishes: Wishes, floor: float) -> Cleaned:
    """Clean with a general-purpose model, search, clean with the winner, and search again if that changed much."""
    seasonal = int(wishes.period > 1 and len(sample.y) >= 2 * wishes.period + 4)
    pilots = [
        wishes.orders((0, d, 1), (0, D, D), mean) for d in (1, 0) for D in (seasonal, 0) for mean in (True, False)
    ]
    pilot = next((orders for orders in pilots if _possible(orders, sample)), wishes.least())
    kinds = gross_outliers(sample, wishes.period, floor)
    cleaned = settle(pilot, sample, kinds, floor)
    for _ in range(2):
        estimate, found, _ = cleaned
        drift = estimate.orders.design(sample.exog[:, :0]) @ estimate.slopes[: int(estimate.orders.intercept)]
        best = _Search(found.filled - found.level + drift, sample, wishes).best()
        if best.orders == estimate.orders:
            break
        cleaned = settle(best.orders, sample, found.kinds, floor, best.partials)
        if (cleaned.found.kinds == found.kinds).all():
            break
    return cleaned


def _possible(orders: Orders, sample: Sample) -> bool:
    rows = np.count_nonzero(~np.isnan(sample.y)) - orders.lost
    enough = bool(rows >= orders.terms + orders.intercept + sample.exog.shape[1] + 3)
    return enough and orders.size <= MOST_STATES and identifiable(orders, sample.exog)


def _wanders(y: FloatArray) -> bool:
    return level_moves(y, int(3 * math.sqrt(len(y)) / 13))


class _Search:
    """Fits to one cleaned series, each made once, and ranked by a criterion like AICc."""

    def __init__(self, y: FloatArray, sample: Sample, wishes: Wishes) -> None:
        self.y, self.sample, self.wishes = y, sample, wishes
        self.seasonal = wishes.period > 1 and len(y) >= 2 * wishes.period + 4
        self.prices = {0: 0.0, 1: 0.0, 2: _SECOND_DIFFERENCE_PRICE}
        self.fits: dict[Orders, tuple[float, Estimate]] = {}

    def best(self) -> Estimate:
        """Probe each plausible d, then walk from the best probes to better neighbours until there is none."""
        season, starts = self.first_season(), []
        for d in self.differences(season[1]):
            for lags in ([((p, d, q), season) for p, q in _PROBES[d]], [((0, d, 0), (0, season[1], 0))]):
                probes = [self.wishes.orders(order, seasonal, True) for order, seasonal in lags]
                if probes := [orders for orders in probes if _possible(orders, self.sample)]:
                    starts.append(min(probes, key=self.score))
                    break
        starts = starts or [self.wishes.least()]
        lead = min(map(self.score, starts))
        ends = [self.walk(orders) for orders in starts if self.score(orders) <= lead + _CLOSE]
        return self.fits[min(ends, key=self.score)][1]

    def first_season(self) -> tuple[int, int, int]:
        if self.wishes.seasonal_order is not None or not self.seasonal:
            return self.wishes.seasonal_order or (0, 0, 0)
        strength = season_strength(self.y, self.wishes.period)
        differenced = self.wishes.orders((0, 0, 0), (0, 1, 1), False)
        crowded = differenced.d > (0 if self.wishes.intercept else 1)
        if strength > _STRONG_SEASON and not crowded and _possible(differenced, self.sample):
            return 0, 1, 1
        return (1, 0, 1) if strength > _FAINT_SEASON else (0, 0, 0)

    def differences(self, seasonal: int) -> list[int]:
        """The values of d to try. The likelihood decides among them, and the KPSS test sets the odds."""
        if self.wishes.order is not None:
            return [self.wishes.order[1]]
        y = Orders(D=seasonal, period=self.wishes.period).difference(self.y)
        self.prices[0] = _DOUBTED_LEVEL_PRICE * _wanders(y)
        most = (1 if self.wishes.intercept else 2) - seasonal
        return [0] + [1] * (most > 0) + [2] * (most > 1 and _wanders(np.diff(y)))

    def score(self, orders: Orders, near: Estimate | None = None) -> float:
        if orders not in self.fits:
            y = self.y - self.y.mean() if orders.lost or orders.intercept else self.y
            start = None if near is None else orders.carry(near.partials, near.orders)
            fit = maximise_likelihood(
                orders, Sample(y, self.sample.exog[:, :0]), np.zeros(len(y), np.int64), start, _TOLERANCE
            )
            own = len(y) - orders.lost
            rows = own + orders.d - 1  # the same for every d, so that the costs compare
            price = max(_LAG_PRICE, 0.6 * math.log(len(y))) * (orders.p + orders.q) + 2
            price += _SEASONAL_PRICE * (orders.P + orders.Q) + _INTERCEPT_PRICE * orders.intercept
            price += _EDGE_PRICE * (np.abs(fit.partials[orders.p : orders.p + orders.q]) > 0.98).any()
            price *= rows / max(rows - len(fit.params) - self.sample.exog.shape[1] - 2, 0.5)
            self.fits[orders] = 2 * fit.cost * rows / own + price + self.prices[orders.d], fit
        return self.fits[orders][0]

    def walk(self, orders: Orders) -> Orders:
        while True:
            score, fit = self.fits[orders]
            rivals = (rival for rival in self.neighbours(orders) if _possible(rival, self.sample))
            if (better := next((rival for rival in rivals if self.score(rival, fit) < score), None)) is None:
                return orders
            orders = better

    def neighbours(self, orders: Orders) -> Iterator[Orders]:
        """Smaller models first, since they are quicker to fit."""
        if self.wishes.intercept is None and orders.d + orders.D == 1:
            yield orders._replace(intercept=not orders.intercept)
        free = ["pq"] * (self.wishes.order is None) + ["PQ"] * (self.wishes.seasonal_order is None and self.seasonal)
        for steps in (-1, 0), (0, -1), (-1, -1), (1, -1), (-1, 1), (1, 0), (0, 1), (1, 1):
            for names in free:
                changes = {name: getattr(orders, name) + step for name, step in zip(names, steps, strict=True)}
                if all(0 <= value <= _MOST[name] for name, value in changes.items()):
                    yield orders._replace(**changes)
