"""What is estimated for each series on its own: its transform, its inputs' scales, and their linear effects."""

from dataclasses import dataclass, replace

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.quantile.filters import exponential_mean, filled, lagged

OFFSET = 0.3
RIDGE = 3.0
SPAN = 8
WHITEN = 0.5


@saved("quantile.Units", "size offset centre driver_centres driver_scales slopes")
@dataclass(frozen=True, eq=False)
class Units:
    """The network sees log(y / size + offset) − centre, or y / size − centre if there is no offset."""

    size: float
    offset: float | None
    centre: float
    driver_centres: FloatArray
    driver_scales: FloatArray
    slopes: FloatArray  # of the transformed series on the standardised drivers

    def __post_init__(self) -> None:
        for array in (self.driver_centres, self.driver_scales, self.slopes):
            require_shape(array, (len(self.slopes),))

    @property
    def floor(self) -> float:
        """Where zero lies after the transform, for a series that is never negative."""
        return -np.inf if self.offset is None else np.log(self.offset) - self.centre

    def forward(self, y: FloatArray) -> FloatArray:
        if self.offset is None:
            return y / self.size - self.centre
        return np.log(np.maximum(y, 0) / self.size + self.offset) - self.centre

    def backward(self, values: FloatArray) -> FloatArray:
        if self.offset is None:
            return (values + self.centre) * self.size
        return np.asarray(self.offset * np.expm1(np.clip(values - self.floor, 0, 50)) * self.size)

    def standardised(self, drivers: FloatArray) -> FloatArray:
        return np.asarray(np.clip((drivers - self.driver_centres) / self.driver_scales, -8, 8))


def measure(y: FloatArray, drivers: FloatArray, period: int) -> Units:
    """`y` starts with a value."""
    values = y[~np.isnan(y)]
    size = float(np.abs(values).mean()) or 1.0
    offset = OFFSET if values.min() >= 0 else None
    is_flag = ((drivers == 0) | (drivers == 1)).all(axis=0)
    spread = drivers.std(axis=0)
    centres = np.where(is_flag, 0, drivers.mean(axis=0))
    scales = np.where(is_flag, 1, np.where(spread > 1e-9 * np.abs(centres), 2 * spread, np.abs(centres) + 1e-300))
    units = Units(size, offset, 0.0, centres, scales, np.zeros(len(scales)))
    units = replace(units, centre=float(units.forward(values).mean()))
    if not drivers.shape[1]:
        return units
    return replace(units, slopes=_slopes(units.forward(y), units.standardised(drivers), period))


def _slopes(values: FloatArray, drivers: FloatArray, period: int) -> FloatArray:
    """Huber's ridge regression, after a filter that takes the level and the season out of both sides."""
    both = np.column_stack([filled(values, period), drivers])
    both = both - lagged(exponential_mean(both, SPAN, period), period, both)
    both = both - WHITEN * lagged(exponential_mean(both, 3), 1)
    both = both[~np.isnan(values)]
    response, columns = both[:, 0], both[:, 1:]
    recency = 0.5 ** (np.arange(len(both))[::-1] / max(len(both) / 2, 100))
    weights = recency
    for _ in range(3):
        weighted = columns.T * weights
        slopes = np.linalg.solve(weighted @ columns + RIDGE * 0.1 * np.eye(columns.shape[1]), weighted @ response)
        errors = np.abs(response - columns @ slopes)
        bound = 2 * errors.mean() + 1e-12
        weights = recency * bound / np.maximum(errors, bound)
    return np.asarray(slopes)
