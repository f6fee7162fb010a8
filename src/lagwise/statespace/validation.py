"""Which rows a search works on, and which of them it holds out to judge a simulation by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.arrays import autocorrelation
from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace.problem import DIVERGED, Estimate
from lagwise.statespace.records import Record, Records, complete_rows

SEARCH_ROWS = 9000  # a search sees about so many rows, and only its winner is fitted to all
_STRETCHES = 3  # into which they fall, so that they reach over the whole of a long record
_FOLDS = 6  # so that each network is fitted to five sixths of the rows
_BLOCKS = 3  # of each fold in each record
_SPANS = 100  # into which a record of a slow plant is cut, to judge its changes
_START = 50  # rows that are never held out, since they set the first state


def is_long(records: Records) -> bool:
    return complete_rows(records) > 1.3 * SEARCH_ROWS


def sample(records: Records, slow: bool = False) -> list[Record]:
    """The records, or if they are long, stretches from all over them. A `slow` plant shows only in a long one."""
    wanted, stretches = (3 * SEARCH_ROWS, 1) if slow else (SEARCH_ROWS, _STRETCHES)
    rows = sum(len(record.y) for record in records)
    if complete_rows(records) <= 1.3 * wanted:
        return list(records)
    length = wanted * rows // (stretches * complete_rows(records))
    pieces = []
    for record in records:
        count = max(len(record.y) // length, 1)
        pieces += [record.rows(number * len(record.y) // count).rows(stop=length) for number in range(count)]
    pieces = [piece for piece in pieces if piece.complete.any()]
    count = min(round(wanted * len(pieces) / complete_rows(pieces)), len(pieces))
    # The stretches in which the inputs move least teach least, so the livelier half is drawn from.
    activity = np.array([piece.u.var(axis=0).sum() for piece in pieces])
    lively = np.flatnonzero(activity >= np.sort(activity)[-max(count, len(pieces) // 2)])
    return [pieces[lively[(2 * number + 1) * len(lively) // (2 * count)]] for number in range(count)]


class Fold(NamedTuple):
    """The simulation runs through the held-out rows as through gaps, so they need no state of their own."""

    fitted: list[Record]
    held_out: list[Record]
    slow: BoolArray

    def errors(self, estimate: Estimate) -> FloatArray:
        """Those of the held-out rows."""
        with np.errstate(invalid="ignore", over="ignore"):
            parts = [
                np.nan_to_num(run.y, nan=DIVERGED).clip(-DIVERGED, DIVERGED) for run in estimate.runs(self.held_out)
            ]
        return judged([record.y - part for record, part in zip(self.held_out, parts, strict=True)], self.slow)


def judged(errors: Sequence[FloatArray], slow: BoolArray) -> FloatArray:
    """The complete rows of each record's errors. Of an output that may integrate, their changes over a short span.

    Its level holds only a few independent errors, which any flexible model can fit by chance.
    """
    if slow.any():
        errors = [_changes(part, slow) for part in errors]
    pooled = np.vstack(errors)
    return np.asarray(pooled[~np.isnan(pooled).any(axis=1)])


def _changes(errors: FloatArray, slow: BoolArray) -> FloatArray:
    """The span is counted in complete rows, since a slow sensor may fill only every few. None bridges a long gap."""
    rows = np.flatnonzero(~np.isnan(errors).any(axis=1))
    if len(rows) < 2:
        return errors[:0]
    span = max(int(len(errors) / _SPANS / np.median(np.diff(rows))), 1)
    later = rows[span:]
    earlier = rows[:-span]
    near = later - earlier <= 2 * span * np.median(np.diff(rows))
    return np.asarray(errors[later[near]] - slow * errors[earlier[near]])


def folds(records: Records, slow: BoolArray) -> list[Fold]:
    """Each holds out a sixth of the rows, in a few blocks. Short records get all six folds, and long ones one.

    The errors of a `slow` plant can be bridged from both sides of a short block, so it gets one long one.
    """
    count = int(np.clip(round(SEARCH_ROWS / complete_rows(records)), 1, _FOLDS))
    numbers = []
    for record in records:
        rank = np.cumsum(record.complete) - 1
        start = min(_START, (rank[-1] + 1) // 10)
        blocks = (rank - start) * _FOLDS * (1 if slow.any() else _BLOCKS) // max(rank[-1] + 1 - start, 1)
        numbers.append(np.where(rank < start, -1, blocks % _FOLDS)[:, None])
    found = []
    for fold in _FOLDS - 1 - np.arange(count) * _FOLDS // count:
        pairs = list(zip(records, numbers, strict=True))
        fitted = [Record(np.where(number == fold, np.nan, y), u) for (y, u), number in pairs]
        held_out = [Record(np.where(number == fold, y, np.nan), u) for (y, u), number in pairs]
        found.append(Fold(fitted, held_out, slow))
    return [fold for fold in found if len(judged([record.y for record in fold.held_out], slow))]


def score(errors: Sequence[FloatArray]) -> float:
    """The geometric mean, over the parts and the outputs, of the root mean square. One wild fold cannot rule it."""
    return float(np.exp(np.mean([np.log(np.nanmean(part**2, axis=0) + 1e-20) / 2 for part in errors])))


def correlation_time(errors: FloatArray) -> float:
    """How many rows of these errors say as much as one independent row: Σ ρ², over the lags on both sides."""
    lags = min(len(errors) // 10, 2000)
    return float(np.mean([max(2 * np.sum(autocorrelation(column, lags) ** 2) - 1, 1) for column in errors.T]))
