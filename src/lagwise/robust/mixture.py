"""Maximum likelihood when any row may be an outlier, with the law of the outliers estimated too."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from lagwise.core.types import FloatArray
from lagwise.robust.detection import Findings
from lagwise.robust.filters import mixture_log_densities
from lagwise.robust.kalman import ADDITIVE, INNOVATION
from lagwise.robust.likelihood import Estimate, Sample, anchored, bounds, estimate_from
from lagwise.robust.optimise import STEP, Local, Minimum, minimise, with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.system import state_space

_MOST = 0.3  # the highest rate of either kind of outlier
_LEAST_SPREAD = 0.08  # of the outliers' sizes, in noise deviations; a floor of 1 would bias the coefficients
_PULL = 0.25  # the precision of a weak prior that holds the law near its start where the data says nothing
_TOLERANCE = 0.25  # in log-likelihood, for the last step
_LONG = 1000  # rows, from which the likelihood is so nearly quadratic that a longer last step is safe
_PRICE = 1.5  # of each parameter of a law, in log-likelihood
_CLOSE = 3.0  # in log-likelihood: a law that starts this close to the best is fitted too


class Law(NamedTuple):
    """Which outliers the likelihood allows for."""

    signs: int  # additive outliers: 0 for none, 1 for sizes N(m, τ²), 2 for N(±m, τ²)
    heavy: bool  # whether some innovations are large


class Mixture(NamedTuple):
    estimate: Estimate
    outliers: float  # the number that the law expects


class _Likelihood:
    """Parameters: the model's, the steps' sizes, ln σ; then rate, m, ln τ; then rate and ln size of innovations."""

    def __init__(self, orders: Orders, y: FloatArray, design: FloatArray, law: Law, start: FloatArray) -> None:
        self.orders, self.y, self.design, self.law, self.start = orders, y, design, law, start
        self.count = orders.terms + design.shape[1]
        self.pull = np.where(np.arange(len(start)) > self.count, _PULL, 0.0)

    def laws(self, batch: FloatArray) -> FloatArray:
        laws, own = np.zeros((len(batch), 6)), batch[:, self.count + 1 :]
        if self.law.signs:
            laws[:, : self.law.signs] = _MOST / self.law.signs * expit(own[:, :1])
            laws[:, 2], laws[:, 3] = own[:, 1], _LEAST_SPREAD**2 + np.exp(2 * own[:, 2])
        if self.law.heavy:
            laws[:, 4], laws[:, 5] = _MOST * expit(own[:, -2]), 3 + np.exp(2 * own[:, -1])
        return laws

    def log_densities(self, batch: FloatArray) -> FloatArray:
        terms, log_deviation = self.orders.terms, batch[:, [self.count]]
        y = (self.y - batch[:, terms : self.count] @ self.design.T) * np.exp(-log_deviation)
        return mixture_log_densities(state_space(self.orders, batch[:, :terms]), y, self.laws(batch)) - log_deviation

    def __call__(self, params: FloatArray) -> Local:
        densities = self.log_densities(with_neighbours(params))
        scores, away = (densities[1:] - densities[0]) / STEP, params - self.start
        cost = 0.5 * self.pull @ away**2 - densities[0].sum()
        hessian = scores @ scores.T + np.diag(self.pull)
        return Local(cost, self.pull * away - scores.sum(axis=1), hessian, math.exp(params[self.count]))

    def minimum(self) -> Minimum:
        bound = bounds(self.orders, len(self.start))
        bound[self.count :] = np.abs(self.start[self.count :]) + 10
        return minimise(self, self.start, bound, _TOLERANCE if len(self.y) < _LONG else 4 * _TOLERANCE)


def maximise_mixture(start: Estimate, sample: Sample, found: Findings, steps: FloatArray, sizes: FloatArray) -> Mixture:
    """Fit the laws that the outliers in `found` make plausible, and keep the best. `steps` are the level shifts."""
    orders = start.orders
    design = np.column_stack([orders.design(sample.exog), steps])
    y, design = anchored(orders, sample.y), design - design[0] if orders.lost else design
    shared = np.concatenate([start.restart(), sizes, [math.log(start.deviation)]])
    rivals = []
    for law, own in _starting_laws(found, start.deviation):
        likelihood = _Likelihood(orders, y, design, law, np.concatenate([shared, own]))
        rivals.append((_PRICE * len(own) - likelihood.log_densities(likelihood.start[None]).sum(), likelihood))
    rivals.sort(key=lambda rival: rival[0])

    close = [likelihood for cost, likelihood in rivals if cost <= rivals[0][0] + _CLOSE]
    chosen = close[: 2 if len(y) < _LONG else 1]
    if chosen[0].law == Law(1, True):  # from a poor start the richest law always looks best
        chosen = [likelihood for _, likelihood in rivals[: 3 if len(y) < _LONG else 2]]
    fits = [(likelihood.minimum(), likelihood) for likelihood in chosen]
    minimum, likelihood = min(fits, key=lambda fit: fit[0].local.cost + _PRICE * len(fit[0].params))
    up, down, _, _, heavy, extra = likelihood.laws(minimum.params[None])[0]
    estimate = estimate_from(orders, minimum, len(start.params))
    # Large innovations belong to the process, so they count in its noise.
    deviation = math.exp(minimum.params[likelihood.count]) * math.sqrt(1 + heavy * extra)
    return Mixture(estimate._replace(deviation=deviation), (up + down) * len(y))


def _starting_laws(found: Findings, deviation: float) -> list[tuple[Law, list[float]]]:
    marked = np.isin(found.kinds, (ADDITIVE, INNOVATION)) & (found.scores != 0)
    blur = np.sum((found.sizes[marked] / found.scores[marked] / deviation) ** 2) / max(marked.sum(), 1)  # of the sizes

    def rate(count: float) -> float:
        return float(logit(min(max(count, 0.5) / len(found.kinds) / _MOST, 0.8)))

    def additive(sizes: FloatArray) -> list[float]:
        spread = math.sqrt(max(sizes.var() - blur, 4 / len(sizes) ** 2, 0.06))
        return [rate(1.2 * len(sizes)), float(sizes.mean()), math.log(spread)]

    def heavy(sizes: FloatArray) -> list[float]:
        return [rate(3 * len(sizes)), math.log(0.7 * math.sqrt(np.mean(sizes**2)))]

    spikes, shocks = (found.sizes[found.kinds == kind] / deviation for kind in (ADDITIVE, INNOVATION))
    both = np.concatenate([spikes, shocks])
    laws = [(Law(1, False), additive(both)), (Law(0, True), heavy(both))]
    if both.min() < 0 < both.max():
        laws.append((Law(2, False), additive(np.abs(both))))
    if len(spikes) and len(shocks):
        laws.append((Law(1, True), additive(spikes) + heavy(shocks)))
    return laws
