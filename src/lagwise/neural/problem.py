"""A network on standardised rows, posed for the log-determinant optimiser."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lagwise.core.logdet import Problem, Solution, minimise
from lagwise.core.types import Array, FloatArray
from lagwise.neural import kernels
from lagwise.neural.network import Weights, outputs_of, without_units

_JACOBIAN_CELLS = 2**17  # held at once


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


class NetworkProblem(Problem):
    """The weights that `links` marks are free, and the rest are zero.

    A weight's derivative is one feature of the row times a direction among the outputs. So the normal equations need
    only the products of the features, whose number does not grow with the outputs.

    With `curvature_rows`, only about that many leading rows enter the Hessian. The score stays exact, and with it the
    minimum.
    """

    def __init__(self, sample: Sample, links: Weights, curvature_rows: int | None = None) -> None:
        self.sample, self.links, self.free = sample, links, np.flatnonzero(links._flat)
        (units, width), outputs, size = links.hidden.shape, len(sample.y), len(links._flat)
        self._units, self._direct = units, width if links.linear[:, 1:].any() else 1
        self._blank = np.zeros(size + 2)
        self._blank[-1] = 1.0
        self._sampled = min(sample.rows, -(-(curvature_rows or sample.rows) // kernels.BLOCK) * kernels.BLOCK)

        # For each free weight: its feature, and for each output the place in the padded weights of its multiplier.
        self._first = -(-outputs // 3) * 3
        self._gram_size = self._first + -(-(units * (width + 1) + self._direct) // 3) * 3
        inner, own = np.arange(units * width), size + np.eye(outputs, dtype=np.int64)
        activations = len(inner) + np.arange(outputs * units) % max(units, 1)
        regressors = len(inner) + units + np.arange(outputs * width) % width
        through_units = len(inner) + (inner // width)[:, None] + units * np.arange(outputs)
        self._features = self._first + np.concatenate([inner, activations, regressors])[self.free]
        self._routes = np.concatenate([through_units, own.repeat(units, axis=0), own.repeat(width, axis=0)])[self.free]

    def network(self, params: FloatArray) -> Weights:
        return self.links._like(self._padded(params)[:-2])

    def solve(
        self, start: Weights, penalty: FloatArray | None = None, iterations: int = 200, tolerance: float = 1e-4
    ) -> Solution:
        return minimise(self, start._flat[self.free], penalty, self.sample.loss, iterations, tolerance, damping=1e-2)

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
        hidden, directions = self.network(params).hidden, self._padded(params)[self._routes] @ whitener.T
        step = max(_JACOBIAN_CELLS // directions.size, 64)
        for start in range(0, self.sample.rows, step):
            x = self.sample.x[:, start : start + step]
            active = activations(hidden, x)
            features = np.concatenate([((1 - active**2)[:, None] * x).reshape(-1, x.shape[1]), active, x])
            yield (directions[:, :, None] * features[self._features - self._first, None]).T

    def _padded(self, params: FloatArray) -> FloatArray:
        weights = self._blank.copy()
        weights[self.free] = params
        return weights


def activations(hidden: FloatArray, x: FloatArray) -> FloatArray:
    """tanh(hidden @ x), as the network whose outputs are its units."""
    return outputs_of(Weights(hidden, np.eye(len(hidden)), np.zeros_like(hidden)), x)


def regress(features: FloatArray, y: FloatArray, ridge: float = 0.0) -> FloatArray:
    """Least squares of y's rows on the features' rows. A trace of ridge settles features that repeat each other."""
    gram = features @ features.T
    gram.flat[:: len(gram) + 1] += ridge + 1e-11 * gram.diagonal().max()
    return np.ascontiguousarray(lapack.dposv(gram, features @ y.T)[1].T)


def linear_model(sample: Sample) -> Weights:
    return without_units(regress(sample.x, sample.y))


def worth_threads(sample: Sample, links: Weights) -> bool:
    """Whether an iteration spends most of its time in kernels, where threads run side by side."""
    return sample.rows * (links.hidden.size + len(sample.x)) ** 2 > 3e6


def random_units(sample: Sample, units: int, rng: np.random.Generator, steepness: float) -> FloatArray:
    """Hidden weights that point in random directions, each unit bending near a random row."""
    regressors = len(sample.x) - 1
    hidden = rng.standard_normal((units, 1 + regressors))
    hidden *= steepness / np.sqrt(np.square(hidden[:, 1:]).sum(axis=1, keepdims=True))
    hidden[:, 0] = -(hidden[:, 1:] * sample.x[1:, rng.integers(sample.rows, size=units)].T).sum(axis=1)
    return hidden


def completed(sample: Sample, hidden: FloatArray, direct: bool, ridge: float) -> Weights:
    """The network with these units, and the output and linear weights that suit them best."""
    units, links = len(hidden), len(sample.x) if direct else 1
    fitted = regress(np.concatenate([activations(hidden, sample.x), sample.x[:links]]), sample.y, ridge)
    linear = np.zeros((len(sample.y), len(sample.x)))
    linear[:, :links] = fitted[:, units:]
    return Weights(hidden, fitted[:, :units], linear)
