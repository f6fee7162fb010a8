"""A small network that forecasts quantiles directly, for every step ahead, from one series or a whole panel."""

from lagwise.quantile.fit import QuantileNetFit
from lagwise.quantile.model import QuantileNet

__all__ = ["QuantileNet", "QuantileNetFit"]
