"""ARIMA for series with outliers, level shifts and missing values."""

from lagwise.robust.fit import RobustARIMAFit
from lagwise.robust.model import RobustARIMA
from lagwise.robust.simulation import simulate_contaminated

__all__ = ["RobustARIMA", "RobustARIMAFit", "simulate_contaminated"]
