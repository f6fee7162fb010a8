"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import LONG, Candidate, Task, first_obstacle
from lagwise.structural.model import Structural

_QUARTERS = 4
_WINDOW = 20_000  # rows: two years of hours, and a design matrix of about 120 MB


def propose(task: Task) -> Iterator[Candidate]:
    periods = [task.period] if task.step is None and task.period > 1 else None
    model = Structural(periods=periods, holidays=task.holidays, events=task.events)
    has_terms = task.has_inputs or task.events is not None or (task.holidays is not None and (task.step or 0) <= 7)
    is_plain = task.period <= _QUARTERS and task.rows < LONG and not task.panel and not has_terms
    obstacle = first_obstacle(
        (task.small_counts, "small counts are far from normal"),
        (is_plain, "on a short series with no inputs and hardly a season, ETS covers it"),
    )
    yield Candidate(
        "Structural", model, 1.5 if task.period > 1 and not task.follows_calendar else 1.0, obstacle, window=_WINDOW
    )
