"""Regressions of each point on its own past and on the level of the last curves."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.limits import MAX_ORDER
from lagwise.core.saving import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.functional.algebra import blocks, by_point, ridge_by_point
from lagwise.functional.ridge import end_weights
from lagwise.functional.rule import Estimate, Rule, Sample, padded, windows

_CYCLES = 4  # that the averages reach back
_LEVELS = 5  # features that are one number for the whole curve, besides the constant


@saved("functional.Pointwise")
@dataclass(frozen=True, eq=False)
class Pointwise(Rule):
    """A point's forecast weighs the same point of earlier curves, and a few levels of those curves."""

    own: FloatArray  # (depth, points)
    levels: FloatArray  # (levels, points)
    intercept: FloatArray
    cycle: int

    def __post_init__(self) -> None:
        require_shape(self.intercept, (None,))
        require_shape(self.own, (None, self.points))
        require_shape(self.levels, (_LEVELS + 3, self.points))
        if type(self.cycle) is not int or not 1 <= self.cycle < self.depth <= (_CYCLES + 1) * MAX_ORDER:
            raise ValueError("the cycle does not fit the depth")

    @property
    def depth(self) -> int:
        return len(self.own)

    @property
    def points(self) -> int:
        return len(self.intercept)

    def predict(self, past: FloatArray) -> FloatArray:
        past = past[:, -self.depth :]
        return np.einsum("cdp,dp->cp", past, self.own) + _levels(past, self.cycle) @ self.levels + self.intercept


class Design:
    """The features of a sample, which both regressions use."""

    def __init__(self, sample: Sample, lags: tuple[int, ...]) -> None:
        self.sample, self.filters = sample, _filters(lags, sample.cycle)
        depth = self.filters.shape[1]
        past = windows(padded(sample.curves, depth, sample.cycle), depth)[:-1]
        self.own = (self.filters @ past)[sample.rows]  # (rows, filters, points)
        self.levels = _levels(past, sample.cycle)[sample.rows]

    def rule(self, slopes: FloatArray) -> Pointwise:
        """From slopes of shape (features, points), with the intercept that leaves no mean error."""
        own, levels = slopes[: len(self.filters)], np.ascontiguousarray(slopes[len(self.filters) :])
        explained = np.sum(self.own.mean(axis=0) * own, axis=0) + self.levels.mean(axis=0) @ levels
        return Pointwise(self.filters.T @ own, levels, self.sample.targets.mean(axis=0) - explained, self.sample.cycle)


def separate(design: Design) -> Estimate:
    """Each point has slopes of its own."""
    targets = design.sample.targets
    features = [*design.own.transpose(1, 0, 2), *design.levels.T[:, :, None]]
    slopes, errors = np.empty((len(features), targets.shape[1])), np.empty(targets.shape)
    for part in blocks(targets.shape[1], len(targets) * len(features)):
        x, y = by_point(features, len(targets), part), targets[:, part].T
        found = ridge_by_point(
            x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True), design.sample.spent
        )
        slopes[:, part], errors[:, part] = found[0].T, found[1].T
    return Estimate(design.rule(slopes), errors)


def pooled(design: Design) -> Estimate:
    """All points share their slopes, but for a smooth fading of the levels' along the curve. This suits few curves."""
    sample, filters = design.sample, len(design.filters)
    count, points = sample.targets.shape
    fades = np.exp(-np.arange(points) / (points * np.array([[0.05], [0.3], [np.inf]])))
    own, levels, y = (values - values.mean(axis=0) for values in (design.own, design.levels, sample.targets))

    # Each curve's share of the normal equations. A level's feature is level × fade, so its products factor.
    mixed = np.einsum("rfb,rl->rflb", own @ fades.T, levels).reshape(count, filters, -1)
    among = np.einsum("rl,rm,bc->rlbmc", levels, levels, fades @ fades.T).reshape(count, mixed.shape[2], -1)
    grams = np.block([[own @ own.mT, mixed], [mixed.mT, among]])
    moments = np.hstack(
        [np.einsum("rfp,rp->rf", own, y), np.einsum("rl,rb->rlb", levels, y @ fades.T).reshape(count, -1)]
    )
    room = 1 - np.maximum(sample.spent, 1 / count)[:, None]
    gram, moment = grams.sum(axis=0), moments.sum(axis=0)

    def errors(slopes: FloatArray) -> FloatArray:
        faded = np.einsum("rl,rlb->rb", levels, slopes[:, filters:].reshape(count, -1, len(fades)))
        return (y - np.einsum("rfp,rf->rp", own, slopes[:, :filters]) - faded @ fades) / room

    candidates = []
    for shrinkage in (1.0, 0.1, 0.01, 1e-3, 1e-5) if count < 200 else (1e-2, 1e-4):
        penalised = gram + np.diag(shrinkage * np.diag(gram) + 1e-9)
        left_out = np.linalg.solve(penalised - grams, (moment - moments)[:, :, None])[:, :, 0]
        candidates.append((errors(left_out), np.linalg.solve(penalised, moment)))
    found, slopes = min(candidates, key=lambda candidate: np.sum(candidate[0] ** 2))
    shared = np.repeat(slopes[:filters, None], points, axis=1)
    return Estimate(design.rule(np.vstack([shared, slopes[filters:].reshape(-1, len(fades)) @ fades])), found)


def _filters(lags: tuple[int, ...], cycle: int) -> FloatArray:
    """Weights on the past curves, the latest last: each lag, and averages over recent curves and recent cycles."""
    age = np.arange(max(_CYCLES * cycle, max(lags) + 1, 8), 0, -1)
    rows = [*(age == lag for lag in lags), 0.8**age]
    if cycle > 1:
        rows += [age == cycle + 1, (age % cycle == 0) * 0.8 ** (age / cycle)]
    return np.array([row / row.sum() for row in rows])


def _levels(past: FloatArray, cycle: int) -> FloatArray:
    """The ends and the mean of the last curve, and the means and ends that they are to be set against."""
    points = past.shape[2]
    weights = end_weights(points)
    means = past.mean(axis=2)
    fading = 0.8 ** np.arange(past.shape[1], 0, -1)
    earlier = past[:, -cycle - 1] @ weights[:, 1]
    return np.column_stack(
        [
            past[:, -1] @ weights,
            means[:, -1],
            means[:, -2],
            means[:, -cycle] * (cycle > 2),
            means @ fading / fading.sum(),
            earlier,
        ]
    )
