"""The network: its weights, its quantiles, and the gradient of their pinball loss.

There are two layers of ReLU units, with a residual link round the second. The outputs are a gate for each anchor, a
shift, and the logs of the gaps between neighbouring quantiles. The median is the shift plus the gated anchors, and the
other quantiles lie at the gaps from it, so that they cannot cross. The rows run along each array's last axis, where
NumPy is quickest.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lagwise.core.types import Array

LEVELS = np.array([0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98])
KNOTS = ndtri(LEVELS)
MIDDLE = len(LEVELS) // 2
SHARED = 2  # outputs: the shift, and a part of the log of every gap. The features also reach them by a linear shortcut
OTHER_OUTPUTS = SHARED + len(LEVELS) - 1  # after the gates

# These two put the outputs' sensitivities on a par, so that one learning rate serves all.
_MEDIAN_GAIN = 0.25
_GAP_GAIN = 0.5
_WIDEST = 4.0  # the log of a gap, over that of a standard normal
_LEAK = 0.1  # of the gradient of a quantile below zero, which is cut to zero; it lets that quantile come back

_GAPS = np.arange(len(LEVELS) - 1)
_GAP_COUNTS = 1.0 * (np.arange(len(LEVELS))[:, None] > _GAPS) - (_GAPS < MIDDLE)
_DISTANCES = (_GAP_COUNTS * np.diff(KNOTS)).astype(np.float32)  # from the gaps to the quantiles less the median
_LEVELS = LEVELS.astype(np.float32)[:, None]


class Layers(NamedTuple):
    first: Array  # (units + SHARED, features)
    second: Array  # (units, units)
    output: Array  # (anchors + OTHER_OUTPUTS, units)

    def flat(self) -> Array:
        return np.concatenate([layer.ravel() for layer in self])

    def over(self, flat: Array) -> "Layers":
        """Layers of these shapes that are views of `flat`."""
        parts = np.split(flat, np.cumsum([layer.size for layer in self])[:-1])
        return Layers(*(part.reshape(layer.shape) for part, layer in zip(parts, self, strict=True)))


class Batch(NamedTuple):
    features: Array
    anchors: Array
    targets: Array
    floors: Array
    weights: Array

    def part(self, rows: slice | Array) -> "Batch":
        return Batch(*(np.ascontiguousarray(array[..., rows]) for array in self))


class Pass(NamedTuple):
    first: Array
    second: Array
    gaps: Array
    quantiles: Array  # (levels, rows)


def forward(layers: Layers, features: Array, anchors: Array) -> Pass:
    gates = len(anchors)
    sums = layers.first @ features
    zeros = np.zeros(sums[:-SHARED].shape, sums.dtype)  # np.maximum is five times slower with a scalar
    first = np.maximum(sums[:-SHARED], zeros)
    first[0] = 1  # for the biases of the later layers
    second = layers.second @ first
    np.maximum(second, zeros, out=second)
    second += first
    outputs = layers.output @ second
    shift, spread = outputs[gates : gates + SHARED] + sums[-SHARED:]
    median = _MEDIAN_GAIN * (np.einsum("ar,ar->r", outputs[:gates], anchors) + shift)
    gaps = np.exp(np.minimum(_GAP_GAIN * (outputs[gates + SHARED :] + spread), _WIDEST))
    return Pass(first, second, gaps, median + _DISTANCES @ gaps)


def gradient(layers: Layers, batch: Batch, into: Layers) -> None:
    """Of the weighted sum of pinball losses, by backpropagation. `by_x` is the derivative by x."""
    gates = len(batch.anchors)
    first, second, gaps, quantiles = forward(layers, batch.features, batch.anchors)
    by_quantiles = ((quantiles > batch.targets) - _LEVELS) * batch.weights
    by_quantiles[quantiles < batch.floors] *= _LEAK

    by_shift = _MEDIAN_GAIN * by_quantiles.sum(axis=0)
    by_gaps = _GAP_GAIN * _DISTANCES.T @ by_quantiles * gaps
    by_outputs = np.vstack([by_shift * batch.anchors, by_shift, by_gaps.sum(axis=0), by_gaps])
    np.matmul(by_outputs, second.T, out=into.output)

    by_units = layers.output.T @ by_outputs
    by_second = by_units * (second > first)
    np.matmul(by_second, first.T, out=into.second)

    by_units += layers.second.T @ by_second
    by_units *= first > 0
    by_units[0] = 0
    np.matmul(np.vstack([by_units, by_outputs[gates : gates + SHARED]]), batch.features.T, out=into.first)
