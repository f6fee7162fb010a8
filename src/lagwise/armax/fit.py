"""A fitted ARMAX model."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from lagwise.armax import dynamics, els, forecasting
from lagwise.armax.orders import Coefficients, Matrices, Orders, first_seen
from lagwise.armax.process import ARMAXProcess
from lagwise.armax.tracker import Tracker
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError, plural
from lagwise.core.linear import estimated
from lagwise.core.numerics.polynomial import damped, spectral_radius
from lagwise.core.parametric import Estimates, Likelihood, ParametricFit
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array

if TYPE_CHECKING:
    from lagwise.armax.model import ARMAX


def predictor(orders: Orders, theta: Array, inputs: int) -> Coefficients:
    """The coefficients to predict with. The recursion may leave C not invertible, and its errors would then explode."""
    system = orders.split(theta, inputs)
    return system if spectral_radius(-system.C) < 1 else system._replace(C=-damped(-system.C, 0.99))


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
        outputs, kind = self._data.y.shape[1], self._theta.dtype.kind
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
        tracker, data = self.model.track(forgetting), self._data
        tracker._take(data.y, data.exog, data.labels.columns, data.exog_columns)
        return tracker

    @cached_property
    def _layout(self) -> tuple[list[str], Array]:
        """The parameters' names, in the order of the entries of intercept, A, B and C; and each one's place in θ."""
        outputs, inputs, orders = self._data.names, self._data.exog_names, self._orders
        places = orders.split(np.arange(self._theta.size).reshape(self._theta.shape), len(inputs))
        into = [f"->{name}" for name in outputs] if len(outputs) > 1 else [""]
        sources = [f".{name}" for name in outputs] if len(outputs) > 1 else [""]
        names = [f"intercept{source}" for source in sources * orders.intercept]
        for part, lags, columns in (
            ("ar", range(1, orders.ar + 1), sources),
            ("exog", orders.input_lags, [f".{name}" for name in inputs]),
            ("ma", range(1, orders.ma + 1), sources),
        ):
            names += [f"{part}.L{lag}{column}{row}" for lag in lags for row in into for column in columns]
        return names, np.concatenate([part.ravel() for part in map(np.asarray, places[not orders.intercept : 4])])

    def _estimates(self) -> Estimates:
        names, places = self._layout
        return Estimates(names, self._theta.ravel()[places], self._theta_cov[places][:, places])

    def _likelihood(self) -> Likelihood:
        """The rows that fill the lags count as average ones, so that fits of different orders can be compared."""
        counted, rows = super()._likelihood(), int(np.sum(~np.isnan(self._data.y).any(axis=1)))
        return counted._replace(value=counted.value * rows / max(counted.rows, 1), rows=rows)

    @cached_property
    def _predictor(self) -> Coefficients:
        return predictor(self._orders, self._theta, self._data.exog.shape[1])

    @property
    def _start(self) -> int:
        return first_seen(self._data.y) + self._orders.reach

    @cached_property
    def _filtered(self) -> tuple[Array, dynamics.History]:
        return dynamics.one_step(self._predictor, self._data.y, self._data.exog, self._start)

    def _history(self) -> dynamics.History:
        if self._start > len(self._data):
            needed = plural(max(self._orders.reach, 1), "row")
            raise InputError(f"y is too short to go on from: the model looks back {needed}. Apply it to more data.")
        return self._filtered[1]

    def _one_step(self) -> Array:
        return self._filtered[0]

    def _future_rows(self, h: int) -> tuple[int, str]:
        return forecasting.future_rows(self._orders, h)

    def _distribution(self, h: int, exog: Array) -> Distribution:
        gaps = np.isnan(self._data.y[self._start :])
        return forecasting.distribution(self._predictor, self._noise_cov, self._history(), gaps, exog, h)

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        path = dynamics.continued(self._predictor, self._history(), exog, dynamics.draw_noise(self._noise_cov, n, rng))
        return dynamics.without_overflow(path)

    def _fitted_lags(self) -> int:
        return self._orders.ar + self._orders.ma

    def _facts(self) -> dict[str, str]:
        process = self.process
        method = {"pem": "prediction error", "els": "extended least squares"}[self.model.method]
        smallest = f" (smallest root of modulus {np.abs(process.roots[0]):.4g})" if len(process.roots) else ""
        passive = ("; passive" if process.passive else "; not passive") * bool(self._orders.ma)
        return {"Method": method, "Process": f"{process.stability}{smallest}{passive}"} | super()._facts()
