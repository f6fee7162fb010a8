"""Forecasts of the ARIMA part, and what the error in the estimated parameters adds to their variance.

That addition is by the delta method. The errors of the ARMA coefficients and of the slopes are taken as independent,
which they are in large samples. `ModelError` adds for a model that was chosen on the data, and so may be wrong.
Everything here is in standard deviations of the innovations.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lagwise.core.distributions import moving_average_scores
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.robust.filters import KalmanFilter, run_filter
from lagwise.robust.kalman import ADDITIVE, CLEAN, DIFFUSE, SHIFT, UNKNOWN
from lagwise.robust.noise import Noise
from lagwise.robust.optimise import with_neighbours
from lagwise.robust.state_space import coefficients

# Where roots nearly cancel, the coefficients' errors are huge and no longer act linearly. No origin is on record.
_MOST_ADDED = 3.0  # by them, over the variance with known parameters
_FEWEST_ERRORS = 4  # for a recent variance
_MEMORIES = 12  # back from an origin, where the weights have fallen below 1e-5


class Ahead(NamedTuple):
    """Forecasts from one or more origins."""

    means: FloatArray  # (origins, steps)
    variances: FloatArray  # with known parameters
    by_coefficient: FloatArray  # (origins, coefficients, steps): the derivatives of the means
    by_slope: FloatArray  # (origins, slopes, steps): those of the series' forecasts, in the regressors' units
    weights: FloatArray  # (steps,): the MA(∞) weights
    origins: IntArray  # the first row that each forecast has not seen
    errors: FloatArray  # (rows,): the standardised one-step errors, also of outliers; NaN where there is none
    kinds: IntArray  # (rows,): the outliers

    def mean_squared_errors(self, coefficient_covariance: FloatArray, slope_covariance: FloatArray) -> FloatArray:
        from_coefficients = _quadratic_form(self.by_coefficient, coefficient_covariance)
        from_slopes = _quadratic_form(self.by_slope, slope_covariance)
        return self.variances + np.fmin(from_coefficients, _MOST_ADDED * self.variances) + from_slopes


class ModelError(NamedTuple):
    """Allowances for two ways in which a chosen model fails: its noise is not steady, and its mean is not zero.

    The defaults were set by quantile loss on 1,200 yearly, quarterly and monthly M3 series, clean and with spikes,
    where the loss is flat around them. A fit saves them, so that its intervals outlast a change here.
    """

    memory: float = 1.0  # of the recent variance, in square roots of the rows
    least_variance: float = 0.8  # that a calm stretch can bring it down to
    largest_additive: float = 5.0  # an additive outlier counts in it up to this size, and not at all from twice this
    largest_shock: float = 8.0  # and any other error as at most this
    mean_variance: float = 4.0  # of the future innovations' common mean, times the fitted rows

    def in_range(self) -> bool:
        return all(0 < value < math.inf for value in self) and self.memory * math.sqrt(_FEWEST_ERRORS) > 1

    def widen(self, variances: FloatArray, ahead: Ahead, fitted_rows: int) -> FloatArray:
        lasting = self.mean_variance / fitted_rows * np.cumsum(ahead.weights) ** 2
        return (variances + lasting) * self._recent_variances(ahead)[:, None]

    def _recent_variances(self, ahead: Ahead) -> FloatArray:
        """At each origin, the exponentially weighted mean of the squared errors before it."""
        sizes = np.abs(ahead.errors)
        additive = np.maximum(np.minimum(sizes, 2 * self.largest_additive - sizes), 0)
        sizes = np.where(ahead.kinds == ADDITIVE, additive, np.minimum(sizes, self.largest_shock))
        rows = (~np.isnan(sizes)).nonzero()[0]
        squares = sizes[rows] ** 2
        recent = np.ones(len(ahead.origins))
        for place, count in enumerate(np.searchsorted(rows, ahead.origins).tolist()):
            if count >= _FEWEST_ERRORS:
                memory = self.memory * math.sqrt(count)
                ages = np.arange(min(count, math.ceil(_MEMORIES * memory)))
                weights = (1 - 1 / memory) ** ages
                recent[place] = weights.dot(squares[count - 1 - ages]) / weights.sum()
        return np.maximum(recent, self.least_variance)


def _quadratic_form(gradients: FloatArray, covariance: FloatArray) -> FloatArray:
    return np.maximum((gradients * (covariance @ gradients)).sum(axis=1), 0.0)


def from_the_end(noise: Noise, design: FloatArray) -> Ahead:
    """`design` has the regressors of the series' rows, and of the steps to forecast."""
    rows = len(noise.y)
    offset = noise.offset(noise.y)
    lanes = _Lanes(noise, noise.y - offset, design)
    kinds = np.zeros(len(design), np.int64)
    kinds[:rows] = noise.interventions
    predictions, variances, _ = run_filter(lanes.models, lanes.y, kinds)
    gradients = lanes.gradients(predictions[None, :, rows:], np.arange(rows, len(design))[None])
    model = lanes.models
    weights = _extended(model.response[None, :1], model.recursion[:1], len(design) - rows)[0, 0]
    errors = _standardised(lanes.y[0, :rows] - predictions[0, :rows], variances[0, :rows], kinds[:rows])
    means = predictions[:1, rows:] + offset
    known = np.maximum(variances[:1, rows:], 1.0)  # which only rounding can undercut
    return Ahead(means, known, *gradients, weights, np.array([rows]), errors, kinds[:rows])


def _standardised(errors: FloatArray, variances: FloatArray, kinds: IntArray) -> FloatArray:
    """As if no row were a shock of diffuse size. NaN where the state is diffuse."""
    variances = variances - DIFFUSE * (kinds > ADDITIVE)
    return np.where(variances < UNKNOWN, errors / np.sqrt(np.maximum(variances, 1.0)), np.nan)


def from_origins(noise: Noise, design: FloatArray, origins: IntArray, h: int, known: IntArray) -> Ahead:
    """In one pass of the robust filter, so that no origin sees a later row. `known` are the first rows' outliers."""
    offset = noise.offset(noise.y[: origins[0]])
    model = noise.model
    robust = noise.robust_filter(offset, known)
    loadings = _extended(np.eye(model.size)[None], model.recursion, h)[0]  # from a state to its forecasts
    means, variances = np.empty((2, len(origins), h))
    for place, origin in enumerate(origins.tolist()):
        mean, covariance = robust.advance(origin)
        means[place] = mean.dot(loadings)
        variances[place] = (loadings * covariance.dot(loadings)).sum(axis=0)
    weights = model.response[0].dot(loadings)
    variances += np.cumsum(weights**2)

    # The derivatives need one history for all origins. In it, a large error that the filter accepted is a shift.
    y = noise.y - offset
    large = np.abs(y - robust.predictions) > noise.causal_threshold * max(noise.rule.least_noise, 1.0)
    kinds = np.where(robust.cleaned != y, ADDITIVE, np.where(large, SHIFT, CLEAN))
    kinds[: len(known)] = known
    lanes = _Lanes(noise, y, design)
    forecasts, errors = lanes.run(kinds, origins, h)
    gradients = lanes.gradients(forecasts, origins[:, None] + np.arange(h))
    return Ahead(means + offset, np.maximum(variances, 1.0), *gradients, weights, origins, errors, kinds[: len(errors)])


class _Lanes:
    """A batch for the filter: the series, the same with each coefficient moved a little, and each regressor."""

    def __init__(self, noise: Noise, y: FloatArray, design: FloatArray) -> None:
        nearby = with_neighbours(noise.partials)
        moved = coefficients(noise.orders, nearby)
        self.moves = moved[1:] - moved[0]
        self.models = noise.models(nearby)
        self.design = design - design[0] if noise.diffuse_level else design
        self.y = np.full((len(nearby) + design.shape[1], len(design)), np.nan)
        self.y[: len(nearby), : len(y)] = y
        self.y[len(nearby) :, : len(y)] = np.where(np.isnan(y), np.nan, self.design[: len(y)].T)

    def run(self, kinds: IntArray, origins: IntArray, h: int) -> tuple[FloatArray, FloatArray]:
        """The forecasts, of shape (origins, lanes, steps), and the standardised errors up to the last origin."""
        kalman = KalmanFilter(self.models, len(self.y))
        states = np.empty((len(self.y), len(origins), self.models.size))
        rows = int(origins[-1])
        predictions, variances = np.empty((2, rows))
        for place, (start, stop) in enumerate(pairwise([0, *origins.tolist()])):
            filtered = kalman.advance(self.y[:, start:stop].copy(), kinds[start:stop])
            predictions[start:stop] = filtered.predictions[0]
            variances[start:stop] = filtered.variances[0]
            states[:, place] = kalman.means
        recursion = self.models.recursion
        recursion = np.concatenate([recursion, recursion[:1].repeat(self.design.shape[1], axis=0)])
        errors = _standardised(self.y[0, :rows] - predictions, variances, kinds[:rows])
        return _extended(states, recursion, h).transpose(1, 0, 2), errors

    def gradients(self, forecasts: FloatArray, targets: IntArray) -> tuple[FloatArray, FloatArray]:
        """From the lanes' forecasts, and the rows that they are for."""
        models = len(self.moves) + 1
        by_coefficient = np.linalg.inv(self.moves) @ (forecasts[:, 1:models] - forecasts[:, :1])
        return by_coefficient, self.design[targets].transpose(0, 2, 1) - forecasts[:, models:]


def _extended(states: FloatArray, recursion: FloatArray, h: int) -> FloatArray:
    """The forecasts of `h` steps from states of shape (batch, count, size), under recursions of shape (batch, size)."""
    size = recursion.shape[1]
    values = np.empty((*states.shape[:2], max(h, size)))
    values[:, :, :size] = states
    weights = recursion[:, :, None]
    for step in range(size, h):
        values[:, :, step : step + 1] = values[:, :, step - size : step] @ weights
    return values[:, :, :h]


def error_scores(weights: FloatArray, variances: FloatArray, count: int, rng: np.random.Generator) -> Array:
    """The copula of the forecast errors: with its first two arguments bound, a `Dependence`."""
    # The innovations are as large as every step's variance has room for. The rest is common to the steps.
    scale = math.sqrt(np.min(variances / np.cumsum(weights**2)))
    return moving_average_scores(scale * weights[:, None, None], variances[:, None], count, rng)
