"""The ARMAX specification."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from lagwise.armax import dynamics, els, pem, properties
from lagwise.armax.explosion import UNIT_ROOT_ROUNDING, largest_credible_radius, sampling_error
from lagwise.armax.fit import ARMAXFit, predictor
from lagwise.armax.orders import Orders, require_delay_for_each
from lagwise.armax.records import Records, stacked
from lagwise.armax.screening import Constraints, choose_delays, has_room
from lagwise.armax.search import choose_orders
from lagwise.armax.tracker import Tracker
from lagwise.core import options
from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_distinct_inputs, require_distinct_outputs
from lagwise.core.data import Data
from lagwise.core.errors import (
    ConvergenceWarning,
    DataWarning,
    FeedbackWarning,
    IdentificationWarning,
    InputError,
    PassivityWarning,
    listing,
    log,
    plural,
    warn,
)
from lagwise.core.limits import MAX_PARAMETERS
from lagwise.core.linear.regulation import warn_if_control_law
from lagwise.core.model import Model
from lagwise.core.numerics.feedback import fed_back_inputs
from lagwise.core.numerics.floats import TINY_ROOT
from lagwise.core.numerics.polynomial import damped, spectral_radius
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, BoolArray

_HARMLESS_MISSING = 0.01  # a share of the values so small that the bias it causes is not worth a warning; a judgement
# The rows that must remain for the noise covariance to leave out those after a missing value. Both are judgements.
_ROWS_PER_COEFFICIENT = 3
_SPARE_ROWS = 10
_NO_KALMAN_FILTER = (
    "The model is too large, or too nearly exact, for the Kalman filter, so each missing value is only replaced by its "
    "prediction. That biases the coefficients. Lower the orders, or fit a more complete stretch."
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
    delay : int or sequence of int, optional
        The steps before an input first acts, for all the inputs or for each; 0 lets it act at once. None chooses one
        for all, and None in the sequence chooses that input's.
    intercept : bool
        Whether to estimate c.
    method : {"pem", "els"}
        Minimise the prediction errors, or make one pass of Bercu's extended least squares.
    prior : number, optional
        For "els" and the tracker: the recursion starts from S = prior·I, and 1.0 is the paper's. By default the
        prior is weak and follows each regressor's scale, so that the answer does not depend on the units.

    Notes
    -----
    "pem" minimises the log determinant of the covariance of the one-step prediction errors, which is Gaussian maximum
    likelihood conditional on the first rows. C is kept invertible. With missing values it ends on the Kalman filter's
    likelihood. Standard errors come from the sandwich estimator. "els" is consistent if C is passive [1]_.

    The search for the orders screens candidates by Hannan and Rissanen's regressions [2]_. It returns an explosive
    model only if the data grows, or comes from a closed loop. Feedback is noticed by Granger's test, and an input that
    follows the outputs is then not allowed to act at once [3]_.

    References
    ----------
    .. [1] Bercu (1991), "Sur l'estimateur des moindres carrés généralisé d'un modèle ARMAX", Annales de l'I.H.P. B 27.
    .. [2] Hannan and Rissanen (1982), "Recursive estimation of mixed autoregressive-moving average order", Biometrika.
    .. [3] Ljung (1999), System Identification: Theory for the User, 2nd edition.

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
    delay: Any = None
    intercept: bool = True
    method: str = "pem"
    prior: float | None = None

    _capabilities = Capabilities(experiments=True, cost=0.03)

    def __post_init__(self) -> None:
        self._settle(
            **{name: options.whole_or_none(name, getattr(self, name)) for name in ("ar", "ma", "exog_lags")},
            delay=_checked_delay(self.delay),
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
        if isinstance(self.delay, tuple) and None in self.delay:
            raise InputError(f"A tracker cannot choose a delay, and delay is {self.delay}. Pass one for each input.")
        return Tracker(
            replace(self, exog_lags=self.exog_lags or 0, delay=1 if self.delay is None else self.delay), forgetting
        )

    @property
    def _input_delay(self) -> int:
        return min(delay or 0 for delay in self.delay) if isinstance(self.delay, tuple) else self.delay or 0

    def _orders(self) -> Orders:
        delays = self.delay if isinstance(self.delay, tuple) else (self.delay,)
        if self.ar is None or self.ma is None or self.exog_lags is None or None in delays:
            raise ValueError("the orders are not all chosen")
        orders = Orders(self.ar, self.ma, self.exog_lags, delays[0], self.intercept)
        return orders.with_delays(delays) if isinstance(self.delay, tuple) else orders

    def _fit(self, data: Data) -> ARMAXFit:
        records = Records.of(data)
        constraints = self._constraints(data)
        uses_inputs = constraints.exog_lags != 0
        _require_rows(records, constraints.smallest())
        require_distinct_outputs(data)
        if uses_inputs:
            require_distinct_inputs(data, self.intercept)

        fed_back = np.zeros(data.exog.shape[1], bool)
        if uses_inputs and (None in constraints or not self._input_delay):
            fed_back = fed_back_inputs(data.y, data.exog, data.breaks)
        if fed_back.any():
            self._warn_of_feedback(data, fed_back)
        # A controller can hold an unstable plant still, so in a closed loop quiet data rules nothing out.
        guarded = self.ar is None and not fed_back.any()
        largest_radius = largest_credible_radius(records) if guarded else np.inf

        orders = self._chosen_orders(records, constraints, fed_back, largest_radius + sampling_error(records))
        if self.ar is None and orders.ar == 0 and not _has_rows_for_a_lag(records):
            warn(
                DataWarning, "y has too few rows to learn any lag of so many outputs. Pass more rows, or fewer series."
            )
        fit = self._estimate(data, records, orders, largest_radius)
        if orders.exog_lags:
            inputs = data.exog.shape[1]
            warn_if_control_law(data, self._given_delays(inputs), orders.delays(inputs), fit.noise_cov)
        return fit

    def _constraints(self, data: Data) -> Constraints:
        """With a delay for each input, the delay here is the shortest."""
        if self.exog_lags and not data.exog_columns:
            raise InputError(f"exog_lags is {self.exog_lags}, but there is no exog. Pass the inputs, or leave it out.")
        if isinstance(self.delay, tuple):
            require_delay_for_each(len(self.delay), data.exog.shape[1])
        if data.exog_columns and self.exog_lags == 0:
            warn(DataWarning, "exog is not used, because exog_lags is 0. Pass exog_lags=None to have it chosen.")
        if not data.exog_columns or self.exog_lags == 0:
            return Constraints(self.ar, self.ma, 0, self._input_delay, self.intercept)
        delay = None if self.delay is None else self._input_delay
        return Constraints(self.ar, self.ma, self.exog_lags, delay, self.intercept)

    def _given_delays(self, inputs: int) -> tuple[int | None, ...]:
        return self.delay if isinstance(self.delay, tuple) else (self.delay,) * inputs

    def _warn_of_feedback(self, data: Data, fed_back: BoolArray) -> None:
        given = list(compress(self._given_delays(len(fed_back)), fed_back))
        if 0 in given:
            advice = "With a delay of 0 the fit may take the controller for the plant. Pass a delay of 1 or more."
        elif None in given:
            advice = (
                "The delay is therefore kept at 1 or more, so that the controller is not taken for the plant. "
                "If the effect is known to begin at once, pass a delay of 0."
            )
        else:
            advice = "The estimate then holds only if the noise model does, so look at fit.diagnostics()."
        names = listing(compress(data.exog_names, fed_back))
        warn(FeedbackWarning, f"The data shows feedback: the outputs' past helps to predict {names}. {advice}")

    def _chosen_orders(
        self, records: Records, constraints: Constraints, fed_back: BoolArray, largest_radius: float
    ) -> Orders:
        def search(records: Records, constraints: Constraints) -> Orders:
            _require_rows(records, constraints.smallest())
            return (
                choose_orders(records, constraints, largest_radius) if None in constraints else constraints.smallest()
            )

        partly_closed = self.delay is None and fed_back.any() and not fed_back.all()
        if constraints.exog_lags == 0 or not (isinstance(self.delay, tuple) or partly_closed):
            return search(records, constraints._replace(least_delay=int(fed_back.any())))

        given = self._given_delays(len(fed_back))
        delays = choose_delays(records, given, least=fed_back.astype(int).tolist())
        if partly_closed and min(delays) > 0:  # no input acts at once, so that one delay can serve all
            return search(records, constraints._replace(least_delay=1))
        own = constraints.smallest().with_delays(delays)
        _require_rows(records, own)
        aligned = records.with_inputs_delayed(own.extra_delays)
        return search(aligned, constraints._replace(delay=own.delay)).with_delays(delays)

    def _estimate(
        self, data: Data, records: Records, orders: Orders, largest_radius: float, earlier: Array | None = None
    ) -> ARMAXFit:
        """The fit with these orders. `earlier` is θ from nearly the same data, to start from."""
        inputs = data.exog.shape[1]
        if self.method == "els":
            theta, covariance, noise_cov = _extended_least_squares(data, records, orders, self.prior)
        else:
            theta, covariance, noise_cov = _prediction_error(records, orders, earlier)
        A = orders.split(theta, inputs).A
        if largest_radius < np.inf and (radius := spectral_radius(A)) > largest_radius:
            theta = pem.with_fixed_autoregression(records, orders, damped(A, 1 - UNIT_ROOT_ROUNDING))
            noise_cov = _noise_covariance(records, orders, theta)
            message = (
                f"The estimate would grow by {100 * (radius - 1):.2g}% a step, which the data does not show, so its "
                "poles were pulled in to the unit circle and the standard errors are rough. "
                f"Pass ar={orders.ar} for the estimate as it was."
            )
            if radius > largest_radius + sampling_error(records):
                warn(DataWarning, message)
            else:
                log.info(message)
        delay = orders.delays(inputs) if orders.extra_delays else orders.delay
        model = replace(self, ar=orders.ar, ma=orders.ma, exog_lags=orders.exog_lags, delay=delay)
        return ARMAXFit(model, data, theta, covariance, noise_cov)


def _checked_delay(delay: Any) -> int | tuple[int | None, ...] | None:
    if isinstance(delay, str | Mapping) or not np.iterable(delay):
        return options.whole_or_none("delay", delay)
    delays = tuple(options.whole_or_none("An entry of delay", entry) for entry in delay)
    if not delays:
        raise InputError("delay is empty. Pass a number, or a list with one for each input.")
    return delays


def _has_rows_for_a_lag(records: Records) -> bool:
    """Whether the search could have tried a vector autoregression of order 1, with an intercept."""
    outputs = records.y.shape[1]
    lag_rows = 2  # one fills the lag, and the search may set another aside
    return has_room(1 + outputs, outputs, records.rows - lag_rows)


def _require_rows(records: Records, orders: Orders) -> None:
    outputs = records.y.shape[1]
    width = orders.width(outputs, records.exog.shape[1])
    if outputs * width > MAX_PARAMETERS:
        raise InputError(
            f"The model has {outputs * width:,} coefficients, and at most {MAX_PARAMETERS:,} can be fitted. "
            "Lower the orders, or use fewer series."
        )
    rows = records.complete_rows(orders.max_lag)
    if rows < width + outputs + 1:
        where = " in each experiment" if len(records.bounds) > 1 else ""
        raise InputError(
            f"y has too few rows: {rows:,} complete after the {orders.max_lag:,} that fill the lags{where}, where "
            f"{plural(outputs, 'output')} with {plural(width, 'coefficient')} each need {width + outputs + 1:,}. "
            "Pass more rows, or lower the orders."
        )


def _prediction_error(records: Records, orders: Orders, earlier: Array | None) -> tuple[Array, Array, Array]:
    """θ, its covariance, and the noise covariance."""
    estimate = pem.estimate(records, orders, earlier)
    _warn_if_unreliable(estimate)
    noise_cov = estimate.noise_cov
    if noise_cov is None:
        noise_cov = _noise_covariance(records, orders, estimate.theta)
        if np.isnan(records.after(orders.max_lag, records.y)).mean() > _HARMLESS_MISSING and noise_cov.any():
            warn(DataWarning, _NO_KALMAN_FILTER)
    return estimate.theta, estimate.covariance, noise_cov


def _extended_least_squares(
    data: Data, records: Records, orders: Orders, prior: float | None
) -> tuple[Array, Array, Array]:
    """θ, its covariance, and the noise covariance."""
    recursion = els.estimate(data, orders, prior)
    theta = recursion.theta
    noise_cov = recursion.noise_cov
    if np.isnan(noise_cov).any():
        raise InputError(f"y never has {orders.ar + 1} complete rows in a run, as 'els' needs. Use method='pem'.")
    _warn_unless_passive(orders.split(theta, data.exog.shape[1]).C, noise_cov)
    return theta, els.covariance(records, orders, theta, noise_cov), noise_cov


def _noise_covariance(records: Records, orders: Orders, theta: Array) -> Array:
    """The errors' covariance, without those just after a missing value if enough remain: they span several steps."""
    system = predictor(orders, theta, records.exog.shape[1])
    errors = stacked(
        [(y - dynamics.one_step(system, y, exog, start)[0])[start:] for y, exog, start in records.apart(orders.max_lag)]
    )
    outputs, width = theta.shape
    if np.isnan(errors).any():
        missing = np.isnan(errors).any(axis=1)
        clear = np.convolve(missing, np.ones(max(orders.ar, orders.ma) + 1))[: len(errors)] == 0
        enough = clear.sum() >= _ROWS_PER_COEFFICIENT * (width + outputs) + _SPARE_ROWS
        errors = errors[clear if enough else ~missing]
    return errors.T @ errors.conj() / max(len(errors) - width, 1)


def _warn_unless_passive(C: Array, noise_cov: Array) -> None:
    # The recursion does not depend on the outputs' units, so C need only be passive in some; try two.
    deviation = np.sqrt(noise_cov.diagonal().real).clip(TINY_ROOT)
    margin = max(properties.passivity_margin(C), properties.passivity_margin(C * deviation / deviation[:, None]))
    if margin <= 0:
        shrunk = " It is not even invertible, so predictions use a shrunken C." if spectral_radius(-C) >= 1 else ""
        warn(
            PassivityWarning,
            f"The estimated C is not passive: ‖C(z) − I‖ reaches {1 - margin:.3g} on the unit circle, and extended "
            f"least squares is known to converge only below 1.{shrunk} Use method='pem', which does not need this.",
        )


def _warn_if_unreliable(estimate: pem.PredictionErrorEstimate) -> None:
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
