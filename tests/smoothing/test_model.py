import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.core.data import prepare
from lagwise.core.fit import Fit
from lagwise.smoothing import version1

TIME = np.arange(132)
TRUTH = (100 + 0.5 * TIME) * (1 + 0.3 * np.sin(2 * np.pi * TIME / 12))
Y = TRUTH[:120] * (1 + 0.005 * np.random.default_rng(0).standard_normal(120))
DATED = pd.Series(Y, pd.date_range("2000-01-01", periods=120, freq="MS"))


@pytest.fixture(scope="module", params=[lw.ETS(), lw.Theta()], ids=repr)
def fit(request):
    return request.param.fit(DATED[:96])


def test_a_stretch_of_the_fitted_series_forecasts_as_the_whole_does(fit):
    whole = fit.apply(DATED).forecast(12).mean
    assert_allclose(whole, TRUTH[120:], rtol=0.04)
    for stretch in (DATED[41:], DATED[95:], Y[41:]):
        assert_allclose(fit.apply(stretch).forecast(12).mean, whole)


def test_another_series_finds_its_own_level_and_phase(fit):
    for other in (1.2 * Y[41:], 1.2 * DATED[41:], 1.2 * DATED[117:]):
        moved = fit.apply(other)
        assert_allclose(moved.forecast(12).mean, 1.2 * TRUTH[120:], rtol=0.05)
        assert np.isnan(np.asarray(moved.fittedvalues)[:24]).all()


@pytest.mark.parametrize("start", [0, 7])
def test_one_pass_gives_each_origins_forecast(fit, start):
    y = Y[start:] * (1 + start)
    y[[60, 61, 99]] = np.nan
    origins = [10, 30, 61, 62, 100, 105]
    for ours, plain in zip(
        *(f(fit, prepare(y), origins, 6) for f in (type(fit)._from_origins, Fit._from_origins)), strict=True
    ):
        assert_allclose(ours.quantiles([0.1, 0.9]), plain.quantiles([0.1, 0.9]))


def test_gaps_at_the_end_are_steps_of_the_forecast(fit):
    late = fit.apply(np.append(Y, [np.nan] * 3)).forecast(4)
    assert_allclose(late.upper(80), fit.apply(Y).forecast(7).upper(80)[3:])


def test_a_warm_refit_is_as_good_as_a_cold_one():
    rng = np.random.default_rng(1)
    y = 50 + 0.3 * rng.standard_normal(700).cumsum() + rng.standard_normal(700) + np.resize([3, 0, -1, -2], 700)
    warm, cold = lw.ETS(period=4).fit(y[:600])._refit(prepare(y)), lw.ETS(period=4).fit(y)
    assert warm.forms["aicc"].min() < cold.forms["aicc"].min() + 0.5
    assert_allclose(warm.forecast(8).upper(80), cold.forecast(8).upper(80), atol=0.15)


def test_the_best_form_is_filled_into_the_model():
    model = lw.ETS(selection="best").fit(DATED).model
    assert (model.trend, model.seasonal, model.period, model.method) == ("add", "mul", 12, "shrunken")


@pytest.mark.parametrize("model", [lw.ETS(period=1), lw.Theta(period=1)], ids=repr)
def test_intervals_hold_a_short_random_walk_with_drift(model):
    walks = 100 + (0.5 + np.random.default_rng(2).standard_normal((150, 36))).cumsum(axis=1)
    aheads = [model.fit(walk[:30]).forecast(6, level=80) for walk in walks]
    held = [(a.lower(80) < walk[30:]) & (walk[30:] < a.upper(80)) for a, walk in zip(aheads, walks, strict=True)]
    assert 0.72 < np.mean(held) < 0.9


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([np.nan, 0.0, 1e-9, 1.0, 2.0, 1e9]) | st.floats(-1e3, 1e3), min_size=3, max_size=30),
    st.sampled_from([lw.ETS(period=2), lw.Theta(3), lw.ETS("add", "none", "none")]),
    st.booleans(),
)
def test_any_three_values_give_a_finite_forecast(values, model, positive):
    y = np.array([*values, 1, 1, 1])
    ahead = model.fit(np.abs(y) + 1e-9 if positive else y).forecast(5)
    assert np.isfinite([ahead.lower(95), ahead.upper(95), *ahead.sample(2)]).all()


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"error": "mul"}, Y - 100, "error='mul' needs positive values"),
        ({"seasonal": "add", "period": 12}, Y[:20], "needs two cycles, 24"),
        ({"seasonal": "add"}, np.arange(30.0), "Pass period"),
        ({"trend": "add"}, Y[:4], r"ETS\(A,A,N\) needs 5"),
        ({"trend": "none", "damped_trend": True}, Y, "leave damped_trend out"),
        ({"trend": "linear"}, Y, "'none', 'add' and 'mul'"),
        ({"period": 500, "method": "ml"}, np.tile(Y, 9), "method='shrunken'"),
    ],
)
def test_what_cannot_be_fitted_is_named(options, y, message):
    with pytest.raises(lw.InputError, match=message):
        lw.ETS(**options).fit(y)


def test_a_smoother_of_format_1_keeps_its_rules():
    """Worked by hand: the level goes 10, 10, 11, 11, 12, and the deviation is relative to it, one gap further on."""
    part = version1.smoother_of("ETS(M,N,N)", np.array([0.5, 0, 0, 1, 10, 0]), np.zeros(1), False, True, 0.1)
    y = np.array([10, 12, 11, 13, np.nan])
    fit = version1.fit_of([part], np.ones(1), y[:2], prepare(y))
    assert_allclose(fit.fittedvalues, [np.nan, np.nan, 11, 11, 12])
    ahead = fit._distribution(2, np.empty((2, 0)))
    assert_allclose([ahead.location[:, 0], ahead.scale[:, 0]], [[12, 12], 1.2 * np.sqrt([1.25, 1.5])])
    assert_allclose(fit.apply([20.0, 20, 24]).fittedvalues, [np.nan, np.nan, 20])


@pytest.mark.parametrize("model", [lw.ETS(), lw.Theta()], ids=repr)
def test_a_long_gap_does_not_flatten_the_season(model):
    y = DATED.mask((TIME[:120] >= 30) & (TIME[:120] < 85))
    assert_allclose(model.fit(y).forecast(12).mean, TRUTH[120:], rtol=0.025)


@pytest.mark.parametrize("model", [lw.ETS(), lw.Theta()], ids=repr)
def test_missing_values_at_the_end_change_no_estimate(model):
    late = model.fit(DATED.mask(TIME[:120] >= 100)).forecast(4)
    assert_allclose(late.upper(), model.fit(DATED[:100]).forecast(24).upper()[20:])


def test_theta_finds_the_start_of_a_straight_line():
    assert_allclose(lw.Theta().fit(10.0 * np.arange(1, 9)).forecast(3).upper(), [90, 100, 110], atol=0.1)


def test_a_smoother_of_format_1_knows_its_series_when_a_first_value_is_cleaned():
    smoother = version1.smoother_of("ETS(A,N,N)", np.zeros(version1.SEASON), np.zeros(1), False, False, 1.0)
    fit = version1.fit_of([smoother], np.ones(1), Y[:2], prepare(Y))
    assert_allclose(fit.apply(np.r_[500, Y[1:]]).fittedvalues, fit.fittedvalues)  # its weights are zero


@pytest.mark.parametrize("month", [6, 12])
def test_a_month_that_is_always_missing_gets_a_season_like_its_neighbours(month):
    fit = lw.ETS("add", "add", "add").fit(DATED.mask(DATED.index.month == month))
    assert_allclose(fit.forecast(12).mean, TRUTH[120:], rtol=0.15)  # the true season is multiplicative
