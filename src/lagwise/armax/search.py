"""Choose the orders and the delay: screen many candidates by regression, then compare the best few by BIC."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lagwise.armax import pem
from lagwise.armax.orders import Orders
from lagwise.armax.records import Records
from lagwise.armax.residuals import PredictionErrors
from lagwise.armax.screening import Constraints, Screen
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.parallel import thread_map
from lagwise.core.progress import progress

# These bound the time of a search. They are judgements, and were not tuned to a score.
_MOST_ROWS = 20_000
_MOST_EFFORT = 1e9  # operations in one step of every refined candidate, after which no more are tried
_EFFORT_OF_ANY = 1e7  # what Python's overhead on one candidate is worth
_BATCH = 4  # candidates refined at once; fixed, so that the result does not depend on the number of threads
_LONG_AR = 8  # lags, from which a candidate is slow to refine, and a moving average changes it little
_TOLERANCE = 0.02  # in log-likelihood; BIC charges about 3 for a coefficient
_TOLERANCE_IF_LONG = 0.2
_ITERATIONS = 20
_ITERATIONS_IF_LONG = 8
_LEADERS = 3  # whose neighbours are tried
_SHORT_RECORD = 50  # rows, up to which none is set aside for a neighbour's longer lag
_WORTH_THREADS = 5000  # rows × outputs²
_NEARLY_ABSENT = 0.9  # the share of an output's latest values that are missing, from which all rows are searched

_NEAR_BEST = 6  # BIC; "strong" evidence begins here, on Kass and Raftery's scale
# An explosive candidate gives way to another that costs no more than this in BIC, plus so much for each value, which
# is a one-step error variance 5% larger. Beyond that, pulling its roots in loses less.
_EXPLOSIVE_PENALTY = 10
_EXPLOSIVE_PENALTY_PER_VALUE = 0.05


class _Step(NamedTuple):
    ar: int = 0
    ma: int = 0
    exog_lags: int = 0
    delay: int = 0


_STEPS = (
    # One lag more.
    _Step(ar=1),
    _Step(ma=1),
    _Step(exog_lags=1),
    _Step(exog_lags=1, delay=-1),
    # A factor common to A, B and C.
    _Step(ar=1, ma=1),
    _Step(ar=1, ma=1, exog_lags=1),
    # Such a factor in place of a part of C.
    _Step(ar=1, ma=-1),
    _Step(ar=1, ma=-1, exog_lags=1),
    _Step(ar=1, ma=-2, exog_lags=1),
)


def choose_orders(records: Records, constraints: Constraints, largest_radius: float) -> Orders:
    """The orders with the least BIC among those tried. One that grows faster than `largest_radius` is penalised."""
    records = _searched_rows(records)
    screen = Screen(records, constraints)
    shortlist = screen.shortlist()
    if not shortlist:
        return constraints.smallest()
    spare_lag = 1 if records.typical_length > _SHORT_RECORD else 0
    search = _Search(records, screen, max(orders.max_lag for orders in shortlist) + spare_lag, largest_radius)
    with progress("Choosing the orders", None) as advance:
        while batch := search.next_batch(shortlist) or search.next_batch(search.untried_neighbours()):
            search.refine(batch)
            advance(len(batch))
    usable = [orders for orders, score in search.scores.items() if score < np.inf]
    return min(usable, key=search.scores.__getitem__, default=screen.simplest)


def _searched_rows(records: Records) -> Records:
    """The latest rows, unless an input stands still in them or an output is nearly absent."""
    latest = records.latest(_MOST_ROWS)
    inputs_move = (latest.exog != latest.exog[-1]).any(axis=0).all()
    outputs_observed = np.isnan(latest.y).mean(axis=0).max() < _NEARLY_ABSENT
    return latest if inputs_move and outputs_observed else records


class _Search:
    """Prediction-error fits of candidates, all scored on the rows after the first `skip` of each record."""

    def __init__(self, records: Records, screen: Screen, skip: int, largest_radius: float) -> None:
        self.records = records
        self.screen = screen
        self.skip = skip
        self.largest_radius = largest_radius
        self.rows = records.complete_rows(skip)
        self.scores: dict[Orders, float] = {}
        self._effort = 0.0
        self._largest_gain = -np.inf  # of a refined criterion on the screened one

    def next_batch(self, candidates: list[Orders]) -> list[Orders]:
        """The first few that are worth refining, while the budget of effort lasts. They are charged to it."""
        if self._effort >= _MOST_EFFORT:
            return []
        batch = list(islice(filter(self._is_worth_refining, candidates), _BATCH))
        outputs = self.screen.outputs
        inputs = self.screen.inputs
        for orders in batch:
            self._effort += _EFFORT_OF_ANY + self.rows * outputs**3 * orders.width(outputs, inputs) ** 2
        return batch

    def _is_worth_refining(self, orders: Orders) -> bool:
        """A long autoregression is passed over if it would lose even with the largest gain that refining has shown."""
        if orders in self.scores or orders.max_lag > self.skip or not self.screen.has_room(orders, self.rows):
            return False
        if orders.ar < _LONG_AR or self._largest_gain == -np.inf or (screened := self.screen.score(orders)) == np.inf:
            return True
        return screened - self._largest_gain < min(self.scores.values())

    def refine(self, batch: list[Orders]) -> None:
        threads = self.rows * self.screen.outputs**2 > _WORTH_THREADS
        self.scores |= zip(batch, thread_map(self._score, batch, threads), strict=True)
        for orders in batch:
            if (screened := self.screen.score(orders)) < np.inf:
                self._largest_gain = max(self._largest_gain, screened - self.scores[orders])

    def _score(self, orders: Orders) -> float:
        screen = self.screen
        width = orders.width(screen.outputs, screen.inputs)
        problem = PredictionErrors(self.records, orders, self.skip)
        logdet = 2 * np.log(screen.floor).sum()
        if not len(problem.noisy):
            return float(screen.criterion(logdet, width, orders.delay, self.rows))
        if orders.ar < _LONG_AR:
            solution = pem.solve(problem, _TOLERANCE, _ITERATIONS, thorough=screen.outputs == 1)
        else:
            solution = pem.solve(problem, _TOLERANCE_IF_LONG, _ITERATIONS_IF_LONG, thorough=False)
        if screen.constraints.ma is None and pem.on_boundary(problem, solution):
            return np.inf  # its predictions never forget an error, and its low cost is owed to the zero start
        logdet += 2 * solution.cost / self.rows + 2 * np.log(problem.scale / screen.floor[problem.noisy]).sum()
        score = float(screen.criterion(logdet, width, orders.delay, self.rows))
        if self.largest_radius < np.inf and score < min(self.scores.values(), default=np.inf) + _NEAR_BEST:
            A = orders.split(problem.theta(solution.params), screen.inputs).A
            if spectral_radius(A) > self.largest_radius:
                score += _EXPLOSIVE_PENALTY + _EXPLOSIVE_PENALTY_PER_VALUE * self.rows * screen.outputs
        return score

    def untried_neighbours(self) -> list[Orders]:
        leaders = sorted(self.scores, key=self.scores.__getitem__)[:_LEADERS]
        near_best = [leader for leader in leaders if self.scores[leader] < self.scores[leaders[0]] + _NEAR_BEST]
        untried = {orders for leader in near_best for orders in _neighbours(leader)} - set(self.scores)
        return sorted(filter(self.screen.constraints.allow, untried), key=self.screen.rank)


def _neighbours(orders: Orders) -> Iterator[Orders]:
    """Each step, taken forwards and backwards."""
    for step in _STEPS:
        for sign in (-1, 1):
            yield orders._replace(
                ar=orders.ar + sign * step.ar,
                ma=orders.ma + sign * step.ma,
                exog_lags=orders.exog_lags + sign * step.exog_lags if orders.exog_lags else 0,
                delay=orders.delay + sign * step.delay,
            )
