"""A fitted robust ARIMA model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from lagwise.core.checks import require_values
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Gaussian, Transformed, moving_average_scores
from lagwise.core.errors import RecentOutlierWarning, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import carried_forward
from lagwise.core.numerics.diagnostics import residual_tests
from lagwise.core.parallel import one_blas_thread
from lagwise.core.parametric import Estimates, Likelihood, ParametricFit
from lagwise.core.storage.schema import Fields, require_shape, saved
from lagwise.core.time.index import time_text
from lagwise.core.types import Array, FloatArray, IntArray
from lagwise.robust.cleaning import gross_outliers
from lagwise.robust.detection import Findings, Rule, find_outliers, least_noise
from lagwise.robust.estimation import Start
from lagwise.robust.filters import RobustFilter, run_filter
from lagwise.robust.kalman import ADDITIVE, SHIFT, UNKNOWN
from lagwise.robust.likelihood import Sample, starting_level
from lagwise.robust.orders import MOST_STATES, Orders
from lagwise.robust.simulation import continue_path
from lagwise.robust.system import LIMIT, System, coefficients, floating_system, state_space
from lagwise.robust.transform import backward, forward, power_of, require_domain
from lagwise.robust.uncertainty import MOST_ADDED, added_variance, forecasts_from, gradients_from

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND_NAMES = ("", "additive", "innovation", "level shift")
_RECENT = 2  # rows
_UNDECIDED = 6  # rows
_MOST_LISTED = 20


def _from_version_1(fields: Fields) -> Fields:
    return fields | {"estimation_error": fields["model"].method != "ml"}


@saved(
    "robust.RobustARIMAFit",
    "model data partials slopes deviation covariance freedom threshold floor shifted estimator marks estimation_error",
    [_from_version_1],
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
    _deviation: float  # of the noise
    _covariance: FloatArray  # of `params`
    _freedom: int  # the fitted rows that were ordinary, less the parameters
    _threshold: float  # the score that marks an outlier
    _floor: float  # the least noise that scores are measured against
    _shifted: bool  # the level moved in the fitted data, so it is learnt from whatever data the fit is put on
    _estimator: str
    _marks: IntArray  # a first guess of each row's kind of outlier, from the first value on; it may stop short
    _estimation_error: bool  # whether prediction intervals allow for it

    def __post_init__(self) -> None:
        orders = self._orders
        slopes = orders.intercept + len(self._data.exog_columns)
        require_shape(self._data.y, (None, 1))
        require_shape(self._data.exog, (None, None))
        require_shape(self._partials, (orders.terms,))
        require_shape(self._slopes, (slopes,))
        require_shape(self._covariance, (orders.terms + slopes,) * 2)
        require_shape(self._marks, (None,), "i")
        if len(self._marks) > len(self._data) - self._first or ((self._marks < 0) | (self._marks > SHIFT)).any():
            raise ValueError("the outliers do not match the data")
        if orders.size > MOST_STATES or self.model.transform == "boxcox":
            raise ValueError("the model is not one that could have been fitted")
        positive = self._deviation > 0 and self._threshold > 0 and self._freedom > 0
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
        with_it = self._transformed[rows]
        sizes = found.sizes[rows] * self._deviation
        if self._power is not None:
            sizes = self._data.y[rows, 0] - backward(with_it - sizes, self._power)
        kinds = np.array(KIND_NAMES)[found.kinds[rows]]
        return pd.DataFrame({"kind": kinds, "size": sizes, "score": found.scores[rows]}, self._data.index[rows])

    @property
    def cleaned(self) -> Any:
        """`y` with its additive outliers replaced and its gaps filled. Level shifts and innovations stay."""
        return self._data.labels.wrap(self._cleaned)

    @property
    def noise_cov(self) -> Array:
        """The variance of the noise, of shape (1, 1), on the transformed scale if there is one."""
        return np.array([[self._deviation**2]])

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
        return residual_tests(self._ordinary_errors[:, None], self._data.names, self._orders.terms)

    # The series as the filters take it.

    @cached_property
    def _orders(self) -> Orders:
        (p, d, q), (P, D, Q) = self.model.order, self.model.seasonal_order
        return Orders(p, d, q, P, D, Q, int(self.model.period), bool(self.model.intercept))

    @property
    def _power(self) -> float | None:
        return power_of(self.model.transform)

    @cached_property
    def _transformed(self) -> FloatArray:
        return forward(self._data.y[:, 0], self._power)

    @cached_property
    def _regression(self) -> FloatArray:
        return self._orders.design(self._data.exog) @ self._slopes

    @cached_property
    def _noise(self) -> FloatArray:
        """The ARIMA part with its outliers, in units of the noise, from the first value on."""
        return ((self._transformed - self._regression) / self._deviation)[self._first :]

    @cached_property
    def _first(self) -> int:
        return int(np.isnan(self._data.y[:, 0]).argmin())

    def _in_data_units(self, noise: FloatArray, regression: FloatArray) -> FloatArray:
        return backward(noise * self._deviation + regression, self._power)

    def _padded(self, values: Array, filler: float) -> Array:
        """Values from the first one on, made as long as the data."""
        return np.concatenate([np.full(self._first, filler, values.dtype), values]) if self._first else values

    @property
    def _floats(self) -> bool:
        return self._shifted or self._orders.lost > 0

    @cached_property
    def _system(self) -> System:
        if self._floats:
            return floating_system(self._orders, self._partials[None])
        return state_space(self._orders, self._partials[None], shifts=True)

    # With hindsight.

    @cached_property
    def _found(self) -> Findings:
        rule = Rule(self._threshold, self._floor / self._deviation)
        guess = self._marks
        if len(guess) < len(self._noise):
            rough = gross_outliers(
                Sample(self._noise, np.empty((len(self._noise), 0))), self._orders.period, rule.floor
            )
            guess = np.concatenate([guess, rough[len(guess) :]])
        found = find_outliers(self._orders, self._partials, self._noise, 1.0, rule, guess)
        return Findings(*(self._padded(part, 0) for part in found))

    @property
    def _heeded(self) -> IntArray:
        """The outliers that forecasts allow for: none under plain maximum likelihood."""
        return np.zeros(len(self._noise), np.int64) if self.model.method == "ml" else self._found.kinds[self._first :]

    def _run(self, noise: FloatArray, kinds: IntArray, ahead: int = 0) -> tuple[FloatArray, FloatArray]:
        origin = starting_level(noise) * self._floats
        noise, kinds = (
            np.concatenate([noise - origin, np.full(ahead, np.nan)]),
            np.concatenate([kinds, np.zeros(ahead, np.int64)]),
        )
        (predictions,), (variances,), *_ = run_filter(self._system, noise[None], kinds)
        return predictions + origin, np.maximum(variances, 1.0)  # which only rounding can undercut

    @cached_property
    def _cleaned(self) -> FloatArray:
        found, first = self._found, self._first
        filled = found.filled
        if first:  # the process looks the same backward in time
            level = found.level[first:]
            before = self._run((filled[first:] - level)[::-1], np.zeros(len(level), np.int64), first)[0]
            filled = np.concatenate([before[::-1][:first], filled[first:]])
        replaced = np.isnan(self._data.y[:, 0]) | (found.kinds == ADDITIVE)
        return np.where(replaced, self._in_data_units(filled, self._regression), self._data.y[:, 0])[:, None]

    @cached_property
    def _innovations(self) -> tuple[FloatArray, FloatArray]:
        """The standardised errors given the outliers, with NaN at those, and their variances."""
        predictions, variances = self._run(self._noise, self._heeded)
        counted = (self._heeded == 0) & (variances < UNKNOWN)
        errors = np.where(counted, (self._noise - predictions) / np.sqrt(variances), np.nan)
        return self._padded(errors, np.nan), self._padded(variances, np.nan)

    @property
    def _ordinary_errors(self) -> FloatArray:
        return self._innovations[0] * self._deviation

    def _likelihood(self) -> Likelihood:
        errors, variances = self._innovations
        counted = ~np.isnan(errors)
        value = -0.5 * np.sum(
            np.log(2 * np.pi * variances[counted]) + 2 * math.log(self._deviation) + errors[counted] ** 2
        )
        if self._power not in (None, 1):
            with np.errstate(divide="ignore"):
                value += (self._power - 1) * np.log(self._data.y[counted, 0]).sum()
        return Likelihood(float(value), int(counted.sum()), len(self._covariance) + 1)

    def _ahead(self, h: int, exog: Array) -> tuple[FloatArray, FloatArray]:
        """The forecasts and their variances with known parameters, on the transformed scale."""
        predictions, variances = self._run(self._noise, self._heeded, h)
        mean = predictions[-h:] * self._deviation + self._orders.design(exog[:h], len(self._data)) @ self._slopes
        return mean, variances[-h:] * self._deviation**2

    def _distribution(self, h: int, exog: Array) -> Distribution:
        mean, variance = self._ahead(h, exog)
        if self._estimation_error:
            variance = self._with_estimation_error(variance, exog)
        return self._marginals(mean, variance)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        if not len(origins) or origins[0] <= int(np.isnan(data.y[:, 0]).argmin()) + self._orders.lost:
            return super()._from_origins(data, origins, h)
        longer, orders = self._on(data), self._orders
        rows = np.asarray(origins) - longer._first
        fitted = len(self._data) <= origins[0] and len(longer._marks)
        known = self._heeded[: len(longer._marks) if fitted else 0]
        noise = longer._noise
        level = starting_level(noise[: rows[0]]) * self._floats
        noise = noise - level
        threshold = math.inf if self.model.method == "ml" else self._threshold
        floor = max(self._floor / self._deviation, least_noise(orders, noise[: rows[0]]))
        robust = RobustFilter(self._system, noise, known, threshold, floor, orders.period * (orders.D > 0))
        means, variances = forecasts_from(robust, self._system, rows, h)
        targets = np.asarray(origins)[:, None] + np.arange(h)
        means = (means + level) * self._deviation + longer._regression[targets]
        variances = variances * self._deviation**2
        if self._estimation_error:
            kinds = np.where(np.abs(noise - robust.predictions) > threshold * max(floor, 1), SHIFT, 0)
            kinds[robust.cleaned != noise] = ADDITIVE
            kinds[: len(known)] = known
            design = orders.design(data.exog)[longer._first :]
            gradients = gradients_from(orders, self._partials, noise, kinds, design, self._floats, rows, h)
            variances = self._widened(variances, *gradients)
        return [self._marginals(mean, variance) for mean, variance in zip(means, variances, strict=True)]

    def _refit(self, data: Data) -> Fit:
        with one_blas_thread:
            longer = self._on(data)
            refitted: Fit = self.model._fit(data, Start(self._partials, longer._found.kinds[longer._first :]))
        return refitted

    def _marginals(self, mean: FloatArray, variance: FloatArray) -> Distribution:
        degrees_of_freedom = self._freedom if self._estimation_error else math.inf
        dependence = partial(self._error_scores, variance)
        gaussian = Gaussian(mean[:, None], np.sqrt(variance)[:, None], dependence, degrees_of_freedom)
        return gaussian if self._power is None else Transformed(gaussian, partial(backward, power=self._power))

    def _error_scores(self, variance: FloatArray, count: int, rng: np.random.Generator) -> Array:
        size, steps = self._system.response.shape[1], len(variance)
        weights = np.concatenate([self._system.response[0], np.empty(steps)])  # the MA(∞) weights
        for lag in range(size, steps):
            weights[lag] = self._system.recursion[0] @ weights[lag - size : lag]
        return moving_average_scores(self._deviation * weights[:steps, None, None], variance[:, None], count, rng)

    def _with_estimation_error(self, known: FloatArray, exog: Array) -> FloatArray:
        """The forecasts' variances, from those that they would have if the parameters were known."""
        h, orders = len(known), self._orders
        noise = self._noise - starting_level(self._noise) * self._floats
        design = orders.design(np.vstack([self._data.exog, exog[:h]]))[self._first :]
        origin = np.array([len(noise)])
        gradients = gradients_from(orders, self._partials, noise, self._heeded, design, self._floats, origin, h)
        return np.asarray(self._widened(known, *gradients)[0])

    def _widened(self, known: FloatArray, by_coefficient: FloatArray, by_slope: FloatArray) -> FloatArray:
        terms = self._orders.terms
        from_coefficients = added_variance(by_coefficient * self._deviation, self._covariance[:terms, :terms])
        from_slopes = added_variance(by_slope, self._covariance[terms:, terms:])
        unbiasing = 1 + len(self._covariance) / self._freedom
        return unbiasing * (known + np.fmin(from_coefficients, MOST_ADDED * known) + from_slopes)

    def _without_outliers(self, hindsight: bool) -> Array:
        return self._cleaned if hindsight else self._filtered

    def _outliers(self) -> pd.DataFrame:
        return self.outliers

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        origin = starting_level(self._noise) * self._floats
        path = continue_path(self._system, self._noise - origin, self._heeded, n, rng) + origin
        return self._in_data_units(path, self._orders.design(exog, len(self._data)) @ self._slopes)[:, None]

    # Without hindsight.

    @cached_property
    def _causal(self) -> FloatArray:
        """One-step predictions and cleaned rows, in the data's units."""
        orders, origin = self._orders, self._noise[0] * self._floats
        floor = max(self._floor / self._deviation, least_noise(orders, self._noise))
        threshold = math.inf if self.model.method == "ml" else self._threshold
        period = orders.period * (orders.D > 0)
        robust = RobustFilter(self._system, self._noise - origin, np.empty(0, np.int64), threshold, floor, period)
        robust.advance(len(self._noise))
        both = robust.predictions, robust.cleaned
        predictions, cleaned = (
            self._in_data_units(self._padded(part + origin, np.nan), self._regression) for part in both
        )
        kept = self._padded(both[1] == self._noise - origin, False)
        return np.array([predictions, np.where(kept, self._data.y[:, 0], cleaned)])

    def _one_step(self) -> Array:
        return self._causal[0][:, None]

    @cached_property
    def _filtered(self) -> FloatArray:
        """A cleaning in which each row uses no later one. Only gaps before the first value remain."""
        return carried_forward(self._causal[1][:, None])

    def _on(self, data: Data) -> Self:
        require_values(data)
        require_domain(data, self.model.transform)
        # Rows that were fitted keep their marks, but for the last few if later rows now have a say.
        rows, kept = len(self._data), 0
        if np.array_equal(data.y[:rows], self._data.y, equal_nan=True):
            kept = rows if len(data) == rows else max(rows - self._first - _UNDECIDED, 0)
        return replace(self, _data=data, _marks=self._marks[:kept])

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

    def _warn_of_recent_outliers(self) -> None:
        if self.model.method == "ml":
            return
        kinds, latest = self._found.kinds, np.flatnonzero(~np.isnan(self._data.y[:, 0]))[-_RECENT:]
        if len(rows := latest[kinds[latest] > 0]):
            row = rows[-1]
            taken = {ADDITIVE: "a passing error", SHIFT: "a lasting change"}.get(kinds[row], "a real shock")
            warn(
                RecentOutlierWarning,
                f"y's value {self._data.y[row, 0]:.6g} at row {time_text(self._data.index[[row]])[0]} is an outlier "
                f"too near the end to tell its kind. The forecast takes it for {taken}. Check the value, and apply "
                "the fit again when more rows have come.",
            )

    # The summary.

    def _estimates(self) -> Estimates:
        values = np.concatenate([coefficients(self._orders, self._partials[None])[0], self._slopes])
        return Estimates(self._orders.names() + list(self._data.exog_names), values, self._covariance)

    def _facts(self) -> dict[str, str]:
        counts = np.bincount(self._found.kinds, minlength=4)[1:]
        nouns = "additive outlier", "innovation outlier", "level shift"
        outliers = ", ".join(plural(int(count), noun) for count, noun in zip(counts, nouns, strict=True) if count)
        return {"Estimator": self._estimator, **super()._facts(), "Outliers": outliers or "none"}

    def _tables(self) -> dict[str, pd.DataFrame]:
        table, title = self.outliers, "Outliers"
        if len(table) > _MOST_LISTED:
            strongest = np.sort(np.argsort(-table["score"].abs().to_numpy())[:_MOST_LISTED])
            table, title = table.iloc[strongest], f"Outliers (the {_MOST_LISTED} strongest)"
        return super()._tables() | ({title: table} if len(table) else {})
