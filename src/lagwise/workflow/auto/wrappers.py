"""Models that give another model a view of the data: some of the inputs, the latest rows, logarithms, one output."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from lagwise.core.checks import tied_columns
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, SideBySide, Transformed
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.parallel import thread_map
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, BoolArray
from lagwise.workflow.auto.sharing import applied, fitted, refitted, shared

MOST_TOLD = 6  # outputs in the findings
_ROWS_FOR_THREADS = 2000
_TRUSTED_RANGE = 2.0  # times the greatest value; with 100 log-normal values of σ = 1, it costs the mean about 0.1%


@dataclass(frozen=True, repr=False)
class Wrapper(Model[Fit]):
    inner: Model[Fit]

    @property
    def _period(self) -> int | None:
        return self.inner._period

    def __repr__(self) -> str:
        return repr(self.inner)


@dataclass(frozen=True, eq=False, repr=False)
class WrapperFit(Fit):
    """A fit to a view of the data. By default it speaks as that fit does."""

    _inner: Fit

    def __post_init__(self) -> None:
        if self._inner._data.y.shape != self._data.y.shape:
            raise ValueError("a member does not match the data")

    @abstractmethod
    def _view(self, data: Data) -> Data:
        """What the inner fit is shown."""

    def _around(self, inner: Fit, data: Data) -> Self:
        return replace(self, model=replace(self.model, inner=inner.model), _data=data, _inner=inner)

    def _on(self, data: Data) -> Self:
        return self._around(applied(self._inner, self._view(data)), data)

    def _refit(self, data: Data) -> Fit:
        return self._around(refitted(self._inner, self._view(data)), data)

    def _one_step(self) -> Array:
        return self._inner._fitted

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._inner._distribution(h, exog)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        return self._inner._from_origins(self._view(data), origins, h)

    def _future_rows(self, h: int) -> tuple[int, str]:
        return future_rows([self._inner], h)

    @property
    def _uses_inputs(self) -> bool:
        return self._inner._uses_inputs

    @property
    def _follows_clock(self) -> bool:
        return self._inner._follows_clock

    def _findings(self) -> tuple[str, ...]:
        return self._inner._findings()

    def _outliers(self) -> pd.DataFrame | None:
        return self._inner._outliers()

    def _components(self) -> pd.DataFrame | None:
        return self._inner._components()

    def _without_outliers(self, hindsight: bool) -> Array:
        return self._inner._without_outliers(hindsight)


def future_rows(fits: Sequence[Fit], h: int) -> tuple[int, str]:
    """The most rows of future inputs that any of these fits needs."""
    return max((fit._future_rows(h) for fit in fits if fit._uses_inputs), default=(0, ""))


@saved("workflow.SomeInputs", "inner none")
@dataclass(frozen=True, repr=False)
class SomeInputs(Wrapper):
    """The model with no inputs, or with those whose effects can be told apart."""

    none: bool

    def _kept(self, data: Data) -> tuple[bool, ...]:
        if self.none:
            return (False,) * len(data.exog_columns)
        exog = data.exog[~np.isnan(data.y).all(axis=1)]
        kept = (exog != exog[0]).any(axis=0)
        while tied := tied_columns(exog[:, kept], centre=True):
            kept[np.flatnonzero(kept)[tied[-1]]] = False
        return tuple(kept.tolist())

    def _fit(self, data: Data) -> Fit:
        kept = self._kept(data)
        inner = fitted(self.inner, shared(_with_inputs, data, kept))
        return SomeInputsFit(replace(self, inner=inner.model), data, inner, kept)


def _with_inputs(data: Data, kept: tuple[bool, ...]) -> Data:
    return data.inputs(np.array(kept)) if any(kept) else data.without_exog()


@saved("workflow.SomeInputsFit", "model data inner kept")
@dataclass(frozen=True, eq=False, repr=False)
class SomeInputsFit(WrapperFit):
    _kept: tuple[bool, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        if (len(self._kept), sum(self._kept)) != (len(self._data.exog_columns), len(self._inner._data.exog_columns)):
            raise ValueError("a member does not match the inputs")

    def _view(self, data: Data) -> Data:
        return shared(_with_inputs, data, self._kept)

    def _refit(self, data: Data) -> Fit:
        if self.model._kept(data) != self._kept:
            raise InputError("Other inputs can now be told apart than those that it was chosen for. Fit it afresh.")
        return super()._refit(data)

    def _distribution(self, h: int, exog: Array) -> Distribution:
        kept = np.ascontiguousarray(exog[:, list(self._kept)]) if any(self._kept) else np.empty((h, 0))
        return self._inner._distribution(h, kept)


@saved("workflow.Latest", "inner rows")
@dataclass(frozen=True, repr=False)
class Latest(Wrapper):
    """The model estimated on the latest so many rows with values, and applied to all."""

    rows: int

    def _fit(self, data: Data) -> Fit:
        valued = np.flatnonzero(~np.isnan(data.y).all(axis=1))
        latest = data.rows(int(valued[-self.rows])) if len(valued) > self.rows else data
        inner = applied(fitted(self.inner, latest), data)
        return LatestFit(replace(self, inner=inner.model), data, inner)


@saved("workflow.LatestFit", "model data inner")
@dataclass(frozen=True, eq=False, repr=False)
class LatestFit(WrapperFit):
    def _view(self, data: Data) -> Data:
        return data

    def _refit(self, data: Data) -> Fit:
        return fitted(self.model, data)


@saved("workflow.Logged", "inner")
@dataclass(frozen=True, repr=False)
class Logged(Wrapper):
    """The model of the logarithms of a positive series."""

    def _fit(self, data: Data) -> Fit:
        inner = fitted(self.inner, shared(_logarithms, data))
        return LoggedFit(replace(self, inner=inner.model), data, inner)

    def __repr__(self) -> str:
        return f"{self.inner!r} of the logarithms"


def _logarithms(data: Data) -> Data:
    if (data.y <= 0).any():
        raise InputError("y has values of zero or less, but Auto chose a model of its logarithms. Fit Auto again.")
    return replace(data, y=np.log(data.y))


def _back_transformed(logarithms: Array, ceiling: float) -> Array:
    """The exponential up to `ceiling`, and its tangent beyond."""
    return np.exp(np.minimum(logarithms, ceiling)) * (1 + np.maximum(logarithms - ceiling, 0))


@saved("workflow.LoggedFit", "model data inner")
@dataclass(frozen=True, eq=False, repr=False)
class LoggedFit(WrapperFit):
    def _view(self, data: Data) -> Data:
        return shared(_logarithms, data)

    @cached_property
    def _exponential(self) -> Callable[[Array], Array]:
        """A random walk in the logarithms of a noisy series soon has bounds in the millions, which no data supports."""
        return partial(_back_transformed, ceiling=float(np.log(_TRUSTED_RANGE * np.nanmax(self._data.y))))

    def _one_step(self) -> Array:
        return np.exp(self._inner._fitted)

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return Transformed(self._inner._distribution(h, exog), self._exponential)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        return [Transformed(ahead, self._exponential) for ahead in super()._from_origins(data, origins, h)]

    def _findings(self) -> tuple[str, ...]:
        return ()  # their sizes would be in logarithms

    def _components(self) -> pd.DataFrame | None:
        return None

    def _without_outliers(self, hindsight: bool) -> Array:
        return np.exp(self._inner._without_outliers(hindsight))

    def _outliers(self) -> pd.DataFrame | None:
        if (table := self._inner._outliers()) is None:
            return None
        values = self._data.y[self._data.index.get_indexer(table.index), 0]
        return table.assign(size=-values * np.expm1(-table["size"]))


@saved("workflow.Apart", "inner")
@dataclass(frozen=True, repr=False)
class Apart(Wrapper):
    """The model of each output on its own."""

    def _fit(self, data: Data) -> Fit:
        parts = thread_map(partial(fitted, self.inner), shared(_outputs, data), len(data) > _ROWS_FOR_THREADS)
        return ApartFit(replace(self, inner=parts[0].model), data, tuple(parts))

    def __repr__(self) -> str:
        return f"each series apart, the first as {self.inner!r}"


def _outputs(data: Data) -> list[Data]:
    return [data.output(column) for column in range(data.y.shape[1])]


@saved("workflow.ApartFit", "model data parts")
@dataclass(frozen=True, eq=False, repr=False)
class ApartFit(Fit):
    _parts: tuple[Fit, ...]

    def __post_init__(self) -> None:
        if [part._data.y.shape for part in self._parts] != [(len(self._data), 1)] * self._data.y.shape[1]:
            raise ValueError("a member does not match the data")

    def _each(self, work: Any, data: Data) -> list[Any]:
        pairs = zip(self._parts, shared(_outputs, data), strict=True)
        return thread_map(lambda pair: work(*pair), pairs, len(data) > _ROWS_FOR_THREADS)

    def _on(self, data: Data) -> Self:
        return replace(self, _data=data, _parts=tuple(self._each(applied, data)))

    def _refit(self, data: Data) -> Fit:
        return replace(self, _data=data, _parts=tuple(self._each(refitted, data)))

    def _one_step(self) -> Array:
        return np.hstack([part._fitted for part in self._parts])

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return SideBySide([part._distribution(h, exog) for part in self._parts])

    def _special_effects(self, median: Array, exog: Array) -> Array:
        effects = (part._special_effects(median[:, [i]], exog) for i, part in enumerate(self._parts))
        return np.hstack([np.zeros((len(median), 1)) if effect is None else effect for effect in effects])

    def _closed_steps(self, h: int, exog: Array) -> BoolArray:
        return np.hstack([part._closed_steps(h, exog) for part in self._parts])

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        by_output = self._each(lambda part, output: part._from_origins(output, origins, h), data)
        return [SideBySide(parts) for parts in zip(*by_output, strict=True)]

    def _future_rows(self, h: int) -> tuple[int, str]:
        return future_rows(self._parts, h)

    @property
    def _uses_inputs(self) -> bool:
        return any(part._uses_inputs for part in self._parts)

    @property
    def _follows_clock(self) -> bool:
        return self._parts[0]._follows_clock

    def _without_outliers(self, hindsight: bool) -> Array:
        return np.hstack([part._without_outliers(hindsight) for part in self._parts])

    def _findings(self) -> tuple[str, ...]:
        named = zip(self._data.names[:MOST_TOLD], self._parts, strict=False)
        return tuple(f"{name}: {sentence}" for name, part in named for sentence in part._findings())

    def _outliers(self) -> pd.DataFrame | None:
        tables = [part._outliers() for part in self._parts]
        return None if any(table is None for table in tables) else pd.concat(tables, keys=self._data.names)
