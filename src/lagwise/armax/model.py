"""The ARMAX specification."""

from dataclasses import dataclass, replace

import numpy as np

from lagwise.armax import dynamics, els, pem, properties
from lagwise.armax.fit import ARMAXFit, predictor
from lagwise.armax.orders import Orders, first_seen
from lagwise.armax.search import Wanted, choose_orders
from lagwise.armax.tracker import Tracker
from lagwise.core import options
from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_distinct_inputs, require_distinct_outputs
from lagwise.core.data import Data
from lagwise.core.errors import (
    ConvergenceWarning,
    DataWarning,
    IdentificationWarning,
    InputError,
    PassivityWarning,
    plural,
    warn,
)
from lagwise.core.limits import MAX_PARAMETERS
from lagwise.core.model import Model
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array

_UNFILTERED_GAPS = (
    "The model is too large, or too nearly exact, for the Kalman filter, so each gap is only replaced by its "
    "prediction. That biases the coefficients. Lower the orders, or fit a stretch with few gaps."
)


@saved("armax.ARMAX", "ar ma exog_lags delay intercept method prior")
@dataclass(frozen=True, repr=False)
class ARMAX(Model[ARMAXFit]):
    """y[t] = c + Σ Aᵢ y[t-i] + Σ Bⱼ u[t-delay-j+1] + e[t] + Σ Cₖ e[t-k], with full matrices, real or complex.

    The inputs act through the dynamics. This is not statsmodels' SARIMAX, which is a regression with ARMA errors.

    Parameters
    ----------
    ar, ma, exog_lags : int, optional
        The numbers of matrices A, C and B. Those left at None are chosen by BIC.
    delay : int, optional
        The steps before an input first acts; 0 lets it act at once. None chooses it.
    intercept : bool
        Whether to estimate c.
    method : {"pem", "els"}
        Minimise the prediction errors, or make one pass of Bercu's extended least squares.
    prior : number, optional
        For "els" and the tracker: the recursion starts from S = prior·I, and 1.0 is the paper's. By default the
        prior is weak and follows each regressor's scale, so that the answer does not depend on the units.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.ARMAX(ar=2, ma=0).fit(lw.dataset("sunspots")["sunspots"])
    >>> fit.params.round(2).to_dict()
    {'intercept': 14.91, 'ar.L1': 1.39, 'ar.L2': -0.69}
    >>> fit.forecast(2).mean.round().to_dict()
    {2009: 14.0, 2010: 32.0}
    """

    ar: int | None = None
    ma: int | None = None
    exog_lags: int | None = None
    delay: int | None = None
    intercept: bool = True
    method: str = "pem"
    prior: float | None = None

    _capabilities = Capabilities(cost=0.03)

    def __post_init__(self) -> None:
        self._settle(
            **{name: options.whole_or_none(name, getattr(self, name)) for name in ("ar", "ma", "exog_lags", "delay")},
            intercept=options.flag("intercept", self.intercept),
            method=options.choice("method", self.method, ("pem", "els")),
            prior=None if self.prior is None else options.positive("prior", self.prior),
        )

    def track(self, forgetting: float = 1.0) -> Tracker:
        """Return a tracker, which estimates this model sample by sample in constant memory.

        It needs `ar` and `ma`, and with inputs `exog_lags`; `delay` defaults to 1.

        Parameters
        ----------
        forgetting : number
            The weight that the past keeps at each sample. 1 forgets nothing; 0.99 remembers about 100 samples.
        """
        if self.ar is None or self.ma is None:
            raise InputError(
                "A tracker cannot choose its orders. Pass ar and ma, and exog_lags if there are inputs; "
                "or choose them on past data, with ARMAX().fit(y, exog).track()."
            )
        return Tracker(
            replace(self, exog_lags=self.exog_lags or 0, delay=1 if self.delay is None else self.delay), forgetting
        )

    @property
    def _input_delay(self) -> int:
        return self.delay or 0

    def _orders(self) -> Orders:
        if self.ar is None or self.ma is None or self.exog_lags is None or self.delay is None:
            raise ValueError("the orders are not all chosen")
        return Orders(self.ar, self.ma, self.exog_lags, self.delay, self.intercept)

    def _fit(self, data: Data) -> ARMAXFit:
        wanted = self._wanted(data)
        first, dtype = first_seen(data.y), np.result_type(data.y, data.exog)
        y, exog = data.y.astype(dtype, copy=False), data.exog.astype(dtype, copy=False)
        _require_rows(y[first:], wanted.smallest(), exog.shape[1])
        require_distinct_outputs(data)
        if wanted.exog_lags != 0:
            require_distinct_inputs(data, self.intercept)
        orders = choose_orders(y[first:], exog[first:], wanted) if None in wanted else wanted.smallest()

        if self.ar is None and orders.ar == 0 and len(y) - first <= 3 * y.shape[1] + 4:
            warn(
                DataWarning, "y has too few rows to learn any lag of so many outputs. Pass more rows, or fewer series."
            )

        start = first + orders.reach
        noise_cov: Array | None
        if self.method == "els":
            recursion = els.estimate(data, orders, self.prior)
            theta, noise_cov = recursion.theta, recursion.noise_cov
            if np.isnan(noise_cov).any():
                raise InputError(
                    f"y never has {orders.ar + 1} complete rows in a run, as 'els' needs. Use method='pem'."
                )
            _warn_unless_passive(orders.split(theta, exog.shape[1]).C, noise_cov)
            covariance = els.covariance(y, exog, orders, start, theta, noise_cov)
        else:
            estimate = pem.estimate(y, exog, orders, start)
            _warn_if_doubtful(estimate)
            theta, covariance = estimate.theta, estimate.covariance
            if (noise_cov := estimate.noise_cov) is None:
                noise_cov = _noise_covariance(y, exog, orders, start, theta)
                if np.isnan(y[start:]).mean() > 0.01 and noise_cov.any():
                    warn(DataWarning, _UNFILTERED_GAPS)
        return ARMAXFit(replace(self, **orders._asdict()), data, theta, covariance, noise_cov)

    def _wanted(self, data: Data) -> Wanted:
        if self.exog_lags and not data.exog_columns:
            raise InputError(f"exog_lags is {self.exog_lags}, but there is no exog. Pass the inputs, or leave it out.")
        if data.exog_columns and self.exog_lags == 0:
            warn(DataWarning, "exog is not used, because exog_lags is 0. Pass exog_lags=None to have it chosen.")
        if not data.exog_columns or self.exog_lags == 0:
            return Wanted(self.ar, self.ma, 0, self.delay or 0, self.intercept)
        return Wanted(self.ar, self.ma, self.exog_lags, self.delay, self.intercept)


def _require_rows(y: Array, orders: Orders, inputs: int) -> None:
    outputs, gaps = y.shape[1], np.isnan(y[orders.reach :])
    width, rows = orders.width(outputs, inputs), len(gaps) - int(gaps.any(axis=1).sum() if gaps.any() else 0)
    if outputs * width > MAX_PARAMETERS:
        raise InputError(
            f"The model has {outputs * width:,} coefficients, and at most {MAX_PARAMETERS:,} can be fitted. "
            "Lower the orders, or use fewer series."
        )
    if rows < width + outputs + 1:
        raise InputError(
            f"y has too few rows: {rows:,} complete after the {orders.reach:,} that fill the lags, where "
            f"{plural(outputs, 'output')} with {plural(width, 'coefficient')} each need {width + outputs + 1:,}. "
            "Pass more rows, or lower the orders."
        )


def _noise_covariance(y: Array, exog: Array, orders: Orders, start: int, theta: Array) -> Array:
    """The errors' covariance, without those just after a gap if enough remain: they span several steps."""
    errors = (y - dynamics.one_step(predictor(orders, theta, exog.shape[1]), y, exog, start)[0])[start:]
    if np.isnan(errors).any():
        gaps = np.isnan(errors).any(axis=1)
        clear = np.convolve(gaps, np.ones(max(orders.ar, orders.ma) + 1))[: len(gaps)] == 0
        errors = errors[clear if clear.sum() >= 3 * (theta.shape[1] + len(theta)) + 10 else ~gaps]
    return errors.T @ errors.conj() / max(len(errors) - theta.shape[1], 1)


def _warn_unless_passive(C: Array, noise_cov: Array) -> None:
    # The recursion does not depend on the outputs' units, so C need only be passive in some; try two.
    deviation = np.sqrt(noise_cov.diagonal().real).clip(1e-150)
    margin = max(properties.passivity_margin(C), properties.passivity_margin(C * deviation / deviation[:, None]))
    if margin <= 0:
        shrunk = " It is not even invertible, so predictions use a shrunken C." if spectral_radius(-C) >= 1 else ""
        warn(
            PassivityWarning,
            f"The estimated C is not passive: ‖C(z) − I‖ reaches {1 - margin:.3g} on the unit circle, and extended "
            f"least squares is known to converge only below 1.{shrunk} Use method='pem', which does not need this.",
        )


def _warn_if_doubtful(estimate: pem.Estimate) -> None:
    if not estimate.identified:
        warn(
            IdentificationWarning,
            "The data cannot tell some coefficients apart, so their values and standard errors mean little, "
            "though forecasts hold. Lower the orders, or leave them at None to have them chosen.",
        )
    elif not estimate.converged:
        warn(
            ConvergenceWarning,
            "The fit was still improving slowly when it stopped, as happens when there are more coefficients than "
            "the data supports. Lower the orders, or leave them at None to have them chosen.",
        )
