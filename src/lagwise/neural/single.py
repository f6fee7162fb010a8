"""One network of a given size: the best of several starts, in canonical form, with its sandwich covariance."""

from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.logdet import Solution, evaluate, sandwich
from lagwise.core.parallel import thread_map
from lagwise.core.progress import progress
from lagwise.core.types import FloatArray
from lagwise.neural.network import Weights, activations, all_links, canonical
from lagwise.neural.problem import NetworkProblem, Sample, completed, random_units, worth_threads

# The starts and the effort of training. These are judgements.
_STEEPNESS = (0.6, 1.2, 2.0)  # of the random units, in turn: nearly linear, curved, and nearly a step
_START_RIDGE_PER_ROW = 0.1  # on the starting output weights
_ITERATIONS = 300
_TOLERANCE = 1e-4  # in log-likelihood
_ROUGH_ITERATIONS = 50
_ROUGH_TOLERANCE = 1e-3
_FAR_DAMPING = 0.1
_NEAR_DAMPING = 1e-5
_SUBSAMPLE_ROWS = 20_000  # enough to tell the starts apart; only the best goes on to all rows

# Where standard errors are declared wrong. Both are judgements; in a trial, the 95% intervals of saturated units held
# the true weights 68% of the time.
_WORST_CONDITION = 1e7  # of the scaled Hessian
_LEAST_SLOPE = 0.02  # a unit's mean slope, which is 1 at its centre


class TrainedNetwork(NamedTuple):
    network: Weights
    links: Weights  # which weights are free
    solution: Solution


class Inference(NamedTuple):
    network: Weights  # canonical
    links: Weights
    covariance: FloatArray  # of the free weights
    cautions: list[str]


def refine(sample: Sample, links: Weights, start: Weights, rough: bool = False, far: bool = False) -> TrainedNetwork:
    """The minimum near `start`. A rough one is good enough to compare; a start `far` off needs damping."""
    problem = NetworkProblem(sample, links)
    iterations = _ROUGH_ITERATIONS if rough else _ITERATIONS
    tolerance = _ROUGH_TOLERANCE if rough else _TOLERANCE
    solution = problem.solve(start, iterations, tolerance, damping=_FAR_DAMPING if far else _NEAR_DAMPING)
    return TrainedNetwork(problem.network(solution.params), links, solution._replace(residuals=np.empty(0)))


def fit_network(
    sample: Sample, units: int, direct: bool, restarts: int, seed: int, smaller: Weights | None = None
) -> TrainedNetwork:
    """A network with all its links."""
    return best_start(sample, all_links(units, len(sample.x), len(sample.y), direct), restarts, seed, smaller)


def best_start(
    sample: Sample, links: Weights, restarts: int, seed: int, smaller: Weights | None = None
) -> TrainedNetwork:
    """The best of `restarts` starts. Given a network with fewer units, every other start keeps those units."""
    units = len(links.hidden)
    restarts = restarts if units else 1
    subsample = (
        sample
        if sample.rows <= _SUBSAMPLE_ROWS
        else sample.take(np.arange(_SUBSAMPLE_ROWS) * sample.rows // _SUBSAMPLE_ROWS)
    )
    final = restarts == 1 and subsample is sample

    with progress(f"Fitting {units}-unit networks", restarts) as advance:

        def attempt(restart: int) -> TrainedNetwork:
            rng = np.random.default_rng([seed, units, restart])
            hidden = random_units(subsample, links.hidden, rng, _STEEPNESS[restart % len(_STEEPNESS)])
            if smaller is not None and restart % 2:
                hidden[: len(smaller.hidden)] = smaller.hidden
            start = completed(subsample, hidden, links, ridge=_START_RIDGE_PER_ROW * subsample.rows if units else 0)
            estimate = refine(subsample, links, start, rough=not final, far=units > 0)
            advance()
            return estimate

        estimates = thread_map(attempt, range(restarts), worth_threads(sample, links))
    best = min(estimates, key=lambda estimate: estimate.solution.cost)
    return best if final else refine(sample, links, best.network)


def infer(sample: Sample, estimate: TrainedNetwork) -> Inference:
    """Put the network in canonical form, and find the covariance of its weights and the reasons to distrust it."""
    network = canonical(estimate.network)
    full = estimate.links.hidden.all() and estimate.links.output.all()
    links = Weights((network.hidden != 0) | full, (network.output != 0) | full, estimate.links.linear)
    problem = NetworkProblem(sample, links)
    solution = evaluate(problem, network._flat[problem.free], loss=sample.loss)
    assert solution is not None
    covariance, condition = sandwich(problem, solution)

    cautions = []
    if len(network.hidden) < len(estimate.network.hidden):
        cautions.append(f"only {len(network.hidden)} of the {len(estimate.network.hidden)} units do anything")
    mean_slopes = 1 - np.square(activations(network.hidden, sample.x)).mean(axis=1)
    cautions += [f"unit {unit + 1} is saturated" for unit in np.flatnonzero(mean_slopes < _LEAST_SLOPE)]
    if condition > _WORST_CONDITION:
        cautions.append(f"the data cannot tell some weights apart (condition number {condition:.0e})")
    return Inference(network, links, covariance, cautions)
