"""A vector autoregression on the curves' first principal components."""

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.functional.algebra import held_out
from lagwise.functional.rule import Estimate, Operator, Sample, lag_set

_MOST_COMPONENTS = 12
_MOST_LAGS = 7


def choose_size(sample: Sample, lags: int | None, components: int | None) -> tuple[int, int]:
    """The lags and the components with the least fFPE (Aue, Norinho and Hörmann 2015), where they are not given."""
    scores, _, energy = sample.components.first(components or _MOST_COMPONENTS)
    count, rank = scores.shape
    total = float(np.sum(sample.curves**2))
    best = (np.inf, lags or 1, components or 1)
    for order in [lags] if lags else range(1, min(_MOST_LAGS, max(count // 6, 1)) + 1):
        used = lag_set(order, sample.cycle)
        rows = sample.rows[sample.rows >= max(used)]
        # With the columns ordered by component, one QR gives the residuals for every number of components.
        x = np.stack([scores[rows - lag] for lag in used], axis=2).reshape(len(rows), -1)
        explained = np.cumsum((np.linalg.qr(x)[0].T @ scores[rows]) ** 2, axis=0)
        for size in [rank] if components else range(1, rank + 1):
            terms = size * len(used)
            if size == 0 or 2 * terms > len(rows):
                break
            noise = (np.sum(scores[rows, :size] ** 2) - explained[terms - 1, :size].sum()) / (len(rows) - terms)
            error = (count + terms) / count * noise + (total - energy[:size].sum()) / count
            best = min(best, (error, order, components or size))
    return best[1], best[2]


def bosq(sample: Sample, lags: tuple[int, ...], components: int) -> Estimate:
    """D C⁻¹ on the scores. D averages over the pairs of curves, and C also over the last curve, as in R's far."""
    scores = sample.components.first(components).scores
    x = sample.lagged(scores, lags)
    last = np.concatenate([scores[-lag] for lag in lags])
    covariance = (x.T @ x + np.outer(last, last)) / (len(x) + 1)
    return _regress(sample, lags, components, x, len(x) * covariance, centre=False)


def score_regression(sample: Sample, lags: tuple[int, ...], components: int) -> Estimate:
    """Least squares on the scores, with an intercept, which lets a trend go on."""
    x = sample.lagged(sample.components.first(components).scores, lags)
    centred = x - x.mean(axis=0)
    return _regress(sample, lags, components, x, centred.T @ centred, centre=True)


def _regress(
    sample: Sample, lags: tuple[int, ...], components: int, x: FloatArray, gram: FloatArray, centre: bool
) -> Estimate:
    scores, axes, energy = sample.components.first(components)
    y = scores[sample.rows]
    x_mean, y_mean = centre * x.mean(axis=0), centre * y.mean(axis=0)
    solver = np.linalg.pinv(gram, 1e-12, hermitian=True) @ (x - x_mean).T
    slopes = solver @ (y - y_mean)
    intercept = y_mean - x_mean @ slopes
    errors = held_out(
        y - intercept - x @ slopes, np.einsum("rf,fr->r", x - x_mean, solver), np.maximum(sample.spent, centre / len(x))
    )

    # A curve also pulls the axes toward itself. Leaving it out of them returns part of what they seem to explain.
    outside = (sample.targets - y @ axes.T) / (1 - sample.spent[:, None])
    pull = np.sum(y * (y - errors) / energy, axis=1) / np.maximum(1 - np.sum(y**2 / energy, axis=1), 0.1)
    reading = (axes @ slopes.reshape(len(lags), len(energy), len(energy))).reshape(len(lags) * len(axes), -1)
    rule = Operator(lags, reading, axes.T, axes @ intercept)
    return Estimate(rule, errors @ axes.T + outside * (1 + pull[:, None]))
