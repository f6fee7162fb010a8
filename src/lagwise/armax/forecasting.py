"""Predictive distributions, for a fit and for a tracker."""

from functools import partial

import numpy as np

from lagwise.armax.dynamics import History, continued, impulse_response, state_space, without_overflow
from lagwise.armax.orders import Coefficients, Orders
from lagwise.core.distributions import Deferred, Distribution, Gaussian, moving_average_scores, part_deviations
from lagwise.core.numerics.linalg import covariance_root
from lagwise.core.options import require_room
from lagwise.core.types import Array, BoolArray, FloatArray

_GAP_MEMORY = 200  # complete rows after which a gap no longer widens the intervals


def future_rows(orders: Orders, h: int) -> tuple[int, str]:
    """The future inputs that h steps need: the last `delay` of them would act too late to matter."""
    return max(h - orders.delay, 0) if orders.exog_lags else 0, f" with delay {orders.delay}"


def distribution(
    system: Coefficients, noise_cov: Array, history: History, gaps: BoolArray, exog: Array, h: int
) -> Distribution:
    """The next h rows. `gaps` marks the outputs that were missing in the latest rows."""
    require_room("The forecast's steps and covariances", h, *noise_cov.shape)
    mean = without_overflow(continued(system, history, exog, np.zeros((h, len(noise_cov)))))
    return Deferred(mean, partial(_gaussian, system, noise_cov, gaps, mean))


def _gaussian(system: Coefficients, noise_cov: Array, gaps: BoolArray, mean: Array) -> Gaussian:
    with np.errstate(over="ignore", invalid="ignore"):
        weights = impulse_response(system, len(mean), of_noise=True) @ covariance_root(noise_cov)
        variance = np.cumsum(np.sum(np.abs(weights) ** 2, axis=2), axis=0)
        if gaps[-_GAP_MEMORY:].any():
            variance += _variance_from_gaps(system, noise_cov, gaps, len(mean)).clip(0)
    without_overflow(variance)
    return Gaussian(mean, part_deviations(variance, mean), partial(moving_average_scores, weights, variance))


def _variance_from_gaps(system: Coefficients, noise_cov: Array, gaps: BoolArray, h: int) -> FloatArray:
    """What the noise that went unseen in recent gaps adds to the variance of each step ahead."""
    F, _, K, H, _ = state_space(system._replace(B=system.B[:0]))
    complete = np.flatnonzero(~gaps.any(axis=1))
    error_cov = np.zeros_like(F)
    for missing in gaps[complete[-_GAP_MEMORY] if len(complete) >= _GAP_MEMORY else 0 :]:
        corrected, unseen = F - (K * ~missing) @ H, K * missing
        error_cov = corrected @ error_cov @ corrected.conj().T + unseen @ noise_cov @ unseen.conj().T
    variance = np.zeros((h, len(H)))
    for step in range(h):
        variance[step] = np.sum((H @ error_cov) * H.conj(), axis=1).real
        H = H @ F
    return variance
