"""Tests for the differences that a series needs. They are run on the cleaned series, so outliers cannot sway them."""

import numpy as np

from lagwise.core.types import FloatArray

KPSS_LIMIT = 0.463  # the 5% point


def kpss(y: FloatArray) -> float:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin for a constant level, with a short Bartlett window."""
    centred, rows = y - y.mean(), len(y)
    lags = int(3 * np.sqrt(rows) / 13)
    variance = centred @ centred
    for lag in range(1, lags + 1):
        variance += 2 * (1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag])
    sums = np.cumsum(centred)
    return float(sums @ sums / (rows * variance)) if variance > 1e-18 else 0.0


def season_strength(y: FloatArray, period: int) -> float:
    """The share of the variance about a moving average that a fixed season explains."""
    window = np.ones(period + 1 - period % 2) / period
    window[[0, -1]] *= 1 if period % 2 else 0.5
    margin = len(window) // 2
    rest = y[margin : len(y) - margin] - np.convolve(y, window, "valid")
    rest -= rest.mean()
    phases = np.arange(len(rest)) % period
    season = (np.bincount(phases, rest) / np.bincount(phases))[phases]
    total, explained = rest @ rest, season @ season
    if total < 1e-18 or len(rest) <= period:
        return 0.0
    noise = max(total - explained, 1e-12 * total) / (len(rest) - period)
    return float(1 - noise / (total / (len(rest) - 1)))
