"""Regressions of each point on its own past and on the level of the last curves."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.limits import MAX_ORDER
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.functional.algebra import blocks, by_point, ridge_by_point
from lagwise.functional.predictor import FittedPredictor, Predictor, Sample
from lagwise.functional.ridge import end_weights

# These are judgements, made with the manual's design sets in view.
_FADE = 0.8  # the weight of a curve, or a cycle, in the averages, over that of the next
_FADE_LENGTHS = (0.05, 0.3, np.inf)  # shares of a curve over which a level's effect falls by a factor e
_CYCLES = 4  # that the averages reach back
_FEWEST_CURVES = 8  # likewise
# The pooled regression's least penalty is this over the squared degrees of freedom, down to a floor.
_PENALTY_SCALE = 3
_PENALTY_FLOOR = 1e-4
_PENALTY_FACTORS = np.array([1.0, 10, 100, 1000])  # that are tried on it
_MANY_CURVES = 200  # from which only every other factor is

_LEVELS = 8  # the columns of `_levels`: features that are one number for the whole curve
_JITTER = 1e-9  # on the diagonal, for a feature that is always zero


@saved("functional.Pointwise", "own levels intercept cycle")
@dataclass(frozen=True, eq=False)
class Pointwise(Predictor):
    """A point's forecast weighs the same point of earlier curves, and a few levels of those curves."""

    own: FloatArray  # (depth, points)
    levels: FloatArray  # (levels, points)
    intercept: FloatArray
    cycle: int

    def __post_init__(self) -> None:
        require_shape(self.intercept, (None,))
        require_shape(self.own, (None, self.points))
        require_shape(self.levels, (_LEVELS, self.points))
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
    """The centred features and targets of a sample, which both regressions use."""

    def __init__(self, sample: Sample, lags: tuple[int, ...]) -> None:
        self.sample = sample
        self.filters = _filters(lags, sample.cycle)
        past = sample.past(self.filters.shape[1])
        count, points = sample.targets.shape
        self.own = np.empty((count, len(self.filters), points))
        self.levels = np.empty((count, _LEVELS))
        for part in blocks(count, past[0].size):
            recent = past[sample.rows[part]]
            self.own[part] = self.filters @ recent
            self.levels[part] = _levels(recent, sample.cycle)
        self._means = self.own.mean(axis=0), self.levels.mean(axis=0)
        self.own -= self._means[0]
        self.levels -= self._means[1]
        self.targets = sample.targets - sample.targets.mean(axis=0)

    def predictor(self, own: FloatArray, levels: FloatArray) -> Pointwise:
        """From slopes of shape (features, points), with the intercept that leaves no mean error."""
        intercept = self.sample.targets.mean(axis=0) - np.sum(self._means[0] * own, axis=0) - self._means[1] @ levels
        return Pointwise(self.filters.T @ own, np.ascontiguousarray(levels), intercept, self.sample.cycle)


def separate(design: Design) -> FittedPredictor:
    """Each point has slopes of its own."""
    count, points = design.targets.shape
    features = [*design.own.transpose(1, 0, 2), *design.levels.T[:, :, None]]
    slopes = np.empty((points, len(features)))
    errors = np.empty((points, count))
    for part in blocks(points, count * len(features)):
        x = by_point(features, count, part)
        y = design.targets[:, part].T
        slopes[part], errors[part] = ridge_by_point(x, y, design.sample.mean_leverage)
    return FittedPredictor(design.predictor(slopes.T[:-_LEVELS], slopes.T[-_LEVELS:]), errors.T)


def pooled(design: Design) -> FittedPredictor:
    """All points share their slopes, but for a smooth fading of the levels' along the curve. This suits few curves."""
    count, filters, points = design.own.shape
    fades = np.exp(-np.arange(points) / (points * np.array(_FADE_LENGTHS)[:, None]))
    parts = list(blocks(count, (filters + _LEVELS * len(fades)) ** 2))
    totals = [[share.sum(axis=0) for share in _equations(design, fades, part)] for part in parts]
    gram, moment = (np.sum(shares, axis=0) for shares in zip(*totals, strict=True))
    # A level varies only from curve to curve, so that few curves need a firm penalty however many points they have.
    degrees = np.sum(1 - design.sample.mean_leverage)
    least = max(_PENALTY_SCALE / degrees**2, _PENALTY_FLOOR)
    shrinkages = least * (_PENALTY_FACTORS if count < _MANY_CURVES else _PENALTY_FACTORS[::2])
    penalised = [gram + np.diag(shrinkage * np.diag(gram) + _JITTER) for shrinkage in shrinkages]

    errors = np.empty((len(penalised), count, points))
    for part in parts:
        # A curve that is left out also leaves the means.
        grams, moments = (share * count / (count - 1) for share in _equations(design, fades, part))
        for trial, matrix in enumerate(penalised):
            without = np.linalg.solve(matrix - grams, (moment - moments)[:, :, None])[:, :, 0]
            faded = np.einsum("rl,rlf->rf", design.levels[part], without[:, filters:].reshape(-1, _LEVELS, len(fades)))
            own = np.einsum("rfp,rf->rp", design.own[part], without[:, :filters])
            errors[trial, part] = design.targets[part] - own - faded @ fades
    best = int(np.einsum("trp,trp->t", errors, errors).argmin())
    slopes = np.linalg.solve(penalised[best], moment)
    predictor = design.predictor(
        np.outer(slopes[:filters], np.ones(points)), slopes[filters:].reshape(_LEVELS, -1) @ fades
    )
    return FittedPredictor(predictor, errors[best] / (1 - np.maximum(design.sample.mean_leverage, 1 / count)[:, None]))


def _equations(design: Design, fades: FloatArray, rows: slice) -> tuple[FloatArray, FloatArray]:
    """Each curve's share of the pooled normal equations. A level's feature is level × fade, so its products factor."""
    own = design.own[rows]
    levels = design.levels[rows]
    y = design.targets[rows]
    width = _LEVELS * len(fades)
    mixed = np.einsum("rof,rl->rolf", own @ fades.T, levels).reshape(len(y), -1, width)
    among = np.einsum("rl,rm,fg->rlfmg", levels, levels, fades @ fades.T).reshape(-1, width, width)
    faded = np.einsum("rl,rf->rlf", levels, y @ fades.T).reshape(-1, width)
    return np.block([[own @ own.mT, mixed], [mixed.mT, among]]), np.hstack([np.einsum("rop,rp->ro", own, y), faded])


def _filters(lags: tuple[int, ...], cycle: int) -> FloatArray:
    """Weights on the past curves, the latest last: each lag, and averages over recent curves and recent cycles."""
    age = np.arange(max(_CYCLES * cycle, max(lags) + 1, _FEWEST_CURVES), 0, -1)
    rows = [*(age == lag for lag in lags), _FADE**age]
    if cycle > 1:
        rows += [age == cycle + 1, np.where(age % cycle == 0, _FADE ** (age / cycle), 0)]
    return np.array([row / row.sum() for row in rows])


def _levels(past: FloatArray, cycle: int) -> FloatArray:
    """The ends and the mean of the last curve, and the means and ends that they are to be set against."""
    weights = end_weights(past.shape[2])
    means = past.mean(axis=2)
    fading = _FADE ** np.arange(past.shape[1], 0, -1)
    ends = [past[:, -1] @ weights, past[:, -cycle - 1] @ weights[:, 1]]
    recent = [
        means[:, -1],
        means[:, -2],
        means[:, -cycle] if cycle > 2 else np.zeros(len(past)),
        means @ fading / fading.sum(),
    ]
    return np.column_stack(ends + recent)
