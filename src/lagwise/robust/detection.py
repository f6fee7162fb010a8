"""Find outliers and tell their kinds apart, with the model's parameters held fixed (after Chen and Liu 1993)."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.robust.filters import Evidence, weigh_outliers
from lagwise.robust.kalman import ADDITIVE, CLEAN, INNOVATION, SHIFT
from lagwise.robust.likelihood import starting_level
from lagwise.robust.orders import Orders
from lagwise.robust.system import VAGUE, System, state_space

MAD_TO_DEVIATION = 1.4826
SHIFT_SURCHARGE = 6.0  # on the squared score: a false shift harms a forecast more than any other mistake
_HANDICAP = np.array([[0.0], [2.0], [1.5]])  # when kinds compete for a row; a tie goes to the additive
_MOST_ROUNDS = 40
_LONGEST_PATCH = 3
_STRETCH = 12  # rows; three of them make the neighbourhood whose noise an outlier must stand out from


class Rule(NamedTuple):
    threshold: float  # the score that marks an outlier
    floor: float = 0.0  # the least noise that scores are measured against, for series with many ties


class Findings(NamedTuple):
    kinds: IntArray  # for each row
    sizes: FloatArray  # 0 at clean rows
    scores: FloatArray
    filled: FloatArray  # the series with its gaps and additive outliers replaced
    shift_scores: FloatArray  # for a further level shift at each row

    @property
    def level(self) -> FloatArray:
        """The sum of the shifts so far."""
        return np.cumsum(self.sizes * (self.kinds == SHIFT))


def threshold_for(rows: int, parameters: int, outliers: int = 0) -> float:
    """The score that a clean row passes once in five series; lower where outliers are known to be common."""
    chance = min((0.2 + 0.03 * outliers) / rows, 0.0027)
    return float(-stdtrit(max(rows - parameters - outliers, 2), chance / 2))


def tie_floor(y: FloatArray) -> float:
    """The typical size of a move in a series that mostly stands still, such as sales with many zeros; else 0."""
    y = y[~np.isnan(y)]
    for moves in (y - np.partition(y, len(y) // 2)[len(y) // 2], np.diff(y)):
        moved = np.abs(moves[moves != 0])
        if 0 < len(moved) < 0.6 * len(moves):
            return MAD_TO_DEVIATION * float(np.median(moved))
    return 0.0


def floating_system(orders: Orders, partials: FloatArray) -> System:
    """A state space whose level is unknown at the start and free to shift."""
    system = state_space(orders, partials[None], shifts=True)
    return system if orders.lost else system._replace(covariance=system.covariance + VAGUE)


def find_outliers(
    orders: Orders,
    partials: FloatArray,
    y: FloatArray,
    deviation: float | None,
    rule: Rule,
    kinds: IntArray | None = None,
    shift_threshold: float | None = None,
) -> Findings:
    """Mark the strongest outliers, look again given those, and withdraw marks that no longer hold, until at rest.

    `y` has its regression removed. Without a `deviation`, the median score sets the noise. `kinds` is a first guess.
    """
    system, origin = floating_system(orders, partials), starting_level(y)
    y, seen, rows = y - origin, ~np.isnan(y), np.arange(len(y))
    kinds = np.zeros(len(y), np.int64) if kinds is None else kinds.copy()
    needed = rule.threshold**2 + np.array([[0.0], [0.0], [SHIFT_SURCHARGE]])
    needed[2] = needed[2] if shift_threshold is None else shift_threshold**2
    withdrawals, patched = np.zeros(len(y), np.int64), False
    for remaining in range(_MOST_ROUNDS, -1, -1):
        evidence = weigh_outliers(system, y, kinds)
        scores = evidence.scores / _noise(evidence, seen, deviation, rule.floor)
        squares, marked = scores**2, np.flatnonzero(kinds)
        weak = marked[squares[kinds[marked] - 1, marked] < needed[kinds[marked] - 1, 0]]
        merit = (squares - _HANDICAP) * ((squares > needed) & (seen & (kinds == CLEAN) & (withdrawals < 2)))
        room = int(seen.sum() - orders.lost) // 3 - len(marked)
        new = _peaks(merit, squares[2] > needed[2], orders)[: max(room, 0)]
        if not remaining:
            break
        if len(new) or len(weak):
            kinds[new], kinds[weak] = merit[:, new].argmax(axis=0) + 1, CLEAN
            withdrawals[weak] += 1
        elif patched or not _join_patches(kinds, evidence.sizes, seen):
            break
        else:
            patched = True
    own, marked = np.maximum(kinds - 1, 0), kinds != CLEAN
    filled = np.where(seen & (kinds != ADDITIVE), y, evidence.expected) + origin
    return Findings(kinds, evidence.sizes[own, rows] * marked, scores[own, rows] * marked, filled, scores[2] * ~marked)


def _noise(evidence: Evidence, seen: BoolArray, deviation: float | None, floor: float) -> FloatArray | float:
    """The noise at each row: the series' own, or more where the rows around are plainly noisier."""
    sizes = np.abs(evidence.scores[0][seen])
    if deviation is None:
        deviation = MAD_TO_DEVIATION * _middle(sizes) if len(sizes) else 1.0
    deviation = max(deviation, floor, 1e-6 * float(sizes.max(initial=0)), 1e-9)
    stretches = len(sizes) // _STRETCH
    if stretches < 4:
        return deviation
    recent = sizes[len(sizes) - stretches * _STRETCH :].reshape(stretches, _STRETCH)
    around = np.concatenate([recent[:-2], recent[1:-1], recent[2:]], axis=1)
    around.sort(axis=1)
    local = np.maximum(around[:, 3 * _STRETCH // 2] * (MAD_TO_DEVIATION / 1.3), deviation)
    centres = np.flatnonzero(seen)[len(sizes) - (stretches - 1) * _STRETCH + _STRETCH // 2 :: _STRETCH]
    return np.interp(np.arange(len(seen)), centres[: len(local)], local)


def _middle(values: FloatArray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _peaks(merit: FloatArray, shifted: BoolArray, orders: Orders) -> IntArray:
    """The rows, strongest first, whose evidence cannot be the echo of a stronger outlier."""
    best = merit.max(axis=0)
    rows = np.flatnonzero(best > 0.1 * best.max())
    if len(rows) < 2:
        return rows
    lags = [1, 2, 3]
    if orders.P + orders.D + orders.Q:
        lags += [cycle * orders.period + aside for cycle in (1, 2) for aside in (-1, 0, 1)]
    padded = np.concatenate([np.zeros(reach := max(lags)), best, np.zeros(reach)])
    before, after = (padded[reach + rows + sign * np.array(lags)[:, None]].max(axis=0) for sign in (-1, 1))
    rows = rows[(best[rows] > before) & (best[rows] >= after)]
    rows = rows[np.argsort(-best[rows], kind="stable")]
    # A shift raises the score of a whole run of rows, of which only the strongest may be marked at once.
    runs = np.where(shifted[rows], np.cumsum(~shifted)[rows], -1 - rows)
    return rows[np.sort(np.unique(runs, return_index=True)[1])]


def _join_patches(kinds: IntArray, sizes: FloatArray, seen: BoolArray) -> bool:
    """Turn a jump that is undone a few rows later into a patch of additive outliers. Say whether there was one."""
    jumps, joined = np.flatnonzero(kinds >= INNOVATION), False
    for start, stop in zip(jumps[:-1], jumps[1:], strict=True):
        if stop - start <= _LONGEST_PATCH and kinds[start] >= INNOVATION:
            there, back = sizes[kinds[start] - 1, start], sizes[kinds[stop] - 1, stop]
            if abs(there + back) < 0.6 * abs(there):
                kinds[start:stop], kinds[stop], joined = ADDITIVE * seen[start:stop], CLEAN, True
    return joined
