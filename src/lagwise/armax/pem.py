"""The prediction-error estimate: the minimum of ln det of the residual covariance, with C kept invertible."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.armax import gaps
from lagwise.armax.orders import Orders
from lagwise.armax.residuals import MAX_RADIUS, PredictionErrors
from lagwise.core.numerics import logdet
from lagwise.core.numerics.linalg import ROUTINES, adjoint, gram
from lagwise.core.numerics.polynomial import damped, spectral_radius
from lagwise.core.types import Array

_START_RADIUS = 0.97
_ILL_CONDITIONED = 1e8


class Estimate(NamedTuple):
    theta: Array
    covariance: Array  # of θ's entries, row after row
    converged: bool
    identified: bool
    noise_cov: Array | None = None  # where the Kalman filter has dealt with gaps


def estimate(y: Array, exog: Array, orders: Orders, start: int) -> Estimate:
    problem = PredictionErrors(y, exog, orders, start)
    if not len(problem.noisy):
        theta = problem.theta(np.empty(0, problem.regressors.dtype))
        return Estimate(theta, np.zeros((theta.size, theta.size), theta.dtype), True, not problem.collinear)
    solution = solve(problem)
    refined = None if problem.complete is None else gaps.refine(problem, y, exog, start, solution)
    params, covariance, noise_cov, converged = refined or (
        solution.params,
        logdet.sandwich(problem, solution, leverage=True),
        None,
        solution.converged,
    )
    identified = covariance.condition < _ILL_CONDITIONED and not problem.collinear
    return Estimate(
        problem.theta(params), problem.theta_covariance(covariance.matrix), converged, identified, noise_cov
    )


def solve(
    problem: PredictionErrors, tolerance: float = 1e-5, max_iterations: int = 200, thorough: bool = True
) -> logdet.Solution:
    """Descend from the better start, and if `thorough` from the other, unless that lies in the same bowl."""
    least_squares = np.zeros(len(problem.noisy) * problem.regressors.shape[1], problem.regressors.dtype)
    guesses = [_pseudo_linear_start(problem), _two_stage_start(problem)] if problem.orders.ma else []
    starts = [start for guess in guesses if (start := logdet.evaluate(problem, guess)) is not None]
    starts.sort(key=lambda start: start.cost)
    rows = len(problem.targets)

    def descend(start: logdet.Solution | Array) -> logdet.Solution:
        solution = logdet.minimise(problem, start, tolerance=tolerance, max_iterations=max_iterations, damping=1e-5)
        return _polished(problem, solution)

    best = descend(starts[0] if starts else least_squares)
    for start in starts[1:] if thorough else ():
        offset = start.params - best.params
        expected = rows / 2 * np.log1p(np.vdot(offset, best.hessian @ offset).real / rows)
        if abs(start.cost - best.cost - expected) > 0.2 * expected + 0.1 or expected > 0.1 * rows:
            best = min(best, descend(start), key=lambda solution: solution.cost)
    return best


def _recent(problem: PredictionErrors) -> tuple[Array, Array]:
    """The latest targets and regressors: enough for a start, whatever the series' length."""
    rows = max(2000, 100 * problem.regressors.shape[1])
    return problem.targets[-rows:], problem.regressors[-rows:, : problem.rank]


def _invertible(problem: PredictionErrors, theta: Array) -> Array:
    beta, C = problem.split(theta.ravel())
    return problem.join(beta, damped(-C, _START_RADIUS) * -1) if np.isfinite(theta).all() else theta.ravel()


def _pseudo_linear_start(problem: PredictionErrors) -> Array:
    """Regress on the lags of the residuals, and again on those of the new ones: extended least squares in a batch."""
    targets, regressors = _recent(problem)
    design = _with_lags(regressors, (targets, problem.orders.ma))
    design = _with_lags(regressors, (targets - design @ _ridge(design, targets), problem.orders.ma))
    return _invertible(problem, _ridge(design, targets).T)


def _two_stage_start(problem: PredictionErrors) -> Array:
    """Hannan and Rissanen's: take the noise from a long autoregression, then regress on its lags."""
    targets, regressors = _recent(problem)
    (rows, size), ma = targets.shape, problem.orders.ma
    # The regressors' own lags stand in for older outputs and inputs.
    long = max(min(ma + 10, (rows // 4 - 3 * problem.rank) // size), ma)
    design = _with_lags(regressors, (regressors, min(2, rows // (12 * problem.rank + 1))), (targets, long))
    design = _with_lags(regressors, (targets - design @ _ridge(design, targets), ma))
    return _invertible(problem, _ridge(design, targets).T)


def _with_lags(regressors: Array, *lagged: tuple[Array, int]) -> Array:
    """The regressors, then so many lags of each series, with zeros before its first row."""
    rows, column = regressors.shape
    design = np.zeros((column + sum(series.shape[1] * lags for series, lags in lagged), rows), regressors.dtype).T
    design[:, :column] = regressors
    for series, lags in lagged:
        for lag in range(1, lags + 1):
            design[lag:, column : column + series.shape[1]] = series[:-lag]
            column += series.shape[1]
    return design


def _ridge(design: Array, targets: Array) -> Array:
    system = gram(design) + 0.1 * np.eye(design.shape[1])
    return np.asarray(ROUTINES[design.dtype.kind].posv(system, adjoint(design) @ targets)[1])


class _FixedMovingAverage(logdet.Problem):
    """The same problem in β alone."""

    def __init__(self, problem: PredictionErrors, C: Array) -> None:
        self.problem, self.C = problem, C
        self.free = problem.join(np.ones((C.shape[1], problem.rank)), np.zeros(C.shape)) > 0

    def whole(self, beta: Array) -> Array:
        return self.problem.join(beta.reshape(self.C.shape[1], -1), self.C)

    def residuals(self, params: Array) -> Array | None:
        return self.problem.residuals(self.whole(params))

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        return (block[:, :, self.free] for block in self.problem.jacobian_blocks(self.whole(params), whitener))


def at_the_edge(problem: PredictionErrors, solution: logdet.Solution) -> bool:
    """Whether C has run up against the bound that keeps it invertible."""
    return spectral_radius(-problem.split(solution.params)[1]) > MAX_RADIUS - 2e-3


def _polished(problem: PredictionErrors, solution: logdet.Solution) -> logdet.Solution:
    """Against the edge of invertibility every joint step is refused, so finish with C held still."""
    beta, C = problem.split(solution.params)
    if not problem.rank or not at_the_edge(problem, solution):
        return solution
    fixed = _FixedMovingAverage(problem, C)
    params = fixed.whole(logdet.minimise(fixed, beta.ravel(), max_iterations=20, damping=1e-9).params)
    return logdet.minimise(problem, params, max_iterations=0)._replace(converged=True)
