import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import lagwise as lw
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import lag_matrix
from lagwise.core.numerics.diagnostics import input_correlation
from lagwise.core.responses import record_of


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    u = rng.standard_normal(400)
    y = lfilter([0, 1, 0, 0.5], [1, -0.7], u) + lfilter([0.1], [1, -0.7], rng.standard_normal(400))
    return pd.DataFrame({"valve": u, "level $": y + 5}, pd.date_range("2024-01-01", periods=400, freq="min"))


@pytest.fixture(scope="module")
def fit(log):
    return lw.ARMAX(1, 0, 3, 1).fit(log["level $"], log["valve"])


def test_the_default_response_is_the_recursion_without_noise(log, fit):
    y, u = log["level $"].to_numpy(), log["valve"].to_numpy()
    intercept, ar, *gains = fit.params
    expected = y.copy()
    for t in range(10, len(y)):
        expected[t] = intercept + ar * expected[t - 1] + np.dot(gains, u[t - 3 : t][::-1])
    assert_allclose(Fit._response(fit, *record_of(fit._data, u, y[:10], False))[:, 0], expected)


def test_a_response_has_the_labels_of_its_inputs_or_of_its_start(log, fit):
    y, u = log["level $"], log["valve"]
    for response in (fit.response(u, y[:10]), fit.response(u.to_numpy(), y[:10]), fit.response(u)):
        assert response.name == y.name
        assert list(response.index) == list(log.index)
    assert fit.response(u.to_numpy(), y.to_numpy()[:10]).shape == (400,)


def test_compare_scores_the_response_after_the_warmup_and_skips_gaps(log, fit):
    y, u = log["level $"].copy(), log["valve"]
    y.iloc[100:110] = np.nan
    comparison, errors = fit.compare(y, u, 20), (y - fit.response(u, y[:20]))[20:]
    assert_allclose(comparison.rmse, np.sqrt((errors**2).mean()))
    assert_allclose(comparison.fit_percent["level $"], 100 * (1 - np.sqrt((errors**2).mean()) / y[20:].std(ddof=0)))
    assert "level $" in repr(comparison)
    comparison.plot().savefig(io.BytesIO(), format="svg")


def test_each_experiment_is_simulated_from_its_own_start(log, fit):
    y, u = log["level $"].to_numpy(), log["valve"].to_numpy()
    both = fit.compare(np.r_[y[200:], y[:200]], np.r_[u[200:], u[:200]], 10, experiments=np.repeat(["b", "a"], 200))
    assert_allclose(both.response[200:], fit.response(u[:200], y[:10]))


def test_bad_records_are_named(log, fit):
    y, u = log["level $"], log["valve"]
    for call, message in (
        (lambda: lw.ARMAX(1, 0).fit(y).response(u), "needs a model with inputs"),
        (lambda: fit.response(u[:5], y[:10]), "exog has only 5"),
        (lambda: fit.response(u[10:], y[:10]), "initial begins at"),
        (lambda: fit.response(u, [np.nan] * 3), "only missing values"),
        (lambda: fit.response(u, np.ones((5, 2))), "initial holds .* 2 columns"),
        (lambda: fit.compare(y, u, 400), "warmup is 400"),
        (lambda: fit.compare(y.where(np.arange(400) < 50), u), "no value after the warm-up"),
    ):
        with pytest.raises(lw.InputError, match=message):
            call()
    with pytest.warns(lw.DataWarning, match="never changes"):
        fit.compare(0 * y + 0.1, u)


def test_the_input_test_is_the_score_test_of_a_regression():
    errors, source = np.random.default_rng(1).standard_normal((2, 300))
    regression = sm.OLS(errors[25:], sm.add_constant(lag_matrix(source[:, None], range(1, 26), 25))).fit()
    assert_allclose(input_correlation(errors, source), (275 * regression.rsquared, 25))


def test_a_missed_lag_of_an_input_shows_in_the_diagnostics(log, fit):
    short, test = lw.ARMAX(1, 0, 1, 1).fit(log["level $"], log["valve"]), ("level $", "correlation with past valve")
    assert short.diagnostics().loc[test, "pvalue"] < 1e-6 < 0.05 < fit.diagnostics().loc[test, "pvalue"]


def test_rows_at_another_sampling_time_are_named(log, fit):
    sparse = log[::3]
    with pytest.warns(lw.DataWarning, match="00:03:00 apart, but .* 0 days 00:01:00 apart"):
        fit.compare(sparse["level $"], sparse["valve"])
    with pytest.warns(lw.DataWarning, match="exog's rows are .*00:03:00 apart"):
        fit.response(sparse["valve"])


def test_one_tiny_record_leaves_the_warmup_of_the_others(log, fit):
    records = np.repeat([0, 1, 2], [200, 3, 197])
    comparison = fit.compare(log["level $"].to_numpy(), log["valve"].to_numpy(), experiments=records)
    others = records != 1
    without = fit.compare(
        log["level $"].to_numpy()[others], log["valve"].to_numpy()[others], experiments=records[others]
    )
    assert comparison.warmup == 49
    assert_allclose(comparison.rmse, without.rmse)


def test_a_model_without_a_state_of_rest_refuses_inputs_of_other_dates(log):
    fit = lw.RobustARIMA(order=(1, 0, 0)).fit(log["level $"][:300], log["valve"][:300])
    assert_allclose(fit.response(log["valve"][300:310]), fit.forecast(10, log["valve"][300:]).median)
    with pytest.raises(lw.InputError, match=r"at 2024-01-01 05:00:00, but exog begins at 2024-01-01 05:07"):
        fit.response(log["valve"][307:])
