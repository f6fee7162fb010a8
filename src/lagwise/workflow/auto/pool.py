"""The fitted candidates of one search, behind one interface whatever their kind."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.fit import Fit
from lagwise.core.forecast import gaussian_prediction, normal_quantile
from lagwise.core.saving import saved
from lagwise.core.types import Array
from lagwise.workflow import baselines
from lagwise.workflow.auto.smoother import Smoothers

CLEANER = "RobustARIMA"
_REFERENCE = (90.0,)  # the interval from which a candidate's spread is read


def part_of(data: Data, column: int | None, with_exog: bool) -> Data:
    """What one fit sees: one output or all, with or without the inputs."""
    data = data if column is None or data.y.shape[1] == 1 else data.output(column)
    return data if with_exog else data.without_exog()


@saved("workflow.Pool")
@dataclass(frozen=True, eq=False)
class Pool:
    data: Data
    fits: dict[str, tuple[Fit, ...]]  # one fit of all the outputs, or one of each
    smoothers: dict[str, tuple[Smoothers, ...]]  # one of each output; they see it as the CLEANER leaves it
    repeats: dict[str, int]  # the baselines, with their periods

    def __post_init__(self) -> None:
        widths = [sum(fit._data.y.shape[1] for fit in fits) for fits in self.fits.values()]
        if {*widths, *map(len, self.smoothers.values())} - {self.data.y.shape[1]} or min(
            self.repeats.values(), default=1
        ) < 1:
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
        return Pool(self.data, *kept)

    def on(self, data: Data) -> "Pool":
        def moved(fits: tuple[Fit, ...]) -> tuple[Fit, ...]:
            columns = range(len(fits)) if len(fits) > 1 else [None]
            return tuple(
                fit._on(part_of(data, column, bool(fit._data.exog_columns)))
                for fit, column in zip(fits, columns, strict=True)
            )

        return replace(self, data=data, fits={name: moved(fits) for name, fits in self.fits.items()})

    def _cleaning(self, attribute: str) -> Array:
        cleaners = self.fits.get(CLEANER)
        return self.data.y if cleaners is None else np.hstack([getattr(fit, attribute) for fit in cleaners])

    @cached_property
    def cleaned(self) -> Array:
        """The outputs cleaned with hindsight, from which forecasts start."""
        return self._cleaning("_cleaned")

    def outliers(self, shares: dict[str, float]) -> list[pd.DataFrame]:
        """Each output's, if the cleaning carries weight: it takes a nonlinear or driven series' extremes for outliers."""
        cleaners: Any = self.fits.get(CLEANER, ())
        trusted = sum(shares.get(name, 0) for name in (CLEANER, *self.smoothers)) >= 0.25
        return [fit.outliers for fit in cleaners] if trusted else []

    def one_step(self, name: str) -> Array:
        if name in self.fits:
            return np.hstack([fit._fitted for fit in self.fits[name]])
        if name in self.repeats:
            return baselines.repeat_one_step(self.data.y, self.repeats[name])
        columns = zip(self.smoothers[name], self._cleaning("_filtered").T, self.data.y.T, strict=True)
        return np.column_stack([smoothers.one_step(filtered, raw) for smoothers, filtered, raw in columns])

    def predict(self, name: str, h: int, exog: Array) -> Array:
        """The mean, the spread below it and the spread above it, as standard deviations: shape (3, h, outputs)."""
        if name in self.fits:
            made = [
                fit._predict(h, exog if fit._data.exog_columns else np.empty((h, 0)), _REFERENCE)
                for fit in self.fits[name]
            ]
        elif name in self.repeats:
            made = [gaussian_prediction(*baselines.repeat(self.data.y, self.repeats[name], h), _REFERENCE)]
        else:
            columns = zip(self.smoothers[name], self.cleaned.T, self.data.y.T, strict=True)
            moments = [smoothers.predict(cleaned, raw, h) for smoothers, cleaned, raw in columns]
            made = [gaussian_prediction(mean[:, None], deviation[:, None], _REFERENCE) for mean, deviation in moments]
        mean, lower, upper = (np.concatenate(part, axis=-1) for part in zip(*made, strict=True))
        quantile = normal_quantile(_REFERENCE[0])
        return np.array([mean, (mean - lower[0]) / quantile, (upper[0] - mean) / quantile])

    def describe(self, name: str) -> str:
        """The specification that a candidate chose; for several outputs, the first one's."""
        if name in self.repeats:
            return "the last value" if self.repeats[name] == 1 else f"the value {self.repeats[name]} rows before"
        return repr(self.fits[name][0].model) if name in self.fits else str(self.smoothers[name][0])
