"""The StateSpace specification."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from lagwise.core import options
from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import InputError, plural
from lagwise.core.linear.regulation import warn_if_control_law
from lagwise.core.model import Model
from lagwise.core.numerics.feedback import fed_back_inputs
from lagwise.core.numerics.polynomial import damped
from lagwise.core.storage.schema import saved
from lagwise.core.types import Seed
from lagwise.statespace import checks, linear, states, uncertainty, validation
from lagwise.statespace.disturbance import Disturbance, autoregression
from lagwise.statespace.fit import StateSpaceFit
from lagwise.statespace.identify import Identified, Wanted, identify
from lagwise.statespace.linear_fit import LinearStateSpaceFit
from lagwise.statespace.records import Scaling, shifts_of

_LARGEST = 100  # states or units
_WARMUP = 50  # rows that set the state for one-step predictions, unless that is more than a tenth of a record


@saved("statespace.StateSpace", "order hidden delay rng focus")
@dataclass(frozen=True, repr=False)
class StateSpace(Model[StateSpaceFit]):
    """A plant to be simulated from its inputs: [x(t+1), y(t)] = L [x(t), u(t), 1, tanh(W [x(t), u(t), 1])].

    With no hidden units it is the linear model (A, B, C, D). What the inputs leave unexplained is an autoregression.

    Parameters
    ----------
    order : int, optional
        The number of states, an integrator among them. Dead time takes none.
    hidden : int, optional
        The number of tanh units; 0 makes the plant linear. None keeps units only if they simulate held-out rows better.
    delay : int or sequence of int, optional
        The rows before an input first acts, for all the inputs or for each; 0 lets it act at once.
    rng : int or numpy.random.Generator
        The source of the units' random starts.
    focus : {"prediction", "simulation"}, optional
        What a linear model minimises. Prediction error fits the plant and the disturbance together (Box-Jenkins), which
        is efficient under coloured noise and consistent under feedback. Simulation error (output error) gives the best
        free run of a plant that is not quite linear. None takes the first, unless the loop is open and the second
        simulates clearly better. Units are always fitted by simulation error.

    Notes
    -----
    Subspace estimates (MOESP, and a realization of a long ARX model) start a Levenberg-Marquardt search with exact
    derivatives. Networks grow from the linear model, several from different random starts, and their median is the
    response. Their order and units are chosen by blocked cross-validation of the free run.

    References
    ----------
    Ljung (1999), System Identification: Theory for the User, 2nd edition.

    Verhaegen (1994), Identification of the deterministic part of MIMO state space models given in innovations form
    from input-output data, Automatica 30.

    Examples
    --------
    >>> import lagwise as lw, numpy as np
    >>> from scipy.signal import lfilter
    >>> u, noise = np.random.default_rng(0).standard_normal((2, 600))
    >>> y = lfilter([0, 0, 0, 0.4], [1, -0.8], u) + 0.05 * noise
    >>> fit = lw.StateSpace(hidden=0).fit(y[:400], u[:400])
    >>> fit.model
    StateSpace(order=1, hidden=0, delay=3, focus='prediction')
    >>> fit.process.gain().round(1)
    array([[2.]])
    >>> round(fit.compare(y[400:], u[400:]).fit_percent["y"])
    91
    """

    order: int | None = None
    hidden: int | None = None
    delay: int | Sequence[int | None] | None = None
    rng: Seed = 0
    _: KW_ONLY
    focus: str | None = None

    _capabilities = Capabilities(complex_values=False, experiments=True, least_values=20, cost=3.0)

    def __post_init__(self) -> None:
        self._settle(
            order=options.whole_or_none("order", self.order, 1, _LARGEST),
            hidden=options.whole_or_none("hidden", self.hidden, 0, _LARGEST),
            delay=_checked_delay(self.delay),
            rng=options.seed(self.rng),
            focus=None if self.focus is None else options.choice("focus", self.focus, ("prediction", "simulation")),
        )
        if self.hidden and self.focus == "prediction":
            raise InputError(
                "focus is 'prediction', but units are fitted by simulation error. Pass hidden=0, or no focus."
            )

    @property
    def _input_delay(self) -> int:
        return min(delay or 0 for delay in self.delay) if isinstance(self.delay, Sequence) else self.delay or 0

    def _delays(self, inputs: int) -> tuple[int | None, ...]:
        if not isinstance(self.delay, Sequence):
            return (self.delay,) * inputs
        if len(self.delay) != inputs:
            raise InputError(
                f"delay has {plural(len(self.delay), 'value')}, but exog has {plural(inputs, 'column')}. "
                "Pass one delay for each input, or one number for all."
            )
        return tuple(self.delay)

    def _fit(self, data: Data) -> StateSpaceFit:
        checks.require_plant_data(data)
        scaling = Scaling.of(data)
        delays = self._delays(data.exog.shape[1])
        records = [scaling.record(record) for record in data.experiments()]
        orders = checks.allowed_orders(records, self.order, self.hidden or 0, tuple(delay or 0 for delay in delays))
        orders = checks.excited_orders(validation.sample(records), data.exog_names, orders)
        feedback = fed_back_inputs(data.y, data.exog, data.breaks)
        found = identify(records, Wanted(orders, self.hidden, delays, self.focus, options.seed(self.rng), feedback))
        disturbance = _disturbance(found)
        checks.warn_if_unreliable(found, disturbance, data.exog_names)

        first = found.members[0]
        delay = found.delays if len(found.delays) > 1 else found.delays[0]
        shortest = min(len(record.y) for record in found.records)
        parts = (
            replace(self, order=first.plant.order, hidden=first.plant.hidden, delay=delay, focus=found.focus),
            data,
            scaling,
            tuple(member.plant for member in found.members),
            np.array([states.typical_states(found.records, member) for member in found.members]),
            disturbance,
            max(shifts_of(found.delays)) + max(min(_WARMUP, shortest // 10), 2 * first.plant.order + 1),
            np.array([data.exog.min(axis=0), data.exog.max(axis=0)]),
            found.feedback,
            found.held_out,
        )
        if first.plant.hidden:
            fit = StateSpaceFit(*parts)
        else:
            fit = LinearStateSpaceFit(*parts, uncertainty.covariance(found.records, first, disturbance, found.focus))
        warn_if_control_law(data, delays, found.delays, fit.noise_cov)
        if checks.outliers(np.vstack(first.errors(found.records))).any():  # only then are the data's own rows run
            checks.warn_of_outliers(data, fit._simulation_errors())
        return fit


def _checked_delay(delay: Any) -> int | tuple[int | None, ...] | None:
    if isinstance(delay, str | Mapping) or not np.iterable(delay):
        return options.whole_or_none("delay", delay)
    if not (delays := tuple(options.whole_or_none("An entry of delay", entry) for entry in delay)):
        raise InputError("delay is empty. Pass a number, or a list with one for each input.")
    return delays


def _disturbance(found: Identified) -> Disturbance:
    first = found.members[0]
    each = zip(*(member.errors(found.records) for member in found.members), strict=True)
    errors = [np.median(parts, axis=0) for parts in each]
    coefficients = damped(first.noise, 1.0) if found.focus == "prediction" else autoregression(errors)
    if first.plant.hidden:
        optimism = (found.held_out[1] / validation.score([np.vstack(errors)])) ** 2
        return Disturbance.of(errors, coefficients, 0, max(optimism, 1.0))
    spent = linear.degrees(first.plant)
    pooled = np.vstack(errors)
    optimism = 1 + spent * validation.correlation_time(pooled) / pooled.size  # as in Akaike's final prediction error
    return Disturbance.of(errors, coefficients, spent, optimism)
