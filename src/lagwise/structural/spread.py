"""The distribution of the errors at each horizon, learnt from the model's own forecasts of its past.

An error is a scale times a shape. The log of the scale is linear in a few features, such as the recent volatility and
the usual noise at the target's time of day. The shape is the errors' quantiles. Both are kept for horizons 1, 2, 4, ...
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtrit

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.structural.process import Filtered

KNOTS = np.array([-3.0, -2.33, -1.75, -1.28, -0.84, -0.42, 0.0, 0.42, 0.84, 1.28, 1.75, 2.33, 3.0])  # normal scores
MEMORIES = (5.0, 30.0, 200.0)  # of the volatilities, in rows
_PRIOR_SHAPE = stdtrit(6, ndtr(KNOTS)) / 0.9186  # Student's t with a mean absolute value of 1
_NORMAL_MEAN_SIZE = 0.8  # of a standard normal
VOLATILITY_PRIOR = (0.15, 0.25, 0.3)
PRIOR_DEVIATION = 0.15
SHAPE_PRIOR = 8.0
LEVEL_PRIOR = 0.3
_MOST_ORIGINS = 4000


@saved("structural.Spread", "horizons memories weights knots shapes")
@dataclass(frozen=True, eq=False)
class Spread:
    horizons: FloatArray
    memories: FloatArray
    weights: FloatArray  # (horizons, features): a constant, the volatilities, and the features of the target
    knots: FloatArray
    shapes: FloatArray  # (horizons, knots)

    def __post_init__(self) -> None:
        require_shape(self.weights, (len(self.horizons), None))
        require_shape(self.shapes, (len(self.horizons), len(self.knots)))

    def quantiles(
        self, theory: FloatArray, doubt: FloatArray, volatility: FloatArray, target: FloatArray
    ) -> FloatArray:
        """The errors' quantiles, (knots, steps), given the variances due to the process and to the coefficients."""
        steps = len(theory)
        place = np.interp(np.log(np.arange(1, steps + 1)), np.log(self.horizons), np.arange(len(self.horizons)))
        mix = np.maximum(1 - np.abs(place[:, None] - np.arange(len(self.horizons))), 0)
        features = np.vstack([np.ones(steps), np.repeat(volatility[:, None], steps, axis=1), target])
        factor = np.exp(2 * np.einsum("sf,fs->s", mix @ self.weights, features))
        return np.asarray(
            (mix @ self.shapes).T * _NORMAL_MEAN_SIZE * np.sqrt(theory * factor + doubt * np.minimum(factor, 1))
        )


def volatilities(sizes: FloatArray, memories: FloatArray) -> FloatArray:
    """The logs of exponential averages of the innovations' sizes, (memories, rows + 1), each of the rows before."""
    from scipy.signal import lfilter

    seen = ~np.isnan(sizes)
    departures = np.concatenate([[0], sizes[seen] / _NORMAL_MEAN_SIZE - 1])
    averages = np.array([1 + lfilter([1 / memory], [1, 1 / memory - 1], departures) for memory in memories])
    return np.asarray(np.log(averages + 0.02)[:, np.concatenate([[0], np.cumsum(seen)])])


def past_errors(values: FloatArray, filtered: Filtered, response: FloatArray, h: int) -> FloatArray:
    """The error at each row of the forecast made `h` rows before it, with NaN in the first `h` rows."""
    news = np.convolve(filtered.innovation, response[:h])[: len(values)]
    errors = values - filtered.cleaned + news
    errors[h:] -= filtered.level[:-h]
    errors[:h] = np.nan
    return errors


def horizons_for(rows: int) -> IntArray:
    return 2 ** np.arange(max(int(np.log2(min(rows, _MOST_ORIGINS) / 5)), 0) + 1)


def fit_spread(
    values: FloatArray,
    filtered: Filtered,
    response: FloatArray,
    sizes: FloatArray,
    target: FloatArray,
    target_prior: FloatArray,
    inflation: float,
) -> Spread:
    """`response` is to a shock of one standard deviation. `inflation` allows for the fitted coefficients."""
    horizons, memories = horizons_for(len(values)), np.array(MEMORIES)
    volatility = volatilities(sizes, memories)
    prior = np.concatenate([[0.0], VOLATILITY_PRIOR, target_prior])
    weights, shapes = [], []
    for h in horizons:
        errors = past_errors(values, filtered, response / response[0], h)
        rows = np.flatnonzero(~np.isnan(errors))
        rows = rows[rows >= h + min(len(values) // 10, 30)][-_MOST_ORIGINS:]
        variance = response[:h] @ response[:h]
        overlap = (1 + response[:h].sum() ** 2 / variance) / 2  # errors that count as one
        standard = errors[rows] / (_NORMAL_MEAN_SIZE * np.sqrt(variance))
        features = np.vstack([np.ones(len(rows)), volatility[:, rows - h + 1], target[:, rows]])
        weight = _scale_regression(np.abs(standard), features, prior, max(overlap, 1))
        shapes.append(_shape(standard / np.exp(weight @ features), len(rows) / max(overlap, 1)))
        weight[0] += np.log(inflation)
        weights.append(weight)
    return Spread(horizons.astype(float), memories, np.array(weights), KNOTS, np.array(shapes))


def _scale_regression(sizes: FloatArray, features: FloatArray, prior: FloatArray, overlap: float) -> FloatArray:
    """A gamma regression with a log link, by Fisher scoring, shrunk toward the prior."""
    penalty = np.full(len(prior), overlap / PRIOR_DEVIATION**2)
    penalty[0] = overlap / LEVEL_PRIOR**2
    inverse = np.linalg.inv(features @ features.T + np.diag(penalty))
    weight = prior.copy()
    for _ in range(5):
        ratio = np.minimum(sizes / np.exp(weight @ features), 5)
        weight += inverse @ (features @ (ratio - 1) - penalty * (weight - prior))
    return weight


def _shape(standard: FloatArray, count: float) -> FloatArray:
    """The quantiles of errors that are worth `count` independent ones. Where few lie beyond, the prior's."""
    if not len(standard):
        return _PRIOR_SHAPE
    ordered = np.sort(standard)
    observed = np.interp(ndtr(KNOTS) * (len(ordered) + 1) - 1, np.arange(len(ordered)), ordered)
    beyond = count * ndtr(-np.abs(KNOTS))
    trust = beyond / (beyond + SHAPE_PRIOR * np.sqrt(2 * ndtr(-np.abs(KNOTS))))
    middle = observed[len(KNOTS) // 2]
    centre_trust = count / (count + CENTRE_PRIOR)
    return np.sort(centre_trust * middle + trust * (observed - middle) + (1 - trust) * _PRIOR_SHAPE)


CENTRE_PRIOR = 100.0
