"""The prediction-error estimate: the minimum of ln det of the residual covariance, with C kept invertible."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.armax import kalman
from lagwise.armax.orders import Orders, side_by_side
from lagwise.armax.records import Records
from lagwise.armax.residuals import MAX_RADIUS, PredictionErrors
from lagwise.core.numerics import logdet
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.numerics.linalg import ROUTINES, adjoint, gram
from lagwise.core.numerics.polynomial import damped, spectral_radius
from lagwise.core.types import Array

_ILL_CONDITIONED = 1e8  # of the scaled Hessian: half of a double's digits are lost
_TOLERANCE = 1e-5  # in log-likelihood, which leaves the estimate within a hundredth of a standard error
_MOST_ITERATIONS = 200  # a judgement
_BOUNDARY_WIDTH = 2e-3  # within which C's radius counts as on its bound; a judgement

# The starting values. These are judgements.
_START_RADIUS = 0.97  # of C's modes: far enough inside the unit circle for the first steps to be allowed
_START_ROWS = 2000  # the latest, or so many for each regressor if that is more
_START_ROWS_PER_REGRESSOR = 100
_START_RIDGE = 0.1  # in rows of unit variance
_LONG_AR_EXCESS = 10  # lags of the long autoregression beyond those of the moving average
_LONG_AR_ROWS_PER_COEFFICIENT = 4
_REGRESSOR_LAGS = 2  # at most; they stand in for older outputs and inputs

# When a second start lies in the basin of the minimum found. These are judgements, in log-likelihood.
_BASIN_RELATIVE_ERROR = 0.2  # of the quadratic model's prediction of the start's cost
_BASIN_ABSOLUTE_ERROR = 0.1
_BASIN_DEPTH_PER_ROW = 0.1


class PredictionErrorEstimate(NamedTuple):
    theta: Array
    covariance: Array  # of θ's entries, row after row
    converged: bool
    identified: bool
    noise_cov: Array | None = None  # where the Kalman filter has dealt with missing values


def estimate(records: Records, orders: Orders, earlier: Array | None = None) -> PredictionErrorEstimate:
    """`earlier` is θ from nearly the same data, to start from."""
    problem = PredictionErrors(records, orders, orders.max_lag)
    if not len(problem.noisy):
        theta = problem.theta(np.empty(0, problem.regressors.dtype))
        return PredictionErrorEstimate(theta, np.zeros((theta.size,) * 2, theta.dtype), True, not problem.collinear)
    warm = None if earlier is None or not earlier.size else logdet.evaluate(problem, problem.params_of(earlier))
    solution = solve(problem) if warm is None else _descend(problem, warm)
    refined = None
    if problem.complete is not None:
        refined = kalman.refine(problem, records, orders.max_lag, solution, None if warm is None else warm.params)
    if refined is None:
        params = solution.params
        noise_cov = None
        converged = solution.converged
        covariance = logdet.sandwich(problem, solution, leverage=True)
    else:
        params, covariance, noise_cov, converged = refined
    identified = covariance.condition < _ILL_CONDITIONED and not problem.collinear
    theta_covariance = problem.theta_covariance(covariance.matrix)
    return PredictionErrorEstimate(problem.theta(params), theta_covariance, converged, identified, noise_cov)


def with_fixed_autoregression(records: Records, orders: Orders, A: Array) -> Array:
    """θ with this A, and the rest estimated: A(q) y is an ARMAX process with no lags of its own."""
    y = interpolated(records.y)
    filtered = records.y.copy()
    for lag, matrix in enumerate(A, 1):
        filtered[lag:] -= y[:-lag] @ matrix.T
    problem = PredictionErrors(records._replace(y=filtered), orders._replace(ar=0), orders.max_lag)
    rest = problem.theta(solve(problem).params if len(problem.noisy) else np.empty(0, y.dtype))
    first_a = int(orders.intercept)
    return np.hstack([rest[:, :first_a], side_by_side(A), rest[:, first_a:]])


def _descend(
    problem: PredictionErrors,
    start: logdet.Solution | Array,
    tolerance: float = _TOLERANCE,
    max_iterations: int = _MOST_ITERATIONS,
) -> logdet.Solution:
    solution = logdet.minimise(problem, start, tolerance=tolerance, max_iterations=max_iterations, damping=1e-5)
    return _finish_on_boundary(problem, solution)


def solve(
    problem: PredictionErrors,
    tolerance: float = _TOLERANCE,
    max_iterations: int = _MOST_ITERATIONS,
    thorough: bool = True,
) -> logdet.Solution:
    """Descend from the better start, and if `thorough` from the other, unless that lies in the same basin."""
    least_squares = np.zeros(len(problem.noisy) * problem.regressors.shape[1], problem.regressors.dtype)
    guesses = [_pseudo_linear_start(problem), _hannan_rissanen_start(problem)] if problem.orders.ma else []
    starts = [start for guess in guesses if (start := logdet.evaluate(problem, guess)) is not None]
    starts.sort(key=lambda start: start.cost)
    best = _descend(problem, starts[0] if starts else least_squares, tolerance, max_iterations)
    for start in starts[1:] if thorough else ():
        if not _in_same_basin(start, best):
            other = _descend(problem, start, tolerance, max_iterations)
            best = min(best, other, key=lambda solution: solution.cost)
    return best


def _in_same_basin(start: logdet.Solution, minimum: logdet.Solution) -> bool:
    """Whether the start is near, and the quadratic model at the minimum predicts its cost."""
    rows = len(minimum.residuals)
    offset = start.params - minimum.params
    expected = rows / 2 * np.log1p(np.vdot(offset, minimum.hessian @ offset).real / rows)
    error = abs(start.cost - minimum.cost - expected)
    is_quadratic = error <= _BASIN_RELATIVE_ERROR * expected + _BASIN_ABSOLUTE_ERROR
    return bool(is_quadratic and expected <= _BASIN_DEPTH_PER_ROW * rows)


def _recent(problem: PredictionErrors) -> tuple[Array, Array]:
    """The latest targets and regressors. The few lags that cross from one record to the next do a start no harm."""
    rows = max(_START_ROWS, _START_ROWS_PER_REGRESSOR * problem.regressors.shape[1])
    return problem.targets[-rows:], problem.regressors[-rows:, : problem.rank]


def _invertible(problem: PredictionErrors, theta: Array) -> Array:
    beta, C = problem.split(theta.ravel())
    return problem.join(beta, -damped(-C, _START_RADIUS)) if np.isfinite(theta).all() else theta.ravel()


def _pseudo_linear_start(problem: PredictionErrors) -> Array:
    """Regress on the lags of the residuals, and again on those of the new ones: extended least squares in a batch."""
    targets, regressors = _recent(problem)
    design = _with_lags(regressors, (targets, problem.orders.ma))
    design = _with_lags(regressors, (targets - design @ _ridge(design, targets), problem.orders.ma))
    return _invertible(problem, _ridge(design, targets).T)


def _hannan_rissanen_start(problem: PredictionErrors) -> Array:
    """Take the noise from a long autoregression, then regress on its lags."""
    targets, regressors = _recent(problem)
    rows, size = targets.shape
    ma = problem.orders.ma
    lagged_width = (1 + _REGRESSOR_LAGS) * problem.rank
    spare_coefficients = rows // _LONG_AR_ROWS_PER_COEFFICIENT - lagged_width
    long = max(min(ma + _LONG_AR_EXCESS, spare_coefficients // size), ma)
    regressor_lags = min(_REGRESSOR_LAGS, rows // (_LONG_AR_ROWS_PER_COEFFICIENT * lagged_width + 1))
    design = _with_lags(regressors, (regressors, regressor_lags), (targets, long))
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
    system = gram(design) + _START_RIDGE * np.eye(design.shape[1])
    return np.asarray(ROUTINES[design.dtype.kind].posv(system, adjoint(design) @ targets)[1])


class _FixedMovingAverage(logdet.Problem):
    """The same problem in β alone."""

    def __init__(self, problem: PredictionErrors, C: Array) -> None:
        self.problem = problem
        self.C = C
        self.free = problem.join(np.ones((C.shape[1], problem.rank)), np.zeros(C.shape)) > 0

    def whole(self, beta: Array) -> Array:
        return self.problem.join(beta.reshape(self.C.shape[1], -1), self.C)

    def residuals(self, params: Array) -> Array | None:
        return self.problem.residuals(self.whole(params))

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        return (block[:, :, self.free] for block in self.problem.jacobian_blocks(self.whole(params), whitener))


def on_boundary(problem: PredictionErrors, solution: logdet.Solution) -> bool:
    """Whether C has run up against the bound that keeps it invertible."""
    return spectral_radius(-problem.split(solution.params)[1]) > MAX_RADIUS - _BOUNDARY_WIDTH


def _finish_on_boundary(problem: PredictionErrors, solution: logdet.Solution) -> logdet.Solution:
    """On the boundary of invertibility every joint step is refused, so finish with C fixed."""
    beta, C = problem.split(solution.params)
    if not problem.rank or not on_boundary(problem, solution):
        return solution
    fixed = _FixedMovingAverage(problem, C)
    params = fixed.whole(logdet.minimise(fixed, beta.ravel(), max_iterations=20, damping=1e-9).params)
    return logdet.minimise(problem, params, max_iterations=0)._replace(converged=True)
