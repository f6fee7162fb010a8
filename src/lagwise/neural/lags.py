"""Choose the lags from the data, by a linear model and by a small network, whichever describes it better."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.limits import MAX_ORDER
from lagwise.core.parallel import thread_map
from lagwise.core.time.periods import propose_periods
from lagwise.core.types import FloatArray, IntArray
from lagwise.neural.ensemble import Member, fresh_start, penalties, train
from lagwise.neural.layout import Layout
from lagwise.neural.network import Weights, all_links
from lagwise.neural.problem import Sample, worth_threads
from lagwise.neural.scaling import Scaling, sample_of

# The extent of the search. These are judgements of what is worth its time.
_RECENT_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16)  # of the lags that a network tries
_MOST_PERIODS = 2
_ROWS_PER_REGRESSOR = 2
_SPARE_ROWS = 4
_ROWS_PER_EXOG_REGRESSOR = 10
_MOST_RECENT = 24
_MOST_EXOG_LAGS = 8
_MOST_REGRESSORS = 32  # from recent lags; the time of a fit grows with the square of their number
_SEASON_COMPLETE = 0.55  # the share of the complete rows that must remain after taking a seasonal lag, or another
_OTHER_COMPLETE = 0.7
_LINEAR_ROWS = 20_000
_NETWORK_ROWS = 2_000
_EXACT = 1e-3  # a standardised error below which more lags win nothing
_UNITS = 4  # of the network that judges the lags, and its weight decay
_DECAY = 1.0
_RANDOM_STARTS = 2
_ITERATIONS = 30
_NETWORK_PENALTY = 1.5  # times a linear model's: a network's weights also profit from the choice among its minima

_JITTER = 1e-11  # on the diagonal of the standardised moments, so that rounding leaves them positive definite


class Candidate(NamedTuple):
    recent: int
    seasonal: frozenset[int]
    exog_lags: tuple[int, ...]

    @property
    def lags(self) -> tuple[int, ...]:
        return tuple(sorted({*range(1, self.recent + 1), *self.seasonal}))


def periods_of(data: Data) -> list[int]:
    """The seasons that the dates suggest, or else those that the values show."""
    periods = propose_periods(data, latest=_LINEAR_ROWS).lengths
    return sorted(period for period in periods if 2 * period < MAX_ORDER)[:_MOST_PERIODS]


def affordable_lags(series: FloatArray, layout: Layout, periods: list[int], breaks: tuple[int, ...]) -> tuple[int, ...]:
    """The lags to choose among, taken in order of promise while they leave most of the rows complete."""
    rows = series.shape[1]
    outputs = layout.outputs
    rows_per_lag = _ROWS_PER_REGRESSOR * outputs + _SPARE_ROWS
    recent = max(min(_MOST_RECENT, _MOST_REGRESSORS // outputs, rows // rows_per_lag), 1)
    first = [lag for period in periods for lag in (period, period + 1)]
    later = [lag for period in periods for lag in (period - 1, period + 2, 2 * period, 2 * period + 1, 3 * period)]
    lags: tuple[int, ...] = (1,)
    available = replace(layout, lags=lags).complete(series, breaks).sum()
    for lag in dict.fromkeys([2, *first, *range(3, recent + 1), *later]):
        wider = tuple(sorted({*lags, lag}))
        share = _SEASON_COMPLETE if lag in first else _OTHER_COMPLETE
        needed = max(share * available, _ROWS_PER_REGRESSOR * outputs * (len(wider) + 1) + _SPARE_ROWS)
        if lag <= MAX_ORDER and replace(layout, lags=wider).complete(series, breaks).sum() >= needed:
            lags = wider
    return lags


class Search:
    """Scores of candidates, all on the same rows. A score is -log-likelihood plus `penalty` for each parameter."""

    def __init__(self, sample: Sample, pool: Layout, penalty: float, seed: int) -> None:
        self.sample = sample
        self.pool = pool
        self.penalty = penalty
        self.seed = seed
        stacked = np.concatenate([sample.x, sample.y])
        self._gram = stacked @ stacked.T / sample.rows + _JITTER * np.eye(len(stacked))
        self.most_recent = next(count for count in range(1, len(pool.lags) + 2) if count + 1 not in pool.lags)

    def columns(self, candidate: Candidate) -> IntArray:
        lags = candidate.lags
        pool = self.pool
        columns = [0]
        for column, (channel, lag) in enumerate(zip(pool.channels.tolist(), pool.delays.tolist(), strict=True), 1):
            if lag in (lags if channel < pool.outputs else candidate.exog_lags):
                columns.append(column)
        return np.array(columns)

    def _aicc_penalty(self, parameters: float) -> float:
        """With the small-sample correction of Hurvich and Tsai."""
        rows = self.sample.rows
        outputs = self.pool.outputs
        spare = rows - parameters / outputs - outputs - 1
        return self.penalty * parameters * rows / spare if spare > 0 else np.inf

    def linear_score(self, candidate: Candidate) -> float:
        columns = self.columns(candidate)
        outputs = self.pool.outputs
        kept = np.r_[columns, -outputs:0]
        deviations = np.linalg.cholesky(self._gram[np.ix_(kept, kept)]).diagonal()[-outputs:]
        return float(self.sample.rows * np.log(deviations + _EXACT).sum() + self._aicc_penalty(len(columns) * outputs))

    def best_linear(self, periods: list[int], exog_choices: list[tuple[int, ...]]) -> Candidate:
        """Improve each part of the candidate in turn, twice over."""
        best = Candidate(1, frozenset(), exog_choices[0])
        for _ in range(2):
            for period in periods or [0]:
                best = min(self._neighbours(best, period), key=self.linear_score)
            best = min((best._replace(exog_lags=lags) for lags in exog_choices), key=self.linear_score)
        return best

    def _neighbours(self, candidate: Candidate, period: int) -> Iterator[Candidate]:
        """Every count of recent lags, with every usual set of lags round the period and its multiples."""
        first = [(), (period,), (period, period + 1), range(period - 1, period + 2), range(period - 1, period + 3)]
        later = [(), (2 * period,), (2 * period, 2 * period + 1), (2 * period, 2 * period + 1, 3 * period)]
        others = candidate.seasonal - {*first[-1], *later[-1]}
        sets = [others | ({*a, *b} & {*self.pool.lags}) for a in first for b in later] if period else [others]
        for seasonal in dict.fromkeys(sets):
            for recent in range(1, self.most_recent + 1):
                yield candidate._replace(recent=recent, seasonal=seasonal)

    def network_scores(self, candidates: list[Candidate]) -> list[float]:
        """Each network starts afresh and from the one before it, so that a poor minimum cannot hide a good lag."""
        scores = []
        earlier = None
        for position, candidate in enumerate(candidates):
            columns = self.columns(candidate)
            sample = self.sample._replace(x=self.sample.x[columns])
            links = all_links(_UNITS, len(columns), len(sample.y), direct=True)
            starts = [fresh_start(sample, links, [self.seed, position, draw]) for draw in range(_RANDOM_STARTS)]
            if earlier is not None:
                starts.append(_widened(earlier[0], np.searchsorted(columns, earlier[1]), len(columns)))
            best = _best_member(sample, links, starts)
            scores.append(self._network_score(best, links))
            earlier = best.network, columns
        return scores

    def _network_score(self, member: Member, links: Weights) -> float:
        hessian = member.solution.hessian
        assert hessian is not None
        effective = np.trace(np.linalg.lstsq(hessian + np.diag(penalties(links, _DECAY)), hessian)[0])
        half_logdet = np.log(1 / member.solution.whitener.diagonal() + _EXACT).sum()
        return float(self.sample.rows * half_logdet + _NETWORK_PENALTY * self._aicc_penalty(effective))


def _best_member(sample: Sample, links: Weights, starts: list[Weights]) -> Member:
    members = thread_map(
        lambda start: train(sample, links, _DECAY, start, _ITERATIONS), starts, worth_threads(sample, links)
    )
    return min(members, key=lambda member: member.solution.cost)


def _widened(network: Weights, places: IntArray, width: int) -> Weights:
    """The same function of more regressors, among which the old ones have these places."""
    spread = np.eye(width)[places]
    return Weights(network.hidden @ spread, network.output, network.linear @ spread)


def choose_lags(
    data: Data, layout: Layout, scaling: Scaling, choose_exog: bool, nonlinear: bool, parsimonious: bool, seed: int
) -> Layout:
    """`layout` with chosen lags: by BIC if `parsimonious`, to explain, and else by AIC, to forecast."""
    series = layout.series(data.y, data.exog, data.breaks)
    periods = periods_of(max(data.experiments(), key=len) if data.breaks else data)
    exog_choices = [layout.exog_lags]
    if choose_exog and layout.inputs:
        most = min(
            _MOST_EXOG_LAGS, _MOST_REGRESSORS // layout.inputs, len(data) // (_ROWS_PER_EXOG_REGRESSOR * layout.inputs)
        )
        exog_choices = [tuple(range(count)) for count in range(1, max(most, 1) + 1)]
    pool = replace(layout, exog_lags=exog_choices[-1])
    pool = replace(pool, lags=affordable_lags(series, pool, periods, data.breaks))
    sample = sample_of(series, pool, scaling, "logdet", data.breaks)
    if sample.rows < _SPARE_ROWS:
        return replace(layout, lags=(1,))
    order = np.random.default_rng(seed).permutation(sample.rows)

    def search(rows: int) -> Search:
        penalty = np.log(min(rows, sample.rows)) / 2 if parsimonious else 1.0
        return Search(sample.take(order[:rows]), pool, penalty, seed)

    best = search(_LINEAR_ROWS).best_linear(periods, exog_choices)
    if nonlinear:
        best = _best_of_both(search(_NETWORK_ROWS), best)
    return replace(layout, lags=best.lags, exog_lags=best.exog_lags)


def _best_of_both(search: Search, linear: Candidate) -> Candidate:
    tried = [linear._replace(recent=count) for count in _RECENT_COUNTS if count <= search.most_recent]
    candidates = tried[:1] + [longer for shorter, longer in pairwise(tried) if longer.lags != shorter.lags]
    scores = search.network_scores(candidates)
    return candidates[int(np.argmin(scores))] if min(scores) < search.linear_score(linear) else linear
