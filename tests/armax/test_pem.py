"""The default estimator against independent references."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.signal import lfilter
from statsmodels.tsa.api import ARIMA, VAR

import lagwise as lw
from lagwise.armax import kalman, pem
from lagwise.armax.orders import Orders
from lagwise.armax.records import Records
from lagwise.armax.residuals import PredictionErrors
from lagwise.core.numerics import logdet
from tests.naive import armax as naive

SYSTEMS = pytest.mark.parametrize(
    "system", [naive.SCALAR, naive.VECTOR, naive.COMPLEX], ids=["scalar", "vector", "complex"]
)


def sample(system, n, missing=False, seed=0):
    rng = np.random.default_rng(seed)
    y, u, _ = naive.simulate(system, n, rng)
    if missing:
        y[5:][rng.random(y[5:].shape) < 0.08] = np.nan
    return y + 3, u


def model_of(system):
    return lw.ARMAX(ar=len(system[0]), ma=len(system[2]), exog_lags=len(system[1]), delay=1)


def whole(y, u):
    return Records(y, u, (range(len(y)),))


def naive_logdet(system, intercept, y, u):
    errors = naive.prediction_errors(system, intercept, y, u, delay=1)
    errors = errors[~np.isnan(errors).any(axis=1)]
    return np.linalg.slogdet(errors.T @ errors.conj() / len(errors))[1]


@SYSTEMS
@pytest.mark.parametrize("missing", [False, True])
def test_derivatives_match_finite_differences(system, missing):
    y, u = sample(system, 1500, missing)  # long enough to cross from one block of rows to the next
    problem = PredictionErrors(whole(y, u), Orders(2, 2, 2, 1, True), skip=2)
    rng = np.random.default_rng(1)
    outputs = y.shape[1]
    params, direction = 0.1 * rng.standard_normal((2, outputs * problem.regressors.shape[1])).astype(y.dtype)
    whitener = np.tril(rng.random((outputs, outputs)) + 0.5).astype(y.dtype)
    ours = np.concatenate([block @ direction for block in problem.jacobian_blocks(params, whitener)])
    change = problem.residuals(params - 1e-6 * direction) - problem.residuals(params + 1e-6 * direction)
    assert_allclose(ours, change @ whitener.T / 2e-6, atol=1e-6)


def test_derivatives_of_one_output_cross_blocks_with_a_long_moving_average():
    y = np.random.default_rng(0).standard_normal((9000, 1))
    problem = PredictionErrors(whole(y, y[:, :0]), Orders(1, 4, 0, 0, True), skip=1)
    C = [0.5, -0.2, 0.1, 0.3]
    params = np.r_[0.1, -0.1, C]
    blocks = [block[:, 0].copy() for block in problem.jacobian_blocks(params, np.eye(1))]
    assert len(blocks) > 1
    assert_allclose(np.concatenate(blocks), lfilter([1], [1, *C], problem.regressors_at(params)[1], axis=0), atol=1e-12)


@pytest.mark.parametrize("system", [naive.VECTOR, naive.COMPLEX], ids=["vector", "complex"])
@pytest.mark.parametrize("ma", [0, 2])
def test_the_backward_filter_gives_the_score(system, ma):
    y, u = sample(system, 300)
    problem = PredictionErrors(whole(y, u), Orders(2, ma, 2, 1, True), skip=2)
    rng = np.random.default_rng(1)
    parts = 0.1 * rng.standard_normal((2, y.shape[1] * problem.regressors.shape[1]))
    point = logdet.evaluate(problem, parts[0] + 1j * parts[1] if np.iscomplexobj(y) else parts[0])
    arguments = point.params, point.residuals, point.whitener
    assert_allclose(problem.quick_score(*arguments), problem.normal_equations(*arguments)[1], atol=1e-9)


@SYSTEMS
def test_the_hessian_that_the_errors_rest_on_is_that_of_the_solution(system):
    problem = PredictionErrors(whole(*sample(system, 500)), Orders(2, 1, 2, 1, True), skip=2)
    for most in (2, 200):
        found = pem.solve(problem, max_iterations=most)
        assert_allclose(found.hessian, problem.normal_equations(found.params, found.residuals, found.whitener)[0])


@SYSTEMS
def test_the_fit_is_a_minimum_of_the_naive_cost(system):
    y, u = sample(system, 250)
    fit = model_of(system).fit(y, u)
    rng = np.random.default_rng(2)
    found = (fit.A, fit.B, fit.C)
    errors = naive.prediction_errors(found, fit.intercept, y, u, delay=1)
    assert_allclose(fit.resid[-len(errors) :], errors, atol=1e-9)
    least = naive_logdet(found, fit.intercept, y, u)
    for _ in range(4):
        steps = [
            1e-3 * rng.standard_normal(M.shape) * (1j ** rng.integers(4) if M.dtype == complex else 1) for M in found
        ]
        for sign in (1, -1):
            moved = tuple(M + sign * step for M, step in zip(found, steps, strict=True))
            assert naive_logdet(moved, fit.intercept, y, u) > least


@SYSTEMS
@pytest.mark.parametrize("missing", [False, True])
def test_estimates_lie_within_their_standard_errors_of_the_truth(system, missing):
    y, u = sample(system, 4000, missing)
    fit = model_of(system).fit(y, u)
    assert_allclose(
        fit.resid[-3990:], naive.prediction_errors((fit.A, fit.B, fit.C), fit.intercept, y, u, 1)[-3990:], atol=1e-9
    )
    outputs = system[0].shape[1]
    ratios = np.abs(fit.params[outputs:] - np.concatenate([M.ravel() for M in system])) / fit.bse[outputs:]
    assert ratios.max() < 3.5
    assert 0.4 < np.sqrt(np.mean(ratios**2)) < 1.6
    assert_allclose(fit.noise_cov, np.eye(outputs) * (1 + np.iscomplexobj(fit.A)), atol=0.12)


def test_a_vector_autoregression_is_statsmodels():
    y = lw.dataset("macro")[["unemployment", "inflation", "interest"]]
    ours = lw.ARMAX(ar=2, ma=0).fit(y)
    theirs = VAR(y.to_numpy()).fit(2)
    assert_allclose(ours.A, theirs.coefs, atol=1e-9)
    assert_allclose(ours.noise_cov, theirs.sigma_u, rtol=1e-9)
    assert ours.llf / len(y) == pytest.approx(theirs.llf / theirs.nobs)
    assert ours.params["ar.L2.interest->inflation"] == pytest.approx(theirs.coefs[1, 1, 2])
    forecast = ours.forecast(8)
    expected = theirs.forecast_interval(y.to_numpy()[-2:], 8)
    assert_allclose([forecast.mean, forecast.lower(95), forecast.upper(95)], expected, rtol=1e-8)


def test_an_arma_is_close_to_statsmodels_exact_likelihood():
    y = 5 + lw.ARMAXProcess(A=[0.7], C=[0.4]).simulate(3000)
    ours = lw.ARMAX(ar=1, ma=1).fit(y)
    theirs = ARIMA(y, order=(1, 0, 1)).fit()
    assert list(ours.params.index) == ["intercept", "ar.L1", "ma.L1"]
    assert_allclose(ours.params[1:], theirs.params[1:3], atol=2e-3)
    assert_allclose(ours.bse[1:], theirs.bse[1:3], rtol=0.1)
    assert_allclose(ours.forecast(5).upper(95), theirs.get_forecast(5).conf_int()[:, 1], atol=0.02)


def test_intervals_after_a_missing_value_match_the_kalman_filter():
    y = lw.ARMAXProcess(A=[0.9], C=[0.3]).simulate(400)
    y[-4:] = np.nan
    fit = lw.ARMAX(ar=1, ma=1, intercept=False).fit(y)
    theirs = ARIMA(y, order=(1, 0, 1), trend="n").filter([*fit.params, fit.noise_cov.item()]).get_forecast(3)
    assert_allclose(fit.forecast(3).upper(95), theirs.conf_int()[:, 1], atol=1e-6)


def test_the_noise_is_not_inflated_by_missing_values():
    y = lw.ARMAXProcess(A=[0.98]).simulate(20_000)
    y[np.random.default_rng(0).random(len(y)) < 0.3] = np.nan
    assert lw.ARMAX(ar=1, ma=0).fit(y).noise_cov.item() == pytest.approx(1, abs=0.04)


def test_an_overdifferenced_series_ends_at_the_constrained_minimum():
    for seed in range(6):
        y = np.diff(np.random.default_rng(seed).standard_normal(60)) + 2
        fit = lw.ARMAX(ar=0, ma=1).fit(y)

        def cost(x, y=y):
            return np.sum(lfilter([1], [1, x[1]], y - x[0]) ** 2)

        best = minimize(cost, fit.params.to_numpy(), bounds=[(None, None), (-0.9995, 0.9995)])
        assert fit.process.invertible
        assert cost(fit.params.to_numpy()) < 1.005 * best.fun


@pytest.mark.parametrize(("ar", "n", "bound"), [([3, -3, 1], 50_000, 1e-3), ([1.05], 450, 1e-7)])
def test_unit_roots_and_explosions(ar, n, bound):
    y = lfilter([1, 0.5], np.r_[1, np.negative(ar)], np.random.default_rng(0).standard_normal(n))
    fit = lw.ARMAX(ar=len(ar), ma=1).fit(y)
    assert_allclose(fit.A.ravel(), ar, atol=bound)
    assert fit.C.item() == pytest.approx(0.5, abs=0.1)


def test_a_model_that_cannot_be_identified_is_warned_of():
    with pytest.warns(lw.IdentificationWarning, match="Lower the orders"):
        fit = lw.ARMAX(ar=4, ma=0).fit(np.sin(0.3 * np.arange(100)))
    assert_allclose(fit.forecast(5).mean, np.sin(0.3 * np.arange(100, 105)), atol=1e-8)


@pytest.mark.parametrize("model", [lw.ARMAX(), lw.ARMAX(2, 1), lw.ARMAX(2, 1, method="els")], ids=repr)
@pytest.mark.parametrize("value", [0, 7, 0.1])
def test_a_constant_series_just_works(model, value):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = model.fit([value] * 40)
        forecast = fit.forecast(3)
        assert "Residual tests" in str(fit.summary())
    assert_allclose([forecast.lower(95), forecast.upper(95)], value, atol=1e-12)


def test_a_constant_output_does_not_disturb_the_others():
    y = lw.ARMAXProcess(A=[0.6], C=[0.3]).simulate(300)
    together = lw.ARMAX(1, 1).fit(np.column_stack([y, np.full(300, 4.0)])).forecast(3).mean
    assert_allclose(together, np.column_stack([lw.ARMAX(1, 1).fit(y).forecast(3).mean, [4, 4, 4]]), atol=1e-6)


def test_missing_values_give_statsmodels_exact_estimate():
    y = lw.ARMAXProcess(A=[1.5, -0.7], C=[0.4]).simulate(2000)
    y[2:][np.random.default_rng(0).random(1998) < 0.2] = np.nan
    ours = lw.ARMAX(2, 1, intercept=False).fit(y)
    theirs = ARIMA(y, order=(2, 0, 1), trend="n").fit()
    assert_allclose([*ours.params, ours.noise_cov.item()], theirs.params, atol=0.01)
    assert_allclose(ours.bse, theirs.bse[:3], rtol=0.15)


def test_a_single_pulse_has_the_standard_error_of_one_row():
    pulse = np.eye(100)[50]
    fit = lw.ARMAX(0, 0, 1, 0).fit(np.random.default_rng(0).standard_normal(100) + 10 * pulse, pulse)
    assert fit.bse.iloc[1] == pytest.approx(np.sqrt(fit.noise_cov.item()), rel=0.03)
    with pytest.warns(lw.IdentificationWarning):
        lw.ARMAX(1, 0, 2, 0).fit(fit.resid, np.eye(100)[99])


def test_criteria_rank_orders_alike_in_any_units():
    y = lw.ARMAXProcess(A=[0.5]).simulate(200)
    plain, scaled = (np.array([lw.ARMAX(ar, 0).fit(unit * y).bic for ar in (0, 1, 8)]) for unit in (1, 1000))
    assert_allclose(np.diff(plain), np.diff(scaled), atol=1e-6)


def test_without_the_kalman_filter_missing_values_are_warned_of_and_do_not_inflate_the_noise(monkeypatch):
    monkeypatch.setattr(kalman, "_MOST_CELLS", 0)
    y = lw.ARMAXProcess(A=[0.98]).simulate(5000)
    y[np.random.default_rng(0).random(len(y)) < 0.3] = np.nan
    with pytest.warns(lw.DataWarning, match="for the Kalman filter"):
        assert lw.ARMAX(ar=1, ma=0).fit(y).noise_cov.item() == pytest.approx(1, abs=0.08)
