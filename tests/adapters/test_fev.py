import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from tests.many.samples import DRIVEN, long, months, series, split

fev = pytest.importorskip("fev", reason="it is large: run `make test-fev`")

from lagwise.adapters.fev import LagwiseModel  # noqa: E402

DECILES = [step / 10 for step in range(1, 10)]


@pytest.fixture
def task_of(tmp_path, monkeypatch):
    monkeypatch.setattr("datasets.config.HF_DATASETS_CACHE", tmp_path / "cache")

    def make(frame, **options):
        frame.groupby("unique_id").agg(list).reset_index().to_parquet(tmp_path / "data.parquet")
        names = {"id_column": "unique_id", "timestamp_column": "ds", "target": "y", "horizon": 3}
        return fev.Task(dataset_path=str(tmp_path / "data.parquet"), **names | options)

    return make


def test_fev_scores_it_as_a_backtest_does(task_of):
    frame = long(4, inputs=True)
    task = task_of(
        frame.assign(rumour=1.0),
        num_windows=2,
        seasonality=12,
        eval_metric="SQL",
        extra_metrics=["MASE"],
        quantile_levels=DECILES,
        known_dynamic_columns=["price"],
        past_dynamic_columns=["rumour"],
    )
    model = fev.ForecastingModel.get_model_cls("lagwise")(DRIVEN)
    summary = task.evaluation_summary(model.fit_predict(task), model_name="lagwise")
    ours = lw.backtest(DRIVEN, frame, h=3, windows=2, period=12).scores.loc["ARMAX"]
    assert_allclose([summary["SQL"], summary["MASE"]], ours[["sql", "mase"]], rtol=1e-6)
    assert model.inference_time > 0


@pytest.mark.parametrize(("metric", "point"), [("MAE", "0.5"), ("RMSE", "mean")])
def test_several_targets_and_the_point_that_suits_the_metric(task_of, metric, point):
    frame = long(3).assign(y=lambda rows: np.exp(rows["y"] / 5), x=lambda rows: rows.index % 5 + 1.0)
    model = lw.RobustARIMA((1, 0, 0), (0, 0, 0), transform="log")
    (made,) = LagwiseModel(model).fit_predict(task_of(frame, target=["y", "x"], eval_metric=metric))
    for target in "xy":
        past = split(frame[["unique_id", "ds"]].assign(y=frame[target]), 3)[0]
        expected = lw.forecast_many(past, model, 3, quantiles=0.5)
        assert_allclose(np.ravel(list(made[target]["predictions"])), expected[point])
        assert not np.allclose(expected["mean"], expected["0.5"])


def test_a_failed_series_gets_its_last_value_and_a_warning(task_of):
    frame = pd.concat([series("a", months(5)), long(2), series("z", months(9)).assign(y=np.nan)])
    task = task_of(frame, quantile_levels=[0.1])
    with pytest.warns(lw.SeriesFailedWarning) as caught:
        (made,) = LagwiseModel(lw.ARMAX(ar=2, ma=0)).fit_predict(task)
    assert "last value, or zero: 'a' and 'z'" in str(caught[-1].message)
    assert_allclose(np.array(list(made["y"]["0.1"]))[[0, -1]], [[frame["y"].iloc[1]] * 3, [0] * 3])


def test_auto_is_the_default_and_takes_text_inputs(task_of):
    frame = long(2).assign(offer=lambda rows: np.where(rows.index % 5 == 0, "tv", "none"))
    task = task_of(
        frame.assign(y=frame["y"] + 50 * (frame["offer"] == "tv")),
        known_dynamic_columns=["offer"],
        horizon=5,
        eval_metric="MAE",
    )
    assert task.evaluation_summary(LagwiseModel().fit_predict(task), model_name="lagwise")["MAE"] < 5
