"""A fitted robust ARIMA model: the labels, the units and the saved form. `noise` and `forecasting` do the filtering."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from lagwise.core.checks import require_values
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Gaussian, Transformed
from lagwise.core.errors import RecentOutlierWarning, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import carried_forward
from lagwise.core.numerics.diagnostics import residual_tests
from lagwise.core.parallel import one_blas_thread
from lagwise.core.parametric import Estimates, Likelihood, ParametricFit
from lagwise.core.storage.schema import Fields, adding, require_shape, saved
from lagwise.core.time.index import time_text
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.robust import forecasting
from lagwise.robust.detection import Outliers, Rule
from lagwise.robust.estimation import EarlierFit
from lagwise.robust.findings import describe_outliers, describe_shifts
from lagwise.robust.kalman import ADDITIVE, SHIFT
from lagwise.robust.noise import Noise
from lagwise.robust.orders import MOST_STATES, Orders
from lagwise.robust.simulation import draw_path
from lagwise.robust.state_space import LIMIT, coefficients
from lagwise.robust.transform import backward, forward, power_of, require_domain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND_NAMES = ("", "additive", "innovation", "level shift")
_RECENT = 2  # the last values, among which an outlier's kind cannot be told
_UNDECIDED = 6  # the last rows, whose outliers are judged anew when later rows come
_MOST_LISTED = 20  # outliers in a summary, so that it fits a screen


def _from_version_1(fields: Fields) -> Fields:
    return fields | {"estimation_error": fields["model"].method != "ml"}


@saved(
    "robust.RobustARIMAFit",
    "model data partials slopes deviation covariance freedom threshold floor shifted estimator marks estimation_error "
    "marks_final model_error",
    [_from_version_1, adding(marks_final=False, model_error=())],
    freedom="_degrees_of_freedom",
    floor="_least_noise",
)
@dataclass(frozen=True, eq=False, repr=False)
class RobustARIMAFit(ParametricFit):
    """What `RobustARIMA.fit` returns: the parameters, the outliers, and the series without them.

    `outliers`, `cleaned` and forecasts judge each row by the whole series. `fittedvalues` and `resid` use only the
    rows before, and discount outliers as they come.

    Examples
    --------
    >>> import lagwise as lw
    >>> y = lw.dataset("elnino").iloc[:240, 0].copy()
    >>> y.iloc[100] += 9
    >>> fit = lw.RobustARIMA().fit(y)
    >>> fit.outliers["kind"][y.index[100]], round(y.iloc[100] - fit.cleaned.iloc[100])
    ('additive', 9)
    """

    _partials: FloatArray  # the partial autocorrelations of each factor
    _slopes: FloatArray  # the mean or drift, then the inputs' effects
    _deviation: float  # the standard deviation of the innovations
    _covariance: FloatArray  # of `params`
    _degrees_of_freedom: int  # the fitted rows that were not outliers, less the parameters
    _threshold: float  # the critical value of an outlier's score
    _least_noise: float  # that scores are measured against
    _shifted: bool  # the level moved in the fitted data, so it is learnt from whatever data the fit is put on
    _estimator: str
    _marks: IntArray  # each row's kind of outlier, from the first value on
    _estimation_error: bool  # whether prediction intervals allow for it
    _marks_final: bool  # if not, `_marks` is a first guess, and may stop short
    _model_error: tuple[float, ...]  # a `ModelError`, if the orders were chosen and the intervals allow for that

    def __post_init__(self) -> None:
        orders = self._orders
        slopes = orders.intercept + len(self._data.exog_columns)
        require_shape(self._data.y, (None, 1))
        require_shape(self._data.exog, (None, None))
        require_shape(self._partials, (orders.terms,))
        require_shape(self._slopes, (slopes,))
        require_shape(self._covariance, (orders.terms + slopes,) * 2)
        require_shape(self._marks, (None,), "i")
        unmarked = len(self._data) - self._first - len(self._marks)
        if unmarked < 0 or (unmarked and self._marks_final) or ((self._marks < 0) | (self._marks > SHIFT)).any():
            raise ValueError("the outliers do not match the data")
        if orders.size > MOST_STATES or self.model.transform == "boxcox":
            raise ValueError("the model is not one that could have been fitted")
        positive = self._deviation > 0 and self._threshold > 0 and self._degrees_of_freedom > 0
        if self._model_error and not forecasting.ModelError(*self._model_error).in_range():
            raise ValueError("the allowance for the choice of model is out of range")
        if not (positive and (np.abs(self._partials) <= LIMIT).all()):
            raise ValueError("the parameters are out of range")

    @property
    def outliers(self) -> pd.DataFrame:
        """The outliers, indexed by time, or by position if the series had no labels.

        `kind` is "additive" (one wrong value), "innovation" (a shock that the series carries on) or "level shift".
        `size` is in the data's units, and `score` is the size over its standard error.
        """
        found = self._found
        rows = np.flatnonzero(found.kinds)
        sizes = found.sizes[rows] * self._deviation
        if self._power is not None:
            sizes = self._data.y[rows, 0] - backward(self._transformed[rows] - sizes, self._power)
        kinds = np.array(KIND_NAMES)[found.kinds[rows]]
        return pd.DataFrame({"kind": kinds, "size": sizes, "score": found.scores[rows]}, self._data.index[rows])

    @property
    def cleaned(self) -> Any:
        """`y` with its additive outliers replaced and its missing values filled. Level shifts and innovations stay."""
        return self._data.labels.wrap(self._cleaned)

    @property
    def noise_cov(self) -> Array:
        """The variance of the innovations, of shape (1, 1), on the transformed scale if there is one."""
        return np.array([[self._deviation**2]])

    def apply(self, y: Any, exog: Any = None) -> Self:
        """Return a fit with the same parameters on other data, whose outliers are found anew.

        Parameters
        ----------
        y, exog
            As for `Model.fit`, with the columns that the model was fitted to.
        """
        fit = super().apply(y, exog)
        fit._warn_of_recent_outliers()
        return fit

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the series with its outliers marked and replaced, and the checks of the other rows' residuals.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.robust.plots import plot_outliers

        return plot_outliers(
            self._data, self._cleaned[:, 0], self._found.kinds, self._ordinary_errors, repr(self.model), figure
        )

    def diagnostics(self) -> pd.DataFrame:
        """Test the residuals of the rows that are not outliers, on the transformed scale if there is one.

        Returns
        -------
        pandas.DataFrame
            Indexed by series and test, with the columns `statistic`, `df` and `pvalue`.
        """
        data = self._data
        return residual_tests(
            self._ordinary_errors[:, None], data.names, self._orders.terms, data.exog, data.exog_names
        )

    # From the data to the ARIMA part, and back.

    @cached_property
    def _orders(self) -> Orders:
        p, d, q = self.model.order
        P, D, Q = self.model.seasonal_order
        return Orders(p, d, q, P, D, Q, int(self.model.period), bool(self.model.intercept))

    @property
    def _power(self) -> float | None:
        return power_of(self.model.transform)

    @cached_property
    def _first(self) -> int:
        """The first row that has a value."""
        return int(np.isnan(self._data.y[:, 0]).argmin())

    @cached_property
    def _transformed(self) -> FloatArray:
        return forward(self._data.y[:, 0], self._power)

    @cached_property
    def _regression(self) -> FloatArray:
        return self._orders.design(self._data.exog) @ self._slopes

    @cached_property
    def _noise(self) -> Noise:
        return Noise(
            ((self._transformed - self._regression) / self._deviation)[self._first :],
            self._orders,
            self._partials,
            Rule(self._threshold, self._least_noise / self._deviation),
            self._marks,
            self._marks_final,
            diffuse_level=self._shifted or self._orders.lost > 0,
            robust=self.model.method != "ml",
        )

    def _in_data_units(self, noise: FloatArray, regression: FloatArray) -> FloatArray:
        return backward(noise * self._deviation + regression, self._power)

    def _padded(self, values: Array, filler: float) -> Array:
        """Values from the first one on, made as long as the data."""
        if not self._first:
            return values
        return np.concatenate([np.full((*values.shape[:-1], self._first), filler, values.dtype), values], axis=-1)

    # Outliers and residuals.

    @cached_property
    def _found(self) -> Outliers:
        return Outliers(*(self._padded(part, 0) for part in self._noise.outliers))

    def _outliers(self) -> pd.DataFrame:
        return self.outliers

    @cached_property
    def _cleaned(self) -> FloatArray:
        """A cleaning with hindsight."""
        y = self._data.y[:, 0]
        filled = self._noise.outliers.filled
        if self._first:
            filled = np.concatenate([self._noise.backcast(self._first), filled])
        replaced = np.isnan(y) | (self._found.kinds == ADDITIVE)
        return np.where(replaced, self._in_data_units(filled, self._regression), y)[:, None]

    @cached_property
    def _filtered(self) -> FloatArray:
        """A cleaning in which each row uses no later one. Only the missing values before the first value remain."""
        replacements = self._in_data_units(self._padded(self._noise.causal[1], np.nan), self._regression)
        return carried_forward(np.where(np.isnan(replacements), self._data.y[:, 0], replacements)[:, None])

    def _without_outliers(self, hindsight: bool) -> Array:
        return self._cleaned if hindsight else self._filtered

    def _one_step(self) -> Array:
        return self._in_data_units(self._padded(self._noise.causal[0], np.nan), self._regression)[:, None]

    @property
    def _ordinary_errors(self) -> FloatArray:
        return self._padded(self._noise.residuals[0], np.nan) * self._deviation

    def _warn_of_recent_outliers(self) -> None:
        if self.model.method == "ml":
            return
        kinds = self._padded(self._noise.kinds, 0)
        latest = np.flatnonzero(~np.isnan(self._data.y[:, 0]))[-_RECENT:]
        if len(rows := latest[kinds[latest] > 0]):
            row = rows[-1]
            taken = {ADDITIVE: "a passing error", SHIFT: "a lasting change"}.get(kinds[row], "a real shock")
            warn(
                RecentOutlierWarning,
                f"y's value {self._data.y[row, 0]:.6g} at row {time_text(self._data.index[[row]])[0]} is an outlier "
                f"too near the end to tell its kind. The forecast takes it for {taken}. Check the value, and apply "
                "the fit again when more rows have come.",
            )

    # Forecasts.

    def _distribution(self, h: int, exog: Array) -> Distribution:
        design = self._orders.design(np.concatenate([self._data.exog, exog[:h]]))
        ahead = forecasting.from_the_end(self._noise, design[self._first :])
        return self._distributions(ahead, (design[-h:] @ self._slopes)[None])[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        longer = self._on(data)
        rows = np.array(origins, np.int64) - longer._first
        if not len(rows) or rows[0] <= self._orders.lost:
            return super()._from_origins(data, origins, h)
        # The fit's own outliers were found with hindsight, so they serve only if it saw nothing past the first origin.
        known = self._noise.interventions[: len(longer._marks) if len(self._data) <= origins[0] else 0]
        design = self._orders.design(data.exog)[longer._first :]
        ahead = forecasting.from_origins(longer._noise, design, rows, h, known)
        return self._distributions(ahead, longer._regression[np.array(origins)[:, None] + np.arange(h)])

    def _distributions(self, ahead: forecasting.Ahead, regression: FloatArray) -> list[Distribution]:
        variances = ahead.variances
        degrees_of_freedom = math.inf
        if self._estimation_error:
            terms = self._orders.terms
            covariances = self._covariance[:terms, :terms], self._covariance[terms:, terms:] / self._deviation**2
            degrees_of_freedom = self._degrees_of_freedom
            variances = ahead.mean_squared_errors(*covariances) * (1 + len(self._covariance) / degrees_of_freedom)
        if self._model_error:
            fitted_rows = self._degrees_of_freedom + len(self._covariance)
            variances = forecasting.ModelError(*self._model_error).widen(variances, ahead, fitted_rows)
        locations = ahead.means * self._deviation + regression
        scales = np.sqrt(variances) * self._deviation
        made: list[Distribution] = []
        for location, scale, variance in zip(locations, scales, variances, strict=True):
            dependence = partial(forecasting.error_scores, ahead.weights, variance)
            made.append(Gaussian(location[:, None], scale[:, None], dependence, degrees_of_freedom))
        if self._power is None:
            return made
        return [Transformed(gaussian, partial(backward, power=self._power)) for gaussian in made]

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        path = draw_path(self._noise.model, *self._noise.last_state(), n, rng)
        return self._in_data_units(path, self._orders.design(exog, len(self._data)) @ self._slopes)[:, None]

    # Other data.

    def _on(self, data: Data) -> Self:
        require_values(data)
        require_domain(data, self.model.transform)
        kept = self._marks_that_hold(data)
        final = self._marks_final and len(kept) == len(self._marks) and len(data) == len(self._data)
        return replace(self, _data=data, _marks=kept, _marks_final=final)

    def _marks_that_hold(self, data: Data) -> IntArray:
        """Rows that were fitted keep their marks, but for the last few if later rows now have a say."""
        rows = len(self._data)
        same_y = np.array_equal(data.y[:rows], self._data.y, equal_nan=True)
        if not (same_y and np.array_equal(data.exog[:rows], self._data.exog)):
            return self._marks[:0]
        return self._marks if len(data) == rows else self._marks[: max(rows - self._first - _UNDECIDED, 0)]

    def _refit(self, data: Data) -> Fit:
        kinds = self._marks_that_hold(data)
        earlier = EarlierFit(self._partials, self._slopes, self._deviation, kinds) if len(kinds) else None
        require_values(data)
        with one_blas_thread:
            refitted: RobustARIMAFit = self.model._fit(data, earlier)
        return replace(refitted, _model_error=self._model_error)

    # The summary and the findings.

    def _estimates(self) -> Estimates:
        values = np.concatenate([coefficients(self._orders, self._partials[None])[0], self._slopes])
        return Estimates(self._orders.names() + list(self._data.exog_names), values, self._covariance)

    def _likelihood(self) -> Likelihood:
        errors, variances = self._noise.residuals
        counted = ~np.isnan(errors)
        terms = np.log(2 * np.pi * variances[counted]) + 2 * math.log(self._deviation) + errors[counted] ** 2
        value = -0.5 * terms.sum()
        if self._power not in (None, 1):  # the transform's Jacobian
            with np.errstate(divide="ignore"):
                value += (self._power - 1) * np.log(self._data.y[self._first :, 0][counted]).sum()
        return Likelihood(float(value), int(counted.sum()), len(self._covariance) + 1)

    def _facts(self) -> dict[str, str]:
        counts = np.bincount(self._noise.kinds, minlength=4)[1:]
        nouns = "additive outlier", "innovation outlier", "level shift"
        outliers = ", ".join(plural(int(count), noun) for count, noun in zip(counts, nouns, strict=True) if count)
        return {"Estimator": self._estimator, **super()._facts(), "Outliers": outliers or "none"}

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self.outliers
        if not len(table):
            return super()._tables()
        if len(table) <= _MOST_LISTED:
            return super()._tables() | {"Outliers": table}
        strongest = np.sort(np.argsort(-table["score"].abs().to_numpy())[:_MOST_LISTED])
        return super()._tables() | {f"Outliers (the {_MOST_LISTED} strongest)": table.iloc[strongest]}

    def _findings(self) -> tuple[str, ...]:
        if not self._noise.kinds.any():
            return ()
        orders = self._orders
        table = self.outliers
        rows = np.flatnonzero(self._found.kinds == SHIFT)
        shifts = table[table["kind"] == "level shift"].assign(row=rows, step=self._found.sizes[rows] * self._deviation)
        inputs = self._data.exog @ self._slopes[int(orders.intercept) :]
        y = forward(self._cleaned[:, 0], self._power) - inputs
        period = orders.period if orders.P + orders.D + orders.Q else 1
        return (*describe_shifts(shifts, y, self._data.index, period), *describe_outliers(table))
