"""From what the families propose, or what the user lists, to models that can each take the data as it is."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from lagwise.baselines import candidates as baselines
from lagwise.core.candidates import Candidate, Role, Task, first_obstacle
from lagwise.core.errors import plural
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.registry import proposers
from lagwise.workflow.auto.cleaning import Cleaned
from lagwise.workflow.auto.window import Windowed
from lagwise.workflow.auto.wrappers import Apart, Latest, Logged, SomeInputs


class Status(Enum):
    SKIPPED = "skipped"  # it does not suit the data
    LATE = "late"  # the time budget had no room for it
    FAILED = "failed"


class Absence(NamedTuple):
    """Why a candidate has no part in the forecast."""

    status: Status
    reason: str

    @classmethod
    def of(cls, error: Exception) -> "Absence":
        return cls(Status.FAILED, str(error) or type(error).__name__)

    def __str__(self) -> str:
        return f"{'failed' if self.status is Status.FAILED else 'skipped'}: {self.reason}"


def propose(task: Task, models: Sequence[Model[Fit]] | None) -> list[Candidate]:
    """Every candidate. The baselines are always among them, to compare with."""
    if models is None:
        return [candidate for proposer in proposers() for candidate in proposer(task)]
    return [*_named(models, task.horizon), *(replace(plain, prior=0) for plain in baselines.propose(task))]


def _named(models: Sequence[Model[Fit]], horizon: int) -> list[Candidate]:
    """Each model under the name of its class, with a number if there are several of one class."""
    totals = Counter(type(model).__name__ for model in models)
    seen: Counter[str] = Counter()
    candidates = []
    for model in models:
        name = type(model).__name__
        seen[name] += 1
        is_ambiguous = totals[name] > 1 or name == "Auto"
        candidates.append(Candidate(f"{name} {seen[name]}" if is_ambiguous else name, model._for_horizon(horizon)))
    return candidates


def checked(candidate: Candidate, task: Task) -> Candidate:
    """The candidate, with any obstacle that its capabilities raise."""
    capable = candidate.model._capabilities
    values = np.sum(~np.isnan(task.data.y), axis=0).min()
    obstacle = first_obstacle(
        (task.data.is_complex and not capable.complex_values, "it takes real values only"),
        (values < capable.least_values, f"it needs {plural(capable.least_values, 'value')}"),
    )
    return replace(candidate, obstacle=obstacle) if obstacle else candidate


def takes_inputs(candidate: Candidate) -> bool:
    return candidate.inputs and candidate.model._capabilities.inputs


def assemble(candidates: Sequence[Candidate], task: Task) -> Mapping[str, Model[Fit]]:
    """By name, each candidate inside the wrappers that it needs."""
    bounded = {candidate.name: _bounded(candidate, task) for candidate in candidates}
    cleaners = [bounded[candidate.name] for candidate in candidates if candidate.role is Role.CLEANER]
    members = {}
    for candidate in candidates:
        model, capable = bounded[candidate.name], candidate.model._capabilities
        if candidate.role is Role.CLEANED and cleaners:
            model = Cleaned(model, cleaners[0])
        if candidate.symmetric and task.skewed:
            model = Logged(model)
        if task.has_inputs and not (takes_inputs(candidate) and capable.untidy_inputs):
            model = SomeInputs(model, none=not takes_inputs(candidate))
        if task.outputs > 1 and not capable.several_outputs:
            model = Apart(model)
        members[candidate.name] = model
    return members


def _bounded(candidate: Candidate, task: Task) -> Model[Fit]:
    if candidate.window is not None and task.rows > candidate.window:
        return Windowed(candidate.model, candidate.window)
    if candidate.most_rows is None or task.rows <= candidate.most_rows:
        return candidate.model
    return Latest(candidate.model, candidate.most_rows)
