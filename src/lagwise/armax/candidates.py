"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.armax.model import ARMAX
from lagwise.core.candidates import LONG, Candidate, Task, first_obstacle

_MOST_OUTPUTS = 12


def propose(task: Task) -> Iterator[Candidate]:
    plain_series = task.outputs == 1 and not task.has_inputs and not task.data.is_complex
    obstacle = first_obstacle(
        (task.outputs > _MOST_OUTPUTS, f"it is tried on at most {_MOST_OUTPUTS} series at once"),
        (plain_series and task.rows < LONG, f"on one series of under {LONG} rows, RobustARIMA covers it"),
    )
    yield Candidate("ARMAX", ARMAX(), 0.3, obstacle)
