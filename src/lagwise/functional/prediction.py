"""The predictive distribution of the curves ahead: their means, their prediction bands, and sample paths."""

from collections.abc import Sequence
from functools import cached_property
from itertools import chain, repeat, tee
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import ndtr

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Quantiles, rank_scores
from lagwise.core.errors import DataWarning, warn
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.functional.bands import bootstrap_shocks, half_widths, volatility
from lagwise.functional.history import checksums, run_ahead
from lagwise.functional.missing import is_unfinished, mostly_observed

if TYPE_CHECKING:
    from lagwise.functional.fit import FunctionalARFit

# All of these are judgements. The manual's validation page gives the coverage that they lead to.
CALIBRATION = 250  # the latest curves, whose errors set the bands
_FEWEST_ERRORS = 20  # below which the errors of the fitted data are added
_UNRELIABLE_ERRORS = 6  # below which the bands come with a warning
_TUNING_PARAMETERS = 3  # what the choice of penalties, sizes and weights counts as
_DIVERGED = 100  # times the data's distance from the mean curve
_VOLATILITY_DECAY = 0.9  # of today's volatility, with each curve ahead
_KNOTS = np.linspace(0, 4, 33)  # the normal scores at which sample paths read the bands

_LEVEL_DECIMALS = 10  # so that a level that comes back from its normal score finds its cached band


class Timeline:
    """Data and the rows that follow it, laid out as curves, with what forecasts from its rows have in common.

    A curve's filled values and its forecast error depend on no later curve, so one pass serves every origin.
    Curves are counted from the start of the layout, and only those from `start` on are worked out.
    """

    def __init__(
        self, fit: "FunctionalARFit", data: Data, first_origin: int, future: pd.Index | None, future_exog: FloatArray
    ) -> None:
        self.fit = fit
        self.layout = fit._calendar.lay_out(data.index, fit.model.period, fit._predictor.points, future)
        self.curves = self.layout.curves(data.y)
        self._observed = np.flatnonzero(~np.isnan(self.curves).all(axis=1))
        # Older curves could matter only through the missing values of later ones, and then faintly.
        self.start = max(self.first_ahead(first_origin)[0] - CALIBRATION - fit._predictor.depth, 0)
        before = min(self.start, 1)  # the inputs' features reach one curve back
        exog = self.layout.inputs(np.concatenate([data.exog, future_exog]))[self.start - before :]
        self.expected = fit._baseline.expected(self.layout.numbers[self.start - before :], exog)[before:]
        curves = self.curves[self.start :]
        self.history = fit._history_of(curves, self.expected[: len(curves)])

    def first_ahead(self, origin: int) -> tuple[int, FloatArray]:
        """The curve that follows the last value before this row, and its points so far, with NaN for the rest."""
        points = self.layout.points
        current, point = divmod(self.layout.cells_before(origin), points)
        so_far = np.full(points, np.nan)
        if point:
            so_far[:point] = self.curves[current, :point]
        asked = self.layout.first_cell_from(origin) // points
        earlier = self._observed[self._observed < current]
        if np.isnan(so_far).all() and len(earlier):
            current = int(earlier[-1])
            so_far = self.curves[earlier[-1]]
        if np.isnan(so_far).all() or current == asked or is_unfinished(so_far, self.fit._held_out):
            return min(current, asked), so_far
        return current + 1, np.full(points, np.nan)

    def past_errors(self, stop: int) -> tuple[FloatArray, IntArray]:
        """Out-of-sample errors of the latest curves before `stop`, and those curves' numbers."""
        fit = self.fit
        rows = np.flatnonzero(mostly_observed(self.curves[self.start : stop]))
        rows = rows[rows >= fit._warm_up][-CALIBRATION:]
        errors = self._errors[0][rows]
        places = self._errors[1][rows]
        numbers = self.layout.numbers[self.start + rows]
        if len(rows) < _FEWEST_ERRORS:
            others = np.setdiff1d(np.arange(len(fit._held_out)), places)
            errors = np.vstack([fit._held_out[others], errors])
            numbers = np.append(fit._numbers[others], numbers)
        return errors, numbers

    @cached_property
    def _errors(self) -> tuple[FloatArray, IntArray]:
        """Each curve's errors, and its place among those that the fit has learnt from, or −1.

        A curve that the fit has learnt from has its leave-one-out error. Any other has the error of its forecast.
        """
        fit = self.fit
        learnt = {checksum: place for place, checksum in enumerate(fit._checksums.tolist())}
        places = np.array([learnt.get(own, -1) for own in checksums(self.curves[self.start :]).tolist()], np.int64)
        errors = fit._held_out[places]
        fresh = np.flatnonzero(places < 0)
        fresh = fresh[fresh >= fit._warm_up]
        errors[fresh] = self.history.anomalies[fresh] - self.history.forecasts(fresh)
        return errors, places


def from_origins(fit: "FunctionalARFit", data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
    timeline = Timeline(fit, data, origins[0], None, data.exog[:0])
    return [CurveDistribution(timeline, origin, h) for origin in origins]


class CurveDistribution(Distribution):
    """Of the `h` rows from `origin` on. It is symmetric, and its private arrays are in anomalies.

    The first curve ahead is the one that follows the last value, so that the bands allow for missing values at the
    data's end.
    """

    def __init__(self, timeline: Timeline, origin: int, h: int) -> None:
        fit = timeline.fit
        points = timeline.layout.points
        self._timeline = timeline
        self._fit = fit
        self._origin = origin
        self._layout = timeline.layout.head(origin + h)
        next_cell = self._layout.first_cell_from(origin)
        self._first_asked = next_cell // points
        self._first, so_far = timeline.first_ahead(origin)
        self._steps = len(self._layout.numbers) - self._first
        self._expected = timeline.expected[self._first - timeline.start :][: self._steps]
        self._latest = timeline.history.before(self._first - timeline.start)

        errors_so_far = (so_far - self._expected[0]) / fit._baseline.scale
        if not np.isnan(so_far).all():
            errors_so_far -= fit._predictor.predict(self._latest[None])[0]
        self._observed = ~np.isnan(errors_so_far)
        self._observed[next_cell - self._first * points :] = False  # an hour that the clock repeats is uncertain again
        self._first_error = fit._covariance.complete(errors_so_far)  # its expectation
        self._margins: dict[float, FloatArray] = {}

    @cached_property
    def median(self) -> FloatArray:
        return self.mean

    def at(self, scores: Array) -> Array:
        if scores.shape[1:] != (1, 1):
            return self._tabulated.at(scores)
        tail_percent = 100 * ndtr(-np.abs(scores.ravel()))
        levels = np.round(100 - 2 * tail_percent, _LEVEL_DECIMALS)
        return self.mean + np.sign(scores) * self.margins(tuple(levels.tolist()))[0]

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return rank_scores(self.paths, count, rng)

    @cached_property
    def _tabulated(self) -> Quantiles:
        knots = np.concatenate([-_KNOTS[:0:-1], _KNOTS])
        return Quantiles(knots, self.at(knots[:, None, None]), self.scores)

    @cached_property
    def mean(self) -> FloatArray:
        sizes = np.abs(self._mean).max(axis=1)
        if (diverged := sizes > _DIVERGED * max(1, np.abs(self._latest).max(), sizes[0])).any():
            warn(
                DataWarning,
                f"From {diverged.argmax() + 1:,} curves ahead, the forecast is over {_DIVERGED} times as far from the "
                "mean curve as the data, because the fit has a trend or is explosive. Ask for fewer rows.",
            )
        return self._in_rows(self._mean)

    def margins(self, levels: tuple[float, ...]) -> FloatArray:
        """The pointwise and the simultaneous half-widths, as (2, levels, rows, columns)."""
        self._margins.setdefault(0.0, np.zeros((2, *self.mean.shape)))
        if new := tuple(sorted(set(levels) - set(self._margins))):
            self._margins |= zip(new, self._half_widths(new).swapaxes(0, 1), strict=True)
        widths = np.array([self._margins[level] for level in levels])
        return widths.reshape(len(levels), 2, *self.mean.shape).swapaxes(0, 1)

    def _half_widths(self, levels: tuple[float, ...]) -> FloatArray:
        """Filtered historical simulation: each past error starts a path, and is scaled to today's volatility."""
        fit = self._fit
        errors, numbers = self._timeline.past_errors(self._first)
        if len(errors) < _UNRELIABLE_ERRORS:
            warn(
                DataWarning,
                f"The bands rest on the errors of only {len(errors)} curves, and may be too narrow or too wide. "
                "Pass a longer history, or level=() for none.",
            )
        known = ~np.isnan(errors)
        filled = self._completed(errors)
        volatilities = volatility(errors)
        to_today = volatilities[-1] / volatilities[:-1, None]
        first_shocks = self._first_error + fit._covariance.conditional_errors(filled, self._observed)
        drawn, shocks = tee(bootstrap_shocks(filled, first_shocks, self._steps))
        paths = run_ahead(fit._predictor, self._latest, (shock for _, shock in shocks))

        widths = np.zeros((2, len(levels), self._steps, fit._predictor.points))
        for step, (curves, (rows, _)) in enumerate(zip(paths, drawn, strict=True)):
            if self._first + step < self._first_asked:
                continue
            deviations = to_today ** (_VOLATILITY_DECAY**step) * (curves - self._mean[step])
            offsets = (numbers[rows] - self._layout.numbers[self._first + step]) % len(fit._baseline.means)
            wanted = ~self._observed if step == 0 else np.ones_like(self._observed)
            widths[:, :, step] = half_widths(np.where(known[rows], deviations, np.nan), wanted, offsets, levels)
        # The fit's choices were made on these very errors, which flatters them as that many parameters would.
        widths *= np.sqrt(1 + _TUNING_PARAMETERS / len(errors))
        return fit._baseline.scale * self._layout.rows(widths, self._origin)

    def paths(self, count: int, rng: np.random.Generator) -> FloatArray:
        """A wild bootstrap: the shocks are past errors drawn at random, each with a random sign."""
        errors = self._completed(self._timeline.past_errors(self._first)[0])
        draws = rng.integers(len(errors), size=(self._steps, count))
        signs = rng.choice([-1, 1], (self._steps, count, 1))
        shocks = errors[draws] * signs
        rest_of_first = self._fit._covariance.conditional_errors(errors[draws[0]], self._observed)
        shocks[0] = self._first_error + signs[0] * rest_of_first
        return self._in_rows(np.stack(list(run_ahead(self._fit._predictor, self._latest, shocks)), axis=1))

    @cached_property
    def _mean(self) -> FloatArray:
        shocks = chain([self._first_error[None]], repeat(np.zeros((1, 1)), self._steps - 1))
        return np.concatenate(list(run_ahead(self._fit._predictor, self._latest, shocks)))

    def _in_rows(self, anomalies: FloatArray) -> FloatArray:
        return self._layout.rows(self._expected + self._fit._baseline.scale * anomalies, self._origin)

    def _completed(self, errors: FloatArray) -> FloatArray:
        filled = errors.copy()
        for row in np.flatnonzero(np.isnan(errors).any(axis=1)):
            filled[row] = self._fit._covariance.complete(errors[row])
        return filled
