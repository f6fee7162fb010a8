"""What is estimated for each series on its own: its transform, its inputs' scales, and their linear effects.

Its constants were chosen with those of `training`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import BoolArray, FloatArray
from lagwise.quantile.design import Known
from lagwise.quantile.regression import linear_effects

_OFFSET = 0.3  # times the mean; it makes the logarithm nearly linear around zero
_LEAST_NONZERO = 0.2  # as a share of the values; sparser series are transformed no more linearly
_LARGEST_LOG = 20.0  # so that no forecast is much more than 1e8 times the size
_REACH = 4.0  # of a standardised driver, whose unit is two standard deviations; flags stay 0 and 1
# The calendar's terms suit the longest series of a panel, and would fit the noise of a new one. A series needs so
# many values for each of their columns. From 2 to 8 did equally well on cash machines and shops that were cut short.
_VALUES_A_TERM = 4
_BENDS = np.array([[-0.4], [0.0], [0.4]])  # where a standardised driver's slope may change


@saved("quantile.Transform", "size logarithm centre")
@dataclass(frozen=True)
class Transform:
    """The network sees log(1 + y / size) − centre, or y / size − centre for a series with negative values.

    Should a series turn negative only later, the logarithm goes on below zero as a straight line.
    """

    size: float
    logarithm: bool
    centre: float

    @property
    def floor(self) -> float:
        """Where zero lies after the transform, for a series that is never negative."""
        return -self.centre if self.logarithm else -np.inf

    def forward(self, y: FloatArray) -> FloatArray:
        ratios = y / self.size
        if self.logarithm:
            ratios = np.log1p(np.maximum(ratios, 0)) + np.minimum(ratios, 0)
        return np.asarray(ratios - self.centre)

    def backward(self, values: FloatArray) -> FloatArray:
        ratios = values + self.centre
        if self.logarithm:
            ratios = np.expm1(np.clip(ratios, 0, _LARGEST_LOG)) + np.minimum(ratios, 0)
        return np.asarray(ratios * self.size)


def transform_for(y: FloatArray) -> Transform:
    """The sizes give both kinds of transformed series a like spread."""
    values = y[~np.isnan(y)]
    logarithm = bool(values.min() >= 0)
    if logarithm:
        # The more zeros, the nearer to linear: a logarithm would make little of the difference between 2 and 5.
        size = _OFFSET * values.mean() / max(float(np.mean(values > 0)), _LEAST_NONZERO) ** 2
    else:
        size = 4 * np.abs(values - values.mean()).mean()
    transform = Transform(float(size or abs(values[0]) or 1), logarithm, 0.0)
    return replace(transform, centre=float(transform.forward(values).mean()))


@saved("quantile.Units", "transform continuous driver_centres driver_scales slopes")
@dataclass(frozen=True, eq=False)
class Units:
    transform: Transform
    continuous: BoolArray  # the drivers that are not flags
    driver_centres: FloatArray
    driver_scales: FloatArray
    slopes: FloatArray  # of the transformed series on the regressors

    def __post_init__(self) -> None:
        require_shape(self.continuous, (None,), "b")
        require_shape(self.driver_centres, self.continuous.shape)
        require_shape(self.driver_scales, self.continuous.shape)
        require_shape(self.slopes, (None,))

    def standardised(self, drivers: FloatArray) -> FloatArray:
        return np.asarray(
            np.clip((drivers - self.driver_centres[:, None]) / self.driver_scales[:, None], -_REACH, _REACH)
        )

    def regressors(self, known: Known) -> list[FloatArray]:
        """In the groups that are shrunk together: each driver, a bend in each that is no flag, and the terms."""
        drivers = self.standardised(known.drivers)
        bends = [np.maximum(driver - _BENDS, 0) for driver in drivers[self.continuous]]
        return [*drivers[:, None], *bends, *known.terms]

    def effect(self, known: Known) -> FloatArray:
        """Of the regressors and the panel's season together."""
        shape = known.shape.sum(axis=0)
        return np.asarray(shape + self.slopes @ np.vstack(self.regressors(known)) if len(self.slopes) else shape)


def measure(y: FloatArray, known: Known, period: int, usual_slopes: Sequence[float] = ()) -> Units:
    """`y` starts with a value, and `known` has its rows. A flag that has never moved takes its usual slope."""
    drivers = known.drivers
    continuous = ((drivers != 0) & (drivers != 1)).any(axis=1)
    centres = np.where(continuous, drivers.mean(axis=1), 0)
    spread = drivers.std(axis=1)
    # An input that has never moved is measured against its own size.
    scales = np.where(continuous, np.where(spread > 1e-9 * np.abs(centres), 2 * spread, np.abs(centres)), 1)

    units = Units(transform_for(y), continuous, centres, scales, np.empty(0))
    if not (regressors := units.regressors(known)):
        return units
    slopes = np.zeros(sum(map(len, regressors)))
    if np.sum(~np.isnan(y)) < _VALUES_A_TERM * sum(map(len, known.terms)):
        regressors = regressors[: len(regressors) - len(known.terms)]
    if regressors:
        groups = np.repeat(np.arange(len(regressors)), [len(group) for group in regressors])
        values = units.transform.forward(y) - units.effect(known)
        slopes[: len(groups)] = linear_effects(values, np.vstack(regressors), groups, period)
    if usual_slopes:
        still = np.flatnonzero(~continuous & ~has_moved(y, known))
        slopes[still] = np.take(usual_slopes, still)
    return replace(units, slopes=slopes)


def has_moved(y: FloatArray, known: Known) -> BoolArray:
    """Whether each driver differs between the rows that have values."""
    return np.asarray(np.ptp(known.drivers[:, ~np.isnan(y)], axis=1) > 0)
