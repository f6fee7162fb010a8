"""Newton's method inside a box, for costs that come with a Gauss-Newton or outer-product Hessian.

`logdet` does not serve here: these costs are not sums of squares, and their minimum often lies on a bound.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lagwise.core.types import FloatArray

STEP = 1e-5  # of the finite differences
_MOST_STEPS = 60  # a limit on the cost
_REACH = 0.8  # of the way to a bound, in one step

# Levenberg-Marquardt damping. No origin is on record.
_LEAST_DAMPING = 1e-9
_FIRST_DAMPING = 0.3  # after a step that failed
_DAMPING_FACTOR = 8
_LEAST_CURVATURE = 0.3  # that the BFGS update takes from a step, as a share of what was expected


class Quadratic(NamedTuple):
    """A cost, on the scale of minus a log-likelihood, and its shape nearby."""

    cost: float
    gradient: FloatArray
    hessian: FloatArray
    deviation: float  # of the noise


class Minimum(NamedTuple):
    params: FloatArray
    local: Quadratic
    converged: bool


def with_neighbours(params: FloatArray) -> FloatArray:
    """A batch: the parameters, then a copy with each one moved by STEP."""
    return params + _moves(len(params))


@lru_cache(maxsize=32)
def _moves(count: int) -> FloatArray:
    return STEP * np.eye(count + 1, count, -1)


def inverse(hessian: FloatArray) -> FloatArray:
    """The inverse, with a huge variance in place of an infinite one."""
    if not len(hessian):
        return hessian
    matrix = hessian.copy()
    diagonal = _diagonal(matrix)
    diagonal += 1e-12 * (np.abs(diagonal) + 1)
    return np.ascontiguousarray(lapack.dgesv(matrix, np.eye(len(matrix)))[2])


def _diagonal(matrix: FloatArray) -> FloatArray:
    """A view that can be written."""
    return matrix.reshape(-1)[:: len(matrix) + 1]


def minimise(
    shape_at: Callable[[FloatArray], Quadratic], start: FloatArray, bound: FloatArray, tolerance: float
) -> Minimum:
    """Descend within |params| ≤ bound until a step promises less than `tolerance`. That step is taken on trust."""
    params = start
    local = shape_at(start)
    if not len(start):
        return Minimum(params, local, True)
    hessian = local.hessian
    damping = _LEAST_DAMPING
    for _ in range(_MOST_STEPS):
        step = _boxed_step(hessian, local.gradient, damping, params, bound)
        moved = np.minimum(np.maximum(params + step, -bound), bound)
        promised = -float(step.dot(local.gradient) + 0.5 * step.dot(hessian.dot(step)))
        if 0 <= promised < tolerance:
            return Minimum(moved, local._replace(cost=local.cost - promised), True)
        trial = shape_at(moved) if promised > 0 else local
        gained = local.cost - trial.cost
        if not gained > 0:
            damping = max(_DAMPING_FACTOR * damping, _FIRST_DAMPING)
            continue
        # Far from the minimum the given Hessian is the better guide; near it, the curvature actually met.
        hessian = _bfgs(trial.hessian if gained > 1 else hessian, step, trial.gradient - local.gradient)
        params = moved
        local = trial
        damping = max(damping / _DAMPING_FACTOR, _LEAST_DAMPING)
    return Minimum(params, local, False)


def _boxed_step(
    hessian: FloatArray, gradient: FloatArray, damping: float, params: FloatArray, bound: FloatArray
) -> FloatArray:
    """The Newton step, with any parameter that would go most of the way to its bound held there."""
    matrix = hessian.copy()
    diagonal = _diagonal(matrix)
    diagonal += damping * (diagonal + 1)
    target = -gradient
    middle = _REACH * params
    reach = _REACH * bound
    for _ in range(len(params) + 1):
        step: FloatArray = lapack.dgesv(matrix, target)[2]
        excess = np.abs(step + middle) - reach
        worst = excess.argmax()
        if not excess[worst] > 1e-12:
            break
        matrix[worst] = 0
        matrix[worst, worst] = 1
        target[worst] = (reach[worst] if step[worst] > 0 else -reach[worst]) - middle[worst]
    return step


def _bfgs(hessian: FloatArray, step: FloatArray, change: FloatArray) -> FloatArray:
    """The BFGS update, damped as Powell's so that the Hessian stays positive."""
    image = hessian.dot(step)
    expected = float(step.dot(image))
    met = float(step.dot(change))
    if not expected > 1e-14:
        return hessian
    if met < _LEAST_CURVATURE * expected:
        change = image + (change - image) * ((1 - _LEAST_CURVATURE) * expected / (expected - met))
        met = _LEAST_CURVATURE * expected
    updated: FloatArray = hessian + change[:, None] * (change / met) - image[:, None] * (image / expected)
    return updated
