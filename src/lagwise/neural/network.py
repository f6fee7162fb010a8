"""The weights of a network with one layer of tanh units and direct links, and its canonical form."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from lagwise.core.numerics.linalg import BLOCK
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, BoolArray, FloatArray
from lagwise.neural import kernels

_NEGLIGIBLE = 1e-9  # of a weight in standardised units
FEWEST_BLOCK_ROWS = 64  # so that a wide network is not slowed by Python's overhead; a judgement


@saved("neural.Weights", "hidden output linear")
@dataclass(frozen=True, eq=False)
class Weights:
    """The network `linear @ x + output @ tanh(hidden @ x)`, where x is a one followed by the regressors.

    Attributes
    ----------
    hidden : array of shape (units, 1 + regressors)
    output : array of shape (outputs, units)
    linear : array of shape (outputs, 1 + regressors)
        The intercepts, then the direct links.
    """

    hidden: Array
    output: Array
    linear: Array

    def __post_init__(self) -> None:
        require_shape(self.linear, (None, None), "fb")
        require_shape(self.hidden, (None, self.linear.shape[1]), "fb")
        require_shape(self.output, (len(self.linear), len(self.hidden)), "fb")

    @cached_property
    def _flat(self) -> Array:
        return np.concatenate([self.hidden.ravel(), self.output.ravel(), self.linear.ravel()])

    def _like(self, flat: Array) -> "Weights":
        """A network of this shape with other weights."""
        first = self.hidden.size
        second = first + self.output.size
        network = object.__new__(Weights)  # the shapes are right by construction, and checking them is not free
        network.__dict__.update(
            hidden=flat[:first].reshape(self.hidden.shape),
            output=flat[first:second].reshape(self.output.shape),
            linear=flat[second:].reshape(self.linear.shape),
            _flat=flat,
        )
        return network


def activations(hidden: FloatArray, x: FloatArray) -> FloatArray:
    """tanh(hidden @ x)."""
    values = np.dot(hidden, x)
    kernels.tanh_in_place(values.ravel())
    return values


def outputs_of(network: Weights, x: FloatArray) -> FloatArray:
    """The predictions, of shape (outputs, rows), for x of shape (1 + regressors, rows)."""
    # In the order in which a file holds them, so that a loaded fit rounds alike.
    hidden, output, linear = map(np.ascontiguousarray, (network.hidden, network.output, network.linear))
    outputs = np.dot(linear, x)
    step = max(BLOCK // max(len(hidden), 1), FEWEST_BLOCK_ROWS)
    for start in range(0, x.shape[1] if len(hidden) else 0, step):
        outputs[:, start : start + step] += output @ activations(hidden, x[:, start : start + step])
    return outputs


def without_units(linear: FloatArray) -> Weights:
    return Weights(np.empty((0, linear.shape[1])), np.empty((len(linear), 0)), linear)


def without_regressors(network: Weights, regressors: BoolArray) -> Weights:
    """The network with no weight on the marked rows of x."""
    if not regressors.any():
        return network
    return Weights(np.where(regressors, 0, network.hidden), network.output, np.where(regressors, 0, network.linear))


def all_links(units: int, width: int, outputs: int, direct: bool) -> Weights:
    """Which weights a full network has, as a network of booleans."""
    linear = np.full((outputs, width), direct)
    linear[:, 0] = True
    return Weights(np.ones((units, width), bool), np.ones((outputs, units), bool), linear)


def weight_count(units: int, width: int, outputs: int, direct: bool) -> int:
    return units * (width + outputs) + outputs * (width if direct else 1)


def blend(networks: Sequence[Weights], shares: Sequence[float]) -> Weights:
    """The one wide network that predicts the weighted sum of the networks' predictions."""
    pairs = list(zip(networks, shares, strict=True))
    return Weights(
        np.vstack([network.hidden for network in networks]),
        np.hstack([share * network.output for network, share in pairs]),
        np.sum([share * network.linear for network, share in pairs], axis=0),
    )


def irreducible(network: Weights) -> Weights:
    """The same function without the units that are constant, repeat another up to sign, or feed nothing."""
    hidden = network.hidden
    output = network.output.copy()
    linear = network.linear.copy()
    for unit, weights in enumerate(hidden):
        if np.abs(weights[1:]).max() <= _NEGLIGIBLE:
            linear[:, 0] += output[:, unit] * np.tanh(weights[0])
            output[:, unit] = 0
        for earlier, sign in product(range(unit), (1, -1)):
            if np.abs(weights - sign * hidden[earlier]).max() <= _NEGLIGIBLE:
                output[:, earlier] += sign * output[:, unit]
                output[:, unit] = 0
    kept = np.abs(output).max(axis=0) > _NEGLIGIBLE
    return network if kept.all() else Weights(hidden[kept], output[:, kept], linear)


def canonical(network: Weights) -> Weights:
    """The irreducible network with each unit's largest input weight positive, and the strongest unit first."""
    network = irreducible(network)
    if not len(network.hidden):
        return network
    slopes = network.hidden[:, 1:]
    signs = np.sign(slopes[np.arange(len(slopes)), np.abs(slopes).argmax(axis=1)])
    hidden = network.hidden * signs[:, None] + 0.0  # adding zero clears negative zeros
    output = network.output * signs + 0.0
    order = np.lexsort([*hidden.T, -np.square(output).sum(axis=0)])
    return Weights(hidden[order], output[:, order], network.linear)
