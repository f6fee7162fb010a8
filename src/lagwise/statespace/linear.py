"""Fit a linear plant of a given structure, by simulation error or with a noise model."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics import logdet
from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace import disturbance
from lagwise.statespace.plant import Plant
from lagwise.statespace.problem import Estimate, SimulationError, innovations
from lagwise.statespace.records import Records, complete_rows

_FIRST_ITERATIONS = 4  # that each start gets, before the best goes on alone
_SLACK = 0.01  # a search stops once its next step is this share of the estimate's own squared error, which is χ²
_JOINT_SLACK = 0.03  # the same for Box-Jenkins, whose last steps are dearer, and crawl along modes that hardly show


class Scored(NamedTuple):
    estimate: Estimate
    logdet: float  # of the covariance of the residuals
    converged: bool = True


def _largest_radius(records: Records) -> float:
    """A pole may pass the unit circle by so little that the longest record does not show it."""
    return 1 + 0.1 / max(len(record.y) for record in records)


def _penalty(problem: SimulationError, size: int) -> FloatArray:
    """A vague prior on the first states, which a fast mode would otherwise use to fit one row exactly."""
    penalty = np.zeros(size)
    penalty[len(problem.free) : len(problem.free) + problem.start.states.size] = 0.01
    return penalty


def _scored(problem: SimulationError, solution: logdet.Solution) -> Scored:
    value = -2 * np.log(solution.whitener.diagonal()).sum()
    return Scored(problem.unpack(solution.params), float(value), solution.converged)


def driven(records: Records, plant: Plant, noise: FloatArray) -> Estimate:
    """A plant's A and C with the B, D, constants and first states of least squares, in which the outputs are linear."""
    longest = max(len(record.y) for record in records)
    plant = plant.damped(1 - 1 / longest)
    by_state = np.zeros(plant.weights.shape, bool)
    by_state[:, : plant.order] = True
    plant = plant.with_values(np.where(by_state, plant.weights, 0).ravel())
    start = Estimate(plant, np.zeros((len(records), plant.order)), noise)
    return _least_squares(records, start, plant.free() & ~by_state.ravel())


def _least_squares(records: Records, start: Estimate, free: BoolArray) -> Estimate:
    problem = SimulationError(records, start, free=free)
    params = problem.pack(start)
    residuals = problem.residuals(params)
    if residuals is None:
        return start
    hessian, score = problem.normal_equations(params, residuals, np.eye(residuals.shape[1]))
    hessian.flat[:: len(score) + 1] += 1e-11 * hessian.diagonal() + 1e-9
    return problem.unpack(params + np.linalg.solve(hessian, score))


def refined(records: Records, start: Estimate, iterations: int, tolerance: float = 0.05) -> Scored | None:
    """The stable plant, and the disturbance's filter if it has one, of least prediction error. None if it diverges."""
    if start.plant.radius > _largest_radius(records):
        start = start._replace(plant=start.plant.damped(1.0))
    start = start.whitened(records)
    problem = SimulationError(records, start, fit_noise=True, largest_radius=_largest_radius(records))
    params = problem.pack(start)
    penalty = _penalty(problem, len(params))
    if (first := logdet.evaluate(problem, params, penalty)) is None:
        return None
    tolerance = max(tolerance, (_JOINT_SLACK if problem.fit_noise else _SLACK) * degrees(start.plant) / 2)
    accelerate = not problem.fit_noise  # only then is it cheap
    solution = logdet.minimise(
        problem,
        first,
        penalty,
        max_iterations=iterations,
        tolerance=tolerance,
        damping=1e-6,
        accelerate=accelerate,
        with_hessian=False,
    )
    return _scored(problem, solution)


def best_of(found: Iterable[Scored | None]) -> Scored:
    return min((scored for scored in found if scored is not None), key=lambda scored: scored.logdet)


def no_noise(outputs: int) -> FloatArray:
    return np.empty((0, outputs, outputs))


def differencing(records: Records, integrating: BoolArray) -> FloatArray:
    """The filter that takes the integrating outputs' changes, over the usual step from one complete row to the next.

    It is empty where missing values leave no step that is usual.
    """
    outputs = len(integrating)
    if not integrating.any():
        return no_noise(outputs)
    steps = np.concatenate([np.diff(np.flatnonzero(record.complete)) for record in records])
    counts = np.bincount(steps[steps <= disturbance.MOST_LAGS], minlength=1)
    if 2 * counts.max() <= len(steps):
        return no_noise(outputs)
    taps = np.zeros((counts.argmax(), outputs, outputs))
    taps[-1] = np.diag(integrating)
    return taps


def with_noise_model(records: Records, estimate: Estimate) -> Estimate:
    return estimate._replace(noise=disturbance.autoregression(estimate.errors(records)))


def criterion(rows: int, scored: Scored) -> float:
    """BIC for the plant, whose similarity transforms are not parameters, and Hannan and Quinn's for the noise."""
    plant, _, noise = scored.estimate
    return float(rows * scored.logdet + np.log(rows) * degrees(plant) + disturbance.lag_price(rows) * noise.size)


def degrees(plant: Plant) -> int:
    """The parameters that the data can tell apart: all but the basis and the origin of the inner states."""
    return int(plant.free().sum()) - plant.inner * (plant.inner + 1)


def output_error(records: Records, start: Estimate, iterations: int) -> Scored | None:
    return refined(records, start._replace(noise=no_noise(len(start.plant.integrating))), iterations)


def box_jenkins(records: Records, starts: Iterable[Estimate], iterations: int) -> Scored | None:
    """Fit the plant and the disturbance together, from the start that leads after a few steps.

    The disturbance's lags are chosen again once the plant is near.
    """
    tried = (refined(records, with_noise_model(records, start), _FIRST_ITERATIONS) for start in starts)
    rows = complete_rows(records)
    near = min(filter(None, tried), key=lambda scored: criterion(rows, scored), default=None)
    if near is None:
        return None
    again = with_noise_model(records, near.estimate)
    if len(again.noise) != len(near.estimate.noise):
        return refined(records, again, iterations)
    return near if near.converged else refined(records, near.estimate, iterations)


def with_state(records: Records, smaller: Estimate, pole: float) -> Estimate:
    """A start of the next order: a further mode that every output sees."""
    plant = smaller.plant.with_state(pole, np.zeros(smaller.plant.weights.shape[1]))
    plant.weights[plant.order + np.flatnonzero(~plant.integrating), 0] = 1
    plant.weights[plant.inner : plant.order, 0] = 1 - pole
    return driven(records, plant, smaller.noise)


def restarted(records: Records, estimate: Estimate) -> Estimate:
    """The estimate on other records, with the first states of least squares."""
    start = estimate._replace(states=np.zeros((len(records), estimate.plant.order)))
    return _least_squares(records, start, np.zeros(estimate.plant.weights.size, bool))


def centred(records: Records, estimate: Estimate) -> Estimate:
    """With the outputs' offsets and the first states that simulate these records best.

    A slow noise model hides both from the prediction errors, so Box-Jenkins can leave them far out.
    """
    plant = estimate.plant
    offsets = np.zeros(plant.weights.shape, bool)
    offsets[plant.order :, plant.constant] = ~plant.integrating
    start = Estimate(plant, np.zeros((len(records), plant.order)), no_noise(len(plant.integrating)))
    return _least_squares(records, start, offsets.ravel())._replace(noise=estimate.noise)


def innovation_logdet(records: Records, estimate: Estimate) -> float:
    """A quick guide to where `box_jenkins` would end: the cost under a short noise model."""
    errors = estimate.errors(records)
    noise = disturbance.autoregression(errors, most=4)
    residuals = np.vstack([innovations(part, noise)[len(noise) :] for part in errors])
    return float(np.log(np.nanmean(residuals**2, axis=0) + 1e-24).sum())
