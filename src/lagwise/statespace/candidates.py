"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import LONG, Candidate, Task, first_obstacle
from lagwise.statespace.model import StateSpace

_MOST_SIGNALS = 8  # outputs and inputs together; the search for the order grows with about the cube of this


def propose(task: Task) -> Iterator[Candidate]:
    obstacle = first_obstacle(
        (not task.has_inputs, "it models how inputs drive a plant, and there are none"),
        (task.step is not None and task.period > 1, "the series follows the calendar"),
        (task.rows < LONG, f"it is tried from {LONG} rows"),
        (task.outputs + len(task.data.exog_columns) > _MOST_SIGNALS, f"it is tried on at most {_MOST_SIGNALS} signals"),
    )
    yield Candidate("StateSpace", StateSpace(hidden=0, focus="prediction"), 1.0, obstacle)
