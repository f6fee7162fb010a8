"""ETS and Theta against statsmodels, and against the textbook's equations written out."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.tsa.api import ETSModel
from statsmodels.tsa.forecasting.theta import ThetaModel

import lagwise as lw
from lagwise.smoothing import forecasting
from lagwise.smoothing.smoother import Form, Smoother

GDP = lw.dataset("macro")["gdp"].to_numpy()[:80]
SEA = lw.dataset("elnino")["temperature"].to_numpy()[:96]
QUARTERS = SEA.reshape(-1, 3).mean(axis=1) * np.linspace(1, 2, 32)
ALPHA, BETA, GAMMA, PHI = 0.5, 0.1, 0.2, 0.9
NONLINEAR = [("mul", "add", "add"), ("mul", "add", "mul"), ("add", "add", "mul"), ("mul", "mul", "mul")]


def smoother(error, trend, seasonal, sigma=1.0):
    season = 1 + 0.2 * np.array([1, -1, 0.5, -0.5]) if seasonal == "mul" else np.array([2, -2, 1, -1.0])
    states = [23, 1.02 if trend == "mul" else 0.5, *season]
    parameters = np.array([ALPHA, BETA / ALPHA, GAMMA / (1 - ALPHA), PHI, *states])
    return Smoother(Form(error, trend, True, seasonal), parameters, sigma)


def naive_predictions(y, trend, seasonal, states):
    """Taylor's and Gardner's recursions in their weighted-average form."""
    level, slope, *season = states
    for value in y:
        damped = slope**PHI if trend == "mul" else PHI * slope
        base = level * damped if trend == "mul" else level + damped
        index = season.pop(0)
        prediction = base * index if seasonal == "mul" else base + index
        yield prediction
        value = prediction if np.isnan(value) else value
        new = ALPHA * (value / index if seasonal == "mul" else value - index) + (1 - ALPHA) * base
        slope = BETA / ALPHA * (new / level if trend == "mul" else new - level) + (1 - BETA / ALPHA) * damped
        season.append(GAMMA * (value / base if seasonal == "mul" else value - base) + (1 - GAMMA) * index)
        level = new


@pytest.mark.parametrize(("trend", "seasonal"), list(product(["add", "mul"], repeat=2)))
def test_the_recursion_is_the_textbooks_also_over_gaps_and_in_pieces(trend, seasonal):
    y = QUARTERS.copy()
    y[[4, 9, 10]] = np.nan
    ours = smoother("add", trend, seasonal)
    first, end = ours.run(y[:13])
    expected = list(naive_predictions(y, trend, seasonal, ours.parameters[4:]))
    assert_allclose([*first, *ours.run(y[13:], end)[0]], expected)


def known(ours, y):
    form, (level, trend, *season) = ours.form, ours.parameters[4:]
    start = {"initial_level": level, "initial_trend": trend, "initial_seasonal": season}
    model = ETSModel(pd.Series(y), form.error, form.trend, True, form.seasonal, 4, "known", **start)
    return model.smooth([ALPHA, BETA, GAMMA, PHI])


def test_a_linear_forms_forecast_is_statsmodels():
    ours = smoother("add", "add", "add")
    theirs = known(ours, QUARTERS[:31])
    ahead = forecasting.averaged([ours], np.ones(1), [ours.run(QUARTERS[:31])[1]], 14, 0)
    prediction = theirs.get_prediction(31, 44)
    assert_allclose(ahead.mean[:, 0], prediction.predicted_mean)
    assert_allclose(ahead.scale[:, 0] ** 2, prediction.forecast_variance / theirs.mse)

    paths = ahead.sample(4000, np.random.default_rng(0))[:, :, 0]
    exact = forecasting.simulate(ours, ours.parameters, np.random.default_rng(1).standard_normal((14, 4000)))
    assert_allclose(np.corrcoef(paths.T), np.corrcoef(exact), atol=0.07)


@pytest.mark.parametrize("form", NONLINEAR)
def test_a_nonlinear_forms_paths_are_statsmodels_and_its_moments_theirs(form):
    ours = smoother(*form, sigma=0.02 if form[0] == "mul" else 0.5)
    shocks = np.random.default_rng(0).standard_normal((10, 20))
    result = known(ours, QUARTERS)
    end = np.array([*ours.parameters[:4], result.level.iloc[-1], result.slope.iloc[-1], *result.season[-4:]])
    theirs = result.simulate(10, anchor="end", repetitions=20, random_errors=ours.sigma * shocks)
    assert_allclose(forecasting.simulate(ours, end, shocks), theirs)

    whole = forecasting.simulated(ours, ours.parameters, 10, 0)
    normal = forecasting.averaged([ours], np.ones(1), [ours.parameters], 10, 0)
    assert_allclose(normal.mean, whole.mean, rtol=2e-3)
    assert_allclose(normal.scale, whole.ordered.std(axis=0), rtol=0.025)


@pytest.mark.parametrize(
    ("y", "form"),
    [
        (GDP, ("add", "add", "none", False)),
        (GDP, ("mul", "add", "none", True)),
        (GDP, ("mul", "mul", "none", False)),
        (QUARTERS, ("add", "add", "add", True)),
        (QUARTERS, ("mul", "add", "mul", False)),
    ],
)
def test_the_estimate_reaches_statsmodels_likelihood(y, form):
    error, trend, seasonal, damped = form
    ours = lw.ETS(*form, period=4).fit(y)
    theirs = ETSModel(y, error, trend, damped, None if seasonal == "none" else seasonal, 4).fit(disp=False)
    assert ours.model.method == "ml"
    scale = ours.fittedvalues if error == "mul" else 1.0
    llf = norm.logpdf(ours.resid, scale=scale * np.sqrt(np.mean((ours.resid / scale) ** 2))).sum()
    assert ours.forms["llf"].item() == pytest.approx(llf)
    assert llf > theirs.llf - 0.02
    assert set(ours.params.index) == set(theirs.param_names)
    assert_allclose(ours.forecast(4).mean, theirs.forecast(4), atol=0.5 * np.std(ours.resid))


def test_a_multiplicative_errors_forecast_is_skewed_with_the_known_mean_and_variance():
    ours = Smoother(Form("mul", "none", False, "none"), np.array([0.8, 0, 0, 1, 10, 0, 0]), 0.15)
    ahead = forecasting.simulated(ours, ours.parameters, 12, 0)
    variance = 100 * ((1 + 0.15**2) * (1 + (0.8 * 0.15) ** 2) ** np.arange(12) - 1)
    assert_allclose(ahead.mean, 10)
    assert_allclose(ahead.ordered.var(axis=0)[:, 0], variance, rtol=0.04)
    assert ahead.median[-1, 0] == pytest.approx(10 * np.exp(-(11 * 0.12**2 + 0.15**2) / 2), rel=0.02)


@pytest.mark.parametrize(("y", "period"), [(GDP, 1), (SEA, 12)])
def test_the_standard_theta_method_is_statsmodels(y, period):
    ours = lw.Theta(period, method="standard").fit(y)
    theirs = ThetaModel(y, period=period, deseasonalize=period > 1).fit()
    assert ours.params["drift"] == pytest.approx(theirs.params["b0"] / 2, rel=1e-3)
    assert_allclose(ours.forecast(12).mean, theirs.forecast(12), rtol=3e-3)


def test_the_adaptive_theta_method_takes_more_of_a_plain_trend():
    slope = np.polyfit(np.arange(len(GDP)), GDP, 1)[0]
    assert 0.9 < lw.Theta().fit(GDP).params["drift"] / slope < 1
