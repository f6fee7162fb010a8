"""A network on standardised rows, posed for the log-determinant optimiser."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lagwise.core.logdet import Problem, Solution, minimise
from lagwise.core.types import Array, BoolArray, FloatArray, IntArray
from lagwise.neural import kernels
from lagwise.neural.network import Weights, outputs_of, weight_count, without_units

_JACOBIAN_CELLS = 2**15  # held at once
_WORK_FOR_THREADS = 3e6  # products of features in one iteration


class Sample(NamedTuple):
    """Standardised complete rows, with time along the last axis."""

    x: FloatArray  # (1 + regressors, rows), with ones first
    y: FloatArray  # (outputs, rows)
    loss: str = "logdet"
    emphasis: FloatArray | None = None  # each output's relative unit, which plain squares must put back

    @property
    def rows(self) -> int:
        return self.x.shape[1]

    def take(self, rows: Array) -> "Sample":
        return self._replace(x=self.x.take(rows, axis=1), y=self.y.take(rows, axis=1))

    def errors(self, network: Weights) -> FloatArray:
        return self.y - outputs_of(network, self.x)


def _rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@lru_cache(maxsize=64)
def _wiring(units: int, width: int, outputs: int) -> tuple[IntArray, IntArray]:
    """For each weight: its feature, and for each output the place of its multiplier among the weights, 0 and 1."""
    inner = np.arange(units * width)
    features = [inner, np.tile(np.arange(units), outputs), units + np.tile(np.arange(width), outputs)]
    through_units = len(inner) + (inner // width)[:, None] + units * np.arange(outputs)
    own = weight_count(units, width, outputs, direct=True) + np.eye(outputs, dtype=np.int64)
    return (
        np.concatenate([features[0], len(inner) + features[1], len(inner) + features[2]]),
        np.concatenate([through_units, own.repeat(units, axis=0), own.repeat(width, axis=0)]),
    )


class NetworkProblem(Problem):
    """The weights that `links` marks are free, and the rest are zero.

    A weight's derivative is one feature of the row times a direction among the outputs. So the normal equations need
    only the products of the features, whose number does not grow with the outputs.

    With `curvature_rows`, only about that many leading rows enter the Hessian. The score stays exact, and with it the
    minimum.
    """

    def __init__(self, sample: Sample, links: Weights, curvature_rows: int | None = None) -> None:
        self.sample, self.links, self.free = sample, links, np.flatnonzero(links._flat)
        (units, width), outputs = links.hidden.shape, len(sample.y)
        self._units, self._direct = units, width if links.linear[:, 1:].any() else 1
        self._blank = np.zeros(len(links._flat) + 2)
        self._blank[-1] = 1.0
        self._sampled = min(sample.rows, _rounded_up(curvature_rows or sample.rows, kernels.BLOCK))
        self._first = _rounded_up(outputs, 3)
        self._gram_size = self._first + _rounded_up(units * (width + 1) + self._direct, 3)
        features, routes = _wiring(units, width, outputs)
        self._features, self._routes = self._first + features[self.free], routes[self.free]

    def network(self, params: FloatArray) -> Weights:
        return self.links._like(self._padded(params)[:-2])

    def solve(
        self, start: Weights, iterations: int, tolerance: float, damping: float, penalty: FloatArray | None = None
    ) -> Solution:
        return minimise(self, start._flat[self.free], penalty, self.sample.loss, iterations, tolerance, damping)

    def residuals(self, params: FloatArray) -> FloatArray:
        errors = np.empty_like(self.sample.y)
        kernels.predict(self.sample.x, self._padded(params), self._units, errors)
        np.subtract(self.sample.y, errors, out=errors)
        if self.sample.emphasis is not None:
            errors *= self.sample.emphasis[:, None]
        return errors.T

    def normal_equations(self, params: Array, residuals: Array, whitener: Array) -> tuple[Array, Array]:
        weights, errors, size = self._padded(params), np.ascontiguousarray(residuals.T), len(params)
        if (emphasis := self.sample.emphasis) is not None:
            whitener, errors = whitener * emphasis, errors / emphasis[:, None]
        gram, hessian, score = np.zeros((self._gram_size, self._gram_size)), np.empty((size, size)), np.empty(size)
        kernels.feature_products(self.sample.x, weights, self._units, self._direct, errors, self._sampled, gram)
        boost = self.sample.rows / self._sampled
        kernels.assemble(gram, weights, whitener, self._features, self._routes, boost, hessian, score)
        return hessian, score

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        if self.sample.emphasis is not None:
            whitener = whitener * self.sample.emphasis
        weights = self._padded(params)
        directions, step = weights[self._routes] @ whitener.T, max(_JACOBIAN_CELLS // self._routes.size, 64)
        for start in range(0, self.sample.rows, step):
            block = np.empty((*directions.T.shape, min(step, self.sample.rows - start)))
            kernels.jacobian(
                self.sample.x, weights, self._units, self._features - self._first, directions, start, block
            )
            yield block.transpose(2, 0, 1)

    def _padded(self, params: FloatArray) -> FloatArray:
        weights = self._blank.copy()
        weights[self.free] = params
        return weights


def activations(hidden: FloatArray, x: FloatArray) -> FloatArray:
    """tanh(hidden @ x), as the network whose outputs are its units."""
    units, width = hidden.shape
    out = np.empty((units, x.shape[1]))
    kernels.predict(x, np.concatenate([hidden.ravel(), np.eye(units).ravel(), np.zeros(units * width)]), units, out)
    return out


def regress(features: FloatArray, y: FloatArray, ridge: float = 0.0) -> FloatArray:
    """Least squares of y's rows on the features' rows. A trace of ridge settles features that repeat each other."""
    gram = features @ features.T
    gram.flat[:: len(gram) + 1] += ridge + 1e-11 * gram.diagonal().max()
    return np.ascontiguousarray(lapack.dposv(gram, features @ y.T)[1].T)


def linear_model(sample: Sample) -> Weights:
    return without_units(regress(sample.x, sample.y))


def worth_threads(sample: Sample, links: Weights) -> bool:
    """Whether an iteration spends most of its time in kernels, where threads run side by side."""
    return sample.rows * (links.hidden.size + len(sample.x)) ** 2 > _WORK_FOR_THREADS


def random_units(sample: Sample, free: BoolArray, rng: np.random.Generator, steepness: float) -> FloatArray:
    """Hidden weights, zero where not `free`, that point in random directions and bend near a random row."""
    hidden = rng.standard_normal(free.shape) * free
    hidden *= steepness / np.sqrt(np.square(hidden[:, 1:]).sum(axis=1, keepdims=True))
    hidden[:, 0] = -(hidden[:, 1:] * sample.x[1:, rng.integers(sample.rows, size=len(free))].T).sum(axis=1) * free[:, 0]
    return hidden


def completed(sample: Sample, hidden: FloatArray, links: Weights, ridge: float) -> Weights:
    """The network with these units, and the output and linear weights that suit them best."""
    units, linked = len(hidden), links.linear.any(axis=0)
    fitted = regress(np.concatenate([activations(hidden, sample.x), sample.x[linked]]), sample.y, ridge)
    linear = np.zeros(links.linear.shape)
    linear[:, linked] = fitted[:, units:]
    return Weights(hidden, fitted[:, :units], linear)
