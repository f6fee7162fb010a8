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
_KNOWN = 1e-11  # a variance, as a share of the noise's, that is too small to show in those differences
_MOST_WORK = 2e10  # operations for one Jacobian: some seconds
_MOST_CELLS = 2e7  # of one Jacobian: 160 MB


@kernel
def _innovations(y: Array, A: Array, K: Array, noise_cov: Array, work: Array, errors: Array, variances: Array) -> None:
    """The Kalman filter of the observer form, which takes one output at a time.

    With d outputs, y = x[:d] + e, and the next x is x shifted up by d, plus A x[:d] + K e. The filter's state is
    z = [x, d zeros to shift in, e]. `work` starts at zero: it holds z's covariance P, a spare matrix, and in the first
    rows of a third z and a spare vector. `errors` gets each observed value's innovation, given the earlier rows and the
    earlier outputs of its own.
    """
    size, d = A.shape
    noise = size + d  # where e begins in z
    whole = noise + d
    P, moved, z, gain = work[0], work[1], work[2, 0], work[2, 1]
    # Some rows after a gap x is known again, and its covariance, which is nearly all of the work, can rest.
    resting = True
    for t in range(len(y)):
        for i in range(d):
            resting &= y[t, i] == y[t, i]
        first = noise if resting else 0

        # Join this row's noise to the state.
        for i in range(d):
            z[noise + i] = 0
            for a in range(first, whole):
                P[a, noise + i] = noise_cov[a - noise, i] if a >= noise else 0
                P[noise + i, a] = P[a, noise + i].conjugate()

        # The measurement update.
        for i in range(d):
            if y[t, i] == y[t, i]:
                for a in range(first, whole):
                    gain[a] = P[a, noise + i] if resting else P[a, i] + P[a, noise + i]
                variance = gain[noise + i].real if resting else (gain[i] + gain[noise + i]).real
                errors[t, i] = y[t, i] - z[i] - z[noise + i]
                variances[t, i] = variance
                for a in range(first, whole):
                    share = gain[a] * (1 / variance)
                    z[a] += share * errors[t, i]
                    for b in range(first, whole):
                        P[a, b] -= share * gain[b].conjugate()

        # The time update: of the state, and then of its covariance from the left and from the right.
        for i in range(d):
            gain[i] = z[i]
        for a in range(size):
            z[a] = z[a + d]
            for i in range(d):
                z[a] += A[a, i] * gain[i] + K[a, i] * z[noise + i]
        if resting:
            continue
        for a in range(size):
            for b in range(whole):
                moved[a, b] = P[a + d, b]
            for i in range(d):
                for b in range(whole):
                    moved[a, b] += A[a, i] * P[i, b] + K[a, i] * P[noise + i, b]
        resting = True
        for a in range(size):
            for b in range(a + 1):
                total = moved[a, b + d]
                for i in range(d):
                    total += moved[a, i] * A[b, i].conjugate() + moved[a, noise + i] * K[b, i].conjugate()
                P[b, a] = total.conjugate()
                P[a, b] = total if b < a else total.real
            resting &= P[a, a].real < _KNOWN * noise_cov[a % d, a % d].real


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
