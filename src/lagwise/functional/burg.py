"""A long autoregression on the anomalies laid end to end, which treats every point of the curve alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagwise.core.limits import MAX_ORDER, MAX_PARAMETERS
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.functional.predictor import FittedPredictor, Predictor, Sample

# The highest order tried. Both are judgements.
_FEWEST_CURVES = 3  # that it spans, if a cycle and a curve are fewer
_VALUES_PER_COEFFICIENT = 4

_EXACT = 1e-10  # the errors' share of the sum of squares that is only rounding


@saved("functional.Recursion", "coefficients span drift grid")
@dataclass(frozen=True, eq=False)
class LongAutoregression(Predictor):
    """x[t] − x[t − span] − drift follows an autoregression from point to point. With no span, x itself does."""

    coefficients: FloatArray
    span: int  # in curves
    drift: float
    grid: int

    def __post_init__(self) -> None:
        require_shape(self.coefficients, (None,))
        sizes = ((self.span, 0, MAX_ORDER), (self.grid, 2, MAX_PARAMETERS), (len(self.coefficients), 0, MAX_ORDER))
        if not all(type(size) is int and low <= size <= high for size, low, high in sizes):
            raise ValueError("a size of the recursion is out of range")

    @property
    def depth(self) -> int:
        return len(self.coefficients) // self.grid + 1 + self.span

    @property
    def points(self) -> int:
        return self.grid

    @cached_property
    def _curve_ahead(self) -> FloatArray:
        """The matrix from the latest points to the whole next curve."""
        order = len(self.coefficients)
        matrix = np.empty((self.grid, order))
        row = self.coefficients[::-1]
        for point in range(self.grid if order else 0):
            matrix[point] = row
            row = np.append(0, row[:-1]) + row[-1] * self.coefficients[::-1]
        return matrix.T

    def predict(self, past: FloatArray) -> FloatArray:
        recent = past[:, self.span - self.depth :]
        if self.span:
            recent = recent - past[:, -self.depth : -self.span] - self.drift
        flat = recent.reshape(len(past), -1)
        ahead = flat[:, flat.shape[1] - len(self.coefficients) :] @ self._curve_ahead
        return ahead + past[:, -self.span] + self.drift if self.span else ahead


def long_autoregression(sample: Sample, span: int = 0) -> FittedPredictor:
    """Orders up to a cycle and a curve are tried, on the anomalies or on their changes over `span` curves."""
    points = sample.curves.shape[1]
    series = (sample.curves[span:] - sample.curves[:-span] if span else sample.curves).ravel()
    drift = float(series.mean()) if span else 0.0
    curves = max(sample.cycle + 1, _FEWEST_CURVES)
    highest = min(curves * points + 1, len(series) // _VALUES_PER_COEFFICIENT, MAX_ORDER)
    coefficients = burg(series - drift, highest)
    predictor = LongAutoregression(coefficients, span, drift, points)
    # So few coefficients share so many points that their optimism is spread evenly. Changes have no mean in them.
    mean_leverage = len(coefficients) / len(series) + (0 if span else sample.mean_leverage[:, None])
    return FittedPredictor(predictor, sample.residuals(predictor) / (1 - mean_leverage))


def burg(x: FloatArray, highest: int, choose: bool = True) -> FloatArray:
    """Burg's coefficients, at the order with the least AIC if `choose`.

    The forward and backward errors are never formed: their products follow from the autocovariance and the two
    ends of x (Vos 2013), so that an order costs the same however long x is.
    """
    size = 1 << (len(x) + highest + 1).bit_length()
    products = 2 * np.fft.irfft(np.abs(np.fft.rfft(x, size)) ** 2, size)[: highest + 2]
    backward = x[::-1]
    gradient = np.array([products[0] - x[0] ** 2 - x[-1] ** 2, products[1]])
    row = products[1:2]
    best = polynomial = np.ones(1)
    least = criterion = 0.0
    for order in range(1, highest + 1):
        energy = polynomial @ gradient[:-1]
        if energy <= _EXACT * products[0] or abs(reflection := -(polynomial @ gradient[:0:-1]) / energy) >= 1:
            break  # the series is predicted to within rounding
        polynomial = np.append(polynomial, 0)
        polynomial = polynomial + reflection * polynomial[::-1]
        criterion += len(x) * np.log1p(-(reflection**2)) + 2
        if criterion < least or not choose:
            best = polynomial
            least = criterion
        head = x[order::-1]
        tail = backward[order::-1]
        row = np.append(products[order + 1], row - x[:order] * x[order] - backward[:order] * backward[order])
        ends = head * (head @ polynomial) + tail * (tail @ polynomial)
        gradient = np.append(gradient + reflection * gradient[::-1] - ends, row @ polynomial)
    return -best[1:]
