"""Draw the rows that a network is trained on. The constants were chosen with those of `training`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.parallel import stop_if_abandoned
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.quantile.design import Design
from lagwise.quantile.features import Rows, rows_of
from lagwise.quantile.history import History, Readings, window_start
from lagwise.quantile.units import measure

_HALF_LIFE = 1.0  # of a row's chance to be a target, as a share of the series
_MOST_WEIGHT = 4.0  # times the mean, so that one wild stretch cannot take over the loss
_FEWEST_STEPS = 4  # that are drawn, whatever the horizon, to show how errors persist


class Examples(NamedTuple):
    """In random order. Rows 2i and 2i + 1 share their origin."""

    rows: Rows
    steps: IntArray
    targets: Array  # from each row's baseline, and over its scale
    weights: Array


class Draw(NamedTuple):
    """The examples of one series."""

    readings: Readings
    values: FloatArray  # of the transformed series at the targets


def draw_pairs(
    y: FloatArray, horizon: int, count: int, rng: np.random.Generator, begin: int = 1
) -> tuple[IntArray, IntArray]:
    """Origins and steps, twice `count` of each, whose targets are values from row `begin` on. Recent ones are likelier.

    Each origin comes with two steps, so that the correlation of errors can be measured.
    """
    valued = np.flatnonzero(~np.isnan(y))
    valued = valued[valued >= min(begin, valued[-1])]
    chances = np.cumsum(0.5 ** ((valued[-1] - valued) / (_HALF_LIFE * len(y))))
    targets = valued[np.searchsorted(chances, (np.arange(count) + rng.random()) / count * chances[-1])]
    origins = targets - rng.integers(np.minimum(horizon, targets))
    partners = valued[rng.integers(np.searchsorted(valued, origins), np.searchsorted(valued, origins + horizon))]
    origins = np.repeat(origins, 2)
    return origins, np.column_stack([targets, partners]).ravel() - origins + 1


def draw_examples(sample: Sequence[Data], design: Design, count: int, rng: np.random.Generator) -> Examples:
    """About `count` rows, shared by the root of the series' lengths. Each series must have two values."""
    sample = [data.rows(window_start(data.y[:, 0], len(data), design)) for data in sample]
    shares = np.sqrt([np.sum(~np.isnan(data.y)) for data in sample])
    pairs = np.ceil(shares / shares.sum() * count / 2).astype(int)
    return joined([_draw(data, design, size, rng) for data, size in zip(sample, pairs, strict=True)], design, rng)


def _draw(data: Data, design: Design, pairs: int, rng: np.random.Generator) -> Draw:
    stop_if_abandoned()
    y = data.y[:, 0]
    known = design.known(data)
    history = History(y, known, design, measure(y, known, design.period, design.slopes), np.float32)
    origins, steps = draw_pairs(y, max(design.horizon, _FEWEST_STEPS), pairs, rng)
    targets = origins + steps - 1
    return Draw(history.read(origins, steps), history.transformed[targets])


def joined(draws: Sequence[Draw], design: Design, rng: np.random.Generator) -> Examples:
    """A row's weight is its scale over the mean in its series, which makes the loss that of the unscaled errors."""
    sizes = [len(draw.values) for draw in draws]
    order = np.arange(sum(sizes)).reshape(-1, 2)[rng.permutation(sum(sizes) // 2)].ravel()
    readings = Readings.joined([draw.readings for draw in draws], order)
    rows = rows_of(readings, design)
    values = np.concatenate([draw.values for draw in draws])[order]
    series = np.repeat(np.arange(len(draws)), sizes)[order]
    weights = np.minimum(rows.scale / (np.bincount(series, rows.scale) / sizes)[series], _MOST_WEIGHT)
    return Examples(
        rows,
        readings.steps.astype(np.int64),
        ((values - rows.baseline) / rows.scale).astype(np.float32),
        weights.astype(np.float32),
    )
