"""The fit of ETS and of Theta: one smoother, or a weighted average of several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from lagwise.core.checks import require_values
from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.time.alignment import find_opening, steps_between
from lagwise.core.types import Array, FloatArray
from lagwise.smoothing.forecasting import averaged, simulated
from lagwise.smoothing.kernels import LEVEL, PHI, SEASON, TREND
from lagwise.smoothing.restart import WARMUP_CYCLES, restarted
from lagwise.smoothing.smoother import Smoother, first_value, trailing_missing


@saved("smoothing.SmoothingFit", "model data smoothers weights simulates warmup")
@dataclass(frozen=True, eq=False, repr=False)
class SmoothingFit(Fit):
    """A fitted `ETS` or `Theta` model.

    After `apply` to a stretch of the fitted series, the states are those that the whole series had there. Any other
    series spends its first two cycles on finding its level, and has no one-step predictions for them.
    """

    _smoothers: tuple[Smoother, ...]  # with their states before the data's first value
    _weights: FloatArray
    _simulates: bool = False  # the forecast is one nonlinear form's own distribution, not a normal approximation
    _warmup: int = 0  # the rows, from the first value on, that gave the states after `apply`

    def __post_init__(self) -> None:
        require_shape(self._weights, (max(len(self._smoothers), 1),))
        require_shape(self._data.y, (None, 1))
        if not self._smoothers or not all(isinstance(smoother, Smoother) for smoother in self._smoothers):
            raise ValueError("a fit needs its smoothers")

    @property
    def forms(self) -> pd.DataFrame:
        """A row for each form in the forecast, the weightiest first.

        The columns are its `weight`; `alpha`, `beta`, `gamma` and `phi` of the state-space form; `sigma`, the errors'
        standard deviation, which for a multiplicative error is a share of the prediction; `llf` and `aicc`.
        """
        rows = {
            str(each.form): [weight, *each.smoothing_weights, each.parameters[PHI], each.sigma, each.llf, each.aicc]
            for each, weight in zip(self._smoothers, self._weights, strict=True)
        }
        columns = ["weight", "alpha", "beta", "gamma", "phi", "sigma", "llf", "aicc"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("form")
        return table.sort_values("weight", ascending=False, kind="stable")

    @property
    def params(self) -> pd.Series:
        """The estimates of the weightiest form, by statsmodels' names. `initial_seasonal.0` is the first row's."""
        smoother = self._leader
        form = smoother.form
        parameters = smoother.parameters
        alpha, beta, gamma = smoother.smoothing_weights
        estimates = {"smoothing_level": alpha}
        if form.trend in ("add", "mul"):
            estimates["smoothing_trend"] = beta
        if form.seasonal != "none":
            estimates["smoothing_seasonal"] = gamma
        if form.damped:
            estimates["damping_trend"] = parameters[PHI]
        estimates["initial_level"] = parameters[LEVEL]
        if form.trend != "none":
            estimates["drift" if form.trend == "drift" else "initial_trend"] = parameters[TREND]
        if form.seasonal != "none":
            estimates |= {f"initial_seasonal.{place}": state for place, state in enumerate(parameters[SEASON:])}
        return pd.Series(estimates, name=str(form))

    @property
    def _leader(self) -> Smoother:
        return self._smoothers[int(self._weights.argmax())]

    @property
    def _description(self) -> str:
        """Such as "ETS(M,Ad,M) and 2 more"."""
        others = len(self._smoothers) - 1
        return f"{self._leader.form} and {others} more" if others else str(self._leader.form)

    def _one_step(self) -> Array:
        y = self._data.y[:, 0]
        first = first_value(y)
        predictions = np.full(len(y), np.nan)
        predictions[first:] = self._weights @ np.array([smoother.run(y[first:])[0] for smoother in self._smoothers])
        predictions[: first + self._warmup] = np.nan
        return predictions[:, None]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        return self._ahead([len(self._data)], h)[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        moved = self._on(data)
        ready = first_value(data.y[:, 0]) + max(moved._warmup, 1)
        early = [origin for origin in origins if origin < ready]  # the states would have seen rows beyond these
        return super()._from_origins(data, early, h) + moved._ahead(origins[len(early) :], h)

    def _ahead(self, origins: Sequence[int], h: int) -> list[Distribution]:
        """The forecasts from rising origins, in one pass over the data."""
        y = self._data.y[:, 0]
        done = first_value(y)
        ends = [smoother.parameters for smoother in self._smoothers]
        forecasts = []
        for origin in origins:
            unseen = trailing_missing(y[:origin])
            rows = y[done : origin - unseen]
            ends = [smoother.run(rows, end)[1] for smoother, end in zip(self._smoothers, ends, strict=True)]
            done = origin - unseen
            if self._simulates:
                forecasts.append(simulated(self._smoothers[0], ends[0], h, unseen))
            else:
                forecasts.append(averaged(self._smoothers, self._weights, ends, h, unseen))
        return forecasts

    def _on(self, data: Data) -> Self:
        self._require_usable(data)
        fitted_first = first_value(self._data.y[:, 0])
        first = first_value(data.y[:, 0])
        fitted = self._data.y[fitted_first:, 0]
        y = data.y[first:, 0]
        by_dates = steps_between(self._data.index, fitted_first, data.index, first)
        if (row := find_opening(fitted, y, by_dates)) is not None and (row == 0 or row >= self._warmup):
            smoothers = tuple(smoother.starting_from(smoother.run(fitted[:row])[1]) for smoother in self._smoothers)
            return replace(self, _data=data, _smoothers=smoothers, _warmup=self._warmup if row == 0 else 0)

        nearest = len(fitted) if by_dates is None else min(max(by_dates, 0), len(fitted))
        phase = None if by_dates is None else by_dates - nearest
        warmup = WARMUP_CYCLES * max(smoother.period for smoother in self._smoothers)
        smoothers = tuple(
            smoother.starting_from(restarted(smoother, smoother.run(fitted[:nearest])[1], y[:warmup], phase))
            for smoother in self._smoothers
        )
        return replace(self, _data=data, _smoothers=smoothers, _warmup=warmup)

    def _require_usable(self, data: Data) -> None:
        require_values(data)
        if any(smoother.form.trend == "mul" for smoother in self._smoothers) and np.nanmin(data.y) <= 0:
            raise InputError(
                f"A multiplicative trend needs positive values, but y goes down to {np.nanmin(data.y):g}. "
                "Fit again with trend='add'."
            )

    def _refit(self, data: Data) -> Fit:
        refitted: Fit = self.model._fit_again(self, data)
        return refitted

    def _facts(self) -> dict[str, str]:
        return {"Form": self._description}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Forms": self.forms}
