"""What a curve is expected to be before the last curves are seen: its position's mean, and its inputs' effects."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.functional.algebra import blocks, ridge_by_point
from lagwise.functional.inputs import Inputs
from lagwise.functional.missing import imputed, mostly_observed

_COCHRANE_ORCUTT_PASSES = 2  # a judgement
_MOST_MEAN_LEVERAGE = 0.5  # as if every mean were of at least two curves


@saved("functional.Baseline", "means scale inputs slopes")
@dataclass(frozen=True, eq=False)
class Baseline:
    """A curve's anomaly is (curve − expected) / scale."""

    means: FloatArray  # (cycle, points)
    scale: float
    inputs: Inputs | None = None
    slopes: FloatArray | None = None  # (points, features)

    def __post_init__(self) -> None:
        require_shape(self.means, (None, None))
        if not (self.means.size and self.scale > 0):
            raise ValueError("no mean curve, or no scale")
        if self.inputs is not None:
            require_shape(self.inputs.contrast, self.means.shape)
            require_shape(self.slopes, (self.means.shape[1], len(self.inputs.knots)))

    def expected(self, numbers: IntArray, exog: FloatArray) -> FloatArray:
        positions = numbers % len(self.means)
        curves = self.means[positions]
        if self.inputs is not None and self.slopes is not None:
            drivers = self.inputs.drivers(exog, positions)
            for part in blocks(curves.shape[1], len(curves) * self.slopes.shape[1]):
                curves[:, part] += np.einsum("prf,pf->rp", self.inputs.features(drivers, part), self.slopes[part])
        return curves


def mean_curves(curves: FloatArray, positions: IntArray, cycle: int) -> FloatArray:
    """A mean curve for each position. A point never seen there takes its mean elsewhere, or else its neighbours'."""
    seen = ~np.isnan(curves)
    indicators = np.eye(cycle)[positions].T
    reference = curves[seen][0]  # so that a constant leaves no rounding behind
    sums = indicators @ np.where(seen, curves - reference, 0)
    counts = indicators @ seen
    overall = interpolated(sums.sum(axis=0) / np.where(seen.any(axis=0), counts.sum(axis=0), np.nan))
    return reference + np.where(counts > 0, sums / np.maximum(counts, 1), overall)


def fit_baseline(
    curves: FloatArray, numbers: IntArray, exog: FloatArray, spans: IntArray, cycle: int, centre: bool
) -> tuple[Baseline, FloatArray]:
    """Return the baseline, and by how much its error on each curve would grow if the inputs' slopes had not seen it."""
    positions = numbers % cycle
    means = mean_curves(curves, positions, cycle) if centre else np.zeros((1, curves.shape[1]))
    anomalies = imputed(curves, means[positions]) - means[positions]
    scale = _size(anomalies)
    optimism = np.zeros(curves.shape)
    if not len(spans):
        return Baseline(means, scale), optimism

    inputs = Inputs.of(exog, spans, (means - means.mean(axis=0)) / scale, positions)
    drivers = inputs.drivers(exog, positions)
    indicators = np.eye(cycle)[positions]
    averaging = indicators.T / np.maximum(indicators.sum(axis=0), 1)[:, None]
    units = np.array([np.ptp(drivers[source]) for source in inputs.sources])
    rows = np.flatnonzero(mostly_observed(curves)[1:]) + 1
    mean_leverage = np.minimum(averaging[positions[rows], rows], _MOST_MEAN_LEVERAGE)
    slopes = np.zeros((curves.shape[1], len(units)))
    for part in blocks(curves.shape[1], len(curves) * len(units)) if len(units) else ():
        x = inputs.features(drivers, part) / units
        centres = averaging @ x
        found, optimism[rows, part] = _effects(
            x - centres[:, positions], anomalies[:, part].T / scale, rows, mean_leverage
        )
        means[:, part] -= scale * np.einsum("pcf,pf->cp", centres, found)
        slopes[part] = scale * found / units
    return Baseline(means, scale, inputs, slopes), optimism


def _effects(x: FloatArray, y: FloatArray, rows: IntArray, mean_leverage: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Ridge slopes under errors that persist from curve to curve (Cochrane and Orcutt), and their optimism."""
    slopes = np.zeros((len(x), x.shape[2]))
    for _ in range(_COCHRANE_ORCUTT_PASSES):
        left = y - np.einsum("prf,pf->pr", x, slopes)
        previous = left[:, rows - 1]
        autocorrelation = np.clip(np.sum(left[:, rows] * previous) / (np.sum(previous**2) or 1), 0, 1)
        new_x, new_y = (values[:, rows] - autocorrelation * values[:, rows - 1] for values in (x, y))
        slopes, errors = ridge_by_point(new_x, new_y, mean_leverage)
    residuals = new_y - np.einsum("prf,pf->pr", new_x, slopes)
    return slopes, (errors * (1 - mean_leverage) - residuals).T


def _size(values: FloatArray) -> float:
    largest = np.abs(values).max()
    return float(largest * np.sqrt(np.mean((values / largest) ** 2))) if largest > 0 else 1.0
