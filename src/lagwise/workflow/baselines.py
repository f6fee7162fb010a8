"""The naive forecasts that any model must beat, and the scale of their errors."""

import numpy as np

from lagwise.core.types import Array, FloatArray

NAIVE, SEASONAL_NAIVE = "naive", "seasonal naive"


def baseline_periods(period: int, rows: int) -> dict[str, int]:
    """The baselines that so many rows allow, each with the distance back to the value that it repeats."""
    return {NAIVE: 1} | ({SEASONAL_NAIVE: period} if 1 < period < rows else {})


def error_scale(y: Array, period: int) -> FloatArray:
    """MASE's divisor: the mean absolute change over one period. It is NaN for an output that never changes."""
    lag = period if period < len(y) else 1
    changes = np.abs(y[lag:] - y[:-lag])
    scale = np.nansum(changes, axis=0) / np.maximum(np.sum(~np.isnan(changes), axis=0), 1)
    return np.where(scale > 0, scale, np.nan)
