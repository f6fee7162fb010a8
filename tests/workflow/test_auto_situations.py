"""Series that users bring and that a plain blend gets wrong. Each is made from a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.RecentOutlierWarning")

WEEK = np.array([0.9, 0.8, 0.9, 1.0, 1.2, 1.5, 0.7])


def noise(rows, seed=0):
    return np.random.default_rng(seed).standard_normal(rows)


def days(rows):
    return pd.date_range("2021-03-01", periods=rows)


def months(rows):
    return pd.date_range("2011-01-01", periods=rows, freq="MS")


@pytest.mark.parametrize(("rows", "since", "size"), [(150, 4, 90), (150, 6, 60), (500, 5, 80), (500, 8, -40)])
def test_a_recent_level_shift_is_followed(rows, since, size):
    index = days(rows + 14)
    truth = 100 * WEEK[index.day_of_week] + size * (np.arange(rows + 14) >= rows - since)
    fit = lw.Auto().fit(pd.Series(truth + 2 * noise(rows + 14), index)[:rows])
    assert np.abs(fit.forecast(14).mean - truth[rows:]).mean() < 0.1 * abs(size)


@pytest.mark.parametrize(("depth", "course"), [(0.1, "collapsed and recovered"), (3, "surged and fell back")])
def test_a_disruption_that_has_passed_is_left_out(depth, course):
    time = np.arange(156)
    usual = (500 + 2 * time) * (1 + 0.2 * np.sin(time * np.pi / 6))
    truth = usual * np.interp(time, [99, 100, 106, 120], [1, depth, depth, 1])
    fit = lw.Auto().fit(pd.Series(truth * (1 + 0.02 * noise(156)), months(156))[:144])
    assert_allclose(fit.forecast(12).mean, truth[144:], rtol=0.06)
    assert course in " ".join(fit.findings)
    assert "stayed there" not in " ".join(fit.findings)


@pytest.mark.parametrize("shut", [0, 1])
def test_an_input_that_has_always_meant_zero_gives_zero(shut):
    index = days(134)
    is_shut = (noise(134, 1) > 1.2) | (np.arange(134) == 125)
    truth = 300 * WEEK[index.day_of_week] * ~is_shut
    y, flag = pd.Series(truth * (1 + 0.04 * noise(134)), index), pd.DataFrame({"flag": is_shut == shut}, index)
    fit = lw.Auto().fit(y[:120], flag[:120])
    forecast = fit.forecast(14, flag[120:])
    assert (forecast.upper(95)[is_shut[120:]] == 0).all()
    assert_allclose(forecast.mean, truth[120:], rtol=0.1)
    assert f"zero whenever flag was {shut}" in " ".join(fit.findings)


def test_the_means_of_a_skewed_series_add_up_to_its_expected_total():
    samples = [pd.Series(np.exp(3 + 0.9 * noise(140, seed)), days(140)) for seed in range(4)]
    forecasts = [lw.Auto().fit(y).forecast(14) for y in samples]
    assert np.mean([ahead.mean.sum() for ahead in forecasts]) == pytest.approx(14 * np.exp(3 + 0.9**2 / 2), rel=0.12)
    assert np.mean([ahead.median for ahead in forecasts]) == pytest.approx(np.exp(3), rel=0.15)


def test_bounds_hold_a_share_under_its_ceiling():
    y = np.minimum(np.linspace(0.3, 0.99, 40) + 0.005 * noise(40), 1)
    assert lw.Auto().fit(y).forecast(10).median[-1] > 1.05
    forecast = lw.Auto(bounds=(0, 1)).fit(y).forecast(10)
    assert forecast.sample(200).max() == forecast.upper(95).max() == 1
    assert forecast.mean[-1] > 0.97


def test_open_bounds_let_a_falling_series_turn_negative():
    y = np.linspace(40, 1, 40) + 0.1 * noise(40)
    assert lw.Auto().fit(y).forecast(8).median[-1] == 0
    assert lw.Auto(bounds=(None, None)).fit(y).forecast(8).median[-1] == pytest.approx(-7, abs=1.5)


def test_a_value_outside_the_bounds_is_named():
    with pytest.raises(lw.InputError, match=r"is 7 at 2011-03-01, outside the bounds 0 to 5"):
        lw.Auto(bounds=(0, 5)).fit(pd.Series([1, 2, 7, 3, 2], months(5)))


def test_small_counts_get_whole_quantiles_and_their_rate():
    y = np.random.default_rng(0).poisson(0.4, 300)
    forecast = lw.Auto().fit(pd.Series(y, days(300))).forecast(7)
    assert (forecast.sample(100) % 1 == 0).all()
    assert (forecast.median == 0).all()
    assert forecast.mean.mean() == pytest.approx(0.4, abs=0.12)


def test_holidays_and_events_reach_the_members():
    index = days(1050)
    sales = index[15::47]
    truth = 200 * WEEK[index.day_of_week] + 90 * index.isin(sales) - 100 * ((index.month == 12) & (index.day == 25))
    fit = lw.Auto(holidays="US", events={"sale": sales}).fit(pd.Series(truth + 3 * noise(1050), index)[:1000])
    forecast = fit.forecast(50).mean
    for day in (sales[sales > index[999]][0], pd.Timestamp("2023-12-25")):
        assert forecast[day] == pytest.approx(truth[index.get_loc(day)], abs=25)


def test_a_wild_spike_leaves_the_intervals_near_the_series_range():
    y = pd.Series(np.abs(2 + 0.1 * noise(900)), pd.date_range("2024", periods=900, freq="5min"))
    y.iloc[[200, 201, 640, 880]] = 99
    assert lw.Auto().fit(y).forecast(48).upper(80).max() < 5


def test_an_event_is_not_diluted_by_members_that_know_none():
    index = days(130)
    sales = index[[9, 31, 60, 71, 104, 125]]
    truth = 100 * WEEK[index.day_of_week] + 40 * index.isin(sales)
    fit = lw.Auto(events={"sale": sales}).fit(pd.Series(truth + 3 * noise(130), index)[:120])
    assert fit.leaderboard.loc["Structural", "weight"] < 0.7
    assert_allclose(fit.forecast(10).mean, truth[120:], atol=7)


def test_a_week_that_stands_out_keeps_its_date():
    index = pd.date_range("2016-01-04", "2022-12-26", freq="W-MON")
    truth = 500 + 300 * ((index.month == 10) & (index.day <= 7))
    fit = lw.Auto().fit(pd.Series(truth + 10 * noise(len(index)), index)[:-26])
    assert_allclose(fit.forecast(26).mean, truth[-26:], atol=60)


@pytest.mark.parametrize(("end", "zone"), [("2023-11-07", "America/New_York"), ("2023-03-30", "Europe/Paris")])
def test_a_daily_pattern_keeps_to_the_local_clock(end, zone):
    index = pd.date_range(end=end, periods=900, freq="h", tz=zone)
    truth = 10 + 50 * index.hour.isin(range(9, 18))
    fit = lw.Auto().fit(pd.Series(truth + noise(900), index)[:-72])
    assert_allclose(fit.forecast(72).mean, truth[-72:], atol=5)


@pytest.mark.parametrize(
    ("y", "following"),
    [(np.arange(1, 11), 11), (np.arange(15, 4, -1), 4), (np.r_[np.zeros(30), 50 * np.arange(1, 13)], 650)],
)
def test_whole_numbers_with_a_plain_trend_are_not_taken_for_small_counts(y, following):
    assert lw.Auto(period=1).fit(y).forecast(1).mean[0] == pytest.approx(following, rel=0.04)


@pytest.mark.parametrize("rate", [0.015, 0.04, 0.7])
def test_the_mean_of_rare_counts_is_their_model_s(rate):
    y = (np.random.default_rng(0).random(140) < rate).astype(float)
    fit = lw.Auto(period=1, models=[lw.Intermittent()]).fit(y)
    assert_allclose(fit.forecast(4).mean, fit._members[0].forecast(4).mean, rtol=0.03)


def test_counts_stay_whole_within_bounds_that_are_not():
    y = np.random.default_rng(0).integers(1, 6, 20)
    assert set(lw.Auto(bounds=(0.5, 5.5)).fit(y).forecast(3).sample(500).ravel()) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize(
    ("y", "low"), [(np.exp(1.2 * noise(60)), 0), (np.random.default_rng(0).poisson(2, 60).astype(float), -1)]
)
def test_a_later_value_that_a_member_cannot_take_is_raised_with_a_warning(y, low):
    fit = lw.Auto(period=1).fit(y)
    with pytest.warns(lw.DataWarning, match="1 value too low .* the first at 60") as caught:
        later = fit.apply(np.r_[y, low])
    assert len(caught) == 1
    assert_allclose(later.forecast(2).upper(), fit.apply(np.r_[y, y.min()]).forecast(2).upper())
    with pytest.raises(lw.InputError):
        fit.apply(y - 100)


def test_an_exact_season_is_not_said_to_tie_with_the_last_value():
    fit = lw.Auto(period=4).fit(np.tile([1.5, 5, 20, 40], 8))
    assert_allclose(fit.forecast(4).mean, [1.5, 5, 20, 40], rtol=1e-3)
    assert "did not clearly beat" not in fit.findings[0]


@pytest.mark.parametrize(("rows", "may_be_a_season"), [(330, True), (700, False)])
def test_a_disruption_in_the_only_summer_is_said_to_be_in_doubt(rows, may_be_a_season):
    y = 100 + 200 * (np.abs(np.arange(rows) - 190) < 40) + 5 * noise(rows)
    findings = " ".join(lw.Auto(models=[lw.Theta()]).fit(pd.Series(y, days(rows))).findings)
    assert "surged and fell back" in findings
    assert ("yearly season" in findings) == may_be_a_season


def test_an_input_that_moves_only_after_the_trial_reaches_the_member():
    u = 1.0 * (np.arange(100) >= 85)
    fit = lw.Auto(models=[lw.ARMAX()]).fit(100 + 50 * u + noise(100), u)
    assert fit.forecast(1, [0]).mean[0] == pytest.approx(100, abs=5)


def collapsed():
    shut = (np.arange(80) >= 40) & (np.arange(80) < 50)
    return pd.Series(100 - 70 * shut + noise(80), months(80)), 1.0 * shut


def test_a_collapse_that_an_input_explains_is_no_disruption():
    y, shut = collapsed()
    model = lw.Auto(period=1, models=[lw.ARMAX(ar=0, ma=0, exog_lags=1, delay=0)])
    assert_allclose(model.fit(y, shut).forecast(2, [0, 1]).mean, [100, 30], atol=2)


def test_a_disruption_stays_left_out_after_apply():
    y, _ = collapsed()
    fit = lw.Auto(period=1, models=[lw.Naive()]).fit(y)
    assert fit.apply(y[10:]).fittedvalues[y.index[45]] == pytest.approx(100, abs=4)


def test_a_flag_that_meets_a_few_of_many_zeros_closes_nothing():
    y = np.tile([0.0, 0, 3.5], 10)
    flag = 1.0 * np.isin(np.arange(30), [3, 10])
    assert lw.Auto(period=1, models=[lw.Naive()]).fit(y, flag).forecast(1, [1]).median[0] == pytest.approx(3.5)


def test_fitted_values_keep_the_bounds():
    y = np.minimum(2.5 * np.arange(50), 100)
    assert np.nanmax(lw.Auto(period=1, models=[lw.Theta()], bounds=(0, 100)).fit(y).fittedvalues) == 100


def test_after_the_clocks_change_the_forecast_keeps_to_local_time():
    index = pd.date_range("2024-03-20", "2024-04-01 23:00", freq="h", tz="Europe/Berlin")
    truth = 50 + 20 * np.sin(index.hour.to_numpy() * np.pi / 12)
    y = pd.Series(truth + 0.2 * noise(len(index)), index)
    fit = lw.Auto(models=[lw.Structural(), lw.Theta(), lw.ETS()]).fit(y[:-47])
    assert fit.leaderboard.loc["Structural", "weight"] < 0.5
    assert_allclose(fit.forecast(47).mean[-24:], truth[-24:], atol=0.6)


def test_large_counts_with_a_closed_season_are_not_taken_for_intermittent_demand():
    index = months(108)
    truth = 400.0 * index.month.isin([6, 7, 8])
    y = pd.Series(np.random.default_rng(0).poisson(truth), index)
    assert_allclose(lw.Auto().fit(y[:96]).forecast(12).mean, truth[96:], atol=15)


def test_hours_that_are_always_shut_are_forecast_as_zero():
    index = pd.date_range("2024-01-01", periods=24 * 37, freq="h")
    truth = 200.0 * ((index.hour > 8) & (index.hour < 18))
    ahead = lw.Auto().fit(pd.Series(np.random.default_rng(0).poisson(truth), index)[:-48]).forecast(48)
    assert not ahead.upper(95)[truth[-48:] == 0].any()
    assert_allclose(ahead.mean, truth[-48:], rtol=0.05)


def test_a_few_years_of_fast_growth_are_not_taken_for_skewed_noise():
    y = np.array([20.0, 45, 70, 160, 240, 500, 700, 1100, 1300, 1900, 2300, 2600])
    assert 2600 < lw.Auto().fit(y).forecast(6).mean[-1] < 6000
