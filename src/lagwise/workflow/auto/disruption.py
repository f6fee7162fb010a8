"""A collapse or a surge that has passed, as a lockdown or a strike has. Its rows say nothing of ordinary times.

The constants were set by judgement, and checked on simulated collapses and on series without any.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.storage.schema import saved
from lagwise.core.time.clock import clock_of
from lagwise.core.types import FloatArray

_ABRUPT = 8.0  # standard deviations of the level's change over two blocks
_SHORTEST_DAYS = 42  # a shorter spell may be a holiday, and robust models take it for outliers
_FEWEST_BLOCKS = 3  # in a disruption, and after it
_BLOCKS_BEFORE = 12
_LONGEST_SHARE = 0.4  # of the series
_RECOVERED = 0.25  # the share of the depth that may remain for good
_MAD_TO_DEVIATION = 1.4826


@saved("workflow.Disruption", "start stop")
@dataclass(frozen=True)
class Disruption:
    start: int  # the first row
    stop: int  # the first ordinary row after it

    def within(self, fitted: Data, other: Data) -> "Disruption | None":
        """The same rows of other data, if it holds them."""
        start = int(other.index.get_indexer(fitted.index[[self.start]])[0]) if other.index.is_unique else -1
        stop = start + self.stop - self.start
        same = start >= 0 and np.array_equal(other.y[start:stop], fitted.y[self.start : self.stop], equal_nan=True)
        return Disruption(start, stop) if same and stop < len(other) else None


def find_disruption(data: Data, period: int) -> Disruption | None:
    """The one spell, if there is one, that began abruptly, has ended, is unlike any other, and no input explains."""
    clock = clock_of(data.index[-50:])
    if clock is None or clock.step < 1 or data.y.shape[1] > 1 or data.is_complex:
        return None
    block = period if period * clock.step <= 7 else 1  # days are judged by the week
    if len(data) < max(3 * _BLOCKS_BEFORE * block, 4 * period) or np.isnan(data.y).mean() > 0.25:
        return None
    level = _level(interpolated(data.y[:, 0]), period, block)
    if (spell := _spell(level)) is None:
        return None
    offset = len(data) % block
    start, stop = (offset + block * position for position in spell)
    if (stop - start) * clock.step < _SHORTEST_DAYS or _is_explained(data.exog, start, stop):
        return None
    return Disruption(start, stop)


def _level(y: FloatArray, period: int, block: int) -> FloatArray:
    """The seasonally adjusted mean of each block of rows; in logarithms, kept off zero, if none is negative."""
    level = y[len(y) % block :].reshape(-1, block).mean(axis=1)
    if level.min() >= 0 and level.any():
        level = np.log(level + 0.1 * level.mean())
    if block == 1 and period > 1:
        changes = pd.Series(np.diff(level, prepend=np.nan))
        seasonal_changes = changes.groupby(np.arange(len(level)) % period).transform("median").to_numpy()
        level = level - np.cumsum(seasonal_changes - seasonal_changes[:period].mean())
    return level


def _spell(level: FloatArray) -> tuple[int, int] | None:
    changes = level[2:] - level[:-2]
    drift = np.median(changes) / 2
    changes = changes - 2 * drift
    noise = _MAD_TO_DEVIATION * np.median(np.abs(changes))
    largest = np.abs(changes).max()
    if not largest > _ABRUPT * noise > 0:
        return None
    # The onset is the first great change; the recovery may be as abrupt.
    onset = int(np.argmax(np.abs(changes) > max(_ABRUPT * noise, largest / 2)))
    if onset < _BLOCKS_BEFORE:
        return None
    rest = level - drift * np.arange(len(level))
    departure = np.sign(changes[onset]) * (rest[onset + 1 :] - np.median(rest[onset - 4 : onset + 1]))
    if (length := _length(departure, noise)) is None or not _FEWEST_BLOCKS <= length <= _LONGEST_SHARE * len(level):
        return None
    start, stop = onset + 1, onset + 1 + length
    elsewhere = np.abs(np.concatenate([changes[: onset - 1], changes[stop:]]))
    return (start, stop) if elsewhere.max() < largest / 2 and stop + _FEWEST_BLOCKS <= len(level) else None


def _length(departure: FloatArray, noise: float) -> int | None:
    """The blocks until the level is back where it was, or has settled near there; None if it has done neither."""
    if len(departure) < 2 * _FEWEST_BLOCKS:
        return None
    depth = departure[: 2 * _FEWEST_BLOCKS].max()
    remaining = float(np.median(departure[-2 * _FEWEST_BLOCKS :]))
    if remaining > _RECOVERED * depth:
        return None
    deepest = int(departure[: 2 * _FEWEST_BLOCKS].argmax())
    is_back = departure[deepest:] < max(remaining, 0) + noise
    return deepest + int(is_back.argmax())


def _is_explained(exog: FloatArray, start: int, stop: int) -> bool:
    outside = np.concatenate([exog[:start], exog[stop:]])
    return bool((np.abs(exog[start:stop].mean(axis=0) - outside.mean(axis=0)) > 2 * outside.std(axis=0)).any())
