"""The naive and the seasonal naive forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_values
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Gaussian, part_deviations
from lagwise.core.errors import InputError, log, plural
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.numerics.arrays import carried_forward
from lagwise.core.options import whole_or_none
from lagwise.core.storage.schema import adding, saved
from lagwise.core.time.periods import period_of
from lagwise.core.types import Array


@saved("baselines.NaiveFit", "model data counts_gaps", [adding(counts_gaps=True)])
@dataclass(frozen=True, eq=False, repr=False)
class NaiveFit(Fit):
    """A naive forecast. It has no parameters: after `apply`, its intervals come from the new data's changes."""

    _counts_gaps: bool = True  # the intervals widen with the age of the value repeated; in format 1 they did not

    def __post_init__(self) -> None:
        if not isinstance(self.model, Naive) or self.model.period is None:
            raise ValueError("a naive fit needs a Naive model with its period")

    def apply(self, y: Any, exog: Any = None) -> Self:
        """Return the same forecast rule on other data, which must be long enough to measure its errors.

        Parameters
        ----------
        y, exog
            As for `Model.fit`, with the columns that the model was fitted to.
        """
        fit = super().apply(y, exog)
        _require_changes(fit._data, self.model.period)
        return fit

    def _one_step(self) -> Array:
        y = self._data.y
        period = self.model.period
        predictions = np.full_like(y, np.nan)
        if period < len(y):
            predictions[period:] = _filled(y, period)[:-period]
        return predictions

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return _repeat(self._data.y, self.model.period, h, self._counts_gaps)

    def _on(self, data: Data) -> Self:
        require_values(data)
        return replace(self, _data=data)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        return [_repeat(data.y[:origin], self.model.period, h, self._counts_gaps) for origin in origins]

    def _facts(self) -> dict[str, str]:
        period = self.model.period
        return {"Forecast": "the last value" if period == 1 else f"the value {period:,} rows before"}


@saved("baselines.Naive", "period")
@dataclass(frozen=True, repr=False)
class Naive(Model[NaiveFit]):
    """The last value again, or the last season again: the baseline that a model has to beat.

    Parameters
    ----------
    period : int or None
        The rows in the cycle that is repeated. With None it comes from the dates, or else from the values.

    Notes
    -----
    The prediction intervals are those of a (seasonal) random walk, whose steps have the mean square of the changes
    over one period. A missing value is replaced by the last one at its place in the cycle, and the intervals widen with
    its age. Several outputs are each repeated, and their sample paths keep the correlation of their changes.

    References
    ----------
    Hyndman and Athanasopoulos (2021), Forecasting: Principles and Practice, 3rd edition, chapter 5.

    Examples
    --------
    >>> import lagwise as lw
    >>> lw.Naive(period=2).fit([1, 5, 2, 6]).forecast(3).mean.tolist()
    [2.0, 6.0, 2.0]
    """

    period: int | None = 1

    _capabilities = Capabilities(inputs=False, least_values=2, cost=1e-4)

    def __post_init__(self) -> None:
        self._settle(period=whole_or_none("period", self.period, 1, 10**7))

    @property
    def _period(self) -> int | None:
        return self.period if self.period != 1 else None

    def _fit(self, data: Data) -> NaiveFit:
        period = self.period or period_of(data)
        if self.period is None:
            period = period if period < len(data) else 1
            log.info("Chose %r.", Naive(period))
        _require_changes(data, period)
        return NaiveFit(replace(self, period=period), data)


def _require_changes(data: Data, period: int) -> None:
    if period >= len(data):
        raise InputError(
            f"y has {plural(len(data), 'row')}, but period={period} needs {period + 1:,} to measure "
            "its errors. Pass a longer series, or a shorter period."
        )
    if np.isnan(data.y[period:] - data.y[:-period]).all(axis=0).any():
        raise InputError(
            f"y has no two values {plural(period, 'row')} apart, so the errors cannot be measured. "
            "Drop the empty rows, or pass another period."
        )


def _filled(y: Array, period: int) -> Array:
    """Each missing value takes the last value at its place in the cycle, or else the last value of all."""
    if not np.isnan(y).any():
        return y
    padded = np.concatenate([y, np.full((-len(y) % period, y.shape[1]), np.nan)])
    by_place = carried_forward(padded.reshape(-1, period * y.shape[1])).reshape(padded.shape)
    return carried_forward(by_place[: len(y)])


def _repeat(y: Array, period: int, h: int, counts_gaps: bool) -> Gaussian:
    period = min(period, len(y))
    steps = np.arange(h)
    filled = _filled(y, period)
    mean = filled[len(y) - period + steps % period]
    mean = np.where(np.isnan(mean), filled[-1], mean)

    changes = y[period:] - y[:-period]
    counts = np.sum(~np.isnan(changes), axis=0)
    step_variance = np.nansum(np.abs(changes) ** 2, axis=0) / np.maximum(counts, 1)
    missed = _missed_cycles(y, period) if counts_gaps else np.zeros((period, y.shape[1]))
    variance = ((steps // period + 1)[:, None] + missed[steps % period]) * step_variance
    return Gaussian(mean, part_deviations(variance, y), partial(_walk_scores, y, missed, h))


def _missed_cycles(y: Array, period: int) -> Array:
    """For each place in the next cycle and each output, the missing values since the last value at that place."""
    if not np.isnan(y[-period:]).any():
        return np.zeros((period, y.shape[1]))
    seen = np.concatenate([np.zeros((-len(y) % period, y.shape[1]), bool), ~np.isnan(y)])
    return np.asarray(seen.reshape(-1, period, y.shape[1])[::-1].argmax(axis=0))


def _walk_scores(y: Array, missed: Array, h: int, count: int, rng: np.random.Generator) -> Array:
    """The copula of a seasonal random walk, whose steps are correlated across the outputs as y's changes are."""
    period = len(missed)
    changes = np.nan_to_num(y[period:] - y[:-period])
    unchanging = np.diag(~changes.any(axis=0))
    root = np.linalg.qr(np.vstack([changes, unchanging]), mode="r")
    root = root / np.linalg.norm(root, axis=0)

    cycles = -(-h // period)
    shape = (count, cycles, min(period, h), len(root))
    shocks = rng.standard_normal(shape)
    if np.iscomplexobj(y):
        shocks = shocks + 1j * rng.standard_normal(shape)
    changes = shocks @ root
    changes[:, 0] *= np.sqrt(1 + missed[:h])
    walks = np.cumsum(changes, axis=1) / np.sqrt(np.arange(1, cycles + 1)[:, None, None] + missed[:h])
    return np.asarray(walks.reshape(count, -1, y.shape[1])[:, :h])
