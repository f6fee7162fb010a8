"""The distribution of the errors at each horizon, learnt from the model's own forecasts of its past.

An error is a location plus a scale times a shape. The location corrects the forecast toward or away from recent
averages. The log of the scale is linear in a few features, such as the recent volatility and the usual noise at the
target's time of day. The shape is the errors' quantiles. All three are kept for the horizons 1, 2, 4 and so on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.structural.process import Filtered, exponential_average

_KNOTS = np.array([-3.0, -2.33, -1.75, -1.28, -0.84, -0.42, 0.0, 0.42, 0.84, 1.28, 1.75, 2.33, 3.0])  # normal scores
_PRIOR_SHAPE = stdtrit(6, ndtr(_KNOTS)) / 0.9186  # Student's t, with a mean absolute value of 1
_NORMAL_MEAN_SIZE = 0.8  # the mean absolute value of a standard normal
_MOST_ORIGINS = 4000
_FARTHEST = 6.0  # mean errors: an average that lies farther off, as after a level shift, pulls no harder

# Judged on the real series of docs/validation/structural.md, where other values that were tried did no better.
_MEMORIES = (5.0, 30.0, 200.0)  # of the volatilities and the averages, in rows
_VOLATILITY_PRIOR = (0.15, 0.25, 0.3)
_WEIGHT_DEVIATION = 0.15  # of the prior of each weight in the location and the scale
_CONSTANT_DEVIATION = 0.3
_SHAPE_PRIOR = 8.0  # errors that the prior shape counts for
_MEDIAN_PRIOR = 100.0


class Past(NamedTuple):
    """For each memory, and from each origin or the last one."""

    volatility: FloatArray  # its log
    average: FloatArray  # of the cleaned values; the shortest memory is left to the error process


def _past(filtered: Filtered, sizes: FloatArray, memories: FloatArray) -> Past:
    """From each origin, up to the one after the last of the innovations' `sizes`."""
    seen = ~np.isnan(sizes)
    volatility = [exponential_average(sizes[seen] / _NORMAL_MEAN_SIZE, memory, 1.0) for memory in memories]
    path = (filtered.cleaned + filtered.level)[: len(sizes)]
    first = float(path[:20].mean()) if len(path) else 0.0
    average = [exponential_average(path, memory, first) for memory in memories[1:]]
    return Past(np.log(np.array(volatility) + 0.02)[:, np.concatenate([[0], np.cumsum(seen)])], np.array(average))


@saved("structural.Spread", "horizons memories pulls weights knots shapes")
@dataclass(frozen=True, eq=False)
class Spread:
    horizons: FloatArray
    memories: FloatArray
    pulls: FloatArray  # (horizons, averages): the share of the way to each that the forecast moves
    weights: FloatArray  # (horizons, features): a constant, the volatilities, and the features of the target
    knots: FloatArray
    shapes: FloatArray  # (horizons, knots)

    def __post_init__(self) -> None:
        require_shape(self.pulls, (len(self.horizons), len(self.memories) - 1))
        require_shape(self.weights, (len(self.horizons), None))
        require_shape(self.shapes, (len(self.horizons), len(self.knots)))

    def past(self, filtered: Filtered, sizes: FloatArray) -> Past:
        return Past(*(table[:, -1:] for table in _past(filtered, sizes, self.memories)))

    def quantiles(
        self, centre: FloatArray, noise: FloatArray, estimation: FloatArray, past: Past, target: FloatArray
    ) -> FloatArray:
        """Of shape (knots, steps), given the process's forecast, its variance, and that due to the coefficients."""
        steps = len(centre)
        place = np.interp(np.log(np.arange(1, steps + 1)), np.log(self.horizons), np.arange(len(self.horizons)))
        mix = np.maximum(1 - np.abs(place[:, None] - np.arange(len(self.horizons))), 0)
        reach = _FARTHEST * _NORMAL_MEAN_SIZE * np.sqrt(noise)
        location = centre + np.einsum("sf,fs->s", mix @ self.pulls, np.clip(past.average - centre, -reach, reach))
        features = np.vstack([np.ones(steps), np.repeat(past.volatility, steps, axis=1), target])
        factor = np.exp(2 * np.einsum("sf,fs->s", mix @ self.weights, features))
        scale = _NORMAL_MEAN_SIZE * np.sqrt(noise * factor + estimation * np.minimum(factor, 1))
        return np.asarray(location + scale * (mix @ self.shapes).T)


def past_errors(values: FloatArray, filtered: Filtered, response: FloatArray, h: int) -> FloatArray:
    """The error at each row of the forecast made `h` rows before it, with NaN in the first `h` rows."""
    news = np.convolve(filtered.innovation, response[:h])[: len(values)]
    errors = values - filtered.cleaned + news
    errors[h:] -= filtered.level[:-h]
    errors[:h] = np.nan
    return errors


class Target(NamedTuple):
    features: FloatArray  # (features, rows): what is known beforehand of how large a row's error will be
    prior: FloatArray  # of their weights


def fit_spread(
    values: FloatArray, filtered: Filtered, response: FloatArray, sizes: FloatArray, target: Target, inflation: float
) -> Spread:
    """`response` is to a shock of one standard deviation. `inflation` allows for the fitted coefficients."""
    horizons = 2 ** np.arange(max(int(np.log2(min(len(values), _MOST_ORIGINS) / 5)), 0) + 1)
    memories = np.array(_MEMORIES)
    past = _past(filtered, sizes, memories)
    prior = np.concatenate([[0.0], _VOLATILITY_PRIOR, target.prior])
    pulls, weights, shapes = [], [], []
    for h in horizons:
        errors = past_errors(values, filtered, response / response[0], h)
        rows = np.flatnonzero(~np.isnan(errors))
        rows = rows[rows >= h + min(len(values) // 10, 30)][-_MOST_ORIGINS:]
        variance = response[:h] @ response[:h]
        overlap = max((1 + response[:h].sum() ** 2 / variance) / 2, 1)  # errors that count as one
        unit = _NORMAL_MEAN_SIZE * np.sqrt(variance)
        standard = errors[rows] / unit
        features = np.vstack([np.ones(len(rows)), past.volatility[:, rows - h + 1], target.features[:, rows]])
        weight = _scale_regression(np.abs(standard), features, prior, overlap)
        scale = np.exp(weight @ features)
        distances = np.clip((past.average[:, rows - h + 1] - (values - errors)[rows]) / unit, -_FARTHEST, _FARTHEST)
        pull = _location_regression(standard, distances, scale, overlap)
        shapes.append(_shape(standard - pull @ distances, scale, len(rows) / overlap))
        weight[0] += np.log(inflation)
        weights.append(weight)
        pulls.append(pull)
    return Spread(horizons.astype(float), memories, np.array(pulls), np.array(weights), _KNOTS, np.array(shapes))


def _relative(scale: FloatArray) -> FloatArray:
    return scale / scale.mean() if len(scale) else scale


def _scale_regression(sizes: FloatArray, features: FloatArray, prior: FloatArray, overlap: float) -> FloatArray:
    """Poisson's quasi-likelihood, by Fisher scoring. Like the quantile loss, it cares most for the large errors."""
    penalty = np.full(len(prior), overlap / _WEIGHT_DEVIATION**2)
    penalty[0] = overlap / _CONSTANT_DEVIATION**2
    weight = prior.copy()
    for _ in range(4):
        scale = np.exp(weight @ features)
        weighted = features * _relative(scale)
        score = weighted @ (np.minimum(sizes / scale, 10) - 1) - penalty * (weight - prior)
        step = np.linalg.solve(weighted @ features.T + np.diag(penalty), score)
        weight += step / max(np.abs(step @ features).max(initial=0) / 1.5, 1)  # no scale leaps by more than e^1.5
    return weight


def _location_regression(errors: FloatArray, distances: FloatArray, scale: FloatArray, overlap: float) -> FloatArray:
    """Least absolute deviations with a ridge penalty, by reweighting."""
    pull = np.zeros(len(distances))
    penalty = np.eye(len(distances)) * overlap / _WEIGHT_DEVIATION**2
    for _ in range(3):
        weighted = distances * _relative(scale) / (scale * np.maximum(np.abs(errors - pull @ distances), scale / 2))
        pull = np.linalg.solve(weighted @ distances.T + penalty, weighted @ errors)
    return pull


def _shape(errors: FloatArray, scale: FloatArray, count: float) -> FloatArray:
    """The quantiles with the least loss, or where few of `count` independent errors lie beyond, the prior's."""
    if not len(errors):
        return _PRIOR_SHAPE
    standard = errors / scale
    order = np.argsort(standard)
    below = (np.cumsum(scale[order]) - scale[order] / 2) / scale.sum()
    observed = np.interp(ndtr(_KNOTS), below, standard[order])
    tail = ndtr(-np.abs(_KNOTS))
    trust = count * tail / (count * tail + _SHAPE_PRIOR * np.sqrt(2 * tail))
    median = observed[len(_KNOTS) // 2]
    return np.sort(median * count / (count + _MEDIAN_PRIOR) + trust * (observed - median) + (1 - trust) * _PRIOR_SHAPE)
