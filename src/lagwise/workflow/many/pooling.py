"""Train a model that can pool, once for all the series that have the same step, on a bounded sample of them.

A panel may lie in several parts, as Dask's partitions do. Each part lists its series (`roster`), the lists fix the
sample (`plan`), each part hands over its share (`draw`), and the model learns from the whole (`train`). Series are
ranked by a hash of their ids, so the sample depends neither on the parts nor on the order of the rows.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.checks import require_capable
from lagwise.core.data import Data
from lagwise.core.errors import Held, InputError, held_warnings, warn
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.parallel import one_blas_thread, thread_map
from lagwise.workflow.evaluation.rolling import Rolling
from lagwise.workflow.gathering import alike
from lagwise.workflow.many.outcome import reason_of
from lagwise.workflow.many.panel import Panel

# The bounds of a pool's sample. They keep it to 8 MB for each column, and were not tuned for accuracy.
MOST_SERIES = 1000
MOST_ROWS = 1_000_000
MOST_ROWS_EACH = 20_000  # the latest; over a year of half hours

CUTS_A_WINDOW = 2  # a backtest trains at most this often for each window, however ragged the ends of the series


class Roster(NamedTuple):
    candidates: pd.DataFrame  # step, rank and rows, of the part's series that could be in the sample
    cutoffs: Counter[tuple[str, Any]]  # for a backtest, the fits at each step and time


class Plan(NamedTuple):
    last_ranks: dict[str, int]  # for each step, the rank at which its sample ends
    cuts: dict[str, list[Any]]  # for each step, the rising times up to which a model learns; None is all of time


class Drawn(NamedTuple):
    step: str
    rank: int
    data: Data


@dataclass(frozen=True)
class Pools:
    """The model for each series. One that is in no pool gets the model as the user gave it."""

    alone: Model[Fit]
    trained: dict[str, list[tuple[Any, Model[Fit] | str]]]  # by step: each cut, with its model or why there is none

    def model_for(self, panel: Panel, series: int, cutoff: Any = None) -> Model[Fit]:
        """With a `cutoff`, the latest model that knows nothing of any series after that time."""
        cuts = self.trained.get(panel.step(series), []) if self.trained else []
        if cutoff is not None:
            cuts = cuts[: bisect_right(cuts, cutoff, key=lambda cut: cut[0])]
        model = cuts[-1][1] if cuts else self.alone
        if isinstance(model, str):
            raise InputError(model)
        return model


@dataclass(frozen=True)
class Pooling:
    model: Model[Fit]
    rolling: Rolling | None = None  # for a backtest

    def of(self, panel: Panel) -> Pools:
        """All four steps, for a panel that is in one part."""
        plan = self.plan([self.roster(panel)])
        return self.train(plan, [self.draw(panel, plan)])

    def roster(self, panel: Panel) -> Roster:
        usable = _usable(panel)
        cutoffs: Counter[tuple[str, int]] = Counter()
        if self.rolling is not None:
            for series, step in usable["step"].items():
                cutoffs.update((step, tick) for tick in _cutoff_ticks(self.rolling, panel, series))
        timed = Counter({(step, panel.calendar[tick]): count for (step, tick), count in cutoffs.items()})
        return Roster(_within_bounds(usable), timed)

    def plan(self, rosters: Sequence[Roster]) -> Plan:
        sample = _within_bounds(pd.concat([roster.candidates for roster in rosters]))
        last_ranks = {step: int(ranks.max()) for step, ranks in sample.groupby("step")["rank"] if len(ranks) > 1}
        if self.rolling is None:
            return Plan(last_ranks, {step: [None] for step in last_ranks})
        cutoffs = sum((roster.cutoffs for roster in rosters), Counter[tuple[str, Any]]())
        most = CUTS_A_WINDOW * self.rolling.windows
        fits = {step: {time: n for (its, time), n in cutoffs.items() if its == step} for step in last_ranks}
        return Plan(last_ranks, {step: _spread_cuts(counts, most) for step, counts in fits.items()})

    def draw(self, panel: Panel, plan: Plan) -> list[Drawn]:
        rolling = self.rolling
        held_out = 0 if rolling is None else rolling.h + rolling.windows * (rolling.step or rolling.h)
        drawn = []
        with held_warnings():  # each series gives its own when it is fitted
            for step, candidates in _usable(panel).groupby("step"):
                ranks = candidates["rank"]
                for series, rank in ranks[ranks <= plan.last_ranks.get(step, -1)].items():
                    drawn.append(Drawn(step, rank, _latest(panel.data(series), MOST_ROWS_EACH + held_out)))
        return drawn

    def train(self, plan: Plan, draws: Sequence[list[Drawn]]) -> Pools:
        drawn = sorted((one for part in draws for one in part), key=lambda one: one.rank)
        lessons = [(step, cut) for step, cuts in plan.cuts.items() for cut in cuts]

        def learn(lesson: tuple[str, Any]) -> tuple[Model[Fit] | str, list[Held]]:
            step, cut = lesson
            with held_warnings() as held:
                return self._learnt(_known_by([one.data for one in drawn if one.step == step], cut)), held

        with one_blas_thread:
            results = thread_map(learn, lessons)
        trained: dict[str, list[tuple[Any, Model[Fit] | str]]] = {}
        for (step, cut), (model, _) in zip(lessons, results, strict=True):
            trained.setdefault(step, []).append((cut, model))
        for category, texts in alike((None, *warning) for _, held in results for warning in held):
            warn(category, f"In learning from all the series: {texts[None]}")
        return Pools(self.model, trained)

    def _learnt(self, sample: list[Data]) -> Model[Fit] | str:
        if len(sample) < 2:
            return self.model
        try:
            require_capable(replace(self.model._capabilities, least_values=1), sample[0], type(self.model).__name__)
            return self.model._pooled(sample)
        except Exception as error:  # it is no reason to lose the other pools
            return f"Learning from the {len(sample):,} series of its pool failed. {reason_of(error)}"


def _usable(panel: Panel) -> pd.DataFrame:
    """The step, rank and rows of each series that can be learnt from, indexed by its position."""
    series = np.flatnonzero(panel.any_in_past(~np.isnan(panel.y[:, 0])) & ~panel.has_bad_values)
    names = np.array([str(name).encode(errors="replace") for name in panel.ids[series]], object)
    columns = {
        "step": np.array([panel.step(one) for one in series.tolist()], np.object_),
        "rank": (pd.util.hash_array(names, categorize=False) >> 1).astype(np.int64),
        "rows": np.minimum(panel.lengths[series], MOST_ROWS_EACH),
    }
    return pd.DataFrame(columns, series)


def _within_bounds(candidates: pd.DataFrame) -> pd.DataFrame:
    """Each step's first series by rank. Those of a whole panel are among those of its parts."""
    ranked = candidates.sort_values("rank").reset_index(drop=True)
    rows = ranked.groupby("step")["rows"]
    return ranked[(rows.cumcount() < MOST_SERIES) & (rows.cumsum() <= MOST_ROWS)]


def _cutoff_ticks(rolling: Rolling, panel: Panel, series: int) -> list[int]:
    """The last time known to each fit in the backtest of one series."""
    rows = slice(panel.starts[series], panel.ends[series])
    with suppress(InputError):  # it is too short, and will fail by name
        origins = rolling.origins(valued_rows(panel.y[rows]))
        return [int(panel.ticks[rows.start + origin - 1]) for origin in (origins if rolling.refit else origins[:1])]
    return []


def _spread_cuts(fits: dict[Any, int], most: int) -> list[Any]:
    """Every time at which a fit is made, or else `most` quantiles of those times, from the earliest."""
    times = sorted(fits)
    if len(times) <= most:
        return times
    so_far = np.cumsum([fits[time] for time in times])
    places = np.searchsorted(so_far, np.arange(most) * so_far[-1] // most, side="right")
    return [times[place] for place in np.unique(places)]


def _known_by(sample: list[Data], cut: Any) -> list[Data]:
    if cut is None:
        return sample
    known = (data.rows(stop=int(data.index.searchsorted(cut, side="right"))) for data in sample)
    return [_latest(data, MOST_ROWS_EACH) for data in known if not np.isnan(data.y).all()]


def _latest(data: Data, rows: int) -> Data:
    """The last rows, up to the last value if there is none among them."""
    if len(data) <= rows:
        return data
    stop = len(data) if valued_rows(data.y[-rows:]) else valued_rows(data.y).stop
    kept = data.rows(max(stop - rows, 0), stop)
    return replace(kept, y=kept.y.copy(), exog=kept.exog.copy())
