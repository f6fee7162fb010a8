"""One network of a given size: the best of several starts, in canonical form, with its sandwich covariance."""

from typing import NamedTuple

import numpy as np

from lagwise.core.logdet import Solution, evaluate, sandwich
from lagwise.core.parallel import thread_map
from lagwise.core.progress import progress
from lagwise.core.types import FloatArray
from lagwise.neural.network import Weights, all_links, canonical
from lagwise.neural.problem import NetworkProblem, Sample, activations, completed, random_units, worth_threads

_STEEPNESS = (1.0, 0.5, 2.0)
_WORST_CONDITION = 1e7
_LEAST_BENDING = 0.02


class Estimate(NamedTuple):
    network: Weights
    links: Weights  # which weights are free
    solution: Solution


class Inference(NamedTuple):
    network: Weights  # canonical
    links: Weights
    covariance: FloatArray  # of the free weights
    doubts: list[str]


def refine(sample: Sample, links: Weights, start: Weights, rough: bool = False) -> Estimate:
    """The minimum near `start`. A rough one is good enough to compare with others."""
    problem = NetworkProblem(sample, links)
    solution = problem.solve(start, None, *((50, 1e-3) if rough else (300, 1e-4)))
    return Estimate(problem.network(solution.params), links, solution._replace(residuals=np.empty(0)))


def fit_network(
    sample: Sample, units: int, direct: bool, restarts: int, seed: int, smaller: Weights | None = None
) -> Estimate:
    """The best of `restarts` starts. Given a network with fewer units, every other start keeps those units."""
    links, restarts = all_links(units, len(sample.x), len(sample.y), direct), restarts if units else 1

    with progress(f"Fitting networks of {units} units", restarts) as advance:

        def attempt(restart: int) -> Estimate:
            rng = np.random.default_rng([seed, units, restart])
            hidden = random_units(sample, units, rng, _STEEPNESS[restart % len(_STEEPNESS)])
            if smaller is not None and restart % 2:
                hidden[: len(smaller.hidden)] = smaller.hidden
            start = completed(sample, hidden, direct, ridge=0.1 * sample.rows if units else 0)
            estimate = refine(sample, links, start, rough=restarts > 1)
            advance()
            return estimate

        estimates = thread_map(attempt, range(restarts), worth_threads(sample, links))
    best = min(estimates, key=lambda estimate: estimate.solution.cost)
    return refine(sample, links, best.network) if restarts > 1 else best


def infer(sample: Sample, estimate: Estimate) -> Inference:
    """Put the network in canonical form, and find the covariance of its weights and the reasons to distrust it."""
    network = canonical(estimate.network)
    if estimate.links.hidden.all() and estimate.links.output.all():
        links = Weights(np.ones(network.hidden.shape, bool), np.ones(network.output.shape, bool), estimate.links.linear)
    else:
        links = Weights(network.hidden != 0, network.output != 0, estimate.links.linear)
    problem = NetworkProblem(sample, links)
    solution = evaluate(problem, network._flat[problem.free], loss=sample.loss)
    assert solution is not None
    covariance, condition = sandwich(problem, solution)

    doubts = []
    if len(network.hidden) < len(estimate.network.hidden):
        doubts.append(f"only {len(network.hidden)} of the {len(estimate.network.hidden)} units do anything")
    bending = 1 - np.square(activations(network.hidden, sample.x)).mean(axis=1)
    doubts += [f"unit {unit + 1} is saturated" for unit in np.flatnonzero(bending < _LEAST_BENDING)]
    if condition > _WORST_CONDITION:
        doubts.append(f"the data cannot tell some weights apart (condition number {condition:.0e})")
    return Inference(network, links, covariance, doubts)
