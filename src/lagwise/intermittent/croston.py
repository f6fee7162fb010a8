"""Croston's method, Syntetos and Boylan's approximation (SBA), and the method of Teunter, Syntetos and Babai (TSB)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.signal import lfilter

from lagwise.core.checks import require_values
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, autoregressive_scores
from lagwise.core.fit import Fit
from lagwise.core.options import require_room
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, FloatArray
from lagwise.intermittent.counts import Counts, bins_for, negative_binomial, require_demand

_MOST_SHAPE = 300.0  # next to Poisson


@saved("intermittent.CrostonFit", "model data unit shape")
@dataclass(frozen=True, eq=False, repr=False)
class CrostonFit(Fit):
    """A fit of Croston's method, SBA or TSB.

    These give only a mean. The distribution here has that mean: each row has a sale with the method's probability,
    independently, and its size is one plus a negative binomial count. It does not widen with the horizon.
    """

    _unit: float
    _shape: float  # of that negative binomial

    def __post_init__(self) -> None:
        require_shape(self._data.y, (None, 1))

    def _path(self, y: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The probability of a sale and its mean size, before each row and after the last. Gaps are skipped."""
        model = self.model
        seen = ~np.isnan(y)
        values = y[seen]
        sales = np.flatnonzero(values)
        sales_before = np.append(0, np.cumsum(values > 0))
        size = np.append(0, _smoothed(values[sales], model.alpha))[sales_before]
        if model.method == "tsb":
            probability = np.append(0, _smoothed(np.sign(values), model.beta))
        else:
            intervals = _smoothed(np.diff(sales, prepend=-1.0), model.beta)
            probability = np.append(0, 1 / intervals)[sales_before]
        if model.method == "sba":
            probability *= 1 - model.beta / 2
        probability[0] = np.nan
        values_before = np.append(0, np.cumsum(seen))
        return probability[values_before], size[values_before]

    def _one_step(self) -> Array:
        probability, size = self._path(self._data.y[:, 0])
        return (probability * size)[:-1, None]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._from_origins(self._data, [len(self._data)], h)[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        require_demand(data)
        probability, size = self._path(data.y[:, 0])
        return [self._hurdle(np.nan_to_num(probability[row]), size[row] / self._unit, h) for row in origins]

    def _hurdle(self, probability: float, size: float, h: int) -> Counts:
        mean = probability * size
        size = max(size, 1.0)
        table = negative_binomial(np.arange(bins_for(size, self._shape)), np.array(size - 1), self._shape, least=1)
        table *= mean / size / table.sum()
        table[0] = 1 - mean / size
        require_room("This forecast of counts", h, len(table))
        independent = partial(autoregressive_scores, (h, 1), 0.0, 0.0)
        return Counts(np.broadcast_to(table, (h, len(table))), np.full(h, mean), self._unit, independent)

    def _on(self, data: Data) -> Self:
        require_values(data)
        require_demand(data)
        return replace(self, _data=data)

    def _facts(self) -> dict[str, str]:
        probability, size = self._path(self._data.y[:, 0])
        return {"Chance of a sale": f"{probability[-1]:.3g}", "Size of a sale": f"{size[-1]:.4g}"}


def size_shape(counts: FloatArray, alpha: float) -> float:
    """The negative binomial shape of the sizes less one, by the moments of their one-step errors."""
    sizes = counts[counts > 0] - 1
    predicted = _smoothed(sizes, alpha)[:-1]
    excess = np.sum((sizes[1:] - predicted) ** 2 - predicted)
    if excess <= 0:
        return _MOST_SHAPE
    return float(np.clip(np.sum(predicted**2) / excess, 0.05, _MOST_SHAPE))


def _smoothed(values: FloatArray, weight: float) -> FloatArray:
    """Simple exponential smoothing after each value, from the first."""
    if not len(values):
        return values
    return np.asarray(lfilter([weight], [1, weight - 1], values, zi=[(1 - weight) * values[0]])[0])
