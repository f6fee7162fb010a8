import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.stattools import adfuller
from statsmodels.tsa.stattools import kpss as their_kpss

import lagwise as lw
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.numerics.stationarity import kpss
from lagwise.neural import paths
from lagwise.neural.fit import growth_rate, lag_matrices
from lagwise.neural.layout import Layout
from lagwise.neural.trend import dickey_fuller, is_trending
from tests.naive import neural as naive

LINEAR = lw.NeuralAR(lags=2, hidden=0, method="single")
QUICK = {"hidden": 2, "restarts": 1}
AR = naive.autoregression(lambda past: 1 + 1.1 * past[0] - 0.4 * past[1], 3000, seed=0)


def bend(past):
    return 2 * np.tanh(2 * past[0]) - 0.9 * past[0] + 0.5


def test_linear_forecasts_match_statsmodels():
    ours = LINEAR.fit(AR).forecast(10)
    theirs = AutoReg(AR, 2).fit().get_prediction(3000, 3009)
    assert_allclose(ours.mean, theirs.predicted_mean, atol=1e-6)
    assert_allclose(ours.upper(80) - ours.lower(80), np.diff(theirs.conf_int(0.2))[:, 0], rtol=0.07)


def test_later_steps_are_the_mean_of_paths_and_not_the_iterated_function():
    y = np.r_[naive.autoregression(bend, 4000, seed=0), 0.3]
    forecast = lw.NeuralAR(lags=1, hidden=1, method="single").fit(y).forecast(2)
    rng = np.random.default_rng(0)
    second = bend([bend([0.3]) + rng.standard_normal(100_000)])
    assert abs(second.mean() - bend([bend([0.3])])) > 0.4
    assert_allclose(forecast.mean, [bend([0.3]), second.mean()], atol=0.12)
    spread = np.quantile(second + rng.standard_normal(100_000), [0.1, 0.9])
    assert_allclose([forecast.lower(80)[1], forecast.upper(80)[1]], spread, atol=0.2)


def test_intervals_cover():
    y = naive.autoregression(bend, 2400, seed=1)
    fit = lw.NeuralAR(lags=1, **QUICK).fit(y[:400])
    forecasts = {end: fit.apply(y[end - 5 : end]).forecast(3, level=80) for end in range(400, 2390, 8)}
    inside = [(f.lower(80) <= y[end : end + 3]) & (y[end : end + 3] <= f.upper(80)) for end, f in forecasts.items()]
    assert_allclose(np.mean(inside, axis=0), 0.8, atol=0.07)


def test_the_first_step_is_the_next_fitted_value():
    rng = np.random.default_rng(0)
    exog = rng.standard_normal((201, 2))
    y = np.column_stack([np.cumsum(1 + exog[:, 0]) + rng.random(201), exog[:, 1] + rng.random(201)])
    fit = lw.NeuralAR(lags=[1, 4], exog_lags=[0, 6], **QUICK).fit(y[:200], exog[:200])
    assert fit.model.difference == (True, False)
    assert_allclose(fit.forecast(1, exog[200:]).mean[0], fit.apply(y, exog).fittedvalues[200])


def test_a_forecast_after_missing_values_is_a_longer_forecast():
    fit = LINEAR.fit(AR[:500])
    longer = fit.forecast(5)
    after = fit.apply(np.r_[AR[:500], np.nan, np.nan, np.nan]).forecast(2)
    assert_allclose(after.mean, longer.mean[3:])
    assert_allclose(after.upper(95), longer.upper(95)[3:])


def test_missing_values_are_filled_by_their_predictions():
    fit = LINEAR.fit(AR[:500])
    y = AR[:20].copy()
    y[10:12] = np.nan
    assert_allclose(fit.apply(y).fittedvalues[10:13], fit.apply(y[:10]).forecast(3).mean, atol=0.005)


@pytest.mark.parametrize("history", [AR[:1], [np.nan, np.nan, 1.0]])
def test_too_short_a_history_is_named(history):
    short = LINEAR.fit(AR[:100]).apply(history)
    assert np.isnan(short.fittedvalues).all()
    with pytest.raises(lw.InputError, match="last 2 rows"):
        short.forecast(1)


def test_explosive_direct_links_do_not_explode():
    fit = LINEAR.fit(AR[:300])
    wild = dataclasses.replace(fit, _network=dataclasses.replace(fit._network, linear=np.array([[0, 2.5, 0.3]])))
    assert not wild.ergodicity.holds
    assert "not shown" in wild.summary().facts["Ergodicity"]
    assert np.abs(wild.forecast(500).upper(95)).max() < 20 * np.ptp(AR)


def test_explosive_data_grows_slowly_beyond_its_range():
    y = 1.05 ** np.arange(100) + np.random.default_rng(0).normal(0, 0.1, 100)
    mean = lw.NeuralAR(lags=1, **QUICK).fit(y).forecast(1000, level=None).mean
    assert_allclose(mean[0], 1.05**100, rtol=0.01)
    assert y[-1] * 10 < mean[-1] < 1e7


@pytest.mark.parametrize("rate", [1.05, -1.05])
def test_growth_without_noise_goes_on(rate):
    y = rate ** np.arange(80)
    fit = lw.NeuralAR().fit(y[:60])
    assert_allclose(fit.forecast(20).mean, y[60:], rtol=1e-5)
    with pytest.raises(lw.InputError, match="overflows"):
        fit.simulate(10_000)


def test_intervals_from_few_rows_have_students_tails():
    fit = lw.NeuralAR(lags=0, hidden=0, method="single").fit(np.tile([1, -1], 6), np.repeat([0, 1], 6))
    # Errors of ±1 with an offset of ±1/√12 reach no further than this, once widened for two weights.
    assert fit.forecast(1, [0], level=99).upper(99) > 1.3 * (1 + 12**-0.5) * np.sqrt(14 / 10)


def test_inputs_are_needed_only_past_their_delay():
    exog = np.random.default_rng(0).standard_normal(205)
    fit = lw.NeuralAR(lags=1, exog_lags=[3], **QUICK).fit(AR[:200] + np.roll(exog, 3)[:200], exog[:200])
    assert_allclose(fit.forecast(3).mean, fit.forecast(5, exog[200:202]).mean[:3])
    assert_allclose(fit.forecast(5, exog[200:202]).mean, fit.forecast(8, exog[200:]).mean[:5])
    with pytest.raises(lw.InputError, match="with delay 3 needs 2"):
        fit.forecast(5)


def test_missing_values_before_a_series_change_nothing():
    y = 0.05 * np.arange(100) + np.random.default_rng(0).standard_normal(100)
    model = lw.NeuralAR(lags=3, hidden=0)
    late = model.fit(np.r_[np.full(2000, np.nan), y])
    assert_allclose(late.forecast(30).mean, model.fit(y).forecast(30).mean)


@pytest.mark.parametrize("direct", [True, False])
def test_a_trend_goes_on(direct):
    y = 0.5 * np.arange(200) + np.random.default_rng(0).standard_normal(200)
    fit = lw.NeuralAR(lags=3, direct=direct, **QUICK).fit(y)
    assert "changes of 'y'" in fit.summary().facts["Trend"]
    assert_allclose(fit.forecast(100).mean[-1], 149.5, atol=3)


def test_a_trend_left_in_levels_gives_a_warning():
    with pytest.warns(lw.DataWarning, match="difference=False"):
        lw.NeuralAR(lags=1, difference=False, **QUICK).fit(np.arange(100) + AR[:100])


def test_an_input_beyond_its_range_still_moves_the_forecast():
    exog = np.linspace(0, 20, 400) + np.sin(np.arange(400))
    y = 3 * exog[:200] + np.random.default_rng(0).normal(0, 0.3, 200)
    fit = lw.NeuralAR(lags=1, direct=False, **QUICK).fit(y, exog[:200])
    assert fit.model.difference is False
    assert_allclose(fit.forecast(200, exog[200:]).mean, 3 * exog[200:], atol=1.5)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.InterpolationWarning", "ignore::FutureWarning")
def test_unit_root_statistics_match_statsmodels():
    y = AR[:100] - AR[:100].mean()
    assert_allclose(kpss(y, 4), their_kpss(y, nlags=4)[0])
    assert_allclose(dickey_fuller(y, np.empty((100, 0)), 1), adfuller(y, 1, autolag=None)[0], rtol=1e-6)


def test_which_series_trend():
    trending = {name: is_trending(y, np.empty((len(y), 0))) for name in ("co2", "elnino", "sunspots", "nile")
                for y in [lw.dataset(name).to_numpy()[:, 0]]}  # fmt: skip
    assert trending == {"co2": True, "elnino": False, "sunspots": False, "nile": False}


def test_ergodicity_of_a_linear_model():
    fit = LINEAR.fit(AR)
    slopes = fit.params.to_numpy()[1:]
    assert_allclose(fit.ergodicity, [np.abs(slopes).sum(), np.abs(np.roots([1, *-slopes])).max()])
    assert fit.ergodicity.norm_sum > 1
    assert fit.ergodicity.holds


@pytest.mark.parametrize("seasonal", [0.3, 0.9])
def test_growth_rate_of_very_long_lags(seasonal):
    layout = Layout((1, 402), (), np.zeros(1, bool), 0)
    slopes = np.array([[0.5, seasonal]])
    expected = spectral_radius(lag_matrices(slopes, layout))
    assert_allclose(np.log(growth_rate(slopes, layout)), np.log(expected), rtol=0.2)


def test_intervals_widen_where_the_noise_does():
    rng = np.random.default_rng(0)
    exog = rng.uniform(1, 5, 1000)
    fit = lw.NeuralAR(lags=0, **QUICK).fit(10 * exog + exog * rng.standard_normal(1000), exog)
    forecast = fit.forecast(2, [1.5, 4.5])
    assert_allclose(forecast.upper(80) - forecast.lower(80), 2 * 1.2816 * np.array([1.5, 4.5]), rtol=0.15)


@pytest.mark.parametrize("effect", [0, 10])
def test_predictions_that_tie_leave_the_intervals_even(effect):
    rng = np.random.default_rng(0)
    exog = np.arange(2000) % 2
    fit = lw.NeuralAR(lags=0, hidden=0, method="stepwise").fit(effect * exog + rng.standard_normal(2000), exog)
    forecast = fit.forecast(2, [0, 1])
    assert_allclose(forecast.upper(95) - forecast.mean, 1.96, rtol=0.1)


def test_a_simulated_path_has_the_fitted_noise():
    fit = LINEAR.fit(AR[:500])
    assert fit.apply(fit.simulate(2000)).resid[2:].var() == pytest.approx(fit.noise_cov.item(), rel=0.1)


def test_thinned_paths_give_the_same_intervals(monkeypatch):
    fit = LINEAR.fit(AR[:500])
    whole = fit.forecast(3)
    monkeypatch.setattr(paths, "_MOST_ORDERED", 0)
    thinned = fit.forecast(3)
    assert_allclose([thinned.lower(80), thinned.upper(80)], [whole.lower(80), whole.upper(80)], atol=0.05)


def test_residuals_are_widened_by_the_final_prediction_error():
    rng = np.random.default_rng(0)
    fit = lw.NeuralAR(lags=0, hidden=0, method="single").fit(rng.standard_normal(60), rng.standard_normal((60, 19)))
    variance = fit.forecast(1, np.zeros((1, 19))).sample(4000).var()
    assert variance / fit.noise_cov.item() == pytest.approx((60 + 20) / (60 - 20), rel=0.15)


def test_the_intervals_of_a_random_walk_allow_for_the_error_in_its_drift():
    rng = np.random.default_rng(0)
    fit = lw.NeuralAR(lags=0, hidden=0, difference=True, exog_lags=1, method="single").fit(
        rng.standard_normal(51).cumsum(), rng.standard_normal(51)
    )
    forecast = fit.forecast(150, np.zeros(150))
    widths = forecast.upper(80) - forecast.lower(80)
    # With the drift from n steps, the variance h steps ahead is h + h² / n times the noise's.
    assert widths[149] / widths[9] == pytest.approx(np.sqrt((150 + 150**2 / 50) / (10 + 10**2 / 50)), rel=0.15)
