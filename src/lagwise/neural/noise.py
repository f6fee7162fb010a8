"""The residual bootstrap behind simulated paths, with heteroscedasticity that follows the level of the series."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray

PATHS = 2000  # which leaves 50 beyond each end of a 95% prediction interval
_MOST_KEPT = 10_000  # errors; it bounds the size of a saved fit
# The size of the errors follows the predicted level. These are judgements.
_BINS = 4
_FEWEST_IN_BIN = 10
_LEAST_SPREAD = 0.5  # of the predictions, in mean errors, for their level to tell anything
_TIE = 1e-3  # in mean errors: predictions so near an edge go to one bin, so that rounding cannot split a tie
_LEAST_SIZE = 0.01  # in mean errors, added to a bin's so that it has a logarithm
_LEAST_VARIATION = 0.5  # of an error's size, as its variance over its squared mean; a normal error has 0.57

_GUARD = 1e-12  # against a division by zero, among numbers near 1
_DRAWN_AT_ONCE = 256  # to spare calls; the draws of a seed depend on it


@saved("neural.Noise", "expected errors widening covariance rows rows_left_out")
@dataclass(frozen=True, eq=False)
class Noise:
    """One-step errors with the predictions that made them.

    A simulated error is a shock times a size, which is interpolated between a few levels of its output's prediction.
    """

    expected: FloatArray  # (outputs, kept rows)
    errors: FloatArray
    widening: float  # the factor by which errors on new rows exceed these
    covariance: FloatArray
    rows: int  # those that counted in the loss
    rows_left_out: int  # for missing values

    def __post_init__(self) -> None:
        require_shape(self.errors, (None, None))
        require_shape(self.expected, self.errors.shape)
        require_shape(self.covariance, (len(self.errors),) * 2)
        if not (self.errors.size and self.rows > 0):
            raise ValueError("the fit has no residuals")

    @cached_property
    def _curves(self) -> list[tuple[FloatArray, FloatArray]]:
        return [size_curve(*pair) for pair in zip(self.expected, self.errors, strict=True)]

    @property
    def size_curves(self) -> FloatArray:
        """For each output, the knots' predictions and sizes. The last knot is repeated, so that all have as many."""
        return np.array([np.pad(curve, ((0, 0), (0, _BINS - len(curve[0]))), mode="edge") for curve in self._curves])

    def sizes(self, expected: FloatArray) -> FloatArray:
        """The relative size of the errors of these predictions, of shape (outputs, paths)."""
        return np.array([np.interp(level, *curve) for level, curve in zip(expected, self._curves, strict=True)])

    @cached_property
    def _pool(self) -> FloatArray:
        """PATHS centred shocks, taken evenly through the ranks of the first output's."""
        shocks = self.widening * self.errors / self.sizes(self.expected)
        ranks = ((np.arange(PATHS) + 0.5) * shocks.shape[1] / PATHS).astype(int)
        pool = shocks.take(np.argsort(shocks[0])[ranks], axis=1)
        return np.asarray(pool - pool.mean(axis=1, keepdims=True))

    def permuted(self, rng: np.random.Generator, paths: int = PATHS) -> Iterator[FloatArray]:
        """Shocks for many paths. Each step permutes the whole pool, which leaves less noise than free draws would.

        Each path also keeps one small offset, for the error in the estimated intercept, which adds up along a trend;
        and one factor, for the error in the estimated size, which gives few errors the tails of Student's t.
        """
        stride = PATHS // paths
        pool = self._pool[:, stride // 2 :: stride]
        offsets = pool.take(rng.permutation(paths), axis=1) / np.sqrt(self.rows)
        factors = np.sqrt(self.rows / rng.chisquare(self.rows, paths))
        while True:
            shocks = factors * (pool.take(rng.permutation(paths), axis=1) + offsets)
            yield shocks - shocks.mean(axis=1, keepdims=True)

    def resampled(self, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Shocks for one path."""
        while True:
            yield from self._pool.T[rng.integers(PATHS, size=_DRAWN_AT_ONCE), :, None]


def size_curve(expected: FloatArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """In bins of the prediction: its mean, and the errors' relative size, shrunk towards 1 by what chance explains."""
    typical = np.abs(errors).mean()
    if len(errors) < _BINS * _FEWEST_IN_BIN or not 0 < _LEAST_SPREAD * typical < expected.std():
        return np.zeros(1), np.ones(1)
    edges = np.quantile(expected, np.arange(1, _BINS) / _BINS) + _TIE * typical
    bins = np.unique(np.searchsorted(edges, expected), return_inverse=True)[1]
    counts = np.bincount(bins)
    magnitudes = np.abs(errors) / typical
    levels, means, squares = (np.bincount(bins, values) / counts for values in (expected, magnitudes, magnitudes**2))
    logs = np.log(means + _LEAST_SIZE)
    logs -= logs.mean()
    variation = np.maximum(squares / (means**2 + _GUARD) - 1, _LEAST_VARIATION)
    sampling_variance = np.sum(variation / counts)
    james_stein_factor = max(1 - sampling_variance / (logs @ logs + _GUARD), 0)
    return levels, np.exp(james_stein_factor * logs)


def describe_noise(y: FloatArray, errors: FloatArray, rows: int, rows_left_out: int, parameters: int = 0) -> Noise:
    """The noise behind the errors of y, both of shape (outputs, rows).

    Residuals of a fit with so many `parameters` are widened to the size of errors on new rows, by Akaike's FPE.
    """
    count = errors.shape[1]
    widening = float(np.sqrt((errors.size + parameters) / max(errors.size - parameters, 1)))
    covariance = errors @ errors.T / count
    if count > _MOST_KEPT:
        kept = np.random.default_rng(0).choice(count, _MOST_KEPT, replace=False)
        y = y[:, kept]
        errors = errors[:, kept]
    return Noise(y - errors, errors, widening, covariance, rows, rows_left_out)
