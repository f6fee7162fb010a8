"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import Candidate, Task
from lagwise.intermittent.model import Intermittent


def propose(task: Task) -> Iterator[Candidate]:
    obstacle = None if task.small_counts else "the values are not small counts"
    yield Candidate("Intermittent", Intermittent(period=task.longest_period), obstacle=obstacle)
