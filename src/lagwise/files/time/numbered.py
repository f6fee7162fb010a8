"""Times from a date and the number of a period within it, as electricity markets write them.

Periods are counted from local midnight, so a day on which the clocks change has an hour's worth fewer or more:
46 or 50 half hours, 23 or 25 hours.
"""

import re

import numpy as np
import pandas as pd

from lagwise.core.errors import log
from lagwise.core.types import Array
from lagwise.files.names import fold
from lagwise.files.time.ticks import DAY, HOUR, weekday

_PERIODS_A_DAY = (24, 48, 96, 144, 288)  # of 60, 30, 15, 10 and 5 minutes
_NAME = re.compile(r"period|interval|slot|block|hour|stunde|^(sp|tp|he|hh|qh|ptu|isp|mtu)\b")
_SPRING_MONTHS = (3, 4, 8, 9, 10)  # in which the clocks go forward, north and south of the equator


def names_periods(name: str) -> bool:
    return _NAME.search(fold(name)) is not None


def periods_a_day(numbers: Array) -> int | None:
    """How many periods a usual day has, if these numbers count them from 0 or 1 with none left out."""
    distinct = np.unique(numbers[~np.isnan(numbers)])
    if len(distinct) < 2 or distinct[0] not in (0, 1) or (np.diff(distinct) != 1).any():
        return None
    return next((count for count in _PERIODS_A_DAY if len(distinct) in (count, count + count // 24)), None)


def since_midnight(days: pd.DatetimeIndex, numbers: Array, count: int, by_days: bool) -> Array:
    """The start of each period, on the clock of the last row. With `by_days`, each stays within its own date."""
    length = DAY // count
    first = int(numbers.min())
    periods = (numbers - first).astype(np.int64)
    log.info(f"Each day has {count} periods, which are labelled by their start: period {first} is 00:00.")
    if by_days:
        return (np.minimum(periods, count - 1) * length).astype("timedelta64[us]")
    codes, dates = pd.factorize(days.tz_localize(None), sort=True)
    day_lengths = np.zeros(len(dates), np.int64)
    np.maximum.at(day_lengths, codes, (periods + 1) * length)
    # A day may also be short because its last rows are absent, but the clocks change only at weekends.
    short = (day_lengths == DAY - HOUR) & (weekday(dates.asi8) >= 5) & np.isin(dates.month, _SPRING_MONTHS)
    short[-1] &= len(dates) > 1 and dates[-1].weekday() == 6
    extra = HOUR * ((day_lengths > DAY).astype(np.int64) - short)
    if extra.any():
        log.info(
            "Some days are an hour shorter or longer, as the clocks change, so all times are put on the clock of the "
            "last row, and those of the other season move by an hour."
        )
    from_then_on = np.cumsum(extra[::-1])[::-1]
    return (periods * length - from_then_on[codes]).astype("timedelta64[us]")
