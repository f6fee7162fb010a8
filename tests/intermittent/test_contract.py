import numpy as np
import pytest

import lagwise as lw
from tests.contract import Case, Contract, H


def promoted():
    rng = np.random.default_rng(0)
    promotion = (rng.random((140 + H, 1)) < 0.2).astype(float)
    y = rng.poisson(np.resize([1, 1, 1, 1.5, 2, 3, 0.7], 140) * (1 + promotion[:140, 0])).astype(float)
    y[[0, 50, 51, 139]] = np.nan
    return y, promotion


CASES = {
    "markov": lambda: Case(lw.Intermittent(period=7), *promoted()),
    "tsb": lambda: Case(lw.Intermittent("tsb"), promoted()[0]),
}


class TestIntermittent(Contract):
    @pytest.fixture(scope="class", params=CASES)
    @classmethod
    def case(cls, request):
        return CASES[request.param]()
