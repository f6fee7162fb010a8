import pytest
from numpy.testing import assert_allclose

import lagwise as lw

CASES = {
    "ets --error mul --trend add --seasonal none --no-damped-trend": lw.ETS("mul", "add", "none", False),
    "theta --method standard": lw.Theta(method="standard"),
    "naive --period 4": lw.Naive(4),
    "intermittent --method tsb --alpha 0.2 --beta 0.3": lw.Intermittent("tsb", alpha=0.2, beta=0.3),
}


@pytest.mark.parametrize("flags", CASES)
def test_the_flags_give_the_librarys_model(lagwise, flags):
    y = lw.dataset("macro")["unemployment"][:40]
    table = lagwise(f"forecast - --horizon 3 --model {flags}", stdin=y.to_csv()).table
    assert_allclose(table["mean"], CASES[flags].fit(y).forecast(3).mean, rtol=1e-6)
