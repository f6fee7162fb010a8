"""Odd days that nobody named: dates that stand out every year, and days that look like a country's holidays."""

import numpy as np
from scipy import ndimage

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.time.clock import SECONDS_A_DAY, Clock
from lagwise.core.time.holidays import holidays_between
from lagwise.core.types import FloatArray

_MOST_DATES = 12  # about as many as a country has fixed holidays
_FEWEST_YEARS = 3  # two odd days on one date could be chance
_CLEAR_DATE = 4.5  # standard errors; among 365 dates, noise reaches that in one series of 400
_HINT_DAYS = 800  # the latest, so that each holiday is seen twice and few tables are loaded
_ODD = 2.0  # standard deviations
# Large economies and populations. Loading every country's holidays would take longer than the fit.
_COUNTRIES = (
    "US DE GB FR IT ES CA AU NL JP BR IN CN MX PL SE CH AT BE DK NO FI IE PT CZ HU RO GR TR UA RU KR ID TH VN PH SG "
    "NZ ZA AR CL CO IL"
)
_INDIA_TABULATED = np.array(["2001", "2036"], "M8[D]").astype(int)  # outside these, the holidays package warns


def standing_out(values: FloatArray, window: int) -> FloatArray:
    """Each value's distance from the median of those around it, in robust standard deviations; NaN at gaps."""
    distance = values - ndimage.median_filter(interpolated(values), window, mode="mirror")
    return np.asarray(distance / (np.nanquantile(np.abs(distance), 0.8) / 1.28 + 1e-5))


def recurring_dates(left: FloatArray, clock: Clock) -> tuple[tuple[int, int], ...]:
    """The (month, day) of dates whose rows, of a day or a week, stand out on the same side year after year."""
    scores = standing_out(left, 9)
    width = round(clock.step)
    rows = np.repeat(np.flatnonzero(~np.isnan(scores)), width)
    days = Clock(clock.seconds[rows] + SECONDS_A_DAY * np.resize(np.arange(width), len(rows)), 1.0)
    dates = 32 * days.month + days.day_of_month
    counts = np.bincount(dates)
    found: list[tuple[int, int]] = []
    while len(found) < _MOST_DATES:
        means = np.bincount(dates, scores[rows]) / np.maximum(counts, 1)
        scatter = np.bincount(dates, (scores[rows] - means[dates]) ** 2)
        error = np.sqrt((scatter + 2) / (counts + 1) / np.maximum(counts, 1))  # as if two more rows had the usual noise
        evidence = np.abs(means) / np.maximum(error, 1 / np.sqrt(np.maximum(counts, 1))) * (counts >= _FEWEST_YEARS)
        best = int(evidence.argmax())
        if evidence[best] < _CLEAR_DATE:
            break
        found.append(divmod(best, 32))
        scores[rows[dates == best]] -= means[best]
    return tuple(sorted(set(found)))


def likely_countries(left: FloatArray, clock: Clock) -> list[str]:
    """The countries, the likeliest first, on most of whose holidays the series stands out. Rows are a day or less."""
    seen = ~np.isnan(left) & (clock.day > clock.day[-1] - _HINT_DAYS)
    days, first_rows, codes = np.unique(clock.day[seen], return_index=True, return_inverse=True)
    if len(days) < 200:
        return []
    scores = standing_out(np.bincount(codes, left[seen]) / np.bincount(codes), 15)
    calendar = clock[np.flatnonzero(seen)[first_rows]]
    # Weekends say little, and nearly every country stops at the turn of the year.
    telling = (calendar.weekday < 5) & (np.abs(calendar.phase("year") - 0.495) < 0.475)
    days = days[telling]
    scores = np.clip(scores[telling], -2 * _ODD, 2 * _ODD)
    if np.sum(np.abs(scores) > 1.5 * _ODD) < 4:
        return []
    evidence = {}
    is_tabulated = _INDIA_TABULATED[0] <= days[0] and days[-1] < _INDIA_TABULATED[1]
    for country in _COUNTRIES.split():
        if country == "IN" and not is_tabulated:
            continue
        on = scores[np.isin(days, [day for day, _ in holidays_between(country, int(days[0]), int(days[-1]))])]
        if len(on) >= 4 and np.mean(on * np.sign(on.sum()) > _ODD) >= 0.7:
            evidence[country] = abs(on.sum()) / np.sqrt(len(on))
    best = max(evidence.values(), default=0)
    ranked = sorted(evidence, key=lambda country: -evidence[country])
    return [country for country in ranked if evidence[country] >= max(0.95 * best, 6)][:3]
