import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import lagwise as lw
from tests.naive import neural as naive

Y = naive.simulate(800, 0) * [3, 0.5] + [20, -4]


def fitted(loss="logdet"):
    return lw.NeuralAR(lags=2, hidden=2, direct=False, method="single", loss=loss).fit(Y)


@pytest.fixture(scope="module")
def fit():
    return fitted()


def errors_at(params):
    linear = np.zeros((2, 5))
    linear[:, 0] = params[14:]
    x = naive.regressors(Y, [1, 2]).T
    return Y[2:] - naive.network(params[:10].reshape(2, 5), params[10:14].reshape(2, 2), linear, x).T


def test_weights_in_the_datas_units_give_the_fitted_values(fit):
    weights = fit.weights
    expected = naive.network(weights.hidden, weights.output, weights.linear, naive.regressors(Y, [1, 2]).T).T
    assert_allclose(fit.fittedvalues[2:], expected)
    assert np.isnan(fit.fittedvalues[:2]).all()
    assert fit.regressors == ["bias", "y1.L1", "y2.L1", "y1.L2", "y2.L2"]
    assert fit.params["y2.L1 -> h2"] == weights.hidden[1, 2]
    assert fit.bse["h1 -> y2"] == fit.weight_errors.output[1, 0]
    assert not weights.hidden.flags.writeable


def test_the_estimate_minimises_the_log_determinant(fit):
    params = fit.params.to_numpy()
    gradient = 798 * naive.differences(lambda p: naive.contrast(errors_at(p)), params)
    assert gradient @ fit.cov_params().to_numpy() @ gradient < 1e-3
    assert_allclose(fit.llf, -798 * (naive.contrast(errors_at(params)) + np.log(2 * np.pi * np.e)))
    assert_allclose(fit.noise_cov, errors_at(params).T @ errors_at(params) / 798)


def test_squares_are_plain_squares_in_the_datas_units():
    fit = fitted("squares")
    theirs = least_squares(lambda p: errors_at(p).ravel(), fit.params, x_scale=fit.bse).x
    assert (np.abs(theirs - fit.params) < 0.05 * fit.bse).all()


@pytest.mark.parametrize("loss", ["logdet", "squares"])
def test_covariance_is_the_sandwich(loss):
    fit = fitted(loss)
    params = fit.params.to_numpy()
    precision = np.linalg.inv(fit.noise_cov) if loss == "logdet" else np.eye(2)
    expected = naive.sandwich(-naive.differences(errors_at, params), errors_at(params), precision)
    assert_allclose(fit.cov_params() / np.outer(fit.bse, fit.bse), expected / np.outer(fit.bse, fit.bse), atol=1e-5)


def test_intervals_cover_the_true_weights():
    ratios = []
    for seed in range(25):
        fit = lw.NeuralAR(2, 2, direct=False, method="single", restarts=3).fit(naive.simulate(800, seed))
        match = fit.weights.hidden @ naive.HIDDEN.T
        order = np.abs(match).argmax(axis=0)
        found = fit.weights.hidden[order] * np.sign(match[order, [0, 1]])[:, None]
        ratios.append((found - naive.HIDDEN) / fit.weight_errors.hidden[order])
    assert 0.9 < np.mean(np.abs(ratios) < 1.96) < 0.99


def test_without_units_it_is_least_squares_with_robust_errors():
    y = lw.dataset("sunspots").to_numpy()[:, 0]
    exog = np.random.default_rng(0).standard_normal(len(y))
    ours = lw.NeuralAR(lags=[1, 2, 9], hidden=0, method="single").fit(y, exog)
    theirs = sm.OLS(y[9:], naive.regressors(y, [1, 2, 9], exog)).fit(cov_type="HC1")
    assert list(ours.params.index) == ["bias -> y", "y.L1 -> y", "y.L2 -> y", "y.L9 -> y", "u -> y"]
    assert_allclose(ours.params, theirs.params, rtol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    matrix = [[0, 1, 1, 0, 0], [0, 0, 0, 0, 1]]
    value = [0.7, 0]
    expected = theirs.wald_test((np.array(matrix), value), scalar=True)
    assert_allclose(ours.wald_test(matrix, value), [expected.statistic, 2, expected.pvalue], rtol=1e-5)


def test_wald_tests_by_name(fit):
    name = "h1 -> y1"
    assert_allclose(fit.wald_test(name, 1).statistic, ((fit.params[name] - 1) / fit.bse[name]) ** 2)
    assert fit.wald_test("y1.L2") == fit.wald_test(["y1.L2 -> h1", "y1.L2 -> h2"])
    assert fit.wald_test(np.eye(16)[[3, 3]]).df == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("y9.L1",), "names 'y9.L1'"), (([1, 2],), "16 columns"), (([],), "16 columns"), (("y1.L1", [1, 2, 3]), "value")],
)
def test_bad_restrictions_are_named(fit, arguments, message):
    with pytest.raises(lw.InputError, match=message):
        fit.wald_test(*arguments)


def test_other_starts_give_the_same_canonical_weights(fit):
    other = lw.NeuralAR(lags=2, hidden=2, direct=False, method="single", rng=5).fit(Y)
    assert (np.abs(other.params - fit.params) < 0.05 * fit.bse).all()


def test_columns_named_like_the_networks_parts_keep_their_own_parameters():
    y = naive.autoregression(lambda past: 3 * np.tanh(past[0]) - past[0], 500, seed=0)
    exog = {"bias": np.random.default_rng(1).standard_normal(len(y))}
    fit = lw.NeuralAR(lags=1, hidden=1, method="single").fit({"h1": y}, exog)
    assert fit.params.index.is_unique
    assert fit.params["h1.L1 -> _h1"] == fit.weights.hidden[0, 1]
    assert fit.params["bias -> h1"] == fit.weights.linear[0, 2]


def test_apply_keeps_the_standard_errors(fit):
    assert fit.apply(Y[:50]).bse.equals(fit.bse)


def test_surplus_units_are_named():
    y = naive.autoregression(lambda past: 0.6 * past[0], 200, seed=0)
    with pytest.warns(lw.SurplusUnitWarning, match="fewer units"):
        fit = lw.NeuralAR(lags=1, hidden=4, method="single").fit(y)
    assert "Caution" in fit.summary().facts


def test_a_saturated_unit_is_named():
    y = naive.autoregression(lambda past: -2 * np.sign(past[0]), 400, seed=0, noise=0.9)
    with pytest.warns(lw.SurplusUnitWarning, match="unit 1 is saturated"):
        lw.NeuralAR(lags=1, hidden=1, direct=False, method="single").fit(y)


def test_rows_with_missing_values_are_left_out_and_counted():
    y = lw.dataset("sunspots").to_numpy()[:, 0].copy()
    y[[50, 51, 200]] = np.nan
    fit = lw.NeuralAR(lags=2, hidden=0, method="single").fit(y)
    theirs = sm.OLS(y[2:], naive.regressors(y, [1, 2]), missing="drop").fit()
    assert_allclose(fit.params, theirs.params, rtol=1e-6)
    assert_allclose(fit.llf, theirs.llf)
    assert fit.summary().facts["Fitted on"] == "300 rows; 7 left out for missing values"
