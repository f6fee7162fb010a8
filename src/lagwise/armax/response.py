"""Free-run simulation: where it starts, and the outputs that follow with no noise."""

import numpy as np

from lagwise.armax import dynamics
from lagwise.armax.orders import Coefficients
from lagwise.core.errors import InputError
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.numerics.linalg import covariance_root
from lagwise.core.types import Array

_INTEGRATOR = 1e-9  # a pole nearer than this to 1 leaves the steady state to rounding error


def response(system: Coefficients, noise_cov: Array, initial: Array, exog: Array) -> Array:
    """The outputs under `exog`. The first rows repeat `initial`, which sets the state; with none it starts at rest."""
    shown = len(initial)
    history = _history_of(system, noise_cov, initial, exog) if shown else _at_rest(system, exog[0])
    free_run = dynamics.continued(system, history, exog[shown:], np.zeros((len(exog) - shown, len(noise_cov))))
    return np.concatenate([history.y[len(history.y) - shown :], free_run])


def _at_rest(system: Coefficients, inputs: Array) -> dynamics.History:
    """The steady state under these inputs."""
    outputs = len(system.intercept)
    static = np.eye(outputs) - system.A.sum(axis=0)
    if np.abs(np.linalg.eigvals(static)).min() < _INTEGRATOR:
        raise InputError("The model has an integrator, and so no steady state to start from. Pass the first outputs.")
    level = np.linalg.solve(static, system.intercept + system.B.sum(axis=0) @ inputs)
    rows = system.max_lag
    return dynamics.History(np.tile(level, (rows, 1)), np.tile(inputs, (rows, 1)), np.zeros((0, outputs)))


def _history_of(system: Coefficients, noise_cov: Array, initial: Array, exog: Array) -> dynamics.History:
    """The state after these outputs, with the noise before the first prediction estimated by least squares.

    Taking that noise as zero would pass the first outputs' measurement errors on to the whole of a slow response.
    Where the outputs are too few to fill the lags, their first row is taken to have lasted.
    """
    if np.isnan(initial).all(axis=0).any():
        raise InputError("An output has no value in the rows that set the state. Pass more of the first rows.")
    padding = max(system.max_lag - len(initial), 0) + len(system.C)
    start = system.max_lag + len(system.C)
    y = np.concatenate([np.tile(interpolated(initial)[0], (padding, 1)), initial])
    y[:start] = interpolated(y)[:start]
    inputs = np.concatenate([np.tile(exog[0], (padding, 1)), exog[: len(initial)]])

    root = covariance_root(noise_cov)
    scale = np.sqrt(noise_cov.diagonal().real)
    scale = np.where(scale > 0, scale, np.inf)
    whitener = np.linalg.pinv(root / scale[:, None]) / scale

    def history(presample: Array) -> dynamics.History:
        return dynamics.one_step(system, y, inputs, start, presample.reshape(-1, len(root)) @ root.T)[1]

    def whitened_errors(presample: Array) -> Array:
        return (history(presample).noise[start:] @ whitener.T).ravel()

    unknowns = np.eye(len(system.C) * len(root))
    if not unknowns.size:
        return history(np.zeros(0))
    errors = whitened_errors(np.zeros(len(unknowns)))
    effects = np.array([whitened_errors(unit) - errors for unit in unknowns]).T
    return history(np.linalg.solve(unknowns + effects.conj().T @ effects, -effects.conj().T @ errors))
