"""PROVISIONAL"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.losses import pinball_loss
from lagwise.core.types import FloatArray
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.trial import PROBABILITIES, Trial


class Lesson(NamedTuple):
    horizons: FloatArray
    merits: dict[str, FloatArray]  # (horizons, outputs)
    widths: FloatArray

    def blend(self, priors: Mapping[str, float], values: int) -> Blend:
        names = [name for name in priors if priors[name] > 0]
        zero = np.zeros(self.widths.shape[:2])
        logs = np.stack([np.log(priors[name]) + self.merits.get(name, zero) for name in names], axis=2)
        weights = np.exp(logs - logs.max(axis=2, keepdims=True))
        weights /= weights.sum(axis=2, keepdims=True)
        blend = Blend(tuple(names), self.horizons, weights, self.widths * (1 + 4 / (values + 10)))
        return blend.of([name for name, share in blend.shares().items() if share >= min(0.04, 0.5 / len(names))])


def learn(cases: Sequence[Trial], outputs: int) -> Lesson:
    merits: dict[str, list[FloatArray]] = {}
    n = 0.0
    for trial in cases:
        losses = {}
        for name, q in trial.quantiles.items():
            e = trial.actual - q
            p = PROBABILITIES[:, None, None, None]
            losses[name] = np.nansum(pinball_loss(e.real, p) + pinball_loss(e.imag, p), axis=(0, 1, 2)) + 1e-200
        best = np.min(list(losses.values()), axis=0)
        for name, loss in losses.items():
            merits.setdefault(name, []).append(np.log(loss / best))
        n += trial.plan.held_back / np.sqrt(trial.plan.horizon)
    eta = 12 * n / (n + 30)
    return Lesson(np.ones(1), {k: -eta * np.mean(v, axis=0)[None] for k, v in merits.items()}, np.ones((1, outputs, 2)))
