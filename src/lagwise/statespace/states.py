"""Where a simulation starts: at rest, or in the state that best explains a record's first outputs."""

import numpy as np
from scipy.optimize import root

from lagwise.core.numerics import logdet
from lagwise.core.types import Array, FloatArray
from lagwise.statespace.linear import no_noise
from lagwise.statespace.plant import Plant
from lagwise.statespace.problem import Estimate, SimulationError
from lagwise.statespace.records import Record, Records

_SETTLING = 1000  # rows under a constant input, before Newton's method takes over
_GUESSES = 32  # states from the fitted records, among which a search starts
_REFINED = 3  # of those guesses


def at_rest(plant: Plant, u: FloatArray) -> tuple[FloatArray, bool]:
    """The state in which a constant input holds the plant, and whether one was found. Levels stand at their mean."""
    inner = plant.inner
    levels = np.zeros(plant.order - plant.inner)

    def movement(state: FloatArray) -> FloatArray:
        return plant.run(u[None], np.concatenate([state, levels])).state[:inner] - state

    def slope(state: FloatArray) -> FloatArray:
        return plant.slopes(np.concatenate([state, levels]), u)[:inner, :inner] - np.eye(inner)

    settled = plant.run(np.tile(u, (_SETTLING, 1)), np.zeros(plant.order)).state[:inner]
    if not inner:
        return levels, True
    for guess in (settled, np.zeros(inner)):
        if (np.abs(guess) < 1e6).all():
            state = root(movement, guess, jac=slope).x
            if np.abs(movement(state)).max() < 1e-8 * (1 + np.abs(state).max()):
                return np.concatenate([state, levels]), True
    return np.zeros(plant.order), False


def typical_states(records: Records, estimate: Estimate) -> FloatArray:
    """A few of the states that the plant passes through. A linear plant has one optimum, and needs none."""
    if not estimate.plant.hidden:
        return np.zeros((1, estimate.plant.order))
    visited = np.vstack([run.features[:, : estimate.plant.order] for run in estimate.runs(records)])
    return visited[np.linspace(0, len(visited) - 1, _GUESSES).astype(int)]


class _FirstState(SimulationError):
    """Further rows of residuals stand for the noise, so that a few outputs cannot be fitted exactly."""

    def __init__(self, plant: Plant, record: Record, noise_root: FloatArray) -> None:
        start = Estimate(plant, np.zeros((1, plant.order)), no_noise(len(noise_root)))
        super().__init__([record], start, free=np.zeros(len(plant.values()), bool))
        self._noise = np.tile(noise_root.T * np.sqrt(len(noise_root)), (plant.order, 1))

    def residuals(self, params: Array) -> Array | None:
        errors = super().residuals(params)
        return None if errors is None else np.vstack([errors, self._noise])


def first_state(plant: Plant, record: Record, guesses: FloatArray, noise_root: FloatArray) -> FloatArray:
    """The most probable state at the record's first row, for a plant whose inner states are whitened."""
    problem = _FirstState(plant, record, noise_root)
    prior = np.where(np.arange(plant.order) < plant.inner, 1.0, 0.0)
    guesses = guesses.copy()
    guesses[:, plant.inner :] = record.y[record.complete][0, plant.integrating]
    tried = (logdet.evaluate(problem, guess, prior) for guess in guesses)
    starts = sorted((start for start in tried if start is not None), key=lambda start: start.cost)[:_REFINED]
    found = [logdet.minimise(problem, start, prior, max_iterations=20, tolerance=1e-3) for start in starts]
    return min(found, key=lambda solution: solution.cost).params if found else guesses[0]
