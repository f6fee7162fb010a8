"""Predictive distributions, for a fit and for a tracker."""

from functools import cached_property, partial

import numpy as np

from lagwise.armax.dynamics import History, continued, impulse_response, state_space, without_overflow
from lagwise.armax.orders import Coefficients, Orders
from lagwise.core.distributions import Deferred, Distribution, Gaussian, moving_average_scores, part_deviations
from lagwise.core.numerics.linalg import covariance_root
from lagwise.core.options import require_room
from lagwise.core.types import Array, BoolArray, FloatArray

_MISSING_MEMORY = 200  # complete rows after which a missing value no longer widens the intervals; a judgement


def future_rows(orders: Orders, h: int) -> tuple[int, str]:
    """The future inputs that h steps need: the last `delay` of them would act too late to matter."""
    reason = f" with {'a shortest delay of' if any(orders.extra_delays) else 'delay'} {orders.delay}"
    return max(h - orders.delay, 0) if orders.exog_lags else 0, reason


class Forecaster:
    """Forecasts of `h` rows from any history. They share the ψ-weights, which are found when first needed."""

    def __init__(self, system: Coefficients, noise_cov: Array, h: int) -> None:
        require_room("The forecast's steps and covariances", h, *noise_cov.shape)
        self.system = system
        self.noise_cov = noise_cov
        self.h = h

    def __call__(self, history: History, missing: BoolArray, exog: Array) -> Distribution:
        """`missing` marks the outputs that had no value in the latest rows."""
        mean = without_overflow(continued(self.system, history, exog, np.zeros((self.h, len(self.noise_cov)))))
        return Deferred(mean, partial(self._gaussian, missing, mean))

    @cached_property
    def _weights(self) -> Array:
        return impulse_response(self.system, self.h, of_noise=True) @ covariance_root(self.noise_cov)

    def _gaussian(self, missing: BoolArray, mean: Array) -> Gaussian:
        with np.errstate(over="ignore", invalid="ignore"):
            variance = np.cumsum(np.sum(np.abs(self._weights) ** 2, axis=2), axis=0)
            if missing[-_MISSING_MEMORY:].any():
                variance += _variance_from_missing(self.system, self.noise_cov, missing, self.h).clip(0)
        without_overflow(variance)
        return Gaussian(mean, part_deviations(variance, mean), partial(moving_average_scores, self._weights, variance))


def distribution(
    system: Coefficients, noise_cov: Array, history: History, missing: BoolArray, exog: Array, h: int
) -> Distribution:
    return Forecaster(system, noise_cov, h)(history, missing, exog)


def _variance_from_missing(system: Coefficients, noise_cov: Array, missing: BoolArray, h: int) -> FloatArray:
    """What the noise that went unseen at recent missing values adds to the variance of each step ahead."""
    F, _, K, H, _ = state_space(system._replace(B=system.B[:0]))
    complete = np.flatnonzero(~missing.any(axis=1))
    error_cov = np.zeros_like(F)
    recent = missing[complete[-_MISSING_MEMORY] if len(complete) >= _MISSING_MEMORY else 0 :]
    for row in recent[recent.any(axis=1).argmax() :]:
        corrected = F - (K * ~row) @ H
        unseen = K * row
        error_cov = corrected @ error_cov @ corrected.conj().T + unseen @ noise_cov @ unseen.conj().T
    variance = np.zeros((h, len(H)))
    for step in range(h):
        variance[step] = np.sum((H @ error_cov) * H.conj(), axis=1).real
        H = H @ F
    return variance
