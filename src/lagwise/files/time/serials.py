"""Read a column of numbers as times: spreadsheet serials, Unix times, 20240131, or years with a fraction."""

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError
from lagwise.core.types import Array
from lagwise.files.messages import flag
from lagwise.files.time.ticks import SECOND, as_dates, civil, iso_weeks

_SERIAL_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30
_SERIAL_OF_2100 = 73_051  # 1 January
_SERIALS = (-600_000, 2_900_000)  # from the third century to the 99th, within the years that dates can have
_UNIX_SECONDS = (3e8, 4.2e9)  # from 1979 to 2103
_UNIX_UNITS = (1, 1e3, 1e6, 1e9)  # in a second


def from_numbers(values: Array, role: str | None, form: str | None) -> tuple[pd.Index, str]:
    """Times from a column of numbers, and what they were taken for. Plain counts come back as they are."""
    low = values.min()
    high = values.max()
    whole = bool((values % 1 == 0).all())
    if form is None:
        if whole and (packed := _packed(values, role)) is not None:
            return pd.DatetimeIndex(packed), "as digits of the calendar"
        if (
            not whole
            and role != "count"
            and low >= 1500
            and high < 2200
            and (months := _decimal_years(values)) is not None
        ):
            return pd.DatetimeIndex(months), "as years with a fraction"
        form = _epoch(values, role, whole)
    if form == "excel" and _SERIALS[0] < low <= high < _SERIALS[1]:
        # Serials hold about ten digits, so a time of day is good to a fraction of a second only.
        seconds = (values - _SERIAL_OF_1970) * 86_400
        rounded = np.round(seconds, 0 if len(np.unique(seconds.round())) == len(np.unique(seconds)) else 3)
        return as_dates(np.round(rounded * SECOND).astype(np.int64)), "as spreadsheet day numbers"
    if form == "unix" and max(-low, high) < 1e19:
        unit = next(unit for unit in _UNIX_UNITS if max(-low, high) < 1e10 * unit)
        ticks = np.round(values * (1e6 / unit)).astype(np.int64)
        return as_dates(ticks, "UTC"), "as Unix times"
    if form in ("excel", "unix") or max(-low, high) >= 2**62:
        raise InputError(f"the times reach {max(low, high, key=abs):g}, which is too large. Check {flag('time')}.")
    return pd.Index(values.astype(np.int64) if whole else values), ""


def _epoch(values: Array, role: str | None, whole: bool) -> str | None:
    """Whether numbers count days as spreadsheets do, or Unix seconds: by their size, or by where they fall."""
    low = values.min()
    high = values.max()
    named = role not in (None, "count", "year", "hour", "second")
    several = named and whole and len(np.unique(values[:1000])) > 3
    if named and low >= 1 and high < _SERIAL_OF_2100:
        if low >= _SERIAL_OF_1970 or (role == "date" and high > 20_000):
            return "excel"
        days = pd.DatetimeIndex((values.astype(np.int64) - _SERIAL_OF_1970).view("datetime64[D]"))
        return "excel" if several and (days.is_month_start.all() or days.is_month_end.all()) else None
    if role != "count" and any(
        _UNIX_SECONDS[0] <= low / unit <= high / unit < _UNIX_SECONDS[1] for unit in _UNIX_UNITS
    ):
        return "unix"
    return "unix" if several and low != 0 and max(-low, high) < 1e10 and not (values % 86_400).any() else None


def _packed(values: Array, role: str | None) -> Array | None:
    """Dates written as 20241, 202401, 20240131, and so on down to 20240131235959."""
    digits = len(f"{values[0]:.0f}")
    if role == "count" or digits not in (5, 6, 8, 10, 12, 14) or (digits == 5 and role != "quarter"):
        return None
    if not (values.min() >= 1600 * 10 ** (digits - 4) and values.max() < 2200 * 10 ** (digits - 4)):
        return None
    year, rest = np.divmod(values.astype(np.int64), 10 ** (digits - 4))
    if digits == 5:
        times = civil(year, 3 * rest - 2)
    elif digits == 6 and role == "week":
        times = iso_weeks(year, rest)
    elif digits == 6:
        times = civil(year, 3 * rest - 2 if role == "quarter" and rest.max() <= 4 else rest)
    else:
        month, day, hour, minute, second = (
            rest * 10 ** (14 - digits) // 100**place % 100 for place in range(4, -1, -1)
        )
        if hour.max() > 24 or max(minute.max(), second.max()) > 59:
            return None
        times = civil(year, month, day) + (3600 * hour + 60 * minute + second).astype("timedelta64[s]")
    return None if np.isnat(times).any() else times


def _decimal_years(values: Array) -> Array | None:
    """Months or quarters from 1958.208, or from 1958.03 and 1958.1 where the decimals number them."""
    year, fraction = np.divmod(values, 1)
    for scale, parts in ((100, 12), (10, 4)):
        part = np.round(fraction * scale)
        if np.abs(fraction * scale - part).max() < 1e-6 and set(part) == set(range(1, parts + 1)):
            return civil(year, (part - 1) * (12 // parts) + 1)
    gaps = np.diff(np.unique(values))
    for parts in (12, 4):
        if len(gaps) and abs(np.median(gaps) * parts - 1) < 0.1:
            year, part = np.divmod(np.floor(values * parts + 0.1), parts)
            return civil(year, part * (12 // parts) + 1)
    return None
