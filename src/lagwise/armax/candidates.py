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
        (plain_series and (task.seasonal or task.panel), "on such a series it seldom repays its cost"),
        (task.panel and task.step is not None and task.period > 1, "on such a panel it seldom repays its cost"),
        (task.small_counts, "small counts are far from normal"),
        (task.outputs == 1 and task.follows_calendar, "the series follows the calendar"),
    )
    yield Candidate("ARMAX", ARMAX(), 0.3 if task.seasonal else 1.0, obstacle, symmetric=True)
