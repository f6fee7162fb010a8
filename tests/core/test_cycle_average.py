import numpy as np
import pandas as pd
import pytest

from lagwise.core.time.season import cycle_average


@pytest.mark.parametrize("period", [7, 12, 1439, 1440])
def test_it_is_the_centred_moving_average(period):
    y = pd.Series(np.random.default_rng(0).normal(5, 1, 3000))
    expected = y.rolling(period).mean().rolling(2 - period % 2).mean().shift(-(period // 2))
    rows, average = cycle_average(y.to_numpy(), period)
    np.testing.assert_allclose(average, expected[rows])
    assert len(average) == expected.count()
