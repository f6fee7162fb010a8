"""Which seasons a series has: those that its dates allow, those that the user names, and those in its values."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from lagwise.core.numerics.arrays import autocorrelation, interpolated
from lagwise.core.time.clock import DAYS_A_YEAR, Clock
from lagwise.core.time.season import find_period
from lagwise.core.types import FloatArray

MOST_HARMONICS = 48  # of one season: the day's shape is resolved to a quarter of an hour
_DAYS = {"day": 1.0, "week": 7.0, "month": DAYS_A_YEAR / 12, "year": DAYS_A_YEAR}
_FEWEST_CYCLES = {"day": 2.0, "week": 1.9, "month": 5.0, "year": 1.5}
_FEWEST_ROWS = {"day": 1.9, "week": 1.9, "month": 4.0, "year": 1.9}  # in a cycle
_MATCH = 0.02  # a period this near to a cycle of the calendar stands for it, as 30 and 365 days or 52 weeks do
_LATEST_ROWS = 8000  # searched for a further cycle
_FEWEST_OWN_CYCLES = 4  # with fewer, a cycle cannot be told from a bend of the trend
_PADDING = 16  # frequencies between those of Fourier, so that a period need not divide the rows
_DRIFT = 0.15  # cycles over the whole series, within which two periods are the same
_ALONE = 0.85  # a harmonic with this share of a season's variance is a cycle of its own
_FAINT_LINE = 2.0  # worth the search for a whole period, which has a test of its own
_CLEAR_LINE = 12.0  # enough alone


class Season(NamedTuple):
    name: str  # of its component
    period: float  # in rows

    @property
    def on_calendar(self) -> bool:
        return self.name in _DAYS


def own_season(period: float) -> Season:
    return Season(f"cycle {period:g}", period)


def _calendar_cycles(clock: Clock | None) -> list[Season]:
    """Every cycle that has some rows in it. Rows that never occur, such as weekends or nights, do not count."""
    if clock is None or clock.step <= 0:
        return []
    rows_a_day = 1 / clock.step
    open_days = 7
    if clock.step <= 1 and clock.day[-1] - clock.day[0] >= 13:
        open_days = len(np.unique(clock.weekday))
        rows_a_day = float(np.quantile(np.unique(clock.day, return_counts=True)[1], 0.5, method="lower"))
    periods = {name: days * rows_a_day * (1 if name == "day" else open_days / 7) for name, days in _DAYS.items()}
    return [Season(name, round(period, 2)) for name, period in periods.items() if period >= _FEWEST_ROWS[name]]


def calendar_seasons(clock: Clock | None, rows: int) -> list[Season]:
    """The cycles of the calendar that so many rows pass through often enough."""
    return [season for season in _calendar_cycles(clock) if rows >= _FEWEST_CYCLES[season.name] * season.period]


def named_seasons(periods: tuple[float, ...], clock: Clock | None) -> list[Season]:
    cycles = _calendar_cycles(clock)
    matches = ([cycle for cycle in cycles if abs(period / cycle.period - 1) < _MATCH] for period in periods)
    seasons = (match[0] if match else own_season(period) for period, match in zip(periods, matches, strict=True))
    return list(dict.fromkeys(seasons))


def further_season(left: FloatArray, seasons: list[Season]) -> Season | None:
    """A cycle in what the known seasons leave, unless it is one of them again."""
    left = left[-_LATEST_ROWS:]
    if np.isnan(left).mean() > 0.7 or (peak := _spectral_line(left)) is None:
        return None
    if (period := _period_behind(peak, left)) is None:
        return None
    rows_a_day = dict(seasons).get("day", 0)
    if rows_a_day > 2 * MOST_HARMONICS and period <= rows_a_day / 24:  # such as a job that runs every half hour
        seasons = [season for season in seasons if not season.on_calendar]
    for season in seasons:
        ratio = max(period, season.period) / min(period, season.period)
        is_multiple = abs(ratio - round(ratio)) < _MATCH * (ratio if period < season.period < 60 else 1)
        if is_multiple and (period <= 1.5 * season.period or season.on_calendar):
            return None
    return own_season(period)


class _Line(NamedTuple):
    period: float
    significance: float  # minus the log of the chance that noise gives so high a peak anywhere


def _period_behind(line: _Line, values: FloatArray) -> float | None:
    """A whole period of which the line is a harmonic, if there are others; or else the line's own."""

    def fits(period: float) -> bool:
        return abs(len(values) / line.period - len(values) / period) < _DRIFT

    whole = find_period(values, longest=min(len(values) // _FEWEST_OWN_CYCLES, 2000))
    harmonic = max(round((whole or 0) / line.period), 1)
    if whole is not None and fits(whole / harmonic):
        cycles = interpolated(values)[-(len(values) // whole) * whole :].reshape(-1, whole)
        power = np.abs(fft.rfft(cycles.mean(axis=0))[1:]) ** 2
        if harmonic == 1 or power[min(harmonic, len(power)) - 1] < _ALONE * power.sum():
            return whole
    if line.significance < _CLEAR_LINE:
        return None
    return round(line.period) if fits(round(line.period)) else round(line.period, 3)


def _spectral_line(values: FloatArray) -> _Line | None:
    """The frequency that stands highest above those around it, unless that could well be chance."""
    if len(values) < 6 * _FEWEST_OWN_CYCLES:
        return None
    filled = interpolated(values)
    filled = filled - np.median(filled)
    changes = filled[1:] - np.clip(autocorrelation(filled, 1)[1], 0, 1) * filled[:-1]
    changes -= changes.mean()
    bound = 3 * np.quantile(np.abs(changes), 0.99)
    if bound < 1e-4:
        return None
    size = _PADDING * fft.next_fast_len(len(changes), real=True)
    padded = np.abs(fft.rfft(np.clip(changes, -bound, bound), size)) ** 2
    neighbours = min(max(len(values) // 16, 5), 15) * 2 + 1
    power = padded[::_PADDING]
    around = ndimage.median_filter(power, neighbours, mode="mirror") / np.log(2) + 1e-9 * power.mean()
    ratio = padded / np.interp(np.arange(len(padded)) / _PADDING, np.arange(len(power)), around)
    ratio[: _PADDING * _FEWEST_OWN_CYCLES] = 0
    top = int(ratio.argmax())
    near = slice(max(top - 2 * _PADDING, _PADDING * _FEWEST_OWN_CYCLES), top + 2 * _PADDING)  # it may be a side lobe
    top = near.start + int(padded[near].argmax())
    significance = neighbours / 2 * np.log1p(2 * ratio[top] / neighbours) - np.log(len(power))
    return _Line(max(size / top, 2.0), float(significance)) if significance > _FAINT_LINE else None
