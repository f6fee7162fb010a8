"""Run the ARMAX equation with known coefficients: to predict, to forecast and to simulate."""

from typing import NamedTuple

import numpy as np

from lagwise.armax.orders import Coefficients
from lagwise.core.errors import InputError
from lagwise.core.numerics.arrays import carried_forward
from lagwise.core.numerics.jit import Matrices, Matrix, common_kernel
from lagwise.core.numerics.linalg import covariance_root
from lagwise.core.types import Array


class History(NamedTuple):
    """All that the future needs of the past, oldest row first."""

    y: Array  # at least `ar` rows, with no missing value
    exog: Array  # at least as many rows as the longest lag of an input
    noise: Array  # as many rows as there are; earlier ones count as zero

    def before(self, row: int) -> "History":
        return History(self.y[:row], self.exog[:row], self.noise[:row])


@common_kernel
def _run(y: Matrix, noise: Matrix, predictions: Matrix, A: Matrices, C: Matrices, start: int) -> None:
    """Add the lagged terms to `predictions`. An observed y sets its noise; a missing one is set by its noise."""
    outputs = y.shape[1]
    for t in range(start, len(y)):
        for i in range(outputs):
            total = predictions[t, i]
            for lag in range(len(A)):
                for j in range(outputs):
                    total += A[lag, i, j] * y[t - 1 - lag, j]
            for lag in range(min(len(C), t)):
                for j in range(outputs):
                    total += C[lag, i, j] * noise[t - 1 - lag, j]
            predictions[t, i] = total
            if y[t, i] == y[t, i]:
                noise[t, i] = y[t, i] - total
            else:
                y[t, i] = total + noise[t, i]


def _own(array: Array, dtype: np.dtype) -> Array:
    return np.array(array, dtype, order="C")


def _drive(system: Coefficients, exog: Array, start: int, stop: int) -> Array:
    """The intercept and the inputs' effect on rows `start` to `stop`."""
    drive = np.full((stop - start, len(system.intercept)), system.intercept, np.result_type(system.intercept, exog))
    for lag, matrix in enumerate(system.B, system.delay):
        drive += exog[start - lag : stop - lag].dot(matrix.T)
    return drive


def one_step(
    system: Coefficients, y: Array, exog: Array, start: int, presample: Array | None = None
) -> tuple[Array, History]:
    """Predict each row from `start` on. The noise just before that is `presample`, or else zero.

    A missing value is replaced by its prediction, or before `start` by the last value.
    """
    dtype = np.result_type(system.intercept, y, exog)
    filled = _own(y, dtype)
    filled[:start] = carried_forward(filled[:start])
    noise = np.zeros(y.shape, dtype)
    if presample is not None:
        noise[start - len(presample) : start] = presample
    predictions = np.full(y.shape, np.nan, dtype)
    if start < len(y):
        predictions[start:] = _drive(system, exog, start, len(y))
        _run(filled, noise, predictions, _own(system.A, dtype), _own(system.C, dtype), start)
    return predictions, History(filled, exog, noise)


def continued(system: Coefficients, history: History, exog: Array, noise: Array) -> Array:
    """The rows after `history` under this noise. `exog` holds the future inputs that the delay lets act."""
    dtype = np.result_type(system.intercept, history.y, history.exog, exog, noise)
    steps, outputs = noise.shape
    kept = max(len(system.A), len(system.C))

    def after_the_past(past: Array, future: Array | float) -> Array:
        tail = past[max(len(past) - kept, 0) :]
        rows = np.zeros((kept + steps, outputs), dtype)
        rows[kept - len(tail) : kept] = tail
        rows[kept:] = future
        return rows

    recent = history.exog[max(len(history.exog) - system.delay - len(system.B), 0) :]
    drive = _drive(system, np.concatenate([recent, exog]), len(recent), len(recent) + steps)
    y = after_the_past(history.y, np.nan)
    shocks = after_the_past(history.noise, noise)
    _run(y, shocks, after_the_past(drive[:0], drive), _own(system.A, dtype), _own(system.C, dtype), kept)
    return y[kept:]


def without_overflow(path: Array) -> Array:
    if not (finite := np.isfinite(path).all(axis=1)).all():
        raise InputError(
            f"The process is explosive, and overflows at step {finite.argmin() + 1:,}. Ask for fewer steps."
        )
    return path


def at_rest(system: Coefficients) -> History:
    _, outputs, inputs = system.B.shape
    return History(np.zeros((0, outputs)), np.zeros((system.delay + len(system.B), inputs)), np.zeros((0, outputs)))


def impulse_response(system: Coefficients, steps: int, of_noise: bool) -> Array:
    """The response, of shape (steps, outputs, sources), to a unit impulse at step 0 in each input or each noise."""
    system = system._replace(intercept=np.zeros_like(system.intercept))
    _, outputs, inputs = system.B.shape
    responses = []
    for source in range(outputs if of_noise else inputs):
        exog = np.zeros((steps, inputs))
        noise = np.zeros((steps, outputs))
        (noise if of_noise else exog)[0, source] = 1
        responses.append(continued(system, at_rest(system), exog, noise))
    return np.stack(responses, axis=2)


def draw_noise(noise_cov: Array, rows: int, rng: np.random.Generator) -> Array:
    """Gaussian noise, circular if the covariance is complex. The covariance may be singular."""
    root = covariance_root(noise_cov)
    if noise_cov.dtype.kind == "c":
        return rng.standard_normal((rows, 2 * len(root))).view(complex) @ root.T / np.sqrt(2)
    return rng.standard_normal((rows, len(root))) @ root.T


class ObserverForm(NamedTuple):
    """x[t+1] = F x[t] + G u[t] + K e[t] and y[t] = H x[t] + D u[t] + e[t], without the intercept."""

    F: Array
    G: Array
    K: Array
    H: Array
    D: Array


def state_space(system: Coefficients) -> ObserverForm:
    """The observer form: the first block of the state is the one-step prediction."""
    outputs = len(system.intercept)
    blocks = max(len(system.A), len(system.C), system.delay + len(system.B) - 1 if len(system.B) else 0, 1)

    def stacked(matrices: Array, first_lag: int) -> Array:
        column = np.zeros((blocks + 1, *matrices.shape[1:]), system.intercept.dtype)
        column[first_lag : first_lag + len(matrices)] = matrices
        return column.reshape((blocks + 1) * outputs, matrices.shape[2])

    A = stacked(system.A, 1)[outputs:]
    B = stacked(system.B, system.delay)
    C = stacked(system.C, 1)[outputs:]
    F = np.eye(blocks * outputs, k=outputs, dtype=A.dtype)
    F[:, :outputs] = A
    return ObserverForm(F, B[outputs:] + A @ B[:outputs], A + C, np.eye(outputs, blocks * outputs), B[:outputs])


def without_dead_time(system: Coefficients) -> tuple[Coefficients, tuple[int, ...]]:
    """The system with every input acting within one step, and the steps by which each was brought forward.

    The one step that sampling itself causes is not dead time.
    """
    B = np.concatenate([np.zeros((system.delay, *system.B.shape[1:])), system.B])
    dead_time = []
    for column in range(B.shape[2]):
        acting = np.flatnonzero(B[:, :, column].any(axis=1))
        steps = max(int(acting[0]) - 1, 0) if len(acting) else 0
        B[:, :, column] = np.roll(B[:, :, column], -steps, axis=0)
        dead_time.append(steps)
    lags = 1 + np.flatnonzero(B.any(axis=(1, 2))).max(initial=0)
    return system._replace(B=B[:lags], delay=0), tuple(dead_time)
