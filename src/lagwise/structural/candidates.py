"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import Candidate, Task
from lagwise.structural.model import Structural


def propose(task: Task) -> Iterator[Candidate]:
    periods = [task.period] if task.step is None and task.period > 1 else None
    yield Candidate("Structural", Structural(periods=periods, holidays=task.holidays, events=task.events))
