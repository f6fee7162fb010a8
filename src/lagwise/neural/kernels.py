"""The parts of a network's predictions and normal equations that NumPy does slowly.

Time runs along the last axis, so that every inner loop vectorises. `x` has a row of ones and a row for each regressor.
No kernel allocates, slices or calls another, since each of those multiplies the time to compile.
"""

import numpy as np

from lagwise.core.numerics.jit import kernel
from lagwise.core.types import FloatArray, IntArray

ROWS = 256  # whose features fit the cache
STRIDE = ROWS + 8  # rows a power of two apart would compete for the same cache lines


@kernel
def tanh_in_place(values: FloatArray) -> None:
    """Lambert's continued fraction at value / 8, doubled three times: right to rounding, and free of library calls."""
    for i in range(len(values)):
        value = values[i]
        u = 0.125 * (20.0 if value > 20.0 else -20.0 if value < -20.0 else value)
        s = u * u
        p = u * (135135.0 + s * (17325.0 + s * (378.0 + s)))
        q = 135135.0 + s * (62370.0 + s * (3150.0 + s * 28.0))
        p, q = 2.0 * p * q, p * p + q * q
        p, q = 2.0 * p * q, p * p + q * q
        values[i] = 2.0 * p * q / (p * p + q * q)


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
    (width, rows), units, outputs = x.shape, len(activations), len(residuals)
    first = (outputs + 2) // 3 * 3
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

        for i in range(0, len(z) if start < sampled else first, 3):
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
def assemble(
    gram: FloatArray,
    directions: FloatArray,
    whitener: FloatArray,
    features: IntArray,
    boost: float,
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
            hessian[p, q] = hessian[q, p] = boost * overlap * product


@kernel
def jacobian(
    x: FloatArray,
    activations: FloatArray,
    features: IntArray,
    directions: FloatArray,
    start: int,
    z: FloatArray,
    out: FloatArray,
) -> None:
    """Write each weight's direction times its feature, from row `start` on, to `out`: (rows, outputs, weights).

    z is room for one row's features.
    """
    (count, outputs, size), width, units = out.shape, len(x), len(activations)
    for t in range(count):
        for k in range(units):
            active = z[units * width + k] = activations[k, start + t]
            for j in range(width):
                z[k * width + j] = (1.0 - active * active) * x[j, start + t]
        for j in range(width):
            z[units * (width + 1) + j] = x[j, start + t]
        for i in range(outputs):
            for p in range(size):
                out[t, i, p] = directions[p, i] * z[np.uint64(features[p])]
