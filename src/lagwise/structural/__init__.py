"""Series that follow the calendar, taken apart into a trend, seasons, holidays, events and inputs."""

from lagwise.structural.fit import StructuralFit
from lagwise.structural.forecast import StructuralForecast
from lagwise.structural.model import Structural

__all__ = ["Structural", "StructuralFit", "StructuralForecast"]
