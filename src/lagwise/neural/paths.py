"""Run a nonlinear autoregression forwards: over the data, through its gaps, and along simulated paths."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from lagwise.core.distributions import Distribution, Samples, rank_scores
from lagwise.core.errors import ConvergenceWarning, InputError, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import frozen
from lagwise.core.storage.schema import require_shape
from lagwise.core.types import FloatArray
from lagwise.neural.layout import Layout
from lagwise.neural.noise import PATHS, Noise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ORDERED = 5_000_000  # values kept whole; of more, every tenth order statistic is kept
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

    def _held(self, expected: FloatArray) -> FloatArray:
        """Predictions as they may be fed back to the function: the same array, unless some have run away."""
        return expected

    def _one_step(self) -> FloatArray:
        return self._walk[0]

    @cached_property
    def _walk(self) -> tuple[FloatArray, FloatArray]:
        """The one-step predictions, and y with each gap filled by its prediction."""
        layout, y, exog = self._layout, self._data.y, self._data.exog
        fitted, depth = np.full(y.shape, np.nan), layout.depth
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
        """Gaps take their predictions, in order. One too early to have a prediction takes the row before it."""
        layout, table = self._layout, np.concatenate([y, exog], axis=1)[:, :, None]
        for row in np.flatnonzero(np.isnan(y).any(axis=1)).tolist():
            values = table[row, : layout.outputs]
            expected = self._expected(table, row) if row >= layout.depth else None
            if expected is not None or row:
                np.copyto(
                    values, table[row - 1, : len(values)] if expected is None else expected, where=np.isnan(values)
                )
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

    def _paths(self, exog: FloatArray, shocks: Iterable[FloatArray], paths: int) -> Iterator[tuple[FloatArray, ...]]:
        """For each future row, its expected outputs and its outputs on each path, both of shape (outputs, paths).

        The paths set out before any gaps that the forecast depends on, so that it carries their uncertainty.
        """
        layout, y = self._layout, self._data.y
        gaps = np.isnan(y.sum(axis=1))
        if len(y) < layout.depth:
            raise self._too_short()
        start, size = len(y), layout.depth + 1
        if len(recent := np.flatnonzero(gaps[len(y) - layout.memory :])):
            start -= layout.memory - int(recent[0])
            while start and gaps[start - 1]:
                start -= 1
            start = max(start, layout.depth)
        past, rows = self._walk[1] if gaps[:start].any() else y, np.arange(start - layout.depth, start)
        table = np.empty((size, y.shape[1] + layout.inputs, paths))
        table[rows % size] = np.concatenate([past[rows], self._data.exog[rows]], axis=1)[:, :, None]

        warned = False
        for row, shock in zip(range(start, len(y) + len(exog)), shocks, strict=False):
            inputs = self._data.exog[row] if row < len(y) else exog[row - len(y)]
            table[row % size, layout.outputs :] = inputs[:, None]
            if (expected := self._expected(table, row)) is None:
                raise self._too_short()
            if (held := self._held(expected)) is not expected and not warned:
                warned = True
                warn(ConvergenceWarning, _RUNAWAY)
            values = table[row % size, : layout.outputs]
            np.add(held, shock * self._noise.sizes(held), out=values)
            if row >= len(y):
                yield held, values
            else:
                np.copyto(values, y[row, :, None], where=~np.isnan(y[row, :, None]))

    def _too_short(self) -> InputError:
        return InputError(
            f"A forecast needs the last {plural(self._layout.depth, 'row')} of y, but y is shorter or begins with gaps "
            "there. Apply the fit to a longer stretch."
        )

    def _future_rows(self, h: int) -> tuple[int, str]:
        delay = min(self._layout.exog_lags) if self._layout.inputs else 0
        return max(h - delay, 0), f" with delay {delay}" * bool(delay)

    def _distribution(self, h: int, exog: FloatArray) -> Distribution:
        inputs = np.zeros((h, exog.shape[1]))  # those that come too late to act may be absent
        inputs[: len(exog)] = exog[:h]
        outputs = self._layout.outputs
        stride = 1 if PATHS * h * outputs <= _MOST_ORDERED else 10
        mean, ordered = np.empty((h, outputs)), np.empty((PATHS // stride, h, outputs))
        shocks = self._noise.dealt(np.random.default_rng(0))
        for step, (expected, values) in enumerate(self._paths(inputs, shocks, PATHS)):
            mean[step] = expected.mean(axis=1)
            ordered[:, step] = np.sort(values)[:, stride // 2 :: stride].T
        return Samples(ordered, mean, partial(rank_scores, partial(self._many_paths, inputs)))

    def _many_paths(self, exog: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
        """At least `count` paths, of shape (paths, steps, outputs)."""
        batches = [
            np.stack([values.T.copy() for _, values in self._paths(exog, self._noise.dealt(rng), PATHS)], axis=1)
            for _ in range(0, count, PATHS)
        ]
        return np.concatenate(batches)

    def _simulate(self, n: int, exog: FloatArray, rng: np.random.Generator) -> FloatArray:
        path = np.empty((n, self._layout.outputs))
        for step, (_, values) in enumerate(self._paths(exog, self._noise.drawn(rng), 1)):
            path[step] = values[:, 0]
        return path

    def _fitted_lags(self) -> int:
        return len(self._layout.lags)

    def _rows_fact(self) -> dict[str, str]:
        rows, left_out = self._noise.rows, self._noise.rows_left_out
        return {"Fitted on": plural(rows, "row") + (f"; {left_out:,} left out for gaps" if left_out else "")}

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
        x = layout.regressors(layout.series(self._data.y, self._data.exog))
        x = x[:, ~np.isnan(x).any(axis=0)]
        if not x.shape[1]:
            raise InputError("y has no row with all its lags, so there is nothing to draw. Apply the fit to more rows.")
        return plot_lags(self._function, x, layout.names(self._data), layout.output_names(self._data), figure)
