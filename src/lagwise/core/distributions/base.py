"""The interface of a predictive distribution.

A distribution of (steps, outputs) values is held in two parts, as Sklar's theorem allows. The marginals are a quantile
function of the normal score z, so that `at(0)` is the median and `at(1.96)` the 97.5% quantile. The copula draws
normal scores with the forecast errors' dependence. A sample path is the first at a draw of the second, so paths and
quantiles cannot disagree.

Complex values have a marginal for each part. A real score stands for both parts, and a complex one gives each its own.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from lagwise.core.types import Array, FloatArray

Dependence: TypeAlias = Callable[[int, np.random.Generator], Array]
"""Draws so many paths of standard normal scores, of shape (paths, steps, outputs). Make it with `functools.partial`,
not as a closure, so that a forecast can be pickled."""

NODES = np.linspace(-5, 5, 101)  # the normal scores of the quadrature; beyond them lies a probability of 6e-7
_MOST_CELLS = 1 << 20  # held at once by the quadrature


def tail_probabilities(levels: Iterable[float]) -> list[float]:
    """The probabilities at which prediction intervals end, for levels in percent: lower, upper, lower, upper."""
    return [0.5 + sign * level / 200 for level in levels for sign in (-1, 1)]


def expectation(at: Callable[[FloatArray], Array], cells: int, nodes: FloatArray = NODES) -> Array:
    """The mean of a quantile function of the normal score, by the trapezoid rule. Infinite values are left out."""
    total: Array = np.zeros(1)
    density = np.exp(-(nodes**2) / 2)
    density /= density.sum()
    pieces = min(1 + cells * len(nodes) // _MOST_CELLS, len(nodes))
    for scores, weights in zip(np.array_split(nodes, pieces), np.array_split(density, pieces), strict=True):
        values = at(scores[:, None, None])
        total = total + np.tensordot(weights, np.where(np.isinf(values), 0, values), axes=1)
    return total


class Distribution(ABC):
    """The joint distribution of the rows ahead."""

    @abstractmethod
    def at(self, scores: Array) -> Array:
        """The values, (count, steps, outputs), at normal scores of that shape or of shape (count, 1, 1)."""

    @abstractmethod
    def scores(self, count: int, rng: np.random.Generator) -> Array:
        """Draws from the copula, as a `Dependence` gives them."""

    @cached_property
    def median(self) -> Array:
        return self.at(np.zeros((1, 1, 1)))[0]

    @cached_property
    def mean(self) -> Array:
        """The expectation, of shape (steps, outputs)."""
        return expectation(self.at, self.median.size)

    def quantiles(self, probabilities: Sequence[float] | FloatArray) -> Array:
        """Of shape (probabilities, steps, outputs)."""
        return self.at(ndtri(np.asarray(probabilities, float))[:, None, None])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        """Joint paths, of shape (count, steps, outputs)."""
        return self.at(self.scores(count, rng))


@dataclass(frozen=True, eq=False)
class Deferred(Distribution):
    """A symmetric distribution whose spread is dear, and is worked out only if it is asked for."""

    centre: Array
    build: Callable[[], Distribution]

    @cached_property
    def _whole(self) -> Distribution:
        return self.build()

    @cached_property
    def median(self) -> Array:
        return self.centre

    @cached_property
    def mean(self) -> Array:
        return self.centre

    def at(self, scores: Array) -> Array:
        return self._whole.at(scores)

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self._whole.scores(count, rng)
