"""The features through which inputs shift the mean curve. A point's features use no input that comes after it."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.functional.algebra import by_point

# These are judgements. Demand in Victoria, with its holidays and temperature, served as a check on them.
_KNOTS = (0.07, 0.25, 0.5, 0.75, 0.93)  # quantiles at which an effect may bend
_MOST_PIECEWISE = 8  # inputs, past which all effects are straight
_SPANS = (1 / 8, 1 / 2, 1)  # of a curve, over which a curve input is also averaged
_FEWEST_PIECEWISE_CURVES = 40
_MOST_DISCRETE = 10  # distinct values, up to which an input's effect is straight
_THINNED_FROM = 20_000  # values, from which the knots come from a part of them
_LONG_RUN = 12  # columns, which nobody passes by chance
_LEAST_CORRELATION = 0.5  # between neighbouring columns of a shorter run, for it to be a curve

_NUMBER_DRIVERS = 3  # its value, the previous curve's, and its product with the position's contrast


@saved("functional.Inputs", "spans steady contrast sources knots")
@dataclass(frozen=True, eq=False)
class Inputs:
    """Feature i is max(drivers[sources[i]], knots[i]), so that an effect is a linear spline."""

    spans: IntArray  # (inputs, 2): the columns of each, one for a number or a whole curve's worth
    steady: tuple[bool, ...]  # whether each keeps one value through a curve
    contrast: FloatArray  # (cycle, points): how each position's mean curve differs from the rest
    sources: IntArray
    knots: FloatArray

    def __post_init__(self) -> None:
        require_shape(self.spans, (len(self.steady), 2), "i")
        require_shape(self.contrast, (None, None))
        require_shape(self.knots, (None,))
        require_shape(self.sources, self.knots.shape, "i")
        drivers = sum(_NUMBER_DRIVERS if steady else 1 + len(_SPANS) for steady in self.steady)
        if not (np.isin(np.diff(self.spans), (1, self.contrast.shape[1])).all() and self.spans.min(initial=0) >= 0):
            raise ValueError("an input is neither a number nor a curve")
        if not np.isin(self.sources, np.arange(drivers)).all():
            raise ValueError("a feature has no source")

    @classmethod
    def of(cls, exog: FloatArray, spans: IntArray, contrast: FloatArray, positions: IntArray) -> "Inputs":
        steady = tuple(bool((exog[:, start:stop] == exog[:, [start]]).all()) for start, stop in spans)
        bare = cls(spans, steady, contrast, np.empty(0, np.int64), np.empty(0))
        piecewise = len(spans) <= _MOST_PIECEWISE and len(exog) >= _FEWEST_PIECEWISE_CURVES
        terms: list[tuple[int, float]] = []
        for source, (driver, bends) in enumerate(bare._drivers(exog, positions)):
            if np.ptp(driver) > 0:
                terms.append((source, -np.inf))
            odd_stride = driver.size // _THINNED_FROM * 2 + 1
            values = driver.ravel()[::odd_stride]
            if bends and piecewise and len(np.unique(values)) > _MOST_DISCRETE:
                terms += [(source, knot) for knot in np.unique(np.quantile(values, _KNOTS))]
        sources, knots = np.array(terms, float).reshape(-1, 2).T
        return cls(spans, steady, contrast, sources.astype(np.int64), knots.copy())

    def drivers(self, exog: FloatArray, positions: IntArray) -> list[FloatArray]:
        return [driver for driver, _ in self._drivers(exog, positions)]

    def features(self, drivers: list[FloatArray], points: slice) -> FloatArray:
        """(these points, curves, features)."""
        return np.maximum(by_point([drivers[source] for source in self.sources], len(drivers[0]), points), self.knots)

    def _drivers(self, exog: FloatArray, positions: IntArray) -> list[tuple[FloatArray, bool]]:
        """The series that the features are made from, and whether the effect of each may bend."""
        drivers = []
        for (start, stop), steady in zip(self.spans, self.steady, strict=True):
            values = exog[:, start:stop]
            drivers.append((values, True))
            if steady:  # a holiday also moves the next morning, and takes more from a weekday than from a Sunday
                drivers += [(np.vstack([values[:1], values[:-1]]), False), (values * self.contrast[positions], False)]
            else:  # temperature acts through the heat that buildings store
                drivers += [(_trailing_mean(values, max(round(span * (stop - start)), 2)), True) for span in _SPANS]
        return drivers


def _trailing_mean(curves: FloatArray, length: int) -> FloatArray:
    first = curves[0, 0]
    sums = np.cumsum(np.append(np.zeros(length), curves - first))
    return first + (sums[length:] - sums[:-length]).reshape(curves.shape) / length


def find_spans(exog: FloatArray, points: int) -> IntArray:
    """Split a table's input columns into curves, which are runs of `points` like columns, and single numbers."""
    width = exog.shape[1]
    centred = exog - exog.mean(axis=0)
    centred /= np.where(centred.any(axis=0), np.abs(centred).max(axis=0, initial=0), 1)
    unit = centred / np.where(centred.any(axis=0), np.linalg.norm(centred, axis=0), 1)
    correlations = np.einsum("rc,rc->c", unit[:, :-1], unit[:, 1:])
    needed = _LEAST_CORRELATION if points < _LONG_RUN else -1
    totals = np.append(0, np.cumsum(correlations - needed))
    # Dynamic programming from the right: the best total from each column on, and where its input then ends.
    gains = np.zeros(width + 1)
    ends = np.arange(1, width + 1)
    for start in range(width - 1, -1, -1):
        gains[start] = gains[start + 1]
        stop = start + points
        if stop <= width and (gain := totals[stop - 1] - totals[start] + gains[stop]) > gains[start]:
            gains[start] = gain
            ends[start] = stop
    edges = [0]
    while edges[-1] < width:
        edges.append(int(ends[edges[-1]]))
    return np.column_stack([edges[:-1], edges[1:]]).astype(np.int64)
