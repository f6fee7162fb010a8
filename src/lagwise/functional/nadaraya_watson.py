"""Nadaraya-Watson regression: the next curve is an average of those that followed similar ones."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.functional.predictor import FittedPredictor, Predictor, Sample, require_lags, stacked

_MOST_CASES = 2000  # the latest; their distances make a square matrix
_BANDWIDTHS = (4, 2.8, 2, 1.4, 1, 0.7, 0.5, 0.35, 0.25, 0.18, 0.12, 0.08, 0.05)  # a factor of about √2 apart
_BANDWIDTH_BOUNDS = (1e-50, 1e50)  # as good as zero and infinity, with squares that are neither


@saved("functional.Neighbours", "lags before after bandwidth")
@dataclass(frozen=True, eq=False)
class NadarayaWatson(Predictor):
    lags: tuple[int, ...]
    before: FloatArray  # (cases, lags × points)
    after: FloatArray  # (cases, points)
    bandwidth: float  # on the root mean square distance between anomalies, whose own is 1

    def __post_init__(self) -> None:
        require_lags(self.lags)
        require_shape(self.after, (None, None))
        require_shape(self.before, (len(self.after), len(self.lags) * self.points))
        if not (len(self.after) and self.bandwidth > 0):
            raise ValueError("no cases, or no bandwidth")

    @property
    def depth(self) -> int:
        return max(self.lags)

    @property
    def points(self) -> int:
        return int(self.after.shape[1])

    def predict(self, past: FloatArray) -> FloatArray:
        return _weights(_distances(stacked(past, self.lags), self.before), self.bandwidth) @ self.after


def nadaraya_watson(sample: Sample, lags: tuple[int, ...], bandwidth: float | None) -> tuple[FittedPredictor, float]:
    """A Gaussian kernel, whose bandwidth is chosen by leave-one-out error unless given. The errors may be fewer."""
    before = sample.lagged(sample.curves, lags)[-_MOST_CASES:]
    after = sample.targets[-_MOST_CASES:]
    distances = _distances(before, before)
    np.fill_diagonal(distances, np.inf)

    def errors(bandwidth: float) -> FloatArray:
        return after - _weights(distances, bandwidth) @ after

    if bandwidth is None:
        bandwidth = float(min(_BANDWIDTHS, key=lambda value: np.sum(errors(value) ** 2)))
    return FittedPredictor(NadarayaWatson(lags, before, after, bandwidth), errors(bandwidth)), bandwidth


def _distances(ours: FloatArray, theirs: FloatArray) -> FloatArray:
    """Mean squared distances, each row short of a constant that the weights do not depend on."""
    return (np.einsum("cf,cf->c", theirs, theirs) - 2 * ours @ theirs.T) / ours.shape[1]


def _weights(distances: FloatArray, bandwidth: float) -> FloatArray:
    beyond_nearest = distances - distances.min(axis=1, keepdims=True)
    weights = np.exp(-beyond_nearest / (2 * np.clip(bandwidth, *_BANDWIDTH_BOUNDS) ** 2))
    return weights / weights.sum(axis=1, keepdims=True)
