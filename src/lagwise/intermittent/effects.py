"""What multiplies the level: the season and the inputs. Both are measured against a moving average, and shrunk."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray

_LEAST_WINDOW = 28  # rows of the moving average
_CLOSED_SALES = 7.0  # a place in the season with no sale, where so many were expected, is closed: by chance, e⁻⁷
CLOSED = 0.002  # its index
_LONGEST_UNSMOOTHED = 12  # a longer season's neighbouring places are alike
_INPUT_PRIOR = 0.5  # the prior standard deviation of the log effect of an input's whole range
_TAMING = 0.97  # the quantile of the sales at which they are cut, so that one large order makes no season


@saved("intermittent.Effects", "season slopes centre lowest highest")
@dataclass(frozen=True, eq=False)
class Effects:
    season: FloatArray  # the indices, from the first row on
    slopes: FloatArray  # of the log level on each input
    centre: FloatArray
    lowest: FloatArray  # an input counts only within the range that it had
    highest: FloatArray

    def __post_init__(self) -> None:
        require_shape(self.season, (max(len(self.season), 1),))
        for values in (self.slopes, self.centre, self.lowest, self.highest):
            require_shape(values, (len(self.slopes),))

    def logs(self, first_row: int, exog: FloatArray) -> FloatArray:
        """The log of the factor in each row, from `first_row` on."""
        seasonal = np.log(self.season)[(first_row + np.arange(len(exog))) % len(self.season)]
        return np.asarray(seasonal + (np.clip(exog, self.lowest, self.highest) - self.centre) @ self.slopes)


class Tally(NamedTuple):
    """A series' sums at each place in the season. Over its dispersion, a sum of sales varies like a Poisson count."""

    sales: FloatArray  # over the dispersion
    expected: FloatArray  # the same, by the moving average and the season known so far
    expected_rows: FloatArray  # the rows with a sale that those would give


def estimate_effects(
    counts: FloatArray, exog: FloatArray, periods: Sequence[int], first_row: int, known: FloatArray
) -> Effects:
    """From the rows that begin at `first_row`. Each period refines the season so far, which at first is `known`."""
    y = np.nan_to_num(counts)
    rows = first_row + np.arange(len(y))
    season = known
    slopes = np.zeros(exog.shape[1])
    if y.any():
        factors = input_factors(counts, exog, max(periods, default=1))
        for period in periods:
            season = refined(season, tally(counts, rows, season, period, factors))
        if exog.size:
            slopes = input_slopes(counts, exog, season[rows % len(season)], len(season)).slopes
    return Effects(season, slopes, exog.mean(axis=0), exog.min(axis=0), exog.max(axis=0))


def input_factors(counts: FloatArray, exog: FloatArray, period: int) -> FloatArray:
    """What the inputs multiply each row by, judged only among rows at the same place in the season.

    Otherwise the season would take the credit for promotions that mostly fall on Saturdays.
    """
    if not exog.size or period == 1:
        return np.ones(len(counts))
    slopes = input_slopes(counts, exog, np.ones(len(counts)), period, by_place=True).slopes
    return np.asarray(np.exp((exog - exog.mean(axis=0)) @ slopes))


def local_mean(y: FloatArray, exposure: FloatArray, window: int) -> FloatArray:
    """The moving average of y for a unit of exposure."""
    totals, exposures = uniform_filter1d(np.array([y, exposure]), window, axis=1, mode="constant")
    return np.asarray(np.where(totals > 1e-9, totals, 0) / np.maximum(exposures, 1e-9))


def tally(counts: FloatArray, rows: IntArray, season: FloatArray, period: int, factors: FloatArray) -> Tally:
    """Of a series with some sale. `rows` number its rows from the season's first place; `factors` are its inputs'."""
    y = np.nan_to_num(counts)
    y = np.minimum(y, factors * np.quantile((y / factors)[y > 0], _TAMING))
    exposure = ~np.isnan(counts) * season[rows % len(season)] * factors
    window = period * -(-_LEAST_WINDOW // period)
    expected = exposure * local_mean(y, exposure, window)
    expected_rows = exposure * local_mean(np.sign(y), exposure, window)
    places = rows % period
    sums = [np.bincount(places, values, period).astype(float) for values in (y, expected, expected_rows)]

    if len(y) >= 2 * period:
        active = int(np.count_nonzero(expected))
        misfit = np.sum((y - expected * (sums[0] / (sums[1] + 1e-9))[places]) ** 2) * active / max(active - period, 1)
        dispersion = max(misfit / y.sum(), 1e-3)
    else:  # the season cannot be told from the noise
        dispersion = max(np.sum((y - expected) ** 2) / y.sum(), 1.0)
    return Tally(sums[0] / dispersion, sums[1] / dispersion, sums[2])


def refined(season: FloatArray, sums: Tally) -> FloatArray:
    """The season times the ratio of sales to expected sales, shrunk by empirical Bayes under a gamma prior."""
    sales, expected, expected_rows = sums
    period = len(sales)
    ratios = (sales + 1e-9) / (expected + 1e-9)
    centre = np.ones(period)
    if period > _LONGEST_UNSMOOTHED:
        centre = _smooth_season(ratios, float(np.mean(1 / np.maximum(expected, expected.mean() / 4))))
    chi_square = np.sum(expected * (ratios - centre) ** 2 / centre)
    excess = chi_square - (period - 1) - np.sqrt(2 * (period - 1))  # less a standard deviation, as most have no season
    prior_variance = max(excess, 0) / (expected @ centre)
    factors = centre * (1 + prior_variance * sales) / (1 + prior_variance * expected * centre)
    factors[(sales == 0) & (expected_rows > _CLOSED_SALES)] = 0

    length = max(period, len(season))
    season = np.resize(season, length) * np.resize(factors, length)
    return np.asarray(np.maximum(season / season.mean(), CLOSED))


def _smooth_season(raw: FloatArray, variance: float) -> FloatArray:
    """Wiener's filter on the harmonics of the indices' square roots. Their power is taken to fall as they rise."""
    roots = np.sqrt(raw)
    spectrum = np.fft.rfft(roots)
    noise = len(raw) * variance / 4
    power = uniform_filter1d(np.abs(spectrum[1:]) ** 2, 3, mode="nearest")
    spectrum[1:] *= np.maximum(1 - 2 * noise / (power + 1e-300), 0)
    smooth = np.maximum(np.fft.irfft(spectrum, len(raw)), 0.1) ** 2
    return np.asarray(smooth / smooth.mean())


class Slopes(NamedTuple):
    slopes: FloatArray  # of the log level on each input
    errors: FloatArray  # their standard errors


def input_slopes(
    counts: FloatArray, exog: FloatArray, seasonal: FloatArray, period: int, by_place: bool = False
) -> Slopes:
    """Ridge quasi-Poisson regression of a series with some sale, given each row's `seasonal` index.

    The moving average is a nuisance that is profiled out, and so with `by_place` is a factor for each place.
    """
    y = np.nan_to_num(counts)
    exposure = ~np.isnan(counts) * seasonal
    window = max(2 * _LEAST_WINDOW, period)
    places = np.arange(len(y)) % period
    ranges = np.ptp(exog, axis=0)
    ranges[ranges == 0] = np.inf
    inputs = (exog - exog.mean(axis=0)) / ranges
    slopes = np.zeros(inputs.shape[1])
    for _ in range(8):
        scaled = exposure * np.exp(inputs @ slopes)
        expected = scaled * local_mean(y, scaled, window)
        local = uniform_filter1d(inputs * scaled[:, None], window, axis=0, mode="constant")
        centred = inputs - local / np.maximum(uniform_filter1d(scaled, window, mode="constant"), 1e-9)[:, None]
        if by_place:
            expected *= _ratio_by_place(y, expected, places)
            centred -= np.transpose([_ratio_by_place(column * expected, expected, places) for column in centred.T])
        dispersion = max(np.sum((y - expected) ** 2) / y.sum(), 1e-3)
        ridge = dispersion / _INPUT_PRIOR**2
        information = (centred.T * expected) @ centred + ridge * np.eye(len(slopes))
        step = np.linalg.solve(information, centred.T @ (y - expected) - ridge * slopes)
        slopes += np.clip(step, -1.5, 1.5)
        if np.abs(step).max() < 0.01:
            break
    return Slopes(slopes / ranges, np.sqrt(dispersion * np.linalg.inv(information).diagonal()) / ranges)


def _ratio_by_place(top: FloatArray, bottom: FloatArray, places: IntArray) -> FloatArray:
    """For each row, the ratio of the two sums over the rows at its place."""
    return np.asarray((np.bincount(places, top) / (np.bincount(places, bottom) + 1e-9))[places])
