"""How a family offers itself to `Auto`. Its package has a `candidates.py`, whose `propose(task)` yields candidates.

The candidates' priors and obstacles were chosen on the series that docs/validation/auto.md describes.
"""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from lagwise.core.data import Data
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.time.clock import clock_of
from lagwise.core.time.events import Events
from lagwise.core.time.periods import longest_season
from lagwise.core.time.season import season_pvalue
from lagwise.core.types import FloatArray

LONG = 150  # rows, from which the flexible families have enough to learn from; chosen on M3
_CALENDAR_ROWS = 365  # from a year of days on, models of the calendar have seen each date
_TESTED_ROWS = 20_000
_TESTED_OUTPUTS = 6
_LEVEL = 1e-3
_SMALL_COUNT = 10  # a Poisson count with a greater mean is close to normal
_SMALL_SHARE = 0.4  # of the values
_GROWN_ROWS = 6  # large counts in a row; by judgement, fewer may be a promotion
_STEADY_TREND = 0.9  # a correlation with time; one step from level to level gives at most 0.89
_LARGE_NOISE = 0.35  # a usual change in the logarithm; under it, log-normal noise has a mean within 5% of its median
_FEWEST_FOR_SKEW = 24  # values; in fewer, fast growth or one outlier passes for skewed noise. Chosen on M3.
_LIKELIER = 1.02  # the ratio of the two scales' Laplace likelihoods, for each row


@dataclass(frozen=True, eq=False)
class Task:
    """What is to be forecast."""

    data: Data
    period: int  # 1 for no season
    horizon: int
    holidays: str | None = None
    events: Events | None = None
    pretrained: bool = False
    panel: bool = False  # models that can pool will learn from other series too

    @property
    def rows(self) -> int:
        return len(self.data)

    @property
    def outputs(self) -> int:
        return self.data.y.shape[1]

    @property
    def has_inputs(self) -> bool:
        return bool(self.data.exog_columns)

    @cached_property
    def step(self) -> float | None:
        """The days from one row to the next, if the rows have dates."""
        clock = clock_of(self.data.index)
        return None if clock is None else clock.step

    @cached_property
    def longest_period(self) -> int:
        """A week, where the period is a day and the days differ; else the period."""
        return longest_season(self.data.y[:, 0].real, self.period)

    @cached_property
    def seasonal(self) -> bool:
        """Whether a test finds the season plain in any output."""
        if self.period == 1 or self.rows < 3 * self.period or self.data.is_complex:
            return False
        return any(season_pvalue(y[-_TESTED_ROWS:], self.period) < _LEVEL for y in self.data.y.T[:_TESTED_OUTPUTS])

    @property
    def follows_calendar(self) -> bool:
        """Whether the series is long, with a row a day or more, and repeats by the day or the week."""
        return self.step is not None and self.step <= 1 and self.rows >= _CALENDAR_ROWS and self.seasonal

    @cached_property
    def small_counts(self) -> bool:
        """Whether the values are whole numbers from zero, and often so small that this matters.

        Models of counts have no trend, so a series that plainly has one is left to the others.
        """
        values = self.data.y[~np.isnan(self.data.y)]
        if self.data.is_complex or values.min() < 0 or (values != np.round(values)).any():
            return False
        if np.mean(_while_open(self.data.y, self.longest_period) < _SMALL_COUNT) < _SMALL_SHARE:
            return False
        outputs = [y[~np.isnan(y)] for y in self.data.y.T]
        return not any(_has_outgrown_small_counts(y) or _has_steady_trend(y) for y in outputs)

    @cached_property
    def skewed(self) -> bool:
        """Whether the values are positive, with noise that is large, and likelier on the scale of logarithms."""
        if self.outputs > 1 or self.data.is_complex or np.nanmin(self.data.y) <= 0:
            return False
        y = self.data.y[~np.isnan(self.data.y)]
        if len(y) < _FEWEST_FOR_SKEW:
            return False
        lags = {1, self.period} if 2 * self.period < len(y) else {1}
        noise, log_noise = (min(_usual_change(values, lag) for lag in lags) for values in (y, np.log(y)))
        geometric_mean = np.exp(np.log(y).mean())
        return bool(log_noise > _LARGE_NOISE and noise > _LIKELIER * log_noise * geometric_mean)


def _has_outgrown_small_counts(y: FloatArray) -> bool:
    """Whether it ends in a run of large counts over twice as long as any before, as after a product's launch."""
    *earlier, last = np.diff(np.flatnonzero(np.r_[True, y < _SMALL_COUNT, True])) - 1
    return bool(last >= _GROWN_ROWS and last > 2 * max(earlier, default=0))


def _has_steady_trend(y: FloatArray) -> bool:
    return bool(np.ptp(y) > 0 and abs(np.corrcoef(y, np.arange(len(y)))[0, 1]) > _STEADY_TREND)


def _while_open(y: FloatArray, period: int) -> FloatArray:
    """The values but for the phases of the season that are always zero, such as a shop's nights."""
    phases = np.arange(len(y)) % period
    is_open = np.bincount(phases, (y > 0).any(axis=1), period) > 0
    values = y[is_open[phases]] if len(y) >= 3 * period and is_open.any() else y
    return values[~np.isnan(values)]


def _usual_change(y: FloatArray, lag: int) -> float:
    """The mean absolute change, with the largest tenth cut down so that outliers do not count as skewness."""
    changes = np.abs(y[lag:] - y[:-lag])
    return float(np.minimum(changes, np.quantile(changes, 0.9)).mean())


class Role(Enum):
    PLAIN = "plain"
    CLEANER = "cleaner"  # its fit has `_without_outliers`
    CLEANED = "cleaned"  # outliers mislead it, so it is fitted to the series as the cleaner leaves it
    UNTESTED = "untested"  # a trial would be too dear or would flatter it, so its prior is its share of the forecast


@dataclass(frozen=True)
class Candidate:
    name: str  # in the leaderboard
    model: Model[Fit]
    prior: float = 1.0  # its weight before the trial: 1 for a model that is usually among the best for such data
    obstacle: str | None = None  # why it is not to be tried, beyond what its capabilities rule out
    role: Role = Role.PLAIN
    inputs: bool = True  # it is given the inputs, if it can take any
    most_rows: int | None = None  # it learns from the latest so many, and is then applied to all
    window: int | None = None  # it sees only the latest so many rows, since even applying it to all would be dear
    symmetric: bool = False  # its errors are, so a skewed series is better given to it in logarithms
    finding: str | None = None  # what it says of the series if this candidate plainly wins
    yardstick: str | None = None  # for a baseline, what it does, to end the sentence "it missed by less than ..."


def first_obstacle(*conditions: tuple[bool, str]) -> str | None:
    """The reason that goes with the first condition that holds."""
    return next((reason for holds, reason in conditions if holds), None)
