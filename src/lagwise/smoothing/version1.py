"""The smoothers inside an `Auto` that format 1 saved. They go on forecasting by that release's rules."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Gaussian
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, FloatArray
from lagwise.smoothing.fit import SmoothingFit
from lagwise.smoothing.forecasting import linear_scores
from lagwise.smoothing.kernels import LEVEL, SEASON
from lagwise.smoothing.model import ETS, Theta
from lagwise.smoothing.restart import restarted
from lagwise.smoothing.smoother import Form, Smoother, first_value


def smoother_of(
    name: str, settings: FloatArray, season: FloatArray, times: bool, relative: bool, deviation: float
) -> Smoother:
    """What stands for the kind "workflow.Smoother", from its fields."""
    require_shape(settings, (SEASON,))
    trend = "drift" if name == "Theta" else "none" if ",N," in name else "add"
    seasonal = "mul" if times else "add" if len(season) > 1 else "none"
    form = Form("mul" if relative else "add", trend, ",Ad," in name, seasonal)
    return Smoother(form, np.concatenate([settings, season]), deviation)


def fit_of(
    parts: Sequence[Smoother], weights: FloatArray, opening: FloatArray, data: Data, raw: FloatArray | None = None
) -> SmoothingFit:
    """What stands for the kind "workflow.Smoothers", from its fields, on data of one output.

    If `data` was cleaned, `raw` is its column before that: format 1 read the start and the last missing values from it.
    """
    period = max(part.period for part in parts)
    model = Theta(period) if parts[0].form.trend == "drift" else ETS(period=period, method="shrunken")
    raw = data.y[:, 0] if raw is None else raw
    return Version1Fit(model, data, tuple(parts), weights, _opening=opening, _raw=np.ascontiguousarray(raw))


@saved("smoothing.Version1Fit", "model data smoothers weights simulates warmup opening raw")
@dataclass(frozen=True, eq=False, repr=False)
class Version1Fit(SmoothingFit):
    """Its smoothers' states stand before the first row of the series that began with `_opening`."""

    _opening: FloatArray = field(kw_only=True)
    _raw: FloatArray = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_shape(self._opening, (None,))
        require_shape(self._raw, (len(self._data),))

    def _on(self, data: Data) -> Self:
        self._require_usable(data)
        raw = data.y[:, 0].copy()
        rows = min(len(raw), len(self._raw))
        is_value = np.nan_to_num(self._raw[:rows]) != 0
        if np.sum(is_value & (raw[:rows] == self._raw[:rows])) > is_value.sum() / 2:  # the same series, cleaned
            opening = min(rows, len(self._opening))
            raw[:opening] = self._raw[:opening]
        return replace(self, _data=data, _raw=raw)

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        return Fit._from_origins(self, data, origins, h)

    def _refit(self, data: Data) -> Fit:
        return Fit._refit(self, data)

    def _run(self, smoother: Smoother) -> tuple[FloatArray, FloatArray]:
        y = self._data.y[:, 0]
        if np.array_equal(self._raw[: len(self._opening)], self._opening[: len(y)], equal_nan=True):
            return smoother.run(y)
        warmup = first_value(y) + 2 * smoother.period
        predictions, end = smoother.run(y, restarted(smoother, smoother.parameters, y[:warmup], None))
        predictions[:warmup] = np.nan
        return predictions, end

    def _one_step(self) -> Array:
        predictions = self._weights @ np.array([self._run(smoother)[0] for smoother in self._smoothers])
        predictions[: len(self._opening)] = np.nan
        return predictions[:, None]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        unseen = first_value(self._raw[::-1])
        means, deviations = np.empty((2, len(self._smoothers), h))
        for smoother, mean, deviation in zip(self._smoothers, means, deviations, strict=True):
            end = self._run(smoother)[1]
            mean[:] = smoother.moments(end, h)[0]
            deviation[:] = smoother.sigma * np.sqrt(np.cumsum(smoother.impulse_response(unseen + h) ** 2))[unseen:]
            if smoother.form.error == "mul":
                indices = np.resize(end[SEASON:], h) if smoother.form.seasonal == "mul" else 1.0
                deviation *= np.maximum(np.abs(mean), abs(end[LEVEL]) * indices)
        mean = self._weights @ means
        deviation = np.sqrt(self._weights @ (deviations**2 + (means - mean) ** 2))
        dependence = partial(linear_scores, self._smoothers, self._weights, unseen, np.zeros(h))
        return Gaussian(mean[:, None], deviation[:, None], dependence)
