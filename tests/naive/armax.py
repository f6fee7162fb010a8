"""ARMAX written as its formulas read, with no regard for speed or rounding."""

import numpy as np

SCALAR = tuple(np.reshape(values, (2, 1, 1)) for values in ([1.2, -0.5], [0.8, -0.3], [0.4, 0.25]))
VECTOR = (
    np.array([[[0.6, 0.25], [-0.3, 0.4]], [[-0.2, 0.0], [0.1, -0.3]]]),
    np.array([[[1.0, -0.4], [0.2, 0.7]]]),
    np.array([[[0.35, -0.15], [0.2, 0.4]]]),
)
COMPLEX = (
    np.array([[[0.5j, 0.2], [-0.1j, 0.4 - 0.3j]]]),
    np.array([[[1 + 0.4j], [-0.6j]]]),
    np.array([[[0.3 - 0.2j, 0.1j], [0.15, -0.35]]]),
)


def predict(system, y, u, e, t, delay):
    A, B, C = system
    terms = [(A, y, 1), (B, u, delay), (C, e, 1)]
    return sum(
        M @ source[t - lag] for matrices, source, first in terms for lag, M in enumerate(matrices, first) if lag <= t
    )


def simulate(system, n, rng, delay=1):
    """Outputs, inputs and noise, from rest."""
    shapes = (n, system[1].shape[2]), (n, system[0].shape[1])
    u, e = (rng.standard_normal(shape) for shape in shapes)
    if np.iscomplexobj(system[0]):
        u, e = u + 1j * rng.standard_normal(u.shape), e + 1j * rng.standard_normal(e.shape)
    y = np.zeros_like(e)
    for t in range(n):
        y[t] = predict(system, y, u, e, t, delay) + e[t]
    return y, u, e


def prediction_errors(system, intercept, y, u, delay):
    """From the first row with all its lags on. A gap is replaced by its prediction, and its error is NaN."""
    start = max(len(system[0]), delay + len(system[1]) - 1)
    filled, e = y.copy(), np.zeros_like(y)
    for t in range(start, len(y)):
        prediction = intercept + predict(system, filled, u, e, t, delay)
        filled[t] = np.where(np.isnan(y[t]), prediction, y[t])
        e[t] = filled[t] - prediction
    return np.where(np.isnan(y), np.nan, e)[start:]


def extended_least_squares(y, u, ar, ma, exog_lags, delay, prior, forgetting=1.0):
    """θ = [A B C], and the errors, residuals and leverages on the way."""
    outputs, width = y.shape[1], (ar + ma) * y.shape[1] + exog_lags * u.shape[1]
    S, theta = prior * np.eye(width, dtype=y.dtype), np.zeros((outputs, width), y.dtype)
    residuals, errors, leverages = [np.zeros(outputs)] * ma, [], []
    for t in range(max(ar, delay + exog_lags - 1), len(y)):
        lagged = [y[t - 1 - i] for i in range(ar)] + [u[t - delay - j] for j in range(exog_lags)]
        phi = np.concatenate(lagged + [residuals[-1 - k] for k in range(ma)])
        S = forgetting * S + np.outer(phi, phi.conj())
        errors.append(y[t] - theta @ phi)
        theta = theta + np.outer(errors[-1], np.linalg.solve(S, phi).conj())
        residuals.append(y[t] - theta @ phi)
        leverages.append((phi.conj() @ np.linalg.solve(S, phi)).real)
    return theta, np.array(errors), np.array(residuals[ma:]), np.array(leverages)


def theta_of(source):
    A, B, C = source if isinstance(source, tuple) else (source.A, source.B, source.C)
    return np.hstack([*A, *B, *C])
