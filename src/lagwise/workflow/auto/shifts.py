"""A recent level shift. It puts the trial out of date, and members that do not model it are still adapting to it."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lagwise.core.candidates import Candidate, Role, Task
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import interpolated
from lagwise.workflow.auto.blend import Blend

# The constants were set by judgement, and checked on simulated shifts, on M3 and on the everyday sets.
_PLAIN_SHIFT = 8.0  # standard errors
_PLAIN_JUMP = 4.0  # times the median size of a change over one season
_RUN = 3  # rows; fewer may be outliers
_RECENT_SEASONS = 2  # by then every member has seen each phase at the new level
_RECENT_ROWS = 8


def _recent_rows(task: Task) -> int:
    return max(_RECENT_SEASONS * task.period, _RECENT_ROWS)


def has_jumped(task: Task) -> bool:
    """A quick screen: whether some rows in a run, near the end, lie far to one side of those a season or run before."""
    lag = task.period if task.period >= _RUN else _RUN
    recent = _recent_rows(task)
    if task.outputs > 1 or task.data.is_complex or task.rows < lag + 2 * recent:
        return False
    y = interpolated(task.data.y[:, 0])
    changes = y[lag:] - y[:-lag]
    changes -= np.median(changes)
    runs = sliding_window_view(changes[-recent:], _RUN)
    return bool(max(runs.min(axis=1).max(), -runs.max(axis=1).min()) > _PLAIN_JUMP * np.median(np.abs(changes)))


def after_recent_shift(blend: Blend, fits: Mapping[str, Fit], candidates: Mapping[str, Candidate], task: Task) -> Blend:
    """If any members have found a plain, recent level shift, the others leave the forecast to them."""
    if not has_jumped(task):
        return blend
    own_outliers = [name for name in blend.names if candidates[name].role is not Role.CLEANED]
    aware = [name for name in own_outliers if _has_shift(fits[name], task)]
    untested = [name for name in blend.names if candidates[name].role is Role.UNTESTED]
    return blend.of(aware + untested) if aware else blend


def _has_shift(fit: Fit, task: Task) -> bool:
    if (table := fit._outliers()) is None:
        return False
    is_plain = (table["kind"] == "level shift") & (table["score"].abs() >= _PLAIN_SHIFT)
    return bool(table.index[is_plain].isin(task.data.index[-_recent_rows(task) :]).any())
