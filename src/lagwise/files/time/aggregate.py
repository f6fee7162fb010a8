"""Make one row of those that share a step: their mean, their sum, their count or the last of them."""

from dataclasses import replace

import numpy as np

from lagwise.core.errors import log
from lagwise.core.types import Array, IntArray
from lagwise.files.rows import Rows, run_starts

ADDITIVE = ("sum", "count")  # under which a step with no rows is zero
_VERBS = {"mean": "averaged", "sum": "summed", "count": "counted", "last": "reduced to the last"}


def aggregated(rows: Rows, places: Array, how: str) -> tuple[Rows, Array]:
    """One row for each place of each series, and those places. Missing values are left out of each aggregate."""
    shared = (np.diff(places) == 0) & rows.continues()
    if not shared.any() and how != "count":
        return rows, places
    starts = run_starts(shared)
    values = {}
    for name, column in rows.values.items():
        if name in rows.categories:
            # Code 0 is the empty cell, which must not hide an event that another row of the step names.
            values[name] = np.nan_to_num(_last(np.where(column == 0, np.nan, column), starts))
        elif how == "last":
            values[name] = _last(column, starts)
        else:
            values[name] = _total(column, starts, "mean" if name in rows.inputs else how, bool(rows.inputs))
    lacking = how == "sum" and any(np.isnan(rows.values[name]).any() for name in values.keys() - rows.inputs)
    caveat = " Missing values add nothing." if lacking else ""
    log.info(f"Rows within one step are {_VERBS[how]}: {len(rows):,} become {len(starts):,}.{caveat}")
    return replace(rows.take(starts), values=values), places[starts]


def _last(column: Array, starts: IntArray) -> Array:
    last = np.maximum.reduceat(np.where(np.isnan(column), -1, np.arange(len(column))), starts)
    return np.where(last < 0, np.nan, column[last])


def _total(column: Array, starts: IntArray, how: str, has_inputs: bool) -> Array:
    known = ~np.isnan(column)
    counts = np.add.reduceat(known, starts, dtype=float)
    if how == "count":
        return np.where(has_inputs & (counts == 0), np.nan, counts)  # rows with inputs alone lie in the future
    with np.errstate(invalid="ignore", over="ignore"):
        sums = np.add.reduceat(np.where(known, column, 0), starts)
        return sums / counts if how == "mean" else np.where(counts > 0, sums, np.nan)


def to_common_end(rows: Rows, places: IntArray) -> tuple[Rows, IntArray]:
    """Give each series a zero at the last step at which any has a value: a product that stopped selling sold none."""
    outputs = [name for name in rows.values if name not in rows.inputs]
    valued = np.flatnonzero(np.any([~np.isnan(rows.values[name]) for name in outputs], axis=0))
    if rows.ids is None or not len(valued):
        return rows, places
    latest = valued[places[valued].argmax()]
    lasts = np.flatnonzero(np.append(~rows.continues(), True))
    early = lasts[places[lasts] < places[latest]]
    sources = np.insert(np.arange(len(rows)), early + 1, latest)
    values = {
        name: np.insert(column, early + 1, 0 if name in outputs else np.nan) for name, column in rows.values.items()
    }
    ids = np.insert(rows.ids, early + 1, rows.ids[early])
    return replace(rows.take(sources), values=values, ids=ids), places[sources]
