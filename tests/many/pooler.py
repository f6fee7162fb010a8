"""A small model that pools, in a module that worker processes can import."""

from dataclasses import dataclass, replace

import numpy as np

import lagwise as lw
from lagwise.core.capabilities import Capabilities
from lagwise.core.errors import warn
from lagwise.core.forecast import gaussian_prediction


@dataclass(frozen=True, repr=False)
class Drift(lw.Model):
    """A random walk with the mean drift of its pool. Its forecast shows every value and the order of the sample."""

    horizon: int | None = None
    drift: float | None = None
    spread: float = 1.0

    _capabilities = Capabilities(pooling=True, complex_values=False)
    samples = []  # noqa: RUF012  (those that this process learnt from)

    def _for_horizon(self, h):
        return replace(self, horizon=h)

    def _pooled(self, sample):
        assert self.horizon is not None
        self.samples.append(sample)
        if len(sample) == 13:
            raise lw.InputError("Thirteen are unlucky.")
        if len(sample) == 14:
            warn(lw.DataWarning, "Fourteen are doubtful.")
        changes = np.concatenate([np.diff(data.y[:, 0]) for data in sample])
        ordered = np.nanmean(np.abs(changes) * np.linspace(1, 2, len(changes)))
        return replace(self, drift=np.nanmean(changes), spread=ordered)

    def _fit(self, data):
        if self.drift is None and len(data) < 5:
            raise lw.InputError("y has too few rows.")
        return DriftFit(self if self.drift is not None else replace(self, drift=np.nanmean(np.diff(data.y.T))), data)


class DriftFit(lw.Fit):
    def _one_step(self):
        return np.vstack([[np.nan], self._data.y[:-1] + self.model.drift])

    def _distribution(self, h, exog):
        steps = np.arange(1.0, h + 1)[:, None]
        inputs = exog @ np.arange(1.0, exog.shape[1] + 1)[:, None]
        return gaussian_prediction(self._data.y[-1] + steps * self.model.drift + inputs, self.model.spread * steps**0.5)
