"""A stretch of curves as a fit sees it: missing values filled in order of time, and each curve's forecast."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from lagwise.core.errors import InputError
from lagwise.core.progress import heartbeat
from lagwise.core.types import FloatArray, IntArray
from lagwise.functional.covariance import ErrorCovariance
from lagwise.functional.predictor import Predictor, padded, windows

_LARGEST = 1e140  # whose square, times any scale of the data, is near overflow
# Of the checksum. Saved fits hold checksums, so these cannot change.
_SHIFT = 29
_MULTIPLIER = 0x1E3779B97F4A7C15  # Fibonacci hashing's 2⁶⁴ / φ, without its top bit


class History:
    def __init__(self, anomalies: FloatArray, predictor: Predictor, covariance: ErrorCovariance, cycle: int) -> None:
        self.anomalies = anomalies
        self._predictor = predictor
        self._cycle = cycle
        self._covariance = covariance

    @cached_property
    def _padded(self) -> FloatArray:
        """The curves after their stand-ins. A missing value takes its curve's forecast, corrected by the others."""
        depth = self._predictor.depth
        missing = np.isnan(self.anomalies)
        curves = np.where(missing, 0, self.anomalies)
        for row in np.flatnonzero(missing[: self._cycle].any(axis=1)):  # too early for a forecast
            curves[row] = self._covariance.complete(self.anomalies[row])
        history = padded(curves, depth, self._cycle) if len(curves) else np.zeros((depth, curves.shape[1]))
        for row in np.flatnonzero(missing[self._cycle :].any(axis=1)) + self._cycle:
            forecast = self._predictor.predict(history[None, row : row + depth])[0]
            history[row + depth] = forecast + self._covariance.complete(self.anomalies[row] - forecast)
        return history

    @property
    def filled(self) -> FloatArray:
        return self._padded[self._predictor.depth :]

    def before(self, row: int) -> FloatArray:
        """The curves from which this one is forecast."""
        if row < self._cycle and row < len(self.anomalies):  # the stand-ins would give away the rest of the first cycle
            return History(self.anomalies[:row], self._predictor, self._covariance, self._cycle).before(row)
        return self._padded[row : row + self._predictor.depth]

    def forecasts(self, rows: IntArray) -> FloatArray:
        """Of these curves, none of them in the first cycle, each from the curves before it."""
        return self._predictor.predict_rows(windows(self._padded, self._predictor.depth), rows)


def run_ahead(predictor: Predictor, latest: FloatArray, shocks: Iterable[FloatArray]) -> Iterator[FloatArray]:
    """Continue from the latest curves, adding each step's shocks, which have a row for each path."""
    past = latest[None]
    for step, shock in enumerate(shocks):
        heartbeat()
        curves = predictor.predict(past) + shock
        if step and np.abs(curves).max() > _LARGEST:
            raise InputError(f"The fit is explosive, and overflows {step + 1:,} curves ahead. Ask for fewer rows.")
        yield curves
        past = np.concatenate(
            [np.broadcast_to(past[:, 1:], (len(curves), *past[0, 1:].shape)), curves[:, None]], axis=1
        )


def checksums(curves: FloatArray) -> IntArray:
    """A checksum of each curve's bits, by which a fit knows the curves that it has learnt from."""
    bits = np.nan_to_num(curves).view(np.int64)
    odd_multipliers = _MULTIPLIER + 2 * np.arange(curves.shape[1])
    return np.sum((bits ^ (bits >> _SHIFT)) * odd_multipliers, axis=1)
