"""The bounded MM estimator of Muler, Peña and Yohai (2009), on the differenced series."""

import itertools
import math
from functools import partial

import numpy as np

from lagwise.core.errors import InputError
from lagwise.core.numerics.jit import kernel
from lagwise.core.types import FloatArray
from lagwise.robust.detection import MAD_TO_DEVIATION
from lagwise.robust.likelihood import ArimaEstimate, Sample, bounds
from lagwise.robust.optimise import STEP, Quadratic, inverse, minimise, with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import moments

# From the paper, as are the polynomials of ρ and η.
_TUNING = 0.405  # gives the M-scale a breakdown point of one half
_HALF = 1.625  # of ρ's maximum
_KEPT = 0.8724  # the variance of η of a standard normal

# The starts: at most 125, which is a limit on the cost.
_GRID = (-0.8, -0.4, 0.0, 0.4, 0.8)  # for each partial autocorrelation
_GRID_TERMS = 3  # the first ones, that are searched
_MOST_STEPS = 50  # of Newton's method for the scale; a limit on the cost


def rho(x: FloatArray) -> FloatArray:
    square = np.minimum(x * x, 9.0)
    return np.where(
        square <= 4, square / 2, (((0.002 * square - 0.052) * square + 0.432) * square - 0.972) * square + 1.792
    )


def weight(x: FloatArray) -> FloatArray:
    """η(x) / x, where η is ρ's derivative."""
    square = np.clip(x * x, 4.0, 9.0)
    return np.asarray(np.maximum(((0.016 * square - 0.312) * square + 1.728) * square - 1.944, 0))


def m_scale(values: FloatArray) -> float:
    """The s at which ρ(values / 0.405 s) averages half its maximum, by Newton's method on ln s."""
    scale = float(np.median(np.abs(values))) * MAD_TO_DEVIATION
    if scale < 1e-9:  # over half are ties, which would give 0
        return math.sqrt(values @ values / len(values)) + 1e-10
    for _ in range(_MOST_STEPS):
        x = values / (_TUNING * scale)
        step = min(max((rho(x).mean() - _HALF) / (np.mean(weight(x) * x * x) + 1e-12), -0.5), 0.5)
        scale *= math.exp(step)
        if abs(step) < 1e-8:
            break
    return scale


@kernel
def _bounded_residuals(
    y: FloatArray, ar: FloatArray, ma: FloatArray, limit: float, residuals: FloatArray, work: FloatArray
) -> None:
    """The ARMA recursion, which carries on σ η(a / σ) for each residual a, and corrects y by as much.

    The whole batch takes its first member's weights η(x) / x. Slopes through η's steep fall would be mostly noise.
    """
    for lane in range(len(y)):
        for t in range(y.shape[1]):
            prediction = 0.0
            for lag in range(1, (t if t < ar.shape[1] else ar.shape[1] - 1) + 1):
                prediction += ma[lane, lag] * work[1, t - lag] - ar[lane, lag] * work[0, t - lag]
            residual = residuals[lane, t] = y[lane, t] - prediction
            if lane == 0:
                square = (residual / limit) ** 2
                falling = ((0.016 * square - 0.312) * square + 1.728) * square - 1.944
                work[2, t] = 1.0 if square <= 4 else falling if square < 9 else 0.0
            kept = residual * work[2, t] if work[2, t] else 0.0  # a missing value has no weight
            work[0, t] = prediction + kept
            work[1, t] = kept


class _Problem:
    def __init__(self, orders: Orders, sample: Sample, slopes: FloatArray) -> None:
        self.orders = orders
        self.y = orders.difference(sample.y)
        self.design = orders.difference(orders.design(sample.exog))
        self.counted = ~np.isnan(self.y)
        if self.counted[min(orders.ar_span, len(self.y) // 3) :].sum() < orders.terms + len(slopes) + 2:
            raise InputError(
                "method='bmm' works on the differenced series, of which y's missing values leave too little. "
                "Use method='mixture'."
            )
        self.marginal = m_scale((self.y - self.design @ slopes)[self.counted])
        self.counted[: min(orders.ar_span, len(self.y) // 3)] = False

    def residuals(self, batch: FloatArray, bounded: bool, scale: float | None = None) -> FloatArray:
        """Without a `scale`, the bound follows from the scale of y and the model's MA(∞) weights."""
        ar, ma, _, autocovariance = moments(self.orders, batch[:, : self.orders.terms])
        limit = (scale or self.marginal / math.sqrt(1 + _KEPT * (autocovariance[0, 0] - 1))) if bounded else math.inf
        y = self.y - batch[:, self.orders.terms :] @ self.design.T
        residuals = np.empty(y.shape)
        _bounded_residuals(y, ar, ma, limit, residuals, np.empty((3, len(self.y))))
        return residuals.compress(self.counted, axis=1)

    def best_of_grid(self, guess: FloatArray, bounded: bool) -> FloatArray:
        """The guess, or a point of a coarse grid over the first partial autocorrelations, whichever has least scale."""
        searched = min(self.orders.terms, _GRID_TERMS)
        grid = [guess, *(np.r_[point, guess[searched:]] for point in itertools.product(_GRID, repeat=searched))]
        return min(grid, key=lambda params: m_scale(self.residuals(params[None], bounded)[0]))

    def scale_cost(self, params: FloatArray, bounded: bool) -> Quadratic:
        residuals = self.residuals(with_neighbours(params), bounded)
        scale = m_scale(residuals[0])
        x = residuals[0] / (_TUNING * scale)
        slopes = (residuals[1:] - residuals[0]) / (STEP * _TUNING * scale)
        weighted = slopes * weight(x) * len(x) / (weight(x) @ x**2 + 1e-12)
        return Quadratic(len(x) * math.log(scale), weighted @ x, weighted @ slopes.T, scale)

    def rho_cost(self, params: FloatArray, bounded: bool, scale: float) -> Quadratic:
        residuals = self.residuals(with_neighbours(params), bounded, scale) / scale
        x = residuals[0]
        slopes = (residuals[1:] - residuals[0]) / STEP
        weighted = slopes * weight(x)
        return Quadratic(float(rho(x).sum()), weighted @ x, weighted @ slopes.T, scale)

    def covariance(self, params: FloatArray, bounded: bool, scale: float) -> FloatArray:
        """The M-estimator's: E η² / (E η′)² over the information in the rows that are given weight."""
        x = self.residuals(params[None], bounded, scale)[0] / scale
        curvature = np.mean((x + 0.2) * weight(x + 0.2) - (x - 0.2) * weight(x - 0.2)) / 0.4
        factor = np.mean((x * weight(x)) ** 2) * np.mean(weight(x)) / max(curvature, 0.05) ** 2
        return np.asarray(factor * inverse(self.rho_cost(params, bounded, scale).hessian))


def estimate_bmm(guess: ArimaEstimate, sample: Sample, least_noise: float) -> ArimaEstimate:
    """Minimise a robust scale, then a bounded loss at that scale; each with plain and with bounded residuals.

    Ties would take the scale to zero, so a series with a `least_noise` skips the first step.
    """
    orders = guess.orders
    start = guess.params
    problem = _Problem(orders, sample, guess.slopes)
    bound = bounds(orders, len(start))
    scale = max(least_noise, guess.deviation)
    if not least_noise:
        firsts = [
            minimise(partial(problem.scale_cost, bounded=bounded), problem.best_of_grid(start, bounded), bound, 1e-2)
            for bounded in (False, True)
        ]
        first = min(firsts, key=lambda minimum: minimum.local.cost)
        start = first.params
        scale = first.local.deviation
    seconds = {
        bounded: minimise(partial(problem.rho_cost, bounded=bounded, scale=scale), start, bound, 1e-3)
        for bounded in (False, True)
    }
    bounded = min(seconds, key=lambda bounded: seconds[bounded].local.cost)
    params, _, converged = seconds[bounded]
    covariance = problem.covariance(params, bounded, scale)
    return ArimaEstimate(orders, params, guess.deviation if least_noise else scale, covariance, converged=converged)
