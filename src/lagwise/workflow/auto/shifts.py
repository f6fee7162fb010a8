"""A recent level shift. It puts the trial out of date, and members that do not model it are still adapting to it."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from lagwise.core.candidates import Candidate, Role, Task
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import interpolated
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.leaderboard import finite_mean

# The constants were set by judgement, and checked on simulated shifts, on M3 and on the everyday sets.
_PLAIN_SHIFT = 8.0  # standard errors
_PLAIN_JUMP = 4.0  # times the median size of a change over one season
_RUN = 3  # rows; fewer may be outliers
_RECENT_SEASONS = 2  # by then every member has seen each phase at the new level
_RECENT_ROWS = 8
_ROWS_TO_ACCEPT = 4  # a robust filter takes so many rows of a shift for outliers
_USUAL_ROWS = 100
_UNSETTLED = 2.0  # times the usual error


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
    """If a member has found a plain, recent level shift and predicts well again, drop those that do not yet."""
    if not has_jumped(task):
        return blend
    tested = [name for name in blend.names if candidates[name].role is not Role.UNTESTED]
    since = {name: _rows_since_shift(fits[name], task) for name in tested if candidates[name].role is not Role.CLEANED}
    settled = [name for name, rows in since.items() if rows and _is_settled(fits[name], rows, _ROWS_TO_ACCEPT)]
    if not settled:
        return blend
    rows = min(since[name] for name in settled)
    # The shift may have brought more noise, which is no member's fault.
    noise = finite_mean(np.array([_error_since(fits[name], rows, _ROWS_TO_ACCEPT) for name in settled]))
    return blend.of(
        [
            name
            for name in blend.names
            if name in settled or name not in tested or _is_settled(fits[name], rows, _RUN - 1, noise)
        ]
    )


def _rows_since_shift(fit: Fit, task: Task) -> int:
    """From the latest plain level shift that the fit has found; 0 if none is recent."""
    if (table := fit._outliers()) is None:
        return 0
    is_plain = (table["kind"] == "level shift") & (table["score"].abs() >= _PLAIN_SHIFT)
    shifts = np.flatnonzero(task.data.index[-_recent_rows(task) :].isin(table.index[is_plain]))
    return _recent_rows(task) - int(shifts[-1]) if len(shifts) else 0


def _error_since(fit: Fit, rows: int, excused: int) -> float:
    """The mean absolute one-step error of the last rows, but for the first few."""
    return finite_mean(np.abs(fit._errors[-rows:, 0][excused:]))


def _is_settled(fit: Fit, rows: int, excused: int, noise: float = 0.0) -> bool:
    """Whether that error is of the size that was usual before, or of the size of `noise`."""
    before = finite_mean(np.abs(fit._errors[-rows - _USUAL_ROWS : -rows, 0]))
    return not _error_since(fit, rows, excused) > _UNSETTLED * np.fmax(before, noise)
