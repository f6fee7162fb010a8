import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagwise as lw

Y = np.array([0, 0, 3, 0, 1, 0, 0, 0, 7, 2, 0, 0, 0, 0, 4, 0, 0, 1.5, 0, 0])

# From statsforecast 2.1.1's CrostonClassic, CrostonSBA and TSB: the fitted values of rows 2, 3, 9 and 19, the forecast.
STATSFORECAST = [
    (lw.Intermittent("croston"), [0, 1, 1.0697674418604652, 0.9980464682724632, 0.9980464682724632]),
    (lw.Intermittent("sba"), [0, 0.95, 1.016279069767442, 0.94814414485884, 0.94814414485884]),
    (lw.Intermittent("tsb"), [0, 0.3, 0.704388202, 0.8171254108354109, 0.7354128697518698]),
    (lw.Intermittent("tsb", alpha=0.3, beta=0.05), [0, 0.15, 0.481874048578125, 0.5647722464738223, 0.536533634150131]),
]


@pytest.mark.parametrize(("model", "expected"), STATSFORECAST, ids=["croston", "sba", "tsb", "tsb-weights"])
def test_the_means_are_statsforecasts(model, expected):
    fit = model.fit(Y)
    assert_allclose(fit.fittedvalues[[2, 3, 9, 19]], expected[:4])
    assert_allclose(fit.forecast(3).mean, expected[4])
    assert_allclose(model.fit(np.insert(Y, [0, 6, 20], np.nan)).forecast(3).mean, expected[4])


def test_only_tsb_decays_after_the_last_sale():
    y = np.append(Y, np.zeros(30))
    assert lw.Intermittent("croston").fit(y).forecast(1).mean == pytest.approx(0.9980464682724632)
    assert lw.Intermittent("tsb").fit(y).forecast(1).mean == pytest.approx(0.7354128697518698 * 0.9**30)


def test_the_distribution_is_that_of_the_sizes():
    rng = np.random.default_rng(0)
    y = (rng.random(5000) < 0.4) * (1 + rng.negative_binomial(3, 0.3, 5000))
    ahead = lw.Intermittent("croston", alpha=0.005, beta=0.005).fit(y).forecast(1)
    assert_allclose([ahead.quantile(q)[0] for q in (0.5, 0.8, 0.95)], np.quantile(y, [0.5, 0.8, 0.95]), atol=1)


def test_what_the_methods_lack_is_named():
    with pytest.raises(lw.InputError, match="takes no inputs"):
        lw.Intermittent("sba").fit(Y, np.arange(20))
    with pytest.raises(lw.InputError, match="has no season"):
        lw.Intermittent("sba", period=7)
    with pytest.raises(lw.InputError, match="alpha and beta are for"):
        lw.Intermittent(alpha=0.2)
