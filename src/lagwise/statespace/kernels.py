"""The recursions of a plant: its simulation, and the derivatives of that forwards and backwards in time.

Each row's `features` are [x, u, 1, tanh(W [x, u, 1])], and [next x, y] = L features. L is `weights`, and W `units`.
Derivatives are by the entries of L, then those of W, then the first state.
"""

import math

import numpy as np

from lagwise.core.numerics.jit import inlined, kernel
from lagwise.core.types import FloatArray, IntArray


@kernel
def simulate(
    weights: FloatArray, units: FloatArray, u: FloatArray, state: FloatArray, features: FloatArray, y: FloatArray
) -> None:
    """Fill `features` and `y`, and leave in `state` that of the row after the last."""
    order = len(state)
    seen = units.shape[1]
    for t in range(len(u)):
        for i in range(order):
            features[t, i] = state[i]
        for j in range(u.shape[1]):
            features[t, order + j] = u[t, j]
        features[t, seen - 1] = 1.0
        for k in range(len(units)):
            total = 0.0
            for j in range(seen):
                total += units[k, j] * features[t, j]
            features[t, seen + k] = 1 - 2 / (math.exp(2 * total) + 1)  # tanh, in a third of the library's time
        for i in range(len(weights)):
            total = 0.0
            for j in range(weights.shape[1]):
                total += weights[i, j] * features[t, j]
            if i < order:
                state[i] = total
            else:
                y[t, i - order] = total


@inlined
def _advance(slopes: FloatArray, source: FloatArray, target: FloatArray) -> None:
    """target = slopes @ source. Taking two rows of the source at a time halves the stores."""
    order, width = source.shape
    for i in range(len(slopes)):
        odd = slopes[i, order - 1] if order % 2 else 0.0
        for p in range(width):
            target[i, p] = odd * source[order - 1, p]
        for k in range(0, order - 1, 2):
            first = slopes[i, k]
            second = slopes[i, k + 1]
            for p in range(width):
                target[i, p] += first * source[k, p] + second * source[k + 1, p]


@kernel
def sensitivities(
    weights: FloatArray, units: FloatArray, features: FloatArray, carried: FloatArray, jacobian: FloatArray
) -> None:
    """Fill the outputs' derivatives, (rows, outputs, parameters). `carried` holds the state's, and moves on with it."""
    order, width = carried.shape
    height, length = weights.shape
    hidden, seen = units.shape
    slopes = np.empty((height, order))
    following = np.empty((height, width))
    for t in range(len(features)):
        for i in range(height):
            for j in range(order):
                slopes[i, j] = weights[i, j]
            for k in range(hidden):
                through = weights[i, seen + k] * (1 - features[t, seen + k] ** 2)
                for j in range(order):
                    slopes[i, j] += through * units[k, j]
        _advance(slopes, carried, following)
        for i in range(height):
            own = following[i, i * length :]
            for j in range(length):
                own[j] += features[t, j]
            for k in range(hidden):
                through = weights[i, seen + k] * (1 - features[t, seen + k] ** 2)
                place = np.uint64(height * length + k * seen)  # unsigned, to spare the test for a negative index
                for j in range(seen):
                    following[i, place + np.uint64(j)] += through * features[t, j]
        for i in range(order):
            for p in range(width):
                carried[i, p] = following[i, p]
            for p in range(width - order, width):  # the first state's effect dies away, and subnormals are slow
                if abs(carried[i, p]) < 1e-100:
                    carried[i, p] = 0.0
        for i in range(height - order):
            for p in range(width):
                jacobian[t, i, p] = following[order + i, p]


@kernel
def linear_sensitivities(
    transposed: FloatArray,
    taps: FloatArray,
    features: FloatArray,
    start: int,
    rows: IntArray,
    carried: FloatArray,
    sources: IntArray,
    targets: IntArray,
    filtered: FloatArray,
) -> None:
    """`sensitivities` and `filter_rows` in one for a linear plant, from row `start` to the last of `rows`.

    Filters that do not change with time commute. So one run of the `transposed` plant [Aᵀ Cᵀ] on a filtered feature
    gives the derivatives by a whole column of the weights. `carried` has a row for each row of the weights, and a
    column for each output and feature. The first state acts as one more feature: an impulse in the row before row 0.
    """
    order, height = transposed.shape
    outputs = height - order
    length = features.shape[1]
    width = carried.shape[1]
    flat = carried.reshape(-1)
    following = np.empty((order, width))
    done = 0
    for t in range(start, rows[-1] + 1):
        for m in range(outputs):
            for k in range(outputs):
                own = carried[order + m, k * (length + 1) :]
                for j in range(length):
                    own[j] = taps[0, k, m] * features[t, j]
                for lag in range(1, min(len(taps), t + 1)):
                    for j in range(length):
                        own[j] += taps[lag, k, m] * features[t - lag, j]
                own[length] = taps[t + 1, k, m] if t + 1 < len(taps) else 0.0
        if t == rows[done]:
            for k in range(outputs):
                offset = np.uint64(k * (length + 1))
                for p in range(len(sources)):
                    filtered[done, k, np.uint64(targets[p])] = flat[np.uint64(sources[p]) + offset]
            done += 1
        _advance(transposed, carried, following)
        for i in range(order):
            for p in range(width):  # the first state's effect dies away, and subnormals are slow
                carried[i, p] = following[i, p] if abs(following[i, p]) > 1e-100 else 0.0


@kernel
def adjoints(
    weights: FloatArray, units: FloatArray, features: FloatArray, pulls: FloatArray, sums: FloatArray, first: FloatArray
) -> None:
    """Run backwards, for the derivatives of Σ c[t]·y[t], where c is the outputs' columns of `pulls`.

    It fills those by each row's next state (the other columns of `pulls`), by the units' `sums`, and by the `first`
    state, which must come in as zeros.
    """
    order = len(first)
    hidden, seen = units.shape
    for t in range(len(features) - 1, -1, -1):
        for j in range(order):
            pulls[t, j] = first[j]
        for k in range(hidden):
            total = 0.0
            for i in range(len(weights)):
                total += pulls[t, i] * weights[i, seen + k]
            sums[t, k] = total * (1 - features[t, seen + k] ** 2)
        for j in range(order):
            total = 0.0
            for i in range(len(weights)):
                total += pulls[t, i] * weights[i, j]
            for k in range(hidden):
                total += sums[t, k] * units[k, j]
            first[j] = total if abs(total) > 1e-100 else 0.0


@kernel
def filter_rows(
    jacobian: FloatArray, taps: FloatArray, rows: IntArray, sources: IntArray, targets: IntArray, filtered: FloatArray
) -> None:
    """filtered[r, :, targets] = Σ taps[k] @ jacobian[rows[r] − k, :, sources]."""
    _, outputs, width = jacobian.shape
    total = np.empty(width)
    for r in range(len(rows)):
        for i in range(outputs):
            for p in range(width):
                total[p] = 0.0
            for k in range(len(taps)):
                for j in range(outputs):
                    tap = taps[k, i, j]
                    source = jacobian[rows[r] - k, j]
                    for p in range(width):
                        total[p] += tap * source[p]
            for p in range(len(sources)):
                filtered[r, i, np.uint64(targets[p])] = total[np.uint64(sources[p])]
