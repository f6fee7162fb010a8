import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw
from tests.naive import armax as naive

MODEL = lw.ARMAX(ar=2, ma=2, exog_lags=2, delay=1)


def sample(system=naive.SCALAR, n=300, seed=0):
    return naive.simulate(system, n, np.random.default_rng(seed))[:2]


@given(st.sampled_from([naive.SCALAR, naive.VECTOR, naive.COMPLEX]), st.integers(0, 60), st.sampled_from([1.0, 0.97]))
def test_blocks_and_single_samples_agree(system, cut, forgetting):
    y, u = sample(system, 60)
    y[[0, 20, 21], 0] = np.nan
    whole = MODEL.track(forgetting)
    pieces = MODEL.track(forgetting)
    expected = whole.extend(y, u)
    errors = [*pieces.extend(y[:cut], u[:cut]), *(pieces.update(*row) for row in zip(y[cut:], u[cut:], strict=True))]
    assert_array_equal(errors, expected)
    assert_array_equal(naive.theta_of(pieces), naive.theta_of(whole))


def test_plain_numbers_take_the_quick_path_to_the_same_answer():
    y, u = (values[:, 0].tolist() for values in sample())
    tracker = MODEL.track()
    errors = [tracker.update(*pair) for pair in zip(y, u, strict=True)]
    assert {type(error) for error in errors} == {float}
    assert_array_equal(errors, MODEL.track().extend(y, u))


@pytest.mark.parametrize("how", ["save", "pickle", "copy"])
def test_a_resumed_tracker_goes_on_exactly(how, tmp_path):
    y, u = sample()
    tracker = MODEL.track(0.99)
    tracker.extend(y[:100], u[:100])
    tracker.save(tmp_path / "state.lw")
    twin = {
        "save": lw.load(tmp_path / "state.lw"),
        "pickle": pickle.loads(pickle.dumps(tracker)),
        "copy": copy.copy(tracker),
    }[how]
    assert twin.update(y[100, 0], u[100, 0]) == tracker.update(y[100, 0], u[100, 0])
    assert_array_equal(twin.extend(y[101:], u[101:]), tracker.extend(y[101:], u[101:]))
    assert_array_equal(twin.noise_cov, tracker.noise_cov)


def test_the_state_does_not_grow(tmp_path):
    tracker = MODEL.track()
    sizes = []
    for n in (10, 3000):
        tracker.extend(*sample(n=n))
        tracker.save(tmp_path / "state.lw")
        sizes.append((tmp_path / "state.lw").stat().st_size)
    assert sizes[0] == sizes[1]


def test_forgetting_is_exponential_weighting():
    y, u = sample(naive.VECTOR, 600)
    tracker = lw.ARMAX(2, 1, 1, 1, intercept=False, prior=1.0).track(0.95)
    tracker.extend(y, u)
    assert_allclose(naive.theta_of(tracker), naive.extended_least_squares(y, u, 2, 1, 1, 1, 1.0, 0.95)[0], atol=1e-6)


def test_forgetting_follows_a_change_and_does_not_wind_up():
    tracker = lw.ARMAX(1, 0, 1).track(0.98)
    before, after = ((np.full((1, 1, 1), a), np.ones((1, 1, 1)), np.zeros((0, 1, 1))) for a in (0.8, -0.5))
    tracker.extend(*sample(before, 500))
    tracker.extend(np.full(300_000, 2.0), np.full(300_000, 0.4))
    errors = tracker.extend(*sample(after, 400, seed=1))
    assert np.abs(errors).max() < 100
    assert tracker.A.item() == pytest.approx(-0.5, abs=0.2)
    assert tracker.noise_cov.item() == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("delay", [1, 3])
def test_the_forecast_is_the_next_prediction(delay):
    y, u = sample(naive.VECTOR)
    tracker = lw.ARMAX(2, 1, 2, delay).track()
    tracker.extend(y[:-1] + 50, u[:-1] - 7)
    forecast = tracker.forecast(1)
    assert list(forecast.index) == [299]
    assert_allclose(tracker._next(), np.vstack([forecast.mean, forecast.lower(95), forecast.upper(95)]))
    assert_allclose(tracker.update(y[-1] + 50, u[-1] - 7), y[-1] + 50 - forecast.mean[0])


def test_a_fit_hands_over_to_a_tracker_that_knows_its_columns():
    y = lw.dataset("macro")[["unemployment", "inflation"]]
    fit = lw.ARMAX(2, 0, method="els").fit(y[:-1])
    tracker = fit.track()
    assert_allclose(tracker.A, fit.A)
    errors = tracker.update(y.iloc[-1][::-1])
    assert_allclose(errors[y.columns], fit.apply(y).resid.iloc[-1])
    assert list(tracker.forecast(2).mean.columns) == list(y.columns)


def test_a_real_stream_may_turn_complex():
    y = np.array([1, 2, 4, 3, 2 + 1j, 1 - 2j, 3j])
    tracker = lw.ARMAX(1, 0).track()
    errors = [tracker.update(value if value.imag else float(value.real)) for value in y]
    assert_allclose(errors, lw.ARMAX(1, 0).track().extend(y))


def controlled(A, B, C, target, seed, **options):
    """The misses of the target, the noise and the inputs."""
    e = np.random.default_rng(seed).standard_normal(target.shape)
    tracker = lw.ARMAX(1, 1, 1).track()
    y = np.zeros(target.shape)
    inputs = []
    for t in range(len(y) - 1):
        inputs.append(tracker.control(y[t], target[t + 1], **options))
        y[t + 1] = A @ y[t] + B @ inputs[-1] + e[t + 1] + C @ e[t]
    return y - target, e, np.array(inputs)


@pytest.mark.parametrize("gain", [0.7, -3e-4, 2e3])
def test_control_of_an_explosive_plant_reaches_the_noise_floor_whatever_its_gain(gain):
    target = 4 * np.sin(np.arange(1200) / 15)[:, None]
    misses, noise, _ = controlled(np.array([[1.1]]), np.array([[gain]]), np.array([[0.3]]), target, seed=1)
    assert np.mean(misses[400:] ** 2) / np.mean(noise[400:] ** 2) < 1.05


def test_control_of_two_outputs_keeps_to_its_limits():
    A, B, C = (matrices[0] for matrices in naive.VECTOR)
    misses, noise, inputs = controlled(A, B, C, np.tile([3.0, -2.0], (1200, 1)), seed=2, limits=(-8, 8))
    assert np.abs(inputs).max() <= 8
    assert np.mean(misses[400:] ** 2) / np.mean(noise[400:] ** 2) < 1.06


def test_an_input_with_no_effect_is_not_driven_wild():
    *_, inputs = controlled(np.array([[0.5]]), np.zeros((1, 1)), np.zeros((1, 1)), np.zeros((300, 1)), seed=3)
    assert np.abs(inputs).max() < 1e3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda tracker: tracker.update(np.inf, 1.0), "infinite"),
        (lambda tracker: tracker.update(1.0, np.nan), "exog has a missing value"),
        (lambda tracker: tracker.update("x", 1.0), "not a number"),
        (lambda tracker: tracker.update(1.0), "needs 1"),
        (lambda tracker: tracker.update([1.0, 2.0], 1.0), "y has 2 columns"),
        (lambda tracker: tracker.update(np.ones((3, 1)), 1.0), "Use extend"),
        (lambda tracker: tracker.extend([1.0, 2.0], [1.0]), "exog has 1"),
        (lambda tracker: tracker.extend(pd.Series([1.0]), pd.Series([1.0], [5])), "different indexes"),
        (lambda tracker: tracker.control(1.0, 0.0, limits=(2, 1)), "low below high"),
        (lambda tracker: tracker.control(1.0, [0.0, 1.0]), "target has 2 columns"),
        (lambda tracker: tracker.forecast(3), "needs 2"),
        (lambda _: lw.ARMAX().track(), "cannot choose its orders"),
        (lambda _: MODEL.track(1.5), "at most 1"),
        (lambda _: MODEL.track().A, "no sample yet"),
        (lambda _: lw.ARMAX(1, 0, 1, 2).track().control(1.0, 0.0), "delay=1"),
        (lambda _: lw.ARMAX(1, 0).track().update(1.0, 1.0), "exog_lags=0"),
    ],
)
def test_a_refusal_leaves_the_tracker_as_it_was(call, message):
    tracker = MODEL.track()
    tracker.extend(*sample(n=30))
    before = pickle.dumps(tracker)
    with pytest.raises(lw.InputError, match=message):
        call(tracker)
    assert pickle.dumps(tracker) == before


def test_missing_values_bias_neither_an_autoregression_nor_its_noise_and_widen_its_intervals():
    y = lw.ARMAXProcess(A=[1.5, -0.7]).simulate(8000)
    y[:-10][np.random.default_rng(0).random(7990) < 0.2] = np.nan
    tracker = lw.ARMAX(2, 0).track()
    tracker.extend(y)
    assert_allclose([*tracker.A.ravel(), tracker.noise_cov.item()], [1.5, -0.7, 1], atol=0.05)
    expected = tracker.forecast(4).upper(95)[-1]
    tracker.extend([np.nan] * 3)
    assert tracker.forecast(1).upper(95)[0] == pytest.approx(expected)
    assert tracker._next()[2, 0] == pytest.approx(expected)


@pytest.mark.parametrize("limits", [np.array([-1.0, 1.0]), (-np.inf, np.inf), (0.5, np.inf)], ids=str)
def test_limits_come_in_any_form(limits):
    assert limits[0] <= lw.ARMAX(1, 0, 1).track().control(0.0, 1.0, limits=limits) <= limits[1]
