"""Gaussian maximum likelihood for a regression with ARIMA errors, given the missing values and the outliers."""

import math
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.detection import starting_level
from lagwise.robust.filters import complete_errors, run_filter
from lagwise.robust.kalman import ADDITIVE, INNOVATION, SHIFT, UNKNOWN
from lagwise.robust.optimise import STEP, Minimum, Quadratic, inverse, minimise, with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import LIMIT, state_space

# Tolerances, in log-likelihood. The rough one is under a standard error in each parameter, which would be 0.5.
ROUGH = 0.2
FINE = 1e-4
NEAR_UNIT_ROOT = 0.98  # a partial autocorrelation
_LEAST_VARIANCE = 1e-14  # of standardised data, so that an exact fit has a finite cost
_CANCELLING_ROOTS = (0.8, -0.8)  # starts toward either end of the ridge on which an AR and an MA root cancel


class Sample(NamedTuple):
    """A standardised series that starts with a value, and its standardised inputs."""

    y: FloatArray
    exog: FloatArray

    @property
    def values(self) -> int:
        """The rows that are not missing."""
        return len(self.y) - int(np.count_nonzero(np.isnan(self.y)))

    def tail(self, rows: int) -> "Sample":
        first = max(len(self.y) - rows, 0)
        first += int(np.isnan(self.y[first:]).argmin())
        return Sample(self.y[first:], self.exog[first:])


class ArimaEstimate(NamedTuple):
    orders: Orders
    params: FloatArray  # partial autocorrelations, then the slopes on `orders.design`
    deviation: float  # of the innovations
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
        average[np.abs(average) > NEAR_UNIT_ROOT] *= 0.9
        return params


def estimate_from(orders: Orders, minimum: Minimum, count: int) -> ArimaEstimate:
    """The first `count` parameters of a likelihood's maximum."""
    params, local, converged = minimum
    covariance = inverse(local.hessian)[:count, :count]
    return ArimaEstimate(orders, params[:count], local.deviation, covariance, local.cost, converged)


def bounds(orders: Orders, count: int) -> FloatArray:
    return np.array([LIMIT] * orders.terms + [math.inf] * (count - orders.terms))


def anchored(orders: Orders, y: FloatArray, design: FloatArray) -> tuple[FloatArray, FloatArray]:
    """A series to be differenced and its regressors, moved to start near zero, where the diffuse state is centred."""
    return (y - starting_level(y), design - design[0]) if orders.lost else (y, design)


class GaussianLikelihood:
    """The likelihood with the innovations' variance concentrated out, as a sum of squares.

    It is exact, unless `adjusted` is given: the series with its missing values and additive outliers filled in and its
    level shifts taken out. That is then fitted as if observed, as Chen and Liu (1993) do, which spares the full Kalman
    filter. The error is small while few rows are filled.
    """

    def __init__(
        self, orders: Orders, sample: Sample, kinds: IntArray | None = None, adjusted: FloatArray | None = None
    ) -> None:
        self.orders = orders
        self.sample = sample
        self.kinds = np.zeros(len(sample.y), np.int64) if kinds is None else kinds
        self.rows = max(sample.values - orders.lost, 1)  # outliers too, so that costs compare
        self.ordinary_rows = self.rows - int(np.count_nonzero(self.kinds))
        self.complete = adjusted is not None or self.ordinary_rows == len(sample.y) - orders.lost
        design = orders.design(sample.exog)
        if self.complete:
            self.y = orders.difference(sample.y if adjusted is None else adjusted)
            self.design = orders.difference(design)
            self.shocks = (self.kinds[orders.lost :] == INNOVATION).nonzero()[0]
        else:
            self.y, self.design = anchored(orders, sample.y, design)
            self.seen = ~np.isnan(sample.y) & (self.kinds != ADDITIVE)
            self.shifts = SHIFT in self.kinds
            self.diffuse_rows = orders.lost + int(np.count_nonzero(self.kinds > ADDITIVE))

    def errors(self, batch: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The standardised errors of the rows that count, and the log determinant, for a batch of `with_neighbours`."""
        terms = self.orders.terms
        y = self.y - batch[:, terms:].dot(self.design.T)
        if self.complete:
            errors, logdet = complete_errors(self.orders, batch[:, :terms], y)
            if len(self.shocks):
                errors[:, self.shocks] = 0.0
            return errors, logdet
        model = state_space(self.orders, batch[: terms + 1, :terms], self.shifts)
        predictions, variances, _ = run_filter(model, y, self.kinds)
        counted = self.seen
        if self.diffuse_rows:
            diffuse = (counted & (variances[0] > UNKNOWN)).nonzero()[0]
            counted = counted.copy()
            counted[diffuse[np.argsort(-variances[0, diffuse])[: self.diffuse_rows]]] = False
        variances = np.maximum(variances.compress(counted, axis=1), 0.5)  # at least 1, but for rounding
        logdet = np.log(variances[: terms + 1]).sum(axis=1)
        logdet = np.concatenate([logdet, logdet[:1].repeat(self.design.shape[1])])
        return (y - predictions).compress(counted, axis=1) / np.sqrt(variances), logdet

    def __call__(self, params: FloatArray) -> Quadratic:
        errors, logdet = self.errors(with_neighbours(params))
        errors[1:] -= errors[0]
        products = errors.dot(errors.T)
        variance = float(products[0, 0]) / self.rows + _LEAST_VARIANCE
        if not variance < math.inf:
            return Quadratic(math.inf, np.zeros(len(params)), np.eye(len(params)), 1.0)
        cost = 0.5 * (self.rows * (math.log(variance) + 1) + float(logdet[0]))
        gradient = products[0, 1:] * (1 / (variance * STEP)) + (logdet[1:] - logdet[0]) * (0.5 / STEP)
        noise = variance * self.rows / max(self.ordinary_rows if self.complete else errors.shape[1], 1)
        return Quadratic(cost, gradient, products[1:, 1:] / (noise * STEP**2), math.sqrt(noise))

    def maximise(self, start: FloatArray | None = None, tolerance: float = ROUGH) -> ArimaEstimate:
        """Estimate from `start`, which may lack the slopes."""
        start = np.zeros(self.orders.terms) if start is None else start
        if len(start) == self.orders.terms and self.design.shape[1]:
            start = np.concatenate([start, self._least_squares()])
        minimum = minimise(self, start, bounds(self.orders, len(start)), tolerance)
        return estimate_from(self.orders, minimum, len(start))

    def maximise_widely(self, tolerance: float = ROUGH) -> ArimaEstimate:
        """Estimate with no guess. Rival maxima lie where the two sides nearly cancel, so start there too."""
        orders = self.orders
        fits = [self.maximise(None, tolerance)]
        if orders.p and orders.q and orders.p + orders.q > 2:
            for root in _CANCELLING_ROOTS:
                start = np.zeros(orders.terms)
                start[[0, orders.p]] = root
                fits.append(self.maximise(start, tolerance))
        return min(fits, key=lambda fit: fit.cost)

    def _least_squares(self) -> FloatArray:
        """Slopes to start from: least squares on the differences, with outliers bridged."""
        y = self.y
        design = self.design
        if not self.complete:
            y = self.orders.difference(interpolated(np.where(self.seen, y, np.nan)))
            design = self.orders.difference(design)
        return np.asarray(inverse(design.T.dot(design)).dot(design.T.dot(y)))
