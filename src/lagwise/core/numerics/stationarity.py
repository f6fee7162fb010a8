"""The test of Kwiatkowski, Phillips, Schmidt and Shin (KPSS), for whether a series is stationary about a level."""

import numpy as np

from lagwise.core.types import FloatArray

_CRITICAL_VALUE = 0.463  # for level stationarity at 5%, from their table of 1992


def kpss(y: FloatArray, lags: int) -> float:
    """The statistic, with a Bartlett window of `lags`. It is 0 for a constant series."""
    centred = y - y.mean()
    products = np.correlate(np.concatenate([centred, np.zeros(lags)]), centred)
    long_run_variance = 2 * (1 - np.arange(lags + 1) / (lags + 1)) @ products - products[0]
    sums = np.cumsum(centred)
    return float(sums @ sums / (len(y) * long_run_variance)) if long_run_variance > 1e-18 else 0.0


def level_moves(y: FloatArray, lags: int) -> bool:
    return kpss(y, lags) > _CRITICAL_VALUE
