"""The recursion against its formulas, and the paper's theorems."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import lagwise as lw
from tests.naive import armax as naive

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.PassivityWarning")


def arma(ar, ma, n, seed):
    return lfilter(np.r_[1, ma], np.r_[1, np.negative(ar)], np.random.default_rng(seed).standard_normal(n))


def els(y, ar, ma):
    return lw.ARMAX(ar=ar, ma=ma, intercept=False, method="els", prior=1.0).fit(y)


@given(
    st.sampled_from([naive.SCALAR, naive.VECTOR, naive.COMPLEX]),
    st.integers(0, 3),
    st.integers(0, 2),
    st.integers(1, 3),
    st.integers(0, 3),
    st.sampled_from([0.1, 1.0, 30.0]),
)
def test_it_is_the_published_recursion(system, ar, ma, exog_lags, delay, prior):
    y, u, _ = naive.simulate(system, 80, np.random.default_rng(0))
    theta, errors, residuals, leverages = naive.extended_least_squares(y, u, ar, ma, exog_lags, delay, prior)
    fit = lw.ARMAX(ar, ma, exog_lags, delay, intercept=False, method="els", prior=prior).fit(y, u)
    path = fit.convergence()
    rows = len(errors)
    assert_allclose(naive.theta_of(fit), theta, atol=1e-9)
    assert_allclose(path.params[-1], fit.params, atol=1e-12)
    assert_allclose(path.errors[-rows:], errors, atol=1e-8)
    assert_allclose(path.residuals[-rows:], residuals, atol=1e-8)
    assert_allclose(path.leverage[-rows:], leverages, atol=1e-9)
    assert np.isnan(path.errors[:-rows]).all()
    assert_allclose(path.prediction_cov, errors.T @ errors.conj() / rows, atol=1e-8)
    assert_allclose(path.residual_cov, residuals.T @ residuals.conj() / rows, atol=1e-8)


@pytest.mark.parametrize("ar", [[0.7, -0.2], [1.0], [2.0, -1.0], [1.0, -1.0]], ids=str)
def test_theorem_4_and_corollary_5_when_stable_or_with_unit_roots(ar):
    n = 40_000
    path = els(arma(ar, [0.4], n, seed=1), len(ar), 1).convergence()
    rows = np.arange(500, n)
    squared_error = np.sum((path.params[rows] - [*ar, 0.4]) ** 2, axis=1)
    assert (squared_error * rows / np.log(rows)).max() < 10
    assert path.leverage[-1000:].max() < 0.005
    assert_allclose([path.prediction_cov.item(), path.residual_cov.item()], 1, atol=0.03)


def test_theorem_1_bounds_the_errors_of_the_residuals_by_the_leverages():
    noise = np.random.default_rng(2).standard_normal(50_000)
    path = els(lfilter([1, 0.5], [1, -0.8], noise), 1, 1).convergence()
    ratio = np.cumsum((path.residuals[1:, 0] - noise[1:]) ** 2) / np.cumsum(path.leverage[1:])
    assert ratio[100:].max() < 6


@pytest.mark.parametrize("A", [[[1.04]], [[1.04, 0.3], [0, 1.04]]], ids=["scalar", "jordan block"])
def test_theorems_3_and_4_in_the_regular_explosive_case(A):
    A = np.array(A)
    n = 500
    process = lw.ARMAXProcess(A=[A], C=[0.4 * np.eye(len(A))])
    assert (process.stability, process.regular) == ("explosive", True)
    y = process.simulate(n, rng=4).reshape(n, -1)
    growth = np.log(np.sum(y**2) / np.sum(y[: n // 2] ** 2)) / (n / 2)
    assert growth == pytest.approx(-2 * np.log(np.abs(process.roots[0])), rel=0.1)
    for rows in (200, 350, n):
        scaled_error = (els(y[:rows], 1, 1).A[0] - A) @ np.linalg.matrix_power(A, rows)
        assert np.sum(scaled_error**2) < 2 * rows


def test_least_squares_is_inconsistent_without_regularity():
    process = lw.ARMAXProcess(A=[1.04 * np.eye(2)])
    assert not process.regular
    assert np.abs(els(process.simulate(500), 1, 0).A - process.A).max() > 0.01


def test_a_triple_unit_root_keeps_its_accuracy():
    fit = lw.ARMAX(3, 1, intercept=False, method="els").fit(arma([3, -3, 1], [0.5], 100_000, seed=5))
    assert_allclose(fit.A.ravel(), [3, -3, 1], atol=5e-4)


def test_the_default_prior_ignores_the_mean_and_the_papers_does_not_ignore_the_units():
    y = arma([0.7], [0.3], 2000, seed=6)
    model = lw.ARMAX(1, 1, method="els")
    assert_allclose(model.fit(y + 1e7).params[1:], model.fit(y).params[1:], atol=1e-6)
    assert abs(els(y * 1e-4, 1, 1).A.item()) < 0.01


def test_standard_errors_match_the_spread_over_samples():
    fits = [lw.ARMAX(1, 1, intercept=False, method="els").fit(arma([0.3], [0.6], 3000, seed)) for seed in range(150)]
    assert_allclose(np.mean([fit.bse for fit in fits], axis=0), np.std([fit.params for fit in fits], axis=0), rtol=0.25)


def test_a_moving_average_that_is_not_passive_is_warned_of():
    with pytest.warns(lw.PassivityWarning, match="method='pem'"):
        fit = els(arma([-0.9, -0.95], [1.5, 0.75], 5000, seed=7), 2, 2)
    assert np.isfinite(fit.forecast(3).mean).all()


def test_a_moving_average_that_is_not_invertible_is_shrunk_for_predictions():
    y = arma([], [0.5], 300, seed=0)
    fit = dataclasses.replace(els(y, 0, 1), _theta=np.array([[1.5]]))
    assert fit.C.item() == 1.5
    assert_allclose(fit.resid, lfilter([1], [1, 0.99], y))
