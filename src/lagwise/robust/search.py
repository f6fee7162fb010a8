"""Choose the differencing and the orders, on the series with its outliers taken out."""

import math
from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.robust.cleaning import Cleaned, gross_outliers, settle
from lagwise.robust.differencing import KPSS_LIMIT, kpss, season_strength
from lagwise.robust.likelihood import Estimate, Sample, maximise_likelihood
from lagwise.robust.orders import Orders

_MOST = {"p": 5, "q": 5, "P": 1, "Q": 1}
_MOVES = ("p",), ("q",), ("P",), ("Q",), ("p", "q"), ("P", "Q")
T = dict(strength=0.5, pen=2.0, d2=KPSS_LIMIT, d1=KPSS_LIMIT)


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
    pilot = next((orders for orders in pilots if _possible(orders, sample)), wishes.orders((0, 0, 0), (0, 0, 0), True))
    kinds = gross_outliers(sample, wishes.period, floor)
    cleaned = settle(pilot, sample, kinds, floor)
    for _ in range(2):
        estimate, found, _ = cleaned
        drift = estimate.orders.design(sample.exog[:, :0]) @ estimate.slopes[: int(estimate.orders.intercept)]
        best = _search(found.filled - found.level + drift, sample, wishes)
        if best.orders == estimate.orders:
            break
        cleaned = settle(best.orders, sample, found.kinds, floor, best.partials)
        if (cleaned.found.kinds == found.kinds).all():
            break
    return cleaned


def _possible(orders: Orders, sample: Sample) -> bool:
    rows = np.count_nonzero(~np.isnan(sample.y)) - orders.lost
    return rows >= orders.terms + orders.intercept + sample.exog.shape[1] + 3 and identifiable(orders, sample.exog)


def _differences(y: FloatArray, sample: Sample, wishes: Wishes) -> tuple[int, int]:
    def possible(d: int, D: int) -> bool:
        return _possible(wishes.orders((0, d, 0), (0, D, 0), False), sample) and not (wishes.intercept and d + D > 1)

    period, d = wishes.period, wishes.order[1] if wishes.order else 0
    if wishes.seasonal_order:
        D = wishes.seasonal_order[1]
    else:
        D = int(len(y) >= 2 * period + 4 and possible(d, 1) and season_strength(y, period)[0] > T["strength"])
    while not wishes.order and d + D < 2 and possible(d + 1, D):
        if kpss(Orders(d=d, D=D, period=period).difference(y)) < T["d2" if d else "d1"]:
            break
        d += 1
    return d, D


def _search(y: FloatArray, sample: Sample, wishes: Wishes) -> Estimate:
    """Walk to the best neighbour by AICc until none is better (after Hyndman and Khandakar 2008)."""
    d, D = _differences(y, sample, wishes)
    bare, unmarked = Sample(y - y.mean(), np.empty((len(y), 0))), np.zeros(len(y), np.int64)
    tried: dict[Orders, tuple[float, Estimate]] = {}

    def score(orders: Orders, near: Estimate | None = None) -> float:
        if orders not in tried:
            start = None if near is None else orders.carry(near.partials, near.orders)
            estimate = maximise_likelihood(
                orders, bare if orders.lost or orders.intercept else bare._replace(y=y), unmarked, start
            )
            count, rows = len(estimate.params) + sample.exog.shape[1] + 1, len(y) - orders.lost
            penalty = T["pen"] * count * rows / max(rows - count - 1, 0.5)
            tried[orders] = 2 * estimate.cost + penalty, estimate
        return tried[orders][0]

    seasonal = int(len(y) >= 2 * wishes.period + 4)
    starts = [wishes.orders((0, d, 0), (0, D, 0), d + D == 0)]
    starts += [
        wishes.orders(order, season, True)
        for order, season in (((0, d, 1), (0, D, seasonal)), ((1, d, 0), (seasonal, D, 0)))
    ]
    best = min((orders for orders in starts if orders is starts[0] or _possible(orders, sample)), key=score)
    while True:
        near = tried[best][1]
        rivals = [orders for orders in _neighbours(best, wishes, seasonal) if _possible(orders, sample)]
        winner = min([best, *rivals], key=lambda orders: score(orders, near))
        if winner == best:
            return near
        best = winner


def _neighbours(orders: Orders, wishes: Wishes, seasonal: int) -> list[Orders]:
    free = "pq" * (wishes.order is None) + "PQ" * (wishes.seasonal_order is None and seasonal)
    changes = [{name: getattr(orders, name) + step for name in move} for move in _MOVES for step in (-1, 1)]
    for ar, ma in ("pq", "PQ"):
        changes += [{ar: getattr(orders, ar) + step, ma: getattr(orders, ma) - step} for step in (-1, 1)]
    allowed = [c for c in changes if all(name in free and 0 <= value <= _MOST[name] for name, value in c.items())]
    if wishes.intercept is None and orders.d + orders.D == 1:
        allowed.append({"intercept": not orders.intercept})
    return [orders._replace(**change) for change in allowed]
