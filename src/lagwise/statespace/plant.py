"""A plant's weights, in standardised units, and the ways in which one plant is made from another."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace import kernels

_CHUNK = 8192  # rows


class Run(NamedTuple):
    y: FloatArray
    features: FloatArray  # each row's states, inputs, 1 and units
    state: FloatArray  # of the row after the last


@saved("statespace.Plant", "weights units direct integrating affine")
@dataclass(frozen=True, eq=False)
class Plant:
    """[x(t+1), y(t)] = weights · [x(t), u(t), 1, tanh(units · [x(t), u(t), 1])].

    Each integrating output has one of the last states for its level, which nothing else reads.
    """

    weights: FloatArray
    units: FloatArray
    direct: BoolArray  # for each input, whether it may reach the outputs in the same row
    integrating: BoolArray  # for each output
    affine: tuple[int, ...] = ()  # the inputs that no unit sees

    def __post_init__(self) -> None:
        require_shape(self.direct, (None,), "b")
        require_shape(self.integrating, (None,), "b")
        require_shape(self.units, (None, self.order + len(self.direct) + 1))
        require_shape(self.weights, (None, sum(self.units.shape)))
        if self.inner < 0 or not set(self.affine) <= set(range(len(self.direct))):
            raise ValueError("the plant's structure does not match its weights")

    @property
    def order(self) -> int:
        return len(self.weights) - len(self.integrating)

    @property
    def inner(self) -> int:
        """The states that are not levels of integrating outputs."""
        return self.order - int(np.count_nonzero(self.integrating))

    @property
    def hidden(self) -> int:
        return len(self.units)

    @property
    def constant(self) -> int:
        """The column of the constant feature."""
        return self.units.shape[1] - 1

    @property
    def radius(self) -> float:
        """The spectral radius of the linear part, without the integrators."""
        return spectral_radius(self.weights[None, : self.inner, : self.inner])

    def free(self) -> BoolArray:
        """Which of the weights, and then of the units' weights, are estimated."""
        weights = np.ones(self.weights.shape, bool)
        units = np.ones(self.units.shape, bool)
        order = self.order
        units[:, [order + column for column in self.affine]] = False
        delayed = order + np.array(
            [j for j, direct in enumerate(self.direct) if not direct and j not in self.affine], int
        )
        weights[order:][self.integrating] = False
        weights[order:, order : self.constant] = self.direct
        weights[:, self.inner : order] = False
        units[:, self.inner : order] = False
        if len(delayed):  # a unit sees the delayed inputs or feeds the outputs, but not both
            weights[order:, self.constant + 1 :: 2] = False
            units[1::2, delayed] = False
        return np.concatenate([weights.ravel(), units.ravel()])

    def values(self) -> FloatArray:
        return np.concatenate([self.weights.ravel(), self.units.ravel()])

    def with_values(self, values: FloatArray) -> "Plant":
        weights = values[: self.weights.size]
        units = values[self.weights.size :]
        return replace(self, weights=weights.reshape(self.weights.shape), units=units.reshape(self.units.shape))

    def run(self, u: FloatArray, state: FloatArray) -> Run:
        """Simulate from this state. A run that diverges holds infinities or NaN."""
        run = Run(np.empty((len(u), len(self.integrating))), np.empty((len(u), self.weights.shape[1])), state.copy())
        weights = np.ascontiguousarray(self.weights)
        units = np.ascontiguousarray(self.units)
        kernels.simulate(weights, units, np.ascontiguousarray(u), run.state, run.features, run.y)
        return run

    def outputs(self, u: FloatArray, state: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The outputs and the last state of `run`, without holding the features of all the rows."""
        y = np.empty((len(u), len(self.integrating)))
        for first in range(0, len(u), _CHUNK):
            y[first : first + _CHUNK], _, state = self.run(u[first : first + _CHUNK], state)
        return y, state

    def slopes(self, state: FloatArray, u: FloatArray) -> FloatArray:
        """[[A, B], [C, D]] of the linearisation at a state and an input."""
        steepness = 1 - np.tanh(self.units @ np.concatenate([state, u, [1]])) ** 2
        through_units = self.weights[:, self.constant + 1 :] * steepness @ self.units[:, :-1]
        return np.asarray(self.weights[:, : self.constant] + through_units)

    def rebased(self, basis: FloatArray, origin: FloatArray) -> "Plant":
        """The same plant in the state z, where x = origin + basis z."""
        order = self.order
        weights = self.weights.copy()
        units = self.units.copy()
        for matrix in (weights, units):
            matrix[:, self.constant] += matrix[:, :order] @ origin
            matrix[:, :order] = matrix[:, :order] @ basis
        weights[:order, self.constant] -= origin
        weights[:order] = np.linalg.solve(basis, weights[:order])
        return replace(self, weights=weights, units=units)

    def damped(self, radius: float) -> "Plant":
        """The plant with each pole of its linear part pulled in, if need be, to this radius."""
        if self.radius <= radius:
            return self
        weights = self.weights.copy()
        weights[: self.inner, : self.inner] = pulled_in(weights[: self.inner, : self.inner], radius)
        return replace(self, weights=weights)

    def with_units(self, units: FloatArray) -> "Plant":
        """With these further units, which have no effect yet."""
        weights = np.pad(self.weights, ((0, 0), (0, len(units))))
        grown = replace(self, weights=weights, units=np.vstack([self.units, units]))
        free = grown.free()[weights.size :].reshape(grown.units.shape)
        return replace(grown, units=np.where(free, grown.units, 0))

    def with_state(self, pole: float, feed: FloatArray) -> "Plant":
        """With a further first state, which has no effect yet: x(t+1) = pole x(t) + feed · features."""
        weights = np.pad(self.weights, ((1, 0), (1, 0)))
        weights[0] = [pole, *feed]
        weights[0, 1 + self.inner : 1 + self.order] = 0
        return replace(self, weights=weights, units=np.pad(self.units, ((0, 0), (1, 0))))


def linear_plant(A: FloatArray, C: FloatArray, direct: BoolArray, integrating: BoolArray) -> Plant:
    """A plant that no input drives yet. C gives each output, or of an integrating one its next change."""
    inner = len(A)
    levels = int(integrating.sum())
    order = inner + levels
    weights = np.zeros((order + len(C), order + len(direct) + 1))
    weights[:inner, :inner] = A
    weights[inner:order, :inner] = C[integrating]
    weights[inner:order, inner:order] = np.eye(levels)
    weights[order:, :inner] = np.where(integrating[:, None], 0, C)
    weights[order:, inner:order] = np.eye(len(C))[:, integrating]
    return Plant(weights, np.empty((0, weights.shape[1])), direct, integrating)


def pulled_in(A: FloatArray, radius: float) -> FloatArray:
    """The matrix with its eigenvalues beyond this radius moved onto it. They are the Schur form's diagonal blocks."""
    triangle, basis = schur(A)
    row = 0
    while row < len(A):
        size = 2 if row + 1 < len(A) and triangle[row + 1, row] else 1
        block = triangle[row : row + size, row : row + size]
        block *= radius / max(abs(np.linalg.det(block)) ** (1 / size), radius)
        row += size
    return np.asarray(basis @ triangle @ basis.T)
