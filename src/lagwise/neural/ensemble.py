"""The default estimator: averages of penalised networks and a linear model, mixed by cross-validation."""

from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.logdet import Solution
from lagwise.core.numerics.shares import best_shares
from lagwise.core.parallel import thread_map
from lagwise.core.progress import progress
from lagwise.core.types import FloatArray, IntArray
from lagwise.neural.network import Weights, activations, all_links, blend, without_regressors
from lagwise.neural.problem import (
    LargeNetworkProblem,
    NetworkProblem,
    Sample,
    completed,
    linear_model,
    random_units,
    regress,
    worth_threads,
)

# None of these is from the paper. The range of the decays, the folds and the output penalty come from trials on seven
# splits of real series: a decay of 1 did as well alone on noisy ones, and the nearly noiseless laser needs the least.
DECAYS = (3.0, 1.0, 0.3, 0.1, 0.02)  # the weight decays, in units of log-likelihood
FOLDS = 5
_OUTPUT_PENALTY = 6  # times the decay

# These are judgements.
_BIAS_PENALTY = 0.1  # times that of a unit's other weights
_MOST_VALIDATED = 10_000  # rows
_SMALLEST_SHARE = 0.03
_BOOTSTRAP_BLOCKS = 50
_BOOTSTRAP_DRAWS = 40
_NETWORK_PENALTY = 3.0  # mean square errors added to the networks' total, so that a gain by chance earns little share
_START_STEEPNESS = 1.3  # the norm of a random unit's input weights
_START_RIDGE_PER_ROW = 0.02  # on the starting output weights

# The effort of training. These are judgements too.
_ITERATIONS = 60
_LARGE = 100  # weights into the units, from which the Hessian is nearly all of the work
_LARGE_ITERATIONS = 20  # tried against 60 on a series of prices and one of load: better on one, 3% worse on the other
_WARM_ITERATIONS = 10
_TOLERANCE = 0.05  # in log-likelihood, or so much for each row if that is more
_TOLERANCE_PER_ROW = 5e-5
_CURVATURE_ROWS = 2048  # that enter the Hessian at least; and so many for each weight
_CURVATURE_ROWS_PER_WEIGHT = 6

_LEAST_VARIANCE = 1e-30  # of standardised errors, which is rounding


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
    hidden[:, 0] *= _BIAS_PENALTY
    linear = np.full(links.linear.shape, decay)
    linear[:, 0] = 0
    return Weights(hidden, np.full(links.output.shape, _OUTPUT_PENALTY * decay), linear)._flat[links._flat]


def train(sample: Sample, links: Weights, decay: float, start: Weights, iterations: int) -> Member:
    """One penalised network, on shuffled rows. An average gains nothing from the last digits, so it stops early."""
    curvature_rows = max(_CURVATURE_ROWS, _CURVATURE_ROWS_PER_WEIGHT * links.hidden.size)
    problem = (NetworkProblem if links.hidden.size < _LARGE else LargeNetworkProblem)(sample, links, curvature_rows)
    tolerance = max(_TOLERANCE, _TOLERANCE_PER_ROW * sample.rows)
    solution = problem.solve(start, iterations, tolerance, damping=1e-2, penalty=penalties(links, decay))
    return Member(problem.network(solution.params), solution)


def _iterations(links: Weights) -> int:
    """A large network stops sooner, which regularises it too."""
    return _ITERATIONS if links.hidden.size < _LARGE else _LARGE_ITERATIONS


def fresh_start(sample: Sample, links: Weights, seed: list[int]) -> Weights:
    hidden = random_units(sample, links.hidden, np.random.default_rng(seed), _START_STEEPNESS)
    return completed(sample, hidden, links, ridge=_START_RIDGE_PER_ROW * sample.rows)


def split(rows: int, rng: np.random.Generator) -> list[tuple[IntArray, IntArray]]:
    """For each fold, the shuffled training rows and a held-out stretch of time."""
    blocks = np.array_split(np.sort(rng.permutation(rows)[:_MOST_VALIDATED]), FOLDS)
    return [(rng.permutation(np.concatenate(blocks[:i] + blocks[i + 1 :])), blocks[i]) for i in range(FOLDS)]


def mixing_shares(errors: FloatArray, rng: np.random.Generator) -> FloatArray:
    """The best shares for errors of shape (models, outputs, rows), of which the linear model's are first.

    A few hard rows often decide which model looks best, so the shares are averaged over a Bayesian bootstrap.
    """
    stretches = np.array_split(errors, min(errors.shape[2], _BOOTSTRAP_BLOCKS), axis=2)
    products = np.array([np.einsum("aot,bot->ab", stretch, stretch) for stretch in stretches])
    draws = np.tensordot(rng.exponential(size=(_BOOTSTRAP_DRAWS, len(products))), products, 1)
    draws[:, 1:, 1:] += _NETWORK_PENALTY * np.square(errors).mean(axis=(1, 2)).min()
    shares = best_shares(draws).mean(axis=0)
    shares[shares < _SMALLEST_SHARE] = 0
    return np.asarray(shares / shares.sum())


def fit_ensemble(sample: Sample, units: int, direct: bool, restarts: int, seed: int) -> Stack:
    """Cross-validate one network for each decay and fold, then fit `restarts` for each decay that earns a share."""
    rng = np.random.default_rng(seed)
    links = all_links(units, len(sample.x), len(sample.y), direct)
    splits = split(sample.rows, rng)
    folds = [(sample.take(training), sample.take(held)) for training, held in splits]
    validated = np.concatenate([held for _, held in splits])
    linear_errors = np.hstack([held.errors(linear_model(training)) for training, held in folds])
    if not units:
        return Stack(linear_model(sample), np.ones(1), np.ones(1), linear_errors, validated)
    threads = worth_threads(sample, links)

    by_decay = _fold_networks([training for training, _ in folds], links, seed, threads)
    held_out = [np.hstack([held.errors(net) for net, (_, held) in zip(nets, folds, strict=True)]) for nets in by_decay]
    errors = np.array([linear_errors, *held_out])
    relative = errors / np.sqrt(np.square(linear_errors).mean(axis=1, keepdims=True) + _LEAST_VARIANCE)
    shares = mixing_shares(relative, rng)

    def start(decay: int, restart: int) -> Weights:
        return by_decay[decay][restart] if restart < FOLDS else fresh_start(folds[0][0], links, [seed, decay, restart])

    starts = [start(decay, restart) for decay, restart in _members(shares, restarts)]
    network = _mix(sample, links, shares, starts, rng, _iterations(links))
    return Stack(network, shares, np.square(relative).mean(axis=(1, 2)), np.tensordot(shares, errors, 1), validated)


def continue_training(
    sample: Sample, mixed: Weights, shares: FloatArray, units: int, direct: bool, restarts: int
) -> Weights:
    """The mix that `fit_ensemble` made, after each member has taken some steps on this sample.

    The mix keeps the members' units apart but has only the sum of their direct links, so those are found anew.
    """
    links = all_links(units, len(sample.x), len(sample.y), direct)
    linked = links.linear.any(axis=0)
    starts = []
    for position, (decay, _) in enumerate(_members(shares, restarts)):
        own = slice(position * units, (position + 1) * units)
        output = mixed.output[:, own] * restarts / shares[1 + decay]
        linear = np.zeros(mixed.linear.shape)
        linear[:, linked] = regress(sample.x[linked], sample.y - output @ activations(mixed.hidden[own], sample.x))
        starts.append(Weights(mixed.hidden[own], output, linear))
    network = _mix(sample, links, shares, starts, np.random.default_rng(0), _WARM_ITERATIONS)
    constant = np.ptp(sample.x, axis=1) == 0
    constant[0] = False
    return without_regressors(network, constant)


def _fold_networks(folds: list[Sample], links: Weights, seed: int, threads: bool) -> list[list[Weights]]:
    """For each decay, a network trained on each of these samples."""
    with progress("Cross-validating networks", len(DECAYS) * FOLDS) as advance:

        def trained(task: tuple[int, ...]) -> Weights:
            decay, fold = task
            start = fresh_start(folds[fold], links, [seed, *task])
            member = train(folds[fold], links, DECAYS[decay], start, _iterations(links))
            advance()
            return member.network

        networks = thread_map(trained, np.ndindex(len(DECAYS), FOLDS), threads)
    return [networks[first : first + FOLDS] for first in range(0, len(networks), FOLDS)]


def _members(shares: FloatArray, restarts: int) -> list[tuple[int, int]]:
    """Each network's place in DECAYS, and its restart."""
    return [(decay, restart) for decay in np.flatnonzero(shares[1:]).tolist() for restart in range(restarts)]


def _mix(
    sample: Sample, links: Weights, shares: FloatArray, starts: list[Weights], rng: np.random.Generator, iterations: int
) -> Weights:
    """Train the members on all rows from these starts, and join them and the linear model into one wide network."""
    restarts = len(starts) // max(int(np.count_nonzero(shares[1:])), 1)
    decays = [decay for decay, _ in _members(shares, restarts)]
    shuffled = sample.take(rng.permutation(sample.rows))
    with progress("Fitting networks", len(starts)) as advance:

        def trained(position: int) -> Weights:
            member = train(shuffled, links, DECAYS[decays[position]], starts[position], iterations)
            advance()
            return member.network

        networks = thread_map(trained, range(len(starts)), worth_threads(sample, links))
    return blend([linear_model(sample), *networks], [shares[0], *(shares[1 + decay] / restarts for decay in decays)])
