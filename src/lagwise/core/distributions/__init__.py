"""Predictive distributions: what a family's forecast is, before it gets its labels."""

from lagwise.core.distributions.base import Deferred, Dependence, Distribution, tail_probabilities
from lagwise.core.distributions.dependence import autoregressive_scores, moving_average_scores, rank_scores
from lagwise.core.distributions.kinds import Gaussian, Quantiles, Samples, SideBySide, Transformed, part_deviations

__all__ = [
    "Deferred",
    "Dependence",
    "Distribution",
    "Gaussian",
    "Quantiles",
    "Samples",
    "SideBySide",
    "Transformed",
    "autoregressive_scores",
    "moving_average_scores",
    "part_deviations",
    "rank_scores",
    "tail_probabilities",
]
