"""What the regression leaves: a sum of independent stationary processes, from white noise to a wandering season.

Their time scales are fixed, so only their variances are estimated, and the spectrum is linear in those.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.structural import kernels

MOST_LAGS = 900  # of the predictor: three days of five minutes, or over two weeks of half hours
_ENOUGH_LAGS = 200  # without a long season; it is slow processes under much noise that need so many
_SEASON_MEMORIES = (1.5, 6.0, 30.0)  # in cycles
_TIME_SCALE_RATIO = 3.5  # between neighbours; exponentials this far apart mix into nearly any decay
_WHITTLE_STEPS = 15  # in each round; 10 and 30 forecast the real series of the benchmark equally well
_FFT_CELLS = 1 << 15  # transformed at once, so that they stay in the processor's cache


def exponential_average(values: FloatArray, memory: float, first: float) -> FloatArray:
    """Of the values before each row, and before the row after the last. Their mean age is `memory` rows."""
    from scipy.signal import lfilter

    return np.asarray(first + lfilter([1 / memory], [1, 1 / memory - 1], np.concatenate([[0], values - first])))


class Filtered(NamedTuple):
    prediction: FloatArray  # from the rows before
    cleaned: FloatArray  # without level shifts, with outliers cut and gaps filled
    level: FloatArray  # the sum of the shifts
    innovation: FloatArray  # of the cleaned values
    scale: FloatArray  # the innovation's expected size
    kept: FloatArray  # the share of the innovation that was believed: 0 at a gap


@saved("structural.Resistance", "clip jump rate floor run settling")
@dataclass(frozen=True)
class Resistance:
    """The settings of `kernels.robust_filter`."""

    clip: float = 3.0
    jump: float = 6.0
    rate: float = 0.06
    floor: float = 0.02
    run: int = 4
    settling: int = 40


@saved("structural.Process", "autocovariance")
@dataclass(frozen=True, eq=False)
class Process:
    autocovariance: FloatArray  # from lag 0 to the predictor's order

    def __post_init__(self) -> None:
        require_shape(self.autocovariance, (None,))
        if not 2 <= len(self.autocovariance) <= 4 * MOST_LAGS:
            raise ValueError("the error process has an impossible order")

    @property
    def order(self) -> int:
        return len(self.autocovariance) - 1

    @cached_property
    def _predictors(self) -> tuple[FloatArray, FloatArray]:
        weights = np.zeros((self.order + 1, self.order + 1))
        variances = np.empty(self.order + 1)
        kernels.durbin_levinson(np.array(self.autocovariance, float), weights, variances)
        return weights, variances

    def deviations(self, rows: int) -> FloatArray:
        """The standard deviation of each row's innovation. The first rows have less to be predicted from."""
        return np.sqrt(self._predictors[1])[np.minimum(np.arange(rows), self.order)]

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self._predictors[1][-1]))

    def impulse_response(self, steps: int) -> FloatArray:
        from scipy.signal import lfilter

        return np.asarray(lfilter([1.0], self._polynomial[:steps], np.eye(1, steps)[0]))

    @property
    def _polynomial(self) -> FloatArray:
        return np.concatenate([[1.0], -self._predictors[0][-1, -2::-1]])

    def whiten(self, series: FloatArray, start: int = 0, overwrite: bool = False) -> FloatArray:
        """The innovations from row `start` on, of each series in an array (series, rows) that has no gaps.

        With `overwrite` they take the place of the series, which saves a long fit much memory.
        """
        rows = series.shape[1]
        head = min(rows, self.order + 1)
        opening = series[:, start:head] - series[:, :head] @ self._predictors[0][start:head, :head].T
        white = series if overwrite else np.empty_like(series)
        if rows > head:
            size = fft.next_fast_len(rows, real=True)
            response = fft.rfft(self._polynomial, size)
            count = max(_FFT_CELLS // size, 1)
            for first in range(0, len(series), count):
                spectrum = fft.rfft(series[first : first + count], size)
                spectrum *= response
                white[first : first + count] = fft.irfft(spectrum, size, overwrite_x=True)[:, :rows]
        white[:, start:head] = opening
        return white[:, start:]

    def filter(self, values: FloatArray, profile: FloatArray, resistance: Resistance) -> Filtered:
        """`profile` is each row's usual noise, as a multiple of the average."""
        r = resistance
        settings = np.array([r.clip, r.jump, r.rate, r.floor, r.run, r.settling], float)
        first = int(np.isnan(values).argmin())  # gaps before the first value would pass for rows that predict it
        record = np.empty((len(Filtered._fields), len(values) - first))
        usual = self.deviations(len(values) - first) * profile[first : len(values)]
        kernels.robust_filter(np.array(values[first:], float), self._predictors[0], usual, settings, record)
        if first:
            record = np.pad(record, [(0, 0), (first, 0)], mode="edge")
            record[[kernels.LEVEL, kernels.INNOVATION, kernels.KEPT], :first] = 0
        return Filtered(*record)


class Mixture(NamedTuple):
    """The candidate processes for a series. Each is scaled so that its changes from row to row have variance 1."""

    autocovariances: FloatArray  # (processes, lags)
    spectra: FloatArray  # (processes, frequencies): the expected periodogram of those changes, without frequency 0
    time_scales: FloatArray  # in rows; 0 for white noise and for seasons
    start: FloatArray  # variances to begin with
    rows: int

    def process(self, variances: FloatArray) -> Process:
        return Process(variances @ self.autocovariances)

    def fit(self, white: FloatArray, variances: FloatArray) -> FloatArray:
        """Better variances, from the innovations under these, by Whittle's likelihood.

        The periodogram is that of the innovations, coloured again, so that neither an outlier nor a trend leaks into
        it. The steps are multiplicative, and stop early: variances that the data says little about stay positive.
        """
        white = white[-self.rows :]
        power = np.abs(fft.rfft(white)[1:]) ** 2 / len(white)
        periodogram = (power + 1e-6) * (variances @ self.spectra)
        for _ in range(_WHITTLE_STEPS):
            inverse = 1 / (variances @ self.spectra)
            observed = self.spectra @ (periodogram * inverse * inverse)
            expected = self.spectra @ inverse
            variances = variances * observed / expected
        return np.maximum(variances, 1e-12 * variances.max())


@lru_cache(maxsize=16)
def mixture(rows: int, periods: tuple[float, ...]) -> Mixture:
    """White noise, rough and smooth processes of every time scale, and a wandering season for each period."""
    periods = tuple(period for period in periods if 2 * period < min(MOST_LAGS, rows))
    longest = max(periods, default=1)
    order = max(
        min(rows, _ENOUGH_LAGS), min(int(3 * longest) + 8, MOST_LAGS if longest < 300 else int(2 * longest) + 8)
    )
    lags = np.arange(max(rows, order) + 2.0)
    scales = _TIME_SCALE_RATIO ** np.arange(np.ceil(np.log(5 * rows) / np.log(_TIME_SCALE_RATIO)) + 1)
    smooth = scales[scales < rows / 2]
    shapes = [np.eye(1, len(lags))[0], *np.exp(-lags / scales[:, None])]
    shapes += list((1 + lags / smooth[:, None]) * np.exp(-lags / smooth[:, None]))  # Matérn 3/2
    start = [1.0, *np.full(len(scales), 0.3) / scales**0.5, *(0.1 / smooth**1.5)]
    for period in periods:
        for shape in _season_shapes(lags, period):
            shapes += [shape * np.exp(-lags / (memory * period)) for memory in _SEASON_MEMORIES]
            start += [0.1 * (1 - shape[1] * 0.9)] * len(_SEASON_MEMORIES)
    table = np.array(shapes)
    table /= 2 * (table[:, :1] - table[:, 1:2])
    changes = 2 * table[:, :rows] - table[:, 1 : rows + 1] - table[:, np.abs(np.arange(rows) - 1)]
    spectra = 2 * fft.rfft(changes * (1 - np.arange(rows) / rows)).real[:, 1:] - 1
    time_scales = np.concatenate([[0], scales, 2 * smooth, np.zeros(len(table) - 1 - len(scales) - len(smooth))])
    return Mixture(table[:, : order + 1], np.maximum(spectra, 1e-14), time_scales, np.array(start), rows)


def _season_shapes(lags: FloatArray, period: float) -> list[FloatArray]:
    """Periodic correlations without a mean, from one that ties no neighbouring rows to one that ties many."""
    harmonics = np.arange(1, int(period / 2) + 1)
    cycle = lags[: int(period)] if period % 1 == 0 else lags
    waves = np.cos(2 * np.pi * harmonics[:, None] * cycle / period)
    waves[2 * harmonics == period] /= 2
    widths = [0.0, *(width for width in (1.5, 5.0) if period >= 4.5 * width)]  # in rows
    powers = [1 / (1 + (2 * np.pi * width * harmonics / period) ** 2) ** 1.5 for width in widths]
    return [np.resize(power @ waves / (power @ waves[:, 0]), len(lags)) for power in powers]
