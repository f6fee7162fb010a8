"""From partial autocorrelations to a state space, for a batch of parameter vectors at once.

The state holds the forecasts of the next `size` values. It advances by dropping the first and appending the
autoregression on the rest, so an innovation enters along the MA(∞) weights and a level shift along a vector of ones.
The noise has variance 1.
"""

from typing import NamedTuple

import numpy as np

from lagwise.core.jit import kernel
from lagwise.core.types import FloatArray
from lagwise.robust.orders import Orders, difference_polynomial

VAGUE = 1e6  # the variance of what is unknown: starting values, and the sizes of outliers
LIMIT = 0.9999  # of a partial autocorrelation


class Moments(NamedTuple):
    """The stationary part. Each array has a row for each parameter vector, and a column for each lag from 0."""

    ar: FloatArray  # 1 − φ₁B − ...
    ma: FloatArray  # 1 + θ₁B + ...
    response: FloatArray  # the MA(∞) weights
    autocovariance: FloatArray


class System(NamedTuple):
    recursion: FloatArray  # (batch, size): the last row of the transition matrix
    response: FloatArray  # (batch, size)
    covariance: FloatArray  # (batch, size, size), of the first state


def moments(orders: Orders, partials: FloatArray, size: int = 0) -> Moments:
    """The polynomials and second moments up to lag `size`, or as far as the polynomials reach."""
    size = max(size, orders.ar_span, orders.ma_span + 1)
    arrays = np.zeros((4, len(partials), size + 1))
    counts = np.array([orders.p, orders.q, orders.P, orders.Q])
    _fill_moments(np.ascontiguousarray(partials), counts, orders.period, arrays, np.zeros((3, 2 * size + 2)))
    return Moments(*arrays)


def state_space(orders: Orders, partials: FloatArray, shifts: bool = False) -> System:
    """The model with its differencing inside. With `shifts`, a stationary one gets room for a change of level."""
    room = int(shifts and not orders.lost)
    size = orders.size + room
    ar, _, response, autocovariance = moments(orders, partials, size)
    batch = len(partials)
    system = System(np.zeros((batch, size)), response[:, :size].copy(), np.zeros((batch, size, size)))
    differences = difference_polynomial(orders.d, orders.D, orders.period)
    _integrate(ar, autocovariance, differences, difference_polynomial(1, 0, 1) if room else differences, *system)
    return system


def coefficients(orders: Orders, partials: FloatArray) -> FloatArray:
    """The coefficients of each factor, with statsmodels' signs, for a batch of partial autocorrelations."""
    values, first = partials.copy(), 0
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


@kernel
def _fill_moments(partials: FloatArray, counts: FloatArray, period: int, out: FloatArray, work: FloatArray) -> None:
    size = out.shape[2]
    for lane in range(len(partials)):
        out[0, lane, 0] = out[1, lane, 0] = 1.0
        first = 0
        for factor in range(4):
            # Levinson's recursion gives the factor, which then multiplies its side's polynomial in place.
            side, step = factor % 2, period if factor > 1 else 1
            for order in range(1, counts[factor] + 1):
                partial = partials[lane, first]
                first += 1
                for lag in range(1, order):
                    work[1, lag] = work[0, lag] - partial * work[0, order - lag]
                for lag in range(1, order):
                    work[0, lag] = work[1, lag]
                work[0, order] = partial
            for lag in range(size - 1, 0, -1):
                for order in range(1, counts[factor] + 1):
                    if order * step <= lag:
                        out[side, lane, lag] -= work[0, order] * out[side, lane, lag - order * step]

        ar_span, ma_span = counts[0] + counts[2] * period, counts[1] + counts[3] * period
        for lag in range(size):
            out[2, lane, lag] = out[1, lane, lag]
        for lag in range(size):
            for back in range(1, ar_span + 1):
                if lag + back < size:
                    out[2, lane, lag + back] -= out[0, lane, back] * out[2, lane, lag]

        # The autoregression's own autocovariance: down Levinson's recursion for the partials, then up again.
        variance = 1.0
        for lag in range(1, ar_span + 1):
            work[0, lag] = -out[0, lane, lag]
        for order in range(ar_span, 0, -1):
            partial = work[0, order]
            variance /= 1 - partial * partial
            for lag in range(1, order):
                work[1, lag] = (work[0, lag] + partial * work[0, order - lag]) / (1 - partial * partial)
            for lag in range(1, order):
                work[0, lag] = work[1, lag]
        work[2, 0] = variance
        for order in range(1, size + ma_span):
            known = ar_span
            if order <= ar_span:
                known = order
                for lag in range(1, order):
                    work[1, lag] = work[0, lag] - work[0, order] * work[0, order - lag]
                for lag in range(1, order):
                    work[0, lag] = work[1, lag]
            total = 0.0
            for lag in range(1, known + 1):
                total += work[0, lag] * work[2, order - lag]
            work[2, order] = total

        for apart in range(ma_span + 1):
            weight = 0.0
            for lag in range(ma_span + 1 - apart):
                weight += out[1, lane, lag] * out[1, lane, lag + apart]
            if weight != 0:
                weight *= 1.0 if apart else 0.5
                for lag in range(size):
                    out[3, lane, lag] += weight * (work[2, lag + apart] + work[2, abs(lag - apart)])


@kernel
def _integrate(
    ar: FloatArray,
    autocovariance: FloatArray,
    differences: FloatArray,
    unit_roots: FloatArray,
    recursion: FloatArray,
    response: FloatArray,
    covariance: FloatArray,
) -> None:
    size = recursion.shape[1]
    for lane in range(len(ar)):
        for root in range(len(unit_roots)):
            for lag in range(size + 1 - root):
                if lag + root:
                    recursion[lane, size - lag - root] -= unit_roots[root] * ar[lane, lag]
        for i in range(size):
            covariance[lane, 0, i] = covariance[lane, i, 0] = autocovariance[lane, i]
        for i in range(1, size):
            for j in range(1, size):
                covariance[lane, i, j] = covariance[lane, i - 1, j - 1] - response[lane, i - 1] * response[lane, j - 1]
        # Not knowing the values before the start is the same as not knowing the first differences.
        for i in range(len(differences) - 1):
            covariance[lane, i, i] += VAGUE
        for i in range(size):
            for lag in range(1, len(differences)):
                if lag <= i and differences[lag] != 0:
                    response[lane, i] -= differences[lag] * response[lane, i - lag]
                    for j in range(size):
                        covariance[lane, i, j] -= differences[lag] * covariance[lane, i - lag, j]
                    for j in range(size):
                        covariance[lane, j, i] -= differences[lag] * covariance[lane, j, i - lag]
