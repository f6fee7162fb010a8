"""The fit of the hidden Markov model of counts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import plural
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.text import about
from lagwise.core.time.alignment import find_opening, steps_between
from lagwise.core.types import Array, BoolArray, FloatArray
from lagwise.intermittent.counts import in_units, require_demand
from lagwise.intermittent.effects import CLOSED, Effects, input_slopes
from lagwise.intermittent.mixture import Mixture, Rows

_NOTABLE = 0.1  # the least change in the level, over an input's range, that the findings mention
_CLEAR = 2.6  # standard errors: the 1% level


@saved("intermittent.IntermittentFit", "model data unit effects mixture")
@dataclass(frozen=True, eq=False, repr=False)
class IntermittentFit(Fit):
    """A fit of `Intermittent`'s hidden Markov model.

    `apply` keeps the season's phase by the dates. Without dates it does so for a stretch of the fitted series, and
    takes any other series to begin at the same place in the season.
    """

    _unit: float  # what is counted
    _effects: Effects
    _mixture: Mixture

    def __post_init__(self) -> None:
        require_shape(self._data.y, (None, 1))
        require_shape(self._effects.slopes, (self._data.exog.shape[1],))

    @property
    def stop_probability(self) -> float:
        """The probability that the series has stopped for good, and is not merely quiet or out of stock."""
        return float(self._state[-1])

    @cached_property
    def _rows(self) -> Rows:
        return Rows.of(in_units(self._data.y[:, 0], self._unit), self._effects.logs(0, self._data.exog))

    @cached_property
    def _last_states(self) -> FloatArray:
        return self._mixture.states(self._rows, [len(self._data)])

    @property
    def _state(self) -> FloatArray:
        """The next row's, averaged over the members."""
        weights = self._mixture.weights
        return np.asarray(weights[weights != 0] @ self._last_states[0])

    def _one_step(self) -> Array:
        return self._unit * self._mixture.one_step(self._rows)[:, None]

    def _distribution(self, h: int, exog: Array) -> Distribution:
        log_factors = self._effects.logs(len(self._data), exog[:h])
        return self._mixture.forecasts(self._last_states, log_factors[None], self._unit)[0]

    def _from_origins(self, data: Data, origins: Sequence[int], h: int) -> list[Distribution]:
        if not len(origins):
            return []
        moved = self._on(data)
        log_factors = moved._effects.logs(0, data.exog)[np.add.outer(origins, np.arange(h))]
        return list(self._mixture.forecasts(self._mixture.states(moved._rows, origins), log_factors, self._unit))

    def _on(self, data: Data) -> Self:
        require_demand(data)
        shift = steps_between(self._data.index, 0, data.index, 0)
        if shift is None:
            shift = find_opening(self._data.y[:, 0], data.y[:, 0], None) or 0
        effects = replace(self._effects, season=np.roll(self._effects.season, -shift))
        return replace(self, _data=data, _effects=effects)

    @property
    def _input_factors(self) -> pd.Series:
        """What each input multiplies the level by, from its lowest value to its highest."""
        effects = self._effects
        return pd.Series(np.exp(effects.slopes * (effects.highest - effects.lowest)), list(self._data.exog_names))

    def _findings(self) -> tuple[str, ...]:
        y = self._data.y[:, 0]
        findings = []
        sales = np.flatnonzero(y > 0)
        silence = plural(len(y) - 1 - int(sales[-1]), "row") if len(sales) else ""
        if silence and self.stop_probability > 0.5:
            findings.append(f"It has most likely stopped: it has been zero for {silence}, and is forecast to stay so.")
        elif silence and self._state[len(self._mixture.levels) :].sum() > 0.5:
            findings.append(f"It has been zero for {silence}, which looks like a pause, as when stock runs out.")
        season = self._effects.season
        if closed := int(np.sum(season < 2 * CLOSED)):
            findings.append(f"It is always zero in {closed} of every {len(season)} rows.")
        for name, factor in self._input_factors[self._clear_inputs()].items():
            if factor >= 2:
                findings.append(
                    f"It is about {about(factor)} times as high at the highest value of {name} as at the lowest."
                )
            elif abs(factor - 1) > _NOTABLE:
                change = f"{abs(factor - 1):.0%} {'higher' if factor > 1 else 'lower'}"
                findings.append(f"It is about {change} at the highest value of {name} than at the lowest.")
        return tuple(findings)

    def _clear_inputs(self) -> BoolArray:
        """Which inputs have an effect on these rows that is unlikely to be chance."""
        exog = self._data.exog
        counts = in_units(self._data.y[:, 0], self._unit)
        if not (exog.size and (counts > 0).any()):
            return np.zeros(exog.shape[1], bool)
        season = self._effects.season
        slopes, errors = input_slopes(counts, exog, np.resize(season, len(counts)), len(season))
        return np.abs(slopes) > _CLEAR * errors

    def _facts(self) -> dict[str, str]:
        y = self._data.y[:, 0]
        season = self._effects.season
        facts = {"Zeros": f"{np.mean(y[~np.isnan(y)] == 0):.0%}", "Stopped": f"probability {self.stop_probability:.2f}"}
        if self._unit != 1:
            facts["Counted in"] = f"units of {self._unit:g}"
        facts["Season"] = "none"
        if np.ptp(season) > 1e-9:
            facts["Season"] = f"{len(season):,} rows, from {season.min():.2f} to {season.max():.2f} times the level"
        return facts

    def _tables(self) -> dict[str, pd.DataFrame]:
        mixture = self._mixture
        members = [
            (str(mixture.emissions[e]), mixture.chains[c].volatility, mixture.chains[c].spread, mixture.weights[c, e])
            for c, e in mixture.members
        ]
        table = pd.DataFrame(members, columns=["counts", "volatility", "spread", "weight"]).set_index("counts")
        tables = {"The weightiest members": table.sort_values("weight", ascending=False, kind="stable").head()}
        if self._data.exog_columns:
            tables["Inputs"] = self._input_factors.to_frame("factor over its range")
        return tables
