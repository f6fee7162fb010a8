"""Initial states for a series that does not start where the fitted one did."""

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.smoothing.kernels import LEVEL, PHI, SEASON, TREND
from lagwise.smoothing.smoother import Smoother

WARMUP_CYCLES = 2  # a new series spends these on finding its level and its place in the season


def restarted(smoother: Smoother, states: FloatArray, warmup: FloatArray, phase: int | None) -> FloatArray:
    """`states` with the level of the rows `warmup`, and with its season moved on by `phase` rows.

    With no phase given, it is the one that leaves the seasonally adjusted rows smoothest.
    """
    period = smoother.period
    season = states[SEASON:]
    rows = np.flatnonzero(~np.isnan(warmup))

    def adjusted(shift: int) -> FloatArray:
        indices = season[(shift + rows) % period]
        return warmup[rows] / indices if smoother.form.seasonal == "mul" else warmup[rows] - indices

    if phase is None:
        phase = min(range(period), key=lambda shift: np.abs(np.diff(adjusted(shift))).sum())
    parameters = np.concatenate([states[:SEASON], np.roll(season, -phase)])
    parameters[LEVEL] = adjusted(phase)[:period].mean()
    if parameters[PHI] != 1:
        parameters[TREND] = 1.0 if smoother.form.trend == "mul" else 0.0
    return parameters
