"""Exponential smoothing in state-space form (ETS), and the Theta method."""

from lagwise.smoothing import version1 as version1  # it defines a saved kind
from lagwise.smoothing.fit import SmoothingFit
from lagwise.smoothing.model import ETS, Theta

__all__ = ["ETS", "SmoothingFit", "Theta"]
