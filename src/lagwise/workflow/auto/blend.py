"""Combine the members' predictive distributions by averaging their quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np
from scipy.special import ndtri

from lagwise.core.distributions import Distribution, Quantiles
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, FloatArray
from lagwise.workflow.auto.special import informed

_LOWER_TAIL = np.array([0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4])
KNOTS = ndtri(np.concatenate([_LOWER_TAIL, [0.5], 1 - _LOWER_TAIL[::-1]]))
CALIBRATED = ndtri([0.9, 0.975])  # the normal scores at which `Blend.widths` is given
# Of the 80% interval's width, since a bursty series' 95% interval bounds nothing. On the everyday sets the loss is flat
# from 0.15 to 0.75.
_REACH = 0.5
_OUTSIDE_MIDDLE = 0.45  # the share of the weight on either side of what `weighted_median` averages


@saved("workflow.QuantileBlend", "names horizons weights widths")
@dataclass(frozen=True, eq=False)
class Blend:
    names: tuple[str, ...]
    horizons: FloatArray  # where the rest is given; between them it is interpolated
    weights: FloatArray  # (horizons, outputs, members)
    widths: FloatArray  # (horizons, outputs, 2): the factors by which the 80% and the 95% interval are widened

    _WIDTHS: ClassVar[int] = len(CALIBRATED)

    def __post_init__(self) -> None:
        require_shape(self.horizons, (None,))
        require_shape(self.weights, (len(self.horizons), None, len(self.names)))
        require_shape(self.widths, (*self.weights.shape[:2], self._WIDTHS))

    def combine(self, members: Sequence[Fit], forecasts: Sequence[Distribution], exog: Array) -> Distribution:
        quantiles = np.array([forecast.at(KNOTS[:, None, None]) for forecast in forecasts])
        quantiles = informed(quantiles, KNOTS, members, exog)
        dependence = partial(mixed_scores, forecasts, self._by_step(self.weights, quantiles.shape[2]))
        return Quantiles(KNOTS, self.quantiles(quantiles, KNOTS), dependence)

    def quantiles(self, members: Array, scores: FloatArray) -> Array:
        """From the members' (members, scores, ..., steps, outputs), at normal scores that are symmetric about zero."""
        if np.iscomplexobj(members):
            return self.quantiles(members.real, scores) + 1j * self.quantiles(members.imag, scores)
        h = members.shape[-2]
        average = robust_average(np.moveaxis(members, 0, -1), self._by_step(self.weights, h), scores)
        median = average[len(scores) // 2]
        inner, outer = np.moveaxis(self._by_step(self.widths, h), 2, 0)
        outward = np.interp(np.abs(scores), CALIBRATED, [0, 1]).reshape(-1, *[1] * median.ndim)
        return np.sort(median + (inner + outward * (outer - inner)) * (average - median), axis=0)

    def one_step(self, predictions: Array) -> Array:
        """From (members, rows, outputs). Where some members lack their lags, the others share their weight."""
        weights = self.weights[0].T[:, None, :] * ~np.isnan(predictions)
        total = weights.sum(axis=0)
        return np.sum(weights * np.nan_to_num(predictions), axis=0) * (1 / np.where(total > 0, total, np.nan))

    def shares(self) -> dict[str, float]:
        return dict(zip(self.names, self.weights[self.horizons >= 1].mean(axis=(0, 1)).tolist(), strict=True))

    def of(self, names: Sequence[str]) -> Self:
        """The blend of some of the members. Where none of them had weight, they share it equally."""
        weights = self.weights[..., [self.names.index(name) for name in names]]
        weights[weights.sum(axis=2) == 0] = 1
        weights = np.ascontiguousarray(weights / weights.sum(axis=2, keepdims=True))
        return replace(self, names=tuple(names), weights=weights)

    def _by_step(self, table: FloatArray, h: int) -> FloatArray:
        position = np.interp(np.log(np.arange(1, h + 1)), np.log(self.horizons), np.arange(len(self.horizons)))
        before = position.astype(int)
        share = (position - before)[:, None, None]
        return (1 - share) * table[before] + share * table[np.minimum(before + 1, len(table) - 1)]


def robust_average(quantiles: FloatArray, weights: FloatArray, scores: FloatArray) -> FloatArray:
    """The weighted mean of the members' quantiles, (scores, ..., members), each winsorized about their median.

    So a wild member, even one with nearly half of the weight, moves the blend by a bounded amount.
    """
    typical = weighted_median(quantiles, weights)[..., None]
    middle = len(scores) // 2
    edge = int(np.abs(scores - CALIBRATED[0]).argmin())
    width = typical[edge] - typical[2 * middle - edge]
    reach = _REACH * np.maximum(width, np.abs(typical - typical[middle]))
    return np.asarray(np.sum(weights * np.clip(quantiles, typical - reach, typical + reach), axis=-1))


def weighted_median(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Along the last axis. It is the mean of the middle tenth of the weight, so that it moves smoothly with that."""
    middle = 1 - 2 * _OUTSIDE_MIDDLE
    order = np.argsort(values, axis=-1)
    reached = np.cumsum(np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=-1), axis=-1)
    kept = np.diff(np.clip(reached - _OUTSIDE_MIDDLE, 0, middle), axis=-1, prepend=0) / middle
    return np.asarray(np.sum(kept * np.where(kept > 0, np.take_along_axis(values, order, axis=-1), 0), axis=-1))


def mixed_scores(forecasts: Sequence[Distribution], weights: FloatArray, count: int, rng: np.random.Generator) -> Array:
    """A copula whose correlations are the weighted average of the members'."""
    draws = (np.sqrt(weights[..., i]) * forecast.scores(count, rng) for i, forecast in enumerate(forecasts))
    return np.asarray(sum(draws))
