"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import LONG, Candidate, Task, first_obstacle
from lagwise.quantile.model import QuantileNet


def propose(task: Task) -> Iterator[Candidate]:
    obstacle = first_obstacle((task.rows < LONG and not task.panel, f"on its own, a series needs {LONG} rows for it"))
    yield Candidate("QuantileNet", QuantileNet(task.horizon, task.holidays, task.events), 1.0, obstacle)
