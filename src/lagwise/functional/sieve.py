"""Berhoune's sieve estimator of a circular convolution kernel, one small regression for each harmonic."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.numerics.floats import TINY
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, FloatArray
from lagwise.functional.algebra import leave_one_out
from lagwise.functional.predictor import FittedPredictor, Predictor, Sample, require_lags

EQUATIONS = ("full", "cosine", "even")
_RANK_TOLERANCE = 1e-13  # of an eigenvalue, as a share of the largest: some hundred roundings


@saved("functional.Convolution", "lags cosines sines grid")
@dataclass(frozen=True, eq=False)
class Convolution(Predictor):
    """Each lag's kernel is the sum over k of c[k] cos 2πkt + d[k] sin 2πkt."""

    lags: tuple[int, ...]
    cosines: FloatArray  # c, (harmonics + 1, lags)
    sines: FloatArray  # d
    grid: int

    def __post_init__(self) -> None:
        require_lags(self.lags)
        require_shape(self.cosines, (None, len(self.lags)))
        require_shape(self.sines, self.cosines.shape)
        if type(self.grid) is not int or not 0 < len(self.cosines) <= self.grid // 2 + 1:
            raise ValueError("the harmonics do not fit the grid")

    @property
    def depth(self) -> int:
        return max(self.lags)

    @property
    def points(self) -> int:
        return self.grid

    def kernel(self, t: FloatArray, lag: int) -> FloatArray:
        angles = 2 * np.pi * t[..., None] * np.arange(len(self.cosines))
        column = self.lags.index(lag)
        return np.cos(angles) @ self.cosines[:, column] + np.sin(angles) @ self.sines[:, column]

    def predict(self, past: FloatArray) -> FloatArray:
        gains = (self.cosines - 1j * self.sines) * _shares(len(self.cosines), self.grid)[:, None]
        spectra = np.fft.rfft(past[:, [-lag for lag in self.lags]])[:, :, : len(gains)]
        return np.fft.irfft(np.einsum("clk,kl->ck", spectra, gains), self.grid)


def default_harmonics(curves: int, points: int) -> int:
    """The growth of theorem 2.3, as far as the grid allows."""
    return min(round(curves ** (1 / 3)), points // 2)


def sieve(
    sample: Sample, lags: tuple[int, ...], harmonics: int, equations: str, multiplier: float | None
) -> tuple[FittedPredictor, float]:
    """Maximise the likelihood under Σ k²(c² + d²) ≤ harmonics, or with a fixed Lagrange multiplier. Return it too."""
    points = sample.curves.shape[1]
    shares = _shares(harmonics + 1, points)
    z = np.fft.rfft(sample.curves)[:, : harmonics + 1] / (points * shares)  # a − ib
    x, y = _equations(z, sample, lags, shares, equations)
    eigenvalues, axes = np.linalg.eigh(np.einsum("kerf,kerg->kfg", x, x))
    scores = x @ axes[:, None]
    moments = np.einsum("kerf,ker->kf", scores, y)
    squares = np.arange(harmonics + 1.0)[:, None] ** 2
    informed = eigenvalues > _RANK_TOLERANCE * eigenvalues.max()

    def inverse(multiplier: float) -> FloatArray:
        return np.divide(1, eigenvalues + multiplier * squares, out=np.zeros_like(eigenvalues), where=informed)

    def excess(multiplier: float) -> float:
        return float(np.sum(squares * (moments * inverse(multiplier)) ** 2)) - harmonics

    if multiplier is None:
        multiplier = 0.0
        if excess(0.0) > 0:
            from scipy.optimize import brentq  # slow to import, and the constraint is nearly always slack

            enough = np.sqrt(np.sum(moments[1:] ** 2 / squares[1:]) / harmonics)
            multiplier = float(brentq(excess, 0, 2 * enough, xtol=TINY, rtol=1e-13, maxiter=1000))

    solution = np.einsum("kfg,kg->kf", axes, moments * inverse(multiplier))
    cosines, sines = (np.ascontiguousarray(half) for half in np.split(solution, 2, axis=1))
    predictor = Convolution(lags, cosines, sines, points)
    spectra = np.fft.rfft(sample.residuals(predictor))
    leverage = np.zeros(spectra.shape)
    equation_counts = np.where(shares < 1, x.shape[1], 1)  # the constant and the Nyquist frequency have no sine
    leverage[:, : harmonics + 1] = np.einsum("kerf,kf->rk", scores**2, inverse(multiplier)) / equation_counts
    errors = np.fft.irfft(leave_one_out(spectra, leverage, sample.mean_leverage[:, None]), points)
    return FittedPredictor(predictor, errors), multiplier


def _shares(count: int, points: int) -> FloatArray:
    """The mean square of cos 2πkt on the grid: a half, but 1 for the constant and at the Nyquist frequency."""
    return np.where(2 * np.arange(count) % points == 0, 1.0, 0.5)


def _equations(
    z: Array, sample: Sample, lags: tuple[int, ...], shares: FloatArray, equations: str
) -> tuple[FloatArray, FloatArray]:
    """The regressors of (c, d) and the responses, indexed by harmonic, equation and curve.

    The cosine equation is a[n] = (c·a[n−1] − d·b[n−1]) / 2, and the sine one is b[n] = (c·b[n−1] + d·a[n−1]) / 2.
    """
    now = z[sample.rows].T
    before = np.stack([z[sample.rows - lag].T for lag in lags], axis=2) * shares[:, None, None]
    has_sine = (shares < 1)[:, None, None]
    a = before.real
    b = np.where(has_sine, -before.imag, 0)
    cosine = np.concatenate([a, np.zeros_like(b) if equations == "even" else -b], axis=2)
    if equations != "full":
        return cosine[:, None], now.real[:, None]
    sine = np.concatenate([b, np.where(has_sine, a, 0)], axis=2)
    return np.stack([cosine, sine], axis=1), np.stack([now.real, -now.imag], axis=1)
