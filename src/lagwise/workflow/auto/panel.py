"""`Auto` across a panel: one trial on a sample of the series, and then one fit of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lagwise.core.candidates import Role
from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import InputError, held_warnings
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.progress import progress
from lagwise.workflow.auto.conclusion import conclude
from lagwise.workflow.auto.evidence import Evidence, weigh
from lagwise.workflow.auto.fit import AutoFit
from lagwise.workflow.auto.members import Absence, takes_inputs
from lagwise.workflow.auto.problem import Problem
from lagwise.workflow.auto.search import Search
from lagwise.workflow.auto.sharing import sharing
from lagwise.workflow.auto.trial import FEWEST_IN_PANEL, Plan, Trial, plan_trial

if TYPE_CHECKING:
    from lagwise.workflow.auto.model import Auto

_MOST_TESTED = 12  # series; on the everyday sets 24 did no better


@dataclass(frozen=True, eq=False, repr=False)
class PooledAuto(Model[AutoFit]):
    """`Auto` with what it has learnt from a panel. Its fits are ordinary ones, and hold none of it but their share."""

    auto: "Auto"
    pooled: Mapping[str, Model[Fit]]  # the members that have learnt from the panel
    failed: Mapping[str, Absence]  # those that could not
    evidence: Evidence

    _capabilities = Capabilities(untidy_inputs=True, several_outputs=False)

    def _fit(self, data: Data) -> AutoFit:
        problem = Problem.of(self.auto, data, panel=True)
        with sharing():
            search = Search(problem.task, problem.candidates(self.pooled), self.auto.budget)
            search.absent |= self.failed
            return conclude(problem, search, self.evidence)

    def __repr__(self) -> str:
        return repr(self.auto)


def pool(auto: "Auto", sample: Sequence[Data]) -> PooledAuto:
    problems = _problems(auto, sample)
    tasks = [problem.task for problem in problems]
    plans = [plan_trial(task.data, task.period, task.horizon, FEWEST_IN_PANEL) for task in tasks]
    tested = [(problem, plan) for problem, plan in zip(problems, plans, strict=True) if plan][:_MOST_TESTED]
    learners = _Learners([problem for problem, _ in tested] or problems[:_MOST_TESTED])
    trials = []
    if tested:
        learners.learn([_before(task.data, plan) for task, plan in zip(tasks, plans, strict=True)], untested=False)
        with progress("Comparing models", len(tested)) as advance:
            for problem, plan in tested:
                trials.append(_trial(problem, plan, learners))
                advance()
    learners.learn([task.data for task in tasks], untested=True)
    return PooledAuto(auto, learners.models, learners.failed, weigh(trials, 1, problems[0].is_familiar))


def _problems(auto: "Auto", sample: Sequence[Data]) -> list[Problem]:
    """A series that is refused is left out here, and reported when its own turn comes."""
    problems = []
    for data in sample:
        try:
            problems.append(Problem.of(auto, data, panel=True))
        except InputError as error:
            refusal = error
    if not problems:
        raise refusal
    return problems


def _before(data: Data, plan: Plan | None) -> Data:
    """The rows that a pooled member may see before the trial."""
    return data.rows(stop=plan.training if plan else max(3 * len(data) // 4, int(np.isnan(data.y).argmin()) + 1))


def _trial(problem: Problem, plan: Plan, learners: "_Learners") -> Trial:
    with sharing(), held_warnings():
        search = Search(problem.task, problem.candidates(learners.models), problem.model.budget)
        search.absent |= learners.failed
        return search.test(plan)


class _Learners:
    """The candidates that can pool, as the longest series that each suits has proposed it."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        proposed = (c for problem in sorted(problems, key=lambda problem: problem.values) for c in problem.proposed)
        self._candidates = {c.name: c for c in proposed if c.model._capabilities.pooling and c.obstacle is None}
        self.models: dict[str, Model[Fit]] = {}
        self.failed: dict[str, Absence] = {}

    def learn(self, sample: Sequence[Data], untested: bool) -> None:
        """A model that has already learnt from the earlier rows goes on from there, if it can."""
        for name, candidate in self._candidates.items():
            if candidate.role is Role.UNTESTED and not untested:
                continue
            earlier = self.models.pop(name, candidate.model)
            model = earlier if earlier._capabilities.pooling else candidate.model
            seen = sample if takes_inputs(candidate) else [data.without_exog() for data in sample]
            try:
                with held_warnings():
                    self.models[name] = model._pooled(seen)
                self.failed.pop(name, None)
            except Exception as error:  # as in `Search`, one member's fault is no reason to stop
                self.failed[name] = Absence.of(error)
