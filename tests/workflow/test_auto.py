import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.core.registry import FAMILIES
from tests.naive import armax as naive

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.RecentOutlierWarning")


def said(fit):
    return " ".join(fit.findings)


def sales(seed=0, rows=120):
    time = np.arange(rows)
    y = 100 + 0.5 * time + 10 * np.sin(2 * np.pi * time / 12) + np.random.default_rng(seed).standard_normal(rows)
    return pd.Series(y, pd.date_range("2010-01-01", periods=rows, freq="MS"))


def test_season_trend_and_outliers_are_told_and_do_not_spoil_the_forecast():
    y = sales(rows=132)
    y.iloc[[50, 115]] += 60
    fit = lw.Auto().fit(y[:120])
    for phrase in ("season repeats every 12 months", "upward trend of about 0.", "2014-03-01", "2019-08-01"):
        assert phrase in said(fit)
    assert list(fit.outliers.nlargest(2, "size").index.sort_values()) == list(y.index[[50, 115]])
    assert np.abs(fit.forecast(12).mean - y[120:]).mean() < 1.5


def test_the_table_of_outliers_has_those_that_the_findings_name():
    fit = lw.Auto().fit(lw.dataset("co2")["co2"])  # Structural leads, and sees none
    assert "2 outliers stood out, at 1958-08-01 and 1958-09-01" in said(fit)
    assert list(fit.outliers.index.strftime("%Y-%m")) == ["1958-08", "1958-09"]


def test_the_period_is_found_without_dates():
    assert lw.Auto().fit(sales().to_numpy()).model.period == 12


def test_a_level_shift_is_told():
    assert "shifted down" in (text := said(lw.Auto().fit(lw.dataset("nile"))))
    assert "1899" in text


def test_a_random_walk_is_told_as_unbeatable():
    fit = lw.Auto().fit(np.cumsum(np.random.default_rng(1).standard_normal(600)))
    assert "did not clearly beat the naive forecast" in said(fit)
    assert "season" not in said(fit)


def test_a_plant_gets_a_model_of_plants_and_its_delay():
    y, u, _ = naive.simulate(naive.SCALAR, 600, np.random.default_rng(2), delay=4)
    fit = lw.Auto().fit(y, u)
    assert fit.leaderboard.loc[["ARMAX", "StateSpace"], "weight"].sum() > 0.8
    assert "delay of 4 rows" in said(fit)
    assert np.isfinite(fit.forecast(4).mean).all()  # with no future inputs


def test_a_nonlinear_series_gets_a_network():
    y = [0.3]
    for shock in 0.005 * np.random.default_rng(3).standard_normal(400):
        y.append(3.7 * y[-1] * (1 - y[-1]) + shock)
    fit = lw.Auto().fit(y)
    assert "nonlinear" in said(fit)
    assert np.nanstd(fit.resid) < 0.01
    assert fit.outliers is None


def test_a_complex_series_gets_armax():
    y, u, _ = naive.simulate(naive.COMPLEX, 300, np.random.default_rng(4))
    fit = lw.Auto().fit(y, u)
    assert fit.leaderboard.loc["ETS", "note"] == "skipped: it takes real values only"
    assert_allclose(fit.forecast(1).mean, lw.ARMAX().fit(y, u).forecast(1).mean, atol=0.5)


def test_the_leaderboard_accounts_for_every_candidate():
    board = lw.Auto().fit(sales()).leaderboard
    families = {family.model for family in FAMILIES} - {"Naive", "Pretrained"}
    assert set(board.index) == families | {"naive", "seasonal naive"}
    assert (board["mase"].isna() == board["note"].str.startswith("skipped: ")).all()
    assert board["mase"].dropna().is_monotonic_increasing
    assert board["weight"].sum() == pytest.approx(1)


def test_a_failing_candidate_is_reported_and_the_rest_go_on(monkeypatch):
    def broken(*arguments):
        raise ZeroDivisionError("no luck")

    monkeypatch.setattr(lw.ETS, "_fit", broken)
    monkeypatch.setattr(lw.RobustARIMA, "_fit", broken)
    fit = lw.Auto().fit(sales())
    assert fit.leaderboard.loc[["ETS", "RobustARIMA"], "note"].tolist() == ["failed: no luck"] * 2
    assert np.isfinite(fit.forecast(3).upper(95)).all()
    assert np.isfinite(fit.simulate(3)).all()


def test_a_spent_budget_is_told():
    with pytest.warns(lw.BudgetWarning, match="'Structural'"):
        fit = lw.Auto(budget=1e-6).fit(sales(rows=200))
    assert "time budget" in fit.leaderboard.loc["Structural", "note"]


@pytest.mark.parametrize("rows", [4, 5, 9, 23])
def test_a_short_series_gets_a_simple_model_and_says_so(rows):
    fit = lw.Auto().fit(sales()[:rows])
    assert "too short to test" in said(fit)
    forecast = fit.forecast(3)
    assert ((forecast.lower(95) < forecast.mean) & (abs(forecast.mean - 110) < 40)).all()


def test_too_short_a_series_is_refused():
    with pytest.raises(lw.InputError, match="Pass at least 4"):
        lw.Auto().fit([1, 2, np.nan, 3])


@pytest.mark.parametrize("value", [0, 5])
def test_a_constant_series_is_continued(value):
    assert_allclose(lw.Auto().fit([value] * 60).forecast(3).upper(95), value, atol=1e-5)


def test_intervals_hold_out_of_sample():
    inside = []
    for seed in range(40):
        y = 50 + np.cumsum(lw.ARMAXProcess(C=[-0.4]).simulate(66, rng=seed))
        forecast = lw.Auto(period=1).fit(y[:60]).forecast(6)
        inside.append([(forecast.lower(level) < y[60:]) & (y[60:] < forecast.upper(level)) for level in (80, 95)])
    assert np.mean(inside, axis=(0, 2)) == pytest.approx([0.82, 0.95], abs=0.09)


def noise(rows, seed=0):
    return np.random.default_rng(seed).standard_normal(rows)


def test_a_launch_after_zeros_gets_sane_intervals_that_stay_above_zero():
    forecast = lw.Auto(period=12).fit(np.r_[np.zeros(60), np.random.default_rng(0).poisson(20, 15)]).forecast(3)
    assert (forecast.lower(95) >= 0).all()
    assert forecast.upper(95).max() < 100


def test_another_stretch_keeps_its_season_though_it_starts_alike():
    y = 100 + 30 * np.sin(2 * np.pi * np.arange(144) / 12) + 2 * noise(144)
    y[30] = y[0]
    fit = lw.Auto().fit(y)
    assert_allclose(fit.apply(y[30:]).forecast(4).mean, fit.forecast(4).mean, atol=3)


@pytest.mark.parametrize(
    ("rows", "active"), [(100, [10, 25, 33, 50, 61]), (100, slice(85, None)), (22, [2, 5, 6, 11, 17])], ids=str
)
def test_an_input_that_the_trial_cannot_judge_is_kept(rows, active):
    u = np.zeros(rows)
    u[active] = 1
    assert_allclose(lw.Auto().fit(100 + 50 * u + 3 * noise(rows), u).forecast(2, [0, 1]).mean, [100, 150], atol=7)


def test_no_delay_is_claimed_for_an_input_with_no_effect():
    assert "effect of" not in said(lw.Auto().fit(lw.ARMAXProcess(A=[1.5, -0.8]).simulate(300, rng=51), noise(300, 1)))


def test_intervals_widen_after_last_rows_that_are_gaps():
    y = np.cumsum(noise(80))
    after_gaps, far = lw.Auto().fit(np.r_[y, [np.nan] * 40]).forecast(1), lw.Auto().fit(y).forecast(41)
    assert (after_gaps.upper(95) - after_gaps.mean)[0] == pytest.approx((far.upper(95) - far.mean)[-1], rel=0.3)


@pytest.mark.parametrize("start", [70, 100])
def test_an_output_may_start_late(start):
    y = 10 + noise(240).reshape(120, 2)
    y[:start, 1] = np.nan
    assert_allclose(lw.Auto().fit(y).forecast(2).mean, 10, atol=1.5)


def test_a_sharp_season_is_not_smeared_by_the_naive_forecast():
    y = 100 + 3 * noise(36)
    y[11::12] += 150
    assert_allclose(lw.Auto(period=12).fit(y).forecast(3).mean, 100, atol=8)


def test_a_year_of_days_is_forecast():
    truth = pd.Series(np.sin(2 * np.pi * np.arange(1190) / 365.25), pd.date_range("2020", periods=1190))
    fit = lw.Auto(horizon=90).fit((truth + 0.3 * noise(1190))[:1100])
    assert "year" in said(fit)
    assert np.abs(fit.forecast(90).mean - truth[1100:]).mean() < 0.15
