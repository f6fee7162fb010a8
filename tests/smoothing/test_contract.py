import numpy as np
import pytest

import lagwise as lw
from tests.contract import Case, Contract

SEA = lw.dataset("elnino")["temperature"].to_numpy()[:96]


def with_gaps():
    y = SEA.copy()
    y[[0, 5, 50, 51, 95]] = np.nan
    return y


CASES = {
    "average": lambda: Case(lw.ETS(), with_gaps(), freq="MS", tolerance=1e-3),
    "textbook": lambda: Case(lw.ETS("mul", "add", "mul", True, 12), SEA, tolerance=1e-2),
    "theta": lambda: Case(lw.Theta(), with_gaps(), freq="MS", tolerance=1e-3),
}


class TestSmoothing(Contract):
    @pytest.fixture(scope="class", params=CASES)
    @classmethod
    def case(cls, request):
        return CASES[request.param]()
