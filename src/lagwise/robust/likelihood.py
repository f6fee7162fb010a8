"""Exact Gaussian maximum likelihood for a regression with ARIMA errors, given the gaps and the outliers."""

import math
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.filters import complete_errors, run_filter
from lagwise.robust.kalman import ADDITIVE, SHIFT, UNKNOWN
from lagwise.robust.optimise import STEP, Local, Minimum, minimise, with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.system import LIMIT, state_space

LEAST_VARIANCE = 1e-14  # of standardised data, so that an exact fit has a finite cost
ROUGH, FINE = 0.2, 1e-4  # tolerances, in log-likelihood


class Sample(NamedTuple):
    """A standardised series that starts with a value, and its standardised inputs."""

    y: FloatArray
    exog: FloatArray

    def tail(self, rows: int) -> "Sample":
        first = max(len(self.y) - rows, 0)
        first += int(np.isnan(self.y[first:]).argmin())
        return Sample(self.y[first:], self.exog[first:])


class Estimate(NamedTuple):
    orders: Orders
    params: FloatArray  # partial autocorrelations, then the slopes on `orders.design`
    deviation: float
    covariance: FloatArray
    cost: float = math.nan  # minus the log-likelihood, less a constant for each row
    converged: bool = True

    @property
    def partials(self) -> FloatArray:
        return self.params[: self.orders.terms]

    @property
    def slopes(self) -> FloatArray:
        return self.params[self.orders.terms :]

    def restart(self) -> FloatArray:
        """The parameters as a start for another likelihood. At a moving average's unit root every one is level."""
        params = self.params.copy()
        average = params[self.orders.p : self.orders.p + self.orders.q]
        average[np.abs(average) > 0.98] *= 0.9
        return params


def estimate_from(orders: Orders, minimum: Minimum, count: int) -> Estimate:
    """The first `count` parameters of a likelihood's maximum."""
    params, local, converged = minimum
    return Estimate(
        orders, params[:count], local.deviation, inverse(local.hessian)[:count, :count], local.cost, converged
    )


def inverse(hessian: FloatArray) -> FloatArray:
    """The inverse, with a huge variance in place of an infinite one."""
    return np.asarray(np.linalg.inv(hessian + np.diag(1e-12 * np.abs(hessian.diagonal()) + 1e-12)), float)


def bounds(orders: Orders, count: int) -> FloatArray:
    bound = np.full(count, np.inf)
    bound[: orders.terms] = LIMIT
    return bound


def anchored(orders: Orders, y: FloatArray) -> FloatArray:
    """A series to be differenced, moved to start near zero, where its vague first state is centred."""
    return y - starting_level(y) if orders.lost else y


def starting_level(y: FloatArray) -> float:
    first = sorted(y[~np.isnan(y)][:5].tolist())
    return first[len(first) // 2] if first else 0.0


def least_squares(orders: Orders, sample: Sample, kinds: IntArray) -> FloatArray:
    """Slopes to start from: least squares on the differences, with outliers bridged."""
    design = orders.difference(orders.design(sample.exog))
    if not design.shape[1]:
        return np.empty(0)
    y = orders.difference(interpolated(np.where(kinds == ADDITIVE, np.nan, sample.y)))
    return np.asarray(inverse(design.T @ design) @ (design.T @ y))


class Gaussian:
    """The likelihood with the noise variance concentrated out, as a sum of squares."""

    def __init__(self, orders: Orders, sample: Sample, kinds: IntArray) -> None:
        self.orders, self.kinds = orders, kinds
        gaps, design = np.isnan(sample.y), orders.design(sample.exog)
        self.complete = not (gaps.any() or kinds.any())
        self.rows = max(len(gaps) - int(gaps.sum()) - orders.lost, 1)  # outliers too, so that costs compare
        if self.complete:
            self.y, self.design = orders.difference(sample.y), orders.difference(design)
        else:
            self.y, self.design = anchored(orders, sample.y), design - design[0] if orders.lost else design
            self.seen, self.shifts = ~gaps & (kinds != ADDITIVE), bool((kinds == SHIFT).any())
            self.vague = orders.lost + int((kinds > ADDITIVE).sum())

    def errors(self, batch: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The standardised errors of the rows that count, and the log determinant, for each row of parameters."""
        partials = batch[:, : self.orders.terms]
        y = self.y - batch[:, self.orders.terms :] @ self.design.T
        if self.complete:
            return complete_errors(self.orders, partials, y)
        predictions, variances, *_ = run_filter(state_space(self.orders, partials, self.shifts), y, self.kinds)
        counted = self.seen
        if self.vague:
            vague = np.flatnonzero(counted & (variances[0] > UNKNOWN))
            counted = counted.copy()
            counted[vague[np.argsort(-variances[0, vague])[: self.vague]]] = False
        variances = np.maximum(variances.compress(counted, axis=1), 0.5)  # at least 1, but for rounding
        return (y - predictions).compress(counted, axis=1) / np.sqrt(variances), np.log(variances).sum(axis=1)

    def __call__(self, params: FloatArray) -> Local:
        errors, logdet = self.errors(with_neighbours(params))
        errors[1:] -= errors[0]
        products = errors @ errors.T
        variance = products[0, 0] / self.rows + LEAST_VARIANCE
        if not variance < math.inf:
            return Local(math.inf, np.zeros(len(params)), np.eye(len(params)), 1.0)
        gradient = (products[0, 1:] / variance + 0.5 * (logdet[1:] - logdet[0])) / STEP
        cost = 0.5 * (self.rows * (math.log(variance) + 1) + logdet[0])
        noise = variance * self.rows / max(errors.shape[1], 1)
        return Local(cost, gradient, products[1:, 1:] / (noise * STEP**2), math.sqrt(noise))


def maximise_likelihood(
    orders: Orders, sample: Sample, kinds: IntArray, start: FloatArray | None = None, tolerance: float = ROUGH
) -> Estimate:
    """Estimate from `start`, which may lack the slopes."""
    start = np.zeros(orders.terms) if start is None else start
    if len(start) == orders.terms:
        start = np.concatenate([start, least_squares(orders, sample, kinds)])
    minimum = minimise(Gaussian(orders, sample, kinds), start, bounds(orders, len(start)), tolerance)
    return estimate_from(orders, minimum, len(start))


def maximise_widely(orders: Orders, sample: Sample, kinds: IntArray) -> Estimate:
    """Estimate with no guess. Rival maxima lie where the two sides nearly cancel, so start there too."""
    starts = np.zeros((3 if orders.p and orders.q and orders.p + orders.q > 2 else 1, orders.terms))
    for start, root in zip(starts[1:], (0.8, -0.8), strict=False):
        start[[0, orders.p]] = root
    return min((maximise_likelihood(orders, sample, kinds, start) for start in starts), key=lambda fit: fit.cost)
