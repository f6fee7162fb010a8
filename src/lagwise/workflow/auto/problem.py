"""One series as `Auto` sets it before the members."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lagwise.core.candidates import LONG, Candidate, Task
from lagwise.core.data import Data
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.time.calendar import require_dates
from lagwise.core.time.periods import period_of
from lagwise.core.types import FloatArray
from lagwise.workflow.auto import members
from lagwise.workflow.auto.closures import Closure, find_closures
from lagwise.workflow.auto.disruption import Disruption, find_disruption
from lagwise.workflow.auto.support import ordinary_rows, require_within

if TYPE_CHECKING:
    from lagwise.workflow.auto.model import Auto

_SHORTEST_HORIZON = 8
_PLAIN_EFFECT = 4.0  # standard errors


@dataclass(frozen=True, eq=False)
class Problem:
    model: "Auto"  # with its period and horizon
    data: Data
    closures: tuple[Closure, ...]
    disruption: Disruption | None
    task: Task  # its data is without the rows of those
    period_given: bool

    @classmethod
    def of(cls, model: "Auto", data: Data, panel: bool = False) -> "Problem":
        require_dates(data.index, holidays=model.holidays, events=model.events)
        require_within(model.bounds, data)
        period = model.period or period_of(data)
        horizon = model.horizon or max(period, _SHORTEST_HORIZON)
        closures = find_closures(data)
        disruption = find_disruption(ordinary_rows(data, closures, None), period)
        seen = ordinary_rows(data, closures, disruption)
        task = Task(seen, period, horizon, model.holidays, model.events, model.pretrained, panel)
        settled = replace(model, period=period, horizon=horizon)
        return cls(settled, data, closures, disruption, task, model.period is not None)

    @cached_property
    def values(self) -> int:
        """Of the output that has the fewest."""
        return int(np.sum(~np.isnan(self.task.data.y), axis=0).min())

    @property
    def is_familiar(self) -> bool:
        """Whether the candidates are the usual ones, and the series is short, seasonal or one of many."""
        task = self.task
        is_everyday = task.panel or task.rows < LONG or (task.step is not None and task.period > 1) or task.seasonal
        return self.model.models is None and is_everyday

    @cached_property
    def proposed(self) -> list[Candidate]:
        return members.propose(self.task, self.model.models)

    def candidates(self, pooled: Mapping[str, Model[Fit]]) -> list[Candidate]:
        """With the models that have learnt from a panel in place of their own, and priors that heed the inputs."""
        handicap = unexplained_share(self.task.data) ** 4
        adjusted = []
        for candidate in self.proposed:
            prior = candidate.prior if members.takes_inputs(candidate) else candidate.prior * handicap
            candidate = replace(candidate, model=pooled.get(candidate.name, candidate.model), prior=prior)
            adjusted.append(members.checked(candidate, self.task))
        return adjusted


def unexplained_share(data: Data) -> float:
    """The share of the variance of the outputs' changes that the inputs' changes leave; 1 if no effect is plain.

    A promotion or a step need not fall among the held-back rows, so the trial alone cannot judge the inputs.
    """
    if not data.exog_columns or data.is_complex:
        return 1.0
    return max(_unexplained(y[~np.isnan(y)], data.exog[~np.isnan(y)]) for y in data.y.T)


def _unexplained(y: FloatArray, exog: FloatArray) -> float:
    changes, moves = np.diff(y), np.diff(exog, axis=0)
    moves = moves[:, moves.any(axis=0)]
    inputs = moves.shape[1]
    if not inputs or len(changes) < inputs + 5 or not changes.any():
        return 1.0
    design = np.column_stack([np.ones(len(changes)), moves / np.abs(moves).max(axis=0)])
    changes = changes / np.abs(changes).max()
    residuals = changes - design @ np.linalg.lstsq(design, changes)[0]
    share = max(float(residuals.var() / (changes.var() + 1e-300)), 1e-6)
    f_statistic = (1 / share - 1) * (len(changes) - inputs - 1) / inputs
    return share if f_statistic > _PLAIN_EFFECT**2 else 1.0
