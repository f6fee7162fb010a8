"""A trained network, and the predictive distributions that it gives."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from lagwise.core.distributions import Quantiles
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.quantile.design import Design
from lagwise.quantile.features import Rows
from lagwise.quantile.network import KNOTS, LEVELS, MIDDLE, SHARED, Layers, forward
from lagwise.quantile.persistence import Persistence

# The normal scores of further knots. The last lies beyond any probability that a float can hold.
_TAIL_KNOTS = np.array([2.5, 3.0, 3.5, 4.0, 5.0, 6.5, 9.0, 40.0])
# How far an exponential tail has run at each, in units of the gap between the two outermost quantiles.
_TAIL_GAPS = (np.log(LEVELS[0]) - log_ndtr(-_TAIL_KNOTS)) / np.log(LEVELS[1] / LEVELS[0])
_ALL_KNOTS = np.concatenate([-_TAIL_KNOTS[::-1], KNOTS, _TAIL_KNOTS])


@saved("quantile.Trained", "design first second output persistence series_count")
@dataclass(frozen=True, eq=False)
class Trained:
    """The weights mean something only with the features as they are, so a change to those needs a new kind."""

    design: Design
    first: Array
    second: Array
    output: Array
    persistence: Persistence
    series_count: int  # that it was trained on

    def __post_init__(self) -> None:
        units = len(self.second)
        require_shape(self.first, (units + SHARED, None))
        require_shape(self.second, (units, units))
        require_shape(self.output, (None, units))

    @property
    def layers(self) -> Layers:
        return Layers(self.first, self.second, self.output)

    def quantiles(self, rows: Rows, steps: IntArray) -> FloatArray:
        """Of the transformed series, with the shape (levels, rows).

        Past the network's reach they spread as the errors' persistence implies.
        """
        deviations = np.sqrt(self.persistence.variances(int(steps.max())))
        widening = deviations[steps - 1] / deviations[np.minimum(steps, self.design.reach) - 1]
        scaled = forward(self.layers, rows.features, rows.anchors).quantiles
        median = scaled[MIDDLE]
        return np.asarray(rows.baseline + rows.scale * (median + widening * (scaled - median)))

    def distribution(self, quantiles: FloatArray, may_be_negative: bool) -> Quantiles:
        """From the quantiles of y, of shape (levels, steps), with exponential tails beyond them."""
        lower = quantiles[0] - _TAIL_GAPS[::-1, None] * (quantiles[1] - quantiles[0])
        upper = quantiles[-1] + _TAIL_GAPS[:, None] * (quantiles[-1] - quantiles[-2])
        values = np.maximum.accumulate(np.vstack([lower, quantiles, upper]))  # against rounding
        if not may_be_negative:
            values = np.maximum(values, 0)
        return Quantiles(_ALL_KNOTS, values[:, :, None], self.persistence.dependence(quantiles.shape[1]))
