"""What this family offers to `Auto`."""

from collections.abc import Iterator

from lagwise.core.candidates import LONG, Candidate, Task, first_obstacle
from lagwise.neural.model import NeuralAR
from lagwise.neural.nonlinearity import nonlinearity_pvalue

_MOST_OUTPUTS = 12
_LEVEL = 1e-3
_TESTED_LAGS = (1, 2, 4)
_ENOUGH_ROWS = 5000
_FINDING = "The series is nonlinear: a test rejects linearity (p < 0.001), and a network forecasts it best."


def propose(task: Task) -> Iterator[Candidate]:
    obstacle = first_obstacle(
        (task.data.is_complex, "it takes real values only"),
        (task.outputs > _MOST_OUTPUTS, f"it is tried on at most {_MOST_OUTPUTS} series at once"),
        (task.rows < LONG, f"it needs {LONG} rows"),
        (task.step is not None and task.period > 1, "on a series that follows the calendar it seldom repays its cost"),
    )
    obstacle = obstacle or _linearity(task)
    yield Candidate("NeuralAR", NeuralAR(restarts=3), 0.3, obstacle, most_rows=_ENOUGH_ROWS, finding=_FINDING)


def _linearity(task: Task) -> str | None:
    recent = task.data.y[-_ENOUGH_ROWS:]
    pvalue = len(_TESTED_LAGS) * min(nonlinearity_pvalue(recent, lags) for lags in _TESTED_LAGS)  # Bonferroni's bound
    return None if pvalue < _LEVEL else f"a test shows no clear nonlinearity (p = {min(pvalue, 1):.2g})"
