"""A trained network on one series, or on several."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Quantiles, Transformed, autoregressive_scores
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, FloatArray
from lagwise.quantile.design import Known
from lagwise.quantile.features import History, rows_of
from lagwise.quantile.network import KNOTS, MIDDLE
from lagwise.quantile.training import Network, first_value, train
from lagwise.quantile.units import Units, measure


@saved("quantile.QuantileNetFit", "model data network units")
@dataclass(frozen=True, eq=False, repr=False)
class QuantileNetFit(Fit):
    """What `QuantileNet.fit` returns."""

    _network: Network
    _units: Units

    def _quantiles(self, data: Data, future: Array, origins: Array, steps: Array) -> FloatArray:
        design, start = self._network.design, first_value(data)
        known = Known(*(part[start:] for part in design.known(data, future)))
        history = History(data.y[start:, 0], known, design, self._units)
        rows = rows_of(history.read(np.maximum(origins - start, 1), steps), design)
        values = self._units.backward(self._network.quantiles(rows))
        values[origins <= start] = np.nan
        return values

    def _one_step(self) -> Array:
        data = self._data
        origins = np.arange(len(data))
        return self._quantiles(data, np.repeat(data.exog[-1:], 1, 0), origins, np.ones_like(origins))[:, [MIDDLE]]

    def _ahead(self, data: Data, future: Array, origins: Sequence[int], h: int) -> list[Distribution]:
        steps = np.tile(np.arange(1, h + 1), len(origins))
        values = self._quantiles(data, future, np.repeat(origins, h), steps).reshape(len(origins), h, -1)
        dependence = partial(autoregressive_scores, (h, 1), 0.5, 0.3)
        found: list[Distribution] = [Quantiles(KNOTS, part.T[:, :, None], dependence) for part in values]
        return found if self._units.offset is None else [Transformed(part, partial(np.maximum, 0)) for part in found]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._ahead(self._data, exog[:h], [len(self._data)], h)[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        return self._ahead(data, data.exog[:0], origins, h)

    def _refit(self, data: Data) -> Fit:
        network = self._network
        if network.series == 1:
            network = train([data], network.design, self.model.rng, network)
        return fit_of(self.model, data, network)


def fit_of(model: object, data: Data, network: Network) -> QuantileNetFit:
    design, start = network.design, first_value(data)
    drivers = design.known(data, data.exog[:0]).drivers
    return QuantileNetFit(model, data, network, measure(data.y[start:, 0], drivers[start:], design.period))
