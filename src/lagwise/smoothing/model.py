"""The specifications of ETS and of the Theta method."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_capable
from lagwise.core.data import Data
from lagwise.core.errors import InputError, log, plural
from lagwise.core.model import Model
from lagwise.core.options import choice, flag, whole_or_none
from lagwise.core.storage.schema import saved
from lagwise.core.time.periods import longest_season, period_of
from lagwise.core.types import FloatArray
from lagwise.smoothing.estimation import estimate_ml, estimate_shrunken, widened, with_likelier_error
from lagwise.smoothing.fit import SmoothingFit
from lagwise.smoothing.smoother import Form, Smoother, first_value, trailing_missing
from lagwise.smoothing.starts import Decomposition, is_seasonal

_SPELLINGS = {"additive": "add", "multiplicative": "mul"}
_LONGEST_PERIOD = 10**6  # only to catch a mistyped option
_LONGEST_ML_PERIOD = 400  # a year of days; a step of the estimator costs rows × period²
_AICC_SCALE = 4.0  # Akaike's weights have 2; these flatter ones were chosen on M3
_LEAST_WEIGHT = 0.03  # of the best form's; a form with less is dropped
_WARM_ROWS = 500  # from here a search of all forms costs more than its setting up
_WARM_GROWTH = 1.25  # a series that has grown by more may well prefer other forms


@saved("smoothing.ETS", "error trend seasonal damped_trend period method selection")
@dataclass(frozen=True, repr=False)
class ETS(Model[SmoothingFit]):
    """Exponential smoothing with an error, a trend and a season: simple smoothing, Holt's method and Holt-Winters.

    Parameters
    ----------
    error : {"add", "mul"}, optional
        Whether the errors have one size, or grow with the prediction.
    trend : {"none", "add", "mul"}, optional
        A multiplicative trend is used only if it is asked for.
    seasonal : {"none", "add", "mul"}, optional
        Whether the season is absent, added to the level, or multiplies it.
    damped_trend : bool, optional
        Whether the trend dies away.
    period : int, optional
        The rows in a season; 1 for none. By default it comes from the dates, or else from the values.
    method : {"ml", "shrunken"}, optional
        "ml" is the textbook's maximum likelihood, over the smoothing weights and every initial state. It is the default
        when `error`, `trend` and `seasonal` are all given. "shrunken", the default otherwise, holds the initial season
        at a classical decomposition shrunk toward no season, and keeps β under 0.3 α.
    selection : {"average", "best"}
        Where the options leave several forms: average their forecasts by AICc weights, or keep the least AICc.

    Notes
    -----
    Unlike in statsmodels, None means "chosen from the data", and "none" leaves a component out. Multiplicative
    components need positive values. At a missing value the states move on with no error.

    One form's forecast has that model's distribution: normal if it is linear, and otherwise from simulated paths. An
    average's is normal, with the mean and variance of the forms' mixture. That variance follows the recent errors, and
    allows for the error in the estimated slope.

    References
    ----------
    Hyndman, Koehler, Ord and Snyder (2008), Forecasting with Exponential Smoothing: The State Space Approach.

    Kolassa (2011), Combining exponential smoothing forecasts using Akaike weights, International Journal of
    Forecasting 27.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.ETS(error="add", trend="none", seasonal="none").fit(lw.dataset("nile")["flow"])
    >>> round(float(fit.params["smoothing_level"]), 2)
    0.25
    """

    error: str | None = None
    trend: str | None = None
    seasonal: str | None = None
    damped_trend: bool | None = None
    period: int | None = None
    method: str | None = field(default=None, kw_only=True)
    selection: str = field(default="average", kw_only=True)

    _capabilities = Capabilities(inputs=False, several_outputs=False, complex_values=False, least_values=3, cost=0.02)

    def __post_init__(self) -> None:
        self._settle(
            error=_component("error", self.error, ("add", "mul")),
            trend=_component("trend", self.trend, ("none", "add", "mul")),
            seasonal=_component("seasonal", self.seasonal, ("none", "add", "mul")),
            damped_trend=None if self.damped_trend is None else flag("damped_trend", self.damped_trend),
            period=whole_or_none("period", self.period, 1, _LONGEST_PERIOD),
            method=None if self.method is None else choice("method", self.method, ("ml", "shrunken")),
            selection=choice("selection", self.selection, ("average", "best")),
        )
        if self.damped_trend and self.trend == "none":
            raise InputError("damped_trend is True, but trend is 'none'. Pass trend='add', or leave damped_trend out.")
        if self.period == 1 and self.seasonal in ("add", "mul"):
            raise InputError(f"seasonal is {self.seasonal!r}, but period=1 means no season. Pass the rows in a season.")

    @property
    def _period(self) -> int | None:
        return self.period

    def _fit(self, data: Data) -> SmoothingFit:
        period = self.period or (1 if self.seasonal == "none" else _choose_period(data))
        if period == 1 and self.seasonal in ("add", "mul"):
            raise InputError(
                f"seasonal is {self.seasonal!r}, but neither the dates nor the values show a season. "
                "Pass period, the rows in a season."
            )
        textbook = None not in (self.error, self.trend, self.seasonal)
        model = replace(self, period=period, method=self.method or ("ml" if textbook else "shrunken"))
        fit = model._estimate(data, dict.fromkeys(model._forms(_values(data), period)))
        if fit.model != self:
            log.info("Chose %s, in %r.", fit._description, fit.model)
        return fit

    def _fit_again(self, earlier: SmoothingFit, data: Data) -> SmoothingFit:
        """`Fit._refit`. A long series that has grown a little keeps its forms, and starts from their estimates."""
        require_capable(self._capabilities, data, "ETS")
        y = _values(data)
        fitted = _values(earlier._data)
        grown = np.array_equal(y[: len(fitted)], fitted, equal_nan=True) and len(y) <= _WARM_GROWTH * len(fitted)
        warm = {smoother.form: smoother for smoother in earlier._smoothers}
        if grown and len(y) >= _WARM_ROWS and set(warm) <= set(self._forms(y, self.period or 1)):
            return self._estimate(data, warm)
        return self._fit_data(data)

    def _forms(self, y: FloatArray, period: int) -> list[Form]:
        """Those that the options allow and the series can carry."""
        count = int(np.count_nonzero(~np.isnan(y)))
        positive = bool(np.nanmin(y) > 0)
        self._require_estimable(y, period, count, positive)
        kinds = ["add", "mul"] if positive else ["add"]
        seasons = ["none", *kinds] if period > 1 and count >= 2 * period + 4 else ["none"]
        components = product(
            [self.error] if self.error else kinds,
            [self.trend] if self.trend else ["none", "add"],
            [False, True] if self.damped_trend is None else [self.damped_trend],
            [self.seasonal] if self.seasonal else seasons,
        )
        forms = [Form(*each) for each in components]
        forms = [form for form in forms if form.trend != "none" or not form.damped]
        if None in (self.error, self.seasonal):  # an additive error with a multiplicative season can be unstable
            forms = [form for form in forms if (form.error, form.seasonal) != ("add", "mul")]
        least = min(form.size(period) for form in forms)
        if count < least:
            raise InputError(
                f"y has {plural(count, 'value')}, but {forms[0]} needs {least}. "
                "Pass a longer series, or a simpler form."
            )
        return [form for form in forms if form.size(period) + 2 < count or form.size(period) == least]

    def _require_estimable(self, y: FloatArray, period: int, count: int, positive: bool) -> None:
        components = {"error": self.error, "trend": self.trend, "seasonal": self.seasonal}
        for name, kind in components.items():
            if kind == "mul" and not positive:
                raise InputError(
                    f"{name}='mul' needs positive values, but y goes down to {np.nanmin(y):g}. Pass {name}='add'."
                )
        if self.seasonal in ("add", "mul") and count < 2 * period:
            raise InputError(
                f"y has {plural(count, 'value')}, but a season of {period:,} rows needs two cycles, {2 * period:,}. "
                "Pass a longer series, or seasonal='none'."
            )
        if self.method == "ml" and self.seasonal != "none" and period > _LONGEST_ML_PERIOD:
            raise InputError(
                f"method='ml' estimates at most {_LONGEST_ML_PERIOD} seasonal states, but the period is {period:,}. "
                "Pass method='shrunken'."
            )

    def _estimate(self, data: Data, starts: Mapping[Form, Smoother | None]) -> SmoothingFit:
        """Estimate each form, from its start if it has one, and weight them."""
        y = _values(data)
        series = {kind: Decomposition(y, self.period or 1, kind) for kind in {form.seasonal for form in starts}}
        estimate = estimate_ml if self.method == "ml" else estimate_shrunken
        smoothers = [estimate(series[form.seasonal], form, warm=warm) for form, warm in starts.items()]
        criteria = np.array([smoother.aicc for smoother in smoothers])
        if not np.isfinite(criteria.min()):
            raise InputError(
                f"{smoothers[0].form} predicts values at or below zero for y, or grows without bound. "
                "Pass additive components, or leave the form to be chosen."
            )
        if self.selection == "best" or self._is_one_form:
            best = smoothers[int(criteria.argmin())]
            form = best.form
            model = replace(self, error=form.error, trend=form.trend, seasonal=form.seasonal, damped_trend=form.damped)
            return SmoothingFit(model, data, (best,), np.ones(1), _simulates=form.flags != 0)
        weights = np.exp((criteria.min() - criteria) / _AICC_SCALE)
        kept = np.flatnonzero(weights > _LEAST_WEIGHT)
        return SmoothingFit(
            self, data, tuple(widened(smoothers[i], y) for i in kept), weights[kept] / weights[kept].sum()
        )

    @property
    def _is_one_form(self) -> bool:
        trend_given = self.trend == "none" or None not in (self.trend, self.damped_trend)
        return self.error is not None and trend_given and (self.seasonal is not None or self.period == 1)


@saved("smoothing.Theta", "period method")
@dataclass(frozen=True, repr=False)
class Theta(Model[SmoothingFit]):
    """The Theta method: simple exponential smoothing with a drift, on the seasonally adjusted series.

    Parameters
    ----------
    period : int, optional
        The rows in a season; 1 for none. By default it comes from the dates, or else from the values.
    method : {"adaptive", "standard"}
        "standard" drifts by half the slope of the series' line, and takes the season from a classical decomposition.
        "adaptive" takes more of the slope the less a random walk could explain it, and shrinks a noisy season. Its
        intervals grow with the level if that is likelier, and allow for the error in the drift.

    Notes
    -----
    The series is adjusted if its autocorrelation at the period is significant at 10%: by division if it is positive,
    and otherwise by subtraction. Beyond 20 cycles the season is smoothed too. α is at least 0.1.

    References
    ----------
    Assimakopoulos and Nikolopoulos (2000), The theta model, International Journal of Forecasting 16.

    Hyndman and Billah (2003), Unmasking the Theta method, International Journal of Forecasting 19.

    Examples
    --------
    >>> import lagwise as lw
    >>> lw.Theta().fit(lw.dataset("co2").iloc[:, 0]).model
    Theta(period=12)
    """

    period: int | None = None
    method: str = field(default="adaptive", kw_only=True)

    _capabilities = Capabilities(inputs=False, several_outputs=False, complex_values=False, least_values=3, cost=0.002)

    def __post_init__(self) -> None:
        self._settle(
            period=whole_or_none("period", self.period, 1, _LONGEST_PERIOD),
            method=choice("method", self.method, ("adaptive", "standard")),
        )

    @property
    def _period(self) -> int | None:
        return self.period

    def _fit(self, data: Data) -> SmoothingFit:
        y = _values(data)
        period = self.period or _choose_period(data)
        model = replace(self, period=period)
        if model != self:
            log.info("Chose %r.", model)
        seasonal = "none" if not is_seasonal(y, period) else "mul" if np.nanmin(y) > 0 else "add"
        adaptive = self.method == "adaptive"
        series = Decomposition(y, period, seasonal, shrunken=adaptive)
        smoother = estimate_shrunken(series, Form("add", "drift", False, seasonal), series.drift(adaptive))
        if not np.isfinite(smoother.aicc):
            raise InputError("Theta's predictions of y grow without bound. Pass period=1, or use ETS.")
        if adaptive:
            smoother = widened(with_likelier_error(series, smoother) if np.nanmin(y) > 0 else smoother, y)
        return SmoothingFit(model, data, (smoother,), np.ones(1))

    def _fit_again(self, earlier: SmoothingFit, data: Data) -> SmoothingFit:
        """`Fit._refit`. The search is too short for a warm start to pay."""
        return self._fit_data(data)


def _values(data: Data) -> FloatArray:
    """The series from its first value to its last."""
    y = data.y[:, 0]
    return y[first_value(y) : len(y) - trailing_missing(y)]


def _choose_period(data: Data) -> int:
    return longest_season(_values(data), period_of(data))


def _component(name: str, value: Any, allowed: tuple[str, ...]) -> str | None:
    if value is None:
        return None
    return choice(name, _SPELLINGS.get(value, value) if isinstance(value, str) else value, allowed)
