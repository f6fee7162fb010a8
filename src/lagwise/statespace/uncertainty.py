"""The covariance of a linear model's estimates.

The weights are more than the data can tell apart, since any basis of the states will do. A generalised inverse of the
Hessian then gives the right variance to whatever does not depend on the basis, such as a pole or a step response.
"""

import numpy as np
from scipy.linalg import block_diag

from lagwise.core.numerics import logdet
from lagwise.core.types import FloatArray
from lagwise.statespace import linear
from lagwise.statespace.disturbance import Disturbance
from lagwise.statespace.problem import Estimate, SimulationError
from lagwise.statespace.records import Records

_DRAWN_ROWS = 2_000_000  # in all; 200 draws give a standard error to 5%, and 30 to 13%
_NULL = 1e-13  # of the largest eigenvalue; rounding leaves about 1e-16 in the directions that only change the basis


def _generalised_inverse(hessian: FloatArray) -> FloatArray:
    scale = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1))
    return np.asarray(np.linalg.pinv(hessian / scale / scale[:, None], _NULL, hermitian=True) / scale / scale[:, None])


def _covariance(problem: SimulationError, coloured: Disturbance | None = None) -> FloatArray:
    """Of the weights and the noise filter. For `coloured` residuals it is a sandwich, of scores under drawn noise."""
    params = problem.pack(problem.start)
    at = logdet.evaluate(problem, params)
    assert at is not None, "an estimate has a finite cost"
    covariance = _generalised_inverse(problem.normal_equations(params, at.residuals, at.whitener)[0])
    if coloured is not None:
        rng = np.random.default_rng(0)
        draws = int(np.clip(_DRAWN_ROWS // len(at.residuals), 30, 200))
        shocks = (rng.standard_normal(at.residuals.shape) @ coloured.root.T for _ in range(draws))
        paths = (coloured.continued(at.residuals[:0], drawn) for drawn in shocks)
        misses = np.array([problem.pull_back(params, path, at.whitener) for path in paths]) @ covariance
        covariance = misses.T @ misses / draws
    first_states = len(problem.free) + np.arange(problem.start.states.size)
    covariance = np.delete(np.delete(covariance, first_states, axis=0), first_states, axis=1)
    spent = linear.degrees(problem.start.plant) + problem.start.noise.size
    return (covariance + covariance.T) / 2 * at.residuals.size / max(at.residuals.size - spent, 1)


def covariance(records: Records, estimate: Estimate, disturbance: Disturbance, focus: str) -> FloatArray:
    """Of the plant's free weights, and then of the noise filter as `SimulationError.pack` lays it out."""
    estimate = estimate._replace(noise=disturbance.coefficients)
    if focus == "prediction" or not len(estimate.noise):
        return _covariance(SimulationError(records, estimate, fit_noise=True))
    of_plant = _covariance(SimulationError(records, estimate._replace(noise=estimate.noise[:0])), disturbance)
    fixed = np.zeros(estimate.plant.weights.size, bool)
    return np.asarray(block_diag(of_plant, _covariance(SimulationError(records, estimate, free=fixed, fit_noise=True))))
