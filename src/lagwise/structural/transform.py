"""The scale on which the parts add up."""

from dataclasses import dataclass, replace

import numpy as np

from lagwise.core.errors import InputError
from lagwise.core.storage.schema import saved
from lagwise.core.types import FloatArray

TRANSFORMS = ("none", "sqrt", "log", "asinh")
NEED_NO_NEGATIVES = ("sqrt", "log")
_SHIFT = 0.15  # of the mean, added before the log of a series that comes near zero
_WILD = 100.0  # times the ninth decile; far beyond any peak of ordinary data
_HEADROOM = 3.0  # the curve holds to this many times the largest value; beyond it, no tail grows exponentially


@saved("structural.Transform", "name origin unit low high floor centre spread")
@dataclass(frozen=True)
class Transform:
    """z = (curve((y − origin) / unit) − centre) / spread. Outside `low` to `high` the curve goes on as a line."""

    name: str
    origin: float
    unit: float
    low: float
    high: float
    floor: float  # no forecast lies below it
    centre: float = 0.0
    spread: float = 1.0

    def forward(self, y: FloatArray) -> FloatArray:
        x = (y - self.origin) / self.unit
        inside = np.clip(x, self.low, self.high)
        return (self._curve(inside) + (x - inside) * self._slope(inside) - self.centre) / self.spread

    def inverse(self, z: FloatArray) -> FloatArray:
        return np.maximum(self.unbounded_inverse(z), self.floor)

    def unbounded_inverse(self, z: FloatArray) -> FloatArray:
        return self._inverse_up_to(z, np.array(self.high))

    def inverse_about(self, median: FloatArray, z: FloatArray) -> FloatArray:
        """For the quantiles of a forecast. Above the largest value seen and twice the median, it goes on as a line.

        Otherwise a few days near zero, which are huge errors in logarithms, would put the upper bounds and the mean at
        many times the largest value.
        """
        twice = 2 * (self.unbounded_inverse(median) - self.origin) / self.unit
        return np.maximum(self._inverse_up_to(z, np.clip(twice, self.high / _HEADROOM, self.high)), self.floor)

    def _inverse_up_to(self, z: FloatArray, high: FloatArray) -> FloatArray:
        curved = z * self.spread + self.centre
        inside = np.clip(curved, self._curve(np.array(self.low)), self._curve(high))
        x = {"none": np.positive, "sqrt": np.square, "log": np.exp, "asinh": np.sinh}[self.name](inside)
        return np.asarray(self.origin + self.unit * (x + (curved - inside) / self._slope(x)))

    def derivative(self, y: FloatArray) -> FloatArray:
        return self._slope(np.clip((y - self.origin) / self.unit, self.low, self.high)) / (self.unit * self.spread)

    def _curve(self, x: FloatArray) -> FloatArray:
        return np.asarray({"none": np.positive, "sqrt": np.sqrt, "log": np.log, "asinh": np.arcsinh}[self.name](x))

    def _slope(self, x: FloatArray) -> FloatArray:
        if self.name == "asinh":
            return 1 / np.hypot(1, x)
        return x ** {"none": 0.0, "sqrt": -0.5, "log": -1.0}[self.name] * (0.5 if self.name == "sqrt" else 1)


def make_transform(name: str, values: FloatArray) -> Transform:
    """The transform for these values, which have no gaps, scaled to give them mean 0 and variance 1."""
    lowest = float(values.min())
    highest = float(values.max())
    floor = 0.0 if lowest >= 0 else -np.inf
    size = _tamed_mean(np.abs(values)) or 1.0
    if name in NEED_NO_NEGATIVES:
        if lowest < 0:
            raise InputError(f"transform={name!r} needs values from 0 up, but y falls to {lowest:g}. Pass 'asinh'.")
        near_zero = np.quantile(values, 0.02) < _SHIFT * size or lowest == 0
        shift = (_SHIFT if name == "log" else _SHIFT / 5) * near_zero
        low = shift or max(lowest / size / _HEADROOM, _SHIFT / 5)
        transform = Transform(name, -shift * size, size, low, shift + _HEADROOM * max(highest / size, 1), floor)
    else:
        middle = float(np.median(values))
        unit = 1.25 * _tamed_mean(np.abs(values - middle)) or size
        reach = _HEADROOM * max(highest - middle, middle - lowest, unit) / unit
        transform = Transform(name, middle, unit, -reach, reach, floor)
    curved = transform.forward(values)
    return replace(transform, centre=float(curved.mean()), spread=max(float(curved.std()), 1e-9))


def _tamed_mean(sizes: FloatArray) -> float:
    """A code such as 999999 must not make the curve a line over all the other values."""
    if not sizes.any():
        return 0.0
    return float(np.minimum(sizes, _WILD * np.quantile(sizes[sizes > 0], 0.9, method="lower")).mean())


def candidate_transforms(values: FloatArray) -> tuple[str, ...]:
    if np.ptp(values) == 0:
        return ("none",)
    return ("none", "asinh") if values.min() < 0 else ("none", "sqrt", "log")
