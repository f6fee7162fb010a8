"""What these families offer to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import Candidate, Role, Task
from lagwise.smoothing.model import ETS, Theta


def propose(task: Task) -> Iterator[Candidate]:
    period = task.longest_period if task.rows >= 2 * task.period + 4 else 1
    is_outdone = task.follows_calendar or task.small_counts
    prior = 0.1 if is_outdone else 0.5 if task.panel else 1.0
    obstacle = "on such a series it seldom repays its cost" if is_outdone else None
    yield Candidate("ETS", ETS(period=period), prior, obstacle, Role.CLEANED, symmetric=True)
    yield Candidate("Theta", Theta(period=period), prior, role=Role.CLEANED, symmetric=True)
