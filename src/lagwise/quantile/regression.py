"""The linear effects of the known columns on one series, so that the network can work on what is left.

Its constants were chosen with those of `training`.
"""

import numpy as np

from lagwise.core.types import FloatArray, IntArray
from lagwise.quantile.filters import exponential_mean, filled, lagged

_SEASONS_AVERAGED = 8  # the span of the seasonal mean that is taken out of both sides
_ROUNDS = 4  # of reweighting
_HUBER = 2.0  # mean absolute errors, beyond which a row counts less
_MOST_CORRELATION = 0.8  # more whitening would leave only the instant effect of a driver that acts slowly
_LEAST_HALF_LIFE = 100  # rows; it is otherwise half of the series
_PENALTIES = (1e-2, 1e6)  # the least and the most


def linear_effects(values: FloatArray, columns: FloatArray, groups: IntArray, period: int) -> FloatArray:
    """The slope of each of the columns, which have the shape (columns, rows).

    The level and the season are filtered out of both sides. Each round then updates Huber's weights, the errors'
    autocorrelation (Cochrane and Orcutt), and each group's ridge penalty (MacKay's rule for the evidence). So a group
    that explains nothing is shrunk to nothing.
    """
    both = np.vstack([filled(values, period), columns])
    both -= lagged(exponential_mean(both, _SEASONS_AVERAGED, period), period, both)
    before = lagged(both, 1)
    recency = ~np.isnan(values) * 0.5 ** (np.arange(len(values))[::-1] / max(len(values) / 2, _LEAST_HALF_LIFE))
    recency /= recency.max()
    weights = recency
    correlation = 0.0
    penalties = np.ones(len(columns))
    for _ in range(_ROUNDS):
        whitened = both - correlation * before
        products = (whitened * weights) @ whitened.T
        inverse = np.linalg.inv(products[1:, 1:] + np.diag(penalties))
        slopes = inverse @ products[1:, 0]

        combination = np.r_[1, -slopes]
        errors = combination @ whitened
        bound = _HUBER * np.average(np.abs(errors), weights=recency) + 1e-12
        weights = recency * bound / np.maximum(np.abs(errors), bound)

        determined = np.bincount(groups, 1 - penalties * np.diag(inverse))
        variance = weights @ errors**2 / max(weights.sum() - determined.sum(), 1)
        penalties = np.clip(variance * determined / (np.bincount(groups, slopes**2) + 1e-12), *_PENALTIES)[groups]

        now = combination @ both
        then = combination @ before
        correlation = np.clip((weights * now) @ then / (weights @ then**2 + 1e-12), 0, _MOST_CORRELATION)
    return np.asarray(slopes)
