"""What the error in the estimated parameters adds to a forecast's variance, by the delta method.

The errors of the ARMA coefficients and of the slopes are taken as independent, which they are in large samples.
"""

from itertools import pairwise

import numpy as np

from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.filters import Kalman, RobustFilter
from lagwise.robust.optimise import with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.system import System, coefficients, floating_system, state_space

# Where roots nearly cancel, the coefficients' errors are huge and no longer act linearly.
MOST_ADDED = 3.0  # by them, over the variance with known parameters


def extended(states: FloatArray, recursion: FloatArray, h: int) -> FloatArray:
    """The forecasts of `h` steps from states of shape (batch, count, size), under recursions of shape (batch, size)."""
    size = recursion.shape[1]
    values = np.empty((*states.shape[:2], max(h, size)))
    values[:, :, :size] = states
    for step in range(size, h):
        values[:, :, step : step + 1] = values[:, :, step - size : step] @ recursion[:, :, None]
    return values[:, :, :h]


def forecasts_from(robust: RobustFilter, system: System, origins: IntArray, h: int) -> tuple[FloatArray, FloatArray]:
    """The forecasts from each origin, and their variances with known parameters. Each has a row for each origin."""
    loadings = extended(np.eye(system.recursion.shape[1])[None], system.recursion, h)[0]
    means, variances = np.empty((2, len(origins), h))
    for position, origin in enumerate(origins.tolist()):
        covariance, mean = robust.advance(origin)
        means[position] = mean @ loadings
        variances[position] = (loadings * (covariance @ loadings)).sum(axis=0)
    return means, np.maximum(variances + np.cumsum((system.response[0] @ loadings) ** 2), 1.0)


def gradients_from(
    orders: Orders,
    partials: FloatArray,
    noise: FloatArray,
    kinds: IntArray,
    design: FloatArray,
    floats: bool,
    origins: IntArray,
    h: int,
) -> tuple[FloatArray, FloatArray]:
    """How the forecasts move with each ARMA coefficient, and with each slope, as arrays (origins, parameters, steps).

    `design` runs on past the last origin, by the steps to forecast. With `floats` the level is unknown.
    """
    rows, terms = len(noise), orders.terms
    nearby, design = with_neighbours(partials), design - design[0] * floats
    lanes = np.vstack([nearby, np.tile(partials, (design.shape[1], 1))])
    y = np.empty((len(lanes), rows))
    y[: terms + 1], y[terms + 1 :] = noise, np.where(np.isnan(noise), np.nan, design[:rows].T)
    system = floating_system(orders, lanes) if floats else state_space(orders, lanes, shifts=True)
    kalman = Kalman(system)
    states = [kalman.advance(y[:, start:stop], kinds[start:stop]) for start, stop in pairwise([0, *origins.tolist()])]
    ahead = extended(np.stack(states, axis=1), system.recursion, h).transpose(1, 0, 2)

    moved = coefficients(orders, nearby)
    by_coefficient = np.linalg.inv(moved[1:] - moved[0]) @ (ahead[:, 1 : terms + 1] - ahead[:, :1])
    return by_coefficient, design[origins[:, None] + np.arange(h)].transpose(0, 2, 1) - ahead[:, terms + 1 :]


def added_variance(gradients: FloatArray, covariance: FloatArray) -> FloatArray:
    return np.maximum(np.sum(gradients * (covariance @ gradients), axis=1), 0.0)
