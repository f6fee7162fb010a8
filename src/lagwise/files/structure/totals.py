"""Rows that belong to no time: empty ones, subtotals, and a last row of sums."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, log
from lagwise.core.types import Array, BoolArray
from lagwise.files.cells import Markers, either_number, is_missing
from lagwise.files.kinds import NUMBER, is_summary, kind
from lagwise.files.messages import flag, quoted, span
from lagwise.files.table import Table, is_empty, is_text
from lagwise.files.time.timecolumn import TimeColumns


def without_timeless_rows(table: Table, time: TimeColumns, missing: Markers) -> Table:
    """The table less its empty rows and its subtotals. A row with values but no time is refused."""
    name = time.names[-1] if "year" in time.parts else time.names[0]
    timeless, totals = _missing_and_totals(table[name], missing)
    if "year" in time.parts:
        totals |= _missing_and_totals(table[time.parts["year"]], missing)[1]
    if not timeless.any() and not totals.any():
        return table
    others = [table[other] for other in table.names if other not in time.names and table[other].dtype.kind != "M"]
    for row in np.flatnonzero(timeless & ~totals):
        cells = [column[row] for column in others]
        if not any(kind(cell) == NUMBER if isinstance(cell, str) else cell == cell for cell in cells):
            continue
        labelled = any(isinstance(cell, str) and is_summary(cell) for cell in cells)
        if labelled or (row == len(timeless) - 1 and ends_with_sums(map(_roughly, others))):
            totals[row] = True
        elif row > 0 and "clock" in time.parts and name != time.parts["clock"] and table[time.parts["clock"]][row]:
            timeless[row] = False  # the date is written once for each day
        else:
            raise InputError(
                f"{table.place(row)} has values but no time in the column {quoted(name)}. "
                "Fill it in, or delete the row."
            )
    if totals.any():
        log.info(f"Skipped the totals on {span(table.unit, table.lines[totals])}.")
    if (timeless | totals).all():
        raise InputError(f"the column {quoted(name)} holds no times. Pass another, or 'none', as {flag('time')}.")
    return table.where(~(timeless | totals))


def _missing_and_totals(cells: Array, missing: Markers) -> tuple[BoolArray, BoolArray]:
    if not is_text(cells):
        return is_empty(cells), np.zeros(len(cells), bool)
    codes, distinct = pd.factorize(cells)
    # Most dates start with two digits and hold no word, which spares them the slower tests.
    odd = [i for i, cell in enumerate(distinct) if not (cell[:1].isdigit() and cell[-2:].isdigit())]
    timeless = np.isin(codes, [i for i in odd if is_missing(distinct[i], missing)])
    return timeless, np.isin(codes, [i for i in odd if is_summary(distinct[i])])


def _roughly(column: Array) -> Array:
    return np.array([either_number(cell) for cell in column]) if is_text(column) else np.asarray(column, float)


def ends_with_sums(columns: Iterable[Array]) -> bool:
    """Whether the last row holds the sum of each column in which it has a number."""
    proven = False
    for values in columns:
        if len(values) < 5 or not np.isfinite(values[-1]):
            continue
        with np.errstate(all="ignore"):
            if not abs(np.nansum(values[:-1]) - values[-1]) <= 1e-4 * abs(values[-1]):
                return False
            # A series that doubles at each step also ends with the sum of its past.
            proven |= bool(abs(values[-1]) > 2.5 * np.fmax.reduce(np.abs(values[:-1])))
    return proven
