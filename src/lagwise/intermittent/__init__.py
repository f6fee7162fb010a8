"""Counts and intermittent demand: a hidden Markov model of the level, and Croston's method with its variants."""

from lagwise.intermittent.croston import CrostonFit
from lagwise.intermittent.fit import IntermittentFit
from lagwise.intermittent.model import Intermittent

__all__ = ["CrostonFit", "Intermittent", "IntermittentFit"]
