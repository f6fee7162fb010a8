"""What `Auto` found: a blend of fitted candidates, with the evidence for it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution, Transformed
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import saved
from lagwise.core.summary import Summary
from lagwise.core.types import Array
from lagwise.workflow.auto import leaderboard
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.pool import Pool

if TYPE_CHECKING:
    from lagwise.workflow.auto.model import Auto


@saved("workflow.AutoFit", "model data pool blend board findings")
@dataclass(frozen=True, eq=False, repr=False)
class AutoFit(Fit):
    """What `Auto.fit` returns.

    Attributes
    ----------
    findings : tuple of str
        What was found and on what evidence, in plain sentences. After `apply` they still describe the fitted data.
    """

    model: "Auto"
    _pool: Pool
    _blend: Blend
    _board: leaderboard.Rows
    findings: tuple[str, ...]

    def __post_init__(self) -> None:
        if not set(self._blend.names) <= set(self._pool.names) or self._blend.weights.shape[1] != self._data.y.shape[1]:
            raise ValueError("the weights do not match the candidates")

    @property
    def leaderboard(self) -> pd.DataFrame:
        """A row for each candidate, the best first.

        `mase` is its scaled error on the held-back rows over the horizon, and `mase_next` one step ahead. `weight`
        is its mean share of the forecast. `note` gives its specification, or why it was skipped or failed.
        """
        return leaderboard.frame(self._board)

    @property
    def outliers(self) -> pd.DataFrame | None:
        """As for `RobustARIMA`, and indexed by series too if there are several.

        It is None where the blend rests on other families, to which the same rows are no surprise.
        """
        tables = self._pool.outliers(self._blend.shares())
        return None if not tables else tables[0] if len(tables) == 1 else pd.concat(tables, keys=self._data.names)

    def _findings(self) -> tuple[str, ...]:
        return self.findings

    def _outliers(self) -> pd.DataFrame | None:
        return self.outliers

    def _on(self, data: Data) -> Self:
        return replace(self, _data=data, _pool=self._pool.on(data))

    def _one_step(self) -> Array:
        return self._blend.one_step(np.array([self._pool.one_step(name) for name in self._blend.names]))

    def _members(self) -> list[Fit]:
        return [fit for name in self._blend.names for fit in self._pool.fits.get(name, ())]

    def _future_rows(self, h: int) -> tuple[int, str]:
        return max((fit._future_rows(h) for fit in self._members() if fit._data.exog_columns), default=(0, ""))

    def _forecasts(self, h: int, exog: Array) -> Array:
        forecasts = np.array([self._pool.predict(name, h, exog) for name in self._blend.names])
        if np.isnan(forecasts).any():
            raise InputError("y has too few values to go on from. Apply the fit to more data.")
        return forecasts

    def _distribution(self, h: int, exog: Array) -> Distribution:
        prediction = self._blend.predict(self._forecasts(h, exog))
        if self._data.is_complex:
            return prediction
        floor = np.where((self._data.y < 0).any(axis=0), -np.inf, 0)  # what was never negative is taken to stay so
        return Transformed(prediction, partial(np.maximum, floor))

    def _simulate(self, n: int, exog: Array, rng: np.random.Generator) -> Array:
        """A path of the leading family, or a random walk if there is none, moved onto the blend's mean and spread."""
        mean, *spreads = self._blend.moments(self._forecasts(n, exog))
        shares = self._blend.shares()
        leader = max(self._pool.fits, key=lambda name: shares.get(name, 0), default=None)
        if leader is None:
            departure = np.cumsum(rng.standard_normal(mean.shape), axis=0)
            their_spread = np.sqrt(np.arange(1, n + 1))[:, None]
        else:
            paths = [
                fit._simulate(n, exog if fit._data.exog_columns else exog[:, :0], rng)
                for fit in self._pool.fits[leader]
            ]
            their_mean, *their_spreads = self._pool.predict(leader, n, exog)
            departure, their_spread = np.hstack(paths) - their_mean, np.abs(sum(their_spreads)) / 2
        return mean + departure * np.abs(sum(spreads)) / 2 / np.where(their_spread > 0, their_spread, np.inf)

    def _facts(self) -> dict[str, str]:
        shares = sorted(self._blend.shares().items(), key=lambda item: -item[1])
        return {"Blend": ", ".join(f"{name} {share:.0%}" for name, share in shares)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Leaderboard": self.leaderboard}

    def summary(self) -> Summary:
        """The findings, the leaderboard and the residual tests, as a table for a terminal or a notebook."""
        return replace(super().summary(), notes=self.findings)
