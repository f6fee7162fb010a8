"""Fine-tune the prior on a sample of series, and calibrate the result.

The constants were chosen on the everyday sets of docs/validation/quantile.md, all sets at once.
"""

from collections.abc import Sequence

import numpy as np

from lagwise.core.data import Data
from lagwise.core.types import Array, BoolArray
from lagwise.quantile.design import Design
from lagwise.quantile.examples import Examples, draw_examples
from lagwise.quantile.network import KNOTS, MIDDLE, Batch, Layers, forward, gradient
from lagwise.quantile.persistence import Persistence, fit_persistence
from lagwise.quantile.prior import prior_for
from lagwise.quantile.trained import Trained

# The work for 2,000 values. It goes with the root of their number, within the bounds of _EFFORTS.
_USUAL_VALUES = 2000
_ROWS = 8000
_STEPS = 110
_EFFORTS = (0.25, 5.0)
_WARM_SHARE = 0.35  # of the steps, for a warm start
_BATCH = 256

_RATE = 0.002
_NEW_PACE = 2.0  # times the rate, for the weights of features that are new to the prior
_PULL = 5.0  # weight decay, toward the prior
_TRUST = 0.75  # the share of the way from the prior that is kept
_TRIAL_SHARE = 0.6  # of the steps, taken before the held-out rows are let in

# The standard deviations of the noise on the features. Slow ones name a stretch of time, which could then be memorised.
_NOISE = 0.15
_NEW_NOISE = 0.3
_SLOW_NOISE = 0.35
_SLOW_GROUPS = ("volatility", "history", "level", "trend")

_STRETCHES = np.exp(np.linspace(-0.4, 0.7, 23))
_PRIOR_BLOCKS = 8.0  # "no stretch" counts as much as so many horizons of held-out values
_MOST_JUDGED = 3000  # rows, for the stretch and for the persistence


def train(sample: Sequence[Data], design: Design, seed: int, start: Trained | None = None) -> Trained:
    """From the prior, or more briefly from `start`. Each series must have two values."""
    values = sum(min(int(np.sum(~np.isnan(data.y))), design.memory) for data in sample)
    effort = float(np.clip(np.sqrt(values / _USUAL_VALUES), *_EFFORTS))
    rng = np.random.default_rng(seed)
    examples = draw_examples(sample, design, int(_ROWS * effort), rng)
    return tuned(examples, design, effort, values, len(sample), rng, start)


def tuned(
    examples: Examples,
    design: Design,
    effort: float,
    values: int,
    count: int,
    rng: np.random.Generator,
    start: Trained | None = None,
) -> Trained:
    rows = examples.rows
    everything = Batch(rows.features, rows.anchors, examples.targets, rows.floor, examples.weights)
    descent = _Descent(examples, rng, None if start is None else start.layers)
    steps = int(_STEPS * effort)
    if start is None:
        trial = int(_TRIAL_SHARE * steps)
        layers = descent.run(everything._replace(weights=examples.weights * ~examples.held_out), trial)
        held_out = everything.part(np.flatnonzero(examples.held_out)[:_MOST_JUDGED])
        stretch = _stretch(layers, held_out, values * examples.held_out.mean() / design.horizon)
        layers = descent.run(everything, steps - trial)
    else:  # the network has seen nearly all of these rows, so they cannot calibrate it again
        stretch = start.stretch
        layers = descent.run(everything, int(_WARM_SHARE * steps))
    persistence = _persistence(layers, everything.part(slice(_MOST_JUDGED)), examples.steps[:_MOST_JUDGED])
    return Trained(design, *layers, stretch, persistence, count)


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
        slope, total = np.zeros_like(self._home), np.zeros_like(self._home)
        layers, slopes = self._prior.over(self._weights), self._prior.over(slope)
        averaged = (2 * steps + 2) // 3
        for step, shift in enumerate(self._rng.integers(_BATCH, size=steps)):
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
        self._momentum += 0.1 * (slope - self._momentum)
        self._power += max(0.02, 1 / self._taken) * (slope * slope - self._power)
        direction = self._paces * self._momentum / (np.sqrt(self._power) + 1e-5)
        warm_up = min(self._taken / 10, 1)
        self._weights -= _RATE * warm_up * (direction + _PULL * (self._weights - self._home))


def _deviations(names: list[str], is_new: BoolArray) -> Array:
    is_slow = np.array([name.startswith(_SLOW_GROUPS) for name in names])
    deviations = np.where(is_new, _NEW_NOISE, np.where(is_slow, _SLOW_NOISE, _NOISE)).astype(np.float32)
    deviations[-1] = 0  # the constant
    return deviations[:, None]


def _stretch(layers: Layers, held_out: Batch, blocks: float) -> float:
    """The factor on the quantiles' distances from the median that has the least loss, shrunk toward 1."""
    if not len(held_out.targets):
        return 1.0
    quantiles = forward(layers, held_out.features, held_out.anchors).quantiles
    median = quantiles[MIDDLE]
    losses = np.array([held_out.losses(median + factor * (quantiles - median)).sum() for factor in _STRETCHES])
    # Among equal losses, as when every quantile is cut to zero, the factor nearest to 1 wins.
    best = _STRETCHES[np.argmin(losses + 1e-9 * np.log(_STRETCHES) ** 2)]
    return float(best ** (blocks / (blocks + _PRIOR_BLOCKS)))


def _persistence(layers: Layers, rows: Batch, steps: Array) -> Persistence:
    quantiles = forward(layers, rows.features, rows.anchors).quantiles
    # Each target's normal score, by linear interpolation between its quantiles and no further than the outer ones.
    passed = np.clip((rows.targets - quantiles[:-1]) / (np.diff(quantiles, axis=0) + 1e-9), 0, 1)
    scores = KNOTS[0] + np.diff(KNOTS) @ passed
    return fit_persistence(steps.reshape(-1, 2), scores.reshape(-1, 2))
