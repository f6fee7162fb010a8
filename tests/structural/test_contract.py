import numpy as np
import pytest
from scipy.signal import lfilter

import lagwise as lw
from tests.contract import Case, Contract, H


class TestContract(Contract):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        rng = np.random.default_rng(0)
        exog = rng.standard_normal((140 + H, 1))
        y = (
            30
            + np.resize([0, 1, 2, 5, 3, -4, -7], 140)
            + 2 * exog[:140, 0]
            + lfilter([1], [1, -0.5], rng.normal(size=140))
        )
        y[[20, 77]] = np.nan, 60
        return Case(lw.Structural(), y, exog)
