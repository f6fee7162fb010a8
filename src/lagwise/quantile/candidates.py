"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import LONG, Candidate, Task, first_obstacle
from lagwise.quantile.model import QuantileNet

_BORROWED_ROWS = 100  # the shorter a series is than this, the more it gains from the panel


def propose(task: Task) -> Iterator[Candidate]:
    obstacle = first_obstacle((task.rows < LONG and not task.panel, f"on its own, a series needs {LONG} rows for it"))
    prior = 1.2 + _BORROWED_ROWS / task.rows if task.panel and not task.small_counts else 1.0
    yield Candidate("QuantileNet", QuantileNet(task.horizon, task.holidays, task.events), prior, obstacle)
