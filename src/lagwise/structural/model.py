"""The structural model: its options, and the steps of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lagwise.core import options
from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import DataWarning, InputError, listing, log, warn
from lagwise.core.inputs import moving_inputs
from lagwise.core.model import Model
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import require_dates
from lagwise.core.time.events import checked_events
from lagwise.core.time.holidays import checked_place
from lagwise.core.time.index import step_noun
from lagwise.core.types import BoolArray, FloatArray
from lagwise.structural.closures import closed_rows, find_closures
from lagwise.structural.dates import recurring_dates
from lagwise.structural.design import Names, Rows, component_names
from lagwise.structural.estimation import choose_transform, estimate
from lagwise.structural.fit import StructuralFit, rows_of
from lagwise.structural.problem import Problem
from lagwise.structural.seasons import Season, calendar_seasons, further_season, named_seasons
from lagwise.structural.terms import blocks_for
from lagwise.structural.transform import TRANSFORMS, Transform, candidate_transforms, make_transform

_MOST_OWN_SEASONS = 2  # each costs another pilot fit


@saved("structural.Structural", "periods holidays events transform")
@dataclass(frozen=True, repr=False)
class Structural(Model[StructuralFit]):
    """A trend, seasons, holidays, events and inputs that add up, with autocorrelated errors.

    Parameters
    ----------
    periods : number or sequence of numbers, optional
        The rows in each season, which need not be whole; `()` for none. One that matches the day, week, month or year
        follows the local calendar. By default, those that the dates allow, and up to two more found in the values.
    holidays : str, optional
        The country or region whose public holidays count, such as "DE" or "DE-BY".
    events : dict or pandas.DataFrame, optional
        The past and coming dates of each event, by its name. Or a table with the columns `event`, `date` and perhaps
        `end`; Prophet's table of holidays is understood too.
    transform : {"none", "sqrt", "log", "asinh"}, optional
        The scale on which the parts add up. Under "log" they multiply.

    Notes
    -----
    The transformed series is a linear regression on calendar terms and inputs, plus a stationary error. The error is a
    sum of processes with fixed time scales, among them the bends of the trend and slow changes of each season; their
    variances maximise Whittle's likelihood. The regression is by generalised least squares with Huber's weights, and
    each block of columns has a ridge penalty that maximises the marginal likelihood. Prediction intervals come from
    the quantiles of the model's past errors at each horizon.

    References
    ----------
    Harvey (1989), Forecasting, Structural Time Series Models and the Kalman Filter.
    MacKay (1992), Bayesian interpolation, Neural Computation 4.
    Whittle (1953), Estimation and information in stationary time series, Arkiv för Matematik 2.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.Structural().fit(lw.dataset("elnino")["temperature"])
    >>> list(fit.components().columns)
    ['trend', 'year', 'remainder']
    """

    periods: Any = None
    holidays: str | None = None
    events: Any = None
    transform: str | None = None

    _capabilities: ClassVar[Capabilities] = Capabilities(
        untidy_inputs=True, several_outputs=False, complex_values=False, least_values=8, cost=0.04
    )

    def __post_init__(self) -> None:
        self._settle(
            periods=_checked_periods(self.periods),
            holidays=checked_place(self.holidays),
            events=checked_events(self.events),
            transform=None if self.transform is None else options.choice("transform", self.transform, TRANSFORMS),
        )

    @property
    def _period(self) -> int | None:
        return round(self.periods[0]) if self.periods else None

    def _fit(self, data: Data) -> StructuralFit:
        require_dates(data.index, holidays=self.holidays, events=self.events)
        valued = valued_rows(data.y)
        fit = self._fit_valued(data.rows(valued.start, valued.stop))
        return replace(fit, _data=data, _first=-valued.start)

    def _fit_valued(self, data: Data) -> StructuralFit:
        """From the first value to the last. Empty rows around those would pass for seasons that have been seen."""
        rows = rows_of(self, data, data.exog)
        names = component_names(self.events, data.exog_names)
        moving_inputs(data.exog, data.exog_names)
        _warn_of_unseen_events(rows, ~np.isnan(data.y[:, 0]))
        if self.holidays or self.events:
            _note_weekly_labels(data.index)
        closures = find_closures(data.y[:, 0], rows, names)
        y = np.where(closed_rows(closures, rows), np.nan, data.y[:, 0])
        values = y[~np.isnan(y)]
        offered = candidate_transforms(values) if self.transform is None else (self.transform,)
        transforms = [make_transform(name, values) for name in offered]

        seasons, problem, pilots = self._search(y, rows, names, transforms)
        transform, errors = choose_transform(problem, transforms, pilots)
        chosen = replace(self, periods=[season.period for season in seasons], transform=transform.name)
        return StructuralFit(chosen, data, estimate(problem, transform, errors, closures))

    def _search(
        self, y: FloatArray, rows: Rows, names: Names, transforms: Sequence[Transform]
    ) -> tuple[list[Season], Problem, FloatArray]:
        """Pilot fits, each with the cycle or the yearly dates that the one before it left unexplained."""
        is_free = self.periods is None
        seasons = calendar_seasons(rows.clock, len(y)) if is_free else named_seasons(self.periods, rows.clock)
        dates: tuple[tuple[int, int], ...] = ()
        while True:
            problem = Problem(y, rows, seasons, blocks_for(rows, ~np.isnan(y), seasons, dates, names))
            pilots = problem.pilot(transforms)
            left = transforms[-1].forward(y) - pilots[-1] @ problem.matrix
            has_room = is_free and sum(not season.on_calendar for season in seasons) < _MOST_OWN_SEASONS
            if not dates and "year" in dict(seasons) and 1 <= rows.dates.step <= 7:
                # On weekly rows, the year's harmonics are fine enough to blur a single date.
                blurred = problem.part("year", pilots[-1]) if rows.dates.step > 1 else 0
                found = recurring_dates(left + blurred, rows.dates)
                if dates := tuple(date for date in found if not _is_always_holiday(date, rows)):
                    continue
            if not has_room or (season := further_season(left, seasons)) is None:
                return seasons, problem, pilots
            seasons.append(season)
            del problem  # before the next is built


def _is_always_holiday(date: tuple[int, int], rows: Rows) -> bool:
    """Such a date's effect is the holiday's, and not the year's."""
    return bool(rows.holiday[rows.factor(("dates", (date,)))[0] > 0].all())


def _note_weekly_labels(index: pd.Index) -> None:
    """pandas' `resample("W")` and many exports label a week by its last day, which would put each holiday a row off."""
    if isinstance(index, pd.DatetimeIndex) and step_noun(index) == "week" and index[0].day_of_week:
        log.info("Each week is taken to begin on its date. If it ends on it, move the dates back by six days.")


def _warn_of_unseen_events(rows: Rows, seen: BoolArray) -> None:
    names = rows.events.names if rows.events else ()
    if unseen := [name for number, name in enumerate(names) if not rows.factor(("event", number))[0, seen].any()]:
        warn(
            DataWarning,
            f"Setting aside {listing(unseen)}: the effect of an event that never fell on a value cannot be learnt. "
            "List its past dates too.",
        )


def _checked_periods(periods: Any) -> tuple[float, ...] | None:
    if periods is None:
        return None
    listed = list(periods) if np.iterable(periods) and not isinstance(periods, str) else [periods]
    for period in listed:
        if not isinstance(period, Real) or not 2 <= float(period) < 1e9:
            raise InputError(
                f"A period is {period!r:.40}. Pass the rows in each season, from 2 up, such as (7, 365.25)."
            )
    return tuple(sorted({int(period) if period % 1 == 0 else float(period) for period in listed}))
