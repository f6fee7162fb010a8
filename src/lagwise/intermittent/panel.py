"""What a panel of series has in common: its season, its typical level, and the members that suit it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.time.alignment import steps_between
from lagwise.core.time.index import as_times, find_step
from lagwise.core.types import FloatArray, IntArray
from lagwise.intermittent.counts import in_units, unit_of
from lagwise.intermittent.effects import Tally, input_factors, refined, tally
from lagwise.intermittent.estimation import TABLE_SHAPE, Table

_ANCHOR_ROWS = 50  # enough to tell the step by
_JUDGED_SERIES = 60  # these and their latest values bound the cost of the members' prior
_JUDGED_ROWS = 300


@saved("intermittent.Panel", "anchor season typical log_prior")
@dataclass(frozen=True, eq=False)
class Panel:
    anchor: pd.Index  # times, of which the first is at the season's first place
    season: FloatArray
    typical: float  # the median of the series' means
    log_prior: FloatArray

    def __post_init__(self) -> None:
        require_shape(self.season, (max(len(self.season), 1),))
        require_shape(self.log_prior, TABLE_SHAPE)

    def season_of(self, data: Data) -> FloatArray:
        """From the data's first row on; or none, if its times are not on the panel's grid."""
        first_row = _first_row(self.anchor, data.index)
        return np.ones(1) if first_row is None else np.roll(self.season, -first_row)


def learn_panel(sample: Sequence[Data], periods: Sequence[int]) -> Panel:
    anchor = max(sample, key=len).index[:_ANCHOR_ROWS]
    selling = [data for data in sample if (data.y > 0).any() and not (data.y < 0).any()]
    series = []
    factors = []
    for data in selling:
        y = data.y[:, 0]
        if (first_row := _first_row(anchor, data.index)) is not None:
            series.append((in_units(y, unit_of(y)), first_row + np.arange(len(y))))
            factors.append(input_factors(series[-1][0], data.exog, max(periods, default=1)))
    season = np.ones(1)
    for period in periods:
        tallies = [
            tally(counts, rows, season, period, own)
            for (counts, rows), own in zip(series, factors, strict=True)
            if len(counts) >= period
        ]
        if tallies:
            season = refined(season, Tally(*np.sum(tallies, axis=0)))
    typical = float(np.median([np.nanmean(data.y) for data in selling])) if selling else 0.0
    return Panel(anchor, season, typical, _member_prior(series[:_JUDGED_SERIES], season))


def _member_prior(series: Sequence[tuple[FloatArray, IntArray]], season: FloatArray) -> FloatArray:
    """The log prior of each chain and emission, as the product of their shares in the panel, by the EM algorithm."""
    likelihoods = np.empty((len(series), *TABLE_SHAPE))
    for likelihood, (counts, rows) in zip(likelihoods, series, strict=True):
        seen = np.flatnonzero(~np.isnan(counts))[-_JUDGED_ROWS:]
        recent = slice(seen[0], seen[-1] + 1)
        likelihood[:] = np.exp(Table(counts[recent], np.log(season)[rows[recent] % len(season)]).search())
    prior = np.ones(TABLE_SHAPE)
    for _ in range(15):
        shares = likelihoods * prior
        shares /= shares.sum(axis=(1, 2), keepdims=True)
        prior = np.outer(shares.sum(axis=(0, 2)) + 1, shares.sum(axis=(0, 1)) + 1)  # Laplace's rule of succession
    return np.asarray(np.log(prior / prior.max()))


def _first_row(anchor: pd.Index, index: pd.Index) -> int | None:
    """The steps from the anchor's start to the index's. In a panel, numbered times too are shared by all series."""
    ours = as_times(anchor)
    theirs = as_times(index)
    if ours is not None and theirs is not None and ours.dtype.kind == theirs.dtype.kind == "i":
        steps, rest = divmod(theirs[0] - ours[0], find_step(ours).size)
        return None if rest else int(steps)
    return steps_between(anchor, 0, index, 0)
