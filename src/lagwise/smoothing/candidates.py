"""What these families offer to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import Candidate, Role, Task
from lagwise.smoothing.model import ETS, Theta


def propose(task: Task) -> Iterator[Candidate]:
    period = task.longest_period if task.rows >= 2 * task.period + 4 else 1
    yield Candidate("ETS", ETS(period=period), role=Role.CLEANED, symmetric=True)
    yield Candidate("Theta", Theta(period=period), role=Role.CLEANED, symmetric=True)
