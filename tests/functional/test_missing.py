import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.functional import ornstein_uhlenbeck
from lagwise.functional.missing import imputed


@pytest.mark.parametrize("missing", [1, 5, 12, 30])
def test_missing_values_at_the_end_count_as_steps_ahead(missing):
    y = ornstein_uhlenbeck(80, 12, rate=0.4).ravel()
    fit = lw.FunctionalAR(period=12).fit(y[:-missing])
    after_missing = fit.apply(np.append(y[:-missing], [np.nan] * missing)).forecast(14)
    from_before = fit.forecast(missing + 14)
    assert_allclose(after_missing.mean, from_before.mean[missing:])
    assert_allclose(after_missing.upper(95), from_before.upper(95)[missing:])


def test_a_table_s_unfinished_rows_count_as_steps_ahead():
    curves = ornstein_uhlenbeck(80, 12, rate=0.4)
    y = curves.ravel()[:-20]
    table = np.append(y, [np.nan] * 20).reshape(-1, 12)
    by_row = lw.FunctionalAR().fit(table).forecast(1)
    by_point = lw.FunctionalAR(period=12).fit(y).forecast(32)
    assert_allclose(by_row.upper(95)[0], by_point.upper(95)[20:])


def test_a_missing_value_at_the_end_of_a_curve_knows_nothing_of_the_next():
    curves = np.array([[np.nan, 1, np.nan, 3, np.nan], [np.nan] * 5, [np.nan, 9, 9, 9, 9]])
    assert_allclose(imputed(curves, np.zeros((3, 5))), [[1, 1, 2, 3, 3], [3] * 5, [6, 9, 9, 9, 9]])


def test_a_shop_that_is_shut_for_most_of_the_day_gets_honest_bands():
    curves = ornstein_uhlenbeck(500, 12, rate=0.4)
    curves[:, 4:] = np.nan
    with pytest.warns(lw.DataWarning, match="No curve has a value at 8 of the 12 points"):
        fit = lw.FunctionalAR(period=12).fit(curves[:200].ravel())
    forecasts = [fit.apply(curves[:end].ravel()).forecast(12, level=80) for end in range(200, 500, 2)]
    inside = [
        np.abs(actual - f.mean) <= f.upper(80) - f.mean for f, actual in zip(forecasts, curves[200::2], strict=True)
    ]
    assert np.mean(inside, axis=0)[:4] == pytest.approx(0.8, abs=0.1)


@pytest.mark.filterwarnings("ignore:The bands rest")
@pytest.mark.parametrize("curves", [4, 6])
def test_the_rest_of_a_curve_has_honest_bands_on_a_short_history(curves):
    inside = []
    for seed in range(60):
        y = ornstein_uhlenbeck(curves + 1, 12, rng=seed).ravel()
        forecast = lw.FunctionalAR(period=12).fit(y[:-6]).forecast(6)
        inside.append((forecast.lower(95) <= y[-6:]) & (y[-6:] <= forecast.upper(95)))
    assert 0.85 < np.mean(inside) < 0.99
