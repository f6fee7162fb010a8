"""Scoring rules."""

import numpy as np

from lagwise.core.types import FloatArray


def pinball_loss(errors: FloatArray, probability: float | FloatArray) -> FloatArray:
    """The quantile loss of errors y − quantile. Its expectation is least at the true quantile."""
    return np.maximum(probability * errors, (probability - 1) * errors)
