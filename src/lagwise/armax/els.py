"""One pass of the recursion over a whole series, its path, and its standard errors."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from lagwise.armax.orders import Orders
from lagwise.armax.records import Records, stacked
from lagwise.armax.recursion import Recursion
from lagwise.armax.residuals import PredictionErrors
from lagwise.core.data import Data
from lagwise.core.types import Array, FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIVERGED = 1e100  # errors of this size would overflow in the products that follow


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """The path of extended least squares through a series. Rows that only fill the lags hold NaN errors.

    Attributes
    ----------
    names : list of str
        The parameters, as in `fit.params`.
    params : array of shape (rows, parameters)
        The estimates after each row.
    errors, residuals : arrays of shape (rows, outputs)
        y − θφ with θ from before each row, and from after it.
    leverage : array of shape (rows,)
        φᴴS⁻¹φ, which tends to zero unless the process is explosive.
    prediction_cov, residual_cov : arrays of shape (outputs, outputs)
        The paper's two estimators of the noise covariance: the mean outer products of `errors` and `residuals`.
    """

    names: list[str]
    params: Array
    errors: Array
    residuals: Array
    leverage: FloatArray
    prediction_cov: Array
    residual_cov: Array

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the estimates, the errors and the leverage against the row.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.armax.plots import plot_convergence

        return plot_convergence(self.names, self.params, self.errors, self.leverage, figure)


def _run(data: Data, orders: Orders, prior: float | None, extra: int = 0) -> tuple[Recursion, Array]:
    recursion = Recursion(orders, data.y.shape[1], data.exog.shape[1], np.result_type(data.y, data.exog), prior)
    rows = []
    for start, stop in pairwise([0, *data.breaks, len(data)]):
        recursion.begin_record()
        rows.append(recursion.advance(data.y[start:stop], data.exog[start:stop], extra))
    return recursion, stacked(rows)


def estimate(data: Data, orders: Orders, prior: float | None) -> Recursion:
    return _run(data, orders, prior)[0]


def path(data: Data, orders: Orders, prior: float | None, names: list[str], entries: Array) -> Convergence:
    """`entries` gives each name's place in θ, row after row."""
    recursion, rows = _run(data, orders, prior, extra=1 + len(entries))
    errors, _, leverage, thetas = np.split(rows, np.cumsum([recursion.outputs, recursion.inputs, 1]), axis=1)
    thetas = recursion.in_data_units(thetas.reshape(len(rows), *recursion.theta.shape)).reshape(len(rows), -1)
    residuals = errors * (1 - np.nan_to_num(leverage))
    covariances = recursion.prediction_cov, recursion.residual_cov
    return Convergence(names, thetas[:, entries], errors.copy(), residuals, leverage[:, 0].real.copy(), *covariances)


def covariance(records: Records, orders: Orders, theta: Array, noise_cov: Array) -> Array:
    """The recursion's asymptotic covariance, which exceeds that of least squares where there is a moving average.

    With R = Σφφᴴ and H = R⁻¹ Σφψᴴ, where ψ is φ filtered through C⁻¹, it solves
    (H − I/2) P + P (H − I/2)ᴴ = Γ ⊗ R⁻¹. It is NaN if H − I/2 is not stable: the error then falls slower than 1/√n.
    """
    problem = PredictionErrors(records, orders, orders.max_lag)
    unknown = np.full((theta.size,) * 2, np.nan, theta.dtype)
    size = len(problem.noisy)
    width = problem.regressors.shape[1]
    if not size * width:
        return np.zeros_like(unknown)
    params = problem.params_of(theta)
    errors = problem.residuals(params)
    if errors is None or not np.abs(errors).max() < _DIVERGED:
        return unknown

    regressors = problem.regressors_at(params)[1]
    adjoint = (regressors if problem.complete is None else regressors[problem.complete]).conj().T
    inverse_gram = np.linalg.pinv(adjoint @ adjoint.conj().T, hermitian=True)
    cross = np.zeros((size, width, size * width), theta.dtype)
    row = 0
    for block in problem.jacobian_blocks(params, np.eye(size, dtype=theta.dtype)):
        cross += adjoint[:, row : row + len(block)] @ block.transpose(1, 0, 2)
        row += len(block)
    drift = (inverse_gram @ cross).reshape(size * width, -1) - np.eye(size * width) / 2
    if np.linalg.eigvals(drift).real.min() <= 0:
        return unknown
    scaled_cov = noise_cov[np.ix_(problem.noisy, problem.noisy)] / problem.scale / problem.scale[:, None]
    return problem.theta_covariance(solve_continuous_lyapunov(drift, np.kron(scaled_cov, inverse_gram)))
