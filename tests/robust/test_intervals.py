"""Intervals that allow for the error in the parameters."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import signal, stats

import lagwise as lw
from lagwise.robust import simulate_contaminated

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")

NOISE = np.random.default_rng(3).uniform(-1, 1, 40)  # so that no row is an outlier


def margin(forecast):
    return forecast.upper(95) - forecast.mean


@pytest.mark.parametrize("gaps", [[], [0, 1, 17]])
def test_a_regression_gets_the_textbook_prediction_interval(gaps):
    x = np.r_[np.arange(40.0), 45, 80, 200][:, None]
    y = 3 + 0.5 * x[:40, 0] + NOISE
    y[gaps] = np.nan
    ours = lw.RobustARIMA((0, 0, 0)).fit(y, x[:40]).forecast(3, x[40:])
    design = sm.add_constant(x)
    theirs = sm.OLS(y, design[:40], missing="drop").fit().get_prediction(design[40:])
    lower, upper = theirs.conf_int(obs=True).T
    assert_allclose(margin(ours), (upper - lower) / 2, rtol=1e-4)


def test_an_estimated_drift_widens_far_intervals():
    y, steps = np.cumsum(1 + NOISE), np.arange(1, 201)
    forecast = lw.RobustARIMA((0, 1, 0), intercept=True).fit(y).forecast(200)
    exact = stats.t.ppf(0.975, 38) * np.diff(y).std(ddof=1) * np.sqrt(steps + steps**2 / 39)
    assert_allclose(margin(forecast), exact, rtol=1e-4)


def test_an_estimated_autoregression_adds_its_known_share():
    y = simulate_contaminated(60, [0.7], rate=0, rng=1)["y"].to_numpy()
    fit, steps = lw.RobustARIMA((1, 0, 0), intercept=False).fit(y), np.arange(1, 6)
    phi, freedom = fit.params.iloc[0], 59 - len(fit.outliers)
    known = fit.noise_cov[0, 0] * (1 - phi ** (2 * steps)) / (1 - phi**2)
    added = (steps * phi ** (steps - 1) * y[-1] * fit.bse.iloc[0]) ** 2
    exact = stats.t.ppf(0.975, freedom) * np.sqrt((known + added) * (1 + 1 / freedom))
    assert_allclose(margin(fit.forecast(5)), exact, rtol=1e-4)


def test_a_fit_put_on_few_rows_keeps_what_it_learnt_from_many():
    fit = lw.RobustARIMA((0, 0, 0)).fit(NOISE)
    assert_allclose(margin(fit.apply(NOISE[:4]).forecast(2)), margin(fit.forecast(2)))


def test_a_chosen_model_follows_the_recent_variance():
    noise = np.random.default_rng(3).uniform(-1, 1, 120)
    rising = noise * np.where(np.arange(120) < 90, 1.0, 1.8)

    def widening(y):
        chosen = lw.RobustARIMA(period=1).fit(y)
        return margin(chosen.forecast(1))[0] / margin(chosen.model.fit(y).forecast(1))[0]

    assert 1.15 < widening(rising) < 1.6  # the last rows' deviation is 1.44 times the whole series'
    assert 0.85 < widening(rising[::-1].copy()) < 1


def test_skewed_noise_with_nearly_cancelling_roots_gives_steady_forecasts():
    """A second optimum takes the noise's long tail for additive outliers, and has too low a mean and variance."""
    for seed in range(3):
        y = signal.lfilter([1, -0.5], [1, -0.6], np.random.default_rng(seed).exponential(1, 400) - 1)
        fits = [lw.RobustARIMA((1, 0, 1)).fit(y[:rows]) for rows in range(340, 401, 20)]
        assert_allclose([np.sqrt(fit.noise_cov.item()) for fit in fits], y.std(), rtol=0.15)
        assert_allclose([fit.params["const"] for fit in fits], y.mean(), atol=0.15)
