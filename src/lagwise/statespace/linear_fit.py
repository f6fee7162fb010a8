"""A fitted linear state-space model, which has a process and standard errors."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.linear import estimated
from lagwise.core.numerics.linalg import covariance_root
from lagwise.core.parametric import Estimates, Likelihood, ParametricFit, gaussian_likelihood
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, FloatArray
from lagwise.statespace import findings, linear
from lagwise.statespace.fit import StateSpaceFit
from lagwise.statespace.process import StateSpaceProcess

_STEP = 1e-4  # of a finite difference, in standard errors


@saved(
    "statespace.LinearStateSpaceFit",
    "model data scaling members guesses disturbance warmup input_range feedback held_out covariance",
)
@dataclass(frozen=True, eq=False, repr=False)
class LinearStateSpaceFit(StateSpaceFit, ParametricFit):
    """What `StateSpace.fit` returns when the plant is linear.

    A, B, C and D depend on the basis of the states, so `params` holds what does not: the transfer functions, as the
    denominator 1 + Σ den.Lk z⁻ᵏ that all paths share and each path's numerator Σ num.Lk z⁻ᵏ, and the disturbance's
    autoregression.
    """

    _covariance: FloatArray  # of `_vector`

    def __post_init__(self) -> None:
        super().__post_init__()
        require_shape(self._covariance, (len(self._vector),) * 2)

    @property
    def _vector(self) -> FloatArray:
        """The plant's free weights, and then the disturbance's coefficients."""
        plant = self._members[0]
        noise = self._disturbance.coefficients
        return np.concatenate([plant.values()[plant.free()], noise.transpose(1, 0, 2).ravel()])

    def _process_at(self, vector: Array, u: FloatArray) -> StateSpaceProcess:
        plant = self._members[0]
        (lags, outputs, _) = self._disturbance.coefficients.shape
        values = plant.values()
        free = plant.free()
        values[free] = vector[: free.sum()]
        noise = vector[free.sum() :].reshape(outputs, lags, outputs).transpose(1, 0, 2)
        plant, inner, state = plant.with_values(values), plant.inner, np.zeros(plant.order)
        settling = np.eye(inner) - plant.weights[:inner, :inner]
        state[:inner] = np.linalg.lstsq(settling, plant.weights[:inner, plant.order :] @ np.append(u, 1))[0]
        return self._process(plant, noise, state, u)

    @property
    def process(self) -> StateSpaceProcess:
        """The fitted plant about the inputs' means, with its poles, responses, confidence bands and exports."""
        return self.linearize()

    def linearize(self, exog: Any = None) -> StateSpaceProcess:
        """The plant, which is `process` at every operating point, with the steady state under these inputs.

        Parameters
        ----------
        exog : number, sequence of numbers or dict, optional
            A value for each input. By default, their means in the fitted data.
        """
        return estimated(partial(self._process_at, u=self._operating_inputs(exog)), self._vector, self._covariance)

    def _linear_system(self) -> StateSpaceProcess:
        return self.process

    def _coefficients(self, process: StateSpaceProcess) -> dict[str, float]:
        denominator = np.poly(process.A)
        order = len(process.A)
        impulse = process.impulse_response(order + 1 + max(process.dead_time))
        found = {f"den.L{lag}": denominator[lag] for lag in range(1, order + 1)}
        into = [f"->{name}" for name in process.names] if len(process.names) > 1 else [""]
        for row, column in np.ndindex(process.D.shape):
            wait = process.dead_time[column]
            delay = self._delays[column]
            numerator = np.convolve(denominator, impulse[:, row, column])
            path = process.exog_names[column] + into[row]
            found |= {f"num.L{lag}.{path}": numerator[lag] for lag in range(delay, wait + order + 1)}
        sources = [f".{name}" for name in process.names] if len(process.names) > 1 else [""]
        for (lag, row, column), value in np.ndenumerate(process.noise_ar):
            found[f"ar.L{lag + 1}{sources[column]}{into[row]}"] = value
        return found

    @cached_property
    def _neighbours(self) -> list[StateSpaceProcess]:
        """The process, and then those a small step away in directions whose errors are uncorrelated."""
        vector = self._vector
        steps = _STEP * covariance_root(self._covariance).T
        return [self._process_at(vector + step, self._operating_inputs(None)) for step in (0, *steps)]

    @cached_property
    def _named(self) -> Estimates:
        tables = [self._coefficients(process) for process in self._neighbours]
        values, *moved = (np.array(list(table.values())) for table in tables)
        slopes = (np.array(moved) - values) / _STEP
        return Estimates(list(tables[0]), values, slopes.T @ slopes)

    def _estimates(self) -> Estimates:
        return self._named

    def _likelihood(self) -> Likelihood:
        """The rows that set the state count as average ones, so that fits of different orders can be compared."""
        counted = gaussian_likelihood(
            self._errors, linear.degrees(self._members[0]) + self._disturbance.coefficients.size
        )
        rows = int(np.sum(~np.isnan(self._data.y).any(axis=1)))
        return counted._replace(value=counted.value * rows / max(counted.rows, 1), rows=rows)

    @cached_property
    def _gains(self) -> pd.DataFrame:
        """Each path's static gain with its standard error. That of an integrating output is its rate for each row."""
        plant = self._members[0]
        inner = plant.inner
        order = plant.order

        def gains(process: StateSpaceProcess) -> FloatArray:
            settled = np.linalg.lstsq(np.eye(inner) - process.A[:inner, :inner], process.B[:inner])[0]
            rates = process.C[:, inner:] @ (process.A[inner:order, :inner] @ settled + process.B[inner:])
            return np.where(plant.integrating[:, None], rates, process.C[:, :inner] @ settled + process.D).ravel()

        values, *moved = map(gains, self._neighbours)
        errors = np.linalg.norm(np.array(moved) - values, axis=0) / _STEP
        index = pd.MultiIndex.from_product([self._data.names, self._data.exog_names], names=["output", "input"])
        return pd.DataFrame({"gain": values, "std. error": errors}, index)

    def _facts(self) -> dict[str, str]:
        return self._plant_facts() | ParametricFit._facts(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        title = "Static gains" + (
            " (of an integrating output, for each row)" if self._members[0].integrating.any() else ""
        )
        return {title: self._gains, "Poles": findings.pole_table(self.process.poles())} | super()._tables()

    def _findings(self) -> tuple[str, ...]:
        paths = findings.of_paths(self._neighbours[0], self._gains, self._delays, self._members[0].integrating)
        return (*paths, *findings.of_feedback(self._data, self._feedback))
