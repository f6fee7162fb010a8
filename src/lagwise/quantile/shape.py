"""What the series of a panel share, so that each can use a season or a promotion that it has not been through."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagwise.core.data import Data
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.time.clock import clock_of
from lagwise.core.time.season import cycle_average
from lagwise.core.types import FloatArray
from lagwise.quantile.design import Design
from lagwise.quantile.history import window_start
from lagwise.quantile.units import has_moved, measure, transform_for

_FEWEST_SERIES = 3  # fewer say next to nothing of how the shapes disagree
_MOST_SERIES = 200  # more would hardly move the mean
_SEASONS = 8  # the latest, of each series
_MOST_REGRESSED = 50  # series, for the usual effect of a flag; each costs a regression


def with_shared_shape(design: Design, sample: Sequence[Data]) -> Design:
    """The mean of the series' own shapes, shrunk toward none as far as they disagree (James and Stein)."""
    if not (design.periods and design.cycles):
        return design
    long_enough = [
        data for data in sample if np.sum(~np.isnan(data.y[-_SEASONS * design.period :])) >= 2 * design.period
    ]
    if len(long_enough) < _FEWEST_SERIES:
        return design
    shapes = np.array([_own_shape(data, design) for data in long_enough[:_MOST_SERIES]])
    mean = shapes.mean(axis=0)
    sampling_variance = shapes.var(axis=0, ddof=1).mean() / len(shapes)
    if np.mean(mean**2) <= sampling_variance:
        return design
    return replace(design, shape=tuple((mean * (1 - sampling_variance / np.mean(mean**2))).tolist()))


def with_shared_slopes(design: Design, sample: Sequence[Data]) -> Design:
    """Each flag's median effect on the logarithm, among the series in which it has moved."""
    if len(sample) < 2 or not design.driver_groups:
        return design
    found: list[list[float]] = [[] for _ in design.driver_groups]
    for whole in sorted(sample, key=len, reverse=True)[:_MOST_REGRESSED]:
        data = whole.rows(window_start(whole.y[:, 0], len(whole), design))
        known = design.known(data)
        units = measure(data.y[:, 0], known, design.period)
        for driver in np.flatnonzero(has_moved(data.y[:, 0], known) & ~units.continuous & units.transform.logarithm):
            found[driver].append(units.slopes[driver])
    return replace(design, slopes=tuple(float(np.median(slopes)) if slopes else 0.0 for slopes in found))


def _own_shape(data: Data, design: Design) -> FloatArray:
    latest = slice(-_SEASONS * design.period, None)
    clock = clock_of(data.index[latest])
    if clock is None:
        return np.zeros(design.period)
    y = data.y[latest, 0]
    values = interpolated(transform_for(y).forward(y))
    rows, average = cycle_average(values, design.period)
    places = design.places(clock[rows])
    counts = np.maximum(np.bincount(places, minlength=design.period), 1)
    shape = np.bincount(places, values[rows] - average, design.period) / counts
    return np.asarray(shape - shape.mean())
