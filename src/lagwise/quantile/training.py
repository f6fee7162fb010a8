"""Fine-tune the prior on a sample of series.

The constants were chosen on the 31 tuning sets of docs/validation/quantile.md, all at once. No rows are held out to
calibrate the intervals: on those sets that improved neither the loss nor the coverage.
"""

from collections.abc import Sequence

import numpy as np

from lagwise.core.data import Data
from lagwise.core.parallel import stop_if_abandoned
from lagwise.core.types import Array, BoolArray
from lagwise.quantile.design import Design
from lagwise.quantile.examples import Examples, draw_examples
from lagwise.quantile.network import KNOTS, Batch, Layers, forward, gradient
from lagwise.quantile.persistence import Persistence, fit_persistence
from lagwise.quantile.prior import prior_for
from lagwise.quantile.trained import Trained

# The work for 2,000 values. It goes with the root of their number, within the bounds of _EFFORTS.
_USUAL_VALUES = 2000
_ROWS = 5000
_STEPS = 65  # 110 steps on 8,000 rows lower the loss by about 0.2%
_EFFORTS = (0.25, 5.0)
_WARM_SHARE = 0.5  # of the steps, for a warm start
_BATCH = 256  # rows; with fewer, NumPy's overhead outweighs the products

_RATE = 0.003  # Adam's learning rate
_WARM_UP = 10  # steps, over which it rises to that
_MOMENTUM_RATE = 0.1  # Adam's 1 − β₁, as usual
_POWER_RATE = 0.02  # its 1 − β₂; the usual 0.001 would remember more steps than are taken
_NEW_PACE = 2.0  # times the rate, for the weights of features that are new to the prior
_PULL = 5.0  # weight decay, toward the prior
_TRUST = 0.75  # the share of the way from the prior that is kept

# The standard deviations of the noise on the features. Slow ones name a stretch of time, which could then be memorised.
_NOISE = 0.1
_NEW_NOISE = 0.3
_SLOW_NOISE = 0.3
_SLOW_GROUPS = ("volatility", "history", "level", "trend")

_MOST_JUDGED = 3000  # rows, for the errors' persistence; enough for the grid that it is sought on


def train(sample: Sequence[Data], design: Design, seed: int, start: Trained | None = None) -> Trained:
    """From the prior, or more briefly from `start`. Each series must have two values."""
    rng = np.random.default_rng(seed)
    examples = examples_for(sample, design, rng)
    rows = examples.rows
    batch = Batch(rows.features, rows.anchors, examples.targets, rows.floor, examples.weights)
    steps = _STEPS * _effort(sample, design)
    if start is None:
        layers = _Descent(examples, rng, None).run(batch, int(steps))
    else:
        layers = _Descent(examples, rng, start.layers).run(batch, int(_WARM_SHARE * steps))
    persistence = _persistence(layers, batch.part(slice(_MOST_JUDGED)), examples.steps[:_MOST_JUDGED])
    return Trained(design, *layers, persistence, len(sample))


def examples_for(sample: Sequence[Data], design: Design, rng: np.random.Generator) -> Examples:
    return draw_examples(sample, design, int(_ROWS * _effort(sample, design)), rng)


def _effort(sample: Sequence[Data], design: Design) -> float:
    values = sum(min(int(np.sum(~np.isnan(data.y))), design.memory) for data in sample)
    return float(np.clip(np.sqrt(values / _USUAL_VALUES), *_EFFORTS))


class _Descent:
    """Adam, with noise on the features and decay toward the prior."""

    def __init__(self, examples: Examples, rng: np.random.Generator, start: Layers | None) -> None:
        rows = examples.rows
        self._rng = rng
        self._prior, is_new = prior_for(rows)
        self._home = self._prior.flat()
        self._weights = self._home.copy() if start is None else self._home + (start.flat() - self._home) / _TRUST
        self._momentum = np.zeros_like(self._home)
        self._power = np.zeros_like(self._home)
        self._taken = 0
        self._paces = np.ones_like(self._home)
        # A driver that never moves has nothing to teach, and keeps its weights of zero.
        self._prior.over(self._paces).first[:, is_new] = _NEW_PACE * (np.ptp(rows.features[is_new], axis=1) > 1e-6)
        self._noise = _deviations(rows.names, is_new) * rng.standard_normal((len(is_new), 2 * _BATCH), np.float32)

    def run(self, rows: Batch, steps: int) -> Layers:
        """Take so many steps. The result is the mean of the weights over the later ones, drawn toward the prior."""
        slope = np.zeros_like(self._home)
        total = np.zeros_like(self._home)
        layers = self._prior.over(self._weights)
        slopes = self._prior.over(slope)
        averaged = (2 * steps + 2) // 3
        for step, shift in enumerate(self._rng.integers(_BATCH, size=steps)):
            stop_if_abandoned()
            begin = self._taken * _BATCH % (len(rows.targets) - _BATCH)
            batch = rows.part(slice(begin, begin + _BATCH))
            np.add(batch.features, self._noise[:, shift : shift + _BATCH], out=batch.features)
            gradient(layers, batch, slopes)
            self._step(slope)
            if step >= steps - averaged:
                total += self._weights
        return self._prior.over(self._home + _TRUST * (total / averaged - self._home))

    def _step(self, slope: Array) -> None:
        self._taken += 1
        self._momentum += _MOMENTUM_RATE * (slope - self._momentum)
        self._power += max(_POWER_RATE, 1 / self._taken) * (slope * slope - self._power)
        direction = self._paces * self._momentum / (np.sqrt(self._power) + 1e-5)
        warm_up = min(self._taken / _WARM_UP, 1)
        self._weights -= _RATE * warm_up * (direction + _PULL * (self._weights - self._home))


def _deviations(names: list[str], is_new: BoolArray) -> Array:
    is_slow = np.array([name.startswith(_SLOW_GROUPS) for name in names])
    deviations = np.where(is_new, _NEW_NOISE, np.where(is_slow, _SLOW_NOISE, _NOISE)).astype(np.float32)
    deviations[-1] = 0  # the constant
    return deviations[:, None]


def _persistence(layers: Layers, rows: Batch, steps: Array) -> Persistence:
    quantiles = forward(layers, rows.features, rows.anchors).quantiles
    # Each target's normal score, by linear interpolation between its quantiles and no further than the outer ones.
    passed = np.clip((rows.targets - quantiles[:-1]) / (np.diff(quantiles, axis=0) + 1e-9), 0, 1)
    scores = KNOTS[0] + np.diff(KNOTS) @ passed
    return fit_persistence(steps.reshape(-1, 2), scores.reshape(-1, 2))
