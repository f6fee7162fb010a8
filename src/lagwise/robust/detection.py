"""Find outliers and tell their kinds apart, with the model's parameters held fixed (after Chen and Liu 1993).

The constants are working values whose origin is not on record. docs/validation/robust.md measures them as a whole.
Files of format 1 hold only a first guess of their outliers, so a change here can move their forecasts.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.robust.filters import OutlierStatistics, outlier_statistics, run_filter
from lagwise.robust.kalman import ADDITIVE, CLEAN, INNOVATION, SHIFT
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import StateSpace, with_diffuse_level

MAD_TO_DEVIATION = 1.4826  # 1 / Φ⁻¹(3/4)

# The critical value.
_FALSE_ALARMS = 0.2  # expected in a clean series
_FALSE_ALARMS_EACH = 0.03  # further, for each outlier that the series is known to have
_HIGHEST_LEVEL = 0.0027  # of one row's test: three standard errors
_SHIFT_PENALTY = 6.0  # on the squared score: a false shift harms a forecast more than any other mistake
_KIND_PENALTIES = np.array([[0.0], [2.0], [1.5]])  # when kinds compete for a row; a tie goes to the additive

# The search.
_MOST_ROUNDS = 40
_CHANCES = 2  # times that a row may be marked, so that marks cannot go round in a circle
_MANY = 40  # marks, among which some always lie on the critical value
_UNDECIDED = 40  # of many marks, one in this many may still change when the search stops
_ROUGHLY_UNDECIDED = 12
_PLAIN = 50  # a squared score that is never left undecided
_LONGEST_PATCH = 4  # rows
_RARE = 0.03  # a share of the rows; beyond it, each mark's neighbours spoil the trial of its kind
_END = 5  # rows

# The local noise.
_STRETCH = 12  # rows at most; three stretches make the neighbourhood whose noise an outlier must stand out from
_ALLOWANCE = 1.1  # a neighbourhood counts as noisier only beyond this factor
_MOST_INFLATION = 2.5
_MOST_MOVES = 0.6  # the share of rows that may move in a series that counts as mostly ties


class Rule(NamedTuple):
    """When a row is an outlier."""

    threshold: float  # the critical value of the score
    least_noise: float = 0.0  # that scores are measured against, for series with many ties
    shift_threshold: float | None = None  # by default, a little above `threshold`

    def squares(self) -> FloatArray:
        """The squared score that each kind needs."""
        own = self.threshold**2
        shift = own + _SHIFT_PENALTY if self.shift_threshold is None else self.shift_threshold**2
        return np.array([own, own, shift])


class Outliers(NamedTuple):
    """Each array has an entry for each row."""

    kinds: IntArray
    sizes: FloatArray  # 0 at clean rows
    scores: FloatArray  # the sizes' t statistics
    filled: FloatArray  # the series with its missing values and additive outliers replaced
    clean_scores: FloatArray  # (kinds, rows): for a further outlier at each clean row; 0 elsewhere

    @property
    def level(self) -> FloatArray:
        """The sum of the shifts so far."""
        return np.cumsum(self.sizes * (self.kinds == SHIFT))


def critical_value(rows: int, parameters: int, outliers: int = 0) -> float:
    """The score that a clean row passes once in five series (Bonferroni); lower where outliers are common."""
    level = min((_FALSE_ALARMS + _FALSE_ALARMS_EACH * outliers) / rows, _HIGHEST_LEVEL)
    return float(-stdtrit(max(rows - parameters - outliers, 2), level / 2))


def starting_level(y: FloatArray) -> float:
    """The median of the first five values."""
    first = sorted(y[~np.isnan(y)][:5].tolist())
    return first[len(first) // 2] if first else 0.0


def noise_among_ties(y: FloatArray) -> float:
    """The typical size of a move in a series that mostly stands still, such as sales with many zeros; else 0."""
    y = y[~np.isnan(y)]
    for moves in (y - _middle(y), y[1:] - y[:-1]):
        if 0 < np.count_nonzero(moves) < _MOST_MOVES * len(moves):
            return MAD_TO_DEVIATION * float(np.median(np.abs(moves[moves != 0])))
    return 0.0


def rounding_noise(orders: Orders, y: FloatArray) -> float:
    """The error that a diffuse start leaves in the filter, with a margin. Only an exact series has less noise."""
    if orders.lost <= 1:
        return 0.0
    first = y[~np.isnan(y)][: orders.lost + 1]
    return 1e-5 * _middle(np.abs(first - first[0]))


def _middle(values: FloatArray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


class Detector:
    """For one series, with its regression removed, under one model. With no `deviation`, the median score sets it."""

    def __init__(
        self, orders: Orders, partials: FloatArray, y: FloatArray, deviation: float | None, rule: Rule
    ) -> None:
        self.orders = orders
        self.model: StateSpace = with_diffuse_level(orders, partials[None])
        self.offset = starting_level(y)
        self.y = y - self.offset
        self.seen = ~np.isnan(y)
        self.seen_rows = self.seen.nonzero()[0]
        self.deviation = deviation
        self.least_noise = max(rule.least_noise, rounding_noise(orders, self.y))
        self.needed = rule.squares()

    def measure(self, kinds: IntArray) -> Outliers:
        """The sizes and scores of outliers that are already known."""
        statistics = outlier_statistics(self.model, self.y, kinds, careful=True)
        return self._outliers(kinds, statistics, statistics.scores / self._noise(statistics))

    def search(self, guess: IntArray | None = None, rough: bool = False, reconsider: bool = True) -> Outliers:
        """Mark the strongest outliers, look again given those, and withdraw marks that no longer hold, until at rest.

        A `rough` search, which only serves an estimator, leaves the last few of many outliers undecided. Without
        `reconsider`, a mark keeps the kind that it first got.
        """
        kinds = np.zeros(len(self.y), np.int64) if guess is None else guess.copy()
        chances = _CHANCES * self.seen
        most = (len(self.seen_rows) - self.orders.lost) // 3
        moved = np.empty(0, np.int64)  # last rows that may not be additive outliers
        for remaining in range(_MOST_ROUNDS, -1, -1):
            statistics = outlier_statistics(self.model, self.y, kinds)
            noise = self._noise(statistics)
            scores = statistics.scores / noise
            squares = scores**2
            passing = squares > self.needed[:, None]
            passing[ADDITIVE - 1, moved] = False
            marked = kinds.nonzero()[0]
            weak = marked[~passing[kinds[marked] - 1, marked]]

            rows = (passing.any(axis=0) & (kinds == CLEAN) & (chances > 0)).nonzero()[0]
            merit = (squares.take(rows, axis=1) - _KIND_PENALTIES) * passing.take(rows, axis=1)
            best = merit.max(axis=0, initial=0)
            new = _peaks(rows, best, passing[SHIFT - 1], self.orders)[: max(most - len(marked), 0)]
            at_rest = _at_rest(len(marked), len(new) + len(weak), best, rough)
            enough = rough and at_rest and len(marked) >= _MANY and not (reconsider and SHIFT in kinds)
            if enough or not remaining:
                break
            if not at_rest:
                kinds[rows[new]] = merit[:, new].argmax(axis=0) + 1
                kinds[weak] = CLEAN
                chances[weak] -= 1
            elif reconsider and len(marked) and self._reconsider(kinds, noise):
                reconsider = False
            elif not len(moved) and len(moved := _runaway(kinds, statistics.sizes, self.seen_rows)):
                kinds[moved] = CLEAN
                reconsider = False
            else:
                break
        return self._outliers(kinds, statistics, scores)

    def _outliers(self, kinds: IntArray, statistics: OutlierStatistics, scores: FloatArray) -> Outliers:
        marked = kinds.nonzero()[0]
        own_scores = np.zeros(len(kinds))
        own_scores[marked] = scores[kinds[marked] - 1, marked]
        filled = np.where(self.seen & (kinds != ADDITIVE), self.y, statistics.expected) + self.offset
        return Outliers(kinds, statistics.sizes, own_scores, filled, scores * (self.seen & (kinds == CLEAN)))

    def _noise(self, statistics: OutlierStatistics) -> FloatArray | float:
        """The noise at each row: the series' own, or more where the rows around are plainly noisier."""
        sizes = np.abs(statistics.scores[ADDITIVE - 1][self.seen])
        deviation = MAD_TO_DEVIATION * _middle(sizes) if self.deviation is None else self.deviation
        deviation = max(deviation, self.least_noise, 1e-6 * float(sizes.max(initial=0)), 1e-7)
        length = min(max(len(sizes) // 8, 4), _STRETCH)
        stretches = len(sizes) // length
        if stretches < 4:
            return deviation
        recent = sizes[len(sizes) - stretches * length :].reshape(stretches, length)
        around = np.concatenate([recent[:-2], recent[1:-1], recent[2:]], axis=1)
        around.sort(axis=1)
        local = around[:, 3 * length // 2] * (MAD_TO_DEVIATION / _ALLOWANCE)
        local = np.minimum(np.maximum(local, deviation), _MOST_INFLATION * deviation)
        centres = self.seen_rows[len(sizes) - (stretches - 1) * length + length // 2 :: length]
        return np.interp(np.arange(len(self.y)), centres[: len(local)], local)

    def _reconsider(self, kinds: IntArray, noise: FloatArray | float) -> bool:
        """Try other kinds for the marks, all at once, and keep each change that pays. Say whether any did.

        A mark may come from a cruder model, and marking one row at a time reads a patch of wrong values as two jumps.
        """
        before = kinds.copy()
        trial = _Trial(self.model, self.y, kinds, noise)
        # Where additive outliers are common, one more is more probable.
        common = 2 * np.log(max(int(np.count_nonzero(kinds == ADDITIVE)), 1))
        penalties = np.concatenate([[0.0], self.needed[0] + _KIND_PENALTIES[:, 0]])
        penalties[ADDITIVE] = max(self.needed[0] - common, 0.6 * self.needed[0])

        if np.count_nonzero(kinds) <= 2 + _RARE * len(kinds):
            for kind in (INNOVATION, SHIFT):
                runs = kinds > CLEAN  # one jump stands for a whole run of marks
                trial.adopt(kind * _firsts(runs), runs, penalties)

        if len(jumps := (kinds > ADDITIVE).nonzero()[0]):
            near = np.zeros(len(kinds), bool)
            near[(jumps[:, None] + np.arange(-1, _LONGEST_PATCH)).clip(0, len(kinds) - 1)] = True
            patches = np.where(near, ADDITIVE * self.seen, kinds)
            for share in (0.3, 1.0):  # gently at first, since a wide gap makes every score in it weak
                scores = outlier_statistics(self.model, self.y, patches).scores[ADDITIVE - 1] / noise
                patches[near & (scores**2 < share * self.needed[0])] = CLEAN
            penalties[SHIFT] = self.needed[SHIFT - 1]
            trial.adopt(patches, near, penalties)
        return bool((kinds != before).any())


class _Trial:
    """Compares other marks with `kinds` by penalised sums of squares, and changes `kinds` in place."""

    def __init__(self, model: StateSpace, y: FloatArray, kinds: IntArray, noise: FloatArray | float) -> None:
        self.model = model
        self.y = y
        self.kinds = kinds
        self.noise = noise
        self.squares: FloatArray | None = None  # under `kinds`

    def _squared_errors(self, kinds: IntArray) -> FloatArray:
        (predictions,), (variances,), _ = run_filter(self.model, self.y[None], kinds)
        return np.asarray(np.fmax((self.y - predictions) ** 2 / (np.maximum(variances, 0.5) * self.noise**2), 0))

    def adopt(self, rival: IntArray, near: BoolArray, penalties: FloatArray) -> None:
        """Each run of `near` answers for the rows up to the next."""
        if not (rival != self.kinds).any():
            return
        if self.squares is None:
            self.squares = self._squared_errors(self.kinds)
        ours = np.where(self.kinds, penalties[self.kinds], self.squares)
        theirs = np.where(rival, penalties[rival], self._squared_errors(rival))
        stretch = _firsts(near).cumsum()
        better = near & (np.bincount(stretch, theirs - ours) < 0)[stretch] & (rival != self.kinds)
        if better.any():
            self.kinds[better] = rival[better]
            self.squares = None


def _firsts(runs: BoolArray) -> BoolArray:
    """The first row of each run."""
    firsts = runs.copy()
    firsts[1:] &= ~runs[:-1]
    return firsts


def _at_rest(marks: int, changes: int, merit: FloatArray, rough: bool) -> bool:
    """Among many marks some always lie on the threshold, and to wait for those would cost a round for each few."""
    undecided = marks // (_ROUGHLY_UNDECIDED if rough else _UNDECIDED)
    return not changes or (marks >= _MANY and changes <= undecided and merit.max(initial=0) < _PLAIN)


def _peaks(rows: IntArray, merit: FloatArray, shifted: BoolArray, orders: Orders) -> IntArray:
    """The places in `rows`, strongest first, whose evidence cannot be the echo of a stronger outlier."""
    places = (merit > 0.1 * merit.max(initial=0)).nonzero()[0]
    if len(places) < 2:
        return places
    lags = _echo_lags(orders.period if orders.P + orders.D + orders.Q else 0)
    reach = int(lags.max())
    padded = np.zeros(len(shifted) + 2 * reach)
    padded[reach + rows] = merit
    centres = reach + rows[places]
    own = merit[places]
    places = places[(own > padded[centres - lags].max(axis=0)) & (own >= padded[centres + lags].max(axis=0))]
    places = places[np.argsort(-merit[places], kind="stable")]
    rows = rows[places]
    if np.count_nonzero(shifted[rows]) < 2:
        return places
    # A shift raises the score of a whole run of rows, of which only the strongest may be marked at once.
    runs = np.where(shifted[rows], np.cumsum(~shifted)[rows], -1 - rows)
    return places[np.sort(np.unique(runs, return_index=True)[1])]


@lru_cache(maxsize=16)
def _echo_lags(period: int) -> IntArray:
    seasonal = [cycle * period + aside for cycle in (1, 2) for aside in (-1, 0, 1)] if period else []
    return np.array([1, 2, 3, *seasonal])[:, None]


def _runaway(kinds: IntArray, sizes: FloatArray, seen_rows: IntArray) -> IntArray:
    """Additive outliers on one side that end the series, with no precedent. It is then the series that has moved."""
    last = seen_rows[-_END:]
    if kinds[last[-1]] != ADDITIVE:
        return last[:0]
    last = last[(kinds[last] == ADDITIVE) & (sizes[last] * sizes[last[-1]] > 0)]
    if not len(last):
        return last
    earlier = np.abs(sizes[: last[0]][kinds[: last[0]] == ADDITIVE])
    precedents = int(np.sum(earlier > 0.7 * np.abs(sizes[last]).max()))
    return last if len(last) > max(precedents, 1) or len(last) > _END // 2 + 1 else last[:0]
