"""Running summaries of a series. Time runs along the last axis, and no result depends on a later row."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from lagwise.core.numerics.arrays import carried_forward
from lagwise.core.types import FloatArray, IntArray

_MOST_CELLS = 1 << 20  # sorted at once: 8 MB
_FEW_CYCLES = 128  # up to so many, a product with a matrix of weights or a table of rows beats SciPy's overhead


def exponential_mean(values: FloatArray, span: float, period: int = 1) -> FloatArray:
    """The exponentially weighted mean of a row and of those whole periods before it. `span` counts periods."""
    decay = 1 - 2 / (span + 1)
    cycles = _by_cycle(values, period)
    count = cycles.shape[-2]
    if count <= _FEW_CYCLES:
        means = _exponential_weights(decay)[:count, :count] @ cycles
    else:
        means = lfilter([1 - decay], [1, -decay], cycles, axis=-2)
        early = min(count, int(20 * span))  # later, the weights add up to 1 within rounding
        means[..., :early, :] /= -np.expm1(np.log(decay) * np.arange(1, early + 1))[:, None]
    return np.asarray(means.reshape(*values.shape[:-1], -1)[..., : values.shape[-1]])


@lru_cache(maxsize=32)
def _exponential_weights(decay: float) -> FloatArray:
    """Row i holds the weights of the mean up to cycle i."""
    ages = np.subtract.outer(np.arange(_FEW_CYCLES), np.arange(_FEW_CYCLES))
    weights = np.tril(decay ** np.abs(ages))
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def moving_mean(values: FloatArray, width: int) -> FloatArray:
    """The mean of the last `width` rows, or of as many as there are."""
    totals = values.cumsum(axis=-1)
    totals[..., width:] = totals[..., width:] - totals[..., :-width]
    return np.asarray(totals / np.minimum(np.arange(1, values.shape[-1] + 1), width))


def moving_order(values: FloatArray, width: int, ranks: list[int], period: int = 1) -> FloatArray:
    """For each rank, that order statistic of a row and the `width` − 1 that lie whole periods before it.

    Where there are fewer, those that there are repeat, the latest first. `width` is at most _FEW_CYCLES.
    """
    cycles = _by_cycle(values, period)
    parts = [np.sort(cycles[_first_windows(width)[: len(cycles)]].swapaxes(1, 2))[..., ranks]]
    if len(cycles) > _FEW_CYCLES:
        windows = sliding_window_view(cycles[_FEW_CYCLES - width + 1 :], width, axis=0)
        chunk = max(_MOST_CELLS // (width * period), 1)
        parts += [np.sort(windows[start : start + chunk])[..., ranks] for start in range(0, len(windows), chunk)]
    return np.concatenate(parts).reshape(-1, len(ranks))[: len(values)].T


@lru_cache(maxsize=16)
def _first_windows(width: int) -> IntArray:
    last = np.arange(_FEW_CYCLES)[:, None]
    return np.asarray(last - np.arange(width) % (last + 1))


def _by_cycle(values: FloatArray, period: int) -> FloatArray:
    """Of shape (..., cycles, period), with zeros after the last row."""
    if spare := -values.shape[-1] % period:
        values = np.concatenate([values, np.zeros((*values.shape[:-1], spare))], axis=-1)
    return values.reshape(*values.shape[:-1], -1, period)


def lagged(values: FloatArray, lag: int, before: FloatArray | None = None) -> FloatArray:
    """Each row's value `lag` rows earlier. The first rows take theirs from `before`, or else from row 0."""
    shifted = np.empty_like(values)
    shifted[..., :lag] = values[..., :1] if before is None else before[..., :lag]
    shifted[..., lag:] = values[..., :-lag]
    return shifted


def filled(values: FloatArray, period: int) -> FloatArray:
    """Each missing value replaced by that of a period before, moved by half of the last row's change over a period.

    In the first period it is the last value. Row 0 must have a value.
    """
    gaps = np.flatnonzero(np.isnan(values))
    result = carried_forward(values)
    if period > 1:
        for row in gaps[gaps > period].tolist():
            result[row] = result[row - period] + (result[row - 1] - result[row - 1 - period]) / 2
    return result
