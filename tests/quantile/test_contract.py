import numpy as np
import pytest

import lagwise as lw
from tests.contract import Case, Contract, H


def sales(rows=140):
    rng = np.random.default_rng(0)
    price = rng.normal(5, 1, (rows + H, 1))
    y = 40 + 8 * np.sin(2 * np.pi * np.arange(rows) / 7) - 3 * price[:rows, 0] + rng.normal(0, 2, rows)
    y[[20, 21, 90]] = np.nan
    return y, price


class TestQuantileNet(Contract):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        return Case(lw.QuantileNet(horizon=4), *sales(), tolerance=1e-2)
