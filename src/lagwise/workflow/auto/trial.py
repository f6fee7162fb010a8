"""Score candidates that were fitted to the start of a series on its held-back end."""

from typing import NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import held_warnings
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.types import Array
from lagwise.workflow.auto.candidates import failure
from lagwise.workflow.auto.pool import Pool

FEWEST_ROWS = 24  # with values, for a trial
_MOST_HELD_BACK = 5000


class Trial(NamedTuple):
    names: list[str]
    actual: Array  # (origins, horizon, outputs), NaN past the end of the series
    forecasts: Array  # (candidates, 3, origins, horizon, outputs): the mean, and the spreads below and above it
    actual_next: Array  # (held-back rows, outputs)
    forecasts_next: Array  # (candidates, held-back rows, outputs): one step ahead, for every held-back row


def training_rows(data: Data, period: int) -> int | None:
    """The rows to fit to before the trial; None if the series is too short for one."""
    splits = []
    for column in data.y.T:  # each output must have values to be fitted to
        seen = np.flatnonzero(~np.isnan(column))
        if len(seen) < FEWEST_ROWS:
            return None
        held = min(len(seen) // 4, max(_MOST_HELD_BACK, 10 * period))
        if (spare := len(seen) - 2 * period - 4) >= 6:  # leave the seasonal models the two cycles that they need
            held = min(held, spare)
        splits.append(int(seen[-held]))
    return max(splits)


def _origins(first: int, rows: int, horizon: int) -> Array:
    """Up to 30, spread by the golden ratio so that they do not keep step with a season."""
    span = max(rows - first - horizon // 2, 1)
    count = int(np.clip(2 * span // horizon, 5, 30))
    return first + np.unique((np.arange(count) * (np.sqrt(5) - 1) / 2 % 1 * span).astype(int))


def run_trial(trained: Pool, data: Data, horizon: int) -> tuple[Trial, dict[str, str]]:
    """Forecast with frozen parameters from origins after the training rows. Also say which candidates failed."""
    data = data.rows(stop=valued_rows(data.y).stop)
    first, outputs = len(trained.data), data.y.shape[1]
    horizon = min(horizon, len(data) - first)
    origins, notes, whole = _origins(first, len(data), horizon), {}, trained.on(data)
    names, forecasts, forecasts_next = [], [], []
    for name in trained.names:
        made = np.full((3, len(origins), horizon, outputs), np.nan, np.result_type(data.y, data.exog))
        try:
            with held_warnings():  # they would speak of rows that are not the series' last
                for window, origin in enumerate(origins):
                    steps = min(horizon, len(data) - origin)
                    made[:, window, :steps] = prediction = whole.predict_from(origin, name, steps)
                    if not np.isfinite(prediction).all():
                        raise ArithmeticError("its forecasts of the held-back rows are not finite")
                forecasts_next.append(whole.one_step(name)[first:])
        except Exception as error:  # as in fitting: one candidate's fault is no reason to stop
            notes[name] = failure(error)
        else:
            names.append(name)
            forecasts.append(made)
    actual = np.concatenate([data.y, np.full((horizon, outputs), np.nan)])[origins[:, None] + np.arange(horizon)]
    return Trial(names, actual, np.array(forecasts), data.y[first:], np.array(forecasts_next)), notes
