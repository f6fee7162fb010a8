"""The naive forecasts that any model must beat."""

from lagwise.baselines.naive import Naive, NaiveFit

__all__ = ["Naive", "NaiveFit"]
