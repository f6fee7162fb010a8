"""Find a season in a series' values, test it, and measure its strength."""

from collections.abc import Iterable

import numpy as np
from scipy.special import gammaincc

from lagwise.core.numerics.arrays import autocorrelation, interpolated, valued_rows
from lagwise.core.types import FloatArray

_COMMON_PERIODS = (4, 5, 7, 12, 24, 48, 52)  # quarters, working days, days, months, hours, half hours and weeks
_FEWEST_CYCLES = 3  # with fewer, no Fourier frequency lies beside one harmonic alone
# The significance levels are set by judgement: the more periods are tried, the stricter each test. A peak of the
# autocorrelation was picked for standing out, so its level is the strictest.
_GIVEN_PERIOD_LEVEL = 0.01
_COMMON_PERIOD_LEVEL = 5e-4
_PEAK_LEVEL = 1e-5
_MOST_HARMONICS = 12  # seasons have most of their power in the first few; not tuned
_MOST_NEIGHBOURS = 12  # frequencies on each side of a harmonic, over which the spectrum is taken as flat; not tuned
_LONGEST_CONVOLVED = 1000  # rows; a convolution keeps more digits than a running sum, but costs rows × period


def _changes(y: FloatArray) -> FloatArray:
    """Differences, which remove a trend, clipped so that outliers and level shifts cannot drown the rest."""
    changes = np.diff(interpolated(y))
    changes = changes - np.median(changes)
    bound = 2 * np.quantile(np.abs(changes), 0.95)
    return np.clip(changes / bound, -1, 1) if bound > 0 else np.sign(changes)


def fisher_combination(minus_log_pvalues: FloatArray) -> float:
    """-ln p of several independent tests together, from that of each, by Fisher's method."""
    total = float(minus_log_pvalues.sum())
    pvalue = gammaincc(len(minus_log_pvalues), total)
    return float(-np.log(pvalue)) if pvalue > 1e-300 else total


def _evidence(changes: FloatArray, period: int) -> float:
    """-ln p for "no season", from how far the period's harmonics stand above the frequencies beside them.

    A smooth spectrum gives no evidence, so a quasi-cycle such as that of an AR(2) is not taken for a season.
    """
    cycles = len(changes) // period
    if period < 2 or cycles < _FEWEST_CYCLES:
        return 0.0
    power = np.abs(np.fft.fft(changes[-cycles * period :])) ** 2
    harmonics = cycles * np.arange(1, min(period // 2, _MOST_HARMONICS) + 1)
    reach = np.arange(1, min(cycles // 2, _MOST_NEIGHBOURS) + 1)
    beside = power[(harmonics[:, None] + np.r_[-reach, reach]) % len(power)].mean(axis=1)
    ratio = power[harmonics] / (beside + 1e-12 * power.mean() + 1e-300)
    # Each ratio is F(2, 4·reach). At the Nyquist frequency it has half the degrees of freedom.
    minus_log_pvalues = 2 * len(reach) * np.log1p(ratio / (2 * len(reach)))
    minus_log_pvalues[2 * harmonics == len(power)] /= 2
    return fisher_combination(minus_log_pvalues)


def season_pvalue(y: FloatArray, period: int) -> float:
    """The p-value of "no season of this period" in one series, which may hold NaN. It is 1 below three cycles."""
    return float(np.exp(-_evidence(_changes(y), period))) if len(y) > 2 else 1.0


def find_period(
    y: FloatArray, candidates: Iterable[int] | None = None, longest: int = 2000, latest: int = 20_000
) -> int | None:
    """The period with the strongest evidence in one series, or None if none is significant.

    With no `candidates`, the common periods and the peaks of the autocorrelation are tried, at a stricter level.
    Only the `latest` rows count, and missing values at either end do not.
    """
    y = y[valued_rows(y[:, None])[-latest:]]
    if len(y) <= 2 * _FEWEST_CYCLES:
        return None
    changes = _changes(y)
    if candidates is not None:
        levels = dict.fromkeys(candidates, _GIVEN_PERIOD_LEVEL)
    else:
        longest = min(longest, len(changes) // _FEWEST_CYCLES)
        level = np.cumsum(changes - changes.mean())
        window = np.ones(2 * (longest // 2) + 1)
        local = level - np.convolve(level, window, "same") / np.convolve(np.ones(len(level)), window, "same")
        levels = dict.fromkeys(_peaks(changes, longest) + _peaks(local, longest), _PEAK_LEVEL)
        levels |= dict.fromkeys(_COMMON_PERIODS, _COMMON_PERIOD_LEVEL)
    evidence = {period: _evidence(changes, period) for period in sorted(levels)}
    significant = [period for period in evidence if evidence[period] > -np.log(levels[period])]
    return max(significant, key=evidence.__getitem__, default=None)


def _peaks(values: FloatArray, longest: int, most: int = 6) -> list[int]:
    """The lags of the highest local maxima of the autocorrelation, and their neighbours."""
    correlation = autocorrelation(values, longest + 1)
    lags = np.arange(2, longest + 1)
    lags = lags[(correlation[lags] > correlation[lags - 1]) & (correlation[lags] >= correlation[lags + 1])]
    highest = lags[np.argsort(-correlation[lags], kind="stable")[:most]]
    return [int(lag + shift) for lag in highest for shift in ((-1, 0, 1) if lag > 12 else (0,))]


def cycle_average(y: FloatArray, period: int) -> tuple[slice, FloatArray]:
    """The rows that have a whole cycle around them, and its mean at each."""
    rows = slice(period // 2, len(y) - period // 2)
    if period <= _LONGEST_CONVOLVED:
        window = np.ones(period) if period % 2 else np.concatenate([[0.5], np.ones(period - 1), [0.5]])
        return rows, np.convolve(y, window / period, "valid")
    sums = np.concatenate([[0.0], np.cumsum(y)])
    means = (sums[period:] - sums[:-period]) / period
    return rows, means if period % 2 else (means[1:] + means[:-1]) / 2


def season_strength(y: FloatArray, period: int) -> float:
    """The share of the variance about `cycle_average` that a fixed season explains."""
    rows, average = cycle_average(y, period)
    rest = y[rows] - average
    rest -= rest.mean()
    phases = np.arange(len(rest)) % period
    season = (np.bincount(phases, rest) / np.bincount(phases))[phases]
    total = rest @ rest
    explained = season @ season
    if total < 1e-18 or len(rest) <= period:
        return 0.0
    noise = max(total - explained, 1e-12 * total) / (len(rest) - period)
    return float(1 - noise / (total / (len(rest) - 1)))
