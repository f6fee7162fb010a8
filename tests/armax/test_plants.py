"""What engineers need: a delay for each input, several experiments, closed loops and free runs."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.signal import lfilter

import lagwise as lw
from lagwise.cli.choose import delay_of
from lagwise.core.data import prepare
from lagwise.core.numerics.feedback import fed_back_inputs

pytestmark = pytest.mark.filterwarnings("error::lagwise.LagwiseWarning")


def two_inputs(rows, seed=0, noise=0.3, delays=(1, 15)):
    """y[t] = 0.7 y[t-1] + u1[t-1] + 0.5 u1[t-2] − 0.8 u2[t-15] + 0.4 u2[t-16] + e[t] + 0.4 e[t-1], from zero."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((rows, 2))
    y = lfilter([1, 0.4], [1, -0.7], noise * rng.standard_normal(rows))
    y += lfilter([0] * delays[0] + [1, 0.5], [1, -0.7], u[:, 0])
    y += lfilter([0] * delays[1] + [-0.8, 0.4], [1, -0.7], u[:, 1])
    return y, u


def closed_loop(rows, pole=0.8, gain=0.5):
    """The first input is a proportional controller's; the second is free, and acts at once."""
    rng = np.random.default_rng(0)
    u = rng.standard_normal((rows, 2)) * [0.5, 1]
    y = lfilter([0.3], [1, -0.9], rng.standard_normal(rows))
    for t in range(1, rows):
        y[t] += pole * y[t - 1] + u[t - 1, 0] + 0.2 * u[t, 1]
        u[t, 0] -= gain * y[t]
    return y, u


@pytest.mark.parametrize("method", ["pem", "els"])
def test_a_delay_for_each_input_is_the_fit_to_shifted_inputs(method):
    y, u = two_inputs(600)
    fit = lw.ARMAX(1, 1, 2, [1, 15], method=method).fit(y, u)
    shifted = np.column_stack([u[14:, 0], u[:-14, 1]])
    plain = lw.ARMAX(1, 1, 2, 1, method=method).fit(y[14:], shifted)
    assert_allclose(fit.params, plain.params, atol=1e-4)
    assert_allclose(fit.bse, plain.bse, rtol=1e-2)
    assert fit.params.index[2:6].tolist() == ["exog.L1.u1", "exog.L15.u2", "exog.L2.u1", "exog.L16.u2"]
    assert np.flatnonzero(fit.B[:, 0, 1]).tolist() == [14, 15]
    assert fit.process.to_continuous(method="tustin").dead_time.tolist() == [0, 14]
    future = np.column_stack([np.ones(5), u[-14:-9, 1]])
    assert_allclose(fit.forecast(6, np.ones((5, 2))).mean, plain.forecast(6, future).mean, atol=1e-3)


def test_a_tracker_keeps_each_delay_across_a_save(tmp_path):
    y, u = two_inputs(300)
    fit = lw.ARMAX(1, 1, 2, [1, 15], method="els").fit(y, u)
    fit.track().save(tmp_path / "state.lw")
    tracker = lw.load(tmp_path / "state.lw")
    assert_allclose(tracker.B, fit.B)
    expected = tracker.forecast(1).mean.item()
    assert_allclose([tracker._next()[0, 0], 5 - tracker.update(5.0, [0.0, 0.0])], expected)


@pytest.mark.parametrize("delay", [[None, None], [None, 40], [2, 40]])
def test_delays_and_orders_are_chosen_for_each_input(delay):
    fit = lw.ARMAX(delay=delay).fit(*two_inputs(1500, delays=(2, 40)))
    assert fit.model == lw.ARMAX(1, 1, 2, (2, 40))
    assert [finding.split(" (")[0] for finding in fit._findings()] == [
        "The effect of u1 begins after a delay of 2 rows",
        "The effect of u2 begins after a delay of 40 rows",
    ]


def test_delays_that_cannot_be_used_are_named():
    assert (delay_of("3"), delay_of("1, 15"), delay_of("auto,2")) == (3, (1, 15), (None, 2))
    y, u = two_inputs(100)
    for call, message in (
        (lambda: delay_of("1.5"), "--delay is '1.5'"),
        (lambda: lw.ARMAX(delay=[1, -1]), "entry of delay is -1"),
        (lambda: lw.ARMAX(delay=[1, 2, 3]).fit(y, u), "3 numbers, but there are 2 inputs"),
        (lambda: lw.ARMAX(delay=[1, 200]).fit(y, u), "too few rows"),
        (lambda: lw.ARMAX(1, 0, 1, [1]).track().extend(y, u), "1 number, but there are 2 inputs"),
        (lambda: lw.ARMAX(1, 0, 1, [1, None]).track(), "cannot choose a delay"),
        (lambda: lw.ARMAX(1, 0, 1, [1, 2]).track().control(0.0, 1.0, inputs=2), "delay=1"),
    ):
        with pytest.raises(lw.InputError, match=message):
            call()


def experiments(count, rows):
    """Records that end far from where the next begins."""
    records = [two_inputs(rows, seed, delays=(1, 1)) for seed in range(count)]
    y = np.concatenate([y + 30 * 0.7 ** np.arange(rows) for y, _ in records])
    return y, np.vstack([u for _, u in records]), np.repeat(np.arange(count), rows)


def test_experiments_minimise_the_errors_of_each_record_on_its_own():
    y, u, labels = experiments(4, 60)
    fit = lw.ARMAX(1, 1, 2, 1).fit(y, u, experiments=labels)

    def errors(params):
        parts = []
        for own_y, own_u in zip(np.split(y, 4), np.split(u, 4), strict=True):
            regressors = np.column_stack([np.ones(58), own_y[1:-1], own_u[1:-1], own_u[:-2]])
            parts.append(lfilter([1], [1, params[-1]], own_y[2:] - regressors @ params[:-1]))
        return np.concatenate(parts)

    assert_allclose(fit.params, least_squares(errors, np.zeros(7)).x, atol=1e-3)
    assert_allclose(fit.resid.reshape(4, 60)[:, 2:].ravel(), errors(fit.params.to_numpy()), atol=1e-9)
    assert np.isnan(fit.resid.reshape(4, 60)[:, :2]).all()
    assert_allclose(fit.forecast(1).upper(80), fit.apply(y[-60:], u[-60:]).forecast(1).upper(80))


@pytest.mark.parametrize("model", [lw.ARMAX(), lw.ARMAX(1, 1, 2, 1, method="els")], ids=["search", "els"])
@pytest.mark.parametrize("missing", [False, True])
def test_experiments_give_the_plant(model, missing):
    y, u, labels = experiments(12, 100)
    if missing:
        y[[0, 100, 101, 399, 555]] = np.nan
    labels[-2:] = 99  # a record too short to learn from
    fit = model.fit(y, u, experiments=labels)
    assert fit.model == lw.ARMAX(1, 1, 2, 1, method=model.method)
    assert_allclose(fit.params, [0, 0.7, 1, -0.8, 0.5, 0.4, 0.4], atol=0.07)
    assert_allclose(fit.track().A, fit.convergence().params[-1, 1])
    assert_allclose(fit.noise_cov, 0.09, rtol=0.15)


@pytest.mark.parametrize("pole", [0.8, 1.1])
def test_in_a_closed_loop_the_plant_is_fitted_and_not_the_controller(pole):
    y, u = closed_loop(2000, pole)
    with pytest.warns(lw.FeedbackWarning, match="predict 'u1'. The delay is therefore kept at 1"):
        fit = lw.ARMAX().fit(y, u)
    assert fit.model.delay == (1, 0)
    assert_allclose(fit.process.impulse_response(3)[:, 0, 0], [0, 1, pole], atol=0.06)
    with pytest.warns(lw.FeedbackWarning):
        assert lw.ARMAX().fit(y, u[:, 0]).model.delay == 1
    with pytest.warns(lw.FeedbackWarning, match="may take the controller"):
        lw.ARMAX(1, 0, 1, 0).fit(y, u)


def test_open_loops_show_no_feedback():
    y, u = closed_loop(500, gain=0)
    steps = np.arange(500)
    for inputs in (u, u.cumsum(axis=0), np.column_stack([np.sin(steps / 5), steps]), u * 1j):
        assert not fed_back_inputs((y + inputs.sum(axis=1))[:, None], inputs).any()


def test_the_search_is_explosive_only_where_the_data_grows():
    rng = np.random.default_rng(0)
    for rows in (20, 40, 200):
        y = rng.standard_normal(rows)
        y[-3:] = 5, 25, 125
        assert lw.ARMAX(1, 0).fit(y).process.stability == "explosive"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", lw.DataWarning)
            assert np.abs(lw.ARMAX().fit(y).process.poles()).max(initial=0) < 1
    with pytest.warns(lw.DataWarning, match="pulled in to the unit circle"):
        lw.ARMAX().fit(y)
    growing = lfilter([1], [1, -1.04], rng.standard_normal(200))
    assert_allclose(lw.ARMAX().fit(growing).process.poles()[0], 1.04, atol=1e-3)


def test_the_response_is_the_noise_free_output():
    y, u = two_inputs(300, noise=0)
    fit = lw.ARMAX(1, 0, 2, [1, 15]).fit(y + 10, u)
    assert_allclose(fit.response(u[100:], y[100:120] + 10), y[100:] + 10)
    assert_allclose(fit.response(u[100:], y[100:101] + 10)[-100:], y[-100:] + 10)
    assert_allclose(fit.response(np.ones((5, 2))), 10 + (1.5 - 0.4) / 0.3)
    with pytest.raises(lw.InputError, match="integrator"):
        lw.ARMAX(1, 0, 1, 1).fit(u[:, 0].cumsum()[:-1], u[1:, 0]).response(np.ones(5))


def test_the_starting_state_averages_the_measurement_noise():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(4000)
    clean = lfilter([0, 0.05], [1, -1.97, 0.985], u)
    y = clean + 0.5 * rng.standard_normal(4000)
    fit = lw.ARMAX(2, 2, 1, 1).fit(y, u)
    ours = []
    unsmoothed = []
    for first in range(0, 3800, 200):
        shown = slice(first, first + 30)
        rest = slice(first + 30, first + 100)
        ours.append(fit.response(u[first : rest.stop], y[shown])[30:] - clean[rest])
        unsmoothed.append(fit.apply(y[shown], u[shown]).forecast(70, u[rest]).mean - clean[rest])
    assert np.std(ours) < 0.3 < np.std(unsmoothed)


@pytest.mark.parametrize("missing", [False, True])
def test_origins_and_refits_agree_with_the_long_way(missing):
    y, u = two_inputs(400)
    if missing:
        y[[50, 349, 370]] = np.nan
    data = prepare(y, u)
    fit = lw.ARMAX(1, 1, 2, [1, 15]).fit(y[:300], u[:300])
    for origin, ahead in zip([300, 350, 390], fit._from_origins(data, [300, 350, 390], 5), strict=True):
        expected = fit.apply(y[:origin], u[:origin]).forecast(5, u[origin:])
        assert_allclose(ahead.quantiles([0.9]).ravel(), expected.quantile(0.9))
    cold = fit.model.fit(y, u)
    assert (np.abs(fit._refit(data).params - cold.params) < 0.1 * cold.bse).all()


def test_a_short_trend_is_not_taken_for_an_explosion():
    rng = np.random.default_rng(0)
    trends = [100 + np.cumsum(1 + rng.standard_normal(20)) for _ in range(20)]
    assert sum(lw.ARMAX(1, 0).fit(y).process.stability == "explosive" for y in trends) > 3
    with pytest.warns(lw.DataWarning, match="which the data does not show"):
        fits = [lw.ARMAX().fit(y) for y in trends]
    for y, fit in zip(trends, fits, strict=True):
        assert fit.process.stability == "stable"
        assert y[-1] - 5 < fit.forecast(10).mean[-1] < y[-1] + 20
    assert_allclose(lw.ARMAX().fit(1.2 ** np.arange(15)).forecast(3).mean, 1.2 ** np.arange(15, 18))
