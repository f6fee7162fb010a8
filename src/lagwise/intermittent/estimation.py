"""Weight a table of hidden Markov models, each a chain with an emission, by their likelihood on one series.

The constants were chosen on car parts, Walmart's and an online shop's sales, thinned real counts and simulated series.
"""

from dataclasses import replace

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.intermittent.chain import Chain, log_density
from lagwise.intermittent.effects import local_mean
from lagwise.intermittent.emissions import Emission, size_distribution
from lagwise.intermittent.kernels import JUMP, PAUSE, RESTART, RESUME, STOP
from lagwise.intermittent.mixture import Mixture, Rows
from lagwise.intermittent.pauses import Pauses, find_pauses

# The log level's volatility and spread: from a level that stays put, through drifts and flurries, to outbreaks.
DYNAMICS = (0.01, 1.0), (0.04, 0.8), (0.1, 0.4), (0.12, 1.0), (0.25, 0.6), (0.3, 1.5), (0.6, 2.0)
SHAPES = 300.0, 30.0, 8.0, 3.0, 1.2, 0.4  # of the negative binomial, from next to Poisson on
LUMPINESS = 0.6, 1.0  # of the hurdle models: the chance that a sale's size is like a past one
TABLE_SHAPE = len(DYNAMICS), len(SHAPES) + len(LUMPINESS)  # a saved panel's prior has it: a change needs a migration
_LUMPY_SHAPE = 0.7  # of their other sizes: a little more dispersed than a geometric count
_FIRST_CHAIN = 3  # the search begins in the middle
_TEMPERING = 0.7  # the likelihood's power: no member is the true model, so none should be trusted fully
_LEAST_WEIGHT = 0.03  # of the best member's

_INNER_LEVELS = 30  # over the range of the series' moving average
_BELOW = np.array([3.0, 1.8, 1.0, 0.4])  # further levels, in logs from that range
_ABOVE = np.array([0.3, 0.7, 1.2, 1.8, 2.6, 3.6])
_FRESH_SPREAD = 1.0  # the standard deviation of the log level, at first and after a jump

_JUMP = 0.002  # the probability in one row that the level is drawn afresh
_RESTART = 1e-4  # that a stopped product sells again; not 0, so that such a sale has a likelihood
_WAITING = 0.2  # that a series begins before its launch
_PRIOR_ROWS = 100  # in which, before any data, there are so many pauses and stops:
_PRIOR_PAUSES = 0.1
_PRIOR_STOPS = 0.2
_PRIOR_PAUSE_ROWS = 3, 20  # a pause lasts a tenth of the series, within these bounds
_PRIOR_SALES = 0.1  # so that a series of zeros has a level
_LEAST_HALF_LIFE = 100  # rows, of the weights in the usual level; at least a fifth of the series


class Table:
    """The members for one series, and the log likelihoods that have been worked out so far."""

    def __init__(self, counts: FloatArray, log_factors: FloatArray, typical: float | None = None) -> None:
        """`typical` is the level of other series like this one, if any are known."""
        factors = np.exp(log_factors)
        pauses = find_pauses(counts, factors)
        active = ~np.isnan(counts) & ~pauses.rows
        y = np.where(active, counts, 0)
        exposure = np.where(active, factors, 0)
        usual = _usual_level(y, exposure, typical)
        levels = _levels(local_mean(y, exposure, 5)[active], usual)

        fresh = np.exp(log_density(np.log(levels), usual, _FRESH_SPREAD)) * np.gradient(np.log(levels)) + 1e-9
        rates = _rates(pauses, int(active.sum()))
        self.chains = [Chain(levels, usual, *each, fresh / fresh.sum(), rates, _WAITING) for each in DYNAMICS]
        self.emissions, judged = _emissions(counts[active], usual)
        self.rows = Rows.of(counts, log_factors)
        self.likelihoods = [self.rows.likelihoods(emission, levels) for emission in judged]
        self.logs = np.full(TABLE_SHAPE, -np.inf)

    def mixture(self, log_prior: FloatArray | float = 0.0) -> Mixture:
        weights = np.exp(self.search(log_prior))
        weights[weights < _LEAST_WEIGHT] = 0
        chains = np.flatnonzero(weights.any(axis=1))
        emissions = np.flatnonzero(weights.any(axis=0))
        return Mixture(
            tuple(self.chains[c] for c in chains),
            tuple(self.emissions[e] for e in emissions),
            weights[np.ix_(chains, emissions)] / weights.sum(),
        )

    def search(self, log_prior: FloatArray | float = 0.0) -> FloatArray:
        """Each member's log weight, less the best's. Only the row and the column of the best so far are tried, and
        then the members whose row and column both have weight."""
        wanted = np.zeros(self.logs.shape, bool)
        wanted[_FIRST_CHAIN] = True
        silent = self.rows.silent
        while len(new := np.argwhere((wanted & np.isinf(self.logs))[:, : len(self.emissions)])):
            for c, e in new:
                chain = self.chains[c]
                self.logs[c, e] = chain.filter(chain.start(), self.rows.codes, self.likelihoods[e], silent)[0]
            logs = _TEMPERING * self.logs + log_prior
            logs -= logs.max()
            best_chain, best_emission = np.unravel_index(logs.argmax(), logs.shape)
            likely = logs > np.log(_LEAST_WEIGHT)
            wanted = np.outer(likely.any(axis=1), likely.any(axis=0))
            wanted[best_chain] = wanted[:, best_emission] = True
            # A hurdle model may hardly depend on the chain, and would hide a better chain of the others.
            wanted[:, logs[:, : len(SHAPES)].max(axis=0).argmax()] = True
        return logs


def _usual_level(y: FloatArray, exposure: FloatArray, typical: float | None) -> float:
    weights = 0.5 ** (np.arange(len(y))[::-1] / max(_LEAST_HALF_LIFE, len(y) / 5))
    if typical is None:
        return float((weights @ y + _PRIOR_SALES) / (weights @ exposure))
    rows = min(1 / typical, 1.0)  # the other series count as one sale, or as one row if that is less
    return float((weights @ y + rows * typical) / (weights @ exposure + rows))


def _levels(averages: FloatArray, usual: float) -> FloatArray:
    """The grid. A few sales say little of a level, so for small counts it reaches well to both sides of the usual."""
    low = np.log(max(min(averages.min(), usual) / 1.5, min(usual / 20, 0.1)))
    high = np.log(max(1.5 * averages.max(), 3 * usual if usual < 3 else 1.5 * usual))
    return np.exp(np.concatenate([low - _BELOW, np.linspace(low, high, _INNER_LEVELS), high + _ABOVE]))


def _rates(pauses: Pauses, active_rows: int) -> FloatArray:
    rates = np.empty(5)
    rates[PAUSE] = (pauses.ended + _PRIOR_PAUSES) / (active_rows + _PRIOR_ROWS)
    rates[RESUME] = (pauses.ended + 1) / (pauses.ended_rows + np.clip(active_rows / 10, *_PRIOR_PAUSE_ROWS))
    rates[STOP] = _PRIOR_STOPS / (active_rows + _PRIOR_ROWS)
    rates[RESTART] = _RESTART
    rates[JUMP] = _JUMP
    return rates


def _emissions(counts: FloatArray, usual: float) -> tuple[list[Emission], list[Emission]]:
    """The emissions, and the same as they are judged: a past size's probability must come from the other sales."""
    plain = [Emission(shape) for shape in SHAPES]
    sales = counts[counts > 0]
    if not len(sales):
        return plain, plain
    sizes, left_out = size_distribution(sales)
    odds = (len(sales) + 0.5) / (len(counts) - len(sales) + 0.5)
    lumpy = [Emission(_LUMPY_SHAPE, share, odds / usual, sizes) for share in LUMPINESS]
    return plain + lumpy, plain + [replace(emission, sizes=left_out) for emission in lumpy]
