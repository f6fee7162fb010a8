import numpy as np
import pytest

import lagwise as lw
from tests.contract import Case, Contract, H
from tests.naive import statespace as naive


class TestLinear(Contract):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        rng = np.random.default_rng(0)
        (first, u), (second, w) = naive.resonance(rng, 200, colour=0.6), naive.resonance(rng, 200)
        y = np.column_stack([first + 10, first - second])[:-H]
        y[[40, 90, 91], [0, 1, 1]] = np.nan
        return Case(lw.StateSpace(order=4, hidden=0, delay=3), y, np.column_stack([u, w]))
