import numpy as np
import pytest

import lagwise as lw
from lagwise.robust import simulate_contaminated
from tests.contract import Case, Contract, H

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.core.errors.RecentOutlierWarning")


def average():
    return 5 + simulate_contaminated(200, ma=[0.6], rate=0.05, rng=1)["y"].to_numpy()


def seasonal_with_gaps():
    y = simulate_contaminated(120, ma=[-0.4], d=1, rate=0.03, size=15, spread=1, rng=2)["y"].to_numpy()
    y = 100 + y + 8 * np.sin(np.arange(120) * np.pi / 6)
    y[[0, 5, 50, 51, 119]] = np.nan
    return y


def regression():
    exog = np.random.default_rng(3).standard_normal((200 + H, 2))
    return Case(lw.RobustARIMA(order=(1, 0, 1)), average() + exog[:200] @ [2, -1], exog, tolerance=1e-3)


CASES = {
    "search": lambda: Case(lw.RobustARIMA(), seasonal_with_gaps(), freq="MS", tolerance=1e-3),
    "log": lambda: Case(
        lw.RobustARIMA((0, 1, 1), (0, 1, 1), 12, transform="log"), seasonal_with_gaps(), tolerance=1e-3
    ),
    "regression": regression,
    **{
        method: lambda method=method: Case(lw.RobustARIMA((0, 0, 1), method=method), average(), tolerance=1e-4)
        for method in ("bmm", "tra", "ra", "ml")
    },
}


class TestRobustARIMA(Contract):
    @pytest.fixture(scope="class", params=CASES)
    @classmethod
    def case(cls, request):
        return CASES[request.param]()
