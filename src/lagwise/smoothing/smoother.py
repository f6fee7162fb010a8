"""One exponential smoother: its form, and its parameters once they are estimated."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.smoothing.kernels import (
    ALPHA,
    BETA,
    GAMMA,
    MUL_ERROR,
    MUL_SEASON,
    MUL_TREND,
    PHI,
    SEASON,
    forecast_moments,
    smooth,
)

_LETTERS = {"none": "N", "add": "A", "mul": "M"}


@saved("smoothing.Form", "error trend damped seasonal")
@dataclass(frozen=True)
class Form:
    error: str  # "add" or "mul"
    trend: str  # "none", "add", "mul", or "drift" for the Theta method's fixed slope
    damped: bool
    seasonal: str  # "none", "add" or "mul"

    def __post_init__(self) -> None:
        if self.error not in ("add", "mul") or self.trend not in (*_LETTERS, "drift") or self.seasonal not in _LETTERS:
            raise ValueError(f"{self!r} is no form of exponential smoothing")

    @cached_property
    def flags(self) -> int:
        """The multiplicative components, as the kernels take them. A linear form has none."""
        components = {MUL_ERROR: self.error, MUL_TREND: self.trend, MUL_SEASON: self.seasonal}
        return sum(bit for bit, kind in components.items() if kind == "mul")

    def size(self, period: int) -> int:
        """The parameters that AICc counts: smoothing weights, free initial states and the variance."""
        trend = 0 if self.trend == "none" else 3 if self.damped else 2
        season = 0 if self.seasonal == "none" else period
        return 3 + trend + season

    def __str__(self) -> str:
        if self.trend == "drift":
            return "Theta"
        trend = _LETTERS[self.trend] + ("d" if self.damped else "")
        return f"ETS({_LETTERS[self.error]},{trend},{_LETTERS[self.seasonal]})"


@saved("smoothing.Smoother", "form parameters sigma llf aicc slope_error")
@dataclass(frozen=True, eq=False)
class Smoother:
    form: Form
    parameters: FloatArray  # as `kernels` lays them out
    sigma: float  # the errors' standard deviation; of a multiplicative error, as a share of the prediction
    llf: float = np.nan  # the log likelihood of the series that it was estimated on
    aicc: float = np.nan
    slope_error: float = 0.0  # the standard error of the forecast's slope, in standard deviations of one error

    def __post_init__(self) -> None:
        require_shape(self.parameters, (max(len(self.parameters), SEASON + 1),))
        if not isinstance(self.form, Form):
            raise ValueError("a smoother needs a form")

    @property
    def period(self) -> int:
        return len(self.parameters) - SEASON

    @property
    def smoothing_weights(self) -> tuple[float, float, float]:
        """α, β and γ of the state-space form."""
        alpha = self.parameters[ALPHA]
        return alpha, self.parameters[BETA] * alpha, self.parameters[GAMMA] * (1 - alpha)

    def run(self, y: FloatArray, start: FloatArray | None = None) -> tuple[FloatArray, FloatArray]:
        """The one-step predictions of y, and the parameters for the rows after it. `start` is such a vector too."""
        predictions = np.empty(len(y))
        end = np.empty(len(self.parameters))
        smooth(np.ascontiguousarray(y), self.parameters if start is None else start, self.form.flags, predictions, end)
        return predictions, end

    def moments(self, end: FloatArray, steps: int) -> tuple[FloatArray, FloatArray]:
        """The point forecasts from the parameters `end`, and their variances."""
        mean = np.empty(steps)
        variance = np.empty(steps)
        forecast_moments(end, self.form.flags, mean, variance, np.zeros((self.period, 3)))
        return mean, variance * self.sigma**2

    def starting_from(self, parameters: FloatArray) -> "Smoother":
        return replace(self, parameters=parameters)

    def impulse_response(self, steps: int) -> FloatArray:
        """What an error adds to the row of its own, the next, and so on, if the form is linear."""
        alpha, beta, gamma = self.smoothing_weights
        lags = np.arange(1, steps)
        carried = alpha + beta * np.cumsum(self.parameters[PHI] ** lags) + gamma * (lags % self.period == 0)
        return np.concatenate([[1.0], carried])


def first_value(y: FloatArray) -> int:
    """The row of the first value, before which a smoother's initial states stand."""
    return int(np.isnan(y).argmin())


def trailing_missing(y: FloatArray) -> int:
    return 0 if y[-1] == y[-1] else first_value(y[::-1])
