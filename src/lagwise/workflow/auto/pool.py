"""The fitted candidates of one search, behind one interface whatever their kind."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.fit import Fit
from lagwise.core.forecast import normal_quantile
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array
from lagwise.workflow import baselines
from lagwise.workflow.auto.smoother import Smoothers

CLEANER = "RobustARIMA"
_MOST_OUTLIERS = 0.15  # as a share of the values
_USUAL_CHANGES = 4.0
_REFERENCE = 90.0  # the interval from which a candidate's spread is read


def part_of(data: Data, column: int | None, with_exog: bool) -> Data:
    """What one fit sees: one output or all, with or without the inputs."""
    data = data if column is None or data.y.shape[1] == 1 else data.output(column)
    return data if with_exog else data.without_exog()


@saved("workflow.Pool", "data fits smoothers repeats tolerances")
@dataclass(frozen=True, eq=False)
class Pool:
    data: Data
    fits: dict[str, tuple[Fit, ...]]  # one fit of all the outputs, or one of each
    smoothers: dict[str, tuple[Smoothers, ...]]  # one of each output; they see it as the CLEANER leaves it
    repeats: dict[str, int]  # the baselines, with their periods
    tolerances: tuple[float, ...] = ()  # for each output, how far the cleaner must move a value to be heeded

    def __post_init__(self) -> None:
        widths = [sum(fit._data.y.shape[1] for fit in fits) for fits in self.fits.values()]
        widths += [*map(len, self.smoothers.values()), *[len(self.tolerances)] * (CLEANER in self.fits)]
        if set(widths) - {self.data.y.shape[1]} or min(self.repeats.values(), default=1) < 1:
            raise ValueError("the candidates do not match the data")

    @property
    def names(self) -> list[str]:
        return [*self.fits, *self.smoothers, *self.repeats]

    def only(self, names: set[str]) -> "Pool":
        """These candidates, and the cleaner if they need it."""
        names = names | {CLEANER} if names & set(self.smoothers) else names
        kept: list[Any] = [
            {name: group[name] for name in group if name in names}
            for group in (self.fits, self.smoothers, self.repeats)
        ]
        return replace(self, fits=kept[0], smoothers=kept[1], repeats=kept[2])

    def adding(self, name: str, fits: tuple[Fit, ...]) -> "Pool":
        tolerances = tuple(map(_tolerance, fits)) if name == CLEANER else self.tolerances
        return replace(self, fits=self.fits | {name: fits}, tolerances=tolerances)

    def on(self, data: Data) -> "Pool":
        return replace(self, data=data, fits={name: _moved(fits, data) for name, fits in self.fits.items()})

    def _cleaning(self, attribute: str) -> Array:
        if CLEANER not in self.fits:
            return self.data.y
        cleaned = np.hstack([getattr(fit, attribute) for fit in self.fits[CLEANER]])
        return np.where(np.abs(self.data.y - cleaned) < self.tolerances, self.data.y, cleaned)

    @cached_property
    def cleaned(self) -> Array:
        """The outputs cleaned with hindsight, from which forecasts start."""
        return self._cleaning("_cleaned")

    @cached_property
    def _filtered(self) -> Array:
        """The outputs cleaned as they came, from which one-step predictions are made."""
        return self._cleaning("_filtered")

    def outliers(self, shares: dict[str, float]) -> list[pd.DataFrame]:
        """Each output's, if the cleaning carries weight; it takes a nonlinear series' extremes for outliers."""
        cleaners: Any = self.fits.get(CLEANER, ())
        trusted = sum(shares.get(name, 0) for name in (CLEANER, *self.smoothers)) >= 0.25
        return [fit.outliers for fit in cleaners] if trusted and np.inf not in self.tolerances else []

    def one_step(self, name: str) -> Array:
        if name in self.fits:
            return np.hstack([fit._fitted for fit in self.fits[name]])
        if name in self.repeats:
            return baselines.repeat_one_step(self.data.y, self.repeats[name])
        columns = zip(self.smoothers[name], self._filtered.T, self.data.y.T, strict=True)
        return np.column_stack([smoothers.one_step(filtered, raw) for smoothers, filtered, raw in columns])

    def predict(self, name: str, h: int, exog: Array) -> Array:
        """The mean, the spread below it and the spread above it, as standard deviations: shape (3, h, outputs)."""
        if name in self.fits:
            return _fits_ahead(self.fits[name], h, exog)
        return self._arrays_ahead(name, self.cleaned if name in self.smoothers else self.data.y, h)

    def predict_from(self, origin: int, name: str, h: int) -> Array:
        """The same from an earlier row, knowing no output from there on."""
        if name not in self.fits:
            return self._arrays_ahead(name, (self._filtered if name in self.smoothers else self.data.y)[:origin], h)
        # Judging every row anew is dear, and an ARIMA forecast owes next to nothing to the distant ones.
        memory = max(200, 8 * self.fits[name][0].model.period) if name.startswith(CLEANER) else origin
        past = self.data.rows(max(origin - memory, 0), origin)
        past = self.data.rows(stop=origin) if np.isnan(past.y).mean(axis=0).max() > 0.5 else past
        return _fits_ahead(_moved(self.fits[name], past), h, self.data.exog[origin : origin + h])

    def _arrays_ahead(self, name: str, y: Array, h: int) -> Array:
        if name in self.repeats:
            mean, deviation = baselines.repeat(y, self.repeats[name], h)
        else:
            columns = zip(self.smoothers[name], y.T, self.data.y.T, strict=True)
            mean, deviation = np.stack([smoothers.predict(column, raw, h) for smoothers, column, raw in columns], 2)
        return np.array([mean, deviation, deviation])

    def describe(self, name: str) -> str:
        """The specification that a candidate chose; for several outputs, the first one's."""
        if name in self.repeats:
            return "the last value" if self.repeats[name] == 1 else f"the value {self.repeats[name]} rows before"
        return repr(self.fits[name][0].model) if name in self.fits else str(self.smoothers[name][0])


def _tolerance(cleaner: Any) -> float:
    """Smoothers adapt to a mild surprise by themselves, and in the last rows one is more often a turn than an error.

    Where a great many rows stand out, as in rainfall, they are the series' nature, and none is replaced.
    """
    y, cleaned = cleaner._data.y[:, 0], cleaner._cleaned[:, 0]
    seen = ~np.isnan(y)
    if np.sum(y[seen] != cleaned[seen]) > _MOST_OUTLIERS * seen.sum() + 2:
        return np.inf
    lags = {1, min(cleaner.model.period, len(y) - 1)}
    return _USUAL_CHANGES * min(float(np.abs(cleaned[lag:] - cleaned[:-lag]).mean()) for lag in lags)


def _moved(fits: tuple[Fit, ...], data: Data) -> tuple[Fit, ...]:
    columns = range(len(fits)) if len(fits) > 1 else [None]
    return tuple(
        fit._on(part_of(data, column, bool(fit._data.exog_columns))) for fit, column in zip(fits, columns, strict=True)
    )


def _fits_ahead(fits: tuple[Fit, ...], h: int, exog: Array) -> Array:
    plain = [replace(fit, _estimation_error=False) if hasattr(fit, "_marks") else fit for fit in fits]  # type: ignore
    made = [fit._distribution(h, exog if fit._data.exog_columns else np.empty((h, 0))) for fit in plain]
    mean = np.hstack([d.median if hasattr(d, "base") else d.mean for d in made])
    lower, upper = np.concatenate([d.quantiles([0.05, 0.95]) for d in made], axis=2)
    return np.array([mean, *np.array([mean - lower, upper - mean]) / normal_quantile(_REFERENCE)])
