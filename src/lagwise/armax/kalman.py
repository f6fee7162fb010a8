"""Refine an estimate from a series with missing values by the Kalman filter's likelihood.

After a missing value the plain recursion is not the best predictor, and minimising its errors biases the coefficients:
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
from lagwise.core.numerics.jit import inlined, kernel
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.progress import heartbeat
from lagwise.core.types import Array, FloatArray

_STEP = 1e-5  # of the finite differences, in parameters of unit scale
_KNOWN = 1e-11  # a variance, as a share of the noise's, that is too small to show in those differences
_RADIUS_SLACK = 1e-6  # so that rounding does not refuse a start on the bound of invertibility
_SINGULAR = 1e-10  # an eigenvalue of the standardised noise covariance by which the filter cannot divide
_MOST_WORK = 2e10  # operations for one Jacobian: some seconds
_MOST_CELLS = 2e7  # of one Jacobian: 160 MB


@inlined
def _augment_state(z: Array, P: Array, noise_cov: Array, first: int) -> None:
    """Put this row's noise, which is independent of the past, at the end of the state."""
    noise = len(z) - len(noise_cov)
    for i in range(len(noise_cov)):
        z[noise + i] = 0
        for a in range(first, len(z)):
            P[a, noise + i] = noise_cov[a - noise, i] if a >= noise else 0
            P[noise + i, a] = P[a, noise + i].conjugate()


@inlined
def _measurement_update(z: Array, P: Array, cross: Array, error: complex, variance: float, first: int) -> None:
    """Condition the state on one innovation. `cross` is their covariance."""
    for a in range(first, len(z)):
        gain = cross[a] * (1 / variance)
        z[a] += gain * error
        for b in range(first, len(z)):
            P[a, b] -= gain * cross[b].conjugate()


@inlined
def _predict_state(z: Array, A: Array, K: Array, spare: Array) -> None:
    size, d = A.shape
    for i in range(d):
        spare[i] = z[i]
    for a in range(size):
        z[a] = z[a + d]
        for i in range(d):
            z[a] += A[a, i] * spare[i] + K[a, i] * z[size + d + i]


@inlined
def _predict_covariance(P: Array, A: Array, K: Array, noise_cov: Array, spare: Array) -> bool:
    """Apply the transition from the left and then from the right. Return whether x is known again."""
    size, d = A.shape
    noise = size + d
    for a in range(size):
        for b in range(len(P)):
            spare[a, b] = P[a + d, b]
        for i in range(d):
            for b in range(len(P)):
                spare[a, b] += A[a, i] * P[i, b] + K[a, i] * P[noise + i, b]
    known = True
    for a in range(size):
        for b in range(a + 1):
            total = spare[a, b + d]
            for i in range(d):
                total += spare[a, i] * A[b, i].conjugate() + spare[a, noise + i] * K[b, i].conjugate()
            P[b, a] = total.conjugate()
            P[a, b] = total if b < a else total.real
        known &= P[a, a].real < _KNOWN * noise_cov[a % d, a % d].real
    return known


@kernel
def _innovations(y: Array, A: Array, K: Array, noise_cov: Array, work: Array, errors: Array, variances: Array) -> None:
    """The Kalman filter of the observer form, which takes one output at a time.

    With d outputs, y = x[:d] + e, and the next x is x shifted up by d, plus A x[:d] + K e. The filter's state is
    z = [x, d zeros to shift in, e], with covariance P. `work` starts at zero. `errors` gets each observed value's
    innovation, given the earlier rows and the earlier outputs of its own.
    """
    size, d = A.shape
    noise = size + d  # where e begins in z
    P = work[0]
    spare = work[1]
    z = work[2, 0]
    cross = work[2, 1]
    # Some rows after a missing value x is known again. Its covariance, nearly all of the work, is then skipped.
    steady = True
    for t in range(len(y)):
        for i in range(d):
            steady &= y[t, i] == y[t, i]
        first = noise if steady else 0  # of the uncertain entries of z
        _augment_state(z, P, noise_cov, first)
        for i in range(d):
            if y[t, i] == y[t, i]:
                for a in range(first, len(z)):
                    cross[a] = P[a, noise + i] if steady else P[a, i] + P[a, noise + i]
                variance = cross[noise + i].real if steady else (cross[i] + cross[noise + i]).real
                errors[t, i] = y[t, i] - z[i] - z[noise + i]
                variances[t, i] = variance
                _measurement_update(z, P, cross, errors[t, i], variance, first)
        _predict_state(z, A, K, cross)
        if not steady:
            steady = _predict_covariance(P, A, K, noise_cov, spare)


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
        heartbeat()
        y, exog, _ = self.records
        F, _, K, _, _ = state_space(system._replace(B=system.B[:0]))
        outputs = y.shape[1]
        A = np.ascontiguousarray(F[:, :outputs])
        whole = len(A) + 2 * outputs
        errors = np.zeros(self.observed.shape, y.dtype)
        variances = np.ones(self.observed.shape)
        for span, rows in zip(self.records.spans(self.skip), self.problem.segments, strict=True):
            opening = slice(span.start - self.skip, span.start)
            past = History(self._filled[opening], exog[opening], y[:0])
            explained = continued(system, past, exog[span], np.zeros(y[span].shape))
            work = np.zeros((3, whole, whole), y.dtype)
            _innovations(y[span] - explained, A, K, self.noise_cov, work, errors[rows], variances[rows])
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
        invertible = np.isfinite(params).all() and spectral_radius(-self.system(params).C) <= MAX_RADIUS + _RADIUS_SLACK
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
    """From `start`, or else from the pilot. None where the filter is too slow, overflows, or has an exact output."""
    if not _is_affordable(problem, pilot.params):
        return None
    if len(problem.noisy) < problem.outputs or np.linalg.eigvalsh(pilot.noise_cov)[0] < _SINGULAR:
        return None
    likelihood = _Likelihood(problem, records, skip, pilot.noise_cov * problem.scale * problem.scale[:, None])
    params = (pilot.params if start is None else start).view(float)
    noise_cov = likelihood.noise_cov
    if logdet.evaluate(likelihood, params) is None:
        return None
    for _ in range(1 if problem.outputs == 1 else 2):  # the gains depend on the noise's shape, though not on its size
        likelihood.noise_cov = noise_cov
        solution = logdet.minimise(likelihood, params, tolerance=1e-3, max_iterations=50, damping=1e-5)
        params = solution.params
        noise_cov = likelihood.better_noise_cov(solution.params)
    covariance = logdet.sandwich(likelihood, solution, leverage=True)
    if np.iscomplexobj(records.y):
        pairs = np.kron(np.eye(len(pilot.params)), [1, 1j])
        covariance = covariance._replace(matrix=pairs @ covariance.matrix @ pairs.conj().T)
    return KalmanEstimate(params.view(records.y.dtype), covariance, noise_cov, solution.converged)
