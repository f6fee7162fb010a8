"""Small operations on arrays whose rows are time."""

from collections.abc import Iterable

import numpy as np

from lagwise.core.types import Array


def lag_matrix(values: Array, lags: Iterable[int], start: int, stop: int | None = None) -> Array:
    """Rows `start` to `stop` of [values[t - lag] for lag in lags], side by side. No lag may exceed `start`."""
    lags = list(lags)
    stop = len(values) if stop is None else stop
    width = values.shape[1]
    matrix = np.empty((stop - start, len(lags) * width), values.dtype)
    for position, lag in enumerate(lags):
        matrix[:, position * width : (position + 1) * width] = values[start - lag : stop - lag]
    return matrix


def interpolated(values: Array) -> Array:
    """The array with its missing values interpolated linearly. This looks ahead, so it is for estimation only."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled = values.copy()
    rows = np.arange(len(values))
    for column, is_missing in zip(filled.reshape(len(rows), -1).T, missing.reshape(len(rows), -1).T, strict=True):
        column[is_missing] = np.interp(rows[is_missing], rows[~is_missing], column[~is_missing])
    return filled


def carried_forward(values: Array) -> Array:
    """The array with each missing value filled by the last value before it. Those at the very start remain."""
    if not (missing := np.isnan(values)).any():
        return values.copy()
    rows = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.take_along_axis(values, np.maximum.accumulate(np.where(missing, 0, rows), axis=0), axis=0)


def valued_rows(y: Array) -> range:
    """From the first row with any value to the last."""
    rows = np.flatnonzero(~np.isnan(y).all(axis=1))
    return range(rows[0], rows[-1] + 1) if len(rows) else range(0)


def autocorrelation(values: Array, lags: int) -> Array:
    """The autocorrelation of one series at lags 0 to `lags`. NaN adds nothing; a constant series gives zeros."""
    centred = np.nan_to_num(values - np.nanmean(values))
    if not centred.any():
        return np.zeros(lags + 1)
    spectrum = np.fft.fft(centred / np.abs(centred).max(), 1 << (len(values) + lags).bit_length())
    covariance = np.fft.ifft(np.abs(spectrum) ** 2)[: lags + 1]
    return (covariance if np.iscomplexobj(values) else covariance.real) / covariance[0].real


def frozen(values: Array) -> Array:
    """A view that a user cannot write through."""
    view = values.view()
    view.flags.writeable = False
    return view
