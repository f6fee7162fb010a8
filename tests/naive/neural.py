"""A network and its statistics, one row at a time, straight from the formulas."""

import numpy as np

HIDDEN = np.array([[0.4, 1.6, 0.0, -1.1, 0.0], [-0.6, 0.0, 1.3, 0.0, -1.2]])  # bias, y1.L1, y2.L1, y1.L2, y2.L2
OUTPUT = np.array([[1.3, 0.0], [-0.7, 1.1]])
LINEAR = np.array([[0.1, 0, 0, 0, 0], [-0.2, 0, 0, 0, 0]])
NOISE = np.array([[0.25, 0.2], [0.2, 0.25]])


def network(hidden, output, linear, x):
    return linear @ x + output @ np.tanh(hidden @ x)


def regressors(y, lags, exog=None):
    """For each row that has them: a one, y at each lag, and the row's inputs."""
    y = y.reshape(len(y), -1)
    exog = np.empty((len(y), 0)) if exog is None else exog.reshape(len(y), -1)
    return np.array([np.concatenate([[1], *(y[t - lag] for lag in lags), exog[t]]) for t in range(max(lags), len(y))])


def simulate(n, seed):
    """Two outputs from the sparse network above."""
    y = np.random.default_rng(seed).multivariate_normal([0, 0], NOISE, n + 100)
    for t in range(2, len(y)):
        y[t] += network(HIDDEN, OUTPUT, LINEAR, np.concatenate([[1], y[t - 1], y[t - 2]]))
    return y[100:]


def autoregression(function, n, seed, noise=1.0, depth=3):
    """One output, y[t] = function([y[t-1], y[t-2], ...]) + noise."""
    y = noise * np.random.default_rng(seed).standard_normal(n + 100)
    for t in range(depth, len(y)):
        y[t] += function(y[t - depth : t][::-1])
    return y[100:]


def differences(function, params, step=1e-6):
    """Central differences, with the parameters along a last axis."""
    return np.stack([function(params + d) - function(params - d) for d in step * np.eye(len(params))], -1) / (2 * step)


def contrast(errors):
    return 0.5 * np.linalg.slogdet(errors.T @ errors / len(errors))[1]


def sandwich(jacobian, errors, precision):
    """H⁻¹ (Σ s sᵀ) H⁻¹ with the usual correction for degrees of freedom; `jacobian` is (rows, outputs, params)."""
    bread = np.linalg.inv(sum(j.T @ precision @ j for j in jacobian))
    scores = np.array([j.T @ precision @ e for j, e in zip(jacobian, errors, strict=True)])
    return bread @ scores.T @ scores @ bread * errors.size / (errors.size - len(bread))
