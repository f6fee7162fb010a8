"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import Candidate, Role, Task
from lagwise.robust.model import RobustARIMA

_LONGEST_PERIOD = 60  # a seasonal ARIMA's cost grows with the square of its period
_ENOUGH_ROWS = 5000  # for a handful of coefficients


def propose(task: Task) -> Iterator[Candidate]:
    model = RobustARIMA(period=task.period if task.period <= _LONGEST_PERIOD else 1)
    yield Candidate("RobustARIMA", model, role=Role.CLEANER, inputs=False, most_rows=_ENOUGH_ROWS, symmetric=True)
    if task.has_inputs:
        yield Candidate("RobustARIMA with inputs", model, most_rows=_ENOUGH_ROWS, symmetric=True)
