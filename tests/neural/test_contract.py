import numpy as np
import pytest

import lagwise as lw
from tests.contract import Case, Contract, H
from tests.naive import neural as naive


def driven():
    rng = np.random.default_rng(3)
    exog = rng.standard_normal((200 + H, 1))
    y = 0.3 * rng.standard_normal(200)
    for t in range(1, 200):
        y[t] += 0.5 * y[t - 1] + 2 * np.tanh(1.5 * exog[t, 0] - 0.5)
    return y, exog


def incomplete_trend():
    y = np.cumsum(0.5 + naive.autoregression(lambda past: np.tanh(-2 * past[0]), 120, seed=2))
    y[[20, 21, 60, 118]] = np.nan
    return y


CASES = {
    "ensemble": lambda: Case(lw.NeuralAR(hidden=2, restarts=2), naive.simulate(120, 0)[:, 0]),
    "ensemble, trend and missing values": lambda: Case(
        lw.NeuralAR(lags=[1, 3], hidden=1, restarts=1), incomplete_trend()
    ),
    "single, two outputs": lambda: Case(lw.NeuralAR(2, 2, direct=False, method="single"), naive.simulate(300, 1)),
    "stepwise, input": lambda: Case(lw.NeuralAR(1, 2, method="stepwise", loss="squares", restarts=2), *driven()),
}


class TestNeuralAR(Contract):
    @pytest.fixture(scope="class", params=CASES)
    @classmethod
    def case(cls, request):
        return CASES[request.param]()
