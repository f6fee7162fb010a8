"""The forecast distribution of one form, and of an average of forms.

`ends` are the smoothers' parameters after the last value. `unseen` missing values follow it; they are forecast too.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import ndtri

from lagwise.core.distributions import Distribution, Gaussian, Samples, moving_average_scores, rank_scores
from lagwise.core.options import require_room
from lagwise.core.types import FloatArray
from lagwise.smoothing.kernels import LEVEL, PHI, SEASON, TREND
from lagwise.smoothing.smoother import Smoother

_PATHS = 10_000  # the error of a 95% bound is then under 1% of the interval's width
_FEWEST_PATHS = 200  # five beyond each 95% bound
_MOST_CELLS = 10_000_000  # paths × steps: 80 MB


def averaged(
    smoothers: Sequence[Smoother], weights: FloatArray, ends: Sequence[FloatArray], h: int, unseen: int
) -> Distribution:
    """The normal distribution with the mean and variance of the smoothers' mixture."""
    means, variances = np.empty((2, len(smoothers), unseen + h))
    lasting = np.empty_like(means)
    steps = np.arange(1, unseen + h + 1)
    for i, (smoother, end) in enumerate(zip(smoothers, ends, strict=True)):
        means[i], variances[i] = smoother.moments(end, unseen + h)
        lasting[i] = smoother.sigma * smoother.slope_error * steps
        if smoother.form.error == "mul":
            lasting[i] *= means[i]
    mean = weights @ means[:, unseen:]
    within = weights @ variances[:, unseen:]
    between = weights @ ((means[:, unseen:] - mean) ** 2 + lasting[:, unseen:] ** 2)
    dependence = partial(linear_scores, smoothers, weights, unseen, between / (within + 1e-300))
    return Gaussian(mean[:, None], np.sqrt(within + between)[:, None], dependence)


def linear_scores(
    smoothers: Sequence[Smoother],
    weights: FloatArray,
    unseen: int,
    disagreement: FloatArray,
    count: int,
    rng: np.random.Generator,
) -> FloatArray:
    """The copula of the smoothers' average impulse response. `disagreement` is the variance from the choice of form
    and slope over that from the errors, at each step. It stays with a path, as do the errors in the unseen rows."""
    h = len(disagreement)
    response = weights @ np.array([smoother.impulse_response(unseen + h) for smoother in smoothers])
    variance = np.cumsum(response**2)[unseen:] * (1 + np.minimum(disagreement, 1e6))
    return moving_average_scores(response[:h, None, None], variance[:, None], count, rng)


def simulated(smoother: Smoother, end: FloatArray, h: int, unseen: int) -> Distribution:
    """The distribution of a form with a multiplicative component, which has no closed form."""
    steps = unseen + h
    count = int(np.clip(_MOST_CELLS // steps, _FEWEST_PATHS, _PATHS))
    require_room(f"A forecast of {smoother.form} by simulation", steps, count)
    # Latin hypercube sampling: each step's errors are the normal quantiles, in an order of its own.
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    shocks = np.random.default_rng(0).permuted(np.tile(quantiles, (steps, 1)), axis=1)
    paths = simulate(smoother, end, shocks)

    # The point forecast is the mean as long as no two uncertain states are multiplied.
    form = smoother.form
    exact = 1 if form.trend == "mul" else smoother.period if form.seasonal == "mul" else steps
    mean = paths.mean(axis=1)
    mean[:exact] = smoother.run(np.full(min(exact, steps), np.nan), end)[0]
    ordered = np.sort(paths[unseen:], axis=1).T[:, :, None]
    return Samples(ordered, mean[unseen:, None], partial(rank_scores, partial(_draw, smoother, end, h, unseen)))


def _draw(smoother: Smoother, end: FloatArray, h: int, unseen: int, count: int, rng: np.random.Generator) -> FloatArray:
    return simulate(smoother, end, rng.standard_normal((unseen + h, count)))[unseen:].T[:, :, None]


def simulate(smoother: Smoother, end: FloatArray, shocks: FloatArray) -> FloatArray:
    """The paths, of shape (steps, paths), that the state equations give for standard normal shocks of that shape."""
    form = smoother.form
    phi = end[PHI]
    alpha, beta, gamma = smoother.smoothing_weights
    level = np.full(shocks.shape[1], end[LEVEL])
    trend = np.full(shocks.shape[1], end[TREND])
    seasons = np.repeat(end[SEASON : SEASON + len(shocks), None], shocks.shape[1], axis=1)
    paths = np.empty_like(shocks)
    for step, shock in enumerate(shocks):
        last_level = level
        if form.trend == "mul":
            trend = np.clip(trend, 1e-3, 1e3) ** phi  # an extreme error could turn the growth rate negative
            level = np.clip(level * trend, 1e-100, 1e100)
        else:
            trend = trend * phi
            level = level + trend
        season = seasons[step % len(seasons)]
        prediction = level * season if form.seasonal == "mul" else level + season
        error = smoother.sigma * shock * (prediction if form.error == "mul" else 1.0)
        paths[step] = prediction + error
        if form.seasonal == "mul":
            change = np.divide(error, level, out=np.zeros(len(level)), where=(level > 0) & (paths[step] > 0))
            error = error / season
            season += gamma * change
        else:
            season += gamma * error
        level = level + alpha * error
        trend = trend + beta * (error / last_level if form.trend == "mul" else error)
    return paths
