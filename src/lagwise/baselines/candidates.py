"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.baselines.naive import Naive
from lagwise.core.candidates import Candidate, Task


def propose(task: Task) -> Iterator[Candidate]:
    yield Candidate("naive", Naive(), 0.05, symmetric=True, yardstick="repeating the last value")
    if 1 < task.period < 0.75 * task.rows:
        model = Naive(task.period)
        yield Candidate("seasonal naive", model, 0.05, symmetric=True, yardstick="repeating the last season")
