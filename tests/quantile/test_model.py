"""QuantileNet on series whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import lagwise as lw
from lagwise.core.data import prepare
from lagwise.core.time.calendar import Holidays
from lagwise.core.time.clock import clock_of
from lagwise.quantile import fit as fit_module

DAYS = pd.date_range("2021-01-04", periods=1114)
WEEK = np.array([0, 2, 3, 5, 12, 25, -10.0])
SALES = [*DAYS[17::45], DAYS[1105]]


@pytest.fixture(scope="module")
def shop():
    """The values, their expectations, and the inputs. The noise has a standard deviation of 3."""
    rng = np.random.default_rng(0)
    inputs = pd.DataFrame({"price": rng.normal(10, 1, len(DAYS)), "idle": rng.normal(size=len(DAYS))}, DAYS)
    expected = 200 + WEEK[DAYS.day_of_week] - 8 * inputs["price"] + 30 * DAYS.isin(SALES)
    expected -= 25 * Holidays("DE").marks(clock_of(DAYS))
    return expected + rng.normal(0, 3, len(DAYS)), expected, inputs


@pytest.fixture(scope="module")
def shop_fit(shop):
    y, _, inputs = shop
    return lw.QuantileNet(14, "DE", {"sale": SALES}).fit(y[:800], inputs[:800])


def test_inputs_holidays_and_events_reach_the_forecast(shop, shop_fit):
    y, expected, inputs = shop
    for origin in (1080, 1100):  # Christmas and the New Year, and then a sale
        ahead = shop_fit.apply(y[:origin], inputs[:origin]).forecast(14, inputs[origin:])
        assert_allclose(ahead.median, expected[origin : origin + 14], atol=6)


def test_intervals_hold_on_later_rows(shop, shop_fit):
    y, _, inputs = shop
    origins = range(800, 1100, 14)
    found = shop_fit._from_origins(prepare(y, inputs), origins, 14)
    lower, upper = np.hstack([part.quantiles([0.1, 0.9])[:, :, 0] for part in found])
    later = y.to_numpy()[800 : 800 + len(lower)]
    assert 0.73 < np.mean((lower < later) & (later < upper)) < 0.9
    assert np.mean(upper - lower) < 1.3 * 3 * 2 * norm.ppf(0.9)


def test_origins_in_one_pass_are_the_forecasts_from_each(shop, shop_fit):
    y, _, inputs = shop
    for origin, found in zip([3, 400, 900], shop_fit._from_origins(prepare(y, inputs), [3, 400, 900], 5), strict=True):
        alone = shop_fit.apply(y[:origin], inputs[:origin]).forecast(5, inputs[origin:])
        assert_allclose(found.quantiles([0.9])[0, :, 0], alone.quantile(0.9), rtol=1e-9)


def test_importance_tells_what_matters_from_what_does_not(shop_fit):
    importance = shop_fit.importance
    assert (importance[["input price", "season of 7", "holidays", "event sale"]] > 0.1).all()
    assert abs(importance["input idle"]) < 0.02
    findings = " ".join(shop_fit._findings())
    assert "price" in findings
    assert "idle" not in findings


def test_a_refit_starts_warm_and_is_as_good(shop, shop_fit):
    y, expected, inputs = shop
    again = shop_fit._refit(prepare(y[:1100], inputs[:1100]))
    assert 0 < np.abs(again._trained.first - shop_fit._trained.first).max() < 0.2
    assert_allclose(again.forecast(14, inputs[1100:]).median, expected[1100:], atol=6)


def test_tails_reach_any_level(shop, shop_fit):
    ahead = shop_fit.forecast(3, shop[2][800:])
    quantiles = np.array([ahead.quantile(q) for q in (1e-6, 1e-3, 0.02, 0.5, 0.98, 0.999, 1 - 1e-12)])
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles, axis=0) > 0).all()
    assert_allclose((quantiles[-2] - quantiles[3]) / (3 * norm.ppf(0.999)), 1.4, atol=0.4)  # exponential, so wider


@pytest.mark.parametrize("is_walk", [False, True])
def test_totals_and_far_steps_have_the_spread_of_the_process(is_walk):
    shocks = np.random.default_rng(1).normal(size=1000)
    ahead = lw.QuantileNet(12).fit(np.cumsum(shocks) - 100 if is_walk else shocks).forecast(100)
    total = np.sqrt(np.sum(np.arange(1, 13) ** 2) if is_walk else 12)
    assert ahead.sample(2000)[:, :12].sum(axis=1).std() == pytest.approx(total, rel=0.35)
    far = (ahead.upper(80) - ahead.lower(80))[-1] / (2 * norm.ppf(0.9))
    assert far == pytest.approx(10 if is_walk else 1, rel=0.35)


def test_sparse_counts_are_never_negative_and_keep_their_mean():
    y = np.random.default_rng(2).poisson(0.3, 400).astype(float)
    ahead = lw.QuantileNet(8).fit(y).forecast(8)
    assert ahead.sample(500).min() == 0
    assert (ahead.median < 0.05).all()
    assert ahead.mean.mean() == pytest.approx(0.3, abs=0.12)


@pytest.mark.parametrize("value", [0.0, 7.0, -3e9])
def test_a_constant_series_stays(value):
    ahead = lw.QuantileNet().fit(np.full(40, value)).forecast(60)
    assert_allclose([ahead.lower(95), ahead.upper(95)], value, rtol=0.01, atol=0.01)


def test_a_positive_series_may_turn_negative_later():
    y = np.random.default_rng(3).normal(5, 1, 200)
    fit = lw.QuantileNet(4).fit(y)
    assert_allclose(fit.apply(np.r_[y, y - 10]).forecast(4).median, -5, atol=1.5)


def test_a_long_series_goes_through_in_parts(shop, shop_fit, monkeypatch):
    y, _, inputs = shop
    whole = shop_fit.fittedvalues
    monkeypatch.setattr(fit_module, "_MOST_AT_ONCE", 300)
    assert_allclose(shop_fit.apply(y[:800], inputs[:800]).fittedvalues, whole, rtol=1e-9)


def test_gaps_at_both_ends():
    y = np.resize([10.0, 20, 15, 5], 120) + np.random.default_rng(4).normal(0, 0.3, 120)
    y[:9] = y[-6:] = np.nan
    fit = lw.QuantileNet(4).fit(y)
    assert fit.periods == (4,)
    assert np.isnan(fit.fittedvalues).nonzero()[0].tolist() == list(range(10))
    assert_allclose(fit.forecast(4).median, [10, 20, 15, 5], atol=1.5)
    with pytest.raises(lw.InputError, match="only missing values"):
        fit.apply(y[:9]).forecast(1)


def test_what_cannot_be_learnt_is_named_and_changes_nothing(shop):
    y = shop[0][:100]
    with pytest.warns(lw.DataWarning) as caught:
        fit = lw.QuantileNet(3, events={"launch": [DAYS[101]]}).fit(y, pd.DataFrame({"open": 1.0}, y.index))
    assert ["open" in str(caught[0].message), "launch" in str(caught[1].message)] == [True, True]
    assert_allclose(fit.forecast(3, np.zeros(3)).mean, fit.forecast(3, np.ones(3)).mean)


def test_bad_options_are_named():
    with pytest.raises(lw.InputError, match="horizon is 0"):
        lw.QuantileNet(0)
    with pytest.raises(lw.InputError, match="Holidays need dates"):
        lw.QuantileNet(holidays="DE").fit(np.arange(30.0))


@pytest.fixture(scope="module")
def panel():
    """Products of many sizes with one weekly shape. Some are young."""
    rng = np.random.default_rng(5)
    lengths = [140] * 10 + [20] * 30
    shape = pd.Series(1 + WEEK[DAYS.day_of_week] / 30, DAYS)[:140]
    return [prepare(rng.uniform(10, 999) * shape[-rows:] * rng.normal(1, 0.05, rows)) for rows in lengths]


@pytest.fixture(scope="module")
def pooled(panel):
    return lw.QuantileNet(7)._pooled(panel)


def test_a_new_product_borrows_the_week_from_the_rest(pooled, tmp_path):
    shape = 50 * (1 + WEEK / 30)
    fit = pickle.loads(pickle.dumps(pooled))._fit_data(prepare(pd.Series(shape[:3], DAYS[133:136])))
    forecast = fit.forecast(4).median
    assert np.abs(forecast - shape[3:]).mean() < 0.6 * np.abs(shape[:3].mean() - shape[3:]).mean()
    fit.save(tmp_path / "new.lw")
    assert_array_equal(lw.load(tmp_path / "new.lw").forecast(4).median, forecast)
    assert "a panel of 40 series" in str(fit.summary())


def test_a_pooled_network_goes_on_from_its_weights_and_one_series_does_not_move_them(panel, pooled):
    again = pooled._pooled(panel)
    assert 0 < np.abs(again.trained.first - pooled.trained.first).max() < 0.2
    assert pooled._fit_data(panel[0].rows(stop=99))._refit(panel[0])._trained is pooled.trained
    assert np.isfinite(pooled._fit_data(panel[0].rows(stop=1)).forecast(9).upper(95)).all()


def test_a_new_product_borrows_the_effect_of_a_promotion_and_fits_no_calendar_to_its_noise():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"unique_id": np.repeat(["a", "b", "c", "new"], 730), "ds": np.tile(DAYS[:730], 4)})
    rows["promotion"] = (rng.random(len(rows)) < 0.2) & (rows["unique_id"] != "new")
    rows["y"] = 100 * (1 + rows["promotion"]) * rng.lognormal(0, 0.1, len(rows))
    series = [
        prepare(part.set_index("ds")["y"], part.set_index("ds")[["promotion"]]) for _, part in rows.groupby("unique_id")
    ]
    fit = lw.QuantileNet(7)._pooled(series[:3])._fit_data(series[3].rows(-14))
    assert_allclose(fit.forecast(4, pd.DataFrame({"promotion": [0, 1, 1, 0]})).mean, [100, 200, 200, 100], rtol=0.1)
    assert not fit._units.slopes[1:].any()


def test_a_short_series_finds_its_input_and_no_input_of_pure_noise():
    rng = np.random.default_rng(0)
    inputs = pd.DataFrame(rng.normal(size=(60, 4)), columns=["price", "a", "b", "c"])
    (finding,) = lw.QuantileNet().fit(100 + 5 * inputs["price"] + rng.normal(size=60), inputs)._findings()
    assert finding.startswith("The forecast leans on the input price")
