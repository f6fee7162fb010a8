"""Standardised units, in which networks are fitted and kept, and the way back to the data's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.neural.layout import Layout
from lagwise.neural.network import Weights
from lagwise.neural.problem import Sample

_ROUNDING = 1e-15  # a spread below this share of the values' size is rounding error


@saved("neural.Units", "centre scale low high")
@dataclass(frozen=True, eq=False)
class Scaling:
    """For each channel, its centre and scale, and the least and the greatest value seen, in the data's units."""

    centre: FloatArray
    scale: FloatArray
    low: FloatArray
    high: FloatArray

    def __post_init__(self) -> None:
        require_shape(self.centre, (None,))
        for values in (self.scale, self.low, self.high):
            require_shape(values, self.centre.shape)

    def standardised(self, series: FloatArray) -> FloatArray:
        return (series - self.centre[:, None]) / self.scale[:, None]


def scaling_of(series: FloatArray, y: FloatArray) -> Scaling:
    """The units of the channels in `series`, of which the first come from `y`. Each must have a value."""
    low = np.fmin.reduce(series, axis=1)
    high = np.fmax.reduce(series, axis=1)
    span = np.where(high > low, high - low, 1.0)
    shares = (series - low[:, None]) / span[:, None]  # whose squares cannot underflow
    seen = [row[~missing] if (missing := np.isnan(row)).any() else row for row in shares]
    mean, square = np.array([(row.sum() / len(row), row @ row / len(row)) for row in seen]).T
    scale = span * np.sqrt(np.maximum(square - mean**2, 0))
    size = np.maximum(-low, high)
    size[: y.shape[1]] = [np.fmax.reduce(np.abs(column)) for column in y.T]
    scale_if_constant = np.where(size > 0, size, 1)
    scale = np.where(scale > _ROUNDING * size, scale, scale_if_constant)
    return Scaling(low + span * mean, scale, low, high)


def sample_of(series: FloatArray, layout: Layout, scaling: Scaling, loss: str, breaks: Sequence[int] = ()) -> Sample:
    """The complete rows, standardised."""
    standard = scaling.standardised(series)
    scale = scaling.scale[: layout.outputs]
    output_scale = scale / scale.max() if loss == "squares" and layout.outputs > 1 else None
    sample = Sample(layout.regressors(standard), standard[: layout.outputs, layout.depth :].copy(), loss, output_scale)
    complete = layout.complete(series, breaks)
    return sample if complete.all() else sample.take(np.flatnonzero(complete))


def in_data_units(network: Weights, layout: Layout, scaling: Scaling) -> Weights:
    """The same function, of regressors and outputs as the user measures them."""
    centre = scaling.centre[layout.channels]
    scale = scaling.scale[layout.channels]
    output_scale = scaling.scale[: layout.outputs, None]

    def of_raw_regressors(weights: FloatArray) -> FloatArray:
        slopes = weights[:, 1:] / scale
        return np.column_stack([weights[:, 0] - slopes @ centre, slopes])

    linear = output_scale * of_raw_regressors(network.linear)
    linear[:, 0] += scaling.centre[: layout.outputs]
    return Weights(of_raw_regressors(network.hidden), output_scale * network.output, linear)


def unit_change(network: Weights, layout: Layout, scaling: Scaling) -> FloatArray:
    """The Jacobian of `in_data_units`, on flat weights. The map is affine, so this carries a covariance exactly."""
    scale = scaling.scale[layout.channels]
    output_scale = scaling.scale[: layout.outputs]
    row = np.diag(np.r_[1, 1 / scale])
    row[0, 1:] = -scaling.centre[layout.channels] / scale
    count = len(network.hidden)
    blocks = [*[row] * count, np.diag(output_scale.repeat(count)), *(size * row for size in output_scale)]
    return np.asarray(block_diag(*blocks))
