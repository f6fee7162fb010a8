"""What this family offers to `Auto`."""

from collections.abc import Iterator
from dataclasses import replace

from lagwise.core.candidates import Candidate, Role, Task, first_obstacle
from lagwise.robust.model import RobustARIMA

_LONGEST_PERIOD = 60  # a seasonal ARIMA's cost grows with the square of its period
_ENOUGH_ROWS = 1000  # for a handful of coefficients


def propose(task: Task) -> Iterator[Candidate]:
    model = RobustARIMA(period=task.period if task.period <= _LONGEST_PERIOD else 1)
    obstacle = first_obstacle(
        (task.follows_calendar, "on a long series that follows the calendar it seldom repays its cost"),
        (task.small_counts, "small counts are far from normal"),
    )
    plain = Candidate(
        "RobustARIMA", model, 1.0 if task.panel else 0.7, obstacle, most_rows=_ENOUGH_ROWS, symmetric=True
    )
    yield replace(plain, role=Role.CLEANER, inputs=False)
    if task.has_inputs:
        yield replace(plain, name="RobustARIMA with inputs")
