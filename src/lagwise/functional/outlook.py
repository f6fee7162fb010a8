"""The curves ahead, from the end of some data: their means, their bands, and paths that they could take."""

from functools import cached_property
from itertools import chain, repeat, tee
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from lagwise.core.distributions import Distribution, Quantiles, rank_scores
from lagwise.core.errors import DataWarning, warn
from lagwise.core.time.index import continue_index
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.functional.bands import half_widths, replay, turbulence
from lagwise.functional.gaps import mostly_seen, under_way
from lagwise.functional.history import History, run_ahead, signatures

if TYPE_CHECKING:
    from lagwise.functional.fit import FunctionalARFit

CALIBRATION = 250  # the latest curves, whose errors set the bands
_FEWEST_ERRORS = 20  # below which the errors of the fitted data are added
_DOUBTFUL = 6  # errors
_CHOICES = 3  # parameters' worth of penalties, sizes and weights
_ASTRAY = 100  # times the data's distance from the mean curve
_FADE = 0.9  # of today's turbulence, with each curve ahead
_KNOTS = np.linspace(0, 4, 33)  # the normal scores at which sample paths read the bands


class Outlook(Distribution):
    """The predictive distribution of the curves ahead, which is symmetric. Its private arrays are in anomalies.

    The first curve ahead is the one that follows the last value, so that the bands allow for gaps at the data's end.
    """

    def __init__(self, fit: "FunctionalARFit", h: int, exog: FloatArray) -> None:
        data, period = fit._data, fit.model.period
        self._fit, self._rows, self._cycle = fit, len(data), len(fit._baseline.means)
        self._layout = fit._calendar.lay_out(data.index, period, fit._rule.points, continue_index(data.index, h))
        self._curves = self._layout.curves(data.y)
        self._exog = self._layout.inputs(np.concatenate([data.exog, exog]))
        cells, points = self._layout.cells, fit._rule.points
        next_cell = len(data) * points if cells is None else int(cells[len(data) :].min())
        self._first = self._first_asked = next_cell // points
        seen = np.flatnonzero(~np.isnan(self._curves).all(axis=1))
        if len(seen):
            self._first = min(self._first, int(seen[-1]) + (not under_way(self._curves[seen[-1]], fit._held_out)))
        self._steps = len(self._layout.numbers) - self._first

        # Older curves could matter only through the gaps of later ones, and then faintly.
        seen = seen[seen < self._first]
        start = max(seen[-1] - 2 * fit._rule.depth - 8, 0) if len(seen) else 0
        self._expected = self._expected_from(start)
        self._latest = self._history(start, self._expected).latest
        self._expected = self._expected[self._first - start :]

        self._surprise = np.full(points, np.nan)  # of the points already seen of the first curve
        if self._first < len(self._curves):
            anomaly = (self._curves[self._first] - self._expected[0]) / fit._baseline.scale
            self._surprise = anomaly - fit._rule.predict(self._latest[None])[0]
        self._seen = ~np.isnan(self._surprise)
        self._seen[next_cell - self._first * points :] = False  # an hour that the clock repeats is uncertain again
        self._shift = fit._covariance.complete(self._surprise)
        self._margins: dict[float, FloatArray] = {}

    @cached_property
    def median(self) -> FloatArray:
        return self.mean

    def at(self, scores: Array) -> Array:
        if scores.shape[1:] != (1, 1):
            return self._tabulated.at(scores)
        levels = np.round(100 - 200 * ndtr(-np.abs(scores.ravel())), 10)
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
        if (astray := sizes > _ASTRAY * max(1, np.abs(self._latest).max(), sizes[0])).any():
            warn(
                DataWarning,
                f"From {astray.argmax() + 1:,} curves ahead, the forecast is over {_ASTRAY} times as far from the mean "
                "curve as the data, because the fit has a trend or is explosive. Ask for fewer rows.",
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
        widths = np.zeros((2, len(levels), self._steps, self._fit._rule.points))
        errors, numbers = self._past_errors()
        if len(errors) < _DOUBTFUL:
            warn(
                DataWarning,
                f"The bands rest on the errors of only {len(errors)} curves, and may be too narrow or too wide. "
                "Pass a longer history, or level=() for none.",
            )
        known, filled, storm = ~np.isnan(errors), self._completed(errors), turbulence(errors)
        first = self._shift + self._fit._covariance.remainders(filled, self._seen)
        order, shocks = tee(replay(filled, first, self._steps))
        paths = run_ahead(self._fit._rule, self._latest, (shock for _, shock in shocks))
        for step, (curves, (rows, _)) in enumerate(zip(paths, order, strict=True)):
            if self._first + step < self._first_asked:
                continue
            today = (storm[-1] / storm[:-1, None]) ** (_FADE**step)
            missed = np.where(known[rows], today * (curves - self._mean[step]), np.nan)
            offsets = (numbers[rows] - self._layout.numbers[self._first + step]) % self._cycle
            wanted = ~self._seen if step == 0 else np.ones_like(self._seen)
            widths[:, :, step] = half_widths(missed, wanted, offsets, levels)
        # The fit's choices were made on these very errors, which flatters them as that many parameters would.
        widths *= np.sqrt(1 + _CHOICES / len(errors))
        return self._fit._baseline.scale * self._layout.rows(widths, self._rows)

    def paths(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Continuations, whose shocks are past errors drawn at random, each with a random sign."""
        errors = self._completed(self._past_errors()[0])
        draws = rng.integers(len(errors), size=(self._steps, count))
        signs = rng.choice([-1, 1], (self._steps, count, 1))
        shocks = errors[draws] * signs
        shocks[0] = self._shift + signs[0] * self._fit._covariance.remainders(errors[draws[0]], self._seen)
        return self._in_rows(np.stack(list(run_ahead(self._fit._rule, self._latest, shocks)), axis=1))

    @cached_property
    def _mean(self) -> FloatArray:
        shocks = chain([self._shift[None]], repeat(np.zeros((1, 1)), self._steps - 1))
        return np.concatenate(list(run_ahead(self._fit._rule, self._latest, shocks)))

    def _in_rows(self, anomalies: FloatArray) -> FloatArray:
        return self._layout.rows(self._expected + self._fit._baseline.scale * anomalies, self._rows)

    def _expected_from(self, start: int) -> FloatArray:
        before = min(start, 1)  # the inputs' features reach one curve back
        return self._fit._baseline.expected(self._layout.numbers[start - before :], self._exog[start - before :])[
            before:
        ]

    def _history(self, start: int, expected: FloatArray) -> History:
        return self._fit._history_of(self._curves[start : self._first], expected[: self._first - start])

    def _completed(self, errors: FloatArray) -> FloatArray:
        filled = errors.copy()
        for row in np.flatnonzero(np.isnan(errors).any(axis=1)):
            filled[row] = self._fit._covariance.complete(errors[row])
        return filled

    def _past_errors(self) -> tuple[FloatArray, IntArray]:
        """Out-of-sample errors of the latest curves, and those curves' numbers.

        A curve that the fit has learnt from has its leave-one-out error. Any other has the error of its forecast.
        """
        fit = self._fit
        start = max(self._first - CALIBRATION - fit._rule.depth, 0)
        curves = self._curves[start : self._first]
        rows = np.flatnonzero(mostly_seen(curves))
        rows = rows[rows >= fit._warm_up][-CALIBRATION:]
        learnt = {signature: row for row, signature in enumerate(fit._signatures.tolist())}
        places = np.array([learnt.get(signature, -1) for signature in signatures(curves[rows]).tolist()], np.int64)
        errors, fresh = fit._held_out[places], rows[places < 0]
        if len(fresh):
            history = self._history(start, self._expected_from(start))
            errors[places < 0] = history.anomalies[fresh] - history.forecasts(fresh)
        numbers = self._layout.numbers[start + rows]
        if len(rows) < _FEWEST_ERRORS:
            others = np.setdiff1d(np.arange(len(fit._held_out)), places)
            errors, numbers = np.vstack([fit._held_out[others], errors]), np.append(fit._numbers[others], numbers)
        return errors, numbers
