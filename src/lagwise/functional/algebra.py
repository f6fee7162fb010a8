"""Principal components, and ridge regressions whose penalty is chosen by leave-one-out error."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.progress import heartbeat
from lagwise.core.types import Array, BoolArray, FloatArray

# Grids of penalties, half a decade apart and the safest first. Their ranges are judgements.
_SHRINKAGES = 10.0 ** np.arange(2, -6.1, -0.5)  # as shares of the largest eigenvalue
_POINT_SHRINKAGES = _SHRINKAGES[:-4]  # down to 1e-4, on features of unit norm
_LEAST_RESIDUAL_SHARE = 1e-3  # of 1 − leverage, which bounds a leave-one-out error; a judgement
_EIGENVALUE_ROUNDING = 1e-11  # as a share of the largest
_CONSTANT = 1e-9  # the norm of a centred feature, in anomalies, that is only rounding
_BLOCK = 500_000  # numbers in one piece of a computation that would be too large whole: 4 MB


class Components(NamedTuple):
    """values ≈ scores @ axes.T, the strongest component first."""

    scores: FloatArray  # (rows, components)
    axes: FloatArray  # (columns, components), orthonormal
    eigenvalues: FloatArray  # each score's sum of squares

    def first(self, count: int) -> "Components":
        return Components(self.scores[:, :count], self.axes[:, :count], self.eigenvalues[:count])


class Ridge(NamedTuple):
    slopes: FloatArray
    intercept: FloatArray
    errors: FloatArray  # of each row, from the fit without it
    penalty: float


def principal_components(values: FloatArray) -> Components:
    """The components that stand clear of rounding, from the smaller of the two Gram matrices. Nothing is centred."""
    wide = values.shape[1] > len(values)
    eigenvalues, vectors = np.linalg.eigh(values @ values.T if wide else values.T @ values)
    kept = np.flatnonzero(eigenvalues > _EIGENVALUE_ROUNDING * eigenvalues.max(initial=0))[::-1]
    eigenvalues = eigenvalues[kept]
    vectors = vectors[:, kept]
    axes = values.T @ vectors / np.sqrt(eigenvalues) if wide else vectors
    return Components(values @ axes, axes, eigenvalues)


def ridge(x: FloatArray, y: FloatArray, mean_leverage: FloatArray, penalty: float | None = None) -> Ridge:
    """Minimise |y − intercept − x·slopes|² + penalty·|slopes|².

    `mean_leverage` is each row's leverage on the means that were taken out of y beforehand, the intercept among them.
    """
    x_mean = x.mean(axis=0)
    y_mean = y.mean(axis=0)
    mean_leverage = np.maximum(mean_leverage, 1 / len(x))
    scores, axes, eigenvalues = principal_components(x - x_mean)
    centred = y - y_mean
    moments = scores.T @ centred
    squares = scores**2

    def errors(penalty: float) -> FloatArray:
        inverse = 1 / (eigenvalues + penalty)
        return leave_one_out(centred - scores @ (inverse[:, None] * moments), squares @ inverse, mean_leverage)

    if penalty is None:
        penalties = _SHRINKAGES * (eigenvalues[0] if len(eigenvalues) else 1)
        degrees = np.sum(eigenvalues[:, None] / (eigenvalues[:, None] + penalties), axis=0)
        allowed = _leaves_enough_degrees(degrees, mean_leverage)
        penalty = min(penalties[allowed], key=lambda value: np.sum(errors(value) ** 2))
    slopes = axes @ (moments / (eigenvalues + penalty)[:, None])
    return Ridge(slopes, y_mean - x_mean @ slopes, errors(penalty), float(penalty))


def ridge_by_point(x: FloatArray, y: FloatArray, mean_leverage: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A ridge regression for each point, with one penalty: x is (points, rows, features) and y is (points, rows).

    Both are centred already. Returns the slopes and the leave-one-out errors.
    """
    size = np.sqrt(np.einsum("prf,prf->pf", x, x))
    size = np.where(size > _CONSTANT, size, np.inf)
    eigenvalues, axes = np.linalg.eigh(x.mT @ x / (size[:, :, None] * size[:, None, :]))
    axes /= size[:, :, None]
    scores = x @ axes
    moments = scores.mT @ y[:, :, None]
    inverses = 1 / (eigenvalues[:, :, None].clip(0) + _POINT_SHRINKAGES)
    mean_leverage = np.maximum(mean_leverage, 1 / len(mean_leverage))
    degrees = np.einsum("pf,pfs->ps", eigenvalues, inverses).mean(axis=0)
    inverses = inverses[:, :, _leaves_enough_degrees(degrees, mean_leverage)]
    errors = leave_one_out(y[:, :, None] - scores @ (moments * inverses), scores**2 @ inverses, mean_leverage[:, None])
    best = int(np.einsum("prs,prs->s", errors, errors).argmin())
    return (axes @ (moments * inverses[:, :, [best]]))[:, :, 0], errors[:, :, best]


def _leaves_enough_degrees(degrees: FloatArray, mean_leverage: FloatArray) -> BoolArray:
    """Which penalties use at most half of the degrees of freedom. Past that, leave-one-out errors are mostly luck."""
    return degrees <= max(np.sum(1 - mean_leverage) / 2, degrees[0])


def leave_one_out(residuals: Array, leverage: FloatArray, mean_leverage: FloatArray) -> Array:
    """The errors of a linear fit on rows that it has not seen, from its residuals on them."""
    room = np.maximum(1 - leverage - mean_leverage, _LEAST_RESIDUAL_SHARE)
    return residuals / (room if room.ndim == residuals.ndim else room[:, None])


def blocks(count: int, width: int) -> Iterator[slice]:
    """Cut `count` items, each of `width` numbers, into nearly equal runs that bound the memory."""
    runs = -(-count // max(_BLOCK // max(width, 1), 1))
    for run in range(runs):
        heartbeat()
        yield slice(count * run // runs, count * (run + 1) // runs)


def by_point(features: Sequence[FloatArray], rows: int, points: slice) -> FloatArray:
    """Features of shape (rows, all points) or (rows, 1), gathered as (these points, rows, features)."""
    gathered = np.empty((points.stop - points.start, len(features), rows))
    for position, feature in enumerate(features):
        gathered[:, position] = (feature if feature.shape[1] == 1 else feature[:, points]).T
    return gathered.mT


def on_points(slopes: FloatArray, axes: FloatArray, lags: int) -> FloatArray:
    """Slopes on each lag's scores, as slopes on its points."""
    points, rank = axes.shape
    return (axes @ slopes.reshape(lags, rank, rank)).reshape(lags * points, rank)


def exponential_weights(count: int, half_life: float) -> FloatArray:
    """Weights that reach 1 at the last of `count` rows."""
    return 0.5 ** (np.arange(count - 1, -1, -1) / half_life)
