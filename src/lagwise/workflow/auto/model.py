"""The `Auto` specification, and the course of its search."""

import time
from dataclasses import dataclass, replace

import numpy as np

from lagwise.core import options
from lagwise.core.checks import require_distinct_inputs
from lagwise.core.data import Data
from lagwise.core.errors import BudgetWarning, DataWarning, InputError, RecentOutlierWarning, listing, plural, warn
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.model import Model
from lagwise.core.progress import progress
from lagwise.core.storage.schema import saved
from lagwise.core.time.periods import period_of
from lagwise.workflow.auto import candidates, findings, leaderboard
from lagwise.workflow.auto.blend import Blend, learn_blend, untried_blend
from lagwise.workflow.auto.candidates import CLASSICAL, WITH_INPUTS
from lagwise.workflow.auto.fit import AutoFit
from lagwise.workflow.auto.pool import CLEANER
from lagwise.workflow.auto.trial import run_trial, training_rows

_FEWEST_VALUES = 4
_SEARCH_AGAIN = 1000  # rows, up to which the held-back ones could well change a candidate's own choices


@saved("workflow.Auto", "period horizon budget")
@dataclass(frozen=True, repr=False)
class Auto(Model[AutoFit]):
    """Try the families that suit the data on its held-back end, and combine those that forecast it well.

    Parameters
    ----------
    period : int, optional
        The rows in a season, or 1 for none. By default it comes from the dates, or else from the values.
    horizon : int, optional
        The steps ahead over which candidates are compared: by default one season, and at least 8.
    budget : number
        Seconds, after 40% of which no further family is tried, so that the rest suffices to finish.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.Auto().fit(lw.dataset("co2")["co2"])
    >>> fit.model.period
    12
    >>> fit.forecast(2).mean.round().tolist()
    [372.0, 373.0]
    """

    period: int | None = None
    horizon: int | None = None
    budget: float = 120.0

    def __post_init__(self) -> None:
        self._settle(
            period=options.whole_or_none("period", self.period, 1, MAX_HORIZON),
            horizon=options.whole_or_none("horizon", self.horizon, 1, MAX_HORIZON),
            budget=options.positive("budget", self.budget),
        )

    @property
    def _period(self) -> int | None:
        return self.period

    def _for_horizon(self, h: int) -> "Auto":
        return replace(self, horizon=self.horizon or h)

    def _fit(self, data: Data) -> AutoFit:
        deadline = time.monotonic() + 0.4 * self.budget
        values = _require_values(data)
        require_distinct_inputs(data)
        period = self.period or period_of(data)
        horizon = self.horizon or max(period, 8)
        chosen, notes = candidates.plan(data, period)
        favoured = (WITH_INPUTS,) if candidates.inputs_plainly_act(data, chosen, period) else CLASSICAL
        trial, trained, tried, train = None, None, None, training_rows(data, period)

        with progress("Comparing models", 2 * len(chosen) + 1) as advance:
            if train is not None:
                trained = candidates.fit_pool(data.rows(stop=train), chosen, period, None, deadline, advance)
                trial, failed = run_trial(trained.pool, data, horizon)
                notes |= trained.notes | failed
            if trial is not None and (favoured == CLASSICAL or WITH_INPUTS in trial.names):
                tried = learn_blend(trial, favoured, values)
                wanted = _worth_keeping(tried, trained, chosen)
            else:  # too few rows, or inputs that only begin to move after the training rows
                trial, wanted = None, set(favoured) & set(chosen) or set(chosen)
                notes = dict.fromkeys(chosen, "skipped: there are too few rows to test it on") | notes
                notes = {name: note for name, note in notes.items() if name not in wanted}
            advance()
            like = trained.pool if trained is not None and len(data) > _SEARCH_AGAIN else None
            # The cleaner stays in any case, as the findings need it.
            again = {name: chosen[name] for name in chosen if name in wanted or name == CLEANER}
            final = candidates.fit_pool(data, again, period, like, advance=advance)

        notes |= final.notes
        usable = [name for name in final.pool.names if name not in notes]
        tried = tried or untried_blend(usable, favoured, values, data.y.shape[1])
        blend = tried.of(usable, favoured)
        board = leaderboard.rows(trial, tried, blend, final.pool, trained, notes, period)
        _pass_on_warnings(final, blend.names, notes)
        found = findings.gather(final.pool, period, self.period is not None, trial, blend, board)
        pool = final.pool.only({*blend.names, CLEANER})
        return AutoFit(replace(self, period=period, horizon=horizon), data, pool, blend, board, tuple(found))


def _worth_keeping(
    blend: Blend, trained: candidates.Fitted | None, chosen: dict[str, candidates.Candidate]
) -> set[str]:
    """The candidates with weight. If inputs act best after a delay, none that needs them at once stays."""
    shares = {name: share for name, share in blend.shares().items() if share and name in chosen}
    users = sorted((name for name in shares if chosen[name].with_exog), key=lambda name: -shares[name])
    delayed = trained is not None and users[:1] == ["ARMAX"] and trained.pool.fits["ARMAX"][0].model.delay > 0
    return set(shares) - set(users[1:] if delayed else ())


def _require_values(data: Data) -> int:
    counts = np.sum(~np.isnan(data.y), axis=0)
    if counts.min() < _FEWEST_VALUES:
        what = "y" if len(counts) == 1 else f"y's column {data.names[int(counts.argmin())]!r}"
        raise InputError(
            f"{what} has too few rows: {plural(int(counts.min()), 'value')}. Pass at least {_FEWEST_VALUES}."
        )
    return int(counts.min())


def _pass_on_warnings(final: candidates.Fitted, used: tuple[str, ...], notes: dict[str, str]) -> None:
    """Those that bear on the forecast. Doubts about a candidate's parameters do not: the trial has judged it."""
    held = [warning for name in (*used, CLEANER) for warning in final.warnings.get(name, [])]
    for category, message in dict.fromkeys(held):
        if issubclass(category, RecentOutlierWarning | DataWarning):
            warn(category, message)
    if late := [name for name, note in notes.items() if "time budget" in note]:
        warn(BudgetWarning, f"The time budget ran out before {listing(late)} could be tried. Pass a larger budget.")
