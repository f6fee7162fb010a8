"""All that was estimated, and the forecasts that follow from it for any rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from lagwise.core.distributions import Distribution, Quantiles, Transformed, moving_average_scores
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.structural.closures import Closure, closed_rows
from lagwise.structural.design import Block, Rows, design_matrix
from lagwise.structural.process import Filtered, Process, Resistance
from lagwise.structural.spread import Spread, Target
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


@saved("structural.Regression", "blocks widths coefficients root")
@dataclass(frozen=True, eq=False)
class Regression:
    blocks: tuple[Block, ...]
    widths: tuple[int, ...]
    coefficients: FloatArray
    root: FloatArray  # their covariance is root.T @ root

    def __post_init__(self) -> None:
        require_shape(self.coefficients, (sum(self.widths),))
        require_shape(self.root, (len(self.coefficients),) * 2)

    def parts(self, matrix: FloatArray) -> dict[str, FloatArray]:
        """What each component adds, on the transformed scale."""
        names = list(dict.fromkeys(block.component for block in self.blocks))
        owner = np.repeat([names.index(block.component) for block in self.blocks], self.widths)
        return dict(zip(names, (self.coefficients * (owner == np.arange(len(names))[:, None])) @ matrix, strict=True))

    def part(self, component: str, rows: Rows, kind: str | None = None) -> FloatArray:
        """One component, or only its blocks that begin with this kind of factor. Other inputs need not be known."""
        total = np.zeros(len(rows))
        for block, end, width in zip(self.blocks, np.cumsum(self.widths), self.widths, strict=True):
            if block.component == component and kind in (None, block.factors[0][0]):
                total += self.coefficients[end - width : end] @ block.columns(rows)
        return total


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


def target_of(parts: dict[str, FloatArray], profile: FloatArray, rows: Rows, deviation: float) -> Target:
    zero: FloatArray = np.zeros(len(rows))
    seasonal = sum((part for name, part in parts.items() if name in CALENDAR or name.startswith("cycle ")), zero)
    special = sum(parts.values(), zero) - seasonal - parts["trend"]
    holiday = zero
    year_end = zero
    if rows.clock is not None and rows.clock.step <= 7:
        holiday = rows.holiday
        year_end = (np.abs(rows.phase("year") - 0.495) > 0.48).astype(float)  # from 23 December to 5 January
    size = np.log1p(np.abs(special) / (2 * deviation))
    gained = np.zeros(len(rows), np.int64) if rows.clock is None else rows.clock.rows_gained
    others = np.array([size, 2 * holiday, 2 * year_end])
    return Target(parts["trend"] + seasonal, np.log(profile), np.array([seasonal, special]), others, gained)


def innovation_sizes(values: FloatArray, filtered: Filtered, usual: FloatArray) -> FloatArray:
    """As multiples of the usual size, with outliers cut, and NaN at gaps."""
    return np.minimum(np.abs(values - filtered.prediction[: len(values)]), 8 * filtered.scale[: len(values)]) / usual


class Run:
    """The model on some rows. The first of them have values, and nothing that is forecast depends on later ones."""

    def __init__(self, parameters: Parameters, rows: Rows, y: FloatArray) -> None:
        self.parameters = parameters
        self.rows = rows
        self.closed = closed_rows(parameters.closures, rows)
        self.matrix = design_matrix(parameters.regression.blocks, rows)
        self.parts = parameters.regression.parts(self.matrix)
        self.explained = parameters.regression.coefficients @ self.matrix
        self.profile = parameters.profile.at(rows)
        self.left = np.full(len(rows), np.nan)
        self.left[: len(y)] = parameters.transform.forward(y) - self.explained[: len(y)]
        self.left[self.closed] = np.nan

    def filter(self, origin: int, h: int = 0) -> Filtered:
        """Of the rows before the origin, and `h` more as gaps."""
        values = np.concatenate([self.left[:origin], np.full(h, np.nan)])
        return self.parameters.process.filter(values, self.profile[0], self.parameters.resistance)

    def shifts(self, filtered: Filtered) -> list[tuple[int, float, float]]:
        """Each level shift's first row, its size in the user's units, and its size in standard deviations."""
        steps = np.diff(filtered.level, prepend=0)
        rows = np.flatnonzero(np.abs(steps) > 2 * filtered.scale)
        after = (self.explained + filtered.level + filtered.cleaned)[rows]
        return self._departures(rows, after, steps[rows], filtered.scale[rows])

    def outliers(self, filtered: Filtered, threshold: float) -> list[tuple[int, float, float]]:
        """The same for the values that lie so many standard deviations from their prediction, but are no shift."""
        scale = np.maximum(filtered.scale, self.parameters.process.deviations(len(self.left)) * self.profile[0])
        errors = self.left - filtered.prediction
        rows = np.flatnonzero((np.abs(errors) > threshold * scale) & (filtered.innovation != 0))
        return self._departures(rows, (self.explained + self.left)[rows], errors[rows], scale[rows])

    def _departures(
        self, rows: IntArray, values: FloatArray, sizes: FloatArray, scales: FloatArray
    ) -> list[tuple[int, float, float]]:
        inverse = self.parameters.transform.unbounded_inverse
        in_units = inverse(values) - inverse(values - sizes)
        return list(zip(rows.tolist(), in_units.tolist(), (sizes / scales).tolist(), strict=True))

    def one_step(self) -> FloatArray:
        predicted = self.parameters.transform.inverse(self.explained + self.filter(len(self.rows)).prediction)
        return np.where(self.closed, 0.0, predicted)

    def forecasts(self, origins: Sequence[int], h: int) -> list[Distribution]:
        """From each origin. One that follows a gap is as uncertain as a longer forecast from the last value."""
        parameters = self.parameters
        known = np.concatenate([[0], 1 + np.flatnonzero(~np.isnan(self.left) | self.closed)])
        starts = known[np.searchsorted(known, origins, side="right") - 1]
        target = target_of(self.parts, self.profile, self.rows, parameters.process.deviation)
        # The innovations that an error in each direction of the coefficients would cause.
        first = max(starts[0] - parameters.process.order - 1, 0)
        matrix = self.matrix[:, first : origins[-1] + h]
        shocks = parameters.regression.root @ parameters.process.whiten(matrix, starts[0] - first)
        return [
            self._forecast(start, origin + h - start, h, shocks[:, start - starts[0] :], target)
            for start, origin in zip(starts, origins, strict=True)
        ]

    def _forecast(self, origin: int, steps: int, h: int, shocks: FloatArray, target: Target) -> Distribution:
        """The last `h` of so many steps."""
        process = self.parameters.process
        spread = self.parameters.spread
        ahead = slice(origin, origin + steps)
        filtered = self.filter(origin, steps)
        response = process.impulse_response(steps)
        noise = np.cumsum((process.deviation * response) ** 2)
        estimation = _convolved_squares(shocks[:, :steps], response)
        sizes = innovation_sizes(self.left[:origin], filtered, process.deviations(origin) * self.profile[0, :origin])
        quantiles = spread.quantiles(filtered, sizes, target, noise, estimation)
        values = (self.explained[ahead] + quantiles)[:, -h:, None]
        weights = process.deviation * response[:h, None, None]
        dependence = partial(moving_average_scores, weights, (noise + estimation)[-h:, None])
        median = values[len(values) // 2]
        to_units = partial(_in_units, self.parameters.transform, median, self.closed[ahead][-h:, None])
        return Transformed(Quantiles(spread.knots, values, dependence), to_units)


def _convolved_squares(shocks: FloatArray, response: FloatArray) -> FloatArray:
    """The sum, over series of shocks, of the square of the response to them."""
    size = fft.next_fast_len(2 * len(response), real=True)
    errors = fft.irfft(fft.rfft(shocks, size) * fft.rfft(response, size), size)[:, : len(response)]
    return np.asarray(np.einsum("cs,cs->s", errors, errors))


def _in_units(transform: Transform, median: FloatArray, closed: BoolArray, values: FloatArray) -> FloatArray:
    return np.where(closed, 0.0, transform.inverse_about(median, values))
