"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import Candidate, Task, first_obstacle
from lagwise.functional.model import FunctionalAR

_FEWEST_POINTS = 12
_FEWEST_CURVES = 30


def propose(task: Task) -> Iterator[Candidate]:
    curves = task.rows // task.period
    obstacle = first_obstacle(
        (task.period < _FEWEST_POINTS, f"there is no season of {_FEWEST_POINTS} rows or more to make curves of"),
        (curves < _FEWEST_CURVES, f"it needs {_FEWEST_CURVES} curves, and the series makes {curves}"),
        (task.panel, "in a panel it seldom repays its cost"),
        (not task.seasonal, "no season is plain"),
    )
    yield Candidate("FunctionalAR", FunctionalAR(period=None if obstacle else task.period), 1.0, obstacle)
