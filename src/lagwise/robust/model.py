"""The specification of a robust ARIMA model."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_distinct_inputs
from lagwise.core.data import Data
from lagwise.core.errors import ConvergenceWarning, InputError, listing, log, plural, warn
from lagwise.core.model import Model
from lagwise.core.options import choice, flag, whole, whole_or_none
from lagwise.core.progress import progress
from lagwise.core.storage.schema import saved
from lagwise.core.time.periods import propose_periods, seasonal_periods
from lagwise.robust.estimation import EarlierFit, estimate, final_outliers
from lagwise.robust.fit import RobustARIMAFit
from lagwise.robust.forecasting import ModelError
from lagwise.robust.kalman import SHIFT
from lagwise.robust.likelihood import Sample
from lagwise.robust.orders import MOST_STATES, Orders
from lagwise.robust.search import Constraints, identifiable
from lagwise.robust.transform import choose_power, forward, power_of, require_domain
from lagwise.robust.units import standardise

_METHODS = ("mixture", "bmm", "tra", "ra", "ml")
_NO_SEASON = (0, 0, 0)
_LONGEST_CHOSEN_PERIOD = 170  # a week of hours; a row's cost grows with the period's square


@saved("robust.RobustARIMA", "order seasonal_order period method truncation intercept transform")
@dataclass(frozen=True, repr=False)
class RobustARIMA(Model[RobustARIMAFit]):
    """Seasonal ARIMA with regressors, for one series that may hold outliers, level shifts and missing values.

    Parameters
    ----------
    order : (p, d, q), optional
        The autoregressive order, the differences and the moving-average order.
    seasonal_order : (P, D, Q), optional
        The same, in steps of `period`.
    period : int, optional
        The rows in a season; 1 for none. By default it comes from the dates, or else from the values. With `order`
        given and `seasonal_order` not, the values are not asked.
    method : {"mixture", "bmm", "tra", "ra", "ml"}
        The likelihood of a mixture of clean rows and outliers; the bounded MM estimator; truncated or plain residual
        autocovariances, for a pure moving average; or exact Gaussian likelihood, which is not robust.
    truncation : int, optional
        For "tra": the earlier rows that a residual uses, at least q. The default is q + 1.
    intercept : bool, optional
        Whether to fit a mean, or a drift if the series is differenced once. By default a mean is always fitted, and
        a drift where it pays.
    transform : "none", "log", "boxcox" or a number from -1 to 2
        The scale on which the model holds. A number is a Box-Cox power, and "boxcox" chooses one.

    Notes
    -----
    The default method detects additive outliers, innovation outliers and level shifts, and estimates the model, each in
    turn. It then maximises the likelihood of a Gaussian mixture in which any row may be an outlier. Where outliers
    explain too little, the result is exact maximum likelihood. The Kalman filter skips missing values.

    Orders that are not given come from a stepwise search on the cleaned series, by a criterion like AICc.

    Prediction intervals are Student's t, and allow for the error in the parameters by the delta method. If `order` was
    chosen, they also follow the recent variance and allow for an error in the mean of the innovations. With
    method="ml" they are normal, and take the parameters as known.

    References
    ----------
    Chen and Liu (1993), Joint estimation of model parameters and outlier effects in time series, Journal of the
    American Statistical Association 88.

    de Jong and Penzer (1998), Diagnosing shocks in time series, Journal of the American Statistical Association 93.

    Hyndman and Khandakar (2008), Automatic time series forecasting: the forecast package for R, Journal of Statistical
    Software 27.

    Muler, Peña and Yohai (2009), Robust estimation for ARMA models, Annals of Statistics 37.

    Bustos and Yohai (1986), Robust estimates for ARMA models, Journal of the American Statistical Association 81.

    Berrahou and El Himdi (2002), P-convergence des TRA estimateurs : modèle MA(q), Académie des sciences.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.RobustARIMA().fit(lw.dataset("nile")["flow"])
    >>> fit.outliers.loc[1899, "kind"]
    'level shift'
    """

    order: tuple[int, int, int] | None = None
    seasonal_order: tuple[int, int, int] | None = None
    period: int | None = None
    method: str = "mixture"
    truncation: int | None = None
    intercept: bool | None = None
    transform: str | float = "none"

    _capabilities = Capabilities(several_outputs=False, complex_values=False)

    def __post_init__(self) -> None:
        self._settle(
            order=_triple("order", self.order, "pdq", 2),
            seasonal_order=_triple("seasonal_order", self.seasonal_order, "PDQ", 2),
            period=whole_or_none("period", self.period, 1),
            method=choice("method", self.method, _METHODS),
            truncation=whole_or_none("truncation", self.truncation, 1),
            intercept=None if self.intercept is None else flag("intercept", self.intercept),
            transform=_transform(self.transform),
        )
        seasonal = self.seasonal_order or _NO_SEASON
        if self.period == 1 and any(seasonal):
            raise InputError(f"seasonal_order is {seasonal}, but period=1 means no season. Pass the rows in a season.")
        if self.intercept and (differences := (self.order or _NO_SEASON)[1] + seasonal[1]) > 1:
            raise InputError(f"intercept is True, but {differences} differences remove a drift. Leave intercept out.")
        if self.truncation is not None and self.method != "tra":
            raise InputError(f"truncation is for method='tra', not {self.method!r}. Leave it out.")
        if self.method in ("tra", "ra"):
            self._require_moving_average()

    def _require_moving_average(self) -> None:
        p, d, q = self.order or _NO_SEASON
        if p or d or not q or any(self.seasonal_order or _NO_SEASON):
            raise InputError(
                f"method={self.method!r} is for a pure moving average, but order is {self.order} and seasonal_order is "
                f"{self.seasonal_order}. Pass order=(0, 0, q) with q from 1, or use method='mixture'."
            )
        if self.truncation is not None and self.truncation < q:
            raise InputError(f"truncation is {self.truncation}, and the estimator is biased below q. Pass {q} or more.")

    def _fit(self, data: Data, earlier: EarlierFit | None = None) -> RobustARIMAFit:
        self._check(data)
        period = self._choose_period(data)
        transform = choose_power(data.y[:, 0], period) if self.transform == "boxcox" else self.transform
        constraints = Constraints(self.order, self.seasonal_order if period > 1 else _NO_SEASON, period, self.intercept)
        sample, units = standardise(forward(data.y[:, 0], power_of(transform)), data.exog, self.intercept is not False)
        _require_estimable(constraints.least(), sample, data)
        truncation = self.truncation or (self.order[2] + 1 if self.order and self.method == "tra" else None)
        start = None if earlier is None else earlier.standardised(constraints.least(), units, len(sample.y))

        with progress("Fitting RobustARIMA", None):
            final = estimate(sample, constraints, self.method, truncation, start)
            kinds = final_outliers(final, sample)

        found = final.estimate
        orders = found.orders
        chosen: dict[str, Any] = {"order": orders[:3], "seasonal_order": orders[3:6], "intercept": orders.intercept}
        model = replace(self, period=period, truncation=truncation, transform=transform, **chosen)
        if model != self:
            log.info("Chose %r.", model)
        if not found.converged:
            self._warn_of_no_convergence()
        slopes, covariance = units.restore(found)
        ordinary_rows = sample.values - orders.lost - int(np.count_nonzero(final.kinds))
        fit = RobustARIMAFit(
            model,
            data,
            _partials=found.partials,
            _slopes=slopes,
            _deviation=units.scale * found.deviation,
            _covariance=covariance,
            _degrees_of_freedom=max(ordinary_rows - len(covariance), 2),
            _threshold=final.rule.threshold,
            _least_noise=units.scale * final.rule.least_noise,
            _shifted=bool(SHIFT in final.kinds),
            _estimator=final.estimator,
            _marks=kinds,
            _estimation_error=self.method != "ml",
            _marks_final=True,
            _model_error=tuple(ModelError()) if self.order is None and self.method != "ml" else (),
        )
        fit._warn_of_recent_outliers()
        return fit

    def _warn_of_no_convergence(self) -> None:
        trouble = "found no root of its equations" if self.method in ("tra", "ra") else "did not converge"
        remedy = "Try lower orders" + ("." if self.method == "mixture" else ", or method='mixture'.")
        warn(ConvergenceWarning, f"method={self.method!r} {trouble}, so the estimate is the best it met. {remedy}")

    def _check(self, data: Data) -> None:
        require_domain(data, self.transform)
        if data.exog_columns and self.method in ("tra", "ra"):
            raise InputError(f"method={self.method!r} takes no exog. Use method='mixture'.")
        require_distinct_inputs(data, self.intercept is not False)

    @property
    def _period(self) -> int | None:
        return self.period

    def _choose_period(self, data: Data) -> int:
        if self.period is not None:
            return 1 if self.method in ("tra", "ra") else self.period
        if self.seasonal_order == _NO_SEASON or self.method in ("tra", "ra"):
            return 1
        if self.order and not self.seasonal_order and not seasonal_periods(data.index):
            return 1
        lengths, from_dates = propose_periods(data, _LONGEST_CHOSEN_PERIOD, latest=20 * _LONGEST_CHOSEN_PERIOD)
        period = lengths[0] if lengths else None
        if period is not None and from_dates:
            affordable = period <= _LONGEST_CHOSEN_PERIOD and 2 * period + 4 <= len(data)
            return period if self.seasonal_order or affordable else 1
        if period is None and self.seasonal_order:
            raise InputError(
                f"seasonal_order is {self.seasonal_order}, but neither the dates nor the values show a season. "
                "Pass period, the rows in a season."
            )
        return period or 1


def _require_estimable(least: Orders, sample: Sample, data: Data) -> None:
    """Refuse data that cannot carry even the smallest model that the options allow."""
    exog = sample.exog
    needed = least.lost + max(least.ar_span, least.ma_span, least.terms) + exog.shape[1] + 4
    if sample.values < needed:
        model = "the least model"
        remedy = "Pass a longer series"
        if any(least[:6]):
            season = f" with period={least.period}" if least.period > 1 else ""
            model = f"order={least[:3]} and seasonal_order={least[3:6]}{season}"
            remedy += ", or lower orders"
        inputs = " and exog" if exog.size else ""
        raise InputError(
            f"y has {plural(sample.values, 'value')}, but {needed} are needed for {model}{inputs}. {remedy}."
        )
    if least.size > MOST_STATES:
        raise InputError(
            f"The orders reach back {least.size:,} rows, and {MOST_STATES:,} is the most that can be fitted. "
            "Pass a long season as sines and cosines in exog, or use FunctionalAR."
        )
    if not identifiable(least, exog):
        raise InputError(
            f"Differencing by order={least[:3]} and seasonal_order={least[3:6]} leaves nothing to estimate of some of "
            f"the inputs {listing(data.exog_names)}. Leave trends and seasonal dummies out of exog, or difference less."
        )


def _triple(name: str, value: Any, letters: str, most_differences: int) -> tuple[int, ...] | None:
    if value is None:
        return None
    if isinstance(value, str) or not np.iterable(value) or len(parts := tuple(value)) != 3:
        hint = " The rows in a season go in period." if name == "seasonal_order" else ""
        raise InputError(f"{name} is {value!r}. Pass three whole numbers, ({', '.join(letters)}).{hint}")
    limits = 50, most_differences, 50
    return tuple(
        whole(f"{name}'s {letter}", part, 0, most) for letter, part, most in zip(letters, parts, limits, strict=True)
    )


def _transform(value: Any) -> str | float:
    if isinstance(value, str) and value in ("none", "log", "boxcox"):
        return str(value)
    if isinstance(value, Real) and not isinstance(value, bool) and -1 <= float(value) <= 2:
        return float(value)
    raise InputError(f"transform is {value!r}. Pass 'none', 'log', 'boxcox', or a Box-Cox power from -1 to 2.")
