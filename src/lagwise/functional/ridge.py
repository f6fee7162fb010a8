"""A general operator under a Tikhonov penalty."""

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.functional.algebra import on_points, ridge
from lagwise.functional.predictor import FittedPredictor, Operator, Sample

# These are judgements, made with the manual's design sets in view.
_RANK = 24  # components of each lagged curve that the ensemble's ridge reads
_GAINS = (0.0, 1.0, 4.0)  # tried on the features of the curve's end; a larger one is penalised less
_OTHER_LAG_GAIN = 0.5  # on the curves other than the last and the one a cycle back
# The ends of a curve are exponential averages, whose lengths are so many points plus such a share of the curve.
_END_POINTS = np.array([0.01, 0.5, 1])
_END_SHARES = np.array([0, 0.02, 0.12])


def tikhonov(sample: Sample, lags: tuple[int, ...], penalty: float | None) -> tuple[FittedPredictor, float]:
    """Penalise the operator's squared entries. `penalty` is a share of the lagged curves' sum of squares."""
    scores, axes, _ = sample.components
    x = sample.lagged(scores, lags)
    total = float(np.sum((x - x.mean(axis=0)) ** 2)) or 1.0
    fit = ridge(x, scores[sample.rows], sample.mean_leverage, None if penalty is None else penalty * total)
    predictor = Operator(lags, on_points(fit.slopes, axes, len(lags)), axes.T, axes @ fit.intercept)
    return FittedPredictor(predictor, fit.errors @ axes.T), fit.penalty / total


def end_weighted(sample: Sample, lags: tuple[int, ...]) -> FittedPredictor:
    """The same with a lighter penalty on the end of the last curve, which says most about the start of the next."""
    scores, axes, _ = sample.components.first(_RANK)
    points = len(axes)
    ends = np.sqrt(points) * end_weights(points)
    fading = np.repeat([1.0 if lag in (1, sample.cycle) else _OTHER_LAG_GAIN for lag in lags], axes.shape[1])
    lagged = sample.lagged(scores, lags) * fading
    final = sample.curves[sample.rows - 1] @ ends
    fits = {
        gain: ridge(np.hstack([lagged, gain * final]), scores[sample.rows], sample.mean_leverage) for gain in _GAINS
    }
    gain = min(fits, key=lambda gain: np.sum(fits[gain].errors ** 2))
    fit = ridge(np.hstack([lagged, gain * final]), sample.targets, sample.mean_leverage, fits[gain].penalty)

    reading = np.zeros((len(lags) * points, len(fit.slopes)))
    reading[:, : len(fading)] = np.kron(np.eye(len(lags)), axes) * fading
    reading[:points, len(fading) :] = gain * ends
    return FittedPredictor(Operator(lags, reading, fit.slopes, fit.intercept), fit.errors)


def end_weights(points: int) -> FloatArray:
    """Columns that take a curve's final value, and its averages over two longer and longer ends."""
    ages = np.arange(points)[::-1, None]
    weights = np.exp(-ages / (_END_POINTS + _END_SHARES * points))
    return weights / weights.sum(axis=0)
