"""Slow and plainly right forms of what lagwise.robust computes by recursions."""

import itertools

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.stats import multivariate_normal


def impulse_response(ar, ma, n):
    return lfilter(np.r_[1, ma], np.r_[1, np.negative(ar)], np.eye(1, n)[0])


def covariance(ar, ma, n):
    weights = impulse_response(ar, ma, 3000)
    return toeplitz([weights[lag:] @ weights[: len(weights) - lag] for lag in range(n)])


def tra_equations(y, ma, k):
    """Ψ as the paper writes it, a double sum over rows and lags. With k None the residuals are whole: RA."""
    n, q = len(y), len(ma)
    f = impulse_response(np.negative(ma), [], n)

    def residuals(length):
        return np.array([sum(f[i] * y[t - i] for i in range(min(length, t) + 1)) for t in range(n)])

    def h(lag):
        if k is None:
            return n
        if lag <= q - 1:
            return k - q + lag
        return lag - q - 1 if k + 1 <= lag <= k + q else k

    whole = n if k is None else k
    scale = 1.4826 * np.median(np.abs(residuals(whole)))
    psi = {}
    for length in {whole, *map(h, range(1, n))}:
        x = residuals(length) / scale
        values = np.where(np.abs(x) < 4.685, x * (1 - (x / 4.685) ** 2) ** 2, 0)
        psi[length] = values - values.mean()
    return [
        sum(psi[h(lag)][t] * psi[whole][t - lag] * f[lag - j] for t in range(n) for lag in range(j, t + 1))
        for j in range(1, q + 1)
    ]


def effect(kind, row, ar, ma, n):
    """What an outlier of size 1 adds to the series. Kinds count from 1: additive, innovation, level shift."""
    shape = np.eye(1, n)[0], impulse_response(ar, ma, n), np.ones(n)
    return np.r_[np.zeros(row), shape[kind - 1][: n - row]]


def last_regressor(y, regressors, covariance):
    """Generalised least squares over the rows that are not gaps: the last slope, and its t statistic."""
    seen = ~np.isnan(y)
    design, precision = np.column_stack(regressors)[seen], np.linalg.inv(covariance[np.ix_(seen, seen)])
    variance = np.linalg.inv(design.T @ precision @ design)
    slope = (variance @ design.T @ precision @ y[seen])[-1]
    return slope, slope / np.sqrt(variance[-1, -1])


def mixture_log_likelihood(y, covariance, up, down, centre, variance):
    """The exact likelihood, summed over every way in which the rows could be spoiled."""
    total = 0.0
    for signs in map(np.array, itertools.product((0, 1, -1), repeat=len(y))):
        chance = np.prod(np.array([1 - up - down, up, down])[signs])
        total += chance * multivariate_normal.pdf(y, centre * signs, covariance + np.diag(variance * (signs != 0)))
    return np.log(total)
