"""From partial autocorrelations to a state space model, for a batch of parameter vectors at once.

The state holds the forecasts of the next `size` values (Akaike's form). It advances by dropping the first and
appending the autoregression on the rest, so an innovation enters along the MA(∞) weights and a level shift along a
vector of ones. The noise has variance 1. Partial autocorrelations within (−1, 1) give exactly the stationary and
invertible models, so the optimiser needs only a box.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from lagwise.core.numerics.jit import IntVector, Matrices, Matrix, Vector, common_kernel, unvectorised
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.kalman import DIFFUSE
from lagwise.robust.orders import Orders, difference_polynomial

LIMIT = 0.9999  # of a partial autocorrelation
_LARGE = 300  # states, from which a whole batch's matrix products would keep Ctrl-C waiting


class StateSpace(NamedTuple):
    recursion: FloatArray  # (batch, size): the last row of the transition matrix
    response: FloatArray  # (batch, size): the MA(∞) weights
    covariance: FloatArray  # (batch, size, size), of the first state, less its own shock's share

    @property
    def size(self) -> int:
        return int(self.recursion.shape[1])


def moments(orders: Orders, partials: FloatArray, size: int = 0) -> FloatArray:
    """Of the stationary part: 1 − φ₁B − ..., 1 + θ₁B + ..., the MA(∞) weights and the autocovariances.

    Each has a row for each parameter vector, and a column for each lag up to `size` or as far as the polynomials reach.
    """
    counts, reach, longest = _dimensions(orders)
    size = max(size, reach)
    arrays = np.zeros((4, len(partials), size + 1))
    work = np.empty((longest + 1, longest + 1)), np.empty(2 * size + 1)
    _fill_moments(np.ascontiguousarray(partials), counts, orders.period, arrays, *work)
    return arrays


@lru_cache(maxsize=256)
def _dimensions(orders: Orders) -> tuple[IntArray, int, int]:
    """The terms of each factor, the stationary state's size, and the longest autoregression that the kernel meets."""
    counts = np.array([orders.p, orders.q, orders.P, orders.Q])
    return counts, max(orders.ar_span, orders.ma_span + 1), max(orders.ar_span, orders.q, orders.Q)


def state_space(orders: Orders, partials: FloatArray, shifts: bool = False) -> StateSpace:
    """The model with its differencing inside. With `shifts`, a stationary one gets room for a change of level."""
    room = int(shifts and not orders.lost)
    size = orders.size + room
    if size > _LARGE and len(partials) > 1:
        singles = [state_space(orders, row[None], shifts) for row in partials]
        return StateSpace(*map(np.concatenate, zip(*singles, strict=True)))
    ar, _, response, autocovariance = moments(orders, partials, size)
    layout = _layout(orders.d, orders.D, orders.period, size, room)
    shocks = response.take(layout.lags, axis=1) * layout.lower  # each forecast's error, by the shocks still to come
    covariance = autocovariance.take(layout.lags, axis=1) - shocks @ shocks.transpose(0, 2, 1)
    response = np.ascontiguousarray(response[:, :size])
    if orders.lost:
        response = response @ layout.summing.T
        covariance = layout.summing @ covariance @ layout.summing.T + layout.diffuse
    return StateSpace(ar @ layout.unit_roots, response, covariance)


def with_diffuse_level(orders: Orders, partials: FloatArray) -> StateSpace:
    """A state space whose level is unknown at the start and free to shift."""
    model = state_space(orders, partials, shifts=True)
    return model if orders.lost else model._replace(covariance=model.covariance + DIFFUSE)


class _Layout(NamedTuple):
    """The matrices that depend only on the differencing and the state's size."""

    lags: IntArray  # |i − j|
    lower: FloatArray  # ones on and under the diagonal
    summing: FloatArray  # undoes the differences
    diffuse: FloatArray  # the covariance that the unknown values before the start add
    unit_roots: FloatArray  # takes an autoregressive polynomial to the recursion, with the differences multiplied in


@lru_cache(maxsize=32)
def _layout(d: int, D: int, period: int, size: int, room: int) -> _Layout:
    def multiplying(polynomial: FloatArray) -> FloatArray:
        return np.asarray(toeplitz(np.pad(polynomial, (0, size + 1 - len(polynomial))), np.zeros(size + 1)))

    differences = multiplying(difference_polynomial(d, D, period))
    summing = np.asarray(np.linalg.inv(differences[:size, :size]).round(), float)
    unknown = summing[:, : d + D * period]
    roots = multiplying(difference_polynomial(1, 0, 1)) if room else differences
    return _Layout(toeplitz(np.arange(size)), np.tri(size), summing, DIFFUSE * unknown @ unknown.T, -roots[:0:-1].T)


def coefficients(orders: Orders, partials: FloatArray) -> FloatArray:
    """The coefficients of each factor, with statsmodels' signs, for a batch of partial autocorrelations."""
    values = partials.copy()
    first = 0
    for count, sign in ((orders.p, 1), (orders.q, -1), (orders.P, 1), (orders.Q, -1)):
        factor = values[:, first : first + count]
        for lag in range(1, count):
            factor[:, :lag] -= factor[:, [lag]] * factor[:, lag - 1 :: -1]
        factor *= sign
        first += count
    return values


def partials_of(ar: FloatArray) -> FloatArray | None:
    """The partial autocorrelations of an autoregression, or None if it is not stationary. For an MA, pass −θ."""
    values = np.array(ar, float)
    for lag in range(len(values) - 1, -1, -1):
        if not abs(values[lag]) <= LIMIT:
            return None
        values[:lag] = (values[:lag] + values[lag] * values[:lag][::-1]) / (1 - values[lag] ** 2)
    return values


@common_kernel
@unvectorised
def _fill_moments(
    partials: Matrix, counts: IntVector, period: int, out: Matrices, levinson: Matrix, pure: Vector
) -> None:
    """Row k of `levinson` is an autoregression of order k, and `pure` the autocovariance without the moving average."""
    size = out.shape[2]
    ar_span = counts[0] + counts[2] * period
    ma_span = counts[1] + counts[3] * period
    for lane in range(len(partials)):
        # The Durbin-Levinson recursion gives each factor, which then multiplies its side's polynomial in place.
        first = 0
        for factor in range(4):
            side = factor % 2
            step = period if factor > 1 else 1
            count = counts[factor]
            for order in range(1, count + 1):
                levinson[order, order] = partial = partials[lane, first + order - 1]
                for lag in range(1, order):
                    levinson[order, lag] = levinson[order - 1, lag] - partial * levinson[order - 1, order - lag]
            first += count
            out[side, lane, 0] = 1.0
            for lag in range(size - 1, 0, -1):
                for order in range(1, count + 1):
                    if order * step <= lag:
                        out[side, lane, lag] -= levinson[count, order] * out[side, lane, lag - order * step]

        # The same recursion backward gives the product's best predictor of each order, and so its autocovariance.
        variance = 1.0
        for lag in range(1, ar_span + 1):
            levinson[ar_span, lag] = -out[0, lane, lag]
        for order in range(ar_span, 0, -1):
            partial = levinson[order, order]
            growth = 1 / (1 - partial * partial)
            variance *= growth
            for lag in range(1, order):
                levinson[order - 1, lag] = (levinson[order, lag] + partial * levinson[order, order - lag]) * growth
        for lag in range(size + ma_span):
            order = lag if lag < ar_span else ar_span
            total = response = 0.0
            for back in range(1, order + 1):
                total += levinson[order, back] * pure[lag - back]
                if lag < size:
                    response += levinson[ar_span, back] * out[2, lane, lag - back]
            pure[lag] = total if lag else variance
            if lag < size:
                out[2, lane, lag] = out[1, lane, lag] + response

        # The moving average's own autocovariance, convolved with that.
        for apart in range(ma_span + 1):
            weight = 0.0
            for lag in range(ma_span + 1 - apart):
                weight += out[1, lane, lag] * out[1, lane, lag + apart]
            if weight != 0:
                weight *= 1.0 if apart else 0.5
                for lag in range(size):
                    out[3, lane, lag] += weight * (pure[lag + apart] + pure[abs(lag - apart)])
