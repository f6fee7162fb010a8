"""Initial states from a classical decomposition, and the Theta method's season test and drift."""

import numpy as np

from lagwise.core.numerics.arrays import autocorrelation, interpolated
from lagwise.core.time.season import cycle_average
from lagwise.core.types import BoolArray, FloatArray

SEASON_CYCLES = 20  # the initial season is the average of at most so many
_REFILLS = 2  # of the gaps; they bias only the moving average beside them, so the season soon settles
_HALF_WEIGHT = 4.0  # the squared t statistic at which the drift is midway from half the slope to all; chosen on M3
_CRITICAL_VALUE = 1.645  # of the standard normal, two-sided at 10%


class Decomposition:
    """A series in units of its own size, with its initial season and its seasonally adjusted values."""

    def __init__(self, y: FloatArray, period: int, seasonal: str, shrunken: bool = True) -> None:
        self.unit = float(np.nanmean(np.abs(y))) or 1.0
        self.y = y / self.unit
        self.season = np.zeros(1)
        if seasonal != "none":
            self.season = _initial_season(self.y, period, seasonal == "mul", shrunken)
        indices = self.season[np.arange(len(y)) % len(self.season)]
        self.adjusted = interpolated(self.y / indices if seasonal == "mul" else self.y - indices)
        self.noise = float(np.std(np.diff(self.adjusted))) + 1e-9
        self.slope = line(self.adjusted)[1]
        self.early_level, self.early_slope = line(self.adjusted[:10])

    def drift(self, adaptive: bool) -> float:
        """Half of the line's slope; if `adaptive`, more of it the less a random walk could explain it."""
        evidence = len(self.y) * (self.slope / self.noise) ** 2 if adaptive else 0.0
        return self.slope * (1 + evidence / (evidence + _HALF_WEIGHT)) / 2


def _initial_season(y: FloatArray, period: int, multiplicative: bool, shrunken: bool) -> FloatArray:
    """Gaps are filled by straight lines at first, and then again with the season that this gives."""
    rows = SEASON_CYCLES * period
    seen = ~np.isnan(y[:rows])
    season = _seasonal_indices(interpolated(y)[:rows], seen, period, multiplicative, shrunken)
    for _ in range(0 if seen.all() else _REFILLS):
        indices = np.resize(season, len(y))
        filled = interpolated(y / indices) * indices if multiplicative else interpolated(y - indices) + indices
        season = _seasonal_indices(filled[:rows], seen, period, multiplicative, shrunken)
    return season


def _seasonal_indices(y: FloatArray, seen: BoolArray, period: int, multiplicative: bool, shrunken: bool) -> FloatArray:
    """The mean departure from a centred moving average at each place, `shrunken` by James and Stein's rule.

    Rows that were filled in count only at a place that has no others.
    """
    rows, trend = cycle_average(y, period)
    departures = y[rows] / trend - 1 if multiplicative else y[rows] - trend
    places = np.arange(len(y))[rows] % period
    counted = seen[rows] | (np.bincount(places, seen[rows], period) == 0)[places]
    departures, places = departures[counted], places[counted]
    counts = np.bincount(places, minlength=period)
    means = np.bincount(places, departures, period) / counts
    variance = np.sum((departures - means[places]) ** 2) / max(len(places) - period, 1) / counts.mean()
    if not shrunken:
        return (1 + means) / (1 + means.mean()) if multiplicative else means - means.mean()
    means -= means.mean()
    means *= max(1 - max(period - 3, 0) * variance / (np.sum(means**2) + 1e-300), 0.0)
    return np.maximum(1 + means, 0.01) if multiplicative else means


def line(values: FloatArray) -> tuple[float, float]:
    """The least-squares line's value just before the first row, and its slope."""
    time = np.arange(len(values)) - (len(values) - 1) / 2
    slope = float(time @ values / (time @ time))
    return float(values.mean() + slope * (time[0] - 1)), slope


def is_seasonal(y: FloatArray, period: int) -> bool:
    """Whether the autocorrelation at the period passes its 90% limit, as the Theta method tests it."""
    if period < 2 or len(y) < 2 * period + 4:
        return False
    correlation = autocorrelation(y, period)
    if not (seen := ~np.isnan(y)).all():  # a gap takes pairs from each lag, which would weaken its correlation
        pairs = np.array([np.mean(seen[lag:] & seen[: len(y) - lag]) for lag in range(period + 1)])
        correlation *= pairs[0] / np.where(pairs > 0, pairs, np.inf)
    standard_error = np.sqrt((1 + 2 * np.sum(correlation[1:period] ** 2)) / len(y))  # Bartlett's formula
    return bool(abs(correlation[period]) > _CRITICAL_VALUE * standard_error)
