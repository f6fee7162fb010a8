"""The default estimator: averages of penalised networks and a linear model, mixed by cross-validation."""

from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.logdet import Solution
from lagwise.core.numerics.shares import best_shares
from lagwise.core.parallel import thread_map
from lagwise.core.progress import progress
from lagwise.core.types import FloatArray, IntArray
from lagwise.neural.network import Weights, all_links, blend
from lagwise.neural.problem import NetworkProblem, Sample, completed, linear_model, random_units, worth_threads

DECAYS = (3.0, 1.0, 0.3, 0.1, 0.02)
FOLDS = 5
_MOST_VALIDATED = 10_000  # rows
_SMALLEST_SHARE = 0.03
_STRETCHES = 50
_DRAWS = 40
_HANDICAP = 3.0  # mean square errors added to the networks' total, so that a gain by chance earns little share


class Stack(NamedTuple):
    network: Weights
    shares: FloatArray  # of the linear model, then of each decay
    scores: FloatArray  # the cross-validated mean square error of each, over the linear model's
    errors: FloatArray  # the mix's, out of sample: (outputs, validated rows)
    validated: IntArray


class Member(NamedTuple):
    network: Weights
    solution: Solution


def penalties(links: Weights, decay: float) -> FloatArray:
    """The penalty of each free weight.

    It keeps a unit's input of one size however many regressors feed it, and leaves the unit free to bend off centre.
    """
    hidden = np.full(links.hidden.shape, decay * (links.hidden.shape[1] - 1))
    hidden[:, 0] *= 0.1
    linear = np.full(links.linear.shape, decay)
    linear[:, 0] = 0
    return Weights(hidden, np.full(links.output.shape, 6 * decay), linear)._flat[links._flat]


def train(sample: Sample, links: Weights, decay: float, start: Weights, iterations: int = 60) -> Member:
    """One penalised network, on shuffled rows. An average gains nothing from the last digits, so it stops early."""
    problem = NetworkProblem(sample, links, curvature_rows=max(2048, 12 * links.hidden.size))
    tolerance = max(0.05, 5e-5 * sample.rows)
    solution = problem.solve(start, iterations, tolerance, damping=1e-2, penalty=penalties(links, decay))
    return Member(problem.network(solution.params), solution)


def fresh_start(sample: Sample, links: Weights, seed: list[int]) -> Weights:
    hidden = random_units(sample, links.hidden, np.random.default_rng(seed), steepness=1.3)
    return completed(sample, hidden, links, ridge=0.02 * sample.rows)


def split(rows: int, rng: np.random.Generator) -> list[tuple[IntArray, IntArray]]:
    """For each fold, the shuffled training rows and a held-out stretch of time."""
    blocks = np.array_split(np.sort(rng.permutation(rows)[:_MOST_VALIDATED]), FOLDS)
    return [(rng.permutation(np.concatenate(blocks[:i] + blocks[i + 1 :])), blocks[i]) for i in range(FOLDS)]


def mixing_shares(errors: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The best shares for errors of shape (models, outputs, rows), of which the linear model's are first.

    A few hard rows often decide which model looks best, so the shares are averaged over a Bayesian bootstrap.
    """
    stretches = np.array_split(errors, min(errors.shape[2], _STRETCHES), axis=2)
    products = np.array([np.einsum("aot,bot->ab", stretch, stretch) for stretch in stretches])
    draws = np.tensordot(rng.exponential(size=(_DRAWS, len(products))), products, 1)
    draws[:, 1:, 1:] += _HANDICAP * np.square(errors).mean(axis=(1, 2)).min()
    shares = best_shares(draws).mean(axis=0)
    shares[shares < _SMALLEST_SHARE] = 0
    return np.asarray(shares / shares.sum())


def fit_ensemble(sample: Sample, units: int, direct: bool, restarts: int, seed: int) -> Stack:
    """Cross-validate one network for each decay and fold, then fit `restarts` for each decay that earns a share."""
    rng, links = np.random.default_rng(seed), all_links(units, len(sample.x), len(sample.y), direct)
    splits = split(sample.rows, rng)
    folds = [(sample.take(training), sample.take(held)) for training, held in splits]
    validated = np.concatenate([held for _, held in splits])
    linear_errors = np.hstack([held.errors(linear_model(training)) for training, held in folds])
    if not units:
        return Stack(linear_model(sample), np.ones(1), np.ones(1), linear_errors, validated)
    threads = worth_threads(sample, links)

    with progress("Cross-validating networks", len(DECAYS) * FOLDS) as advance:

        def validate(task: tuple[int, ...]) -> Weights:
            training = folds[task[1]][0]
            member = train(training, links, DECAYS[task[0]], fresh_start(training, links, [seed, *task]))
            advance()
            return member.network

        trained = thread_map(validate, np.ndindex(len(DECAYS), FOLDS), threads)
    by_decay = [trained[i : i + FOLDS] for i in range(0, len(trained), FOLDS)]
    held_out = [np.hstack([held.errors(net) for net, (_, held) in zip(nets, folds, strict=True)]) for nets in by_decay]
    errors = np.array([linear_errors, *held_out])
    relative = errors / np.sqrt(np.square(linear_errors).mean(axis=1, keepdims=True) + 1e-30)
    shares = mixing_shares(relative, rng)

    shuffled = sample.take(rng.permutation(sample.rows))
    tasks = [(i, restart) for i in np.flatnonzero(shares[1:]).tolist() for restart in range(restarts)]
    with progress("Fitting networks", len(tasks)) as advance:

        def finish(task: tuple[int, int]) -> Weights:
            i, restart = task
            start = by_decay[i][restart] if restart < FOLDS else fresh_start(folds[0][0], links, [seed, *task])
            member = train(shuffled, links, DECAYS[i], start)
            advance()
            return member.network

        members = thread_map(finish, tasks, threads)
    network = blend([linear_model(sample), *members], [shares[0], *(shares[1 + i] / restarts for i, _ in tasks)])
    return Stack(network, shares, np.square(relative).mean(axis=(1, 2)), np.tensordot(shares, errors, 1), validated)
