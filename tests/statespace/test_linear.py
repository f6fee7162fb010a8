from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import lagwise as lw
from lagwise.core.fit import Fit
from lagwise.statespace.linear import degrees
from lagwise.statespace.plant import linear_plant
from tests.naive import statespace as naive

pytestmark = pytest.mark.filterwarnings("error::lagwise.LagwiseWarning")
GIVEN = lw.StateSpace(order=2, hidden=0, delay=3)
TRUTH = [-1.5, 0.7, 0.15, 0.1]


@pytest.fixture(scope="module")
def record():
    y, u = naive.resonance(np.random.default_rng(0), colour=0.8)
    return 20 + y, u


@pytest.fixture(scope="module")
def fit(record):
    return lw.StateSpace(hidden=0).fit(*record)


def test_the_order_the_delay_and_the_noise_are_found(fit):
    assert fit.model == lw.StateSpace(2, 0, 3, focus="prediction")
    assert list(fit.params.index) == ["den.L1", "den.L2", "num.L3.u", "num.L4.u", "ar.L1"]
    assert (np.abs(fit.params - [*TRUTH, 0.8]) < 4 * fit.bse).all()
    assert "raises 'y' by 1.2" in fit._findings()[0]


def test_exact_data_gives_the_exact_plant():
    y, u = naive.resonance(np.random.default_rng(1), 200, noise=0)
    fit = lw.StateSpace(order=2, hidden=0).fit(y + 3, u)
    assert_allclose(fit.process.transfer_function().numerator, naive.NUMERATOR, atol=1e-6)
    assert_allclose(fit.response(np.full(5, 2.0)), 3 + 2 * 1.25, atol=1e-5)
    assert_allclose(fit.response(u[100:], 3 + y[100:120])[20:], 3 + y[120:], atol=1e-5)


@pytest.mark.parametrize("focus", ["prediction", "simulation"])
def test_standard_errors_match_the_spread_of_the_estimates(focus):
    rng, model = np.random.default_rng(2), lw.StateSpace(2, 0, 3, focus=focus)
    fits = [model.fit(*naive.resonance(rng, 400, colour=0.8)) for _ in range(20)]
    scores = np.array([(fit.params[:4] - TRUTH) / fit.bse[:4] for fit in fits])
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.4


def test_feedback_does_not_bias_the_plant():
    y, u = naive.closed_loop(np.random.default_rng(0))
    fit = lw.StateSpace(order=1, hidden=0).fit(y, u)
    assert fit.model.delay == 1
    assert_allclose(fit.params[:2], [-0.8, 0.4], atol=0.04)
    assert "feedback" in fit._findings()[-1]
    with pytest.warns(lw.FeedbackWarning, match="biases"):
        biased = lw.StateSpace(order=1, hidden=0, focus="simulation").fit(y, u)
    assert np.abs(biased.params[:2] - [-0.8, 0.4]).max() > 0.1


def regulated(pole, set_point):
    """A first-order plant under a PI controller, logged to three decimals."""
    rng = np.random.default_rng(0)
    drift = lfilter([0.2], [1, -0.8], rng.standard_normal(400))
    target = set_point * np.repeat(rng.standard_normal(40), 10)
    plant, controller = ([0, 0.3], [1, -pole]), ([1.6, -1.5], [1, -1])
    open_loop = np.convolve(plant[1], controller[1])
    error = lfilter(open_loop, open_loop + np.convolve(plant[0], controller[0]), target - drift)
    return (target - error).round(3), lfilter(*controller, error).round(3)


@pytest.mark.parametrize("model", [lw.StateSpace(order=1, hidden=0), lw.ARMAX(1, 0, 2)])
def test_a_loop_with_a_constant_set_point_is_not_taken_for_the_plant_in_silence(model):
    with pytest.warns(lw.FeedbackWarning, match="constant set point"):
        model.fit(*regulated(0.8, 0))
    replace(model, delay=0).fit(*regulated(0.8, 0))


def test_an_unstable_plant_in_a_closed_loop_is_named():
    with pytest.warns(lw.IdentificationWarning, match="unstable without its controller"):
        lw.StateSpace(2, 0, 1).fit(*regulated(1.1, 1))
    lw.StateSpace(1, 0, 1).fit(*regulated(1.0, 1))


def test_an_integrator_is_exact():
    u, noise = np.random.default_rng(3).standard_normal((2, 800))
    fit = lw.StateSpace(order=2, hidden=0).fit(lfilter([0, 0.1], np.poly([1, 0.6]), u) + 0.01 * noise, u)
    assert_allclose(fit.process.poles(), [1, 0.6], atol=0.02)
    assert fit.process.poles()[0] == pytest.approx(1, abs=1e-12)
    assert "by 0.25 " in fit._findings()[0]


def test_an_integrator_under_white_noise_gains_no_states_and_no_noise_model():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(100), 4)
    fit = lw.StateSpace(hidden=0).fit(lfilter([0, -0.1], [1, -1], u) + 0.02 * rng.standard_normal(400), u)
    assert list(fit.params.index) == ["den.L1", "num.L1.u"]
    assert_allclose(fit.params, [-1, -0.1], atol=1e-3)


def test_each_state_beside_an_integrator_costs_a_pole_and_a_zero():
    plants = (linear_plant(np.eye(n), np.ones((1, n)), np.array([False]), np.array([True])) for n in range(3))
    assert [degrees(plant) for plant in plants] == [2, 4, 6]  # the integrator has a rate and a drift


def test_each_experiment_has_its_own_first_state():
    rng = np.random.default_rng(4)
    y, u = np.hstack([np.array(naive.resonance(rng, 90, 0.01))[:, 30:] for _ in range(4)])
    fit = lw.StateSpace(2, 0, 3).fit(y, u, experiments=np.repeat(range(4), 60))
    assert_allclose(fit.params[:4], TRUTH, atol=0.005)
    assert np.nanstd(fit.resid) < 0.02
    assert_allclose(fit.forecast(3).mean, fit.apply(y[180:], u[180:]).forecast(3).mean)


def test_a_forecast_is_the_response_plus_statsmodels_forecast_of_the_disturbance(fit, record):
    y, u = record[0][:500].copy(), record[1][:510]
    y[-2:] = np.nan
    response = fit.response(u, y[: fit._warmup])
    noise = sm.tsa.SARIMAX(y - response[:500], order=(1, 0, 0)).filter([fit.params["ar.L1"], fit.noise_cov.item()])
    ours, theirs = fit.apply(y, u[:500]).forecast(10, u[500:507]), noise.get_forecast(10)
    assert_allclose(ours.mean, response[500:] + theirs.predicted_mean)
    assert_allclose(ours.upper(95) - ours.mean, 1.96 * theirs.se_mean, rtol=0.03)


def test_one_pass_serves_every_origin(fit):
    arguments = fit._data, [300, 450], 6
    for fast, slow in zip(fit._from_origins(*arguments), Fit._from_origins(fit, *arguments), strict=True):
        assert_allclose(fast.quantiles([0.1, 0.5]), slow.quantiles([0.1, 0.5]))


def test_python_control_gets_the_delay_and_the_band_holds_the_truth(fit):
    control = pytest.importorskip("control")
    steps = control.step_response(fit.process.to_control(dt=2), T=2 * np.arange(30)).outputs
    assert_allclose(steps, fit.process.step_response(30).ravel(), atol=1e-10)
    truth, (lower, upper) = (
        lfilter(naive.NUMERATOR, naive.DENOMINATOR, np.ones(30)),
        fit.process.step_interval(30, 99.9),
    )
    assert (lower.ravel() <= truth).all()
    assert (truth <= upper.ravel()).all()
    assert (upper - lower).max() < 0.25
    assert_allclose(fit.process.impulse_response(3, "noise").ravel(), fit.params["ar.L1"] ** np.arange(3))


def test_bad_input_is_named(record):
    y, u = record
    for call, message in (
        (lambda: GIVEN.fit(y), "exog is missing"),
        (lambda: GIVEN.fit(y, 0 * u), "does not excite"),
        (lambda: GIVEN.fit(0 * y, u), "y is constant"),
        (lambda: GIVEN.fit(y, pd.Series(np.sin(np.arange(600) / 3), name="pump")), "'pump' holds no more than 1 sine"),
        (lambda: lw.StateSpace(order=9).fit(y[:40], u[:40]), "too few rows.*order 9 needs"),
        (lambda: lw.StateSpace(delay=1000).fit(y, u), "too few rows.*after the delay"),
        (lambda: GIVEN.fit(y, u, experiments=np.arange(600) // 10), "too few rows"),
        (lambda: lw.StateSpace(delay=[1, 2]).fit(y, u), "one delay for each input"),
        (lambda: lw.StateSpace(hidden=2, focus="prediction"), "hidden=0"),
        (lambda: lw.StateSpace(order=0), "order is 0"),
    ):
        with pytest.raises(lw.InputError, match=message):
            call()


def test_an_input_with_no_effect_is_named(record):
    with pytest.warns(lw.IdentificationWarning, match="no more of the outputs than chance"):
        lw.StateSpace(hidden=0).fit(record[0], np.random.default_rng(5).standard_normal(600))


def test_an_input_that_copies_another_is_named(record):
    y, u = record
    with pytest.warns(lw.IdentificationWarning, match="'echo' follows from the other inputs"):
        GIVEN.fit(y, pd.DataFrame({"valve": u, "echo": 3 * np.roll(u, 2)}))
    GIVEN.fit(y, np.c_[u, u + 0.1 * np.random.default_rng(6).standard_normal(600)])


def test_a_loggers_error_code_is_named_and_its_remedy_works(record):
    y = pd.Series(record[0], 1000 + np.arange(600), name="level", copy=True)
    y[1200] = -999
    with pytest.warns(lw.LagwiseWarning) as seen:
        GIVEN.fit(y, record[1])
    assert any("1 outlier, the largest in 'level' at row 1200" in str(warning.message) for warning in seen)
    assert_allclose(GIVEN.fit(y.replace(-999, np.nan), record[1]).params[:4], TRUTH, atol=0.03)


def test_faint_feedback_does_not_pass_for_a_better_simulation():
    y, u = naive.closed_loop(np.random.default_rng(1), 3000, gain=0.25, dither=1.0)
    fit = lw.StateSpace(1, 0, 1).fit(y, u)
    assert not fit._feedback.any()
    assert fit.model.focus == "prediction"
    assert_allclose(fit.params[:2], [-0.8, 0.4], atol=0.02)


def test_a_disturbance_as_slow_as_the_plant_does_not_shift_the_response():
    rng = np.random.default_rng(5)
    u = np.repeat(rng.choice([-10.0, 10.0], 80), 10)
    truth = lfilter([0, 0.0023, 0.0021], np.poly([0.95, 0.82]), u)
    fit = lw.StateSpace(2, 0, 1).fit(truth + lfilter([0.03], [1, -0.95], rng.standard_normal(800)), u)
    assert fit.model.focus == "prediction"
    assert abs(np.mean(fit.response(np.r_[0, u])[1:] - truth)) < 0.05


def test_the_tables_give_the_gain_with_its_error_and_the_poles_in_time(fit):
    tables = fit._tables()
    gain, error = tables["Static gains"].to_numpy().ravel()
    settled = [bound[-1].item() for bound in fit.process.step_interval(200)]
    assert_allclose([gain - 1.96 * error, gain + 1.96 * error], settled, rtol=1e-4)
    rate = np.log(np.roots([1, *TRUTH[:2]])[0])
    truth = [-1 / rate.real, 2 * np.pi / rate.imag, -rate.real / abs(rate)]
    assert_allclose(tables["Poles"].to_numpy().ravel(), truth, rtol=0.1)


def test_the_operating_point_and_the_noise_model_are_in_the_datas_units():
    rng = np.random.default_rng(6)
    u = 50 + 10 * rng.standard_normal(600)
    noise = lw.ARMAXProcess(A=[[[0.5, 0.0], [0.4, 0.5]]]).simulate(600, rng=rng)
    y = (lfilter([0, 0.5], [1, -0.5], u - 50)[:, None] + noise) * [1, 100] + [7, 0]
    process = lw.StateSpace(1, 0, 1, focus="prediction").fit(y, u).linearize(60)
    assert_allclose(process.operating_exog, [60])
    assert_allclose(process.operating_y, [17, 1000], rtol=0.05)
    assert process.noise_ar[0, 1, 0] == pytest.approx(40, rel=0.2)
