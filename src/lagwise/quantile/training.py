"""Training."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import InputError
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, FloatArray
from lagwise.quantile.design import Design
from lagwise.quantile.features import History, Readings, Rows, rows_of
from lagwise.quantile.network import LEVELS, MIDDLE, Layers, forward, gradient, initial_layers
from lagwise.quantile.units import measure

MEMBERS = 2
UNITS = 32
BATCH = 256
STEPS = 200
ROWS = 12000
RATE = 0.01
DECAY = 0.1
NOISE = 0.1
FOLDS = 8
HALF = 0.5
POWER = 1.0
AVERAGE = 0.5
CALIBRATE = 1
PANEL = 3
WARM_SHARE = 0.3
MOST_ROWS = 20_000


@saved("quantile.Network", "design centres weights stretch series")
@dataclass(frozen=True, eq=False)
class Network:
    design: Design
    centres: FloatArray
    weights: tuple[Array, ...]
    stretch: FloatArray
    series: int

    def quantiles(self, rows: Rows) -> FloatArray:
        q = forward(Layers(*self.weights), rows.features - self.centres[:, None], rows.anchors).quantiles.mean(axis=0).T
        median = q[:, [MIDDLE]]
        q = np.sort(median + (q - median) * self.stretch, axis=1)
        return rows.baseline[:, None] + rows.scale[:, None] * q


def first_value(data: Data) -> int:
    return int(np.argmax(~np.isnan(data.y[:, 0])))


def examples(
    sample: Sequence[Data], design: Design, rng: np.random.Generator
) -> tuple[Rows, Array, Array, Array, Array, float]:
    sample = [data.rows(start=-MOST_ROWS) if len(data) > MOST_ROWS else data for data in sample]
    counts = np.array([np.sum(~np.isnan(data.y)) - 1 for data in sample]).clip(0)
    if not counts.any():
        raise InputError("y has too few rows: no series has two values. Pass longer series.")
    effort = float(np.clip((counts.sum() / 2000) ** 0.5, 0.4, PANEL))
    shares = np.sqrt(counts) / np.sqrt(counts).sum()
    parts, values, folds, owners = [], [], [], []
    for position, (data, share) in enumerate(zip(sample, shares, strict=True)):
        if not share:
            continue
        start = first_value(data)
        y = data.y[start:, 0]
        known = design.known(data, data.exog[:0])
        known = type(known)(*(part[start:] for part in known))
        history = History(y, known, design, measure(y, known.drivers, design.period))
        valued = np.flatnonzero(~np.isnan(y))[1:]
        chance = np.cumsum(0.5 ** ((valued[-1] - valued) / (HALF * len(y))))
        count = int(np.ceil(share * ROWS * effort))
        targets = valued[np.searchsorted(chance, (np.arange(count) + 0.5) / count * chance[-1])]
        steps = 1 + (rng.random(count) * np.minimum(design.horizon, targets)).astype(int)
        parts.append(history.read(targets - steps + 1, steps, np.float32))
        values.append(history.transformed[targets])
        block = max(min(max(design.horizon, design.period), len(y) // (2 * FOLDS)), 1)
        folds.append((targets // block + position) % FOLDS)
        owners.append(np.full(count, len(owners)))
    order = rng.permutation(sum(map(len, values)))
    readings = Readings(*(part.take(order, axis=-1) for part in Readings.joined(parts)))
    return (
        rows_of(readings, design),
        np.concatenate(values)[order],
        readings.floor,
        np.concatenate(folds)[order],
        np.concatenate(owners)[order],
        effort,
    )


def train(sample: Sequence[Data], design: Design, seed: int, start: Network | None = None) -> Network:
    rng = np.random.default_rng(seed)
    rows, values, floor, folds, owners, effort = examples(sample, design, rng)
    targets = (values - rows.baseline) / rows.scale
    floors = (floor - rows.baseline) / rows.scale
    size = rows.scale**POWER
    weights = np.minimum(size / (np.bincount(owners, size) / np.bincount(owners))[owners], 4)
    steps = int(STEPS * effort)
    features, anchors = rows.features, rows.anchors
    if start is None:
        layers = initial_layers(MEMBERS, len(features), UNITS, len(anchors), rng)
        centres = features.mean(axis=1)
        centres[-1] = 0
        network = Network(design, centres, tuple(layers), np.ones(len(LEVELS)), len(sample))
    else:
        network = replace(start, series=len(sample))
        steps = int(steps * WARM_SHARE)
    features -= network.centres[:, None]
    held = np.array([folds == FOLDS * m // MEMBERS for m in range(MEMBERS)])
    others = np.array([targets, floors, *(~held * weights / BATCH)], np.float32)
    layers = descend(
        Layers(*network.weights), features, anchors, others, steps, rng, RATE if start is None else RATE / 2
    )
    ratios = []
    for member, out in enumerate(held):
        out = np.flatnonzero(out)[:2000]
        q = forward(Layers(*(w[[member]] for w in layers)), features.take(out, 1), anchors.take(out, 1)).quantiles[0].T
        ratios.append((q, targets[out], floors[out], weights[out]))
    q, t, f, w = (np.concatenate(p) for p in zip(*ratios, strict=True))
    grid = np.exp(np.linspace(-0.4, 0.8, 13))
    median = q[:, [MIDDLE]]
    errors = t[:, None] - np.maximum(median + (q - median) * grid[:, None, None], f[:, None])
    loss = w @ np.maximum(LEVELS * errors, (LEVELS - 1) * errors)
    loss = loss / (loss.min(axis=0) + 1e-12) + 1e-3 * np.log(grid)[:, None] ** 2
    stretch = np.ones(len(LEVELS))
    stretch[:MIDDLE] = grid[loss[:, :MIDDLE].sum(axis=1).argmin()]
    stretch[MIDDLE + 1 :] = grid[loss[:, MIDDLE + 1 :].sum(axis=1).argmin()]
    return replace(network, weights=tuple(layers), stretch=stretch**CALIBRATE)


def views(flat: Array, like: Layers) -> Layers:
    parts = np.split(flat, np.cumsum([w.size for w in like])[:-1])
    return Layers(*(part.reshape(w.shape) for part, w in zip(parts, like, strict=True)))


def descend(
    start: Layers, features: Array, anchors: Array, others: Array, steps: int, rng: np.random.Generator, rate: float
) -> Layers:
    flat = np.concatenate([w.ravel() for w in start])
    slope, momentum, power, average = (np.zeros_like(flat) for _ in range(4))
    layers, slopes = views(flat, start), views(slope, start)
    size = len(features) * BATCH
    noise = NOISE * rng.standard_normal(2 * size, np.float32)
    shifts = rng.integers(0, size, steps)
    first = int(steps * (1 - AVERAGE))
    for step in range(steps):
        begin = step * BATCH % (features.shape[1] - BATCH)
        batch = slice(begin, begin + BATCH)
        x = features[:, batch] + noise[shifts[step] : shifts[step] + size].reshape(-1, BATCH)
        x[-1] = 1
        gradient(layers, x, anchors[:, batch].copy(), others[0, batch], others[1, batch], others[2:, batch], slopes)
        momentum += 0.1 * (slope - momentum)
        power += max(0.02, 1 / (step + 1)) * (slope * slope - power)
        now = rate * min(1, (step + 1) / 10) * (1 - 0.7 * step / steps)
        flat -= now * (momentum / (np.sqrt(power) + 1e-8) + DECAY * flat)
        if step >= first:
            average += flat
    return views(average / (steps - first), start)
