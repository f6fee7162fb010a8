"""A fitted ARMAX model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lagwise.armax import dynamics, els, forecasting
from lagwise.armax.explosion import largest_credible_radius
from lagwise.armax.orders import Coefficients, Matrices, Orders
from lagwise.armax.process import ARMAXProcess
from lagwise.armax.records import Records, stacked
from lagwise.armax.response import response
from lagwise.armax.tracker import Tracker
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError, plural
from lagwise.core.linear import estimated
from lagwise.core.numerics.floats import TINY
from lagwise.core.numerics.polynomial import damped, spectral_radius
from lagwise.core.parallel import one_blas_thread
from lagwise.core.parametric import Estimates, Likelihood, ParametricFit
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.time.index import step_noun
from lagwise.core.types import Array, BoolArray

if TYPE_CHECKING:
    from lagwise.armax.model import ARMAX


# In standard errors. An input is looked at over many lags and outputs, so it takes more than the usual two.
_CLEAR_EFFECT = 4
_FIRST_EFFECT = 3
_MOST_FINDINGS = 6  # more are not read
_LARGEST_T_RATIO = 1000  # reported where the fit is exact
_PREDICTOR_RADIUS = 0.99  # to which a C that is not invertible is shrunk: errors then fade within some hundred rows


class _Filtered(NamedTuple):
    """One record, after the one-step predictor has run through it."""

    predictions: Array
    history: dynamics.History
    missing: BoolArray
    start: int  # the first row with a prediction


def predictor(orders: Orders, theta: Array, inputs: int) -> Coefficients:
    """The coefficients to predict with. The recursion may leave C not invertible, and its errors would then explode."""
    system = orders.split(theta, inputs)
    return system if spectral_radius(-system.C) < 1 else system._replace(C=-damped(-system.C, _PREDICTOR_RADIUS))


def _process(
    orders: Orders, noise_cov: Array, names: tuple[str, ...], exog_names: tuple[str, ...], params: Array
) -> ARMAXProcess:
    intercept, A, B, C, delay = orders.split(params.reshape(len(names), -1), len(exog_names))
    return ARMAXProcess(A, B, C, noise_cov, delay, intercept=intercept, names=names, exog_names=exog_names)


@saved("armax.ARMAXFit", "model data theta theta_cov noise_cov")
@dataclass(frozen=True, eq=False, repr=False)
class ARMAXFit(Matrices, ParametricFit):
    """What `ARMAX.fit` returns."""

    model: "ARMAX"
    _theta: Array
    _theta_cov: Array
    _noise_cov: Array

    def __post_init__(self) -> None:
        outputs = self._data.y.shape[1]
        kind = self._theta.dtype.kind
        self._orders.require_inputs(self._data.exog.shape[1])
        require_shape(self._theta, (outputs, self._orders.width(outputs, self._data.exog.shape[1])), "fc")
        require_shape(self._theta_cov, (self._theta.size,) * 2, kind)
        require_shape(self._noise_cov, (outputs, outputs), kind)
        if not np.isfinite(self._theta).all():
            raise ValueError("the coefficients are not finite")

    @property
    def _orders(self) -> Orders:
        return self.model._orders()

    @property
    def _coefficients(self) -> Coefficients:
        return self._orders.split(self._theta, self._data.exog.shape[1])

    @property
    def noise_cov(self) -> Array:
        """The covariance of the noise, of shape (outputs, outputs)."""
        return self._noise_cov.copy()

    @property
    def process(self) -> ARMAXProcess:
        """The fitted process, with its properties, and its responses with their confidence bands."""
        build = partial(_process, self._orders, self._noise_cov, self._data.names, self._data.exog_names)
        return estimated(build, self._theta.ravel(), self._theta_cov)

    def convergence(self) -> els.Convergence:
        """Run extended least squares through the data with these orders, and return its path.

        Under `method="els"` the path ends at this fit's parameters.
        """
        return els.path(self._data, self._orders, self.model.prior, *self._layout)

    def track(self, forgetting: float = 1.0) -> Tracker:
        """Return a tracker with these orders that has taken in this fit's data, and goes on from there.

        Parameters
        ----------
        forgetting : number
            As for `ARMAX.track`.
        """
        tracker = self.model.track(forgetting)
        for record in self._data.experiments():
            if tracker.samples:
                tracker._started().begin_record()
            tracker._take(record.y, record.exog, record.labels.columns, record.exog_columns)
        return tracker

    @cached_property
    def _layout(self) -> tuple[list[str], Array]:
        """The parameters' names, in the order of the entries of intercept, A, B and C; and each one's place in θ."""
        outputs = self._data.names
        inputs = self._data.exog_names
        orders = self._orders
        targets = [f"->{name}" for name in outputs] if len(outputs) > 1 else [""]
        sources = [f".{name}" for name in outputs] if len(outputs) > 1 else [""]
        own_lags = [(1, source) for source in sources]
        input_lags = [(delay, f".{name}") for delay, name in zip(orders.delays(len(inputs)), inputs, strict=True)]

        def named(part: str, lags: int, first_lags: list[tuple[int, str]]) -> list[str]:
            return [
                f"{part}.L{first + lag}{source}{target}"
                for lag in range(lags)
                for target in targets
                for first, source in first_lags
            ]

        names = [f"intercept{source}" for source in sources] if orders.intercept else []
        names += named("ar", orders.ar, own_lags)
        names += named("exog", orders.exog_lags, input_lags)
        names += named("ma", orders.ma, own_lags)
        numbered = np.arange(self._theta.size).reshape(self._theta.shape)
        intercept, A, B, C, _ = orders._replace(extra_delays=()).split(numbered, len(inputs))
        parts = [intercept, A, B, C] if orders.intercept else [A, B, C]
        return names, np.concatenate([part.ravel() for part in parts])

    def _estimates(self) -> Estimates:
        names, places = self._layout
        return Estimates(names, self._theta.ravel()[places], self._theta_cov[places][:, places])

    def _likelihood(self) -> Likelihood:
        """The rows that fill the lags count as average ones, so that fits of different orders can be compared."""
        counted = super()._likelihood()
        rows = int(np.sum(~np.isnan(self._data.y).any(axis=1)))
        return counted._replace(value=counted.value * rows / max(counted.rows, 1), rows=rows)

    @cached_property
    def _predictor(self) -> Coefficients:
        return predictor(self._orders, self._theta, self._data.exog.shape[1])

    @cached_property
    def _filtered(self) -> list[_Filtered]:
        """Of each record."""
        return [
            _Filtered(*dynamics.one_step(self._predictor, y, exog, start), np.isnan(y), start)
            for y, exog, start in Records.of(self._data).apart(self._orders.max_lag)
        ]

    def _require_lags(self, record: _Filtered, rows: int) -> None:
        if record.start > rows:
            needed = plural(max(self._orders.max_lag, 1), "row")
            what = "The last experiment" if self._data.breaks else "y"
            raise InputError(
                f"{what} is too short to go on from: the model looks back {needed}. Apply it to more data."
            )

    def _history(self) -> dynamics.History:
        last = self._filtered[-1]
        self._require_lags(last, len(last.predictions))
        return last.history

    def _one_step(self) -> Array:
        return stacked([record.predictions for record in self._filtered])

    def _future_rows(self, h: int) -> tuple[int, str]:
        return forecasting.future_rows(self._orders, h)

    def _distribution(self, h: int, exog: Array) -> Distribution:
        last = self._filtered[-1]
        forecaster = forecasting.Forecaster(self._predictor, self._noise_cov, h)
        return forecaster(self._history(), last.missing[last.start :], exog)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        if data.breaks:
            return super()._from_origins(data, origins, h)
        [record] = self._on(data)._filtered
        forecaster = forecasting.Forecaster(self._predictor, self._noise_cov, h)
        forecasts = []
        for origin in origins:
            self._require_lags(record, origin)
            missing = record.missing[record.start : origin]
            forecasts.append(forecaster(record.history.before(origin), missing, data.exog[origin : origin + h]))
        return forecasts

    def _refit(self, data: Data) -> "ARMAXFit":
        """From this estimate. One that is no more explosive than its data stays so."""
        credible = spectral_radius(self.A) <= largest_credible_radius(Records.of(self._data))
        records = Records.of(data)
        largest_radius = largest_credible_radius(records) if credible else np.inf
        with one_blas_thread:
            return self.model._estimate(data, records, self._orders, largest_radius, self._theta)

    def _response(self, record: Data, shown: int) -> Array:
        return response(self._predictor, self._noise_cov, record.y[:shown], record.exog)

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        path = dynamics.continued(self._predictor, self._history(), exog, dynamics.draw_noise(self._noise_cov, n, rng))
        return dynamics.without_overflow(path)

    def _linear_system(self) -> ARMAXProcess:
        return self.process

    def _fitted_lags(self) -> int:
        return self._orders.ar + self._orders.ma

    def _facts(self) -> dict[str, str]:
        process = self.process
        method = {"pem": "prediction error", "els": "extended least squares"}[self.model.method]
        smallest = f" (smallest root of modulus {np.abs(process.roots[0]):.4g})" if len(process.roots) else ""
        passive = "; passive" if process.passive else "; not passive"
        description = process.stability + smallest + (passive if self._orders.ma else "")
        return {"Method": method, "Process": description} | super()._facts()

    def _findings(self) -> tuple[str, ...]:
        """For each input that clearly acts, the first lag at which it does so on some output."""
        data = self._data
        if not self._orders.exog_lags:
            return ()
        deviations = np.sqrt(self._theta_cov.diagonal().real.clip(0)).reshape(self._theta.shape)
        errors = self._orders.split(deviations, data.exog.shape[1]).B
        effects = np.abs(self.B)
        t_ratios = (effects / np.maximum(errors, effects / _LARGEST_T_RATIO + TINY)).max(axis=1)
        findings = []
        for name, by_lag in zip(data.exog_names, t_ratios.T, strict=True):
            if by_lag.max() > _CLEAR_EFFECT:
                first = int(np.argmax(by_lag > _FIRST_EFFECT))
                delay = self._orders.delay + first
                when = f"after a delay of {plural(delay, step_noun(data.index))}" if delay else "at once"
                findings.append(f"The effect of {name} begins {when} ({by_lag[first]:.1f} standard errors from none).")
        return tuple(findings[:_MOST_FINDINGS])
