"""The distribution of the errors at each horizon, learnt from the model's own forecasts of its past.

An error is a location plus a scale times a shape. The location corrects the forecast by regressors that the error
process lacks, such as a season that has lately been stronger than usual. The log of the scale is linear in a few
features, such as the recent volatility and the usual noise at that time of day. The shape is the errors' quantiles.

One shape cannot suit both the dawn and the noon of a solar panel, or a server that is either idle or busy. So the
quantiles are averaged with those of the climatology, the values at the same time in recent seasons, as far as that
would have lowered the quantile loss. All of this is kept for a few horizons, such as 1, 4 and 16, and interpolated.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, stdtrit

from lagwise.core.storage.schema import Fields, require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.structural.process import Filtered, exponential_average

_KNOTS = np.array([-3.0, -2.33, -1.75, -1.28, -0.84, -0.42, 0.0, 0.42, 0.84, 1.28, 1.75, 2.33, 3.0])  # normal scores
_PRIOR_SHAPE = stdtrit(6, ndtr(_KNOTS)) / 0.9186  # Student's t, with a mean absolute value of 1
_NORMAL_MEAN_SIZE = 0.8  # the mean absolute value of a standard normal
_CENTRAL = slice(3, 10)  # the knots from the first decile to the last
_MOST_ORIGINS = 4000  # the latest, which bounds the work
_ENOUGH_ORIGINS = 700  # thinning leaves at least so many: some 40 for each weight
_GOLDEN = 0.6180339887  # its multiples thin rows out evenly, in step with no season
_FARTHEST = 6.0  # mean errors: a larger regressor corrects no further

# Judged on the real series of docs/validation/structural.md, where halving or doubling some moved the loss by
# under 1%.
_MEMORIES = (5.0, 30.0, 200.0)  # of the volatilities and the averages, in rows
_VOLATILITY_PRIOR = (0.15, 0.25, 0.3)  # the prior mean of their weights in the log of the scale
_TARGET_PRIOR = (0.3, 0.6, 0.0, 0.0, 0.0, 0.3, 0.0)  # and of those of `Target.features`
_OPTIMISM = 0.03  # in the log of the scale, for all that was chosen on the same errors
_CORRECTION_DEVIATION = 0.25  # of the prior of each weight in the location
_WEIGHT_DEVIATION = 0.15  # and in the scale
_CONSTANT_DEVIATION = 0.3  # and of the scale's constant
_SHAPE_PRIOR = 8.0  # errors that the prior shape counts for
_MEDIAN_PRIOR = 100.0  # errors that a median of zero counts for

_CLIMATE_SEASONS = 21  # three weeks of days, so that each weekday counts alike
_CLIMATE_SHARES = np.array([0.0, 0.1, 0.2, 0.35, 0.5])  # that are tried; the model always keeps half
_CLIMATE_QUANTILES = np.array(  # (knots, seasons): from the sorted values to their central quantiles
    [
        np.interp(ndtr(_KNOTS[_CENTRAL]), (np.arange(_CLIMATE_SEASONS) + 0.5) / _CLIMATE_SEASONS, rank)
        for rank in np.eye(_CLIMATE_SEASONS)
    ]
).T


class Target(NamedTuple):
    """What is known beforehand of each row."""

    ordinary: FloatArray  # the regression without holidays, events and inputs
    profile: FloatArray  # (2, rows): the log of its usual noise, one row and one season ahead
    parts: FloatArray  # (2, rows): what the seasons add, and what holidays, events and inputs add
    others: FloatArray  # further signs of a large error
    rows_gained: IntArray  # by clock changes

    @property
    def features(self) -> FloatArray:
        return np.vstack([self.profile, np.clip(self.parts, -3, 3), self.others])


def _running_slope(excess: FloatArray, swing: FloatArray, memory: float) -> FloatArray:
    """How much more of a part than the regression expects the latest rows have had, shrunk where it barely moved."""
    squares = exponential_average(swing**2, memory, 0.1) + 0.3 * exponential_average(swing**2, 10 * memory, 0.1)
    return exponential_average(swing * excess, memory, 0) / (squares + 1e-4)


class Past:
    """What the rows before each origin say, up to the origin after the last of the innovations' `sizes`."""

    def __init__(
        self, filtered: Filtered, sizes: FloatArray, target: Target, memories: FloatArray, period: int
    ) -> None:
        self._target = target
        self._period = period
        seen = ~np.isnan(sizes)
        volatility = np.array([exponential_average(sizes[seen] / _NORMAL_MEAN_SIZE, memory, 1) for memory in memories])
        self.volatility = np.log(volatility + 0.02)[:, np.concatenate([[0], np.cumsum(seen)])]
        self._path = filtered.cleaned[: max(len(sizes), 1)]
        self._level = filtered.level
        first = float(self._path[:20].mean())
        self._averages = np.array([exponential_average(self._path, memory, first) for memory in memories[1:]])

        parts = target.parts[:, : len(self._path)]
        self._part_averages = np.array([exponential_average(part, memories[1], part[0]) for part in parts])
        excess = self._path - self._averages[0, :-1]
        swings = parts - self._part_averages[:, :-1]
        self._gains = np.array([_running_slope(excess, swing, max(3 * period, 15)) for swing in swings])

    def regressors(self, origins: IntArray, rows: IntArray, centre: FloatArray) -> FloatArray:
        """Ways in which the forecasts `centre`, of these rows from these origins, could be off: (regressors, rows)."""
        centre = centre - self._level[np.maximum(origins - 1, 0)]
        to_averages = self._averages[:, origins] - centre
        same_time = np.sort(self._path[self._same_times(origins, rows, 7)])[:, 2:5].mean(axis=1)  # a trimmed mean
        amplitude = self._gains[:, origins] * (self._target.parts[:, rows] - self._part_averages[:, origins])
        in_noisy_rows = to_averages[-1] * self._target.profile[1, rows]
        return np.vstack([to_averages, in_noisy_rows, same_time - centre, amplitude])

    def recent_range(self, rows: int) -> tuple[float, float]:
        """The least and greatest of the latest errors of the regression, with outliers cut down."""
        errors = (self._level[: len(self._path)] + self._path)[-rows:]
        return float(errors.min()), float(errors.max())

    def climatology(self, origins: IntArray, rows: IntArray) -> FloatArray:
        """The central quantiles of the values at the same time in the latest seasons, as errors of the regression.

        Holidays, events and inputs are taken out of those values, so that the forecast keeps its own in full.
        """
        earlier = self._same_times(origins, rows, _CLIMATE_SEASONS)
        values = self._target.ordinary[earlier] + self._level[earlier] + self._path[earlier]
        return np.asarray(_CLIMATE_QUANTILES @ np.sort(values).T - self._target.ordinary[rows])

    def _same_times(self, origins: IntArray, rows: IntArray, seasons: int) -> IntArray:
        """(rows, seasons): the latest rows before each origin that lie whole seasons before its row, by the clock."""
        latest = rows - ((rows - origins) // self._period + 1) * self._period
        earlier = np.maximum(latest[:, None] - self._period * np.arange(seasons), 0)
        gained = self._target.rows_gained
        if not gained.any():
            return np.asarray(earlier)
        return np.asarray(
            np.clip(earlier + gained[rows, None] - gained[earlier], 0, np.maximum(origins - 1, 0)[:, None])
        )


def _without_climatology(fields: Fields) -> Fields:
    return fields | {"climate_shares": np.zeros(len(fields["horizons"]))}


@saved(
    "structural.Spread",
    "horizons memories period pulls weights knots shapes climate_shares",
    [_without_climatology],
    pulls="corrections",
)
@dataclass(frozen=True, eq=False)
class Spread:
    horizons: FloatArray
    memories: FloatArray
    period: int
    corrections: FloatArray  # (horizons, regressors)
    weights: FloatArray  # (horizons, features): a constant, the volatilities, and the features of the target
    knots: FloatArray
    shapes: FloatArray  # (horizons, knots)
    climate_shares: FloatArray  # (horizons,)

    def __post_init__(self) -> None:
        require_shape(self.corrections, (len(self.horizons), len(self.memories) + 3))
        require_shape(self.weights, (len(self.horizons), None))
        require_shape(self.shapes, (len(self.horizons), len(self.knots)))
        require_shape(self.climate_shares, (len(self.horizons),))

    def quantiles(
        self, filtered: Filtered, sizes: FloatArray, target: Target, noise: FloatArray, estimation: FloatArray
    ) -> FloatArray:
        """(knots, steps) for the rows after `sizes`, given the variances due to the process and the coefficients."""
        origin = len(sizes)
        steps = len(noise)
        origins = np.full(steps, origin)
        rows = origin + np.arange(steps)
        place = np.interp(np.log(np.arange(1, steps + 1)), np.log(self.horizons), np.arange(len(self.horizons)))
        mix = np.maximum(1 - np.abs(place[:, None] - np.arange(len(self.horizons))), 0)
        past = Past(filtered, sizes, target, self.memories, self.period)
        centre = filtered.prediction[rows]
        reach = _FARTHEST * _NORMAL_MEAN_SIZE * np.sqrt(noise)
        regressors = np.clip(past.regressors(origins, rows, centre), -reach, reach)
        location = centre + np.einsum("sf,fs->s", mix @ self.corrections, regressors)
        features = np.vstack([np.ones(steps), past.volatility[:, origins], target.features[:, rows]])
        terms = (mix @ self.weights).T * features
        turbulence = np.maximum(terms[1 : 1 + len(self.memories)].sum(axis=0), 0)

        def deviations(log_scale: FloatArray) -> FloatArray:
            factor = np.exp(2 * log_scale)
            scale = _NORMAL_MEAN_SIZE * np.sqrt(noise * factor + estimation * np.minimum(factor, 1))
            return np.asarray(scale * (mix @ self.shapes).T)

        # A turbulent spell widens the intervals to its own range and an ordinary error beyond, and no further.
        # Otherwise some days near zero, which are huge errors in logarithms, would multiply the upper bounds.
        ordinary = deviations(terms.sum(axis=0) - turbulence)
        lowest, highest = past.recent_range(int(self.memories[-1]))
        quantiles: FloatArray = np.clip(
            location + deviations(terms.sum(axis=0)),
            np.minimum(location, lowest) + np.minimum(ordinary, 0),
            np.maximum(location, highest) + np.maximum(ordinary, 0),
        )
        if not self.climate_shares.any() or origin < _CLIMATE_SEASONS * self.period:
            return quantiles
        moves = (mix @ self.climate_shares) * (past.climatology(origins, rows) - quantiles[_CENTRAL])
        # So few values say nothing of the tails, which move with the outer deciles.
        return quantiles + np.pad(moves, [(_CENTRAL.start, _CENTRAL.start), (0, 0)], mode="edge")


def past_errors(values: FloatArray, filtered: Filtered, response: FloatArray, h: int) -> FloatArray:
    """The error at each row of the forecast made `h` rows before it, with NaN in the first `h` rows."""
    news = np.convolve(filtered.innovation, response[:h])[: len(values)]
    errors = values - filtered.cleaned + news
    errors[h:] -= filtered.level[:-h]
    errors[:h] = np.nan
    return errors


def fit_spread(
    values: FloatArray,
    filtered: Filtered,
    response: FloatArray,
    sizes: FloatArray,
    target: Target,
    period: int,
    inflation: float,
    try_climate: bool,
) -> Spread:
    """`response` is to a shock of one standard deviation. `inflation` allows for the fitted coefficients."""
    doublings = max(int(np.log2(min(len(values), _MOST_ORIGINS) / 5)), 0)
    horizons = np.geomspace(1, 2**doublings, (doublings + 1) // 2 + 1).round().astype(int)  # up to fourfold apart
    memories = np.array(_MEMORIES)
    past = Past(filtered, sizes, target, memories, period)
    known = target.features
    prior = np.concatenate([[0.0], _VOLATILITY_PRIOR, _TARGET_PRIOR])
    has_climate = try_climate and period > 1 and np.isfinite(values).sum() >= 2 * _CLIMATE_SEASONS * period

    def at_horizon(h: int) -> tuple[FloatArray, FloatArray, FloatArray, float]:
        errors = past_errors(values, filtered, response / response[0], h)
        rows, overlap = _rows_to_learn_from(errors, response[:h])
        origins = rows - h + 1
        count = len(rows) / overlap
        unit = _NORMAL_MEAN_SIZE * np.linalg.norm(response[:h])
        standard = errors[rows] / unit
        features = np.vstack([np.ones(len(rows)), past.volatility[:, origins], known[:, rows]])
        weight = _scale_regression(np.abs(standard), features, prior, overlap)
        scale = np.exp(weight @ features)
        regressors = np.clip(past.regressors(origins, rows, (values - errors)[rows]) / unit, -_FARTHEST, _FARTHEST)
        correction = _location_regression(standard, regressors, scale, overlap)
        weight[0] += np.log(inflation) + _OPTIMISM + 2 / (count + 10)  # a few errors understate the next
        left = standard - correction @ regressors
        shape = _shape(left, scale, count)
        if not has_climate or not len(rows):
            return correction, weight, shape, 0.0
        own = left - scale * shape[_CENTRAL, None]
        of_climate = (values[rows] - past.climatology(origins, rows)) / unit
        return correction, weight, shape, _climate_share(own, of_climate, count)

    corrections, weights, shapes, shares = map(np.array, zip(*map(at_horizon, horizons.tolist()), strict=True))
    return Spread(horizons.astype(float), memories, period, corrections, weights, _KNOTS, shapes, shares)


def _rows_to_learn_from(errors: FloatArray, response: FloatArray) -> tuple[IntArray, float]:
    """The rows, and how many of their errors count as one. Where neighbours say much the same, some are left out."""
    rows = np.flatnonzero(~np.isnan(errors))
    rows = rows[rows >= len(response) + min(len(errors) // 10, 30)][-_MOST_ORIGINS:]
    overlap = max((1 + response.sum() ** 2 / (response @ response)) / 2, 1)
    share = min(max(2 / overlap, _ENOUGH_ORIGINS / max(len(rows), 1)), 1)
    return rows[rows * _GOLDEN % 1 < share], overlap * share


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


def _location_regression(errors: FloatArray, regressors: FloatArray, scale: FloatArray, overlap: float) -> FloatArray:
    """Least absolute deviations with a ridge penalty, by reweighting."""
    correction: FloatArray = np.zeros(len(regressors))
    penalty = np.eye(len(regressors)) * overlap / _CORRECTION_DEVIATION**2
    for _ in range(3):
        weighted = (
            regressors * _relative(scale) / (scale * np.maximum(np.abs(errors - correction @ regressors), scale / 2))
        )
        correction[:] = np.linalg.solve(weighted @ regressors.T + penalty, weighted @ errors)
    return correction


def _climate_share(own: FloatArray, of_climate: FloatArray, count: float) -> float:
    """The mean of the shares, weighted by how low a quantile loss each gives. The errors are (central knots, rows)."""
    levels = ndtr(_KNOTS[_CENTRAL, None])
    averaged = (own + share * (of_climate - own) for share in _CLIMATE_SHARES)
    losses = np.array([np.mean(errors * (levels - (errors < 0))) for errors in averaged]) + 1e-300
    return float(np.average(_CLIMATE_SHARES, weights=np.exp(-count / 2 * (losses / losses.min() - 1))))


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
