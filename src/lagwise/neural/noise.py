"""The errors that simulated paths draw from, and how their size follows the level of the series."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lagwise.core.saving import require_shape, saved
from lagwise.core.types import FloatArray

PATHS = 2000
_BINS = 4
_FEWEST_IN_BIN = 10


@saved("neural.Noise")
@dataclass(frozen=True, eq=False)
class Noise:
    """An error is a shock times a size, which is interpolated between a few levels of its output's prediction."""

    shocks: FloatArray  # (outputs, draws)
    levels: FloatArray  # (outputs, bins), rising
    sizes: FloatArray  # (outputs, bins)
    covariance: FloatArray
    rows: int  # those that counted in the loss
    rows_left_out: int  # for gaps

    def __post_init__(self) -> None:
        require_shape(self.shocks, (None, None))
        require_shape(self.levels, (len(self.shocks), None))
        require_shape(self.sizes, self.levels.shape)
        require_shape(self.covariance, (len(self.shocks),) * 2)
        if not (self.shocks.size and self.levels.size and self.rows > 0):
            raise ValueError("the fit has no residuals")

    def errors(self, shocks: FloatArray, expected: FloatArray) -> FloatArray:
        """The shocks at the size that suits these predictions; both are of shape (outputs, paths)."""
        return shocks * _sizes_at(expected, self.levels, self.sizes)

    def dealt(self) -> Iterator[FloatArray]:
        """Shocks for PATHS paths. Each step deals out the whole pool, which leaves less noise than free draws would.

        Each path also keeps one small offset, for the error in the estimated intercept, which adds up along a trend.
        """
        rng = np.random.default_rng(0)
        pool = self.shocks[:, np.arange(PATHS) * self.shocks.shape[1] // PATHS]
        pool = pool - pool.mean(axis=1, keepdims=True)
        offsets = pool.take(rng.permutation(PATHS), axis=1) / np.sqrt(self.rows)
        while True:
            yield pool.take(rng.permutation(PATHS), axis=1) + offsets

    def drawn(self, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Shocks for one path."""
        while True:
            yield from self.shocks.T[rng.integers(self.shocks.shape[1], size=256), :, None]


def _sizes_at(expected: FloatArray, levels: FloatArray, sizes: FloatArray) -> FloatArray:
    return np.array([np.interp(*curve) for curve in zip(expected, levels, sizes, strict=True)])


def size_curve(expected: FloatArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """In bins of the prediction: its mean, and the errors' relative size, shrunk towards 1 by what chance explains."""
    count = len(errors) // _BINS
    if count < _FEWEST_IN_BIN or not errors.any():
        return np.zeros(_BINS), np.ones(_BINS)
    bins = np.argsort(expected)[len(errors) % _BINS :].reshape(_BINS, count)
    magnitudes = np.abs(errors) / np.abs(errors).mean()
    means, squares = magnitudes[bins].sum(axis=1) / count, np.square(magnitudes)[bins].sum(axis=1) / count
    logs = np.log(means + 0.01)
    logs -= logs.sum() / _BINS
    chance = (squares / (means**2 + 1e-12) - 1).sum() / count
    trust = max(1 - chance / (logs @ logs + 1e-12), 0)  # after James and Stein
    return expected[bins].sum(axis=1) / count, np.exp(min(trust, 1) * logs)


def describe_noise(y: FloatArray, errors: FloatArray, rows: int, rows_left_out: int, parameters: int = 0) -> Noise:
    """The noise behind the errors of y, both of shape (outputs, rows).

    Residuals of a fit with so many `parameters` are widened to the size of errors on new rows, by Akaike's FPE.
    """
    expected = y - errors
    levels, sizes = np.array([size_curve(*pair) for pair in zip(expected, errors, strict=True)]).transpose(1, 0, 2)
    shocks = errors / _sizes_at(expected, levels, sizes)
    if (count := errors.shape[1]) > PATHS:
        shocks = shocks[:, np.argsort(shocks[0])[((np.arange(PATHS) + 0.5) * count / PATHS).astype(int)]]
    widening = np.sqrt((errors.size + parameters) / max(errors.size - parameters, 1))
    shocks = widening * (shocks - shocks.mean(axis=1, keepdims=True))
    return Noise(shocks, levels.copy(), sizes.copy(), errors @ errors.T / count, rows, rows_left_out)
