import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import lagwise as lw
from lagwise.functional import ornstein_uhlenbeck
from lagwise.functional.covariance import ErrorCovariance
from lagwise.functional.inputs import find_spans


def test_bands_hold_their_share_of_points_and_of_curves():
    curves = ornstein_uhlenbeck(600, 12, rate=0.4)
    fit = lw.FunctionalAR().fit(curves[:200])
    inside = []
    for end in range(200, 597):
        forecast = fit.apply(curves[:end]).forecast(3, level=80)
        actual = curves[end : end + 3]
        points, whole = (np.abs(actual - forecast.mean) <= forecast.upper(80, s) - forecast.mean for s in (False, True))
        inside.append([points.mean(axis=1), whole.all(axis=1)])
    assert_allclose(np.mean(inside, axis=0), 0.8, atol=0.06)


def test_bands_grow_as_the_process_does():
    noise = np.random.default_rng(0).standard_normal((300, 6))
    for curves, growth in ((noise, 1), (np.cumsum(noise + 1, axis=0), 3)):
        forecast = lw.FunctionalAR().fit(curves).forecast(400)
        widths = (forecast.upper(80) - forecast.mean).mean(axis=1)
        assert widths[8] / widths[0] == pytest.approx(growth, rel=0.25)
        assert widths[-1] > 0.85 * widths[8]


def test_bands_follow_recent_errors_and_the_weekday():
    noise = np.random.default_rng(0).standard_normal((280, 12))
    fit = lw.FunctionalAR().fit(noise)
    volatile = fit.apply(np.vstack([noise, 3 * noise[:10]])).forecast(1)
    assert np.mean(volatile.upper(95) - volatile.mean) > 2 * np.mean(fit.forecast(1).upper(95))
    week = lw.FunctionalAR(cycle=7).fit(noise * np.where(np.arange(280) % 7 == 2, 5, 1)[:, None]).forecast(7)
    widths = (week.upper(80) - week.mean).mean(axis=1)
    assert widths[2] > 2 * np.delete(widths, 2).max()


def test_a_point_that_never_errs_has_a_narrow_band():
    curves = ornstein_uhlenbeck(200, 12) * (np.arange(12) > 3)
    forecast = lw.FunctionalAR().fit(curves).forecast(1)
    assert forecast.upper(95)[0, :4].max() < 0.15 * forecast.upper(95)[0, 4:].min()


def test_simulated_paths_spread_as_the_bands_do():
    fit = lw.FunctionalAR(period=12).fit(ornstein_uhlenbeck(200, 12).ravel()[:-5])
    forecast = fit.forecast(17)
    paths = np.array([fit.simulate(17, rng=seed) for seed in range(150)])
    assert np.mean((forecast.lower(80) < paths) & (paths < forecast.upper(80))) == pytest.approx(0.8, abs=0.1)


def test_missing_values_in_a_brownian_error_are_bridged_by_straight_lines():
    covariance = ErrorCovariance(np.cumsum(np.random.default_rng(0).standard_normal((5000, 6)), axis=1))
    assert_allclose(
        covariance.complete(np.array([1, np.nan, np.nan, 4, np.nan, np.nan])), [1, 2, 3, 4, 4, 4], atol=0.15
    )
    assert_allclose(covariance.running(np.array([[1, np.nan, 2, 4, 3, 0]])), [[0, 1, 1, 2, 4, 3]], atol=0.15)


@pytest.fixture(scope="module")
def town():
    """Demand rises in both heat and cold, and falls on holidays."""
    rng = np.random.default_rng(0)
    temperature = 18 + 3 * np.sin(np.arange(12) / 2) + 6 * ornstein_uhlenbeck(300, 12, rng=1)
    holiday = (rng.random((300, 1)) < 0.08).astype(float)
    demand = 100 + 0.2 * (temperature - 18) ** 2 - 20 * holiday + ornstein_uhlenbeck(300, 12, rng=2)
    return demand, holiday, temperature


def test_inputs_take_away_most_of_the_error(town):
    demand, holiday, temperature = town
    exog = np.hstack([holiday, temperature])
    fit = lw.FunctionalAR().fit(demand[:250], exog[:250])
    without = lw.FunctionalAR().fit(demand[:250]).apply(demand).resid[250:]
    assert fit.apply(demand, exog).resid[250:].std() < 0.25 * without.std()
    assert fit.summary().facts["Inputs a curve"] == "1 number and 1 curve"
    working, resting = (fit.forecast(1, [[flag, *temperature[250]]]).mean for flag in (0, 1))
    assert_allclose(working - resting, 20, atol=1.5)


def test_inputs_of_a_long_series_act_as_a_table_s(town):
    demand, holiday, temperature = town
    table = np.hstack([temperature, holiday])
    long = pd.DataFrame({"temperature": temperature.ravel(), "holiday": holiday.repeat(12)})
    by_row = lw.FunctionalAR().fit(demand[:-2], table[:-2]).forecast(2, table[-2:])
    by_point = lw.FunctionalAR(period=12).fit(demand.ravel()[:-24], long[:-24]).forecast(24, long[-24:])
    assert_allclose(by_point.mean, by_row.mean.ravel(), atol=0.05)


def test_curves_are_told_from_numbers_among_the_input_columns(town):
    _, holiday, temperature = town
    other = ornstein_uhlenbeck(300, 12, rng=5)
    spans = find_spans(np.hstack([holiday, temperature, 1 - holiday, other]), 12)
    assert_array_equal(spans, [[0, 1], [1, 13], [13, 14], [14, 26]])
    assert len(find_spans(np.random.default_rng(0).standard_normal((100, 5)), 4)) == 5


def test_a_constant_input_is_named(town):
    demand = town[0]
    with pytest.warns(lw.DataWarning, match="'strike' is the same in every curve"):
        fit = lw.FunctionalAR().fit(demand, {"strike": np.zeros(300)})
    assert_allclose(fit.forecast(1, [1]).mean, lw.FunctionalAR().fit(demand).forecast(1).mean)


def test_bands_from_a_short_random_walk_hold_their_share():
    inside = []
    steps = np.arange(1, 5)
    for seed in range(80):
        y = np.cumsum(0.3 + np.random.default_rng(seed).standard_normal(28))
        forecast = lw.FunctionalAR(period=4).fit(y).forecast(4, level=80)
        truth = norm(y[-1] + 0.3 * steps, np.sqrt(steps))
        inside.append(truth.cdf(forecast.upper(80)) - truth.cdf(forecast.lower(80)))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.05)


def test_the_summary_gives_the_error_in_the_data_s_units():
    fit = lw.FunctionalAR().fit(7 * np.random.default_rng(0).standard_normal((200, 6)))
    assert float(fit.summary().facts["RMSE"].split(",")[0]) == pytest.approx(7, rel=0.07)


def test_the_bands_of_fitted_curves_rest_on_errors_out_of_sample():
    noise = np.random.default_rng(0).standard_normal((100, 12))
    fit = lw.FunctionalAR(method="kernel", lags=1, bandwidth=0.01).fit(noise)
    assert np.nanstd(fit.resid) < 1e-6
    forecast = fit.forecast(1)
    # The forecast is the curve that followed the nearest one, so its error has twice the noise's variance.
    assert np.mean(forecast.upper(95) - forecast.mean) == pytest.approx(1.96 * np.sqrt(2), rel=0.2)


def test_an_input_acts_through_the_curve_before_and_through_its_recent_mean(town):
    _, holiday, _ = town
    rng = np.random.default_rng(1)
    temperature = rng.standard_normal((300, 12))
    stored = pd.Series(temperature.ravel()).rolling(6, min_periods=1).mean().to_numpy().reshape(300, 12)
    demand = 10 * stored - 5 * np.roll(holiday, 1) + 0.1 * rng.standard_normal((300, 12))
    exog = pd.DataFrame({"holiday": holiday.repeat(12), "temperature": temperature.ravel()})
    fit = lw.FunctionalAR(period=12, method="ridge").fit(demand.ravel()[:2400], exog[:2400])
    assert fit.apply(demand.ravel(), exog).resid[2400::12].std() < 0.25


def test_an_input_s_effect_is_not_confused_with_a_wandering_level():
    errors = []
    for level, price in np.random.default_rng(0).standard_normal((20, 2, 200, 1)).cumsum(axis=2):
        fit = lw.FunctionalAR(method="ridge").fit(np.tile(level + 3 * price, 2), price)
        high, low = (fit.forecast(1, price[-1:] + change, level=()).mean for change in (1, 0))
        errors.append(high - low - 3)
    assert np.sqrt(np.mean(np.square(errors))) < 0.5
