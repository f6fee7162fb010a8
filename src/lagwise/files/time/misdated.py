"""Dates that the order of the rows shows to be wrong, and that sorting would shuffle among the others."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, log, plural, warn
from lagwise.core.types import IntArray
from lagwise.files.messages import flag
from lagwise.files.rows import Rows
from lagwise.files.time.ticks import DAY, HOUR, as_dates, civil


def with_true_dates(rows: Rows) -> Rows:
    """The rows, still in the file's order, with the dates that this order proves."""
    if not isinstance(rows.times, pd.DatetimeIndex) or rows.times.tz or _in_order(rows.gaps()):
        return rows
    _refuse_fiscal_years(rows)
    return _with_closing_midnights(_unswapped(rows))


def _gaps(rows: Rows, ticks: IntArray) -> IntArray:
    return np.diff(ticks)[rows.continues()]


def _in_order(gaps: IntArray) -> bool:
    return bool((gaps >= 0).all() or (gaps <= 0).all())


def _redated(rows: Rows, ticks: IntArray) -> Rows:
    return replace(rows, times=as_dates(ticks).rename(rows.times.name))


def _refuse_fiscal_years(rows: Rows) -> None:
    """Months that run from April to March under one year. Custom differs on which calendar year that is."""
    months = rows.times.to_numpy().astype("datetime64[M]").astype(np.int64)
    gaps = np.diff(months)
    among = gaps[rows.continues()]
    steady = any(np.isin(sign * among, (step, step - 12, step + 12)).all() for step in (1, 3) for sign in (1, -1))
    if steady and not pd.DataFrame({"id": rows.ids, "month": months}).duplicated().any():
        row = np.argmax(rows.continues() & np.isin(np.abs(gaps), (9, 11)))
        raise InputError(
            f"{rows.cite(row)} is followed by {rows.cite(row + 1)}, so the years seem to be fiscal. Write the "
            f"calendar year of each row, or take the rows as evenly spaced with {flag('time', 'none')}."
        )


def _unswapped(rows: Rows) -> Rows:
    """A spreadsheet that opens dates from another country swaps day and month wherever the day is 12 or less."""
    times = pd.DatetimeIndex(rows.times)
    days = times.asi8 // DAY
    early = times.day <= 12
    if early.all() or _in_order(_gaps(rows, days)):
        return rows
    true_days = np.where(early, civil(times.year, times.day, times.month).astype(np.int64) // DAY, days)
    moved = true_days != days
    if not _in_order(_gaps(rows, true_days)) or len(np.unique(days[moved])) < 3:
        return rows
    mended = _redated(rows, times.asi8 + (true_days - days) * DAY)
    warn(
        DataWarning,
        f"Day and month are swapped in {plural(moved.sum(), 'row')}, as by a spreadsheet set for another country, "
        f"and are swapped back: {rows.cite(moved.argmax())} is read as {mended.time_at(moved.argmax())}.",
    )
    return mended


def _with_closing_midnights(rows: Rows) -> Rows:
    """A meter that labels each interval by its end may write 00:00, for 24:00, under the date of the day that ends."""
    ticks = rows.keys()
    gaps = np.diff(ticks, prepend=ticks[0])
    closing = (ticks % DAY == 0) & (gaps > -DAY) & (gaps <= -DAY // 2) & np.append(False, rows.continues())
    mended = ticks + DAY * closing
    if not closing.any() or (_gaps(rows, mended) < -HOUR).any():  # the clocks may also go back
        return rows
    log.info(f"00:00 follows the other times of its date, so it is read as 24:00: {rows.cite(closing.argmax())}.")
    return _redated(rows, mended)
