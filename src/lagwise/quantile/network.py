"""The network: its weights, its quantiles, and the gradient of their pinball loss.

Every array has the rows along its last axis, where NumPy is quickest, and the members of the ensemble along its first.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lagwise.core.types import Array

LEVELS = np.array([0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.98])
KNOTS = ndtri(LEVELS)
MIDDLE = len(LEVELS) // 2
GATE = 0.25
LEAK = 0.1
GAP = 0.5
INIT = 0.7
_GAPS = np.arange(len(LEVELS) - 1)
_QUANTILES = np.arange(len(LEVELS))[:, None]
# From the gaps between neighbouring quantiles to each quantile's distance from the median.
_SPREAD = (np.diff(KNOTS) * (1.0 * (_GAPS < _QUANTILES) - (_GAPS < MIDDLE))).astype(np.float32)
_LEVELS = LEVELS.astype(np.float32)[:, None]


class Layers(NamedTuple):
    first: Array  # (members, units + 2, features); the last two are shortcuts, to the median and the spread
    second: Array  # (members, units, units)
    output: Array  # (members, anchors + 2 + gaps, units)


def initial_layers(members: int, features: int, units: int, anchors: int, rng: np.random.Generator) -> Layers:
    first = rng.standard_normal((members, units + 2, features), np.float32) * INIT / features**0.5
    first[:, units:] = 0
    second = rng.standard_normal((members, units, units), np.float32) / units**0.5
    return Layers(first, second, np.zeros((members, anchors + 1 + len(LEVELS), units), np.float32))


class Pass(NamedTuple):
    first: Array
    second: Array
    gaps: Array
    quantiles: Array  # (members, levels, rows)


def forward(layers: Layers, features: Array, anchors: Array) -> Pass:
    count = len(anchors)
    sums = (layers.first.reshape(-1, len(features)) @ features).reshape(*layers.first.shape[:2], -1)
    zeros = np.zeros(sums[0, :-2].shape, sums.dtype)
    first = np.maximum(sums[:, :-2], zeros)
    first[:, 0] = 1
    second = layers.second @ first
    np.maximum(second, zeros, out=second)
    second += first
    out = layers.output @ second
    shared = out[:, count : count + 2] + sums[:, -2:]
    median = GATE * (np.einsum("mar,ar->mr", out[:, :count], anchors) + shared[:, 0])
    gaps = np.exp(np.minimum(GAP * (out[:, count + 2 :] + shared[:, 1:]), 4))
    return Pass(first, second, gaps, median[:, None] + _SPREAD @ gaps)


def gradient(
    layers: Layers, features: Array, anchors: Array, targets: Array, floors: Array, weights: Array, into: Layers
) -> None:
    count = len(anchors)
    first, second, gaps, quantiles = forward(layers, features, anchors)
    slope = (quantiles > targets) - _LEVELS
    slope *= weights[:, None]
    slope[quantiles < floors] *= LEAK
    by_out = np.empty((*layers.output.shape[:2], len(targets)), slope.dtype)
    by_out[:, count] = GATE * slope.sum(axis=1)
    np.multiply(by_out[:, count, None], anchors, out=by_out[:, :count])
    np.multiply(GAP * _SPREAD.T @ slope, gaps, out=by_out[:, count + 2 :])
    by_out[:, count + 1] = by_out[:, count + 2 :].sum(axis=1)
    np.matmul(by_out, second.mT, out=into.output)
    by_hidden = layers.output.mT @ by_out
    by_second = by_hidden * (second > first)
    np.matmul(by_second, first.mT, out=into.second)
    by_hidden += layers.second.mT @ by_second
    by_hidden *= first > 0
    by_hidden[:, 0] = 0
    by_sums = np.concatenate([by_hidden, by_out[:, count : count + 2]], axis=1)
    np.matmul(by_sums.reshape(-1, len(targets)), features.T, out=into.first.reshape(-1, len(features)))
