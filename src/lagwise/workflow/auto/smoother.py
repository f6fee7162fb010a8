"""An exponential smoother with known weights, on one real series."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.workflow.auto.smoothing_kernels import ALPHA, BETA, GAMMA, LEVEL, PHI, TREND, smooth

_OPENING_CYCLES = 2


@saved("workflow.Smoother", "name settings season times relative deviation")
@dataclass(frozen=True, eq=False)
class Smoother:
    name: str
    settings: FloatArray  # the weights, and the level and trend before the first row
    season: FloatArray  # before the first row; one neutral value if there is no season
    times: bool  # the season multiplies
    relative: bool  # errors grow with the prediction
    deviation: float  # of the one-step errors

    def __post_init__(self) -> None:
        require_shape(self.settings, (6,))
        require_shape(self.season, (max(len(self.season), 1),))

    def run(self, y: FloatArray, same_start: bool) -> tuple[FloatArray, FloatArray]:
        """The one-step predictions and the last state.

        A series that starts elsewhere than the fitted one spends its first rows on finding its level and phase.
        """
        settings, season, opening = self.settings, self.season, 0
        if not same_start:
            opening = int(np.isnan(y).argmin()) + _OPENING_CYCLES * len(season)
            settings, season = self._restarted(y[:opening])
        predictions, end = np.empty(len(y)), np.empty(2 + len(season))
        smooth(np.ascontiguousarray(y), settings, season, self.times, predictions, end)
        predictions[:opening] = np.nan
        return predictions, end

    def _restarted(self, opening: FloatArray) -> tuple[FloatArray, FloatArray]:
        period, rows = len(self.season), np.flatnonzero(~np.isnan(opening))
        settings = self.settings.copy()
        if not len(rows):
            return np.full(6, np.nan), self.season
        factors = self.season[(np.arange(period)[:, None] + rows) % period]
        levels = opening[rows] / factors if self.times else opening[rows] - factors
        phase = int(np.argmin(np.abs(np.diff(levels, axis=1)).sum(axis=1)))
        settings[LEVEL] = levels[phase, :period].mean()
        settings[TREND] *= settings[PHI] == 1
        return settings, np.roll(self.season, -phase)

    def predict(self, y: FloatArray, same_start: bool, h: int, unseen: int = 0) -> tuple[FloatArray, FloatArray]:
        """The mean and deviation of the next h values, after `unseen` gaps. With relative errors it is approximate."""
        end, period = self.run(y, same_start)[1], len(self.season)
        alpha, steps = self.settings[ALPHA], np.arange(1, h + 1)
        growth = np.cumsum(self.settings[PHI] ** steps)
        level, factors = end[0] + growth * end[1], end[2 + (len(y) + steps - 1) % period]
        if self.times or self.relative:  # these were fitted to positive values, and a falling trend must not cross zero
            level = np.maximum(level, 0.01 * end[0]) if end[0] > 0 else level
        mean = level * factors if self.times else level + factors

        lags = np.arange(1, h + unseen)
        carried = alpha * (1 + self.settings[BETA] * np.cumsum(self.settings[PHI] ** lags))
        carried += self.settings[GAMMA] * (1 - alpha) * (lags % period == 0)
        deviation = self.deviation * np.sqrt(np.cumsum(np.r_[1, carried**2]))[unseen:]
        return mean, deviation * np.maximum(
            np.abs(mean), abs(end[0]) * factors if self.times else abs(end[0])
        ) if self.relative else deviation


def opening_of(raw: FloatArray) -> FloatArray:
    """The first rows, up to the third change of value: zeros or gaps alone would match many other starts."""
    seen = np.flatnonzero(~np.isnan(raw))
    changes = seen[1:][np.diff(raw[seen]) != 0][:3]
    return raw[: changes[-1] + 1 if len(changes) else 1].copy()


@saved("workflow.Smoothers", "parts weights opening")
@dataclass(frozen=True, eq=False)
class Smoothers:
    """A weighted average of smoothers."""

    parts: tuple[Smoother, ...]
    weights: FloatArray
    opening: FloatArray  # the fitted series' first rows, by which it is known again

    def __post_init__(self) -> None:
        require_shape(self.weights, (len(self.parts),))
        require_shape(self.opening, (None,))

    def _same_start(self, raw: FloatArray) -> bool:
        return bool(np.array_equal(raw[: len(self.opening)], self.opening[: len(raw)], equal_nan=True))

    def one_step(self, y: FloatArray, raw: FloatArray) -> FloatArray:
        """`y` is the cleaned form of `raw`."""
        predictions = self.weights @ np.array([part.run(y, self._same_start(raw))[0] for part in self.parts])
        predictions[: len(self.opening)] = np.nan  # knowing the series by these rows would be looking ahead
        return predictions

    def predict(self, y: FloatArray, raw: FloatArray, h: int) -> tuple[FloatArray, FloatArray]:
        unseen = int(np.isnan(raw[: len(y)][::-1]).argmin())
        means, deviations = np.array(
            [part.predict(y, self._same_start(raw), h, unseen) for part in self.parts]
        ).transpose(1, 0, 2)
        mean = self.weights @ means
        return mean, np.sqrt(self.weights @ (deviations**2 + (means - mean) ** 2))

    def __str__(self) -> str:
        more = f" and {len(self.parts) - 1} more" if len(self.parts) > 1 else ""
        return self.parts[int(self.weights.argmax())].name + more
