"""Steps of a forecast that only some members understand: holidays, events, closures, and a change of the clocks."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lagwise.core.fit import Fit
from lagwise.core.time.clock import clock_of
from lagwise.core.types import Array, BoolArray, FloatArray

_SETTLING_DAYS = 7  # until then, a member that counts rows takes its weekly season from before the change


def informed(quantiles: Array, scores: FloatArray, members: Sequence[Fit], exog: Array) -> Array:
    """The members' quantiles, (members, scores, steps, outputs), once each has told the others what it knows."""
    lower, middle, upper = (int(np.abs(scores - score).argmin()) for score in ndtri([0.1, 0.5, 0.9]))
    for position, member in enumerate(members):
        medians = quantiles[:, middle]
        if (effect := member._special_effects(medians[position], exog)) is not None:
            # An effect is plain if it would carry a median out of the 80% interval.
            is_plain = np.abs(effect) > (quantiles[position, upper] - quantiles[position, lower]) / 2
            lacking = np.clip(medians[position] - medians, np.minimum(effect, 0), np.maximum(effect, 0))
            quantiles = quantiles + np.where(is_plain, lacking, 0)[:, None]
    on_clock = [position for position, member in enumerate(members) if member._follows_clock]
    if on_clock and (changed := _after_clock_change(members[0]._data.index, quantiles.shape[2])).any():
        quantiles = np.where(changed[:, None], quantiles[on_clock].mean(axis=0), quantiles)
    closed = np.any([member._closed_steps(quantiles.shape[2], exog) for member in members], axis=0)
    return np.where(closed, 0, quantiles)


def _after_clock_change(index: pd.Index, h: int) -> BoolArray:
    """The steps at which the clocks stand otherwise than they did a week before the data's end."""
    clock = clock_of(index, h) if isinstance(index, pd.DatetimeIndex) and index.tz is not None else None
    if clock is None:
        return np.zeros(h, bool)
    start = max(len(index) - round(_SETTLING_DAYS / clock.step), 0)
    return np.asarray(clock[start:].rows_gained[-h:] != 0)
