"""Choose the differencing and the orders, on the series with its outliers taken out.

The search is stepwise, after Hyndman and Khandakar (2008), but fits only the neighbours that a score test favours.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.stationarity import level_moves
from lagwise.core.time.season import season_strength
from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.robust.joint import JointEstimate, can_adjust, estimate_jointly, gross_outliers, likelihood_given
from lagwise.robust.kalman import ADDITIVE, SHIFT
from lagwise.robust.likelihood import NEAR_UNIT_ROOT, ArimaEstimate, GaussianLikelihood, Sample
from lagwise.robust.orders import MOST_STATES, Orders

_MOST_LAGS = 5  # of p and of q, as in Hyndman and Khandakar
_MOST_SEASONAL_LAGS = 1

# Working values whose origin is not on record.
_STRONG_SEASON = 0.6  # the share of the variance from which the season is differenced
_FAINT_SEASON = 0.1  # and that from which the search starts with seasonal terms
_PROBES = ((1, 0), (1, 1), (2, 0)), ((0, 1), (1, 0)), ((0, 1),)  # the first (p, q) for each d
_TOLERANCE = 0.05  # in log-likelihood
_CLOSE = 4.0  # a d whose probes come this near to the best gets a search of its own

# Penalties, in twice the log-likelihood, where AIC charges 2 for everything. They were set on forecasts of business
# series, on which a needless lag, or a wrong guess of d = 0 or d = 2, costs more than a needless drift.
_LAG_PENALTY = 3.0
_LAG_PENALTY_IN_LOG_ROWS = 0.6  # where that is more; BIC has 1
_SEASONAL_PENALTY = 2.0
_INTERCEPT_PENALTY = 1.5
_VARIANCE_PENALTY = 2.0
_UNIT_ROOT_PENALTY = 3.0  # on a moving average's, which is mostly a sign of a cancelled factor
_NONSTATIONARY_PENALTY = 4.0  # on d = 0, where the KPSS test rejects it
_SECOND_DIFFERENCE_PENALTY = 6.0

_WORTH_FITTING = 1.0  # a neighbour whose predicted criterion is no more than this above ours; checked on M3

Triple = tuple[int, int, int]


class Constraints(NamedTuple):
    """What the user has fixed. None is for the search to choose."""

    order: Triple | None
    seasonal_order: Triple | None
    period: int
    intercept: bool | None

    def orders(self, order: Triple, seasonal: Triple, intercept: bool) -> Orders:
        """These orders, where the user has fixed none."""
        p, d, q = self.order or order
        P, D, Q = self.seasonal_order or seasonal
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

    def may_be_seasonal(self, rows: int) -> bool:
        return self.period > 1 and rows >= 2 * self.period + 4


def identifiable(orders: Orders, exog: FloatArray) -> bool:
    """Whether differencing leaves every regressor something of its own."""
    if not exog.size:
        return True
    design = orders.difference(orders.design(exog))
    return bool(np.linalg.matrix_rank(design, 1e-8) == design.shape[1])


class _Feasible:
    """Says whether the sample can carry a model."""

    def __init__(self, sample: Sample) -> None:
        self.exog = sample.exog
        self.spare_rows = sample.values - sample.exog.shape[1] - 3
        self.identifiable: dict[tuple[int, int, bool], bool] = {}

    def __call__(self, orders: Orders) -> bool:
        if orders.lost + orders.terms + orders.intercept > self.spare_rows or orders.size > MOST_STATES:
            return False
        key = orders.d, orders.D, orders.intercept
        if key not in self.identifiable:
            self.identifiable[key] = identifiable(orders, self.exog)
        return self.identifiable[key]


def choose_model(sample: Sample, constraints: Constraints, least_noise: float) -> JointEstimate:
    """Clean with a general-purpose model, search, clean with the winner, and search again if that changed much."""
    feasible = _Feasible(sample)
    seasonal = int(constraints.may_be_seasonal(len(sample.y)))
    pilots = (
        constraints.orders((0, d, 1), (0, D, D), mean) for d in (1, 0) for D in (seasonal, 0) for mean in (True, False)
    )
    pilot = next(filter(feasible, pilots), constraints.least())
    joint = estimate_jointly(pilot, sample, gross_outliers(sample, constraints.period, least_noise), least_noise)
    best = _Search(_adjusted(joint, sample), constraints, feasible).best()
    if best.orders == pilot:
        return joint
    if can_adjust(best.orders, sample, joint.outliers):  # few outliers among many rows: the pilot's will do
        estimate = likelihood_given(best.orders, sample, joint.outliers).maximise(best.partials)
        return joint._replace(estimate=estimate)

    before = joint.outliers.kinds
    joint = estimate_jointly(best.orders, sample, joint.outliers, least_noise, best.partials)
    after = joint.outliers.kinds
    shifts_changed = ((before == SHIFT) != (after == SHIFT)).any()
    if not shifts_changed and ((before == ADDITIVE) == (after == ADDITIVE)).all():
        return joint
    again = _Search(_adjusted(joint, sample), constraints, feasible)
    best = again.best() if shifts_changed else again.best_near(joint.estimate)
    if best.orders == joint.estimate.orders:
        return joint
    return estimate_jointly(best.orders, sample, joint.outliers, least_noise, best.partials)


def _adjusted(joint: JointEstimate, sample: Sample) -> FloatArray:
    """The series without its additive outliers, its level shifts and its inputs' effects."""
    inputs = sample.exog.dot(joint.estimate.slopes[int(joint.estimate.orders.intercept) :])
    return np.asarray(joint.outliers.filled - joint.outliers.level - inputs)


def _wanders(y: FloatArray) -> bool:
    return level_moves(y, int(3 * math.sqrt(len(y)) / 13))  # a short window, so that the test rejects readily


class _Search:
    """Fits to one cleaned series, each made once, and ranked by a criterion like AICc."""

    def __init__(self, y: FloatArray, constraints: Constraints, feasible: _Feasible) -> None:
        self.y = y
        self.centred = y - y.mean()
        self.constraints = constraints
        self.feasible = feasible
        self.inputs = feasible.exog.shape[1]
        self.seasonal = constraints.may_be_seasonal(len(y))
        self.lag_penalty = max(_LAG_PENALTY, _LAG_PENALTY_IN_LOG_ROWS * math.log(len(y)))
        self.difference_penalties = [0.0, 0.0, _SECOND_DIFFERENCE_PENALTY]
        self.fits: dict[Orders, ArimaEstimate] = {}
        self.criteria: dict[Orders, float] = {}

    def best(self) -> ArimaEstimate:
        """Probe each plausible d, then walk from the best probes to better neighbours until there is none."""
        season = self.first_season()
        starts = [start for d in self.differences(season[1]) if (start := self.best_probe(d, season))]
        starts = starts or [self.constraints.least()]
        lead = min(map(self.criterion, starts))
        ends = [self.walk(orders) for orders in starts if self.criterion(orders) <= lead + _CLOSE]
        return self.fits[min(ends, key=self.criterion)]

    def best_near(self, estimate: ArimaEstimate) -> ArimaEstimate:
        """Walk from this model, with its differencing."""
        self.criterion(estimate.orders, estimate.partials)
        return self.fits[self.walk(estimate.orders)]

    def first_season(self) -> Triple:
        if self.constraints.seasonal_order is not None or not self.seasonal:
            return self.constraints.seasonal_order or (0, 0, 0)
        strength = season_strength(self.y, self.constraints.period)
        differenced = self.constraints.orders((0, 0, 0), (0, 1, 1), False)
        crowded = differenced.d > (0 if self.constraints.intercept else 1)
        if strength > _STRONG_SEASON and not crowded and self.feasible(differenced):
            return 0, 1, 1
        return (1, 0, 1) if strength > _FAINT_SEASON else (0, 0, 0)

    def differences(self, seasonal: int) -> list[int]:
        """The values of d to try. The likelihood decides among them, and the KPSS test sets the odds."""
        if self.constraints.order is not None:
            return [self.constraints.order[1]]
        y = Orders(D=seasonal, period=self.constraints.period).difference(self.y)
        if _wanders(y):
            self.difference_penalties[0] = _NONSTATIONARY_PENALTY
        most = (1 if self.constraints.intercept else 2) - seasonal
        if most == 2 and not _wanders(y[1:] - y[:-1]):
            most = 1
        return list(range(max(most, 0) + 1))

    def best_probe(self, d: int, season: Triple) -> Orders | None:
        probes = [self.constraints.orders((p, d, q), season, True) for p, q in _PROBES[d]]
        bare = [self.constraints.orders((0, d, 0), (0, season[1], 0), True)]
        probes = list(filter(self.feasible, probes)) or list(filter(self.feasible, bare))
        start = None
        for orders in probes:
            if start is not None:
                start = orders.carry(start, probes[0])
            self.criterion(orders, start)
            start = self.fits[probes[0]].partials
        return min(probes, key=self.criterion, default=None)

    def likelihood(self, orders: Orders) -> GaussianLikelihood:
        y = self.centred if orders.lost or orders.intercept else self.y
        return GaussianLikelihood(orders, Sample(y, self.feasible.exog[:, :0]))

    def criterion(self, orders: Orders, start: FloatArray | None = None) -> float:
        if orders not in self.criteria:
            self.fits[orders] = fit = self.likelihood(orders).maximise(start, _TOLERANCE)
            average = fit.params[orders.p : orders.p + orders.q].tolist()
            unit_root = any(abs(partial) > NEAR_UNIT_ROOT for partial in average)
            self.criteria[orders] = self.penalised(orders, fit.cost, unit_root)
        return self.criteria[orders]

    def penalised(self, orders: Orders, cost: float, unit_root: bool = False) -> float:
        own_rows = len(self.y) - orders.lost
        rows = own_rows + orders.d - 1  # the same for every d, so that the costs compare
        penalty = (
            _VARIANCE_PENALTY
            + self.lag_penalty * (orders.p + orders.q)
            + _SEASONAL_PENALTY * (orders.P + orders.Q)
            + (_INTERCEPT_PENALTY if orders.intercept else 0.0)
            + (_UNIT_ROOT_PENALTY if unit_root else 0.0)
        )
        parameters = orders.terms + orders.intercept + self.inputs
        small_sample = rows / max(rows - parameters - 2, 0.5)  # AICc's correction
        return 2 * cost * rows / own_rows + penalty * small_sample + self.difference_penalties[orders.d]

    def walk(self, orders: Orders) -> Orders:
        while True:
            for rival, start in self.promising(self.fits[orders]):
                if self.criterion(rival, start) < self.criteria[orders]:
                    orders = rival
                    break
            else:
                return orders

    def promising(self, fit: ArimaEstimate) -> Iterator[tuple[Orders, FloatArray]]:
        """The neighbours worth fitting, the best first, each with a start.

        One gradient and Hessian, of a model that holds them all, give each one's likelihood to second order: the score
        test of an added term, and the Wald test of a dropped one.
        """
        constraints = self.constraints
        free = constraints.order is None, constraints.seasonal_order is None and self.seasonal
        rivals = tuple(filter(self.feasible, _neighbours(fit.orders, *free, constraints.intercept is None)))
        if not rivals:
            return
        models = (fit.orders, *rivals)
        whole, held = _nesting(models)
        params = np.zeros(held.shape[1])
        params[held[0]] = fit.params
        _, gradient, hessian, _ = self.likelihood(whole)(params)

        dropped = np.where(held, 0.0, -params)
        systems = hessian * (held[:, :, None] & held[:, None, :]) + np.eye(len(params))  # roots may cancel
        steps = dropped - np.linalg.solve(systems, ((gradient + dropped.dot(hessian)) * held)[:, :, None])[:, :, 0]
        changes = (steps * (gradient + 0.5 * steps.dot(hessian))).sum(axis=1)
        costs = (fit.cost + changes - changes[0]).tolist()

        predicted = [
            self.criteria.get(model) or self.penalised(model, cost) for model, cost in zip(models, costs, strict=True)
        ]
        limit = np.maximum(np.abs(params), 0.9)
        limit[whole.terms :] = np.inf
        for place in sorted(range(1, len(models)), key=predicted.__getitem__):
            if not predicted[place] <= predicted[0] + _WORTH_FITTING:
                return
            yield models[place], np.minimum(np.maximum(params + steps[place], -limit), limit)[held[place]]


@lru_cache(maxsize=1024)
def _neighbours(orders: Orders, plain: bool, seasonal: bool, intercept: bool) -> tuple[Orders, ...]:
    """The models one step away, in the parts that are free."""
    found = []
    if intercept and orders.d + orders.D == 1:
        found.append(orders._replace(intercept=not orders.intercept))
    for ar, ma in (-1, 0), (0, -1), (-1, -1), (1, -1), (-1, 1), (1, 0), (0, 1), (1, 1):
        if plain and 0 <= orders.p + ar <= _MOST_LAGS and 0 <= orders.q + ma <= _MOST_LAGS:
            found.append(orders._replace(p=orders.p + ar, q=orders.q + ma))
        if seasonal and 0 <= orders.P + ar <= _MOST_SEASONAL_LAGS and 0 <= orders.Q + ma <= _MOST_SEASONAL_LAGS:
            found.append(orders._replace(P=orders.P + ar, Q=orders.Q + ma))
    return tuple(found)


@lru_cache(maxsize=1024)
def _nesting(models: tuple[Orders, ...]) -> tuple[Orders, BoolArray]:
    """The least model that holds all these, and for each of them which of its parameters are kept."""
    counts: IntArray = np.array([(model.p, model.q, model.P, model.Q, model.intercept) for model in models])
    p, q, P, Q, intercept = most = counts.max(axis=0).tolist()
    held = np.hstack([np.arange(count) < counts[:, [factor]] for factor, count in enumerate(most)])
    return models[0]._replace(p=p, q=q, P=P, Q=Q, intercept=bool(intercept)), held
