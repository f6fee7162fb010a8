"""All that was estimated, and the forecasts that follow from it for any rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lagwise.core.distributions import Distribution, Quantiles, Transformed, moving_average_scores
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.structural.closures import Closure, closed_rows
from lagwise.structural.design import Block, Rows, block_numbers, design_matrix
from lagwise.structural.process import Filtered, Process, Resistance
from lagwise.structural.spread import Spread, volatilities
from lagwise.structural.transform import Transform


@saved("structural.Profile", "cycle sizes")
@dataclass(frozen=True, eq=False)
class Profile:
    """How the size of the errors varies through the shortest season, in slots of equal length."""

    cycle: str | float  # as the factor "harmonics" takes it
    sizes: FloatArray  # (2, slots): one row ahead and one season ahead, as multiples of the average

    def __post_init__(self) -> None:
        require_shape(self.sizes, (2, None))

    def at(self, rows: Rows) -> FloatArray:
        return self.sizes[:, slots_of(rows, self.cycle, self.sizes.shape[1])]


def slots_of(rows: Rows, cycle: str | float, count: int) -> IntArray:
    return (rows.phase(cycle) * count + 1e-6).astype(np.int64) % count


@saved("structural.Regression", "blocks coefficients root")
@dataclass(frozen=True, eq=False)
class Regression:
    blocks: tuple[Block, ...]
    coefficients: FloatArray
    root: FloatArray  # their covariance is root.T @ root

    def __post_init__(self) -> None:
        require_shape(self.coefficients, (None,))
        require_shape(self.root, (len(self.coefficients),) * 2)

    def parts(self, matrix: FloatArray, rows: Rows) -> dict[str, FloatArray]:
        """What each component adds, on the transformed scale."""
        names = list(dict.fromkeys(block.component for block in self.blocks))
        owner = np.array([names.index(block.component) for block in self.blocks])[block_numbers(self.blocks, rows)]
        return dict(zip(names, (self.coefficients * (owner == np.arange(len(names))[:, None])) @ matrix, strict=True))


@saved("structural.Parameters", "transform closures regression process resistance profile spread trend_gain")
@dataclass(frozen=True, eq=False)
class Parameters:
    transform: Transform
    closures: tuple[Closure, ...]
    regression: Regression
    process: Process
    resistance: Resistance
    profile: Profile
    spread: Spread
    trend_gain: FloatArray  # (2, points): cycles a row, and the share of the errors there that belongs to the trend


CALENDAR = ("day", "week", "month", "year")
TARGET_PRIOR = np.array([0.3, 0.6, 0.0, 0.0, 0.0, 0.3, 0.0])


def target_features(parts: dict[str, FloatArray], profile: FloatArray, rows: Rows, deviation: float) -> FloatArray:
    """What is known beforehand of how large a row's error will be."""
    zero = np.zeros(len(rows))
    seasonal = sum((part for name, part in parts.items() if name in CALENDAR or name.startswith("cycle ")), zero)
    special = sum(parts.values(), zero) - seasonal - parts["trend"]
    holiday, year_end = zero, zero
    if rows.clock is not None and rows.clock.step <= 7:
        holiday = rows.holiday
        year_end = np.abs(rows.phase("year") - 0.495) > 0.48
    size = np.log1p(np.abs(special) / (2 * deviation))
    return np.vstack([np.log(profile), np.clip([seasonal, special], -3, 3), size, 2 * holiday, 2 * year_end])


def innovation_sizes(values: FloatArray, filtered: Filtered, usual: FloatArray) -> FloatArray:
    """As multiples of the usual size, with outliers cut, and NaN at gaps."""
    return np.minimum(np.abs(values - filtered.prediction), 8 * filtered.scale) / usual


class Run:
    """The model on some rows. The first of them have values, and nothing that is forecast depends on later ones."""

    def __init__(self, parameters: Parameters, rows: Rows, y: FloatArray) -> None:
        self.parameters = parameters
        self.rows = rows
        self.closed = closed_rows(parameters.closures, rows)
        self.matrix = design_matrix(parameters.regression.blocks, rows)
        self.parts = parameters.regression.parts(self.matrix, rows)
        self.explained = parameters.regression.coefficients @ self.matrix
        self.profile = parameters.profile.at(rows)
        self.left = np.full(len(rows), np.nan)
        self.left[: len(y)] = parameters.transform.forward(y) - self.explained[: len(y)]
        self.left[self.closed] = np.nan

    def filter(self, origin: int, h: int = 0) -> Filtered:
        """Of the rows before the origin, and `h` more as gaps."""
        values = np.concatenate([self.left[:origin], np.full(h, np.nan)])
        return self.parameters.process.filter(values, self.profile[0], self.parameters.resistance)

    def one_step(self) -> FloatArray:
        predicted = self.parameters.transform.inverse(self.explained + self.filter(len(self.rows)).prediction)
        return np.where(self.closed, 0.0, predicted)

    def forecasts(self, origins: Sequence[int], h: int) -> list[Distribution]:
        from scipy.signal import fftconvolve

        process, spread = self.parameters.process, self.parameters.spread
        response = process.impulse_response(h)
        theory = np.cumsum((process.deviation * response) ** 2)
        target = target_features(self.parts, self.profile, self.rows, process.deviation)
        whole = self.filter(origins[-1], h)
        usual = process.deviations(len(whole.scale)) * self.profile[0, : len(whole.scale)]
        volatility = volatilities(innovation_sizes(self.left[: len(usual)], whole, usual), spread.memories)
        # The innovations that an error in each direction of the coefficients would cause.
        first = max(origins[0] - process.order - 1, 0)
        shocks = self.parameters.regression.root @ process.whiten(self.matrix[:, first:], origins[0] - first)
        forecasts: list[Distribution] = []
        for origin in origins:
            ahead = slice(origin, origin + h)
            filtered = whole if origin == origins[-1] else self.filter(origin, h)
            errors = fftconvolve(shocks[:, origin - origins[0] :][:, :h], response[None], axes=1)[:, :h]
            doubt = np.einsum("cs,cs->s", errors, errors)
            quantiles = spread.quantiles(theory, doubt, volatility[:, origin], target[:, ahead])
            values = self.explained[ahead] + filtered.prediction[ahead] + quantiles
            weights = process.deviation * response[:, None, None]
            dependence = partial(moving_average_scores, weights, (theory + doubt)[:, None])
            to_units = partial(_in_units, self.parameters.transform, self.closed[ahead, None])
            forecasts.append(Transformed(Quantiles(spread.knots, values[:, :, None], dependence), to_units))
        return forecasts


def _in_units(transform: Transform, closed: BoolArray, values: FloatArray) -> FloatArray:
    return np.where(closed, 0.0, transform.inverse(values))
