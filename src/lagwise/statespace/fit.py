"""A fitted state-space model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Gaussian, moving_average_scores
from lagwise.core.errors import DataWarning, InputError, listing, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.responses import record_of
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, BoolArray, FloatArray
from lagwise.statespace import findings, states
from lagwise.statespace.disturbance import Disturbance
from lagwise.statespace.plant import Plant
from lagwise.statespace.problem import DIVERGED, innovations
from lagwise.statespace.process import StateSpaceProcess
from lagwise.statespace.records import Record, Scaling, shifted, shifts_of

if TYPE_CHECKING:
    from lagwise.statespace.model import StateSpace

_MARGIN = 0.1  # of an input's fitted range, by which a network may be taken beyond it without a warning
_SETTLED = 200  # steps after which the disturbance's forecast error is taken to have reached its full size


class _Filtered(NamedTuple):
    """One record, run from its start. It is standardised."""

    response: FloatArray
    disturbance: FloatArray  # with its gaps filled
    states: list[FloatArray]  # each member's, after the last row
    first: int  # the first row that had no part in setting the state


@saved(
    "statespace.StateSpaceFit", "model data scaling members guesses disturbance warmup input_range feedback held_out"
)
@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceFit(Fit):
    """What `StateSpace.fit` returns. A nonlinear fit is the median of several networks.

    The first rows of each record set its state, so `fittedvalues` is NaN there. A forecast is the response to the
    future inputs, plus a forecast of the disturbance.
    """

    model: "StateSpace"
    _scaling: Scaling
    _members: tuple[Plant, ...]
    _guesses: FloatArray  # typical states of each member, from which the search for a first state starts
    _disturbance: Disturbance
    _warmup: int  # the rows that set a record's state for one-step predictions and forecasts
    _input_range: FloatArray  # the lowest and the highest of each input that was fitted
    _feedback: BoolArray  # the inputs that were found to follow the outputs
    _held_out: tuple[float, ...]  # the errors of the best linear model and of the networks, if both were tried

    def __post_init__(self) -> None:
        outputs = self._data.y.shape[1]
        inputs = self._data.exog.shape[1]
        if not self._members or None in self.model._delays(inputs):
            raise ValueError("the plant does not match the data")
        for plant in self._members:
            require_shape(plant.direct, (inputs,), "b")
            require_shape(plant.integrating, (outputs,), "b")
            require_shape(self._guesses, (len(self._members), None, plant.order))
        require_shape(self._scaling.y_centre, (outputs,))
        require_shape(self._scaling.u_centre, (inputs,))
        require_shape(self._disturbance.covariance, (outputs, outputs))
        require_shape(self._input_range, (2, inputs))

    @property
    def noise_cov(self) -> Array:
        """The covariance of the one-step errors, of shape (outputs, outputs)."""
        return self._disturbance.covariance * np.outer(self._scaling.y_scale, self._scaling.y_scale)

    @property
    def process(self) -> StateSpaceProcess:
        """A linear fit's plant, with its poles, responses and exports. For a nonlinear fit, use `linearize`."""
        raise InputError(
            f"The fit is nonlinear, with {plural(self._members[0].hidden, 'hidden unit')}, so it has no one linear "
            "process. Call fit.linearize(exog) with the inputs at an operating point, or fit with hidden=0."
        )

    def linearize(self, exog: Any = None) -> StateSpaceProcess:
        """The linear plant that holds for small moves about the steady state under constant inputs.

        Of several networks, it is that of the one whose step response there lies nearest to their median.

        Parameters
        ----------
        exog : number, sequence of numbers or dict, optional
            A value for each input. By default, their means in the fitted data.
        """
        u = self._operating_inputs(exog)
        rests = [(plant, *states.at_rest(plant, u)) for plant in self._members]
        local = [
            self._process(plant, self._disturbance.coefficients, state, u) for plant, state, found in rests if found
        ]
        if not local:
            raise InputError("The model has no steady state under these inputs. Pass values in the fitted range.")
        steps = np.array([process._impulse_response(_SETTLED, False).cumsum(axis=0) for process in local])
        steps = np.nan_to_num(steps * self._scaling.u_scale / self._scaling.y_scale[:, None], nan=DIVERGED)
        steps = steps.clip(-DIVERGED, DIVERGED)
        return local[int(np.argmin(np.abs(steps - np.median(steps, axis=0)).sum(axis=(1, 2, 3))))]

    def _operating_inputs(self, exog: Any) -> FloatArray:
        if exog is None:
            return np.zeros(len(self._delays))
        row = {name: [value] for name, value in exog.items()} if hasattr(exog, "items") else [np.ravel(exog)]
        values = record_of(self._data, row, None, False)[0].exog
        self._warn_if_beyond(values)
        return np.asarray(self._scaling.inputs(values)[0])

    def _process(self, plant: Plant, noise: FloatArray, state: FloatArray, u: FloatArray) -> StateSpaceProcess:
        scaling = self._scaling
        order = plant.order
        slopes = plant.slopes(state, u)
        slopes[order:] *= scaling.y_scale[:, None]
        slopes[:, order:] /= scaling.u_scale
        return StateSpaceProcess(
            slopes[:order, :order],
            slopes[:order, order:],
            slopes[order:, :order],
            slopes[order:, order:],
            tuple(shifts_of(self._delays)),
            noise * scaling.y_scale[:, None] / scaling.y_scale,
            self.noise_cov,
            scaling.u_centre + scaling.u_scale * u,
            scaling.outputs(plant.run(u[None], state).y[0]),
            self._data.names,
            self._data.exog_names,
        )

    # Running the plant.

    @property
    def _delays(self) -> tuple[int, ...]:
        return tuple(delay or 0 for delay in self.model._delays(self._data.exog.shape[1]))

    def _record(self, data: Data) -> Record:
        y, u = self._scaling.record(data)
        return Record(y, shifted(u, self._delays))

    def _first_states(self, record: Record, shown: int) -> list[FloatArray]:
        """Each member's state at the start of a record, from its first rows; with no outputs there, at rest."""
        head = record.rows(stop=shown)
        if not head.complete.any():
            return [states.at_rest(plant, record.u[0])[0] for plant in self._members]
        pairs = zip(self._members, self._guesses, strict=True)
        return [states.first_state(plant, head, guesses, self._disturbance.root) for plant, guesses in pairs]

    def _free_run(self, record: Record, shown: int) -> tuple[FloatArray, list[FloatArray]]:
        """`_run` on a whole record. The rows that answer to inputs from before it set the state only if they must."""
        unknown = max(shifts_of(self._delays))
        if not unknown or record.complete[unknown:shown].sum() <= 2 * self._members[0].order:
            return self._run(record.u, self._first_states(record, shown))
        early = self._run(record.u[:unknown], self._first_states(record, unknown))[0]
        late, last = self._run(record.u[unknown:], self._first_states(record.rows(unknown), shown - unknown))
        return np.vstack([early, late]), last

    def _run(self, u: FloatArray, starts: Sequence[FloatArray]) -> tuple[FloatArray, list[FloatArray]]:
        """The members' median response, and their last states. One that diverges is outvoted if it can be."""
        runs = [plant.outputs(u, state) for plant, state in zip(self._members, starts, strict=True)]
        responses = np.array([y for y, _ in runs])
        if self._members[0].hidden:
            # An integrator under a steady input may gain that much in each row.
            limit = DIVERGED * max(np.abs(u).max(), 1) * (len(u) if self._members[0].integrating.any() else 1e-2)
            wild = np.maximum.accumulate(~(np.abs(responses) < limit).all(axis=2), axis=1)
            if (lost := 2 * wild.sum(axis=0) > len(wild)).any():
                raise InputError(
                    f"The simulation diverges by row {lost.argmax():,}: the network is unstable under these inputs. "
                    "Keep them in the range that was fitted, fit on data that covers them, or fit with hidden=0."
                )
            if wild.any():
                return np.nanmedian(np.where(wild[:, :, None], np.nan, responses), axis=0), [x for _, x in runs]
        return responses[0] if len(runs) == 1 else np.median(responses, axis=0), [state for _, state in runs]

    def _warn_if_beyond(self, exog: Array) -> None:
        low, high = self._input_range
        margin = _MARGIN * (high - low)
        beyond = ((exog < low - margin) | (exog > high + margin)).any(axis=0)
        if self._members[0].hidden and beyond.any():
            warn(
                DataWarning,
                f"{listing(np.array(self._data.exog_names)[beyond])} goes beyond the range that was fitted, where a "
                "network can only guess. Fit on data that covers it.",
            )

    def _response(self, record: Data, shown: int) -> Array:
        self._warn_if_beyond(record.exog)
        whole = self._record(record)
        if shown and not whole.complete.any():
            raise InputError("No row that is to set the state has all the outputs. Pass more rows, or fill the gaps.")
        return self._scaling.outputs(self._free_run(whole, shown)[0])

    def _filter(self, data: Data) -> _Filtered:
        record = self._record(data)
        first = int(record.complete.argmax()) + self._warmup
        response, last = self._free_run(record, first)
        return _Filtered(response, self._disturbance.filled(record.y - response), last, first)

    @cached_property
    def _filtered(self) -> list[_Filtered]:
        return [self._filter(record) for record in self._data.experiments()]

    def _simulation_errors(self) -> FloatArray:
        """On the fitted rows, standardised."""
        return self._scaling.record(self._data).y - np.vstack([part.response for part in self._filtered])

    def _one_step(self) -> Array:
        parts = []
        for response, disturbance, _, first in self._filtered:
            predictions = response + disturbance - innovations(disturbance, self._disturbance.coefficients)
            predictions[:first] = np.nan
            parts.append(predictions)
        return self._scaling.outputs(np.vstack(parts))

    # Forecasts.

    def _future_rows(self, h: int) -> tuple[int, str]:
        delay = min(self._delays)
        return max(h - delay, 0), f" with delay {delay}" if delay else ""

    def _ahead(self, h: int, exog: Array, shocks: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The response over the next rows, and the disturbance under these shocks."""
        self._warn_if_beyond(exog)
        past = self._data.experiments()[-1].exog
        filtered = self._filtered[-1]
        past = past[-1 - max(self._delays) :]
        known = np.vstack([past, exog[:h]])
        inputs = np.pad(known, ((0, len(past) + h - len(known)), (0, 0)), "edge")  # the rest come too late to act
        u = shifted(self._scaling.inputs(inputs), self._delays)[len(past) :]
        return self._run(u, filtered.states)[0], self._disturbance.continued(filtered.disturbance, shocks)

    def _distribution(self, h: int, exog: Array) -> Distribution:
        response, disturbance = self._ahead(h, exog, np.zeros((h, self._data.y.shape[1])))
        missing = _trailing_gaps(self._data.experiments()[-1].y)
        return self._gaussian(response + disturbance, missing, self._disturbance.weights(max(h + missing, _SETTLED)))

    def _gaussian(self, mean: FloatArray, missing: int, weights: FloatArray) -> Gaussian:
        """The nearer the forecast comes to a free run, the more it bears the plant's greater error on new rows."""
        growing = np.cumsum(np.sum(weights**2, axis=2), axis=0)
        freedom = np.minimum(growing / growing[_SETTLED - 1], 1)
        variance = (growing * (1 + (self._disturbance.optimism - 1) * freedom))[missing : missing + len(mean)]
        dependence = partial(moving_average_scores, weights[: len(mean)], variance)
        return Gaussian(self._scaling.outputs(mean), np.sqrt(variance) * self._scaling.y_scale, dependence)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        if data.breaks or not len(origins) or (filtered := self._filter(data)).first > origins[0]:
            return super()._from_origins(data, origins, h)
        missing = [_trailing_gaps(data.y[:origin]) for origin in origins]
        weights = self._disturbance.weights(max(h + max(missing), _SETTLED))
        calm = np.zeros((h, data.y.shape[1]))
        means = (
            filtered.response[origin : origin + h] + self._disturbance.continued(filtered.disturbance[:origin], calm)
            for origin in origins
        )
        return [self._gaussian(mean, gaps, weights) for mean, gaps in zip(means, missing, strict=True)]

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        shocks = rng.standard_normal((n, self._data.y.shape[1])) @ self._disturbance.root.T
        response, disturbance = self._ahead(n, exog, shocks)
        return self._scaling.outputs(response + disturbance)

    # Descriptions.

    def _linear_system(self) -> StateSpaceProcess | None:
        settles = any(states.at_rest(plant, np.zeros(len(plant.direct)))[1] for plant in self._members)
        return self.linearize() if settles else None

    def _fitted_lags(self) -> int:
        return len(self._disturbance.coefficients)

    def _plant_facts(self) -> dict[str, str]:
        plant = self._members[0]
        data = self._data
        size = plural(plant.order, "state")
        if plant.hidden:
            size += f" and {plural(plant.hidden, 'tanh unit')}; the median of {plural(len(self._members), 'network')}"
        facts = {"Plant": size if plant.hidden else f"linear, with {size}; fitted by {self.model.focus} error"}
        if plant.integrating.any():
            facts["Integrating"] = ", ".join(np.array(data.names)[plant.integrating])
        facts["Delays"] = ", ".join(
            f"{name} {delay}" for name, delay in zip(data.exog_names, self._delays, strict=True)
        )
        if self._feedback.any():
            facts["Feedback into"] = ", ".join(np.array(data.exog_names)[self._feedback])
        if self._held_out:
            facts["Held-out error"] = "{:.3g} linear, {:.3g} with units (in s.d. of the outputs)".format(
                *self._held_out
            )
        return facts | {"Disturbance": f"AR({self._fitted_lags()})" if self._fitted_lags() else "white"}

    def _facts(self) -> dict[str, str]:
        deviations = np.sqrt(self.noise_cov.diagonal())
        return self._plant_facts() | {"Noise s.d.": ", ".join(f"{deviation:.4g}" for deviation in deviations)}

    def _findings(self) -> tuple[str, ...]:
        return (*findings.of_networks(self._held_out), *findings.of_feedback(self._data, self._feedback))


def _trailing_gaps(y: Array) -> int:
    """The rows since the last that had every output."""
    if not np.isnan(y[-1]).any():
        return 0
    complete = np.flatnonzero(~np.isnan(y).any(axis=1))
    return len(y) - 1 - int(complete.max(initial=-1))
