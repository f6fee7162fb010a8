"""The bounded MM estimator of Muler, Peña and Yohai (2009), on the differenced series."""

import itertools
import math
from functools import partial

import numpy as np

from lagwise.core.jit import kernel
from lagwise.core.types import FloatArray
from lagwise.robust.likelihood import Estimate, Sample, bounds, inverse
from lagwise.robust.optimise import STEP, Local, minimise, with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.system import moments

_TUNING = 0.405  # gives the M-scale a breakdown point of one half
_HALF = 1.625  # of ρ's maximum
_KEPT = 0.8724  # the variance of η of a standard normal
_GRID = (-0.8, -0.4, 0.0, 0.4, 0.8)
_GRID_TERMS = 3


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
    scale = float(np.median(np.abs(values))) / 0.6745
    if scale < 1e-9:  # over half are ties, which would give 0
        return math.sqrt(values @ values / len(values)) + 1e-10
    for _ in range(50):
        x = values / (_TUNING * scale)
        step = min(max((rho(x).mean() - _HALF) / (np.mean(weight(x) * x * x) + 1e-12), -0.5), 0.5)
        scale *= math.exp(step)
        if abs(step) < 1e-8:
            break
    return scale


@kernel
def _bounded_residuals(
    y: FloatArray, ar: FloatArray, ma: FloatArray, limits: FloatArray, residuals: FloatArray, work: FloatArray
) -> None:
    """The ARMA recursion, which carries on σ η(a / σ) for each residual a, and corrects y by as much."""
    for lane in range(len(y)):
        for t in range(y.shape[1]):
            prediction = 0.0
            for lag in range(1, (t if t < ar.shape[1] else ar.shape[1] - 1) + 1):
                prediction += ma[lane, lag] * work[1, t - lag] - ar[lane, lag] * work[0, t - lag]
            residual = residuals[lane, t] = y[lane, t] - prediction
            square, kept = (residual / limits[lane]) ** 2, 0.0
            if square <= 4:
                kept = residual
            elif square < 9:
                kept = residual * (((0.016 * square - 0.312) * square + 1.728) * square - 1.944)
            work[0, t], work[1, t] = prediction + kept, kept


class _Problem:
    def __init__(self, orders: Orders, sample: Sample, slopes: FloatArray) -> None:
        self.orders = orders
        self.y, self.design = orders.difference(sample.y), orders.difference(orders.design(sample.exog))
        self.counted = ~np.isnan(self.y)
        self.marginal = m_scale((self.y - self.design @ slopes)[self.counted])
        self.counted[: min(orders.ar_span, len(self.y) // 3)] = False

    def residuals(self, batch: FloatArray, bounded: bool, scale: float | None = None) -> FloatArray:
        """Without a `scale`, the bound follows from the scale of y and the model's MA(∞) weights."""
        ar, ma, response, autocovariance = moments(self.orders, batch[:, : self.orders.terms])
        limits = np.full(len(batch), scale or math.inf if bounded else math.inf)
        if bounded and scale is None:
            limits = self.marginal / np.sqrt(1 + _KEPT * (autocovariance[:, 0] - 1))
        y = self.y - batch[:, self.orders.terms :] @ self.design.T
        residuals = np.empty(y.shape)
        _bounded_residuals(y, ar, ma, limits, residuals, np.empty((2, len(self.y))))
        return residuals.compress(self.counted, axis=1)

    def scale_cost(self, params: FloatArray, bounded: bool) -> Local:
        residuals = self.residuals(with_neighbours(params), bounded)
        scale = m_scale(residuals[0])
        x, slopes = residuals[0] / (_TUNING * scale), (residuals[1:] - residuals[0]) / (STEP * _TUNING * scale)
        weighted = slopes * weight(x) * len(x) / (weight(x) @ x**2 + 1e-12)
        return Local(len(x) * math.log(scale), weighted @ x, weighted @ slopes.T, scale)

    def rho_cost(self, params: FloatArray, bounded: bool, scale: float) -> Local:
        residuals = self.residuals(with_neighbours(params), bounded, scale) / scale
        x, slopes = residuals[0], (residuals[1:] - residuals[0]) / STEP
        weighted = slopes * weight(x)
        return Local(float(rho(x).sum()), weighted @ x, weighted @ slopes.T, scale)

    def covariance(self, params: FloatArray, bounded: bool, scale: float) -> FloatArray:
        """The sandwich. The slopes are taken over a wide step, since η makes them rough at a fine one."""
        step = 0.5 * np.sqrt(np.abs(inverse(self.rho_cost(params, bounded, scale).hessian).diagonal())).clip(1e-6, 0.2)
        limit = bounds(self.orders, len(params))
        above, below = (np.clip(params + sign * np.diag(step), -limit, limit) for sign in (1, -1))
        batch = self.residuals(np.vstack([params, above, below]), bounded, scale) / scale
        x, count = batch[0], len(params)
        slopes = (batch[1 : count + 1] - batch[count + 1 :]) / (above - below).diagonal()[:, None]
        curvature = np.mean((x + 0.2) * weight(x + 0.2) - (x - 0.2) * weight(x - 0.2)) / 0.4
        factor = np.mean((x * weight(x)) ** 2) * np.mean(weight(x)) / max(curvature, 0.05) ** 2
        return np.asarray(factor * inverse((slopes * weight(x)) @ slopes.T))


def estimate_bmm(orders: Orders, sample: Sample, guess: FloatArray) -> Estimate:
    """Minimise a robust scale, then a bounded loss at that scale; each with plain and with bounded residuals."""
    problem, bound = _Problem(orders, sample, guess[orders.terms :]), bounds(orders, len(guess))
    searched = min(orders.terms, _GRID_TERMS)
    grid = np.array([guess, *(np.r_[point, guess[searched:]] for point in itertools.product(_GRID, repeat=searched))])
    firsts = []
    for bounded in (False, True):
        start = min(grid, key=lambda params: m_scale(problem.residuals(params[None], bounded)[0]))
        firsts.append(minimise(partial(problem.scale_cost, bounded=bounded), start, bound, 1e-2))
    first = min(firsts, key=lambda minimum: minimum.local.cost)
    scale = first.local.deviation
    seconds = {
        bounded: minimise(partial(problem.rho_cost, bounded=bounded, scale=scale), first.params, bound, 1e-3)
        for bounded in (False, True)
    }
    bounded = min(seconds, key=lambda bounded: seconds[bounded].local.cost)
    params, _, converged = seconds[bounded]
    return Estimate(orders, params, scale, problem.covariance(params, bounded, scale), converged=converged)
