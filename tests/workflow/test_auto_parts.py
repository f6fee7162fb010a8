"""Auto's weights, blend and wrappers, each on inputs whose right answer is known."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.core import parallel
from lagwise.workflow.auto.blend import robust_average, weighted_median
from lagwise.workflow.auto.trial import SCORES, Plan, Trial
from lagwise.workflow.auto.weights import learn
from lagwise.workflow.auto.window import Windowed
from lagwise.workflow.auto.wrappers import Apart, Latest, Logged, SomeInputs

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.RecentOutlierWarning")


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@given(arrays(float, 7, elements=st.floats(-1e6, 1e6)))
def test_with_equal_weights_the_weighted_median_is_the_median(values):
    assert weighted_median(values, np.full(7, 1 / 7)) == pytest.approx(np.median(values), abs=1e-6)


def test_members_that_nearly_agree_are_simply_averaged():
    quantiles = np.array([10, 10.5, 11]) + np.outer(SCORES, [1, 1.1, 1.2])
    weights = np.array([0.5, 0.2, 0.3])
    assert_allclose(robust_average(quantiles, weights, SCORES), quantiles @ weights)


def test_a_wild_member_with_two_fifths_of_the_weight_cannot_ruin_the_blend():
    quantiles = np.column_stack([SCORES, SCORES, np.exp(20 * (3 + SCORES))])
    assert np.abs(robust_average(quantiles, np.array([0.3, 0.3, 0.4]), SCORES) - SCORES).max() < 1


def trial(origins, **members):
    """Standard normal values, and members that forecast them with a bias and a standard deviation."""
    plan = Plan(1000, 4 * origins, np.arange(origins), 4)
    shape = (len(SCORES), origins, 4, 1)
    quantiles = {
        name: np.broadcast_to(bias + deviation * SCORES[:, None, None, None], shape)
        for name, (bias, deviation) in members.items()
    }
    return Trial(plan, noise(origins, 4, 1), quantiles, dict.fromkeys(members, 1.0), np.ones(1))


def blend_of(one):
    return learn([one], 1, familiar=True).blend(one.priors, 1000)


def test_the_weights_leave_the_prior_as_the_evidence_grows():
    short, long = (blend_of(trial(origins, right=(0, 1), biased=(1, 1))).shares() for origins in (4, 400))
    assert 0.5 < short["right"] < 0.7 < long["right"]


def test_the_loss_sees_a_wrong_spread_about_a_right_median():
    assert blend_of(trial(400, right=(0, 1), wide=(0, 4))).shares()["right"] > 0.9


def test_a_series_of_zeros_does_not_decide_for_the_panel():
    usual = trial(20, right=(0, 1), silent=(0, 0))
    zeros = usual._replace(actual=0 * usual.actual)
    shares = learn([usual] * 9 + [zeros], 1, familiar=False).blend(usual.priors, 1000).shares()
    assert shares["right"] > 0.6


def test_a_noisy_random_walk_in_logarithms_keeps_bounds_of_the_series_size():
    y = np.exp(2 * noise(200))
    assert Logged(lw.Naive()).fit(y).forecast(50).upper(95).max() < 100 * y.max()


@pytest.mark.parametrize("deviation", [0.6, 1.6])
def test_intervals_move_toward_the_width_that_would_have_held(deviation):
    widened = deviation * blend_of(trial(400, only=(0, deviation))).widths
    assert np.abs(np.log(widened)).max() < 0.6 * abs(np.log(deviation))


def test_logged_gives_the_lognormal_mean_and_median():
    y = np.exp(np.cumsum(0.3 * noise(200)))
    inner, forecast = lw.Naive().fit(np.log(y)).forecast(2), Logged(lw.Naive()).fit(y).forecast(2)
    deviation = (inner.quantile(0.8413) - inner.median).ravel()
    assert_allclose(forecast.median, y[-1])
    assert_allclose(forecast.mean, y[-1] * np.exp(deviation**2 / 2), rtol=0.01)


def test_apart_is_a_fit_of_each_output():
    y = np.cumsum(noise(60, 2), axis=0)
    alone = [lw.Theta().fit(column).forecast(3).upper(80) for column in y.T]
    assert_allclose(Apart(lw.Theta()).fit(y).forecast(3).upper(80), np.transpose(alone))


def test_latest_forgets_the_early_rows():
    y = np.r_[100 + noise(200), noise(100, seed=1)]
    assert_allclose(Latest(lw.ARMAX(ar=0, ma=0), 100).fit(y).forecast(1).mean, y[-100:].mean())


def test_a_window_forecasts_as_a_fit_to_its_rows_and_still_predicts_every_row(tmp_path):
    y = 5 * np.sin(np.arange(700) * np.pi / 6) + noise(700)
    model = lw.Structural(periods=[12])
    Windowed(model, 200).fit(y).save(tmp_path / "window.lw")
    fit = lw.load(tmp_path / "window.lw")
    assert_allclose(fit.forecast(5).upper(80), model.fit(y[-200:]).forecast(5).upper(80))
    assert fit.resid[12:].std() == pytest.approx(1, abs=0.15)


def test_some_inputs_drops_those_that_are_constant_or_tied():
    u = noise(100)
    fit = SomeInputs(lw.ARMAX(ar=0, ma=0, exog_lags=1, delay=0), none=False).fit(
        3 * u + 0.01 * noise(100, seed=1), np.column_stack([u, np.ones(100), 2 * u])
    )
    assert_allclose(fit.forecast(1, [[1, 1, 2]]).mean, 3, atol=0.01)


def test_a_users_models_are_the_candidates():
    fit = lw.Auto(models=[lw.ARMAX(ar=9, ma=0), lw.ARMAX(ar=0, ma=0)]).fit(lw.dataset("sunspots"))
    assert set(fit.leaderboard.index) >= {"ARMAX 1", "ARMAX 2", "naive", "Auto"}
    assert fit.leaderboard.loc["ARMAX 1", "weight"] > 0.9
    assert fit.leaderboard.loc["naive", "weight"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": lw.ETS()}, "Pass a list of models"),
        ({"models": [lw.ETS]}, r"Call it: ETS\(\)"),
        ({"models": [lw.ETS()], "holidays": "DE"}, "Give them to your own models"),
        ({"bounds": (5, 1)}, "the least and then the greatest"),
    ],
)
def test_bad_options_name_the_remedy(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.Auto(**options)


@pytest.fixture
def clock(monkeypatch):
    """Seconds that pass only when a test says so."""
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def slow(clock, seconds):
    @dataclass(frozen=True, repr=False)
    class Slow(lw.ARMAX):
        def _fit(self, data):
            for _ in range(seconds):
                parallel.stop_if_abandoned()
                clock[0] += 1
            return lw.ARMAX(ar=9, ma=0)._fit(data)

    return Slow()


def test_the_budget_stops_a_member_under_way(clock):
    with pytest.warns(lw.BudgetWarning, match="'Slow'"):
        fit = lw.Auto(budget=100, models=[lw.Theta(), slow(clock, 1000)]).fit(lw.dataset("sunspots"))
    assert 50 < clock[0] <= 100
    assert fit.leaderboard.loc["Theta", "weight"] == 1


def test_a_member_with_no_time_for_its_second_fit_keeps_its_first(clock, monkeypatch):
    y = lw.dataset("sunspots").iloc[:, 0]
    member = slow(clock, 55)
    monkeypatch.setattr(type(lw.ARMAX(ar=1, ma=0).fit(y)), "_refit", lambda fit, data: member._fit(data))
    with pytest.warns(lw.BudgetWarning, match="without the last rows"):
        fit = lw.Auto(budget=100, models=[member]).fit(y)
    assert 55 < clock[0] <= 100
    first = lw.ARMAX(ar=9, ma=0).fit(y[: -(len(y) // 4)])
    assert_allclose(fit.forecast(2).median, first.apply(y).forecast(2).median)


def panel(series, rows):
    levels = 100 * (1 + np.arange(series))[:, None]
    y = levels * (1 + 0.3 * np.sin(np.arange(rows) * np.pi / 6) + 0.02 * noise(series, rows))
    times = pd.date_range("2015", periods=rows, freq="MS")
    return pd.DataFrame({"unique_id": np.repeat(np.arange(series), rows), "ds": np.tile(times, series), "y": y.ravel()})


def test_a_new_series_borrows_its_season_from_the_panel():
    frame = panel(12, 66)
    past, ahead = frame[frame["ds"] < "2020"], frame[(frame["ds"] >= "2020") & (frame["unique_id"] == 0)]
    past = past[(past["unique_id"] > 0) | (past["ds"] >= "2019-05")]
    pooled = lw.forecast_many(past, lw.Auto(), 6, n_jobs=1).query("unique_id == 0")
    alone = lw.forecast_many(past.query("unique_id == 0"), lw.Auto(), 6, n_jobs=1)
    errors = [np.abs(table["mean"].to_numpy() - ahead["y"].to_numpy()).mean() for table in (pooled, alone)]
    assert errors[0] < errors[1] / 2


def test_logged_gives_an_outlier_s_size_in_the_series_units():
    y = 100 * np.exp(0.05 * noise(60))
    y[30] = 900
    assert Logged(lw.RobustARIMA((0, 0, 0))).fit(y)._outliers()["size"][30] == pytest.approx(800, abs=10)
