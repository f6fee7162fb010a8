"""A vector autoregression on the curves' first principal components."""

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.functional.algebra import leave_one_out, on_points
from lagwise.functional.predictor import FittedPredictor, Operator, Sample, lag_set

# The extent of the search: a judgement.
_MOST_COMPONENTS = 12
_MOST_LAGS = 7
_CURVES_PER_LAG = 6

_LEAST_RESIDUAL_SHARE = 0.1  # of 1 − a curve's leverage on the axes, which bounds its leave-one-out error; a judgement
_RANK_TOLERANCE = 1e-12  # of a Gram matrix's eigenvalues, below which they are rounding


def fpca(sample: Sample, lags: int | None, components: int | None) -> tuple[FittedPredictor, int, int]:
    """Bosq's estimator for one lag and least squares for more, with the lags and the components that it used."""
    lags, components = choose_size(sample, lags, components, bosq_first=True)
    used = lag_set(lags, sample.cycle)
    sample = sample.after(used)
    return bosq(sample, components) if used == (1,) else score_regression(sample, used, components), lags, components


def choose_size(sample: Sample, lags: int | None, components: int | None, bosq_first: bool = False) -> tuple[int, int]:
    """The lags and the components with the least fFPE (Aue, Norinho and Hörmann 2015), where they are not given."""
    scores, _, eigenvalues = sample.components.first(components or _MOST_COMPONENTS)
    count, rank = scores.shape
    total = float(np.sum(sample.curves**2))
    best = (np.inf, lags or 1, components or 1)
    most_lags = min(_MOST_LAGS, max(len(sample.rows) // _CURVES_PER_LAG, 1))
    for order in [lags] if lags else range(1, most_lags + 1):
        used = lag_set(order, sample.cycle)
        rows = sample.after(used).rows
        # With the columns ordered by component, one QR gives the residuals for every number of components.
        x = np.stack([scores[rows - lag] for lag in used], axis=2).reshape(len(rows), -1)
        y = scores[rows]
        if sample.centred:
            x = x - x.mean(axis=0)
            y = y - y.mean(axis=0)
        explained = np.cumsum((np.linalg.qr(x)[0].T @ y) ** 2, axis=0)
        for size in [rank] if components else range(1, rank + 1):
            terms = size * len(used)
            if size == 0 or 2 * (terms + 1) > len(rows):
                break
            noise = (np.sum(y[:, :size] ** 2) - explained[terms - 1, :size].sum()) / (len(rows) - terms - 1)
            error = (count + terms) / count * noise + (total - eigenvalues[:size].sum()) / count
            if bosq_first and used == (1,):
                error += _bosq_bias(scores[:, :size])
            best = min(best, (error, order, components or size))
    return best[1], best[2]


def _bosq_bias(scores: FloatArray) -> float:
    """The squared distance of Bosq's forecast from least squares', which fFPE assumes. A trend makes it large."""
    x = np.column_stack([scores, np.ones(len(scores))])
    squares = x[-1] @ np.linalg.lstsq(x[:-1], scores[1:])[0]
    moments = scores[-1] / np.mean(scores**2, axis=0) @ scores[:-1].T @ scores[1:] / (len(scores) - 1)
    return float(np.sum((squares - moments) ** 2))


def bosq(sample: Sample, components: int) -> FittedPredictor:
    """D C⁻¹ on the scores. D averages over the pairs of curves, and C also over the last curve, as in R's far."""
    scores = sample.components.first(components).scores
    x = scores[sample.rows - 1]
    covariance = (x.T @ x + np.outer(scores[-1], scores[-1])) / (len(x) + 1)
    return _regress(sample, (1,), components, x, len(x) * covariance, centre=False)


def score_regression(sample: Sample, lags: tuple[int, ...], components: int) -> FittedPredictor:
    """Least squares on the scores, with an intercept, which lets a trend go on."""
    x = sample.lagged(sample.components.first(components).scores, lags)
    centred = x - x.mean(axis=0) if sample.centred else x
    return _regress(sample, lags, components, x, centred.T @ centred, sample.centred)


def _regress(
    sample: Sample, lags: tuple[int, ...], components: int, x: FloatArray, gram: FloatArray, centre: bool
) -> FittedPredictor:
    scores, axes, eigenvalues = sample.components.first(components)
    y = scores[sample.rows]
    x_mean = x.mean(axis=0) if centre else np.zeros(x.shape[1])
    y_mean = y.mean(axis=0) if centre else np.zeros(y.shape[1])
    solver = np.linalg.pinv(gram, _RANK_TOLERANCE, hermitian=True) @ (x - x_mean).T
    slopes = solver @ (y - y_mean)
    intercept = y_mean - x_mean @ slopes
    errors = leave_one_out(
        y - intercept - x @ slopes,
        np.einsum("rf,fr->r", x - x_mean, solver),
        np.maximum(sample.mean_leverage, 1 / len(x) if centre else 0),
    )

    # A curve also pulls the axes toward itself. Leaving it out of them returns part of what they seem to explain.
    outside = (sample.targets - y @ axes.T) / (1 - sample.mean_leverage[:, None])
    leverage = np.sum(y**2 / eigenvalues, axis=1)
    influence = np.sum(y * (y - errors) / eigenvalues, axis=1) / np.maximum(1 - leverage, _LEAST_RESIDUAL_SHARE)
    reading = on_points(slopes, axes, len(lags))
    predictor = Operator(lags, reading, axes.T, axes @ intercept)
    return FittedPredictor(predictor, errors @ axes.T + outside * (1 + influence[:, None]))
