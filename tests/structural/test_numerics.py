"""The recursions and the regression, against dense linear algebra."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from lagwise.core.time.clock import clock_of
from lagwise.structural.process import Process, Resistance, mixture
from lagwise.structural.regression import Prior, learn, solve
from lagwise.structural.spread import Past, Target, past_errors
from lagwise.structural.transform import TRANSFORMS, make_transform

LINEAR = Resistance(clip=np.inf, jump=np.inf)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.fixture(scope="module")
def process():
    candidates = mixture(60, (7,))
    return candidates.process(candidates.start)


def test_the_filter_is_the_gaussian_conditional_mean(process):
    values, covariance = noise(50), toeplitz(process.autocovariance)[:55, :55]
    filtered = process.filter(np.r_[values, [np.nan] * 5], np.ones(55), LINEAR)
    assert_allclose(filtered.prediction[50:], covariance[50:, :50] @ np.linalg.solve(covariance[:50, :50], values))
    standard = np.linalg.solve(np.linalg.cholesky(covariance[:50, :50]), values)
    assert_allclose(filtered.innovation[:50] / process.deviations(50), standard)


def test_whitening_and_past_errors_agree_with_the_filter(process):
    values = noise(200).cumsum()
    filtered = process.filter(values, np.ones(200), LINEAR)
    assert_allclose(process.whiten(values[None])[0], filtered.innovation, atol=1e-9)
    ahead = process.filter(np.r_[values[:150], [np.nan] * 9], np.ones(200), LINEAR).prediction[-1]
    assert past_errors(values, filtered, process.impulse_response(9), 9)[158] == pytest.approx(values[158] - ahead)


def test_the_filter_tells_an_outlier_from_a_level_shift():
    values = noise(80) + 30 * (np.arange(80) == 20) + 30 * (np.arange(80) >= 60)
    filtered = Process(np.r_[1.0, np.zeros(30)]).filter(values, np.ones(80), Resistance())
    assert not filtered.level[:60].any()
    assert abs(filtered.cleaned[20]) < 4
    assert_allclose(filtered.prediction[-1], values[60:-1].mean())


@pytest.mark.parametrize("start", ["2024-03-01", "2024-09-27"])
def test_the_climatology_is_of_the_same_hour_on_the_local_clock(start):
    hours = pd.date_range(start, periods=24 * 33, freq="h", tz="Europe/Berlin")
    values = hours.hour.to_numpy(float) + 100 * (hours.day_of_year.to_numpy() % 21)
    origin = 24 * 29 + 12  # the clocks change on the next night
    zeros = np.zeros((2, len(hours)))
    filtered = Process(np.array([1.0, 0])).filter(values, np.ones(len(hours)), LINEAR)
    target = Target(zeros[0], zeros, zeros, zeros, clock_of(hours).rows_gained)
    past = Past(filtered, np.ones(origin), target, np.array([5.0, 30, 200]), 24)
    rows = origin + np.arange(26, 46)
    expected = [np.median(values[:origin][hours.hour[:origin] == hour][-21:]) for hour in hours.hour[rows]]
    assert_allclose(past.climatology(np.full(len(rows), origin), rows)[3], expected)


def test_whittle_recovers_an_autoregression():
    values, candidates = lfilter([1], [1, -0.75], noise(2000)), mixture(2000, ())
    variances = candidates.start
    for _ in range(3):
        variances = candidates.fit(candidates.process(variances).whiten(values[None])[0], variances)
    assert_allclose(candidates.process(variances).impulse_response(8), 0.75 ** np.arange(8), atol=0.06)


def test_the_posterior_is_the_ridge_solution_and_a_useless_block_is_shrunk():
    x = noise(300, 12)
    y = x[:, :4] @ [2, -1, 1, 3] + noise(300, seed=1)
    prior = Prior(np.repeat([0, 1], [4, 8]), np.array([True, True]), np.array([4.0, 0.25]), np.ones(12))
    covariance = np.linalg.inv(x.T @ x + np.diag(1 / prior.variance[prior.block]))
    posterior = solve(x.T @ x, x.T @ y, prior)
    assert_allclose(posterior.coefficients, covariance @ x.T @ y, rtol=1e-6)
    assert_allclose(posterior.root.T @ posterior.root, covariance, rtol=1e-6)
    root = posterior.marginal(np.array([1, 5, 6])).root
    assert_allclose(root.T @ root, covariance[np.ix_([1, 5, 6], [1, 5, 6])], rtol=1e-6)
    variance = learn(x.T @ x, x.T @ y, prior, 8)[0].variance
    assert variance[0] > 1
    assert variance[1] < 0.005


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from(TRANSFORMS), st.lists(st.integers(0, 10**6), min_size=3, max_size=9, unique=True))
def test_a_transform_rises_and_is_undone_even_far_outside_the_data(name, values):
    transform = make_transform(name, np.array(values, float))
    y = np.linspace(-2, 20, 45) * max(values)
    assert (np.diff(transform.forward(y)) > 0).all()
    assert_allclose(transform.unbounded_inverse(transform.forward(y)), y, atol=1e-6 * max(values))
