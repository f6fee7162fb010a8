"""Forecasts of the ARIMA part, and what the error in the estimated parameters adds to their variance.

That addition is by the delta method. The errors of the ARMA coefficients and of the slopes are taken as independent,
which they are in large samples. Everything here is in standard deviations of the innovations.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lagwise.core.distributions import moving_average_scores
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.robust.filters import KalmanFilter, run_filter
from lagwise.robust.kalman import ADDITIVE, CLEAN, SHIFT
from lagwise.robust.noise import Noise
from lagwise.robust.optimise import with_neighbours
from lagwise.robust.state_space import StateSpace, coefficients

# Where roots nearly cancel, the coefficients' errors are huge and no longer act linearly. No origin is on record.
_MOST_ADDED = 3.0  # by them, over the variance with known parameters


class Ahead(NamedTuple):
    """Forecasts from one or more origins."""

    means: FloatArray  # (origins, steps)
    variances: FloatArray  # with known parameters
    by_coefficient: FloatArray  # (origins, coefficients, steps): the derivatives of the means
    by_slope: FloatArray  # (origins, slopes, steps): those of the series' forecasts, in the regressors' units

    def mean_squared_errors(self, coefficient_covariance: FloatArray, slope_covariance: FloatArray) -> FloatArray:
        from_coefficients = _quadratic_form(self.by_coefficient, coefficient_covariance)
        from_slopes = _quadratic_form(self.by_slope, slope_covariance)
        return self.variances + np.fmin(from_coefficients, _MOST_ADDED * self.variances) + from_slopes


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
    return Ahead(predictions[:1, rows:] + offset, np.maximum(variances[:1, rows:], 1.0), *gradients)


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
    variances += np.cumsum(model.response[0].dot(loadings) ** 2)

    # The derivatives need one history for all origins. In it, a large error that the filter accepted is a shift.
    y = noise.y - offset
    large = np.abs(y - robust.predictions) > noise.causal_threshold * max(noise.rule.least_noise, 1.0)
    kinds = np.where(robust.cleaned != y, ADDITIVE, np.where(large, SHIFT, CLEAN))
    kinds[: len(known)] = known
    lanes = _Lanes(noise, y, design)
    gradients = lanes.gradients(lanes.forecasts(kinds, origins, h), origins[:, None] + np.arange(h))
    return Ahead(means + offset, np.maximum(variances, 1.0), *gradients)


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

    def forecasts(self, kinds: IntArray, origins: IntArray, h: int) -> FloatArray:
        """Of shape (origins, lanes, steps)."""
        kalman = KalmanFilter(self.models, len(self.y))
        states = np.empty((len(self.y), len(origins), self.models.size))
        for place, (start, stop) in enumerate(pairwise([0, *origins.tolist()])):
            kalman.advance(self.y[:, start:stop].copy(), kinds[start:stop])
            states[:, place] = kalman.means
        recursion = self.models.recursion
        recursion = np.concatenate([recursion, recursion[:1].repeat(self.design.shape[1], axis=0)])
        return _extended(states, recursion, h).transpose(1, 0, 2)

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


def error_scores(model: StateSpace, variances: FloatArray, count: int, rng: np.random.Generator) -> Array:
    """The copula of the forecast errors: with its first two arguments bound, a `Dependence`."""
    weights = _extended(model.response[None], model.recursion, len(variances))[0, 0]
    return moving_average_scores(weights[:, None, None], variances[:, None], count, rng)
