"""Inputs that switch a series off, as the flag of a shop that is shut does."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lagwise.core.data import Data
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, BoolArray

_LEVEL = 1e-3  # for the chance that the zeros fell on those rows by accident


@saved("workflow.Closure", "column value")
@dataclass(frozen=True)
class Closure:
    """The series was zero whenever this input had this value."""

    column: int
    value: float


def closed_rows(closures: Sequence[Closure], exog: Array) -> BoolArray:
    closed = np.zeros(len(exog), bool)
    for closure in closures:
        closed |= exog[:, closure.column] == closure.value
    return closed


def find_closures(data: Data) -> tuple[Closure, ...]:
    """The flag that explains most zeros is taken first, so that one which merely coincides with it is not taken."""
    if data.y.shape[1] > 1 or data.is_complex or not (data.y == 0).any():
        return ()
    levels = [np.unique(column) for column in data.exog.T]
    possible = [Closure(i, float(value)) for i, values in enumerate(levels) if len(values) == 2 for value in values]
    possible.sort(key=lambda closure: -closed_rows([closure], data.exog).sum())
    found: list[Closure] = []
    for closure in possible:
        left = ~np.isnan(data.y[:, 0]) & ~closed_rows(found, data.exog)
        if _explains(closed_rows([closure], data.exog)[left], data.y[left, 0] == 0):
            found.append(closure)
    return tuple(found)


def _explains(marked: BoolArray, zero: BoolArray) -> bool:
    if marked.all() or not marked.any() or not zero[marked].all():
        return False
    chance = (zero[~marked].sum() + 1) / (np.sum(~marked) + 2)  # of a zero on another row, by Laplace's rule
    spells = np.sum(np.diff(marked, prepend=False) & marked)
    # Zeros come in runs, so a long spell is no more evidence than a short one.
    return bool(chance < 0.5 and chance ** min(marked.sum(), 2 * spells) < _LEVEL)
