"""A network on standardised rows, posed for the log-determinant optimiser."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lagwise.core.numerics.linalg import BLOCK
from lagwise.core.numerics.logdet import Problem, Solution, minimise
from lagwise.core.types import Array, BoolArray, FloatArray, IntArray
from lagwise.neural import kernels
from lagwise.neural.network import FEWEST_BLOCK_ROWS, Weights, activations, outputs_of, weight_count, without_units

_WORK_FOR_THREADS = 3e6  # products of features in one iteration, about a millisecond
_SINGLE_PRECISION_ROWS = 2048  # summed at once; the sums of such blocks are added in double precision
_JITTER = 1e-11  # of a Gram matrix's largest entry, so that rounding leaves it positive definite


class Sample(NamedTuple):
    """Standardised complete rows, with time along the last axis."""

    x: FloatArray  # (1 + regressors, rows), with ones first
    y: FloatArray  # (outputs, rows)
    loss: str = "logdet"
    output_scale: FloatArray | None = None  # each output's relative unit, which plain squares must put back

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
        self.sample = sample
        self.links = links
        self.free = links._flat.nonzero()[0]
        units, width = links.hidden.shape
        outputs = len(sample.y)
        self._direct = width if links.linear[:, 1:].any() else 1  # the rows of x that are features themselves
        self._sampled = min(sample.rows, _rounded_up(curvature_rows or sample.rows, kernels.ROWS))
        self._first = _rounded_up(outputs, kernels.TILE)  # the features follow the residuals
        feature_count = units * (width + 1) + self._direct
        self._z = np.zeros((self._first + _rounded_up(feature_count, kernels.TILE), kernels.STRIDE))
        features, routes = _wiring(units, width, outputs)
        self._features = self._first + features[self.free]
        self._routes = routes[self.free]
        self._weights = np.zeros(len(links._flat) + 2)
        self._weights[-1] = 1.0
        self._network = links._like(self._weights[:-2])  # a view, which moves with the parameters
        self._params: FloatArray | None = None

    def network(self, params: FloatArray) -> Weights:
        weights = np.zeros(len(self.links._flat))
        weights[self.free] = params
        return self.links._like(weights)

    def solve(
        self, start: Weights, iterations: int, tolerance: float, damping: float, penalty: FloatArray | None = None
    ) -> Solution:
        return minimise(self, start._flat[self.free], penalty, self.sample.loss, iterations, tolerance, damping)

    def residuals(self, params: FloatArray) -> FloatArray:
        self._move_to(params)
        errors = self.sample.y - self._network.output.dot(self._activations)
        linear = self._network.linear
        errors -= linear[:, :1] if self._direct == 1 else linear.dot(self.sample.x)
        if self.sample.output_scale is not None:
            errors *= self.sample.output_scale[:, None]
        return errors.T

    def normal_equations(self, params: Array, residuals: Array, whitener: Array) -> tuple[Array, Array]:
        self._move_to(params)
        errors = np.ascontiguousarray(residuals.T)
        if (output_scale := self.sample.output_scale) is not None:
            whitener = whitener * output_scale
            errors = errors / output_scale[:, None]
        hessian = np.empty((len(params), len(params)))
        score = np.empty(len(params))
        gram = self._feature_products(errors)
        inflation = self.sample.rows / self._sampled
        kernels.assemble(gram, self._directions(whitener), whitener, self._features, inflation, hessian, score)
        return hessian, score

    def _feature_products(self, errors: FloatArray) -> FloatArray:
        gram = np.zeros((len(self._z), len(self._z)))
        kernels.feature_products(self.sample.x, self._activations, errors, self._direct, self._sampled, self._z, gram)
        return gram

    def _features_of(self, rows: slice, dtype: type = float) -> Array:
        """Each unit's slope times x, the activations, and the rows of x with direct links: (features, rows)."""
        x: Array = self.sample.x[:, rows].astype(dtype, copy=False)
        active: Array = self._activations[:, rows].astype(dtype, copy=False)
        inner = len(active) * len(x)
        features: Array = np.empty((inner + len(active) + self._direct, x.shape[1]), dtype)
        np.multiply((1 - active * active)[:, None], x, out=features[:inner].reshape(len(active), *x.shape))
        features[inner : inner + len(active)] = active
        features[inner + len(active) :] = x[: self._direct]
        return features

    def _free_features(self, params: Array, whitener: Array) -> Iterator[tuple[slice, FloatArray, FloatArray]]:
        """Blocks of rows, with each free weight's feature in them and its direction among the whitened outputs."""
        self._move_to(params)
        directions = self._directions(
            whitener if self.sample.output_scale is None else whitener * self.sample.output_scale
        )
        step = max(BLOCK // len(params), FEWEST_BLOCK_ROWS)
        for start in range(0, self.sample.rows, step):
            rows = slice(start, start + step)
            yield rows, self._features_of(rows)[self._features - self._first], directions

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        for _, features, directions in self._free_features(params, whitener):
            yield features.T[:, None, :] * directions.T

    def score_products(self, params: Array, residuals: Array, whitener: Array) -> Array:
        whitened = whitener @ residuals.T
        products = np.zeros((len(params), len(params)))
        for rows, scores, directions in self._free_features(params, whitener):
            scores *= directions @ whitened[:, rows]
            products += scores @ scores.T
        return products

    def _move_to(self, params: FloatArray) -> None:
        """The optimiser wants derivatives where it last wanted residuals, so the activations are found only once."""
        if params is not self._params:
            self._params = params
            self._weights[self.free] = params
            self._activations = activations(self._network.hidden, self.sample.x)

    def _directions(self, whitener: FloatArray) -> FloatArray:
        return np.dot(self._weights.take(self._routes), whitener.T)


class LargeNetworkProblem(NetworkProblem):
    """The same where the Hessian is nearly all of the work. It only steers, so BLAS finds it in single precision."""

    def _feature_products(self, errors: FloatArray) -> FloatArray:
        gram = np.zeros((len(self._z), len(self._z)))
        with_errors = self._products_with(errors)
        columns = slice(self._first, self._first + with_errors.shape[1])
        gram[: len(errors), columns] = with_errors
        for start in range(0, self._sampled, _SINGLE_PRECISION_ROWS):
            features = self._features_of(slice(start, min(start + _SINGLE_PRECISION_ROWS, self._sampled)), np.float32)
            gram[columns, columns] += features @ features.T
        return gram

    def _products_with(self, errors: FloatArray) -> FloatArray:
        """Σ errors · features, in double precision, without forming the features: (outputs, features)."""
        x = self.sample.x
        active = self._activations
        inner = ((1 - active * active) * errors[:, None]) @ x.T
        return np.hstack([inner.reshape(len(errors), -1), errors @ active.T, errors @ x[: self._direct].T])


def regress(features: FloatArray, y: FloatArray, ridge: float = 0.0) -> FloatArray:
    """Least squares of y's rows on the features' rows. A trace of ridge settles features that repeat each other."""
    gram = features @ features.T
    gram.flat[:: len(gram) + 1] += ridge + _JITTER * gram.diagonal().max()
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
    units = len(hidden)
    linked = links.linear.any(axis=0)
    fitted = regress(np.concatenate([activations(hidden, sample.x), sample.x[linked]]), sample.y, ridge)
    linear = np.zeros(links.linear.shape)
    linear[:, linked] = fitted[:, units:]
    return Weights(hidden, fitted[:, :units], linear)
