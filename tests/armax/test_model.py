"""Choosing orders, planned inputs, and refusals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.armax import search
from tests.naive import armax as naive

NOISE = np.random.default_rng(0).standard_normal((60, 3))


def orders(fit):
    return fit.model.ar, fit.model.ma, fit.model.exog_lags, fit.model.delay


@pytest.mark.parametrize("delay", [0, 4, 75])
def test_orders_and_delay_are_found(delay):
    y, u, _ = naive.simulate(naive.SCALAR, 6000, np.random.default_rng(delay), delay)
    assert orders(lw.ARMAX().fit(y, u)) == (2, 2, 2, delay)


@pytest.mark.parametrize(("system", "expected"), [(naive.VECTOR, (2, 1, 1, 2)), (naive.COMPLEX, (1, 1, 1, 2))])
def test_orders_of_several_outputs_are_found(system, expected):
    y, u, _ = naive.simulate(system, 3000, np.random.default_rng(1), delay=2)
    assert orders(lw.ARMAX().fit(y, u)) == expected


def test_given_orders_are_kept_and_the_rest_chosen():
    y, u, _ = naive.simulate(naive.SCALAR, 1000, np.random.default_rng(2), delay=3)
    assert orders(lw.ARMAX(ar=5, ma=0, exog_lags=2).fit(y, u)) == (5, 0, 2, 3)
    assert lw.ARMAX(delay=1).fit(y, u).model.delay == 1


@pytest.mark.parametrize("rows", [60, 72, 84])
def test_a_plain_season_is_reached_in_a_short_series(rows):
    rng = np.random.default_rng(rows)
    truth = np.resize(10 * rng.standard_normal(12), rows + 12)
    fit = lw.ARMAX().fit(truth[:rows] + rng.standard_normal(rows))
    assert np.std(fit.forecast(12).mean - truth[rows:]) < 2


def test_white_noise_gets_no_lags_and_a_line_is_continued():
    assert orders(lw.ARMAX().fit(NOISE[:, 0]))[:2] == (0, 0)
    assert_allclose(lw.ARMAX().fit(np.arange(30) * 2).forecast(2).mean, [60, 62])


@pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")
@pytest.mark.parametrize("rows", range(5, 30, 3))
def test_short_series_get_a_model(rows):
    fit = lw.ARMAX().fit(NOISE[:rows, 0], NOISE[:rows, 1])
    assert np.isfinite(fit.forecast(2, [0.5, 1.0]).upper(95)).all()


def test_forecasts_follow_the_planned_inputs():
    y, u, e = naive.simulate(naive.VECTOR, 205, np.random.default_rng(3), delay=2)
    fit = lw.ARMAX(2, 1, 1, 2).fit(y[:200], u[:200])
    e[:] = 0
    e[2:200] = fit.resid[2:]
    for t in range(200, 205):
        y[t] = fit.intercept + naive.predict((fit.A, fit.B, fit.C), y, u, e, t, delay=2)
    assert_allclose(fit.forecast(5, u[200:203]).mean, y[200:])
    assert_allclose(fit.forecast(2).mean, y[200:202])


def test_simulated_paths_fill_the_intervals():
    y, u, _ = naive.simulate(naive.COMPLEX, 304, np.random.default_rng(4))
    fit = lw.ARMAX(1, 1, 1, 1).fit(y[:300], u[:300])
    forecast = fit.forecast(4, u[300:])
    paths = np.array([fit.simulate(4, u[300:], rng) for rng in range(600)])
    for part in (np.real, np.imag):
        inside = (part(forecast.lower(80)) < part(paths)) & (part(paths) < part(forecast.upper(80)))
        assert inside.mean() == pytest.approx(0.8, abs=0.03)


def test_missing_future_inputs_are_counted():
    fit = lw.ARMAX(1, 0, 1, 3).fit(NOISE[:, 0], NOISE[:, 1])
    message = "exog has 3 future rows, but a 12-step forecast with delay 3 needs 9. Pass 9 rows, or ask for h=6."
    with pytest.raises(lw.InputError, match=message):
        fit.forecast(12, [1, 2, 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lw.ARMAX(ar=-1), "ar is -1"),
        (lambda: lw.ARMAX(ma=1.5), "whole number"),
        (lambda: lw.ARMAX(method="mle"), "'pem' and 'els'"),
        (lambda: lw.ARMAX(prior=0), "above 0"),
        (lambda: lw.ARMAX(ar=40, ma=0).fit(NOISE[:, 0]), "too few rows"),
        (lambda: lw.ARMAX(ar=700, ma=0).fit(NOISE), "at most 5,000"),
        (lambda: lw.ARMAX(exog_lags=2).fit(NOISE[:, 0]), "no exog"),
        (lambda: lw.ARMAX().fit(NOISE[:, 0], pd.DataFrame({"a": NOISE[:, 1], "b": 2.0})), "constant in 'b'"),
        (
            lambda: lw.ARMAX().fit(NOISE[:, 0], {"a": NOISE[:, 1], "b": NOISE[:, 2], "c": 1 - 2 * NOISE[:, 1]}),
            "'a' and 'c' repeat",
        ),
        (lambda: lw.ARMAX().fit(NOISE[:, [0, 1, 0]]), "'y1' and 'y3' repeat"),
        (lambda: lw.ARMAX(3, 0).fit(NOISE[:, 0]).apply([1.0, 2.0]).forecast(1), "looks back 3 rows"),
        (lambda: lw.ARMAX(1, 0).fit(2.0 ** np.arange(30) + NOISE[:30, 0]).forecast(5000), "overflows at step"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lw.InputError, match=message):
        call()


def test_inputs_that_the_orders_leave_unused_are_warned_of():
    with pytest.warns(lw.DataWarning, match="exog is not used"):
        lw.ARMAX().fit(NOISE[:, 0]).model.fit(NOISE[:, 0], NOISE[:, 1])


def test_many_random_walks_get_a_lag_or_a_warning():
    walks = np.cumsum(np.random.default_rng(0).standard_normal((100, 25)), axis=0)
    assert lw.ARMAX().fit(walks).model.ar == 1
    with pytest.warns(lw.DataWarning, match="too few rows to learn any lag"):
        lw.ARMAX().fit(walks[:60])


def test_an_input_that_does_not_act_is_not_reported_as_acting():
    y = lw.ARMAXProcess(A=[0.5], B=[1.0], delay=2).simulate(60, NOISE[:, 1])
    [finding] = lw.ARMAX(1, 0, 3, 1).fit(y, {"valve": NOISE[:, 1], "idle": NOISE[:, 2]})._findings()
    assert finding.startswith("The effect of valve begins after a delay of 2 rows")


def test_the_search_looks_back_to_where_an_input_moved(monkeypatch):
    monkeypatch.setattr(search, "_MOST_ROWS", 200)
    u = np.r_[np.random.default_rng(0).standard_normal(200), np.zeros(250)]
    y = lw.ARMAXProcess(A=[0.5], B=[2.0], delay=4).simulate(450, u, rng=1)
    assert lw.ARMAX(ar=1, ma=0, exog_lags=1).fit(y, u).model.delay == 4


def test_the_search_passes_over_a_moving_average_on_the_boundary():
    y = np.diff(np.r_[0, NOISE[:, 0]])  # from zero, so that a unit root in C fits best
    assert lw.ARMAX(0, 1).fit(y).C.item() < -0.997
    assert np.abs(np.roots([1, *lw.ARMAX().fit(y).C.ravel()])).max(initial=0) < 0.997
