import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from tests.naive import neural as naive

Y = naive.simulate(120, 0)
METHODS = ["ensemble", "single", "stepwise"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lags": -1}, "lags is -1"),
        ({"lags": "12"}, "lags is '12'"),
        ({"lags": [0, 1]}, "A lag in lags is 0"),
        ({"lags": []}, "lags is empty"),
        ({"exog_lags": 0}, "exog_lags is 0"),
        ({"hidden": 1.5}, "hidden is 1.5"),
        ({"method": "deep"}, "choices"),
        ({"loss": "mae"}, "choices"),
        ({"restarts": 0}, "restarts is 0"),
        ({"difference": 1}, "True or False"),
        ({"difference": []}, "True or False"),
        ({"penalty": 0}, "penalty is 0"),
        ({"penalty": 0.1}, "ensemble sets its own"),
        ({"rng": -1}, "rng is -1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.NeuralAR(**options)


def test_lags_have_one_form():
    assert lw.NeuralAR(lags=range(1, 4)) == lw.NeuralAR(lags=np.int64(3))
    assert lw.NeuralAR(lags=np.array([12, 1, 1])).lags == (1, 12)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"lags": 10, "hidden": 10, "method": "single"}, Y[:, 0], "131 weights.*Reduce hidden or lags"),
        ({"lags": 70}, Y[:, 0], "Reduce lags"),
        ({"lags": 500}, Y[:, 0], "y has 0"),
        ({"lags": 2, "hidden": 2000}, Y[:, 0], "at most 5,000"),
        ({"lags": 0}, Y, "nothing is left"),
        ({"exog_lags": 2}, Y, "no inputs"),
        ({"difference": [True, False, True]}, Y, "3 entries"),
        ({}, np.where(np.arange(120) % 2, Y[:, 0], np.nan), "those with missing values"),
        ({}, Y[:, 0] * 1j, "complex"),
        ({}, pd.DataFrame({"a": Y[:, 0], "b": 2 * Y[:, 0] + 1}), "'a' and 'b' repeat each other"),
        ({"lags": 1, "loss": "squares"}, pd.DataFrame({"a": Y[:, 0], "b": -Y[:, 0]}), "repeat each other"),
        ({"lags": 1}, pd.DataFrame({"a": Y[1:, 0], "b": Y[:-1, 0]}), "'b' is constant, or follows exactly"),
        ({}, pd.DataFrame({"a": 3.0, "b": Y[:, 0]}), "'a' is constant"),
    ],
)
def test_bad_data_is_named(options, y, message):
    with pytest.raises(lw.InputError, match=message):
        lw.NeuralAR(**options).fit(y)


@pytest.mark.filterwarnings("ignore::lagwise.IdentificationWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "series", [np.zeros(63), np.full(63, 7.1), 0.1 * np.arange(63), np.arange(63) % 3, np.sin(np.arange(63))]
)
def test_exact_series_are_continued(series, method):
    fit = lw.NeuralAR(method=method).fit(series[:60])
    assert_allclose(fit.forecast(3).upper(95), series[60:], atol=1e-5)
    assert "Ergodicity" in fit.summary().facts


@pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("outputs", [1, 2])
def test_short_series_work_or_are_refused(method, outputs):
    fitted = []
    for rows in range(1, 14):
        try:
            fit = lw.NeuralAR(method=method, restarts=1).fit(Y[:rows, :outputs])
        except lw.InputError:
            continue
        assert np.isfinite(fit.forecast(3).upper(95)).all()
        fitted.append(rows)
    assert fitted == list(range(fitted[0], 14))


@pytest.mark.parametrize(("factor", "offset"), [(1, 1e10), (1e-140, 0), (1e140, 0)])
def test_extreme_units(factor, offset):
    model = lw.NeuralAR(lags=2, hidden=1, restarts=1)
    moved = model.fit(Y[:, 0] * factor + offset).forecast(3).mean
    assert_allclose((moved - offset) / factor, model.fit(Y[:, 0]).forecast(3).mean, atol=1e-3)


def test_a_fit_whose_parts_disagree_is_refused():
    fit = lw.NeuralAR(lags=2, hidden=0, method="single").fit(Y)
    with pytest.raises(ValueError, match="shape"):
        dataclasses.replace(fit, model=dataclasses.replace(fit.model, lags=3))


@pytest.mark.filterwarnings("ignore::lagwise.SurplusUnitWarning")
@pytest.mark.parametrize("method", ["ensemble", "single", "stepwise"])
@pytest.mark.parametrize("row", [0, 100])
def test_an_event_in_a_row_that_is_not_fitted_gets_no_effect(method, row):
    y = lw.dataset("sunspots")["sunspots"].to_numpy(copy=True)
    y[100] = np.nan
    with pytest.warns(lw.DataWarning, match="constant in 'strike' over the rows fitted"):
        fit = lw.NeuralAR(lags=2, hidden=2, method=method).fit(y, {"strike": np.arange(len(y)) == row})
    assert fit.forecast(2, [1, 1]).mean == pytest.approx(fit.forecast(2, [0, 0]).mean)
