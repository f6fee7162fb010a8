import numpy as np
import pytest

import lagwise as lw
from tests.contract import Case, Contract, H
from tests.naive import armax as naive


def case_of(model, system, flat=False, missing=False):
    y, u, _ = naive.simulate(system, 300 + H, np.random.default_rng(3))
    y = y[:-H] + 10
    if missing:
        y[[0, 40, 41, 120], 0] = np.nan
    return Case(model, y[:, 0] if flat else y, u)


CASES = {
    "chosen orders": case_of(lw.ARMAX(), naive.SCALAR, flat=True),
    "no inputs": Case(lw.ARMAX(ar=2, ma=1), lw.dataset("sunspots")["sunspots"].to_numpy(), freq="MS"),
    "vector with missing values": case_of(lw.ARMAX(2, 1, 1, 1), naive.VECTOR, missing=True),
    "complex": case_of(lw.ARMAX(1, 1, 1, 1), naive.COMPLEX),
    "els with missing values": case_of(lw.ARMAX(2, 1, 1, 1, method="els"), naive.VECTOR, missing=True),
}


class TestARMAX(Contract):
    @pytest.fixture(scope="class", params=CASES)
    @classmethod
    def case(cls, request):
        return CASES[request.param]
