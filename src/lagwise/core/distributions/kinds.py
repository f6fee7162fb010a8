"""The kinds of distribution that families return."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, stdtrit

from lagwise.core.distributions.base import NODES, Dependence, Distribution, expectation
from lagwise.core.types import Array, FloatArray


def part_deviations(variance: Array, like: Array) -> Array:
    """The standard deviation; if `like` is complex, that of each part, taking the noise as circular."""
    return np.sqrt(variance / 2) * (1 + 1j) if np.iscomplexobj(like) else np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class Gaussian(Distribution):
    """Normal marginals, or Student's t where the variance was estimated with so many degrees of freedom."""

    location: Array  # (steps, outputs)
    scale: Array  # as `part_deviations` gives it
    dependence: Dependence
    degrees_of_freedom: float = math.inf

    @cached_property
    def median(self) -> Array:
        return self.location

    @cached_property
    def mean(self) -> Array:
        return self.location

    def at(self, scores: Array) -> Array:
        if np.iscomplexobj(scores):
            real = self._standard(scores.real) * self.scale.real
            imaginary = self._standard(scores.imag) * self.scale.imag
            return self.location + real + 1j * imaginary
        return self.location + self._standard(scores) * self.scale

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self.dependence(count, rng)

    def _standard(self, scores: FloatArray) -> FloatArray:
        if self.degrees_of_freedom == math.inf:
            return scores
        return np.asarray(-np.sign(scores) * stdtrit(self.degrees_of_freedom, ndtr(-np.abs(scores))))


@dataclass(frozen=True, eq=False)
class Quantiles(Distribution):
    """Marginals given by some quantiles. Between them and beyond them they are linear in the normal score."""

    knots: FloatArray  # the quantiles' normal scores, rising
    values: FloatArray  # (knots, steps, outputs), never falling along the knots
    dependence: Dependence

    def at(self, scores: Array) -> Array:
        left = np.clip(np.searchsorted(self.knots, scores) - 1, 0, len(self.knots) - 2)
        share = (scores - self.knots[left]) / (self.knots[left + 1] - self.knots[left])
        below = _taken(self.values, left)
        return np.asarray(below + share * (_taken(self.values, left + 1) - below))

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self.dependence(count, rng)


@dataclass(frozen=True, eq=False)
class Samples(Distribution):
    """Marginals given by the order statistics of simulated paths."""

    ordered: FloatArray  # (paths, steps, outputs), sorted along the paths
    expected: FloatArray  # a simulation can often give its mean with less noise than the paths' average has
    dependence: Dependence

    @cached_property
    def mean(self) -> Array:
        return self.expected

    def at(self, scores: Array) -> Array:
        # In percent and rounded, so that 0.1 and the end of the 80% interval pick the same order statistic.
        level = np.round(200 * (ndtr(scores) - 0.5), 9)
        ranks = ((0.5 + level / 200) * len(self.ordered)).astype(int)
        return _taken(self.ordered, np.minimum(ranks, len(self.ordered) - 1))

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self.dependence(count, rng)


def _taken(table: Array, rows: Array) -> Array:
    return table[rows[:, 0, 0]] if rows.shape[1:] == (1, 1) else np.take_along_axis(table, rows, axis=0)


@dataclass(frozen=True, eq=False)
class Transformed(Distribution):
    """The distribution of a function of `base` that never falls, such as the exponential or a cut at zero.

    The exponential of Student's t has no finite mean. So the mean counts the base's tails only as far as a normal
    distribution with the same central two thirds would reach in the quadrature, which is five standard deviations.
    """

    base: Distribution
    function: Callable[[Array], Array]

    @cached_property
    def mean(self) -> Array:
        below, median, above = self.base.at(np.array([-1.0, 0.0, 1.0])[:, None, None])
        lowest = median + NODES[0] * (median - below)
        highest = median + NODES[-1] * (above - median)
        return expectation(lambda scores: self.function(np.clip(self.base.at(scores), lowest, highest)), median.size)

    def at(self, scores: Array) -> Array:
        return self.function(self.base.at(scores))

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self.base.scores(count, rng)


@dataclass(frozen=True, eq=False)
class SideBySide(Distribution):
    """Independent distributions of one output each."""

    parts: Sequence[Distribution]

    @cached_property
    def mean(self) -> Array:
        return np.hstack([part.mean for part in self.parts])

    def at(self, scores: Array) -> Array:
        scores = np.broadcast_to(scores, (*scores.shape[:2], len(self.parts)))
        return np.concatenate([part.at(scores[:, :, [i]]) for i, part in enumerate(self.parts)], axis=2)

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return np.concatenate([part.scores(count, rng) for part in self.parts], axis=2)
