"""Autoregressions of curves: days of load, years of temperature."""

from lagwise.functional.fit import FunctionalARFit
from lagwise.functional.forecast import CurveForecast
from lagwise.functional.model import FunctionalAR
from lagwise.functional.simulators import convolution_process, ornstein_uhlenbeck, wiener_noise

__all__ = [
    "CurveForecast",
    "FunctionalAR",
    "FunctionalARFit",
    "convolution_process",
    "ornstein_uhlenbeck",
    "wiener_noise",
]
