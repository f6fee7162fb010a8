"""The network's predictions and normal equations.

Time runs along the last axis and is taken in blocks that fit the cache, so that every inner loop vectorises.
`x` has a row of ones and a row for each regressor. `weights` holds the hidden, output and linear weights, flat.
"""

import numpy as np

from lagwise.core.jit import inlined, kernel
from lagwise.core.types import FloatArray, IntArray

BLOCK = 256
_STRIDE = BLOCK + 8  # rows a power of two apart would compete for the same cache lines


@inlined
def _tanh(value: float) -> float:
    """Lambert's continued fraction at value / 8, doubled three times: right to rounding, and free of library calls."""
    u = 0.125 * (20.0 if value > 20.0 else -20.0 if value < -20.0 else value)
    s = u * u
    p = u * (135135.0 + s * (17325.0 + s * (378.0 + s)))
    q = 135135.0 + s * (62370.0 + s * (3150.0 + s * 28.0))
    p, q = 2.0 * p * q, p * p + q * q
    p, q = 2.0 * p * q, p * p + q * q
    return 2.0 * p * q / (p * p + q * q)


@kernel
def _combine(total: FloatArray, weights: FloatArray, x: FloatArray, start: int) -> None:
    """total = weights @ x[:, start : start + len(total)], where the first row of x is ones."""
    for t in range(len(total)):
        total[t] = weights[0]
    paired = len(weights) - 1 + len(weights) % 2
    for j in range(1, paired, 2):
        first, second, a, b = x[j, start:], x[j + 1, start:], weights[j], weights[j + 1]
        for t in range(len(total)):
            total[t] += a * first[t] + b * second[t]
    if paired < len(weights):
        last, a = x[paired, start:], weights[paired]
        for t in range(len(total)):
            total[t] += a * last[t]


@kernel
def _activate(activation: FloatArray, weights: FloatArray, x: FloatArray, start: int) -> None:
    _combine(activation, weights, x, start)
    for t in range(len(activation)):
        activation[t] = _tanh(activation[t])


@kernel
def predict(x: FloatArray, weights: FloatArray, units: int, out: FloatArray) -> None:
    """Write the network's outputs to `out`, of shape (outputs, rows)."""
    (width, rows), outputs = x.shape, len(out)
    output, linear, buffer = weights[units * width :], weights[units * (width + outputs) :], np.empty(BLOCK)
    for start in range(0, rows, BLOCK):
        count = min(BLOCK, rows - start)
        activation = buffer[:count]
        for i in range(outputs):
            _combine(out[i, start : start + count], linear[i * width : (i + 1) * width], x, start)
        for k in range(units):
            _activate(activation, weights[k * width : (k + 1) * width], x, start)
            for i in range(outputs):
                total, weight = out[i, start:], output[i * units + k]
                for t in range(count):
                    total[t] += weight * activation[t]


@kernel
def _add_products(gram: FloatArray, z: FloatArray, count: int, leading: int) -> None:
    """Add z zᵀ to the leading rows of gram's upper triangle, in tiles of three by three that stay in registers."""
    for i in range(0, leading, 3):
        for j in range(i, len(z), 3):
            s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
            for t in range(count):
                a0, a1, a2, b0, b1, b2 = z[i, t], z[i + 1, t], z[i + 2, t], z[j, t], z[j + 1, t], z[j + 2, t]
                s00, s01, s02 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2
                s10, s11, s12 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2
                s20, s21, s22 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2
            tile = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
            for cell in range(9):
                gram[i + cell // 3, j + cell % 3] += tile[cell]


@kernel
def _fill_features(
    z: FloatArray, x: FloatArray, weights: FloatArray, units: int, links: int, start: int, count: int
) -> None:
    """The rows of z: each unit's slope times x, then the activations, then the first `links` rows of x."""
    width = len(x)
    for k in range(units):
        activation = z[units * width + k, :count]
        _activate(activation, weights[k * width : (k + 1) * width], x, start)
        for j in range(width):
            source, target = x[j, start:], z[k * width + j]
            for t in range(count):
                target[t] = (1.0 - activation[t] * activation[t]) * source[t]
    for j in range(links):
        source, target = x[j, start:], z[units * (width + 1) + j]
        for t in range(count):
            target[t] = source[t]


@kernel
def feature_products(
    x: FloatArray, weights: FloatArray, units: int, links: int, residuals: FloatArray, sampled: int, gram: FloatArray
) -> None:
    """Add to `gram` the upper triangle of Σ z zᵀ, where z stacks the residuals and the features.

    Both parts of z are padded to a multiple of three. Two features are multiplied in the first `sampled` rows only.
    """
    outputs, rows = residuals.shape
    first = (outputs + 2) // 3 * 3
    z = np.zeros((len(gram), _STRIDE))
    for start in range(0, rows, BLOCK):
        count = min(BLOCK, rows - start)
        for i in range(outputs):
            source, target = residuals[i, start:], z[i]
            for t in range(count):
                target[t] = source[t]
        _fill_features(z[first:], x, weights, units, links, start, count)
        _add_products(gram, z, count, len(z) if start < sampled else first)


@kernel
def jacobian(
    x: FloatArray,
    weights: FloatArray,
    units: int,
    features: IntArray,
    directions: FloatArray,
    start: int,
    out: FloatArray,
) -> None:
    """Write each weight's direction times its feature, from row `start` on, to `out`: (outputs, weights, rows)."""
    outputs, size, count = out.shape
    z = np.empty((units * (len(x) + 1) + len(x), count))
    _fill_features(z, x, weights, units, len(x), start, count)
    for p in range(size):
        for i in range(outputs):
            source, target, direction = z[features[p]], out[i, p], directions[p, i]
            for t in range(count):
                target[t] = direction * source[t]


@kernel
def assemble(
    gram: FloatArray,
    weights: FloatArray,
    whitener: FloatArray,
    features: IntArray,
    routes: IntArray,
    boost: float,
    hessian: FloatArray,
    score: FloatArray,
) -> None:
    """The normal equations, from the products of the features.

    Weight p moves output i by its feature times weights[routes[p, i]]. The last two of `weights` are 0 and 1.
    """
    size, outputs = routes.shape
    directions = np.zeros((size, outputs))
    for p in range(size):
        score[p] = 0.0
        for i in range(outputs):
            error = 0.0
            for j in range(outputs):
                directions[p, i] += whitener[i, j] * weights[routes[p, j]]
                error += whitener[i, j] * gram[j, features[p]]
            score[p] += directions[p, i] * error
        for q in range(p + 1):
            overlap = 0.0
            for i in range(outputs):
                overlap += directions[p, i] * directions[q, i]
            product = gram[min(features[p], features[q]), max(features[p], features[q])]
            hessian[p, q] = hessian[q, p] = boost * overlap * product
