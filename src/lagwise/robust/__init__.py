"""ARIMA for series with outliers, level shifts and gaps."""

from lagwise.robust.fit import RobustARIMAFit
from lagwise.robust.model import RobustARIMA
from lagwise.robust.simulation import simulate_contaminated

__all__ = ["RobustARIMA", "RobustARIMAFit", "simulate_contaminated"]
