"""What this family offers to `Auto`: nothing, unless it is asked for."""

from collections.abc import Iterator

from lagwise.core.candidates import Candidate, Role, Task
from lagwise.pretrained.model import DEFAULT, Pretrained
from lagwise.pretrained.weights import find_weights


def propose(task: Task) -> Iterator[Candidate]:
    if task.pretrained:
        find_weights(DEFAULT, None)  # a missing extra or network is the user's to mend, not one candidate's failure
        yield Candidate("Chronos-2", Pretrained(), 0.4, role=Role.UNTESTED)
