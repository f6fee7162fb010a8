"""The naive forecasts that any model must beat, and the scale of their errors."""

import numpy as np

from lagwise.core.distributions import part_deviations
from lagwise.core.numerics.arrays import carried_forward
from lagwise.core.types import Array, FloatArray

NAIVE, SEASONAL_NAIVE = "naive", "seasonal naive"


def baseline_periods(period: int, rows: int) -> dict[str, int]:
    """The baselines that so many rows allow, each with the distance back to the value that it repeats."""
    return {NAIVE: 1} | ({SEASONAL_NAIVE: period} if 1 < period < rows else {})


def _filled(y: Array, period: int) -> Array:
    """Each gap takes the last value at its place in the cycle, or else the last value of all."""
    if not np.isnan(y).any():
        return y
    padded = np.concatenate([y, np.full((-len(y) % period, y.shape[1]), np.nan)])
    by_place = carried_forward(padded.reshape(-1, period * y.shape[1])).reshape(padded.shape)
    return carried_forward(by_place[: len(y)])


def repeat_one_step(y: Array, period: int) -> Array:
    return np.concatenate([np.full((period, y.shape[1]), np.nan), _filled(y, period)])[: len(y)]


def _mean_change(y: Array, period: int, power: int) -> FloatArray:
    changes = np.abs(y[period:] - y[:-period]) ** power
    counts = np.sum(~np.isnan(changes), axis=0)
    return np.nansum(changes, axis=0) / np.where(counts > 0, counts, np.nan)


def repeat(y: Array, period: int, h: int) -> tuple[Array, Array]:
    """The last cycle over again, and the standard deviation of its errors if y is a seasonal random walk."""
    period, steps, filled = min(period, len(y)), np.arange(h), _filled(y, period)
    mean = filled[len(y) - period + steps % period]
    variance = (steps // period + 1)[:, None] * np.nan_to_num(_mean_change(y, period, 2))
    return np.where(np.isnan(mean), filled[-1], mean), part_deviations(variance, y)


def error_scale(y: Array, period: int) -> FloatArray:
    """MASE's divisor: the mean absolute change over one period. It is NaN for an output that never changes."""
    scale = _mean_change(y, period if period < len(y) else 1, 1)
    return np.where(scale > 0, scale, np.nan)
