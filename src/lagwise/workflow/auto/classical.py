"""Fit exponential smoothing (ETS) and the Theta method to one real series."""

from itertools import product
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.arrays import autocorrelation, interpolated
from lagwise.core.time.season import cycle_average
from lagwise.core.types import FloatArray
from lagwise.workflow.auto.smoother import Smoother, Smoothers
from lagwise.workflow.auto.smoothing_kernels import ALPHA, BETA, GAMMA, LEVEL, PHI, TREND, search, smooth

_SEARCH_ROWS = 3000  # a longer series' weights are found on its first rows, whose starting state is known
_SEASON_CYCLES = 20
_DOUBT = 4.0  # a slope of two standard errors is half believed


class _Form(NamedTuple):
    relative: bool
    trend: str  # "N" none, "A" additive, "Ad" damped, or "drift" for Theta's fixed slope
    season: str  # "N", "A" or "M"


def fit_ets(y: FloatArray, period: int, opening: FloatArray) -> Smoothers:
    """The forms of error, trend and season that suit y, averaged by their AICc weights."""
    count, positive = int(np.sum(~np.isnan(y))), bool(np.nanmin(y) > 0)
    seasons = "N" + ("A" + "M" * positive) * (period > 1 and count >= 2 * period + 4)
    starts = {season: _Start(y, period, season) for season in seasons}
    fitted = []
    for form in map(_Form._make, product((False, True)[: 1 + positive], ("N", "A", "Ad"), seasons)):
        size = 3 + {"N": 0, "A": 2, "Ad": 3}[form.trend] + period * (form.season != "N")
        rows = min(count, max(_SEARCH_ROWS, 4 * period))
        if (form.relative or form.season != "M") and (size + 2 < rows or size == 3):
            smoother, deviance = _fit(starts[form.season], form)
            fitted.append((deviance + 2 * size * rows / max(rows - size - 1, 1), smoother))
    criteria = np.array([criterion for criterion, _ in fitted])
    weights = np.exp((criteria.min() - criteria) / 4)
    kept = np.flatnonzero(weights > 0.03)
    return Smoothers(tuple(fitted[i][1] for i in kept), weights[kept] / weights[kept].sum(), opening)


def fit_theta(y: FloatArray, period: int, opening: FloatArray) -> Smoothers:
    """Simple smoothing with a fixed drift, on the seasonally adjusted series."""
    season = "N" if not _is_seasonal(y, period) else "M" if np.nanmin(y) > 0 else "A"
    return Smoothers((_fit(_Start(y, period, season), _Form(False, "drift", season))[0],), np.ones(1), opening)


def _is_seasonal(y: FloatArray, period: int) -> bool:
    """Whether the autocorrelation at the period passes its 90% limit."""
    if period < 2 or len(y) < 2 * period + 4:
        return False
    correlation = autocorrelation(y, period)
    return bool(abs(correlation[period]) > 1.645 * np.sqrt((1 + 2 * np.sum(correlation[1:period] ** 2)) / len(y)))


class _Start:
    """The series in units of its own size, with its season by classical decomposition and its adjusted values."""

    def __init__(self, y: FloatArray, period: int, season: str) -> None:
        self.unit = float(np.nanmean(np.abs(y))) or 1.0
        self.y, filled = y / self.unit, interpolated(y) / self.unit
        self.season = (
            np.zeros(1)
            if season == "N"
            else _seasonal_factors(filled[: _SEASON_CYCLES * period], period, season == "M")
        )
        factors = self.season[np.arange(len(y)) % len(self.season)]
        self.adjusted = filled / factors if season == "M" else filled - factors
        self.noise = float(np.std(np.diff(self.adjusted))) + 1e-9


def _seasonal_factors(y: FloatArray, period: int, times: bool) -> FloatArray:
    """The mean departure from a centred moving average at each place, shrunk by James and Stein's rule."""
    rows, trend = cycle_average(y, period)
    departures = y[rows] / trend - 1 if times else y[rows] - trend
    places = np.arange(len(y))[rows] % period
    counts = np.bincount(places, minlength=period)
    means = np.bincount(places, departures, period) / counts
    doubt = np.sum((departures - means[places]) ** 2) / max(len(places) - period, 1) / counts.mean()
    means -= means.mean()
    means *= max(1 - max(period - 3, 0) * doubt / (np.sum(means**2) + 1e-300), 0.0)
    return np.maximum(1 + means, 0.01) if times else means


def _line(values: FloatArray) -> tuple[float, float]:
    """The least-squares line's value just before the first row, and its slope."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    slope = float(time @ values / (time @ time))
    return float(values.mean() + slope * (time[0] - 1)), slope


def _drift(start: _Start) -> float:
    """Half of the line's slope, as in the Theta method, and more of it the less a random walk could explain it."""
    slope = _line(start.adjusted)[1]
    evidence = len(start.y) * (slope / start.noise) ** 2
    return slope * (1 + evidence / (evidence + _DOUBT)) / 2


def _fit(start: _Start, form: _Form) -> tuple[Smoother, float]:
    settings, box = np.zeros(6), np.zeros((3, 6))
    level, slope = _line(start.adjusted[:10])
    settings[[ALPHA, PHI, LEVEL]] = 0.3, 1.0, start.adjusted[:5].mean()
    box[:, ALPHA], box[:, LEVEL] = (
        (0.1 if form.trend == "drift" else 1e-4, 0.9999, 0.2),
        (-np.inf, np.inf, start.noise / 2),
    )
    if form.trend == "drift":
        settings[TREND] = _drift(start)
    elif form.trend != "N":
        settings[[BETA, LEVEL, TREND]] = 0.1, level, (slope + _line(start.adjusted)[1]) / 2
        box[:, BETA], box[:, TREND] = (1e-4, 0.3, 0.1), (-np.inf, np.inf, start.noise / 8)
    if form.trend == "Ad":
        settings[PHI], box[:, PHI] = 0.95, (0.8, 0.98, 0.04)
    if form.season != "N" and (form.trend != "drift" or len(start.y) > _SEASON_CYCLES * len(start.season)):
        settings[GAMMA], box[:, GAMMA] = 0.05, (1e-4, 1, 0.1)

    box[:2] = np.where(box[2] == 0, settings, box[:2])
    times, y = form.season == "M", start.y
    first = int(np.isnan(y).argmin())
    deviance = search(
        y[: first + max(_SEARCH_ROWS, 4 * len(start.season))], settings, box, start.season, times, form.relative, 600
    )
    predictions = np.empty(len(y))
    smooth(y, settings, start.season, times, predictions, np.empty(2 + len(start.season)))
    with np.errstate(all="ignore"):  # a hopeless form may overflow; its deviance then gives it no weight
        errors = (y - predictions) / np.abs(predictions).clip(1e-3) if form.relative else (y - predictions) * start.unit
        spent = int(np.count_nonzero(box[2])) + len(start.season) - 1
        seen = int(np.sum(~np.isnan(y)))
        deviation = float(np.sqrt(np.nansum(errors**2) / max(seen - spent, seen / 2)))
    settings[[LEVEL, TREND]] *= start.unit
    name = "Theta" if form.trend == "drift" else f"ETS({'M' if form.relative else 'A'},{form.trend},{form.season})"
    return Smoother(
        name, settings, start.season * (1 if times else start.unit), times, form.relative, deviation
    ), deviance
