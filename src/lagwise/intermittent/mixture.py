"""A weighted average of hidden Markov models: its one-step predictions, forecasts and sample paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lagwise.core.options import require_room
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.intermittent.chain import Chain
from lagwise.intermittent.counts import CENTRES, WIDTHS, Counts, bin_of, draw_rows
from lagwise.intermittent.emissions import Emission

_FACTOR_STEP = 0.02  # a row's log factor is rounded to this, so that rows share their tables
_NEGLIGIBLE = 1e-7  # the probability of a level that a forecast leaves out
# The probability of a one-off, such as a bulk order. It is a few times that of a jump of the level, so that it takes a
# second large count to move the forecast. It changed the loss on car parts and two shops' sales by under 0.1%.
_ONE_OFF = 0.005
_TABLE_COPIES = 5  # a step's probabilities of the bins take about so many times the room of those of the levels


def distinct_factors(log_factors: FloatArray) -> tuple[FloatArray, IntArray]:
    """The rounded factors that occur, and which of them each row has."""
    steps, which = np.unique(np.round(log_factors / _FACTOR_STEP), return_inverse=True)
    return np.exp(steps * _FACTOR_STEP), which


class Rows(NamedTuple):
    """A series as the distinct pairs of a count's bin and a factor. A gap has the bin −1."""

    codes: IntArray  # each row's pair
    bins: IntArray
    factors: FloatArray

    @classmethod
    def of(cls, counts: FloatArray, log_factors: FloatArray) -> "Rows":
        factors, which = distinct_factors(log_factors)
        bins = np.where(np.isnan(counts), -1, bin_of(counts))
        pairs, codes = np.unique(bins * len(factors) + which, return_inverse=True)
        return cls(codes.astype(np.int64), pairs // len(factors), factors[pairs % len(factors)])

    @property
    def silent(self) -> FloatArray:
        return (self.bins <= 0).astype(float)

    def likelihoods(self, emission: Emission, levels: FloatArray) -> FloatArray:
        """(pairs, levels). A count far above its level may also be a one-off, from a Pareto distribution."""
        bins = np.maximum(self.bins, 0)[:, None]
        expected = self.factors[:, None] * levels
        least = 1 + expected
        pareto = np.where(CENTRES[bins] > least, WIDTHS[bins] * least / np.maximum(CENTRES[bins], 1) ** 2, 0)
        table = emission.probabilities(bins, expected) + _ONE_OFF * pareto
        table[self.bins < 0] = 1.0
        return table + 1e-100


@saved("intermittent.Mixture", "chains emissions weights")
@dataclass(frozen=True, eq=False)
class Mixture:
    chains: tuple[Chain, ...]  # on one grid of levels
    emissions: tuple[Emission, ...]
    weights: FloatArray  # (chains, emissions); zero for a pair that is left out

    def __post_init__(self) -> None:
        require_shape(self.weights, (len(self.chains), len(self.emissions)))
        if {len(chain.levels) for chain in self.chains} != {len(self.levels)} or not self.weights.any():
            raise ValueError("the chains need one grid, and some weight")

    @property
    def levels(self) -> FloatArray:
        return self.chains[0].levels

    @property
    def members(self) -> list[tuple[int, int]]:
        """The pairs of a chain and an emission that have weight."""
        return [(int(chain), int(emission)) for chain, emission in np.argwhere(self.weights)]

    def one_step(self, rows: Rows) -> FloatArray:
        tables = [rows.likelihoods(emission, self.levels) for emission in self.emissions]
        means = [emission.mean(rows.factors[:, None] * self.levels) for emission in self.emissions]
        predictions = np.zeros(len(rows.codes))
        for c, e in self.members:
            chain = self.chains[c]
            selling = chain.filter(chain.start(), rows.codes, tables[e], rows.silent, len(predictions))[1]
            predictions += self.weights[c, e] * np.einsum("tk,tk->t", selling, means[e][rows.codes])
        return predictions

    def states(self, rows: Rows, origins: Sequence[int]) -> FloatArray:
        """Each member's state at each of these rising rows, from the rows before: (origins, members, states)."""
        tables = [rows.likelihoods(emission, self.levels) for emission in self.emissions]
        silent = rows.silent
        states = np.empty((len(origins), len(self.members), 2 * len(self.levels) + 1))
        for member, (c, e) in enumerate(self.members):
            state = self.chains[c].start()
            for i, (start, stop) in enumerate(zip([0, *origins], origins, strict=False)):
                self.chains[c].filter(state, rows.codes[start:stop], tables[e], silent)
                states[i, member] = state
        return states

    def forecasts(self, states: FloatArray, log_factors: FloatArray, unit: float) -> list[Counts]:
        """From each origin's states, for the rows with these factors, of shape (origins, steps)."""
        origins, h = log_factors.shape
        require_room("This forecast of counts", len(self.emissions) + _TABLE_COPIES, origins * h, len(self.levels))
        selling: FloatArray = np.zeros((len(self.emissions), origins, h, len(self.levels)))
        for member, (c, e) in enumerate(self.members):
            for origin in range(origins):
                selling[e, origin] += self.weights[c, e] * self.chains[c].ahead(states[origin, member], h)
        selling = selling.reshape(len(self.emissions), origins * h, -1)
        selling[selling < _NEGLIGIBLE] = 0

        factors, which = distinct_factors(log_factors.ravel())
        reached = selling.max(axis=1) > 0
        top = factors[-1] * self.levels[np.flatnonzero(reached.any(axis=0)).max(initial=0)]
        bins = np.arange(max(emission.bins_for(top) for emission in self.emissions))
        probabilities = np.zeros((origins * h, len(bins)))
        expected = np.zeros(origins * h)
        for emission, shares, used in zip(self.emissions, selling, reached, strict=True):
            expected += np.sum(shares * emission.mean(factors[:, None] * self.levels)[which], axis=1)
            for i, factor in enumerate(factors):
                steps = which == i
                probabilities[steps] += shares[steps][:, used] @ _table(emission, bins, factor * self.levels[used])
        probabilities[:, 0] += np.maximum(1 - probabilities.sum(axis=1), 0)  # a pause or a stop

        by_origin = zip(
            states, log_factors, probabilities.reshape(origins, h, -1), expected.reshape(-1, h), strict=True
        )
        return [
            Counts(table, mean, unit, partial(self._scores, state, logs, table))
            for state, logs, table, mean in by_origin
        ]

    def _scores(
        self, states: FloatArray, log_factors: FloatArray, marginals: FloatArray, count: int, rng: np.random.Generator
    ) -> FloatArray:
        """The chain's own copula: simulated counts, through the randomised probability integral transform."""
        h = len(log_factors)
        size = len(self.levels)
        factors, which = distinct_factors(log_factors)
        bins = np.arange(marginals.shape[1])
        members = rng.choice(len(states), count, p=self.weights[self.weights != 0])
        paths = np.empty((count, h), np.int64)
        for member, (c, _) in enumerate(self.members):
            own = members == member
            paths[own] = _walk(self.chains[c], states[member], int(own.sum()), h, rng)

        emissions = np.array(self.members)[members, 1][:, None]
        rows = emissions * size + np.minimum(paths, size - 1)
        drawn = np.zeros((count, h), np.int64)
        for i, factor in enumerate(factors):
            tables = np.vstack([_table(emission, bins, factor * self.levels) for emission in self.emissions])
            own_rows = rows[:, which == i]
            drawn[:, which == i] = draw_rows(tables.cumsum(axis=1), own_rows, rng.random(own_rows.shape))
        drawn[paths >= size] = 0

        steps = np.arange(h)
        shares = marginals.cumsum(axis=1)[steps, drawn] - rng.random((count, h)) * marginals[steps, drawn]
        return np.asarray(ndtri(shares.clip(1e-12, 1 - 1e-12))[:, :, None])


def _table(emission: Emission, bins: IntArray, levels: FloatArray) -> FloatArray:
    """The distribution over the bins at each level."""
    table = emission.probabilities(bins, levels[:, None])
    return np.asarray(table / table.sum(axis=1, keepdims=True))


def _walk(chain: Chain, state: FloatArray, count: int, h: int, rng: np.random.Generator) -> IntArray:
    """Paths of the hidden state, of shape (count, h)."""
    cumulative = chain.transition().cumsum(axis=1)
    paths = np.empty((count, h), np.int64)
    paths[:, 0] = rng.choice(len(state), count, p=state / state.sum())
    for step in range(1, h):
        paths[:, step] = draw_rows(cumulative, paths[:, step - 1], rng.random(count))
    return paths
