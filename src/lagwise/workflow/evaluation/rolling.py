"""Forecast one set of series from rolling origins, each time knowing only the rows before the origin."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from lagwise.baselines import Naive, NaiveFit
from lagwise.core import options
from lagwise.core.checks import require_values
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import Held, InputError, held_warnings, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.forecast import forecast_columns, forecast_values
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.model import Model, require_model
from lagwise.core.numerics.arrays import valued_rows
from lagwise.core.parallel import one_blas_thread, thread_map, threads_here
from lagwise.core.progress import progress
from lagwise.core.time.periods import period_of
from lagwise.core.types import Array, BoolArray
from lagwise.workflow import baselines
from lagwise.workflow.evaluation.scores import DECILES
from lagwise.workflow.gathering import alike
from lagwise.workflow.tidying import fit_with

Choice: TypeAlias = Callable[[Data], tuple[Model[Fit], BoolArray]]
"""From the rows before an origin, the model to fit to them and which of the inputs it gets."""

# Threads overlap only in kernels, which are a small part of a fit that has fewer values and takes fewer seconds.
_MANY_VALUES = 2000
_SLOW_WINDOW = 0.05  # seconds


def asked_together(h: int) -> int:
    """The distributions to ask for before reading any, so that a pretrained network can take them as one batch.

    Others may each hold thousands of paths meanwhile, so the number falls with the horizon.
    """
    return min(max(2048 // h, 1), 64)


def most_windows(rows: int, h: int) -> int:
    """The origins that fit into the second half of the series."""
    return rows // 2 - h + 1


def stacked(tables: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


@dataclass(frozen=True)
class Rolling:
    """The options of a backtest."""

    model: Model[Fit]
    h: int
    windows: int
    step: int | None
    refit: bool
    levels: tuple[float, ...]
    period: int | None

    @classmethod
    def checked(cls, model: Any, h: Any, windows: Any, step: Any, refit: Any, level: Any, period: Any) -> "Rolling":
        return cls(
            require_model(model),
            options.whole("h", h, 1, MAX_HORIZON),
            options.whole("windows", windows, 1, MAX_HORIZON),
            options.whole_or_none("step", step, 1, MAX_HORIZON),
            options.flag("refit", refit),
            options.percent_levels(level),
            options.whole_or_none("period", period, 1, MAX_HORIZON) or model._period,
        )

    @property
    def _numbers(self) -> list[str]:
        return forecast_columns(self.levels, DECILES)

    def columns(self, data: Data, choose: Choice | None = None) -> dict[str, Array]:
        """A row for each model, output, origin and step, in that order. Outputs and times are given by position."""
        require_values(data)
        span = valued_rows(data.y)
        origins = self.origins(span)
        periods = baselines.baseline_periods(
            self.period or period_of(data.rows(span.start, origins[0])), origins[0] - span.start
        )
        period = max(periods.values())  # one for all the windows, or their MASE could not be pooled
        predictions = {type(self.model).__name__: self._forecasts(data, origins, choose or self._as_given)}
        for name, lag in periods.items():
            naive = NaiveFit(Naive(lag), data)._from_origins(data, origins, self.h)
            predictions[name] = [forecast_values(ahead, self.levels, DECILES) for ahead in naive]

        output, window, ahead = (axis.ravel() for axis in np.indices((data.y.shape[1], len(origins), self.h)))
        origin = np.array(origins)[window]
        scale = np.array([baselines.error_scale(data.y[:stop], period) for stop in origins])[window, output]
        common = {"unique_id": output, "cutoff": origin - 1, "ds": origin + ahead, "horizon": ahead + 1}
        common["y"] = data.y[origin + ahead, output]
        tables = []
        for name, made in predictions.items():
            numbers = dict(zip(self._numbers, np.array(made)[window, :, ahead, output].T, strict=True))
            tables.append({"model": np.array([name], object).repeat(len(output))} | common | numbers | {"scale": scale})
        return stacked(tables)

    def origins(self, span: range) -> range:
        """The first row forecast in each window, of a series whose values span these rows."""
        h = self.h
        windows = self.windows
        rows = len(span)
        step = self.step or min(h, max((most_windows(rows, h) - 1) // max(windows - 1, 1), 1))
        first = rows - h - (windows - 1) * step
        if first < 2:
            raise InputError(
                f"y has {plural(rows, 'row')}, but {plural(windows, 'window')} of {plural(h, 'step')} leave "
                f"{max(first, 0)} for the first fit. Ask for fewer windows or steps."
            )
        return span[first : rows - h + 1 : step]

    def _as_given(self, past: Data) -> tuple[Model[Fit], BoolArray]:
        return self.model._for_horizon(self.h), np.ones(len(past.exog_columns), bool)

    def _forecasts(self, data: Data, origins: range, choose: Choice) -> list[Array]:
        held: dict[int, list[Held]] = {}

        def fit_before(origin: int) -> tuple[Fit, Data]:
            """The fit, and all the rows of the columns that it has."""
            try:
                past = data.rows(stop=origin)
                model, usable = choose(past)
                return fit_with(model, past, usable), data.inputs(usable)
            except InputError as error:
                raise InputError(
                    f"The window that is fitted to the first {plural(origin, 'row')} failed. {error}"
                ) from error

        def distribution_from(origin: int) -> Distribution:
            with held_warnings() as held[origin]:
                fit, whole = frozen or fit_before(origin)
                fit = fit if frozen is None else fit._on(whole.rows(stop=origin))
                ahead = fit._distribution(self.h, whole.exog[origin : origin + self.h])
            advance()
            return ahead

        def forecasts_from(group: range) -> list[Array]:
            distributions = [distribution_from(origin) for origin in group]
            with held_warnings() as late:
                values = [forecast_values(ahead, self.levels, DECILES) for ahead in distributions]
            held[group[0]] += late
            return values

        with one_blas_thread, progress("Backtesting", len(origins)) as advance:
            frozen = None if self.refit else fit_before(origins[0])
            began = time.perf_counter()
            large = data.y.size > _MANY_VALUES
            made = [] if large else forecasts_from(origins[:1])
            threaded = threads_here() > 1 and (large or time.perf_counter() - began > _SLOW_WINDOW)
            size = 1 if threaded else asked_together(self.h)
            groups = [origins[first : first + size] for first in range(len(made), len(origins), size)]
            made += chain.from_iterable(thread_map(forecasts_from, groups, threaded))
        for category, texts in alike((origin, *warning) for origin in origins for warning in held[origin]):
            warn(category, f"In {len(texts):,} of the backtest's {len(origins):,} fits: {next(iter(texts.values()))}")
        return made
