"""Times at which the series is always zero: a shop's shut days, a solar panel's nights."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lagwise.core.storage.schema import saved
from lagwise.core.time.calendar import Holidays
from lagwise.core.types import BoolArray, FloatArray
from lagwise.structural.design import Factor, Names, Rows
from lagwise.structural.terms import is_flag

_CHANCE = 1e-4  # a run of zeros counts if it is less likely than this at the share of zeros in the other rows
_EXCEPTIONS = 0.01  # the share of a closure's rows that may be other than zero


@saved("structural.Closure", "component factor values")
@dataclass(frozen=True)
class Closure:
    """The rows in which a factor has one of these values."""

    component: str
    factor: Factor
    values: tuple[float, ...]

    def marks(self, rows: Rows) -> BoolArray:
        return np.isin(rows.factor(self.factor)[0], self.values)


def closed_rows(closures: Sequence[Closure], rows: Rows) -> BoolArray:
    closed = np.zeros(len(rows), bool)
    for closure in closures:
        closed |= closure.marks(rows)
    return closed


def find_closures(y: FloatArray, rows: Rows, names: Names) -> tuple[Closure, ...]:
    """Each explains zeros that those before it do not. Users' inputs and events come before the calendar."""
    closures = []
    left = ~np.isnan(y)
    zero = y == 0
    if not zero.any():
        return ()
    for component, factor, eligible in _suspects(rows, names, zero):
        if eligible and not zero[left & np.isin(rows.factor(factor)[0], eligible)].any():
            continue
        values, codes = np.unique(rows.factor(factor)[0][left], return_inverse=True)
        counts = np.bincount(codes)
        zeros = np.bincount(codes, zero[left])
        shut = (zeros >= (1 - _EXCEPTIONS) * counts) & (np.isin(values, eligible) if eligible else True)
        elsewhere = (zeros[~shut].sum() + 1) / (counts[~shut].sum() + 2)
        shut &= counts * np.log(elsewhere) < np.log(_CHANCE)
        if shut.any() and counts[~shut].sum() >= 8 and elsewhere < 0.5:
            closures.append(Closure(component, factor, tuple(values[shut].tolist())))
            left &= ~closures[-1].marks(rows)
    return tuple(closures)


def _suspects(rows: Rows, names: Names, zero: BoolArray) -> Iterator[tuple[str, Factor, tuple[float, ...]]]:
    """A component, a factor, and the values of it that could mean "shut", or none if any could."""
    for number, name in enumerate(names.inputs):
        if is_flag(rows.exog[:, number]):
            yield name, ("input", number, 0.0, 1.0, -np.inf, np.inf), ()
    for number, name in enumerate(names.events):
        yield name, ("event", number), (1.0,)
    if rows.clock is None or rows.clock.step > 1:
        return
    if rows.clock.step < 1:
        yield "day", ("time of", "day"), ()
    yield "week", ("time of", "week"), ()
    if rows.place is not None:
        yield "holidays", ("holidays", 0), (1.0,)
        for name in Holidays.seen(rows.place, rows.clock).names if zero[rows.holiday > 0].any() else ():
            yield "holidays", ("holidays", 0, name), (1.0,)
