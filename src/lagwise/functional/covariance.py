"""What the points seen of a curve say about the rest, through the covariance of past forecast errors."""

from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular, toeplitz

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.types import BoolArray, FloatArray
from lagwise.functional.algebra import principal_components

# These are judgements.
_SHRINKAGES = np.array([1, 0.85, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.01, 0.003])  # that are tried
_LEAST_RESIDUAL_SHARE = 0.05  # of 1 − leverage, which bounds a leave-one-out error
_CORRELATION_BOUNDS = (-0.999, 0.9999)  # between neighbouring points; at ±1 the covariance is singular
_VARIANCE_FLOOR = 1e-4  # of each point, as a share of the mean over the points
_TAIL_DEGREES = 8  # of Student's t, by which the shrinkage is scored
_TOO_FEW = 5  # curves, whose errors say nothing of their own covariance

_ROUNDING = 1e-12  # of a determinant's ratio, which must stay positive


class ErrorCovariance:
    """The errors' covariance, shrunk toward a first-order autoregression along the curve as far as fits unseen errors.

    It is computed only when a curve has missing values.
    """

    def __init__(self, errors: FloatArray, cycle: int = 1) -> None:
        self._errors = errors
        self._cycle = cycle

    @cached_property
    def _estimate(self) -> tuple[FloatArray, float]:
        """The covariance, and the weight in it of one curve's errors."""
        errors = np.zeros_like(self._errors)
        if np.isfinite(self._errors).any():
            errors = interpolated(self._errors.ravel()).reshape(errors.shape)
        variance = np.mean(errors**2, axis=0)
        deviation = np.sqrt(variance + (_VARIANCE_FLOOR + 1 / len(errors)) * (variance.mean() or 1))
        scaled = errors / deviation
        size = np.sqrt(np.mean(scaled**2)) or 1
        scaled /= size
        rho = _neighbour_correlation(scaled)
        whitened = np.column_stack([scaled[:, 0], (scaled[:, 1:] - rho * scaled[:, :-1]) / np.sqrt(1 - rho**2)])
        # Errors about a mean curve sum to nearly zero, so a few of them foretell each other, which fools leave-one-out.
        least = (_TOO_FEW / max(len(errors) - self._cycle + 1, _TOO_FEW)) ** 2
        shrinkage = max(_best_shrinkage(whitened), least)
        weight = (1 - shrinkage) / len(errors)
        correlation = weight * scaled.T @ scaled + shrinkage * toeplitz(rho ** np.arange(len(deviation)))
        return correlation * np.outer(size * deviation, size * deviation), weight

    @cached_property
    def _whitener(self) -> FloatArray:
        """The inverse of the covariance's lower Cholesky factor."""
        covariance = self._estimate[0]
        return solve_triangular(np.linalg.cholesky(covariance), np.eye(len(covariance)), lower=True)

    @cached_property
    def _precision(self) -> FloatArray:
        return self._whitener.T @ self._whitener

    def complete(self, error: FloatArray) -> FloatArray:
        """One curve's errors, with their expectations where they are missing."""
        missing = np.isnan(error)
        known = np.where(missing, 0, error)
        if missing.any() and not missing.all():
            rows = self._precision[missing]
            known[missing] = -np.linalg.solve(rows[:, missing], rows @ known)
        return known

    def conditional_errors(self, errors: FloatArray, seen: BoolArray) -> FloatArray:
        """What would be left of these past errors, out of sample, had the points `seen` been known."""
        if not seen.any():
            return errors
        covariance, weight = self._estimate
        solved = cho_solve(cho_factor(covariance[np.ix_(seen, seen)]), errors[:, seen].T).T
        leverage = weight * np.sum(solved * errors[:, seen], axis=1, keepdims=True)
        # Errors that came after the estimate had no part in it.
        leverage *= np.isin(errors[:, seen.argmax()], self._errors[:, seen.argmax()])[:, None]
        return (errors - solved @ covariance[seen]) * ~seen / np.maximum(1 - leverage, _LEAST_RESIDUAL_SHARE)

    def running(self, errors: FloatArray) -> FloatArray:
        """Each point's expected error given the earlier points of its curve. A missing one takes its expectation."""
        slopes = -self._whitener / np.diag(self._whitener)[:, None]
        known = errors.T.copy()
        expected = np.empty(errors.T.shape)
        for point, values in enumerate(known):
            expected[point] = slopes[point, :point] @ known[:point]
            np.copyto(values, expected[point], where=np.isnan(values))
        return expected.T


def _neighbour_correlation(errors: FloatArray) -> float:
    """Burg's estimate, between each point and the next."""
    later = errors[:, 1:]
    earlier = errors[:, :-1]
    correlation = 2 * np.sum(later * earlier) / (np.sum(later**2 + earlier**2) or 1)
    return float(np.clip(correlation, *_CORRELATION_BOUNDS))


def _best_shrinkage(errors: FloatArray) -> float:
    """The weight of the identity, against the sample covariance, with the best leave-one-out normal likelihood."""
    count, points = errors.shape
    scores, _, eigenvalues = principal_components(errors)
    weights = (1 - _SHRINKAGES) / max(count - 1, 1)
    variances = np.outer(eigenvalues, weights) + _SHRINKAGES
    distances = scores**2 @ (1 / variances)
    room = np.maximum(1 - weights * distances, _ROUNDING)
    log_determinants = np.log(variances).sum(axis=0) + (points - len(eigenvalues)) * np.log(_SHRINKAGES) + np.log(room)
    # Student's tails, so that one wild curve cannot decide.
    deviances = log_determinants + (points + _TAIL_DEGREES) * np.log1p(distances / room / _TAIL_DEGREES)
    return float(_SHRINKAGES[deviances.sum(axis=0).argmin()])
