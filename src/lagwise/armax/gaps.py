"""Refine an estimate from a series with missing values by the Kalman filter's likelihood.

After a gap the plain recursion is not the best predictor, and minimising its errors bends the coefficients:
with a tenth of the rows missing, a moving-average coefficient of 0.4 comes out near 0.1.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.armax.dynamics import History, continued, state_space
from lagwise.armax.orders import Coefficients
from lagwise.armax.records import Records
from lagwise.armax.residuals import MAX_RADIUS, PredictionErrors
from lagwise.core.numerics import logdet
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.numerics.jit import kernel
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.types import Array, FloatArray

_STEP = 1e-5  # of the differences, in parameters of unit scale
_MOST_WORK = 2e10  # operations for one Jacobian: some seconds
_MOST_CELLS = 2e7  # of one Jacobian: 160 MB


@kernel
def _innovations(y: Array, transition: Array, noise_cov: Array, errors: Array, variances: FloatArray) -> None:
    """Filter z = [x, e], where y = x[:outputs] + e and the next x is transition·z, taking one output at a time.

    `errors` gets each observed value's innovation, given the earlier rows and the earlier outputs of its own.
    """
    size, whole = transition.shape
    outputs = whole - size
    z = np.zeros(whole, y.dtype)
    P = np.zeros((whole, whole), y.dtype)  # z's covariance
    state = np.zeros(size, y.dtype)
    gain = np.zeros(whole, y.dtype)
    moved = np.zeros((size, whole), y.dtype)  # transition·P
    for t in range(len(y)):
        # Join this row's noise to the state.
        for a in range(whole):
            z[a] = state[a] if a < size else 0
            for i in range(outputs):
                P[a, size + i] = noise_cov[a - size, i] if a >= size else 0
                P[size + i, a] = P[a, size + i].conjugate()
        # The measurement update.
        for i in range(outputs):
            if y[t, i] == y[t, i]:
                for a in range(whole):
                    gain[a] = P[a, i] + P[a, size + i]
                errors[t, i] = y[t, i] - z[i] - z[size + i]
                variances[t, i] = (gain[i] + gain[size + i]).real
                for a in range(whole):
                    share = gain[a] * (1 / variances[t, i])
                    z[a] += share * errors[t, i]
                    for b in range(whole):
                        P[a, b] -= share * gain[b].conjugate()
        # The time update.
        for a in range(size):
            state[a] = 0
            for b in range(whole):
                moved[a, b] = 0
            for c in range(whole):
                if transition[a, c] != 0:
                    state[a] += transition[a, c] * z[c]
                    for b in range(whole):
                        moved[a, b] += transition[a, c] * P[c, b]
        for a in range(size):
            for b in range(a + 1):
                total = moved[a, 0] * 0
                for c in range(whole):
                    total += moved[a, c] * transition[b, c].conjugate()
                P[b, a] = total.conjugate()
                P[a, b] = total if b < a else total.real


class KalmanEstimate(NamedTuple):
    params: Array
    covariance: logdet.Covariance
    noise_cov: Array
    converged: bool


class _Likelihood(logdet.Problem):
    """Standardised innovations, times the factor that turns their sum of squares into the likelihood.

    The gains depend on the conjugates too, so complex parameters and innovations are taken as pairs of reals.
    """

    def __init__(self, problem: PredictionErrors, records: Records, skip: int, noise_cov: Array) -> None:
        self.problem = problem
        self.records = records
        self.skip = skip
        self.noise_cov = noise_cov
        self.observed = ~np.isnan(records.after(skip, records.y))
        self._filled = interpolated(records.y)

    def filtered(self, system: Coefficients) -> tuple[Array, FloatArray]:
        """The filter runs on what the first rows and the inputs leave unexplained, which is an ARMA process."""
        y, exog, _ = self.records
        F, _, K, _, _ = state_space(system._replace(B=system.B[:0]))
        transition = np.hstack([F, K])
        errors = np.zeros(self.observed.shape, y.dtype)
        variances = np.ones(self.observed.shape)
        for span, rows in zip(self.records.spans(self.skip), self.problem.segments, strict=True):
            opening = slice(span.start - self.skip, span.start)
            past = History(self._filled[opening], exog[opening], y[:0])
            explained = continued(system, past, exog[span], np.zeros(y[span].shape))
            _innovations(y[span] - explained, transition, self.noise_cov, errors[rows], variances[rows])
        return errors, variances

    def system(self, params: Array) -> Coefficients:
        return self.problem.orders.split(
            self.problem.theta(params.view(self.records.y.dtype)), self.records.exog.shape[1]
        )

    def scaled(self, params: Array) -> Array:
        errors, variances = (values[self.observed] for values in self.filtered(self.system(params)))
        with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
            relative = np.log(variances / np.broadcast_to(self.problem.scale**2, self.observed.shape)[self.observed])
            return (errors * np.exp(relative.mean() / 2) / np.sqrt(variances)).view(float)

    def residuals(self, params: Array) -> Array | None:
        invertible = np.isfinite(params).all() and spectral_radius(-self.system(params).C) <= MAX_RADIUS + 1e-6
        return self.scaled(params)[:, None] if invertible else None

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        here = self.scaled(params)
        columns = [
            (here - self.scaled(params + step)) * (whitener.item() / _STEP) for step in _STEP * np.eye(len(params))
        ]
        yield np.array(columns).T[:, None, :]

    def better_noise_cov(self, params: Array) -> Array:
        """The covariance under which the innovations of the complete rows would be white."""
        errors, variances = self.filtered(self.system(params))
        coloured = (errors / np.sqrt(variances))[self.observed.all(axis=1)] @ np.linalg.cholesky(self.noise_cov).T
        return coloured.T @ coloured.conj() / max(len(coloured) - self.problem.regressors.shape[1], 1)


def _is_affordable(problem: PredictionErrors, params: Array) -> bool:
    size = problem.outputs * (max(problem.orders.ar, problem.orders.ma, 1) + 1)
    cells = problem.targets.size * len(params.view(float))
    return cells < _MOST_CELLS and cells * size**3 / problem.outputs < _MOST_WORK


def refine(
    problem: PredictionErrors, records: Records, skip: int, pilot: logdet.Solution, start: Array | None = None
) -> KalmanEstimate | None:
    """From `start`, or else from the pilot. None where the filter is too dear, overflows, or has an exact output."""
    if not _is_affordable(problem, pilot.params):
        return None
    if len(problem.noisy) < problem.outputs or np.linalg.eigvalsh(pilot.noise_cov)[0] < 1e-10:
        return None
    likelihood = _Likelihood(problem, records, skip, pilot.noise_cov * problem.scale * problem.scale[:, None])
    params = (pilot.params if start is None else start).view(float)
    noise_cov = likelihood.noise_cov
    if logdet.evaluate(likelihood, params) is None:
        return None
    for _ in range(1 if problem.outputs == 1 else 2):  # the gains depend on the noise's shape, though not on its size
        likelihood.noise_cov = noise_cov
        solution = logdet.minimise(likelihood, params, tolerance=1e-3, max_iterations=50, damping=1e-5)
        params, noise_cov = solution.params, likelihood.better_noise_cov(solution.params)
    covariance = logdet.sandwich(likelihood, solution, leverage=True)
    if np.iscomplexobj(records.y):
        pairs = np.kron(np.eye(len(pilot.params)), [1, 1j])
        covariance = covariance._replace(matrix=pairs @ covariance.matrix @ pairs.conj().T)
    return KalmanEstimate(params.view(records.y.dtype), covariance, noise_cov, solution.converged)
