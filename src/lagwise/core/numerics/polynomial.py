"""Matrix lag polynomials, each held as an array of shape (lags, size, size) without its leading identity."""

import numpy as np

from lagwise.core.numerics.linalg import ROUTINES
from lagwise.core.types import Array


def companion(coefficients: Array) -> Array:
    """The matrix that advances [x[t], x[t-1], ...] under x[t] = Σ coefficients[i] x[t-1-i]."""
    lags, size, _ = coefficients.shape
    matrix = np.eye(lags * size, k=-size, dtype=coefficients.dtype)
    if lags:
        matrix[:size] = coefficients.transpose(1, 0, 2).reshape(size, lags * size)
    return matrix


def spectral_radius(coefficients: Array) -> float:
    """The rate at which that recursion grows; below 1 it is stable. For a moving average C, pass -C."""
    if coefficients.size <= 1:
        return float(np.abs(coefficients).sum())
    if not np.isfinite(coefficients).all():
        return np.inf
    *parts, _, _, _ = ROUTINES[coefficients.dtype.kind].geev(companion(coefficients), compute_vl=0, compute_vr=0)
    return float((np.hypot(*parts) if len(parts) == 2 else np.abs(parts[0])).max())


def damped(coefficients: Array, radius: float) -> Array:
    """The polynomial with all its modes shrunk alike, if need be, until the largest has this radius."""
    largest = spectral_radius(coefficients)
    if largest <= radius:
        return coefficients
    return coefficients * ((radius / largest) ** np.arange(1, len(coefficients) + 1))[:, None, None]


def evaluate(coefficients: Array, z: Array, first_lag: int = 1) -> Array:
    """Σ coefficients[i] z^(first_lag + i), for each z."""
    return np.tensordot(z[:, None] ** (first_lag + np.arange(len(coefficients))), coefficients, axes=1)
