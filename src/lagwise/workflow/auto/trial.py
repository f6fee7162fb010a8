"""Score candidates that were fitted to the start of a series on its held-back end."""

from typing import NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import held_warnings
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
    seen = np.flatnonzero(~np.isnan(data.y).all(axis=1))
    if len(seen) < FEWEST_ROWS:
        return None
    held = min(len(seen) // 4, max(_MOST_HELD_BACK, 10 * period))
    if (spare := len(seen) - 2 * period - 4) >= 6:  # leave the seasonal models the two cycles that they need
        held = min(held, spare)
    return int(seen[-held])


def _origins(first: int, rows: int, horizon: int) -> Array:
    """Up to 40, spread by the golden ratio so that they do not keep step with a season."""
    span = max(rows - first - horizon // 2, 1)
    count = int(np.clip(2 * span // horizon, 5, 40))
    return first + np.unique((np.arange(count) * (np.sqrt(5) - 1) / 2 % 1 * span).astype(int))


def run_trial(trained: Pool, data: Data, horizon: int) -> tuple[Trial, dict[str, str]]:
    """Forecast with frozen parameters from origins after the training rows. Also say which candidates failed."""
    first, outputs = len(trained.data), data.y.shape[1]
    horizon = min(horizon, len(data) - first)
    origins, notes = _origins(first, len(data), horizon), {}
    forecasts = {
        name: np.full((3, len(origins), horizon, outputs), np.nan, np.result_type(data.y, data.exog))
        for name in trained.names
    }
    forecasts_next = {}
    with held_warnings():  # they would speak of rows that are not the series' last
        for window, origin in enumerate([*origins, len(data)]):
            steps, pools = min(horizon, len(data) - origin), _Pools(trained, data.rows(stop=origin))
            for name in [name for name in trained.names if name not in notes]:
                try:
                    if steps:
                        made = pools.of(name).predict(name, steps, data.exog[origin : origin + steps])
                        forecasts[name][:, window, :steps] = made
                    else:
                        made = forecasts_next[name] = pools.of(name).one_step(name)[first:]
                    if not np.isfinite(made).all() if steps else np.isinf(made).any():
                        raise ArithmeticError("its forecasts of the held-back rows are not finite")
                except Exception as error:  # as in fitting: one candidate's fault is no reason to stop
                    notes[name] = failure(error)
    names = [name for name in trained.names if name not in notes]
    padded = np.concatenate([data.y, np.full((horizon, outputs), np.nan)])
    actual = padded[origins[:, None] + np.arange(horizon)]
    stacked = [np.array([made[name] for name in names]) for made in (forecasts, forecasts_next)]
    return Trial(names, actual, stacked[0], data.y[first:], stacked[1]), notes


class _Pools:
    """Each candidate moved to other data on its own, so that a failure is its own; the smoothers share the cleaner's."""

    def __init__(self, trained: Pool, data: Data) -> None:
        self.trained, self.data = trained, data
        self.shared: Pool | None = None

    def of(self, name: str) -> Pool:
        family = self.trained.only(set(self.trained.smoothers))
        if name not in family.names:
            return self.trained.only({name}).on(self.data)
        self.shared = self.shared or family.on(self.data)
        return self.shared
