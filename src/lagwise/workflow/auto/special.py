"""Steps of a forecast that only some members understand: holidays and events, and the days after the clocks change."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lagwise.core.fit import Fit
from lagwise.core.time.clock import clock_of
from lagwise.core.types import Array, BoolArray, FloatArray
from lagwise.workflow.auto.blend import CALIBRATED, KNOTS

_MEDIAN = len(KNOTS) // 2
_UPPER_DECILE = int(np.abs(KNOTS - CALIBRATED[0]).argmin())
_SETTLING_DAYS = 7  # until then, a member that counts rows takes its weekly season from before the change


def informed(quantiles: Array, members: Sequence[Fit], exog: Array) -> Array:
    """The members' quantiles, (members, KNOTS, steps, outputs), once each has told the others what it knows."""
    for position, member in enumerate(members):
        if (effect := member._special_effects(quantiles[position, _MEDIAN], exog)) is not None:
            quantiles = _with_effect(quantiles, position, effect)
    on_clock = [position for position, member in enumerate(members) if member._follows_clock]
    if on_clock and (changed := _after_clock_change(members[0]._data.index, quantiles.shape[2])).any():
        quantiles = np.where(changed[:, None], quantiles[on_clock].mean(axis=0), quantiles)
    return quantiles


def _with_effect(quantiles: FloatArray, knowing: int, effect: FloatArray) -> FloatArray:
    """Move the others by as much as they lack of the effect, where it would carry a median out of the 80% interval."""
    medians = quantiles[:, _MEDIAN]
    width = quantiles[knowing, _UPPER_DECILE] - quantiles[knowing, -1 - _UPPER_DECILE]
    lacking = np.clip(medians[knowing] - medians, np.minimum(effect, 0), np.maximum(effect, 0))
    return np.asarray(quantiles + np.where(np.abs(effect) > width / 2, lacking, 0)[:, None])


def _after_clock_change(index: pd.Index, h: int) -> BoolArray:
    """The steps at which the clocks stand otherwise than they did a week before the data's end."""
    clock = clock_of(index, h) if isinstance(index, pd.DatetimeIndex) and index.tz is not None else None
    if clock is None:
        return np.zeros(h, bool)
    start = max(len(index) - round(_SETTLING_DAYS / clock.step), 0)
    return np.asarray(clock[start:].rows_gained[-h:] != 0)
