import numpy as np
import pytest

import lagwise as lw
from lagwise.functional import ornstein_uhlenbeck
from tests.contract import Case, Contract, H

CURVES = 10 + np.sin(np.arange(8)) + ornstein_uhlenbeck(70, 8)
INPUTS = np.random.default_rng(1).standard_normal((CURVES.size + H, 2))
INCOMPLETE = np.where(np.random.default_rng(2).random(CURVES.shape) < 0.05, np.nan, CURVES)
WEEKLY = CURVES + 3 * (np.arange(70)[:, None] % 7 > 4)

CASES = {
    "table": Case(lw.FunctionalAR(), WEEKLY),
    "table with missing values and inputs": Case(lw.FunctionalAR(), INCOMPLETE + INPUTS[:70, :1], INPUTS[: 70 + H]),
    "long": Case(lw.FunctionalAR(period=8), INCOMPLETE.ravel()[:-3], freq="3h"),
    "long with inputs": Case(lw.FunctionalAR(period=8), WEEKLY.ravel() + INPUTS[:-H, 0], INPUTS, "3h"),
    "sieve": Case(lw.FunctionalAR(method="sieve", lags=2), CURVES),
    "fpca": Case(lw.FunctionalAR(method="fpca"), CURVES),
    "ridge": Case(lw.FunctionalAR(method="ridge", cycle=7), WEEKLY),
    "kernel": Case(lw.FunctionalAR(period=8, method="kernel"), CURVES.ravel()),
}


class TestFunctionalAR(Contract):
    @pytest.fixture(scope="class", params=CASES)
    @classmethod
    def case(cls, request):
        return CASES[request.param]
