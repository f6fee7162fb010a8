"""Slow and plain versions of the estimators of curves."""

import numpy as np


def fourier(curves, k):
    """The thesis's a and b of each curve: twice the integrals against cos 2πkt and sin 2πkt."""
    t = np.arange(curves.shape[1]) / curves.shape[1]
    return 2 * np.mean(curves * np.cos(2 * np.pi * k * t), axis=1), 2 * np.mean(
        curves * np.sin(2 * np.pi * k * t), axis=1
    )


def theorem_2_1(curves, k, multiplier):
    """c and d of one harmonic, in the thesis's own terms."""
    x, y = fourier(curves, k)
    alpha1 = -np.sum(x[:-1] ** 2) / 2 - 2 * multiplier * k**2
    beta1 = -np.sum(y[:-1] ** 2) / 2 - 2 * multiplier * k**2
    alpha2, alpha3, beta2 = np.sum(x[:-1] * y[:-1]) / 2, np.sum(x[1:] * x[:-1]), np.sum(x[1:] * y[:-1])
    determinant = alpha1 * beta1 - alpha2**2
    return -(alpha3 * beta1 + alpha2 * beta2) / determinant, (alpha1 * beta2 + alpha2 * alpha3) / determinant


def theorem_1_3(curves, k, multiplier):
    x, _ = fourier(curves, k)
    return np.sum(x[1:] * x[:-1]) / (np.sum(x[:-1] ** 2) / 2 + 2 * multiplier * k**2), 0.0


def all_equations(curves, k, multiplier):
    a, b = fourier(curves, k)
    z = a - 1j * b
    gain = np.sum(z[1:] * z[:-1].conj()) / (np.sum(np.abs(z[:-1]) ** 2) + 4 * multiplier * k**2)
    return 2 * gain.real, -2 * gain.imag


def sieve_kernel(curves, harmonics, multiplier, formula, t):
    means = curves.mean(axis=1)
    kernel = np.full(len(t), means[1:] @ means[:-1] / (means[:-1] @ means[:-1]))
    for k in range(1, harmonics + 1):
        c, d = formula(curves, k, multiplier)
        kernel += c * np.cos(2 * np.pi * k * t) + d * np.sin(2 * np.pi * k * t)
    return kernel


def bosq_forecast(curves, components):
    mean = curves.mean(axis=0)
    axes = np.linalg.svd(curves - mean, full_matrices=False)[2][:components]
    scores = (curves - mean) @ axes.T
    lag_one, covariance = scores[1:].T @ scores[:-1] / (len(scores) - 1), scores.T @ scores / len(scores)
    return mean + lag_one @ np.linalg.solve(covariance, scores[-1]) @ axes


def ridge_forecast(x, y, new, penalty):
    x_mean, y_mean = x.mean(axis=0), y.mean(axis=0)
    centred = x - x_mean
    slopes = np.linalg.solve(centred.T @ centred + penalty * np.eye(x.shape[1]), centred.T @ (y - y_mean))
    return y_mean + (new - x_mean) @ slopes


def nadaraya_watson_forecast(curves, width):
    weights = [np.exp(-np.mean((curve - curves[-1]) ** 2) / (2 * width**2)) for curve in curves[:-1]]
    return np.average(curves[1:], axis=0, weights=weights)


def fpca_var_forecast(curves, most_components=12, most_lags=7):
    """Aue, Norinho and Hörmann (2015): a least-squares VAR on the scores, of the size with the least fFPE."""
    count, mean = len(curves), curves.mean(axis=0)
    _, singular, axes = np.linalg.svd(curves - mean, full_matrices=False)
    least, forecast = np.sum(singular**2) / count, mean
    for size in range(1, min(most_components, len(singular)) + 1):
        scores = (curves - mean) @ axes[:size].T
        for lags in range(1, most_lags + 1):
            terms = size * lags
            if 2 * (terms + 1) > count - lags:
                break
            x = np.hstack(
                [np.ones((count - lags + 1, 1)), *(scores[lags - lag : count + 1 - lag] for lag in range(1, lags + 1))]
            )
            slopes = np.linalg.lstsq(x[:-1], scores[lags:], rcond=None)[0]
            noise = np.sum((scores[lags:] - x[:-1] @ slopes) ** 2) / (count - lags - terms - 1)
            error = (count + terms) / count * noise + np.sum(singular[size:] ** 2) / count
            if error < least:
                least, forecast = error, mean + x[-1] @ slopes @ axes[:size]
    return forecast
