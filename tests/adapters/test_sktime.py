import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

import lagwise as lw
from lagwise.adapters.sktime import LagwiseForecaster
from tests.many.samples import DRIVEN, MODEL, series

ROWS = series("a", pd.period_range("2001-01", periods=64, freq="M"), inputs=True).set_index("ds")
Y, X, LATER = ROWS["y"][:60], ROWS[["price"]][:60], ROWS[["price"]][60:]


@pytest.mark.filterwarnings("ignore")
def test_sktime_finds_no_fault():
    results = check_estimator(LagwiseForecaster, verbose=False)
    assert len(results) > 100
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_predictions_are_those_of_the_fit():
    forecaster, fit = LagwiseForecaster(DRIVEN).fit(Y, X), DRIVEN.fit(Y, X)
    forecast = fit.forecast(4, LATER, level=90)
    expected = pd.concat([fit.fittedvalues[-2:], forecast.mean.iloc[[1, 3]]])
    pd.testing.assert_series_equal(forecaster.predict([-1, 0, 2, 4], LATER), expected, check_names=False)
    bounds = np.c_[forecast.lower(90), forecast.mean, forecast.upper(90)]
    assert_allclose(forecaster.predict_quantiles([1, 2, 3, 4], LATER, [0.05, 0.5, 0.95]), bounds)
    assert_allclose(forecaster.predict_interval([1, 2, 3, 4], LATER, 0.9), bounds[:, [0, 2]])
    assert forecaster.get_fitted_params()["ar.L1"] == fit.params["ar.L1"]


def test_inputs_are_needed_for_the_steps_between():
    with pytest.raises(lw.InputError, match="X has no row for 2006-01"):
        LagwiseForecaster(DRIVEN).fit(Y, X).predict([2], LATER[1:2])


def test_inputs_are_matched_by_name():
    inputs = ROWS[["price"]].assign(rain=np.sin(np.arange(64)))
    forecaster, later = LagwiseForecaster(DRIVEN).fit(Y, inputs[:60]), inputs[60:]
    expected = DRIVEN.fit(Y, inputs[:60]).forecast(1, later).mean
    assert_array_equal(forecaster.predict([1], later.assign(other=1)[["other", "rain", "price"]]), expected)
    with pytest.raises(lw.InputError, match="X has the columns 'Rain' and 'price'"):
        forecaster.predict([1], later[["rain", "price"]].rename(columns={"rain": "Rain"}))
    with pytest.raises(lw.InputError, match="X has no row for 2006-01"):
        forecaster.update(ROWS["y"][60:])


@pytest.mark.parametrize("refit", [True, False])
def test_update(refit):
    forecaster = LagwiseForecaster(DRIVEN).fit(Y[:40], X[:40]).update(Y[35:], X[35:], update_params=refit)
    fit = DRIVEN.fit(Y, X) if refit else DRIVEN.fit(Y[:40], X[:40]).apply(Y, X)
    assert_array_equal(forecaster.predict([1, 2], LATER), fit.forecast(2, LATER).mean)


@pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")
def test_columns_are_modelled_together_where_the_model_can():
    both, robust = ROWS[["y", "price"]], lw.RobustARIMA(order=(1, 0, 0), period=1)
    assert_array_equal(LagwiseForecaster(MODEL).fit(both).predict([1]), MODEL.fit(both).forecast(1).mean)
    assert_array_equal(LagwiseForecaster(robust).fit(both).predict([1])["y"], robust.fit(both["y"]).forecast(1).mean)


@pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")
def test_the_default_is_auto():
    assert_array_equal(LagwiseForecaster().fit(Y).predict([1, 2]), lw.Auto().fit(Y).forecast(2).mean)


def test_in_a_pipeline():
    from sktime.transformations.boxcox import LogTransformer

    pipeline = TransformedTargetForecaster([LogTransformer(), LagwiseForecaster(MODEL)]).fit(Y + 20)
    forecast = MODEL.fit(np.log(Y + 20)).forecast(2)
    assert_allclose(pipeline.predict([1, 2]), np.exp(forecast.mean))
    assert_allclose(pipeline.predict_interval([1, 2], coverage=0.8).iloc[:, 1], np.exp(forecast.upper(80)))


@pytest.mark.parametrize(("strategy", "refit"), [("refit", True), ("no-update_params", False)])
def test_cross_validation_agrees_with_backtest(strategy, refit):
    splits = ExpandingWindowSplitter([1, 2], initial_window=54, step_length=2)
    scores = evaluate(LagwiseForecaster(DRIVEN), splits, Y, X, strategy, MeanAbsoluteError(), error_score="raise")
    ours = lw.backtest(DRIVEN, Y, X, h=2, windows=3, refit=refit).scores.loc["ARMAX", "mae"]
    assert scores["test_MeanAbsoluteError"].mean() == pytest.approx(ours)


def test_a_grid_search_over_models():
    models, splits = [lw.ARMAX(ar=0, ma=0), lw.ARMAX(ar=2, ma=0)], ExpandingWindowSplitter(1, 280, 5)
    search = ForecastingGridSearchCV(LagwiseForecaster(), splits, {"model": models}, MeanAbsoluteError(), backend=None)
    assert search.fit(lw.dataset("sunspots")["sunspots"]).best_params_ == {"model": models[1]}


def test_the_arguments_are_the_promised_ones():
    assert LagwiseForecaster().get_params() == {"model": None}


def test_in_sample_predictions_keep_their_dates_when_rows_are_absent():
    y = pd.Series(np.random.default_rng(0).normal(size=40).cumsum(), pd.period_range("2015-01", periods=40, freq="M"))
    present = y.drop(y.index[30:35])
    with pytest.warns(lw.UnevenTimeWarning):
        forecaster = LagwiseForecaster(lw.ARMAX(1, 0)).fit(present)
    expected = forecaster.fit_.fittedvalues.iloc[:, 0].reindex(y.index)
    np.testing.assert_allclose(forecaster.predict(fh=np.arange(-39, 1)), expected)


def test_a_model_without_inputs_ignores_those_of_a_pipeline():
    assert LagwiseForecaster(lw.Naive()).fit(Y, X).predict([1, 2], LATER).tolist() == [Y.iloc[-1]] * 2
