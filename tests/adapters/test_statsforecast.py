import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from tests.many.samples import DRIVEN, MODEL, long, split
from tests.many.witness import Probe

pytest.importorskip("statsforecast", reason="it needs pandas below 3: run `make test-statsforecast`")

from statsforecast import StatsForecast
from statsforecast.models import Naive
from statsforecast.utils import ConformalIntervals

from lagwise.adapters.statsforecast import LagwiseModel

PAST, FUTURE = split(long(inputs=True), 3)
BOUNDS = ["lo-95", "lo-80", "hi-80", "hi-95"]


def assert_agree(theirs, ours, name="ARMAX"):
    assert theirs["ds"].tolist() == ours["ds"].tolist()
    assert_allclose(theirs[[name, *(f"{name}-{bound}" for bound in BOUNDS)]], ours[["mean", *BOUNDS]], rtol=1e-9)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_forecast_with_inputs_and_intervals(n_jobs):
    driver = StatsForecast([LagwiseModel(DRIVEN, alias="ours"), Naive()], "MS", n_jobs)
    expected = lw.forecast_many(PAST, DRIVEN, 3, future=FUTURE)
    assert_agree(driver.forecast(3, PAST, FUTURE, level=[95, 80]), expected, "ours")
    assert_agree(driver.fit(PAST).predict(3, FUTURE, level=[80, 95]), expected, "ours")


@pytest.mark.parametrize("refit", [True, False])
def test_cross_validation_agrees_with_backtest(refit):
    driver = StatsForecast([LagwiseModel(DRIVEN)], "MS")
    theirs = driver.cross_validation(2, PAST, n_windows=3, step_size=2, refit=refit, level=[80, 95])
    ours = lw.backtest(DRIVEN, PAST, h=2, windows=3, step=2, refit=refit).to_frame()
    assert_agree(theirs, ours[ours["model"] == "ARMAX"])


def test_fitted_values():
    frame, driver = long(1), StatsForecast([LagwiseModel(MODEL)], "MS")
    driver.forecast(1, frame, level=[95], fitted=True)
    fitted, fit = driver.forecast_fitted_values(), MODEL.fit(frame["y"])
    assert_allclose(fitted["ARMAX"], fit.fittedvalues)
    assert_allclose((fitted["ARMAX-hi-95"] - fitted["ARMAX-lo-95"])[2:], 3.92 * fit.resid.std(ddof=0), rtol=1e-3)
    assert_allclose(LagwiseModel(MODEL).fit(frame["y"].to_numpy()).predict_in_sample()["fitted"], fit.fittedvalues)


def test_conformal_intervals_come_from_past_misses():
    frame, asked = long(1), ConformalIntervals(n_windows=4, h=1)
    tested = lw.backtest(MODEL, frame, h=1, windows=4).to_frame()[:4]
    misses = np.abs(tested["y"] - tested["mean"])
    direct = StatsForecast([LagwiseModel(MODEL)], "MS").forecast(1, frame, level=[80], prediction_intervals=asked)
    kept = StatsForecast([LagwiseModel(MODEL)], "MS").fit(frame, asked).predict(1, level=[80])
    for table in (direct, kept):
        assert_allclose(table["ARMAX-hi-80"] - table["ARMAX"], np.quantile([*-misses, *misses], 0.9))


@pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")
def test_the_default_is_auto():
    frame = long(1)
    table = StatsForecast([LagwiseModel()], "MS").forecast(2, frame)
    assert_allclose(table["Auto"], lw.Auto().fit(frame["y"].to_numpy()).forecast(2).mean)


def test_its_workers_keep_to_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    frame = long(7).groupby("unique_id").filter(lambda rows: len(rows) >= 42).groupby("unique_id").head(42)
    with pytest.raises(lw.InputError, match=r"^\d+ 1 1$"):
        StatsForecast([LagwiseModel(Probe())], "MS", n_jobs=2).forecast(1, frame)


def test_bad_input_is_named():
    with pytest.raises(lw.InputError, match="not a model"):
        LagwiseModel(Naive())
    with pytest.raises(lw.InputError, match="Call fit first"):
        LagwiseModel(MODEL).predict(1)


def test_the_arguments_are_the_promised_ones():
    for adapter in (LagwiseModel(MODEL, "mine"), LagwiseModel(model=MODEL, alias="mine")):
        assert (adapter.model, adapter.alias) == (MODEL, "mine")


def test_a_model_without_inputs_ignores_those_that_others_in_the_list_need():
    driver = StatsForecast([LagwiseModel(lw.Naive(), alias="ours"), Naive()], "MS")
    for table in (driver.forecast(3, PAST, FUTURE), driver.cross_validation(2, PAST, n_windows=2)):
        assert_allclose(table["ours"], table["Naive"])
