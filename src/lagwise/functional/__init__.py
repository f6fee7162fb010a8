"""Autoregressions of curves: days of load, years of temperature."""

from lagwise.functional.fit import FunctionalFit
from lagwise.functional.forecast import CurveForecast
from lagwise.functional.model import FunctionalAR

__all__ = ["CurveForecast", "FunctionalAR", "FunctionalFit"]
