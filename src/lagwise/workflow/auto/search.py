"""Fit the members within a time budget, so that one's failure stops no other."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import TypeVar

from lagwise.core.candidates import Candidate, Role, Task
from lagwise.core.data import Data
from lagwise.core.errors import Held, InputError, held_warnings
from lagwise.core.fit import Fit
from lagwise.core.parallel import OutOfTime, stopwatch, thread_map, time_limit
from lagwise.core.types import Array
from lagwise.workflow.auto.members import Absence, Status, assemble
from lagwise.workflow.auto.sharing import applied, fitted, refitted
from lagwise.workflow.auto.shifts import has_jumped
from lagwise.workflow.auto.support import Support
from lagwise.workflow.auto.trial import Plan, Trial, actual_values, trial_quantiles
from lagwise.workflow.baselines import error_scale

_Result = TypeVar("_Result")

_TRIAL_SHARE = 0.6  # of the budget; a second fit starts from the first, and so costs less
_CLEANER_SHARE = 0.5  # of that; it goes before cheaper members, and must leave them time
_FINAL_SHARE = 0.85  # the rest is for the step under way when time runs out, and for the findings
_NEGLIGIBLE_COST = 0.01  # members that declare no more run whatever the budget, so that there is always a forecast
_ROWS_FOR_THREADS = 5000  # on fewer, members spend too much of their time holding the interpreter's lock


class Search:
    """The members of one `Auto` fit, and what has become of each."""

    def __init__(
        self, task: Task, candidates: Sequence[Candidate], budget: float, advance: Callable[[], None] = lambda: None
    ) -> None:
        """`budget` is the seconds that are left."""
        self.task = task
        self.candidates = {candidate.name: candidate for candidate in candidates}
        self.absent = {c.name: Absence(Status.SKIPPED, c.obstacle) for c in candidates if c.obstacle is not None}
        self.trained: dict[str, Fit] = {}  # on the rows before the trial
        self.stale: set[str] = set()  # there was no time to estimate these again
        self.warnings: dict[str, list[Held]] = {}  # of each member's latest fit
        self._members = assemble([self.candidates[name] for name in self.present], task)
        self._began = stopwatch.seconds()
        self._budget = budget
        self._advance = advance

    @property
    def present(self) -> list[str]:
        return [name for name in self.candidates if name not in self.absent]

    def test(self, plan: Plan) -> Trial:
        """Fit the members to the training rows, and forecast the rest."""
        data = self.task.data
        training = data.rows(stop=plan.training)
        support = Support.of(data, None, whole=False)

        def run(name: str) -> Array:
            self.trained[name] = self._fit(name, training)
            return support.clip(trial_quantiles(self.trained[name], data, plan))

        names = [name for name in self.present if self.candidates[name].role is not Role.UNTESTED]
        quantiles = self._each(names, run, _TRIAL_SHARE * self._budget)
        priors = {name: self.candidates[name].prior for name in quantiles}
        return Trial(plan, actual_values(data, plan), quantiles, priors, error_scale(training.y, self.task.period))

    def finish(self, names: Iterable[str]) -> dict[str, Fit]:
        """These members on all the rows. One that there is no time to estimate again keeps the trial's parameters."""

        choose_anew = bool(self.trained) and has_jumped(self.task)

        def estimate_again(name: str) -> Fit:
            if not choose_anew:
                with suppress(InputError):  # the later rows rule out something that it chose, such as a transform
                    return refitted(self.trained[name], self.task.data)
            return self._fit(name, self.task.data)

        def run(name: str) -> Fit:
            if name not in self.trained:
                return self._fit(name, self.task.data)
            try:
                return estimate_again(name)
            except OutOfTime:
                self.stale.add(name)
                with time_limit(math.inf):
                    return applied(self.trained[name], self.task.data)

        return self._each(names, run, _FINAL_SHARE * self._budget)

    @property
    def seconds_left(self) -> float:
        return self._budget - self._elapsed

    def _fit(self, name: str, data: Data) -> Fit:
        return fitted(self._members[name], data)

    def _each(self, names: Iterable[str], work: Callable[[str], _Result], deadline: float) -> dict[str, _Result]:
        """The results of those that succeed. The cleaner goes first, as others wait for it, and then the cheapest."""
        ordered = sorted(names, key=self._expected_seconds)
        cleaners = [name for name in ordered if self.candidates[name].role is Role.CLEANER]
        results: dict[str, _Result] = {}

        def attempt(name: str) -> None:
            left = math.inf if self._is_cheap(name) else deadline - self._elapsed
            if name in cleaners and name not in self.trained:
                left *= _CLEANER_SHARE
            try:
                with time_limit(left), held_warnings() as self.warnings[name]:
                    results[name] = work(name)
            except OutOfTime:
                self.absent[name] = Absence(Status.LATE, "the time budget ran out")
            except Exception as error:  # whatever goes wrong in one member, the rest may still forecast well
                self.absent[name] = Absence.of(error)
            self._advance()

        for name in cleaners:
            attempt(name)
        if any(name in self.absent for name in cleaners):
            self._go_on_without_cleaning()
        thread_map(attempt, [name for name in ordered if name not in cleaners], self.task.rows > _ROWS_FOR_THREADS)
        return {name: results[name] for name in self.candidates if name in results}

    def _go_on_without_cleaning(self) -> None:
        self._members = assemble([self.candidates[name] for name in self.present], self.task)
        self.trained = {n: fit for n, fit in self.trained.items() if self.candidates[n].role is not Role.CLEANED}

    @property
    def _elapsed(self) -> float:
        return stopwatch.seconds() - self._began

    def _is_cheap(self, name: str) -> bool:
        return self.candidates[name].model._capabilities.cost <= _NEGLIGIBLE_COST

    def _expected_seconds(self, name: str) -> float:
        candidate = self.candidates[name]
        rows = min(self.task.rows, candidate.most_rows or candidate.window or self.task.rows)
        return candidate.model._capabilities.cost * self.task.outputs * rows / 1000
