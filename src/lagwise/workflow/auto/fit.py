"""What `Auto` found: a blend of fitted members, with the evidence for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from lagwise.core.data import Data
from lagwise.core.distributions import Distribution
from lagwise.core.errors import DataWarning, InputError, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.storage.schema import saved
from lagwise.core.summary import Summary
from lagwise.core.time.index import time_text
from lagwise.core.types import Array
from lagwise.workflow.auto import leaderboard, version1
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.closures import Closure, closed_rows
from lagwise.workflow.auto.disruption import Disruption
from lagwise.workflow.auto.findings import HEARD
from lagwise.workflow.auto.sharing import applied, sharing
from lagwise.workflow.auto.support import Support, ordinary_rows, require_within
from lagwise.workflow.auto.wrappers import future_rows

if TYPE_CHECKING:
    from lagwise.workflow.auto.model import Auto

_TRUSTED_SHARE = 0.25  # of the forecast; members with less may take a nonlinear series' extremes for outliers
_MOST_RAISED = 0.1  # of the rows; by judgement, with more it is another kind of series


@saved("workflow.AutoFit", "model data members blend board findings closures disruption whole", [version1.with_members])
@dataclass(frozen=True, eq=False, repr=False)
class AutoFit(Fit):
    """What `Auto.fit` returns.

    Attributes
    ----------
    findings : tuple of str
        What was found and on what evidence, in plain sentences. After `apply` they still describe the fitted data.
    """

    model: "Auto"
    _members: tuple[Fit, ...]  # in the order of the blend's names
    _blend: Blend
    _board: leaderboard.Rows
    findings: tuple[str, ...]
    _closures: tuple[Closure, ...]
    _disruption: Disruption | None
    _whole: bool  # the forecasts are counts

    def __post_init__(self) -> None:
        shapes = {(member._data.y.shape, member._data.exog.shape) for member in self._members}
        if shapes != {(self._data.y.shape, self._data.exog.shape)}:
            raise ValueError("the members do not match the data")
        if self._blend.weights.shape[1:] != (self._data.y.shape[1], len(self._members)):
            raise ValueError("the weights do not match the members")
        if any(closure.column not in range(len(self._data.exog_columns)) for closure in self._closures):
            raise ValueError("a closure does not match the inputs")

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

        It is None where the blend rests on other families, to which the same rows are ordinary.
        """
        tables = [(share, table) for share, member in self._by_share() if (table := member._outliers()) is not None]
        if sum(share for share, _ in tables) < _TRUSTED_SHARE:
            return None
        if len(leading := tables[0][1]):
            return leading
        # The leading member saw none, but the findings name the values on which enough of the others agree.
        points = [(share, table[table["kind"] != "level shift"]) for share, table in tables if len(table)]
        for _, table in points:
            if len(table) and sum(share for share, other in points if other.index.equals(table.index)) >= HEARD:
                return table
        return leading

    def _by_share(self) -> list[tuple[float, Fit]]:
        return sorted(zip(self._blend.shares().values(), self._members, strict=True), key=lambda pair: -pair[0])

    def _findings(self) -> tuple[str, ...]:
        return self.findings

    def _outliers(self) -> pd.DataFrame | None:
        return self.outliers

    def _components(self) -> pd.DataFrame | None:
        tables = (member._components() for share, member in self._by_share() if share >= _TRUSTED_SHARE)
        return next((table for table in tables if table is not None), None)

    def _on(self, data: Data) -> Self:
        require_within(self.model.bounds, data)
        disruption = None if self._disruption is None else self._disruption.within(self._data, data)
        seen = ordinary_rows(data, self._closures, disruption)
        with sharing():
            members = _applied_within_range(self._members, seen)
        whole = self._whole and np.array_equal(data.y, np.round(data.y), equal_nan=True)
        return replace(self, _data=data, _members=members, _disruption=disruption, _whole=whole)

    def _one_step(self) -> Array:
        asked = zip(self._members, self._blend.weights[0].any(axis=0), strict=True)
        unknown = np.full_like(self._data.y, np.nan)
        with sharing():
            each = [member._fitted if has_weight else unknown for member, has_weight in asked]
        predictions = self._blend.one_step(np.array(each))
        if self.model.bounds is not None:
            predictions = np.clip(predictions, *self.model.bounds)
        return np.where(closed_rows(self._closures, self._data.exog)[:, None], 0, predictions)

    def _future_rows(self, h: int) -> tuple[int, str]:
        return (h, "") if self._closures or not self._data.exog_columns else future_rows(self._members, h)

    def _distribution(self, h: int, exog: Array) -> Distribution:
        forecasts = [member._distribution(h, exog) for member in self._members]
        closed = closed_rows(self._closures, exog[:h]) if self._closures else np.zeros(h, bool)
        combined = _Combined(self._blend, self._members, forecasts, exog)
        return Support.of(self._data, self.model.bounds, self._whole).restrict(combined, closed)

    def _facts(self) -> dict[str, str]:
        shares = sorted(self._blend.shares().items(), key=lambda item: -item[1])
        return {"Blend": ", ".join(f"{name} {share:.0%}" for name, share in shares)}

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Leaderboard": self.leaderboard}

    def summary(self) -> Summary:
        """The findings, the leaderboard and the residual tests, as a table for a terminal or a notebook."""
        return replace(super().summary(), notes=self.findings)


def _applied_within_range(members: Sequence[Fit], data: Data) -> tuple[Fit, ...]:
    """`Auto` chose the members, so the user cannot know that one of them takes no zero, or no negative value.

    If one refuses the data, and a few values are such, they are raised to the least that the members have seen.
    """
    try:
        return tuple(applied(member, data) for member in members)
    except InputError:
        least = np.nanmin(members[0]._data.y.real, axis=0)
        too_low = (data.y.real <= 0) & (data.y.real < least) & (least >= 0)
        if not 0 < too_low.sum() <= max(_MOST_RAISED * len(data), 1):
            raise
    raised = replace(data, y=np.where(too_low, least, data.y))
    fits = tuple(applied(member, raised) for member in members)
    warn(
        DataWarning,
        f"y has {plural(int(too_low.sum()), 'value')} too low for the models that Auto chose, the first at "
        f"{time_text(data.index[too_low.any(axis=1)][:1])[0]}. They see the least fitted value there. "
        "Fit Auto again if such values will recur.",
    )
    return fits


@dataclass(frozen=True, eq=False)
class _Combined(Distribution):
    """It reads the members' forecasts only when it is read itself, so that a member can work out many in one batch."""

    blend: Blend
    members: Sequence[Fit]
    forecasts: Sequence[Distribution]
    exog: Array

    @cached_property
    def _whole(self) -> Distribution:
        if any(np.isnan(forecast.median).any() for forecast in self.forecasts):
            raise InputError("y has too few values to go on from. Apply the fit to more data.")
        if len(self.forecasts) == 1 and (self.blend.widths == 1).all():
            return self.forecasts[0]  # a blend's few quantiles would misplace the jumps of a rare count
        return self.blend.combine(self.members, self.forecasts, self.exog)

    def at(self, scores: Array) -> Array:
        return self._whole.at(scores)

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self._whole.scores(count, rng)
