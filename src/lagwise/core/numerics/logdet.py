"""Minimise the log determinant of a residual covariance, and give the estimate's covariance.

The cost is (n/2) ln det Γ + ½ Σ penalty·|parameter|², where Γ is the covariance of the n rows of residuals.
Parameters and residuals may be complex, if the predictions are holomorphic in the parameters.
Pose the problem in standardised units: Γ has a small absolute floor, so that an exact fit has a finite cost.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from lagwise.core.numerics.linalg import ROUTINES, adjoint, gram
from lagwise.core.parallel import stop_if_abandoned
from lagwise.core.types import Array, FloatArray

_VARIANCE_FLOOR = 1e-24  # errors of 1e-12 standard deviations, which are rounding
_MAX_DAMPING = 1e10  # beyond this a step is too short to change the cost
_PROBE = 0.1  # the share of a step over which its second derivative is measured
_MOST_BEND = 1.5  # the largest ratio of a step's acceleration to its velocity


class Problem(ABC):
    """Predictions that depend smoothly on a vector of parameters."""

    @abstractmethod
    def residuals(self, params: Array) -> Array | None:
        """Data minus predictions, of shape (rows, outputs), or None where the parameters are not allowed."""

    @abstractmethod
    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        """Yield whitener @ ∂prediction/∂params for consecutive rows, in blocks of shape (rows, outputs, params).

        Blocks keep the memory small, and each may reuse the last one's buffer.
        """

    def normal_equations(self, params: Array, residuals: Array, whitener: Array) -> tuple[Array, Array]:
        """Σ JᴴΓ⁻¹J and Σ JᴴΓ⁻¹e. Override this where the problem's structure gives them faster."""
        hessian = np.zeros((len(params), len(params)), params.dtype)
        score = np.zeros_like(params)
        for jacobian, errors in _whitened_blocks(self, params, residuals, whitener):
            stacked = jacobian.reshape(errors.size, len(params))
            hessian += gram(stacked)
            score += adjoint(stacked) @ errors.ravel()
        return hessian, score

    def quick_score(self, params: Array, residuals: Array, whitener: Array) -> Array | None:
        """Σ JᴴΓ⁻¹e alone, if it costs much less than the normal equations. A Hessian then serves for several steps."""
        return None

    def score_products(self, params: Array, residuals: Array, whitener: Array) -> Array:
        """Σ s sᴴ, with s the score of each row. Override this where the problem's structure gives it faster."""
        products = np.zeros((len(params), len(params)), params.dtype)
        for jacobian, errors in _whitened_blocks(self, params, residuals, whitener):
            products += gram(np.einsum("tip,ti->tp", jacobian, errors.conj()))
        return products

    def pull_back(self, params: Array, vectors: Array, whitener: Array) -> Array:
        """Σ JᴴΓ⁻¹v, for any v shaped like the residuals. `accelerate` pays where an override makes this cheap."""
        return self.normal_equations(params, vectors, whitener)[1]

    def damping_scale(self, curvature: FloatArray) -> FloatArray:
        """What the damping multiplies. Marquardt's choice is the Hessian's diagonal, so that units do not matter."""
        return np.maximum(curvature, 1e-9 * max(curvature.tolist()) + 1e-300)


class Solution(NamedTuple):
    params: Array
    residuals: Array
    noise_cov: Array
    whitener: Array  # lower triangular, with whitenerᴴ whitener the inverse of the covariance that the loss assumes
    cost: float
    hessian: Array | None = None  # Σ JᴴΓ⁻¹J at `params`, without the penalty
    iterations: int = 0
    converged: bool = False


class Covariance(NamedTuple):
    matrix: Array
    condition: float  # of the Hessian scaled to a unit diagonal; large when parameters cannot be told apart


def _whitened_blocks(
    problem: Problem, params: Array, residuals: Array, whitener: Array
) -> Iterator[tuple[Array, Array]]:
    whitened = residuals * whitener[0] if len(whitener) == 1 else residuals @ whitener.T
    row = 0
    for jacobian in problem.jacobian_blocks(params, whitener):
        yield jacobian, whitened[row : row + len(jacobian)]
        row += len(jacobian)


def evaluate(
    problem: Problem, params: Array, penalty: FloatArray | None = None, loss: str = "logdet"
) -> Solution | None:
    """The cost at these parameters, or None where it has none. `loss="squares"` takes Γ as a multiple of I."""
    residuals = problem.residuals(params)
    if residuals is None:
        return None
    rows, outputs = residuals.shape
    # BLAS is called directly: it is quicker on small arrays, and an overflow gives no warning.
    routines = ROUTINES[residuals.dtype.kind]
    if residuals.flags.f_contiguous:
        noise_cov = routines.gemm(1 / rows, residuals, residuals, trans_a=2).T
    else:
        noise_cov = routines.gemm(1 / rows, residuals.T, residuals.T, trans_b=2)
    variances = noise_cov.diagonal().real.tolist()
    if not sum(variances) < math.inf:
        return None
    if outputs == 1 or loss == "squares":
        deviation = math.sqrt(sum(variances) / outputs + _VARIANCE_FLOOR)
        whitener = np.zeros_like(noise_cov, order="C")
        half_logdet = outputs * math.log(deviation)
        whitener.flat[:: outputs + 1] = 1 / deviation
    else:
        floored = noise_cov.copy("F")
        floored.flat[:: outputs + 1] = [variance * (1 + 1e-12) + _VARIANCE_FLOOR for variance in variances]
        factor, failed = routines.potrf(floored, lower=True, overwrite_a=True)
        if failed:
            return None
        half_logdet = sum(map(math.log, factor.diagonal().real.tolist()))
        whitener = np.ascontiguousarray(routines.trtri(factor, lower=True, overwrite_c=True)[0])
    cost = rows * half_logdet + (0.0 if penalty is None else 0.5 * np.vdot(params, penalty * params).real)
    return Solution(params, residuals, noise_cov, whitener, float(cost))


def _accelerated(
    problem: Problem, at: Solution, velocity: Array, hessian: Array, factor: Array, scale: FloatArray
) -> Array | None:
    """The step with its geodesic acceleration (Transtrum and Sethna 2012), or None if that is too large to trust.

    `factor` is the upper Cholesky factor of the damped Hessian that gave the `velocity`.
    """
    probed = problem.residuals(at.params + _PROBE * velocity)
    if probed is None:
        return None
    slope = problem.pull_back(at.params, (probed - at.residuals) / _PROBE, at.whitener)
    acceleration = cho_solve((factor, False), 2 / _PROBE * (slope + hessian @ velocity), check_finite=False)
    sizes = [np.vdot(vector, scale * vector).real for vector in (acceleration, velocity)]
    return velocity + acceleration / 2 if sizes[0] < _MOST_BEND**2 * sizes[1] else None


def minimise(
    problem: Problem,
    start: Array | Solution,
    penalty: FloatArray | None = None,
    loss: str = "logdet",
    max_iterations: int = 200,
    tolerance: float = 1e-5,
    damping: float = 1e-3,
    accelerate: bool = False,
    with_hessian: bool = True,
) -> Solution:
    """Levenberg-Marquardt on residuals whitened by the current Γ.

    It stops once a step promises less than `tolerance`, in units of log-likelihood. A start that is already
    evaluated is not evaluated again. Pass a small `damping` when the start is known to be good. `accelerate`
    bends each step along the cost's valley, which saves iterations on long curved ones, as networks have. Without
    `with_hessian` the solution may lack its Hessian, which saves an evaluation of it.
    """
    best = start if isinstance(start, Solution) else evaluate(problem, start, penalty, loss)
    if best is None:
        raise FloatingPointError("The optimiser's start has no finite cost.")
    if not len(best.params):
        return best._replace(hessian=np.empty((0, 0), best.params.dtype), converged=True)
    posv = ROUTINES[best.params.dtype.kind].posv
    size = len(best.params)
    small_gains = 0
    foreseen = False

    for iteration in range(max_iterations + 1):
        stop_if_abandoned()
        last = iteration == max_iterations or small_gains == 3
        if last and not with_hessian:
            return best._replace(hessian=None, iterations=iteration, converged=small_gains == 3)
        score = problem.quick_score(best.params, best.residuals, best.whitener) if foreseen and not last else None
        stale = score is not None
        if score is None:
            hessian, score = problem.normal_equations(best.params, best.residuals, best.whitener)
        if last:
            return best._replace(hessian=hessian, iterations=iteration, converged=small_gains == 3)
        curvature = hessian.diagonal().real
        if penalty is not None:
            curvature = curvature + penalty
            score = score - penalty * best.params
        scale = problem.damping_scale(curvature)

        growth = 2.0
        while True:
            system = hessian.copy("F")
            added = damping * scale
            system.flat[:: size + 1] = curvature + added
            factor, step, failed = posv(system, score, overwrite_a=True)
            promised = 0.5 * float(np.vdot(step, score + added * step).real)
            done = damping > _MAX_DAMPING or (not failed and promised < tolerance)
            if accelerate and not (failed or done):
                step = _accelerated(problem, best, step, hessian, factor, scale)
            trial = None if failed or done or step is None else evaluate(problem, best.params + step, penalty, loss)
            if trial is not None and trial.cost >= best.cost:
                trial = None
            if trial is not None or stale:  # only a fresh Hessian may end the search, or raise the damping
                break
            if done:
                return best._replace(hessian=hessian, iterations=iteration, converged=True)
            damping = max(damping * growth, 0 if accelerate else 1e-4)
            growth = 2 * growth
        if trial is None:
            foreseen = False
            continue

        gain = best.cost - trial.cost
        small_gains = small_gains + 1 if gain < tolerance else 0
        cut = max(1 / 3 if accelerate else 0.1, 1 - (2 * min(gain / promised, 1) - 1) ** 3)  # Nielsen's rule
        damping = max(damping * cut, 1e-12)
        best = trial
        foreseen = abs(gain / promised - 1) < 0.3
    raise AssertionError("the last iteration returns")


def sandwich(problem: Problem, solution: Solution, leverage: bool = False) -> Covariance:
    """H⁻¹ (Σ s sᴴ) H⁻¹, with s the score of each row. It holds also when the noise is not Gaussian or not constant.

    Fitting shrinks the residuals. That is made good on average, or with `leverage` row by row, which matters where a
    few rows alone set a parameter, as with an input that is a single pulse.
    """
    params = solution.params
    residuals = solution.residuals
    whitener = solution.whitener
    hessian = solution.hessian
    if hessian is None:
        hessian = problem.normal_equations(params, residuals, whitener)[0]
    if not len(params):
        return Covariance(hessian, 1.0)
    scale = np.sqrt(np.maximum(hessian.diagonal().real, 1e-300))
    values, vectors = np.linalg.eigh(hessian / scale / scale[:, None])
    largest = max(values[-1], 1.0)
    values = np.maximum(values, 1e-16 * largest)
    root = vectors / np.sqrt(values) / scale[:, None]  # H⁻¹ = root rootᴴ

    degrees = residuals.size / max(residuals.size - len(params), 1)
    if leverage:
        spread = np.zeros_like(hessian)
        for jacobian, errors in _whitened_blocks(problem, params, residuals, whitener):
            rows = jacobian.reshape(errors.size, len(params))
            rotated = root.T @ rows.T
            lost = degrees * np.einsum("pt,pt->t", rotated, rotated.conj()).real.clip(max=1)
            spread += gram(rows * np.sqrt(lost)[:, None])
            spread += gram(np.einsum("tip,ti->tp", jacobian, errors.conj()))
    else:
        spread = degrees * problem.score_products(params, residuals, whitener)
    matrix = root @ (adjoint(root) @ spread @ root) @ adjoint(root)
    return Covariance((matrix + adjoint(matrix)) / 2, float(largest / values[0]))
