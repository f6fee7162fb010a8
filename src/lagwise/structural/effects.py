"""What each holiday, event and input is worth: the model as it is, against the model without it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagwise.core.time.calendar import Holidays
from lagwise.core.time.events import Events
from lagwise.core.types import BoolArray, FloatArray
from lagwise.structural.closures import closed_rows
from lagwise.structural.design import Names, Rows, block_numbers, design_matrix
from lagwise.structural.parameters import Run
from lagwise.structural.terms import is_flag

ALL_HOLIDAYS = "holidays"
_NUDGE = 0.25  # standard deviations to each side, over which an input's slope is taken


class Effect(NamedTuple):
    name: str
    kind: str  # "holiday", "event", "flag" or "input"
    size: float  # in the user's units, on a row that has it; for an input, for each unit
    error: float  # its standard error
    share: float  # of what the series would be without it
    rows: int
    ends: tuple["Effect", ...] = ()  # an input's slope over the lowest third of its values, and over the highest


class _State(NamedTuple):
    """The model's values under some state of affairs, with what their gradient needs."""

    values: FloatArray
    slope: FloatArray  # of the values in the transformed ones
    change: FloatArray  # of the `_Counterfactual`'s columns, from those of the rows as they are
    is_open: BoolArray


class _Counterfactual:
    """The model with the causes of some components changed."""

    def __init__(self, run: Run, fitted: FloatArray, *names: str, input_number: int = -1) -> None:
        self._run = run
        self._fitted = fitted
        blocks = run.parameters.regression.blocks
        takes_input = [any(factor[:2] == ("input", input_number) for factor in block.factors) for block in blocks]
        affected = np.array([block.component in names for block in blocks]) | takes_input
        self._blocks = [block for block, is_affected in zip(blocks, affected, strict=True) if is_affected]
        self._columns = affected[block_numbers(blocks, run.rows)]

    def state(self, rows: Rows) -> _State:
        run = self._run
        parameters = self._run.parameters
        change = np.zeros((self._columns.sum(), len(rows)))
        if self._blocks and rows is not run.rows:
            change = design_matrix(self._blocks, rows) - run.matrix[self._columns]
        z = self._fitted + parameters.regression.coefficients[self._columns] @ change
        values = parameters.transform.unbounded_inverse(z)
        is_open = ~closed_rows(parameters.closures, rows)
        return _State(is_open * values, is_open / parameters.transform.derivative(values), change, is_open)

    def effect(
        self, name: str, kind: str, on: _State, off: _State, marked: BoolArray, per: float = 1.0
    ) -> Iterator[Effect]:
        """Over the marked rows, but for those that are shut for another reason. If all are, there is no effect."""
        marked = marked & (on.is_open | off.is_open)
        if not marked.any():
            return
        weights = marked / (marked.sum() * per)
        gradient = self._run.matrix @ (weights * (on.slope - off.slope))
        gradient[self._columns] += on.change @ (weights * on.slope) - off.change @ (weights * off.slope)
        size = float(weights @ (on.values - off.values))
        base = float(off.values[marked].mean())
        error = float(np.linalg.norm(self._run.parameters.regression.root @ gradient))
        is_ratio = base > 0 and self._run.parameters.transform.floor == 0
        yield Effect(name, kind, size, error, size / base if is_ratio else np.nan, int(marked.sum()))


def effects(run: Run, fitted: FloatArray, seen: BoolArray, names: Names) -> Iterator[Effect]:
    """`fitted` is the sum of the transformed parts. Each effect is an average over the rows that were `seen`."""
    yield from _holidays(run, fitted, seen)
    yield from _events(run, fitted, seen, names.events)
    yield from _inputs(run, fitted, seen, names.inputs)


def _holidays(run: Run, fitted: FloatArray, seen: BoolArray) -> Iterator[Effect]:
    rows = run.rows
    regression = run.parameters.regression
    if rows.place is None:
        return
    term = Holidays.seen(rows.place, rows.dates)
    marks = dict(zip((ALL_HOLIDAYS, *term.names), term.columns(rows.dates).T > 0, strict=True))
    if rows.dates.step > 7:  # only those that move between months are in the model
        moving = [name for block in regression.blocks if block.component == "holidays" for name in block.factors[0][2:]]
        marks = {name: marks[name] for name in moving if name in marks}
    affected = ("holidays", "week") if rows.dates.step < 1 else ("holidays",)  # a holiday borrows Sunday's shape
    model = _Counterfactual(run, fitted, *affected)
    on = model.state(rows)
    off = model.state(rows.without_holidays())
    for name, marked in marks.items():
        yield from model.effect(name, "holiday", on, off, marked & seen)


def _events(run: Run, fitted: FloatArray, seen: BoolArray, names: tuple[str, ...]) -> Iterator[Effect]:
    rows = run.rows
    for number, name in enumerate(names):
        assert rows.events is not None
        marked = (rows.factor(("event", number))[0] > 0) & seen
        if marked.any():
            times = tuple(() if other == number else dates for other, dates in enumerate(rows.events.times))
            without = replace(rows, events=Events(rows.events.names, times))
            model = _Counterfactual(run, fitted, name)
            yield from model.effect(name, "event", model.state(rows), model.state(without), marked)


def _inputs(run: Run, fitted: FloatArray, seen: BoolArray, names: tuple[str, ...]) -> Iterator[Effect]:
    parameters = run.parameters
    used = {block.component for block in parameters.regression.blocks}
    used |= {closure.component for closure in parameters.closures}
    for number, name in enumerate(names):
        values = run.rows.exog[:, number]
        if name not in used or np.ptp(values[seen]) == 0:
            continue
        model = _Counterfactual(run, fitted, name, input_number=number)
        if not is_flag(values):
            yield from _slope(model, run.rows, number, name, seen)
            continue
        on = model.state(run.rows)
        off = model.state(_with_input(run.rows, number, values.min()))
        marked = seen & (values == values.max())
        if values.min() == 0:
            yield from model.effect(name, "flag", on, off, marked)
        else:  # no row is without it, as with two prices
            yield from model.effect(name, "input", on, off, marked, float(np.ptp(values)))


def _slope(model: _Counterfactual, rows: Rows, number: int, name: str, seen: BoolArray) -> Iterator[Effect]:
    values = rows.exog[:, number]
    nudge = _NUDGE * float(values.std())
    up, down = (model.state(_with_input(rows, number, values + step)) for step in (nudge, -nudge))
    low, high = np.quantile(values[seen], [1 / 3, 2 / 3])
    thirds = (seen & (values <= low), seen & (values >= high))
    ends = tuple(end for third in thirds for end in model.effect(name, "input", up, down, third, 2 * nudge))
    for effect in model.effect(name, "input", up, down, seen, 2 * nudge):
        yield effect._replace(ends=ends)


def _with_input(rows: Rows, number: int, values: FloatArray | float) -> Rows:
    exog = rows.exog.copy()
    exog[:, number] = values
    return replace(rows, exog=exog)
