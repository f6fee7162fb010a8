"""The parts of a network's predictions, normal equations and sample paths that NumPy does slowly.

Time runs along the last axis, so that every inner loop vectorises. `x` has a row of ones and a row for each regressor.
No kernel allocates, since that multiplies the time to compile.
"""

import numpy as np

from lagwise.core.numerics.jit import inlined, kernel
from lagwise.core.types import FloatArray, IntArray

ROWS = 256  # whose features fit the first-level cache, in a small network
PATHS_IN_BLOCK = 200  # whose units fit the second-level cache; it divides every number of paths but 1
STRIDE = ROWS + 8  # rows a power of two apart would compete for the same cache lines
TILE = 3  # rows and columns of a Gram matrix whose sums stay in registers together
_SATURATED = 20.0  # whose tanh rounds to 1


@kernel
def tanh_in_place(values: FloatArray) -> None:
    """Lambert's continued fraction at value / 8, doubled three times: right to rounding, and free of library calls."""
    for i in range(len(values)):
        value = values[i]
        u = (_SATURATED if value > _SATURATED else -_SATURATED if value < -_SATURATED else value) / 8
        s = u * u
        # u / (1 + s / (3 + s / (5 + … + s / 13))), multiplied out as p / q.
        p = u * (135135.0 + s * (17325.0 + s * (378.0 + s)))
        q = 135135.0 + s * (62370.0 + s * (3150.0 + s * 28.0))
        p, q = 2.0 * p * q, p * p + q * q  # tanh 2u = 2 tanh u / (1 + tanh² u), as a numerator and a denominator
        p, q = 2.0 * p * q, p * p + q * q
        values[i] = 2.0 * p * q / (p * p + q * q)


@inlined
def _add_tile(z: FloatArray, i: int, j: int, count: int, gram: FloatArray) -> None:
    """Add the products of three rows of z from i with three from j, over the first `count` columns."""
    s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
    for t in range(count):
        a0, a1, a2 = z[i, t], z[i + 1, t], z[i + 2, t]
        b0, b1, b2 = z[j, t], z[j + 1, t], z[j + 2, t]
        s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
        s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
        s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
    tile = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
    for cell in range(TILE * TILE):
        gram[i + cell // TILE, j + cell % TILE] += tile[cell]


@kernel
def feature_products(
    x: FloatArray,
    activations: FloatArray,
    residuals: FloatArray,
    links: int,
    sampled: int,
    z: FloatArray,
    gram: FloatArray,
) -> None:
    """Add to `gram` the upper triangle of Σ z zᵀ, a block of rows at a time, in tiles that stay in registers.

    z stacks the residuals and the features: each unit's slope times x, the activations, and the first `links` rows of
    x. Both parts are padded to a multiple of three. Two features are multiplied in the first `sampled` rows only.
    """
    width, rows = x.shape
    units = len(activations)
    outputs = len(residuals)
    first = (outputs + TILE - 1) // TILE * TILE
    for start in range(0, rows, ROWS):
        count = ROWS if start + ROWS < rows else rows - start
        for i in range(outputs):
            for t in range(count):
                z[i, t] = residuals[i, np.uint64(start + t)]  # unsigned, or a test of its sign would stay in the loop
        for k in range(units):
            own = first + units * width + k
            for t in range(count):
                z[own, t] = activations[k, np.uint64(start + t)]
            for j in range(width):
                for t in range(count):
                    z[first + k * width + j, t] = (1.0 - z[own, t] * z[own, t]) * x[j, np.uint64(start + t)]
        for j in range(links):
            for t in range(count):
                z[first + units * (width + 1) + j, t] = x[j, np.uint64(start + t)]

        for i in range(0, len(z) if start < sampled else first, TILE):
            for j in range(i, len(z), TILE):
                _add_tile(z, i, j, count, gram)


@kernel
def assemble(
    gram: FloatArray,
    directions: FloatArray,
    whitener: FloatArray,
    features: IntArray,
    inflation: float,
    hessian: FloatArray,
    score: FloatArray,
) -> None:
    """The normal equations, where weight p moves the whitened outputs by its feature times directions[p]."""
    size, outputs = directions.shape
    for p in range(size):
        slope = 0.0
        for i in range(outputs):
            for j in range(outputs):
                slope += directions[p, i] * whitener[i, j] * gram[j, features[p]]
        score[p] = slope
        for q in range(p + 1):
            overlap = 0.0
            for i in range(outputs):
                overlap += directions[p, i] * directions[q, i]
            product = gram[features[q], features[p]] if features[q] < features[p] else gram[features[p], features[q]]
            hessian[p, q] = hessian[q, p] = inflation * overlap * product


@inlined
def _clipped(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@inlined
def _error_size(size_curves: FloatArray, output: int, prediction: float) -> float:
    """np.interp, for knots that may repeat."""
    size = size_curves[output, 1, 0]
    for knot in range(1, size_curves.shape[2]):
        low, high = size_curves[output, 0, knot - 1], size_curves[output, 0, knot]
        if high > low:
            rise = size_curves[output, 1, knot] - size_curves[output, 1, knot - 1]
            size += rise * ((_clipped(prediction, low, high) - low) / (high - low))
    return float(size)


@inlined
def _fold_known_regressors(
    sources: IntArray,
    frame: FloatArray,
    weights: FloatArray,
    outer_slopes: FloatArray,
    series: FloatArray,
    depth: int,
    step: int,
    folded: FloatArray,
) -> int:
    """Fold into the biases what is alike on all paths: the inputs, and the lags that reach the past.

    Return the number of the other regressors, which come first.
    """
    outputs = outer_slopes.shape[1]
    units = weights.shape[1] - outputs
    varying = 0
    for k in range(weights.shape[1]):
        folded[0, k] = weights[0, k]
    for j in range(len(sources)):
        if sources[j, 0] < outputs and sources[j, 1] <= step:
            varying += 1
            continue
        standard = (series[sources[j, 0], depth + step - sources[j, 1]] - frame[j, 0]) / frame[j, 1]
        inside = _clipped(standard, frame[j, 2], frame[j, 3])
        for k in range(weights.shape[1]):
            folded[0, k] += weights[1 + j, k] * inside
        for i in range(outputs):
            folded[0, units + i] += outer_slopes[j, i] * (standard - inside)
    return varying


@inlined
def _take_regressor(
    lagged: FloatArray, j: int, frame: FloatArray, outer_slopes: FloatArray, x: FloatArray, expected: FloatArray
) -> None:
    """Put regressor j of a block of paths in x, within its bounds, and add the effect of the excess to `expected`."""
    centre = frame[j, 0]
    inverse_scale = 1 / frame[j, 1]
    low, high = frame[j, 2], frame[j, 3]
    for i in range(len(expected)):
        slope = outer_slopes[j, i]
        for p in range(x.shape[1]):
            standard = (lagged[p] - centre) * inverse_scale
            x[1 + j, p] = inside = _clipped(standard, low, high)
            expected[i, p] += slope * (standard - inside)


@inlined
def _add_units(output: FloatArray, sums: FloatArray, expected: FloatArray) -> None:
    """Activate the units, whose inputs are the first rows of `sums`, and add their effects to `expected`."""
    outputs, units = output.shape
    block = sums.shape[1]
    tanh_in_place(sums.reshape(-1)[: units * block])
    for i in range(outputs):
        for k in range(units):
            weight = output[i, k]
            for p in range(block):
                expected[i, p] += weight * sums[k, p]


@kernel
def simulate(
    sources: IntArray,
    frame: FloatArray,
    weights: FloatArray,
    outer_slopes: FloatArray,
    output: FloatArray,
    scaling: FloatArray,
    size_curves: FloatArray,
    series: FloatArray,
    observed: FloatArray,
    first: int,
    state: FloatArray,
    folded: FloatArray,
    x: FloatArray,
    sums: FloatArray,
    expected: FloatArray,
    shocks: FloatArray,
    means: FloatArray,
) -> None:
    """Run paths through len(shocks) steps from step `first`, and put their outputs in the shocks' place.

    The first arguments are a `simulation.Dynamics`. `series` holds the past and the inputs. `state` is a ring of the
    simulated channels, and then the latest outputs. `folded` is a copy of `weights`; it and the next three are scratch.
    """
    steps, outputs, paths = shocks.shape
    units = output.shape[1]
    block = x.shape[1]
    depth = series.shape[1] - len(observed)
    slots = len(state) - 1
    for step in range(first, first + steps):
        varying = _fold_known_regressors(sources, frame, weights, outer_slopes, series, depth, step, folded)
        for start in range(np.uint64(0), np.uint64(paths), np.uint64(block)):
            expected.fill(0)
            for j in range(varying):
                lagged = state[(step - sources[j, 1]) % slots, sources[j, 0], start:]
                _take_regressor(lagged, j, frame, outer_slopes, x, expected)
            np.dot(folded[: 1 + varying].T, x[: 1 + varying], sums)
            _add_units(output, sums, expected)

            # Go back to the data's units, add the noise, and keep the result for later lags.
            for i in range(outputs):
                for p in range(block):
                    path = start + np.uint64(p)
                    base = state[slots, i, path] if scaling[i, 2] else 0.0
                    mean = base + (scaling[i, 0] + scaling[i, 1] * (expected[i, p] + sums[units + i, p]))
                    value = observed[step, i]
                    if value != value:
                        value = mean + shocks[step - first, i, path] * _error_size(size_curves, i, mean)
                    means[step - first, i] += mean / paths
                    shocks[step - first, i, path] = state[slots, i, path] = value
                    state[step % slots, i, path] = value - base
