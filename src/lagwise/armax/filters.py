"""The filter s[t] = r[t] − Σ M s[t-lag], which turns regression residuals into prediction errors, and its derivatives.

`weights` has shape (2, lags, outputs, outputs): M's columns where y is observed, and where it is not. `missing` is None
for a series with no missing value.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np
from numba import uintp

from lagwise.core.numerics.jit import Matrix, Vector, common_kernel, in_order, kernel
from lagwise.core.numerics.linalg import BLOCK
from lagwise.core.types import Array, BoolArray

_FEWEST_ROWS = 128  # in a block, so that a wide model is not slowed by Python's overhead; a judgement


@kernel
def _filter(s: Array, weights: Array, missing: BoolArray) -> None:
    """s[t] −= Σ M s[t-lag], in place."""
    outputs = uintp(s.shape[1])
    lags = uintp(weights.shape[1])
    for t in range(uintp(len(s))):
        for i in range(outputs):
            total = s[t, i]
            for j in range(outputs):
                for lag in range(min(lags, t)):
                    then = t - lag - uintp(1)
                    total -= weights[uintp(missing[then, j]), lag, i, j] * s[then, j]
            s[t, i] = total


@kernel
def _differentiate(
    raw: Array, whitened: Array, regressors: Array, weights: Array, missing: BoolArray, whitener: Array, first: int
) -> int:
    """Filter φ as s is filtered, from row `first` on, and return how many complete rows `whitened` got.

    `regressors` has a column for each row. `raw` begins with the derivatives of the rows before, one for each lag.
    """
    outputs = uintp(raw.shape[1])
    size = uintp(raw.shape[2])
    width = uintp(len(regressors))
    lags = uintp(weights.shape[1])
    kept = uintp(0)
    for row in range(uintp(len(raw)) - lags):
        t = uintp(first) + row
        now = lags + row
        complete = True
        for i in range(outputs):
            complete &= not missing[t, i]
            for p in range(size):
                raw[now, i, p] = 0
            for p in range(width):
                raw[now, i, i * width + p] = regressors[p, t]
            for lag in range(min(lags, t)):
                for j in range(outputs):
                    weight = weights[uintp(missing[t - lag - uintp(1), j]), lag, i, j]
                    if weight != 0:
                        for p in range(size):
                            raw[now, i, p] -= weight * raw[now - lag - uintp(1), j, p]
        if complete:
            for i in range(outputs):
                weight = whitener[i, i]
                for p in range(size):
                    whitened[kept, i, p] = weight * raw[now, i, p]
                for j in range(i):
                    weight = whitener[i, j]
                    for p in range(size):
                        whitened[kept, i, p] += weight * raw[now, j, p]
            kept += uintp(1)
    return int(kept)


@common_kernel
@in_order
def _filter_scalar(series: Matrix, C: Vector) -> None:
    """`_filter` for one complete output, along each row. The rows begin with len(C) ≥ 2 values already filtered.

    Each step waits for the one before, so the two newest values are kept in registers.
    """
    lags = uintp(len(C))
    first = C[0]
    second = C[1]
    for row in range(uintp(len(series))):
        previous = series[row, lags - uintp(1)]
        earlier = series[row, lags - uintp(2)]
        for t in range(lags, uintp(series.shape[1])):
            value = series[row, t]
            for then in range(t - lags, t - uintp(2)):
                value -= C[t - then - uintp(1)] * series[row, then]
            previous, earlier = value - second * earlier - first * previous, previous
            series[row, t] = previous


def filtered(values: Array, weights: Array, missing: BoolArray | None) -> Array:
    """s for these r, of shape (rows, outputs). `values` may be overwritten."""
    if not weights.size:
        return values
    if values.shape[1] > 1 or missing is not None:
        _filter(values, weights, np.zeros(values.shape, bool) if missing is None else missing)
        return values
    taps = _taps(weights)
    padded = np.concatenate([np.zeros((len(taps), 1)), values])
    _filter_scalar(padded.T, taps)
    return padded[len(taps) :]


def derivative_blocks(regressors: Array, weights: Array, missing: BoolArray | None, whitener: Array) -> Iterator[Array]:
    """The whitened derivatives of the complete rows' predictions, as `logdet.Problem.jacobian_blocks` gives them."""
    rows, width = regressors.shape
    outputs = len(whitener)
    most_rows = max(BLOCK // (outputs**2 * width), _FEWEST_ROWS)
    block = ceil(rows / ceil(rows / most_rows))  # so that the blocks are nearly equal
    if outputs == 1 and missing is None:
        return _scalar_blocks(regressors, _taps(weights), whitener.item(), block)
    missing = np.zeros((rows, outputs), bool) if missing is None else missing
    return _vector_blocks(regressors, weights, missing, whitener, block)


def _taps(weights: Array) -> Array:
    """One output's C, of at least two lags."""
    taps = np.zeros(max(weights.shape[1], 2), weights.dtype)
    taps[: weights.shape[1]] = weights[0].ravel()
    return taps


def _scalar_blocks(regressors: Array, taps: Array, scale: complex, block: int) -> Iterator[Array]:
    rows, width = regressors.shape
    lags = len(taps)
    series = np.zeros((width, lags + block), regressors.dtype)
    for first in range(0, rows, block):
        part = series[:, lags : lags + rows - first]
        np.multiply(regressors[first : first + block].T, scale, out=part)
        if taps.any():
            _filter_scalar(series, taps)
        yield part.T[:, None, :]
        series[:, :lags] = series[:, block:]


def _vector_blocks(
    regressors: Array, weights: Array, missing: BoolArray, whitener: Array, block: int
) -> Iterator[Array]:
    rows, width = regressors.shape
    lags = weights.shape[1]
    outputs = len(whitener)
    shape = outputs, outputs * width
    raw = np.zeros((lags + block, *shape), weights.dtype)
    whitened = np.empty((block, *shape), weights.dtype)
    by_column = np.ascontiguousarray(regressors.T)
    for first in range(0, rows, block):
        part = raw[: lags + rows - first]
        yield whitened[: _differentiate(part, whitened, by_column, weights, missing, whitener, first)]
        raw[:lags] = raw[block:]
