import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_pinball_loss

import lagwise as lw
from lagwise.core.parallel import thread_map
from lagwise.workflow.evaluation import rolling
from tests.many.witness import Probe

SEA = lw.dataset("elnino")["temperature"].iloc[-120:]
MODELS = [lw.ARMAX(), lw.RobustARIMA(), lw.FunctionalAR(), lw.NeuralAR(lags=2, restarts=1), lw.Auto()]


@pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")
@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.parametrize("refit", [True, False])
def test_nothing_after_an_origin_changes_its_forecast(model, refit):
    y = SEA.to_numpy()
    spoiled = np.r_[y[:-4], 100 + y[-4:] ** 2]
    plain, changed = (lw.backtest(model, series, h=4, windows=2, refit=refit).to_frame() for series in (y, spoiled))
    assert (plain["y"] != changed["y"]).any()
    pd.testing.assert_frame_equal(plain.drop(columns="y"), changed.drop(columns="y"))


def test_scores_are_those_of_a_plain_loop():
    model, y = lw.ARMAX(ar=2, ma=0), SEA.to_numpy()
    result = lw.backtest(model, SEA, h=3, windows=4, level=80)
    origins = [108, 111, 114, 117]
    forecasts = [model.fit(y[:origin]).forecast(3, level=80) for origin in origins]
    actual = np.array([y[origin : origin + 3] for origin in origins])
    mean, lower, upper = np.array([(f.mean, f.lower(80), f.upper(80)) for f in forecasts]).transpose(1, 0, 2)
    scales = np.array([np.abs(y[12:origin] - y[: origin - 12]).mean() for origin in origins])
    expected = {
        "mae": np.abs(actual - mean).mean(),
        "rmse": np.sqrt(np.mean((actual - mean) ** 2)),
        "mase": np.mean(np.abs(actual - mean) / scales[:, None]),
        "coverage-80": np.mean((lower <= actual) & (actual <= upper)),
        "pinball": np.mean(
            [mean_pinball_loss(actual, q, alpha=a) for a, q in ((0.1, lower), (0.5, mean), (0.9, upper))]
        ),
        "sql": np.mean(
            [
                2 * mean_pinball_loss(values, forecast.quantile(share), alpha=share) / scale
                for values, forecast, scale in zip(actual, forecasts, scales, strict=True)
                for share in np.arange(1, 10) / 10
            ]
        ),
    }
    assert result.scores.loc["ARMAX"].to_dict() == pytest.approx(expected)
    assert_allclose(result.by_horizon.loc["ARMAX", "mae"], np.abs(actual - mean).mean(axis=0))
    assert result.scores.loc["naive", "mae"] == pytest.approx(np.abs(actual - y[np.array(origins) - 1, None]).mean())
    assert result.scores.loc["seasonal naive", "mae"] == pytest.approx(np.abs(y[108:] - y[96:108]).mean())
    assert list(result.to_frame()["cutoff"].unique()) == list(SEA.index[np.array(origins) - 1])


def test_frozen_parameters_are_those_of_the_first_window():
    model, macro = lw.ARMAX(1, 1, 1, 0), lw.dataset("macro")
    y, exog = macro[["unemployment", "inflation"]], macro["interest"]
    table = lw.backtest(model, y, exog, windows=20, refit=False).to_frame().query("model == 'ARMAX'")
    expected = model.fit(y[:-20], exog[:-20]).apply(y, exog).fittedvalues[-20:]
    assert_allclose(table.pivot(index="ds", columns="unique_id", values="mean")[y.columns], expected)


def test_the_naive_intervals_hold_on_a_random_walk():
    y = np.cumsum(np.random.default_rng(0).standard_normal(1500))
    y[::17] = np.nan
    scores = lw.backtest(lw.ARMAX(1, 0), y, h=3, windows=240, refit=False).scores
    assert scores["coverage-80"].to_dict() == pytest.approx({"ARMAX": 0.8, "naive": 0.8}, abs=0.06)


@pytest.mark.parametrize(("rows", "slow"), [(120, 0), (2500, np.inf)])
def test_slow_or_long_windows_share_the_cores_and_start_no_threads_of_their_own(rows, slow, monkeypatch):
    y, model, threads = lw.ARMAXProcess(A=[0.7], C=[0.4]).simulate(rows), lw.ARMAX(1, 1), []
    meeting, fit = threading.Barrier(2, timeout=60), lw.ARMAX._fit

    def watched(self, data):
        threads.append(set(thread_map(lambda _: threading.get_ident(), range(4))) - {threading.get_ident()})
        if len(data) >= rows - 2:
            meeting.wait()  # only two windows that run at once get past this
        return fit(self, data)

    alone = lw.backtest(model, y, windows=3, n_jobs=1).to_frame()
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setattr(rolling, "_SLOW_WINDOW", slow)
    monkeypatch.setattr(lw.ARMAX, "_fit", watched)
    pd.testing.assert_frame_equal(lw.backtest(model, y, windows=3).to_frame(), alone, check_exact=True)
    assert threads[-2:] == [set(), set()]


def test_the_windows_give_each_kind_of_warning_once():
    with pytest.warns(lw.DataWarning) as caught:
        lw.backtest(Probe(), SEA)
    assert [str(warning.message) for warning in caught] == ["In 10 of the backtest's 10 fits: There are 110 rows."]


def test_all_windows_scale_their_errors_by_the_same_lag():
    y = SEA.to_numpy()[:20]
    table = lw.backtest(lw.ARMAX(1, 0), y, period=12).to_frame().query("model == 'naive'")
    assert_allclose(table["scale"], [np.abs(np.diff(y[:origin])).mean() for origin in range(10, 20)])


def test_each_series_stands_beside_its_baselines():
    result = lw.backtest(lw.ARMAX(1, 0), lw.dataset("macro")[["interest", "gdp"]], period=1, windows=2)
    assert result.by_series.index.tolist() == [(s, m) for s in ("interest", "gdp") for m in ("ARMAX", "naive")]


def test_the_plot_draws_the_scores():
    result = lw.backtest(lw.ARMAX(2, 0), SEA, h=3)
    assert_allclose(result.plot().axes[0].lines[0].get_ydata(), result.by_horizon.loc["ARMAX", "mae"])


def test_the_legends_cover_no_line():
    figure = lw.backtest(lw.ARMAX(2, 0), SEA, h=3).plot()
    figure.draw_without_rendering()
    assert not any(axes.get_legend().get_window_extent().overlaps(axes.bbox) for axes in figure.axes)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lw.ARMAX(), {"windows": 500}, "fewer windows"),
        (lw.ARMAX(30, 0), {"step": 10}, "first 29 rows"),
        (lw.ARMAX, {}, r"Call it: ARMAX\(\)"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.backtest(model, SEA, **options)


def test_gaps_at_either_end_are_no_origins():
    padded = np.r_[[np.nan] * 200, SEA, [np.nan] * 12]
    assert_allclose(*(lw.backtest(lw.ARMAX(2, 0), y, h=6, period=12).scores for y in (padded, SEA)))


def test_a_skewed_forecast_is_scored_by_its_median_and_by_its_mean():
    y = np.exp(np.random.default_rng(0).standard_normal(40))
    result = lw.backtest(lw.RobustARIMA((0, 0, 0), method="ml", transform="log"), y, windows=3)
    rows = result.to_frame(quantiles=0.5).query("model == 'RobustARIMA'")
    assert (rows["mean"] > 1.2 * rows["0.5"]).all()
    assert result.scores["mae"].iloc[0] == pytest.approx((rows["y"] - rows["0.5"]).abs().mean())
    assert result.scores["rmse"].iloc[0] == pytest.approx(((rows["y"] - rows["mean"]) ** 2).mean() ** 0.5)
