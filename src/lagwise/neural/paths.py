"""Run a nonlinear autoregression forwards: over the data, through missing values, and along simulated paths."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise, repeat, tee
from typing import TYPE_CHECKING

import numpy as np

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Samples, rank_scores
from lagwise.core.errors import ConvergenceWarning, InputError, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import frozen, interpolated
from lagwise.core.options import require_room
from lagwise.core.storage.schema import require_shape
from lagwise.core.types import BoolArray, FloatArray
from lagwise.neural.layout import Layout
from lagwise.neural.noise import PATHS, Noise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRIAL_PATHS = 200  # of a forecast that is only scored, beside many others; a judgement
_SETTLING_ROWS = 1000  # of a run to the steady state, and so many times the longest lag; both are judgements
_SETTLING_DEPTHS = 10
_MOST_ORDERED = 5_000_000  # values kept whole, which is 40 MB; of more, one order statistic in so many is kept
_THINNING = 10
_RUNAWAY = (
    "Some simulated paths run away, and are held at a bound far outside the data. "
    "Trust only the first steps, or use a function that grows more slowly."
)


@dataclass(frozen=True, eq=False, repr=False)
class RecursiveFit(Fit):
    """A fit whose forecasts come from simulation, since a nonlinear function of a mean is not the function's mean."""

    _noise: Noise

    def __post_init__(self) -> None:
        require_shape(self._noise.errors, (self._data.y.shape[1], None))

    @property
    @abstractmethod
    def _layout(self) -> Layout:
        """The regressors."""

    @abstractmethod
    def _function(self, x: FloatArray) -> FloatArray:
        """The expected outputs, or changes of differenced ones, for x of shape (1 + regressors, rows)."""

    def _bounded(self, expected: FloatArray) -> FloatArray:
        """Predictions as they may be fed back to the function: the same array, unless some have run away."""
        return expected

    def _one_step(self) -> FloatArray:
        return self._in_sample[0]

    @cached_property
    def _in_sample(self) -> tuple[FloatArray, FloatArray]:
        """The one-step predictions, and y with each missing value filled by its prediction."""
        edges = pairwise([0, *self._data.breaks, len(self._data)])
        records = [self._in_sample_of(self._data.y[start:stop], self._data.exog[start:stop]) for start, stop in edges]
        fitted, filled = zip(*records, strict=True)
        return np.concatenate(fitted), np.concatenate(filled)

    def _in_sample_of(self, y: FloatArray, exog: FloatArray) -> tuple[FloatArray, FloatArray]:
        layout = self._layout
        depth = layout.depth
        fitted = np.full(y.shape, np.nan)
        if len(y) <= depth:
            return fitted, y
        if np.isnan(y).any():
            y = self._filled(y, exog)
        x = layout.regressors(layout.series(y, exog))
        usable = ~np.isnan(x).any(axis=0)
        fitted[depth:][usable] = self._function(x if usable.all() else x[:, usable]).T
        if layout.differenced.any():
            fitted[depth:] += np.where(layout.differenced, y[depth - 1 : -1], 0)
        return fitted, y

    def _filled(self, y: FloatArray, exog: FloatArray) -> FloatArray:
        """Missing values take their predictions, in order. One too early for that takes the row before it."""
        layout = self._layout
        table = np.concatenate([y, exog], axis=1)[:, :, None]
        for row in np.flatnonzero(np.isnan(y).any(axis=1)).tolist():
            values = table[row, : layout.outputs]
            imputed = self._expected(table, row) if row >= layout.depth else None
            if imputed is None and row:
                imputed = table[row - 1, : layout.outputs]
            if imputed is not None:
                np.copyto(values, imputed, where=np.isnan(values))
        return table[:, : layout.outputs, 0]

    def _expected(self, table: FloatArray, row: int) -> FloatArray | None:
        """The outputs at `row`, from a table (rows, channels, paths) whose rows wrap; None if lags are lacking."""
        layout = self._layout
        x = np.ones((1 + len(layout.channels), table.shape[2]))
        rows = (row - layout.delays) % len(table)
        x[1:] = table[rows, layout.channels]
        if len(changed := layout.differenced_regressors):
            x[1 + changed] -= table[rows[changed] - 1, layout.channels[changed]]
        if np.isnan(x[:, 0]).any():
            return None
        expected = self._function(x)
        if layout.differenced.any():
            expected += np.where(layout.differenced[:, None], table[(row - 1) % len(table), : layout.outputs], 0)
        return expected

    def _run(
        self, past: FloatArray, observed: FloatArray, exog: FloatArray, shocks: Iterator[FloatArray], paths: int
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Continue `past`, which has `depth` rows, through the rows of `observed`, simulating where that is NaN.

        `exog` has the rows of both. Yields stretches of rows: the mean over the paths of the expected outputs, as
        (rows, outputs), and the outputs, as (rows, outputs, paths).
        """
        layout = self._layout
        size = layout.depth + 1
        table = np.empty((size, layout.outputs + layout.inputs, paths))
        table[:-1] = np.concatenate([past, exog[: layout.depth]], axis=1)[:, :, None]
        warned = False
        for row, (known, shock) in enumerate(zip(observed[:, :, None], shocks, strict=False), layout.depth):
            table[row % size, layout.outputs :] = exog[row, :, None]
            if (expected := self._expected(table, row)) is None:
                raise self._too_short()
            if (bounded := self._bounded(expected)) is not expected and not warned:
                warned = True
                warn(ConvergenceWarning, _RUNAWAY)
            values = np.where(np.isnan(known), bounded + shock * self._noise.sizes(bounded), known)
            table[row % size, : layout.outputs] = values
            yield bounded.mean(axis=1)[None], values[None]

    def _paths(
        self, origin: int, exog: FloatArray, shocks: Iterator[FloatArray], paths: int
    ) -> Iterator[tuple[FloatArray, FloatArray]]:
        """As `_run`, for the rows from `origin` on, whose inputs are `exog`.

        The paths set out before any missing values that the forecast depends on, so that it carries their uncertainty.
        """
        layout = self._layout
        y = self._data.y
        record_start = max((row for row in self._data.breaks if row < origin), default=0)
        if origin - record_start < layout.depth:
            raise self._too_short()
        start = origin
        if len(recent := np.flatnonzero(self._missing[origin - layout.memory : origin])):
            start -= layout.memory - int(recent[0])
            while start and self._missing[start - 1]:
                start -= 1
            start = max(start, record_start + layout.depth)
        lagged = slice(start - layout.depth, start)
        past = self._in_sample[1][lagged] if self._missing[lagged].any() else y[lagged]
        observed = np.concatenate([y[start:origin], np.full((len(exog), layout.outputs), np.nan)])
        inputs = np.concatenate([self._data.exog[lagged.start : origin], exog])
        to_skip = origin - start
        for means, values in self._run(past, observed, inputs, shocks, paths):
            if to_skip < len(means):
                yield means[to_skip:], values[to_skip:]
            to_skip = max(to_skip - len(means), 0)

    @cached_property
    def _missing(self) -> BoolArray:
        """Which rows lack an output."""
        return np.asarray(np.isnan(self._data.y).any(axis=1))

    def _too_short(self) -> InputError:
        return InputError(
            f"A forecast needs the last {plural(self._layout.depth, 'row')} of y, but y is shorter or has no "
            "value yet there. Apply the fit to a longer stretch."
        )

    def _future_rows(self, h: int) -> tuple[int, str]:
        delay = min(self._layout.exog_lags) if self._layout.inputs else 0
        return max(h - delay, 0), f" with delay {delay}" if delay else ""

    def _distribution(self, h: int, exog: FloatArray) -> Distribution:
        inputs = np.zeros((h, exog.shape[1]))  # those that come too late to act may be absent
        inputs[: len(exog)] = exog[:h]
        return self._simulated(len(self._data), inputs, self._noise.permuted(np.random.default_rng(0)), PATHS)

    def _simulated(self, origin: int, exog: FloatArray, shocks: Iterator[FloatArray], paths: int) -> Distribution:
        stride = 1 if paths * len(exog) * self._layout.outputs <= _MOST_ORDERED else _THINNING
        require_room("The forecast's steps, outputs and paths", len(exog), self._layout.outputs, paths // stride)
        means = []
        ordered = []
        for mean, values in self._paths(origin, exog, shocks, paths):
            means.append(mean)
            ordered.append(np.sort(values)[:, :, stride // 2 :: stride].copy())
        dependence = partial(rank_scores, partial(self._many_paths, origin, exog))
        return Samples(np.concatenate(ordered).transpose(2, 0, 1), np.concatenate(means), dependence)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        """With fewer paths than a forecast has, and the same shocks from every origin."""
        fit = self._on(data)
        shocks = self._noise.permuted(np.random.default_rng(0), _TRIAL_PATHS)
        return [
            fit._simulated(origin, data.exog[origin : origin + h], own, _TRIAL_PATHS)
            for origin, own in zip(origins, tee(shocks, len(origins)), strict=True)
        ]

    def _many_paths(self, origin: int, exog: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """At least `count` paths, of shape (paths, steps, outputs)."""
        batches = [
            np.concatenate([values for _, values in self._paths(origin, exog, self._noise.permuted(rng), PATHS)])
            for _ in range(0, count, PATHS)
        ]
        return np.concatenate(batches, axis=2).transpose(2, 0, 1)

    def _simulate(self, n: int, exog: FloatArray, rng: np.random.Generator) -> FloatArray:
        return _single_path(self._paths(len(self._data), exog, self._noise.resampled(rng), 1))

    def _response(self, record: Data, shown: int) -> FloatArray:
        """Where the outputs shown are too few to fill the lags, their first row is taken to have lasted."""
        depth = self._layout.depth
        if not shown:
            return self._free_run(self._steady_state(record.exog[0]), record.y, record.exog, depth)
        if np.isnan(record.y[:shown]).all(axis=0).any():
            raise InputError("An output has no value in the rows that set the state. Pass more of the first rows.")
        initial = interpolated(record.y[:shown])
        padding = max(depth - shown, 0)
        past = np.concatenate([np.tile(initial[0], (padding, 1)), initial[max(shown - depth, 0) :]])
        rest = self._free_run(past, record.y[shown:], record.exog[max(shown - depth, 0) :], padding)
        return np.concatenate([initial, rest])

    def _free_run(self, past: FloatArray, rows: FloatArray, exog: FloatArray, padding: int) -> FloatArray:
        """With no noise, over these rows of NaN. The first row of inputs is repeated `padding` times in front."""
        if not len(rows):
            return rows
        inputs = np.concatenate([np.tile(exog[0], (padding, 1)), exog])
        return _single_path(self._run(past, rows, inputs, repeat(np.zeros((past.shape[1], 1))), 1))

    def _steady_state(self, inputs: FloatArray) -> FloatArray:
        """The `depth` rows that a run from the outputs' mean comes to under constant inputs."""
        layout = self._layout
        if layout.differenced.any():
            raise InputError(
                "The model follows the outputs' changes, and so has no steady state to start from. Pass the first "
                "outputs, or fit with difference=False."
            )
        rows = _SETTLING_ROWS + _SETTLING_DEPTHS * layout.depth
        past = np.tile(np.nanmean(self._data.y, axis=0), (layout.depth, 1))
        run = self._free_run(past, np.full((rows, layout.outputs), np.nan), inputs[None], layout.depth + rows - 1)
        return run[rows - layout.depth :]

    def _fitted_lags(self) -> int:
        return len(self._layout.lags)

    def _rows_fact(self) -> dict[str, str]:
        rows = self._noise.rows
        left_out = self._noise.rows_left_out
        return {"Fitted on": plural(rows, "row") + (f"; {left_out:,} left out for missing values" if left_out else "")}

    @property
    def noise_cov(self) -> FloatArray:
        """The covariance of the one-step errors, of shape (outputs, outputs); an ensemble's are cross-validated."""
        return frozen(self._noise.covariance)

    def plot_lags(self, figure: "Figure | None" = None) -> "Figure":
        """Draw how the one-step forecast depends on each lag and input.

        A panel's line is the mean prediction as that regressor alone is varied. Its band holds 80% of the rows' own
        curves, and is wide where the regressor's effect depends on the others.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.neural.plots import plot_lags

        layout = self._layout
        x = np.hstack([layout.regressors(layout.series(part.y, part.exog)) for part in self._data.experiments()])
        x = x[:, ~np.isnan(x).any(axis=0)]
        if not x.shape[1]:
            raise InputError("y has no row with all its lags, so there is nothing to draw. Apply the fit to more rows.")
        return plot_lags(self._function, x, layout.names(self._data), layout.output_names(self._data), figure)


def _single_path(stretches: Iterator[tuple[FloatArray, FloatArray]]) -> FloatArray:
    return np.concatenate([values[:, :, 0] for _, values in stretches])
