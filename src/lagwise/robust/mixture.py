"""Maximum likelihood when any row may be an outlier, with the distribution of the outliers estimated too.

Where a constant names no source, it is a working value whose origin is not on record.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr

from lagwise.core.types import FloatArray
from lagwise.robust.detection import Outliers
from lagwise.robust.filters import mixture_log_densities
from lagwise.robust.kalman import ADDITIVE, INNOVATION
from lagwise.robust.likelihood import ArimaEstimate, Sample, anchored, bounds, estimate_from
from lagwise.robust.optimise import STEP, Minimum, Quadratic, minimise, with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import state_space

_HIGHEST_RATE = 0.3  # of either kind of outlier
_HIGHEST_SKEWED_RATE = 0.5  # of the wide component of skewed innovations; the narrow one stays the larger
_LEAST_SPREAD = 0.08  # of the outliers' sizes, in noise deviations; a floor of 1 would bias the coefficients
_LEAST_EXTRA = 3.0  # a large innovation's variance beyond the usual one's
_PRIOR_PRECISION = 0.25  # of a weak prior that holds the mixture near its start where the data says nothing
_LEEWAY = 10.0  # of the mixture's parameters, most of which are logarithms and logits
_TOLERANCE = 0.25  # in log-likelihood, for the last step
_LONG = 1000  # rows, from which the likelihood is so nearly quadratic that a longer last step is safe
_LONG_TOLERANCE = 5.0  # on 2,000 simulated rows, a step that promised about 2 ended within 0.1 of the maximum
_PENALTY = 1.5  # on each parameter of a form, in log-likelihood
_CLOSE = 3.0  # in log-likelihood: a form that starts this close to the best is fitted too

# Skewed noise can pass for many small additive outliers, above all where the roots nearly cancel. The model would
# then describe only the bulk of the noise, with too low a mean and too narrow intervals. So a form pays for each
# additive outlier that it expects and that no test could find. Set on simulated exponential and log-normal noise.
_VISIBLE = 3.0  # noise deviations
_INVISIBLE_PENALTY = 0.5  # in log-likelihood
_MOST_INVISIBLE = 0.04  # a share of the rows; with more, the form of large innovations is fitted however it starts


class Form(NamedTuple):
    """Which outliers the likelihood allows for."""

    signs: int = 0  # additive outliers: 0 for none, 1 for sizes N(m, τ²), 2 for N(±m, τ²)
    heavy: bool = False  # whether some innovations are large
    skewed: bool = False  # and whether those lie to one side


class MixtureEstimate(NamedTuple):
    estimate: ArimaEstimate
    outliers: float  # the additive ones that the mixture expects


class _Likelihood:
    """The parameters are the model's, the level shifts' sizes, ln σ, and then the form's own.

    Those are the rate's logit, m and ln τ of additive outliers, and the rate's logit, ln size and mean of large
    innovations, as far as the form has them.
    """

    def __init__(self, orders: Orders, y: FloatArray, design: FloatArray, form: Form, start: FloatArray) -> None:
        self.orders = orders
        self.y = y
        self.design = design
        self.form = form
        self.start = start
        self.count = orders.terms + design.shape[1]
        self.prior_precision = np.where(np.arange(len(start)) > self.count, _PRIOR_PRECISION, 0.0)

    def mixtures(self, batch: FloatArray) -> FloatArray:
        """As `kalman.gaussian_sum_filter` takes them."""
        signs, heavy, skewed = self.form
        mixtures = np.zeros((len(batch), 7))
        own = batch[:, self.count + 1 :]
        if signs:
            mixtures[:, :signs] = _HIGHEST_RATE / signs * expit(own[:, :1])
            mixtures[:, 2] = own[:, 1]
            mixtures[:, 3] = _LEAST_SPREAD**2 + np.exp(2 * own[:, 2])
            own = own[:, 3:]
        if skewed:
            mixtures[:, 4] = _HIGHEST_SKEWED_RATE * expit(own[:, 0])
            mixtures[:, 5] = np.exp(2 * own[:, 1])
            mixtures[:, 6] = own[:, 2]
        elif heavy:
            mixtures[:, 4] = _HIGHEST_RATE * expit(own[:, 0])
            mixtures[:, 5] = _LEAST_EXTRA + np.exp(2 * own[:, 1])
        return mixtures

    def log_densities(self, batch: FloatArray, mixtures: FloatArray) -> FloatArray:
        terms = self.orders.terms
        log_deviation = batch[:, self.count, None]
        y = (self.y - batch[:, terms : self.count].dot(self.design.T)) * np.exp(-log_deviation)
        model = state_space(self.orders, batch[:, :terms])
        return mixture_log_densities(model, y, mixtures) - log_deviation

    def __call__(self, params: FloatArray) -> Quadratic:
        batch = with_neighbours(params)
        densities = self.log_densities(batch, self.mixtures(batch))
        scores = (densities[1:] - densities[0]) / STEP
        away = params - self.start
        cost = 0.5 * self.prior_precision @ away**2 - densities[0].sum()
        gradient = self.prior_precision * away - scores.sum(axis=1)
        hessian = scores @ scores.T + np.diag(self.prior_precision)  # the outer product of gradients (BHHH)
        return Quadratic(cost, gradient, hessian, math.exp(params[self.count]))

    def minimum(self) -> Minimum:
        bound = bounds(self.orders, len(self.start))
        bound[self.count :] = np.abs(self.start[self.count :]) + _LEEWAY
        return minimise(self, self.start, bound, _TOLERANCE if len(self.y) < _LONG else _LONG_TOLERANCE)

    def invisible_outliers(self, params: FloatArray) -> float:
        up, down, centre, variance, *_ = self.mixtures(params[None])[0].tolist()
        if not up:
            return 0.0
        spread = math.sqrt(variance)
        small = ndtr((_VISIBLE - centre) / spread) - ndtr((-_VISIBLE - centre) / spread)
        return float(len(self.y) * (up + down) * small)

    def penalty(self, params: FloatArray) -> float:
        return _PENALTY * len(params) + _INVISIBLE_PENALTY * self.invisible_outliers(params)


def maximise_mixture(
    start: ArimaEstimate, sample: Sample, suspects: Outliers, steps: FloatArray, sizes: FloatArray
) -> MixtureEstimate:
    """Fit the forms that the suspects make plausible, and keep the best. `steps` and `sizes` are the level shifts."""
    orders = start.orders
    y, design = anchored(orders, sample.y, np.column_stack([orders.design(sample.exog), steps]))
    shared = np.concatenate([start.restart(), sizes, [math.log(start.deviation)]])
    rivals = [
        _Likelihood(orders, y, design, form, np.concatenate([shared, own]))
        for form, own in _starting_forms(suspects, start.deviation)
    ]
    minima = {rival: rival.minimum() for rival in _worth_fitting(rivals)}

    def penalised(rival: _Likelihood) -> float:
        return minima[rival].local.cost + rival.penalty(minima[rival].params)

    best = min(minima, key=penalised)
    if best.invisible_outliers(minima[best].params) > _MOST_INVISIBLE * len(y):
        minima |= {rival: rival.minimum() for rival in rivals if not rival.form.signs and rival not in minima}
        best = min(minima, key=penalised)

    minimum = minima[best]
    up, down, _, _, heavy, extra, skew = best.mixtures(minimum.params[None])[0]
    # Large innovations belong to the process, so they count in its variance.
    variance = 1 + heavy * extra + heavy * (1 - heavy) * skew**2
    deviation = math.exp(minimum.params[best.count]) * math.sqrt(variance)
    estimate = estimate_from(orders, minimum, len(start.params))._replace(deviation=deviation)
    return MixtureEstimate(estimate, (up + down) * len(y))


def _worth_fitting(rivals: list[_Likelihood]) -> list[_Likelihood]:
    batch = np.array([rival.start[: rival.count + 1] for rival in rivals])
    mixtures = np.concatenate([rival.mixtures(rival.start[None]) for rival in rivals])
    llfs = rivals[0].log_densities(batch, mixtures).sum(axis=1)
    costs = {rival: _PENALTY * len(rival.start) - llf for rival, llf in zip(rivals, llfs, strict=True)}
    ranked = sorted(rivals, key=costs.__getitem__)
    leader = ranked[0]
    most = 2 if len(leader.y) * leader.orders.size < 2 * _LONG else 1  # the work of a thousand rows of ARMA(1, 1)
    if leader.form.signs and leader.form.heavy:  # from a poor start the richest form always looks best
        return ranked[: most + 1]
    return [rival for rival in ranked[:most] if costs[rival] <= costs[leader] + _CLOSE]


def _starting_forms(suspects: Outliers, deviation: float) -> list[tuple[Form, list[float]]]:
    """Each plausible form, with its parameters guessed from the suspects' sizes. Small outliers are not among them."""
    spikes = suspects.sizes[suspects.kinds == ADDITIVE] / deviation
    shocks = suspects.sizes[suspects.kinds == INNOVATION] / deviation
    both = np.concatenate([spikes, shocks])
    measured = ((suspects.kinds == ADDITIVE) | (suspects.kinds == INNOVATION)) & (suspects.scores != 0)
    standard_errors = suspects.sizes[measured] / suspects.scores[measured] / deviation
    error_variance = standard_errors @ standard_errors / max(len(standard_errors), 1)

    def rate(count: float, highest: float = _HIGHEST_RATE) -> float:
        return float(logit(min(max(count, 0.5) / len(suspects.kinds) / highest, 0.8)))

    def rms(sizes: FloatArray) -> float:
        return math.sqrt(sizes @ sizes / len(sizes)) or 1.0

    def additive(sizes: FloatArray) -> list[float]:
        spread = math.sqrt(max(sizes.var() - error_variance, 4 / len(sizes) ** 2, 0.06))
        return [rate(1.2 * len(sizes)), float(sizes.mean()), math.log(spread)]

    def heavy(sizes: FloatArray) -> list[float]:
        return [rate(3 * len(sizes)), math.log(0.7 * rms(sizes))]

    def skewed(sizes: FloatArray) -> list[float]:
        return [rate(3 * len(sizes), _HIGHEST_SKEWED_RATE), math.log(0.5 * rms(sizes)), 0.5 * float(sizes.mean())]

    forms = [(Form(signs=1), additive(both))]
    if abs(both.mean()) > 0.5 * rms(both):
        forms.append((Form(heavy=True, skewed=True), skewed(both)))
    else:
        forms.append((Form(heavy=True), heavy(both)))
    if both.min() < 0 < both.max():
        forms.append((Form(signs=2), additive(np.abs(both))))
    if len(spikes) and len(shocks):
        forms.append((Form(signs=1, heavy=True), additive(spikes) + heavy(shocks)))
    return forms
