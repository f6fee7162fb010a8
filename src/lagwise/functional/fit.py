"""A fitted functional autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from lagwise.core.checks import require_real
from lagwise.core.convert import convert
from lagwise.core.data import Data, future_inputs
from lagwise.core.distributions import Distribution
from lagwise.core.errors import DataWarning, InputError, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.limits import MAX_HORIZON, MAX_SAMPLES
from lagwise.core.numerics.diagnostics import residual_tests
from lagwise.core.options import percent_levels, whole
from lagwise.core.parallel import one_blas_thread
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.text import cell_text
from lagwise.core.time.index import continue_index
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.functional.algebra import blocks, principal_components
from lagwise.functional.baseline import Baseline
from lagwise.functional.covariance import ErrorCovariance
from lagwise.functional.ensemble import Combination
from lagwise.functional.forecast import CurveForecast
from lagwise.functional.grid import Calendar, Layout, in_another_zone
from lagwise.functional.history import History
from lagwise.functional.nadaraya_watson import NadarayaWatson
from lagwise.functional.prediction import CurveDistribution, Timeline, from_origins
from lagwise.functional.predictor import Predictor
from lagwise.functional.sieve import Convolution

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TESTED_COMPONENTS = 3  # of a table's residual curves, which keeps the summary short


@saved(
    "functional.FunctionalARFit",
    "model data calendar baseline rule held_out numbers signatures",
    rule="_predictor",
    signatures="_checksums",
)
@dataclass(frozen=True, eq=False, repr=False)
class FunctionalARFit(Fit):
    """What `FunctionalAR.fit` returns.

    For a table, `fittedvalues` forecasts each curve from the curves before it. For a long series it forecasts each
    point from all the points before it, those of its own curve included.

    Attributes
    ----------
    model : FunctionalAR
        The specification, with every chosen option filled in.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.FunctionalAR().fit(lw.dataset("elnino"))
    >>> int(fit.operator()[0].argmax())  # January follows December most
    11
    """

    _calendar: Calendar
    _baseline: Baseline
    _predictor: Predictor
    _held_out: FloatArray  # the out-of-sample errors of the latest curves fitted, as anomalies, with NaN where missing
    _numbers: IntArray  # of those curves
    _checksums: IntArray

    def __post_init__(self) -> None:
        points = self._predictor.points
        period = self.model.period
        require_shape(self._baseline.means, (self.model.cycle, points))
        require_shape(self._held_out, (None, points))
        require_shape(self._numbers, (len(self._held_out),), "i")
        require_shape(self._checksums, (len(self._held_out),), "i")
        require_shape(self._data.y, (None, points if period is None else 1))
        if period not in (None, points) or not len(self._held_out):
            raise ValueError("the period does not match the curves, or there are no errors")

    @property
    def filled(self) -> Any:
        """`y` with each missing value at its expectation, given the earlier curves and the rest of its own."""
        layout, expected, history = self._whole
        with one_blas_thread:
            values = layout.rows(expected + self._baseline.scale * history.filled)
        return self._data.labels.wrap(np.where(np.isnan(self._data.y), values, self._data.y))

    def forecast(self, h: int, exog: Any = None, level: Any = (80, 95)) -> CurveForecast:
        """Forecast the rows that follow the data, with pointwise and simultaneous prediction bands.

        Parameters
        ----------
        h : int
            The number of rows ahead: curves for a table, points for a long series.
        exog : list, array, or pandas or polars object, optional
            The inputs for those rows, if the model has any.
        level : number or sequence of numbers
            The coverage of the bands, in percent.
        """
        h = whole("h", h, 1, MAX_HORIZON // self._data.y.shape[1])
        levels = percent_levels(level)
        inputs = future_inputs(self._data, exog, h, h)
        with one_blas_thread:
            return CurveForecast(self._distribution(h, inputs), levels, self._data, self.model.period)

    def kernel(self, t: Any, lag: int = 1) -> Any:
        """The sieve's convolution kernel, which has period 1.

        Parameters
        ----------
        t : number or array
            Where to evaluate it, in shares of a curve.
        lag : int
            The lagged curve that it acts on.
        """
        if not isinstance(self._predictor, Convolution):
            raise InputError(
                f"Only method='sieve' has a convolution kernel, and this fit's method is {self.model.method!r}. "
                "Fit with method='sieve', or call operator()."
            )
        if whole("lag", lag, 1) not in self._predictor.lags:
            raise InputError(f"lag is {lag}, but the model's lags are {self._predictor.lags}. Pass one of them.")
        places = convert(np.ravel(t), "t", gaps=False)[0]
        if places.dtype.kind == "c":
            raise InputError("t is complex. Pass real numbers, from 0 to 1.")
        return self._predictor.kernel(places.reshape(np.shape(t)), lag)

    def operator(self, lag: int = 1) -> FloatArray:
        """The matrix whose entry (i, j) is the effect on a curve's point i of point j, `lag` curves earlier.

        Parameters
        ----------
        lag : int
            The lagged curve that it acts on.
        """
        predictor = self._predictor
        lag = whole("lag", lag, 1)
        if isinstance(predictor, NadarayaWatson):
            raise InputError("method='kernel' is not linear, so it has no operator. Fit with another method.")
        matrix = np.zeros((predictor.points, predictor.points))
        for part in blocks(predictor.points, predictor.depth * predictor.points) if lag <= predictor.depth else ():
            impulses = np.zeros((part.stop - part.start + 1, predictor.depth, predictor.points))
            impulses[1:, -lag, part] = np.eye(part.stop - part.start)
            responses = predictor.predict(impulses)
            matrix[:, part] = (responses[1:] - responses[0]).T
        return matrix

    def diagnostics(self) -> pd.DataFrame:
        """Test the residuals for autocorrelation, changing variance and departure from normality.

        Returns
        -------
        pandas.DataFrame
            Indexed by series and test, with the columns `statistic`, `df` and `pvalue`. For a table, the series are
            the first three principal components of the residual curves.
        """
        if self.model.period is not None:
            return super().diagnostics()
        errors = self._errors / self._baseline.scale
        scores = np.zeros((len(errors), min(_TESTED_COMPONENTS, errors.shape[1])))
        found = principal_components(np.nan_to_num(errors)).first(_TESTED_COMPONENTS).scores
        scores[:, : found.shape[1]] = found
        scores[np.isnan(errors).all(axis=1)] = np.nan
        return residual_tests(scores, [f"component {number + 1}" for number in range(scores.shape[1])])

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the curves coloured by time, the kernel or the operator, and the checks of the residuals.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.functional.plots import plot_fit

        return plot_fit(self, figure)

    def _on(self, data: Data) -> Self:
        require_real(data, "FunctionalAR")
        if self._calendar.unit == "nanoseconds" and in_another_zone(data.index, self._data.index):
            warn(
                DataWarning,
                "y is in another time zone than the data fitted, and curves are cut by its own wall clock. "
                "If it is the same series, pass it in the fitted zone, with y.tz_convert(...).",
            )
        fit = super()._on(data)
        fit.__dict__["_covariance"] = self._covariance  # the same errors, so their factors need not be found again
        return fit

    def _one_step(self) -> Array:
        layout, expected, history = self._whole
        forecasts = np.full(expected.shape, np.nan)
        rows = np.arange(self._warm_up, len(expected))
        forecasts[rows] = history.forecasts(rows)
        if layout.cells is not None:
            forecasts[rows] += self._covariance.running(history.anomalies[rows] - forecasts[rows])
        return layout.rows(expected + self._baseline.scale * forecasts)

    def _distribution(self, h: int, exog: Array) -> CurveDistribution:
        rows = len(self._data)
        timeline = Timeline(self, self._data, rows, continue_index(self._data.index, h), exog[:h])
        return CurveDistribution(timeline, rows, h)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        if not len(origins) or not self._calendar.keeps_step(data.index, self.model.period):
            return super()._from_origins(data, origins, h)
        return from_origins(self, data, origins, h)

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        n = whole("n", n, 1, MAX_SAMPLES // self._data.y.shape[1])
        return self._distribution(n, exog).paths(1, rng)[0]

    @property
    def _follows_clock(self) -> bool:
        return True

    def _facts(self) -> dict[str, str]:
        layout = self._whole[0]
        cycle = self.model.cycle
        inputs = self._baseline.inputs
        facts = {
            "Curves": f"{len(layout.numbers):,}, of {plural(layout.points, 'point')}",
            "Cycle": f"{cycle} curves" if cycle > 1 else "none",
        }
        if inputs is not None:
            numbers = sum(inputs.steady)
            facts["Inputs a curve"] = f"{plural(numbers, 'number')} and {plural(len(inputs.steady) - numbers, 'curve')}"
        error = self._baseline.scale * np.sqrt(np.nanmean(self._held_out**2))
        return facts | {"RMSE": f"{cell_text(error)}, a curve ahead, out of sample on {len(self._held_out)} curves"}

    def _tables(self) -> dict[str, pd.DataFrame]:
        predictor = self._predictor
        if isinstance(predictor, Combination):
            columns = {"weight": predictor.weights.round(3), "rmse": self._baseline.scale * predictor.errors}
            return {"Members": pd.DataFrame(columns, pd.Index(list(predictor.members), name="member"))}
        if isinstance(predictor, Convolution):
            index = pd.MultiIndex.from_product(
                [predictor.lags, range(len(predictor.cosines))], names=["lag", "harmonic"]
            )
            return {
                "Kernel": pd.DataFrame(
                    {"cosine": predictor.cosines.T.ravel(), "sine": predictor.sines.T.ravel()}, index
                )
            }
        return {}

    @property
    def _warm_up(self) -> int:
        """The curves at the start that lack a lag."""
        return int(max(self.model.lags, self.model.cycle))

    @cached_property
    def _covariance(self) -> ErrorCovariance:
        return ErrorCovariance(self._held_out, self.model.cycle)

    @cached_property
    def _whole(self) -> tuple[Layout, FloatArray, History]:
        """All the data as curves, what the baseline expects of them, and their history."""
        layout = self._calendar.lay_out(self._data.index, self.model.period, self._predictor.points)
        expected = self._baseline.expected(layout.numbers, layout.inputs(self._data.exog))
        return layout, expected, self._history_of(layout.curves(self._data.y), expected)

    def _history_of(self, curves: FloatArray, expected: FloatArray) -> History:
        return History((curves - expected) / self._baseline.scale, self._predictor, self._covariance, self.model.cycle)
