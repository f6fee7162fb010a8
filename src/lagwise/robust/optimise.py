"""Newton's method inside a box, for costs that come with a Gauss-Newton or outer-product Hessian.

`core.logdet` does not serve here: these costs are not sums of squares, and their minimum often lies on a bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lagwise.core.types import FloatArray

STEP = 1e-5  # of the finite differences


class Local(NamedTuple):
    """A cost, on the scale of minus a log-likelihood, and its shape nearby."""

    cost: float
    gradient: FloatArray
    hessian: FloatArray
    deviation: float  # of the noise


class Minimum(NamedTuple):
    params: FloatArray
    local: Local
    converged: bool


def with_neighbours(params: FloatArray) -> FloatArray:
    """A batch: the parameters, then a copy with each one moved by STEP."""
    return params + STEP * np.eye(len(params) + 1, len(params), -1)


def minimise(
    shape_at: Callable[[FloatArray], Local], start: FloatArray, bound: FloatArray, tolerance: float, most: int = 60
) -> Minimum:
    """Descend within |params| ≤ bound until a step promises less than `tolerance`. That step is taken on trust."""
    params, local, damping = start, shape_at(start), 1e-9
    hessian = local.hessian
    for _ in range(most if len(start) else 0):
        step = _boxed_step(hessian, local.gradient, damping, params, bound)
        moved = np.minimum(np.maximum(params + step, -bound), bound)
        promised = float(-step @ (local.gradient + 0.5 * hessian @ step))
        if 0 <= promised < tolerance:
            return Minimum(moved, local._replace(cost=local.cost - promised), True)
        trial = shape_at(moved) if promised > 0 else local
        gained = local.cost - trial.cost
        if not gained > 0:
            damping = max(8 * damping, 0.3)
            continue
        # Far from the minimum the given Hessian is the better guide; near it, the curvature actually met.
        hessian = _secant(trial.hessian if gained > 1 else hessian, step, trial.gradient - local.gradient)
        params, local, damping = moved, trial, max(damping / 8, 1e-9)
    return Minimum(params, local, not len(start))


def _boxed_step(
    hessian: FloatArray, gradient: FloatArray, damping: float, params: FloatArray, bound: FloatArray
) -> FloatArray:
    """The Newton step, with any parameter that would go most of the way to its bound held there."""
    matrix = hessian.copy()
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    diagonal += damping * (diagonal + 1)
    low, high, target = -0.8 * (bound + params), 0.8 * (bound - params), -gradient
    for _ in range(len(params) + 1):
        step = lapack.dgesv(matrix, target)[2]
        excess = np.maximum(step - high, low - step)
        if not excess[worst := excess.argmax()] > 1e-12:
            break
        matrix[worst] = 0
        matrix[worst, worst], target[worst] = 1, high[worst] if step[worst] > 0 else low[worst]
    return np.asarray(step)


def _secant(hessian: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The BFGS update, damped as Powell's so that the Hessian stays positive."""
    image = hessian @ step
    expected, met = step @ image, step @ change
    if not expected > 1e-14:
        return hessian
    if met < 0.3 * expected:
        change = image + (change - image) * (0.7 * expected / (expected - met))
        met = 0.3 * expected
    return np.asarray(hessian + change[:, None] * (change / met) - image[:, None] * (image / expected))
