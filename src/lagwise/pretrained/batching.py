"""Forecasts that wait until one of them is read, and then go through the network together.

A pass over one short series costs mostly the reading of the weights, so a batch is several times cheaper for each. A
caller that asks for many distributions before it reads any gets that gain, and need not know which model it holds.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import ref

import numpy as np
from scipy.special import ndtri

from lagwise.core.distributions import Distribution, Quantiles, moving_average_scores
from lagwise.core.types import Array, FloatArray
from lagwise.pretrained.weights import Weights

_MOST_VALUES = 16_384  # in one pass, with the padding; about a thousand patches, past which a CPU gains nothing
_PATCH = 16  # rows

_thread = threading.local()


@dataclass(eq=False)
class Waiting(Distribution):
    """The network's forecast from these rows. Make it with `waiting`."""

    weights: Weights
    y: FloatArray
    exog: FloatArray  # the rows of y, and then those to forecast
    companions: list["ref[Waiting]"]
    answer: Quantiles | None = field(default=None, init=False)

    @property
    def steps(self) -> int:
        return len(self.exog) - len(self.y)

    def at(self, scores: Array) -> Array:
        return self._answered().at(scores)

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self._answered().scores(count, rng)

    def __reduce__(self) -> tuple[Any, ...]:
        answer = self._answered()
        return Quantiles, (answer.knots, answer.values, answer.dependence)

    def _answered(self) -> Quantiles:
        if self.answer is None:
            alive = (companion() for companion in self.companions)
            others = [member for member in alive if member is not None and member is not self]
            self.companions.clear()  # if the pass fails, each of the others tries alone
            for batch in _batches([self, *others]):
                _answer(batch)
        assert self.answer is not None
        return self.answer


def waiting(weights: Weights, y: FloatArray, exog: FloatArray) -> Waiting:
    """A forecast that joins those of this thread that have not been read yet."""
    companions = vars(_thread).setdefault("companions", [])
    made = Waiting(weights, y, exog, companions)
    companions.append(ref(made))
    return made


def _batches(members: list[Waiting]) -> Iterator[list[Waiting]]:
    """Members of one shape and of like lengths, since each is padded to the longest."""
    shapes: dict[tuple[Weights, int, int, int], list[Waiting]] = {}
    for member in sorted(members, key=lambda member: len(member.y), reverse=True):
        shapes.setdefault((member.weights, member.steps, member.y.shape[1], member.exog.shape[1]), []).append(member)
    for (_, _, outputs, inputs), left in shapes.items():
        while left:
            longest = len(left[0].exog) + _PATCH
            room = max(_MOST_VALUES // (longest * (outputs + inputs)), 1)
            count = sum(len(member.exog) + _PATCH > 0.7 * longest for member in left[:room])
            yield left[:count]
            del left[:count]


def _answer(batch: list[Waiting]) -> None:
    from lagwise.pretrained.network import predict

    pasts = []
    futures = []
    units = []
    for member in batch:
        rows = len(member.y)
        y, centre, spread = _standardised(member.y, rows)
        exog = _standardised(member.exog, rows)[0]
        pasts.append(np.hstack([y, exog[:rows]]))
        futures.append(exog[rows:])
        units.append((centre, spread))
    probabilities, made = predict(batch[0].weights, pasts, futures)
    knots = ndtri(probabilities)
    for member, quantiles, (centre, spread) in zip(batch, made, units, strict=True):
        quantiles = np.sort(quantiles, axis=0)
        member.answer = Quantiles(knots, centre + spread * quantiles, partial(_implied_scores, quantiles))


def _standardised(values: FloatArray, known: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """By the first `known` rows. The network does this too, but in single precision, which loses a large level."""
    centre = np.nanmean(values[:known], axis=0)
    spread = np.nanstd(values[:known], axis=0)
    spread[np.nanmin(values[:known], axis=0) == np.nanmax(values[:known], axis=0)] = 0
    return (values - centre) / np.where(spread > 0, spread, np.inf), centre, spread


def _implied_scores(quantiles: FloatArray, count: int, rng: np.random.Generator) -> Array:
    """The copula of the linear process whose forecast variance grows as the quantiles' spread does.

    Its variance at step h is the sum of its first h squared weights. So a spread that stays level gives independent
    errors, and one that grows with the root of the step gives those of a random walk.
    """
    quarter = len(quantiles) // 4
    variance = np.maximum.accumulate((quantiles[-1 - quarter] - quantiles[quarter]) ** 2 + 1e-12, axis=0)
    weights = np.sqrt(np.diff(variance, axis=0, prepend=0))
    return moving_average_scores(weights[:, :, None] * np.eye(weights.shape[1]), variance, count, rng)
