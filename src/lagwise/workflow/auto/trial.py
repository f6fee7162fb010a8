"""Score members that were fitted to the start of a series on its held-back end."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lagwise.core.data import Data
from lagwise.core.errors import held_warnings
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.types import Array, FloatArray, IntArray

PROBABILITIES = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
SCORES = ndtri(PROBABILITIES)
MEDIAN = len(PROBABILITIES) // 2

FEWEST_VALUES = 24  # for a trial of one series
FEWEST_IN_PANEL = 12  # where other series add their evidence
_MOST_HELD_BACK = 1000  # rows, unless ten seasons or horizons are more
_FEWEST_ORIGINS = 5
_MOST_ORIGINS = 30


class Plan(NamedTuple):
    """Members are fitted to the first `training` rows, and forecast `horizon` rows from each origin."""

    training: int
    held_back: int
    origins: IntArray
    horizon: int


class Trial(NamedTuple):
    plan: Plan
    actual: Array  # (origins, horizon, outputs)
    quantiles: dict[str, Array]  # by member: (PROBABILITIES, origins, horizon, outputs)
    priors: dict[str, float]  # of the same members
    scale: FloatArray  # MASE's divisor for each output


def plan_trial(data: Data, period: int, horizon: int, fewest: int = FEWEST_VALUES) -> Plan | None:
    """None if the series is too short for a trial."""
    splits = []
    for column in data.y.T:  # each output must have values to be fitted to
        seen = np.flatnonzero(~np.isnan(column))
        if len(seen) < fewest:
            return None
        held = min(len(seen) // 4, max(_MOST_HELD_BACK, 10 * period, 10 * horizon))
        if (spare := len(seen) - 2 * period - 4) >= 6:  # leave the seasonal models the two cycles that they need
            held = min(held, spare)
        splits.append(int(seen[-held]))
    training = max(splits)
    held_back = valued_rows(data.y).stop - training
    horizon = min(horizon, max(held_back - _FEWEST_ORIGINS + 1, (held_back + 1) // 2))
    return Plan(training, held_back, training + _spread(held_back - horizon + 1, horizon), horizon)


def _spread(span: int, horizon: int) -> IntArray:
    """Places from the last one back, by the golden ratio, so that they do not keep step with a season."""
    count = int(np.clip(3 * span // horizon, _FEWEST_ORIGINS, _MOST_ORIGINS))
    if count >= span:
        return np.arange(span)
    shares = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1
    return np.unique(span - 1 - (shares * span).astype(int))


def actual_values(data: Data, plan: Plan) -> Array:
    return data.y[plan.origins[:, None] + np.arange(plan.horizon)]


def trial_quantiles(fit: Fit, data: Data, plan: Plan) -> Array:
    """With frozen parameters, the quantiles from each origin."""
    with held_warnings():  # they would speak of rows that are not the series' last
        forecasts = fit._from_origins(data, plan.origins.tolist(), plan.horizon)
        quantiles = np.stack([forecast.at(SCORES[:, None, None]) for forecast in forecasts], axis=1)
    if not np.isfinite(quantiles).all():
        raise ArithmeticError("its forecasts of the held-back rows are not finite")
    return quantiles
