"""A fitted structural model: its forecasts, components, effects and findings."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.forecast import normal_quantile
from lagwise.core.parallel import one_blas_thread
from lagwise.core.storage.schema import saved
from lagwise.core.time.clock import clock_of
from lagwise.core.time.index import step_noun, time_text
from lagwise.core.types import Array, BoolArray
from lagwise.structural import findings, placing
from lagwise.structural.closures import closed_rows
from lagwise.structural.components import components, transformed_parts
from lagwise.structural.dates import likely_countries
from lagwise.structural.design import Rows, component_names
from lagwise.structural.effects import Effect, effects
from lagwise.structural.forecast import StructuralForecast
from lagwise.structural.parameters import Parameters, Run
from lagwise.structural.process import Filtered
from lagwise.structural.seasons import named_seasons
from lagwise.structural.transform import NEED_NO_NEGATIVES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lagwise.structural.model import Structural

_MOST_PHASES = 10_000  # tried for unlabelled data, which bounds the work
_OUTLIER = 5.0  # standard deviations of a one-step error


def rows_of(model: "Structural", data: Data, exog: Array, first: int = 0) -> Rows:
    """The rows of the data, and as many after them as `exog` has more."""
    clock = clock_of(data.index, len(exog) - len(data))
    return Rows(first + np.arange(len(exog), dtype=float), clock, exog, model.holidays, model.events)


@saved("structural.StructuralFit", "model data parameters first")
@dataclass(frozen=True, eq=False, repr=False)
class StructuralFit(Fit):
    """What `Structural.fit` returns. Its forecasts have `components()` too."""

    model: "Structural"
    _parameters: Parameters
    _first: int = 0  # the first row's position, counted from the first row that was fitted

    def components(self) -> pd.DataFrame:
        """The series as a sum of columns, in its own units.

        They are `trend`; `day`, `week`, `month`, `year` and any other cycle; `holidays`; one for each event and
        input; and `remainder`, which is NaN at gaps. An input counts from its median, and a flag from its lower value.

        Notes
        -----
        Under a transform the parts add up on the transformed scale. The trend is transformed back, and what the other
        parts add to it together is shared among them in proportion to their transformed values.
        """
        table = self._decomposition(self._data.exog[:0], 0, self._data.index)
        return table.assign(remainder=self._data.y[:, 0] - table.sum(axis=1))

    def plot_components(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the series with its trend, and each other component in a panel of its own.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.core.components import plot_components

        return plot_components(self.components(), figure)

    @property
    def effects(self) -> pd.DataFrame:
        """What holidays, each holiday, each event and each input add to a row, in the series' units.

        `effect` is an average over the `rows` that have the holiday, event or flag. For another input it is the
        average slope: the lasting effect of one unit more. `lo-95` and `hi-95` bound its confidence interval, and
        `percent` compares it with what the series would be without it. Rows that are shut for another reason do not
        count, so a holiday on which the input `open` was always 0 is not listed.
        """
        reach = normal_quantile(95)
        rows = [
            (e.name, e.kind, e.size, e.size - reach * e.error, e.size + reach * e.error, 100 * e.share, e.rows)
            for e in self._effects
        ]
        columns = ["name", "kind", "effect", "lo-95", "hi-95", "percent", "rows"]
        return pd.DataFrame(rows, columns=columns).set_index("name")

    # Forecasts.

    def _run(self, data: Data, future: Array | None = None) -> Run:
        """The model on data that begins where this fit's does."""
        exog = data.exog if future is None else np.concatenate([data.exog, future])
        return Run(self._parameters, rows_of(self.model, data, exog, self._first), data.y[:, 0])

    def _one_step(self) -> Array:
        return self._run(self._data).one_step()[:, None]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._run(self._data, exog[:h]).forecasts([len(self._data)], h)[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        # The floor at zero holds up to the first negative value, so the origins after that get a pass of their own.
        first_negative = np.append(data.y[:, 0] < 0, True).argmax()
        split = int(np.searchsorted(origins, first_negative, side="right"))
        return [
            forecast
            for group in (origins[:split], origins[split:])
            if len(group)
            for forecast in self._on(data.rows(stop=group[0]))._run(data).forecasts(group, h)
        ]

    @property
    def _follows_clock(self) -> bool:
        return True

    def _closed_steps(self, h: int, exog: Array) -> BoolArray:
        if not self._parameters.closures:
            return super()._closed_steps(h, exog)
        rows = rows_of(self.model, self._data, np.concatenate([self._data.exog, exog[:h]]), self._first)
        return closed_rows(self._parameters.closures, rows)[len(self._data) :, None]

    def _special_effects(self, median: Array, exog: Array) -> Array | None:
        regression = self._parameters.regression
        named = ("holidays", *component_names(self.model.events, self._data.exog_names).events)
        if not any(block.component in named or block.factors[0][0] == "dates" for block in regression.blocks):
            return None
        rows = rows_of(self.model, self._data, np.concatenate([self._data.exog, exog[: len(median)]]), self._first)
        special = regression.part("year", rows, kind="dates") + sum(regression.part(name, rows) for name in named)
        transform = self._parameters.transform
        ordinary = transform.inverse(transform.forward(median[:, 0]) - special[len(self._data) :])
        return median - ordinary[:, None]

    def _as_forecast(self, distribution: Distribution, levels: tuple[float, ...], exog: Array) -> StructuralForecast:
        return StructuralForecast(distribution, levels, self._data, self, exog)

    def _on(self, data: Data) -> Self:
        if clock_of(data.index[:3]) is None and clock_of(self._data.index[:3]) is not None:
            raise InputError("The model follows the calendar, but y has no dates. Pass a series with a DatetimeIndex.")
        offset = placing.offset_by_labels(self._data.index, data.index)
        if offset is None:
            offset = placing.offset_by_values(self._data, data)
        if offset is None:
            offset = self._phase_of(data)
        parameters = self._parameters
        if (data.y < 0).any():
            parameters = replace(parameters, transform=replace(parameters.transform, floor=-np.inf))
        return replace(self, _data=data, _parameters=parameters, _first=self._first + offset)

    def _refit(self, data: Data) -> "StructuralFit":
        """With the same seasons, and the same transform unless the new rows are outside its domain."""
        is_outside = self.model.transform in NEED_NO_NEGATIVES and (data.y < 0).any()
        return (replace(self.model, transform=None) if is_outside else self.model)._fit_data(data)

    def _phase_of(self, data: Data) -> int:
        """Where in the cycles some other, unlabelled data begins."""
        cycles = named_seasons(self.model.periods, None)
        if not cycles or clock_of(self._data.index[:3]) is not None:
            return 0
        count = len(data) + math.ceil(min(math.prod(cycle.period for cycle in cycles), _MOST_PHASES)) - 1
        rows = Rows(self._first + np.arange(count, dtype=float), None, np.empty((count, 0)), None, None)
        season = np.sum([self._parameters.regression.part(cycle.name, rows) for cycle in cycles], axis=0)
        return placing.offset_by_season(season, self._parameters.transform.forward(data.y[:, 0]))

    # Explanations.

    def _decomposition(self, future: Array, start: int, index: pd.Index) -> pd.DataFrame:
        """The components but for the remainder, from row `start` on of the data and the future."""
        with one_blas_thread:
            run = self._run(self._data, future)
            parts = components(run, run.filter(len(self._data), len(future)))
        return pd.DataFrame({name: part[start:] for name, part in parts.items()}, index)

    def _components(self) -> pd.DataFrame:
        return self.components()

    def _in_hindsight(self) -> tuple[Run, Filtered]:
        run = self._run(self._data)
        return run, run.filter(len(self._data))

    @cached_property
    def _effects(self) -> tuple[Effect, ...]:
        with one_blas_thread:
            return self._effects_in(*self._in_hindsight())

    def _effects_in(self, run: Run, filtered: Filtered) -> tuple[Effect, ...]:
        fitted = np.sum(list(transformed_parts(run, filtered).values()), axis=0)
        names = component_names(self.model.events, self._data.exog_names)
        return tuple(effects(run, fitted, ~np.isnan(self._data.y[:, 0]), names))

    def _findings(self) -> tuple[str, ...]:
        with one_blas_thread:
            return tuple(self._sentences(*self._in_hindsight()))

    def _sentences(self, run: Run, filtered: Filtered) -> Iterator[str]:
        data = self._data
        clock = run.rows.clock
        unit = step_noun(data.index)
        series = data.names[0] if data.labels.columns[0] is not None else "the series"
        parts = components(run, filtered)
        noise = 1.25 * float(np.nanmean(np.abs(data.y[:, 0] - sum(parts.values()))))
        yield from findings.of_seasons(run, parts, noise, unit)
        yield from findings.of_closures(self._parameters.closures, run.rows, data.y[:, 0])
        yield from findings.of_effects(self._effects_in(run, filtered), series, unit)
        for row, size, _ in run.shifts(filtered)[-1:]:
            yield findings.of_shift(time_text(data.index[[row]])[0], size)
        if self.model.holidays is None and clock is not None and clock.step <= 1:
            dated = self._parameters.regression.part("year", run.rows, kind="dates")
            if codes := likely_countries(run.left - filtered.level + dated, clock):
                yield findings.hint(codes)

    def _outliers(self) -> pd.DataFrame:
        with one_blas_thread:
            run, filtered = self._in_hindsight()
            found = [(row, "additive", size, score) for row, size, score in run.outliers(filtered, _OUTLIER)]
            found += [(row, "level shift", size, score) for row, size, score in run.shifts(filtered)]
        table = pd.DataFrame(sorted(found), columns=["row", "kind", "size", "score"])
        return table.set_axis(self._data.index[table["row"].to_numpy(int)]).drop(columns="row")

    def _facts(self) -> dict[str, str]:
        seasons = named_seasons(self.model.periods, clock_of(self._data.index))
        return {
            "Seasons": ", ".join(season.name for season in seasons) or "none",
            "Transform": str(self.model.transform),
        }

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Effects": self.effects} if self._effects else {}
