import numpy as np
import pytest

import lagwise as lw
from tests.contract import Case, Contract, H
from tests.naive import armax as naive

Y, U, _ = naive.simulate(naive.VECTOR, 90 + H, np.random.default_rng(0))
CASES = {
    "seasonal": Case(lw.Auto(period=12), lw.dataset("co2")["co2"].to_numpy()[:100], freq="MS", tolerance=1e-3),
    "outputs and inputs": Case(lw.Auto(period=1), Y[:-H], U, tolerance=1e-3),
}


@pytest.mark.filterwarnings("ignore::lagwise.RecentOutlierWarning")
class TestAuto(Contract):
    @pytest.fixture(scope="class", params=CASES)
    @classmethod
    def case(cls, request):
        return CASES[request.param]
