import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.workflow.many import pooling
from tests.many.pooler import Drift
from tests.many.samples import assert_same, long, months, one_by_one, run_many, series, split

STORES = [("a", 90, "2001-01"), ("b", 90, "2001-01"), ("new", 5, "2008-02")]

pytestmark = pytest.mark.filterwarnings("error::lagwise.SeriesFailedWarning")


@pytest.fixture(autouse=True)
def _afresh():
    Drift.samples.clear()
    with dask.config.set(scheduler="synchronous"):
        yield


def shuffled(frame):
    return frame.sample(frac=1, random_state=0).reset_index(drop=True)


def drifts(frame, table):
    return table.groupby("unique_id")["mean"].first() - frame.groupby("unique_id")["y"].last()


def test_a_pool_learns_once_and_a_new_product_borrows():
    frame = pd.concat([long(), series("new", months(1, "2004-01-01"))])
    table = lw.forecast_many(frame, Drift(), 2)
    assert len(Drift.samples) == 1
    assert_allclose(drifts(frame, table), frame.groupby("unique_id")["y"].diff().mean())
    assert table["ds"].tail(2).tolist() == list(months(2, "2004-02-01"))
    assert list(run_many(frame, Drift(), 2, pool=False).failures) == ["new"]


def test_without_pooling_or_with_one_series_each_is_fitted_alone():
    assert_same(lw.forecast_many(long(), Drift(), 2, pool=False), one_by_one(long(), Drift(), 2))
    assert_same(lw.forecast_many(long(1), Drift(), 2), one_by_one(long(1), Drift(), 2))
    assert not Drift.samples
    with pytest.raises(lw.InputError, match="pool is 'no'"):
        lw.forecast_many(long(), Drift(), 2, pool="no")


@pytest.mark.filterwarnings("ignore::lagwise.UnevenTimeWarning")
def test_other_steps_form_other_pools():
    days = pd.date_range("2001-01-01", periods=300)
    groups = [
        pd.concat([series("day", days), series("holed", days.delete(9), 1)]),
        pd.concat([series("monday", days[::7], 2), series("friday", days[4::7], 3)]),
        pd.concat([series("first", months(9), 4), series("last", months(9) + pd.offsets.MonthEnd(), 5)]),
        series("working day", pd.bdate_range("2001-01-01", periods=30), 6),
    ]
    apart = pd.concat([lw.forecast_many(group, Drift(), 2) for group in groups])
    assert_same(lw.forecast_many(pd.concat(groups), Drift(), 2), apart)
    assert [len(sample) for sample in Drift.samples] == [2] * 6


@pytest.mark.parametrize(("bound", "value", "size"), [("MOST_SERIES", 6, 6), ("MOST_ROWS", 100, 3)])
def test_the_sample_is_bounded_and_the_same_however_the_rows_lie(monkeypatch, bound, value, size):
    monkeypatch.setattr(pooling, bound, value)
    monkeypatch.setattr(pooling, "MOST_ROWS_EACH", 30)
    frame = pd.concat([long(20), series("new", months(1, "2004-01-01"))])
    expected = lw.forecast_many(frame, Drift(), 2, n_jobs=1)
    assert [len(data) for data in Drift.samples[0] if len(data) > 1] == [30] * size
    assert_same(lw.forecast_many(shuffled(frame).astype({"unique_id": "category"}), Drift(), 2), expected)
    for partitions in (2, 30):
        lazy = dd.from_pandas(shuffled(frame), npartitions=partitions)
        assert_same(lw.forecast_many(lazy, Drift(), 2).compute(), expected)
    assert len(Drift.samples) == 4


def test_workers_change_nothing():
    assert_same(lw.forecast_many(long(20), Drift(), 2, n_jobs=2), lw.forecast_many(long(20), Drift(), 2, n_jobs=1))


def test_bad_series_stay_out_of_the_sample():
    empty, infinite = series("empty", months(9)).assign(y=np.nan), series("infinite", months(9)).assign(y=np.inf)
    result = run_many(pd.concat([empty, infinite, long()]), Drift(), 2)
    assert list(result.failures) == ["empty", "infinite"]
    assert_same(result.table, lw.forecast_many(long(), Drift(), 2))


def test_a_pool_fails_and_warns_by_itself():
    result = run_many(pd.concat([long(13), series("day", pd.date_range("2001", periods=9))]), Drift(), 2)
    assert set(result.table["unique_id"]) == {"day"}
    assert set(result.failures.values()) == {"Learning from the 13 series of its pool failed. Thirteen are unlucky."}
    assert run_many(long(14), Drift(), 2).warnings == ["In learning from all the series: Fourteen are doubtful."]


def test_every_series_of_a_pool_has_the_same_inputs():
    frame = long(3).assign(offer="none", open=1.0)
    frame.loc[[3, 39], "offer"], frame.loc[50, "offer"] = "tv", "radio"
    past, future = split(frame, 1)
    table = lw.forecast_many(past, Drift(), 1, future=future)
    assert {data.exog_columns for data in Drift.samples[0]} == {("offer=radio", "offer=tv", "open")}
    assert_allclose(drifts(past, table) - past.groupby("unique_id")["y"].diff().mean(), [5, 3, 3])
    lazy = lw.forecast_many(dd.from_pandas(shuffled(past), npartitions=5), Drift(), 1, future=future)
    assert_same(lazy.compute(), table)


def forecasts(frame, **options):
    table = lw.backtest(Drift(), frame, h=2, windows=3, **options).to_frame()
    return table[table["model"] == "Drift"].drop(columns="model")


def test_a_window_is_the_forecast_of_the_panel_as_it_then_stood():
    frame = pd.concat([series(f"s{i}", months(40)[3 * i :], i) for i in range(4)])
    table = forecasts(frame)
    assert len(Drift.samples) == 3
    for cutoff, rows in table.groupby("cutoff"):
        expected = lw.forecast_many(frame[frame["ds"] <= cutoff], Drift(), 2)
        assert_same(rows[expected.columns], expected)
    Drift.samples.clear()
    forecasts(frame, refit=False)
    assert [max(data.index[-1] for data in sample) for sample in Drift.samples] == [table["cutoff"].min()]


@pytest.mark.parametrize("refit", [True, False])
def test_no_series_shows_another_its_future(refit):
    frame = long(12)  # they end at twelve different times
    table = forecasts(frame, refit=refit)
    assert 1 < len(Drift.samples) <= 6
    alone = forecasts(frame, refit=refit, pool=False)
    assert_same(table[["unique_id", "cutoff", "ds"]], alone[["unique_id", "cutoff", "ds"]])
    assert not np.isclose(table["hi-80"], alone["hi-80"]).any()
    for time in table["cutoff"].drop_duplicates().sort_values()[::5]:
        changed = forecasts(frame.assign(y=frame["y"].where(frame["ds"] <= time, 1000)), refit=refit)
        early = table["cutoff"] <= time
        assert_same(changed[early].drop(columns="y"), table[early].drop(columns="y"))
    assert_same(forecasts(dd.from_pandas(shuffled(frame), npartitions=3), refit=refit), table)


def test_the_command_pools_unless_told_not_to(lagwise):
    rng = np.random.default_rng(0)
    frame = pd.concat([series(name, months(rows, start)) for name, rows, start in STORES], ignore_index=True)
    frame["offer"] = np.where(rng.random(len(frame)) < 0.3, "flyer", "")
    later = frame.groupby("unique_id").cumcount(ascending=False) < 2
    frame.loc[later, "offer"] = ["", "flyer"] * len(STORES)
    frame["y"] = (100 + 50 * (frame["offer"] == "flyer") + rng.normal(0, 2, len(frame))).mask(later)
    frame.rename(columns={"unique_id": "store", "y": "sales"}).to_csv("stores.csv", index=False)
    line = "forecast stores.csv --id store --model quantile --exog offer"
    means = lagwise(line).table.groupby("unique_id")["mean"]
    assert 90 < means.first()["new"] < 160
    assert_allclose((means.last() - means.first()).drop("new"), 50, atol=10)
    assert "Failed: new" in lagwise(line, "--no-pool").err


def test_the_command_takes_the_column_that_a_plan_leaves_empty_for_the_target(lagwise):
    frame = pd.concat([series(name, months(30)) for name in "ab"], ignore_index=True)
    frame = frame.rename(columns={"unique_id": "store", "y": "sales"}).assign(price=np.arange(60) % 7)
    frame.loc[[28, 29, 58, 59], "sales"] = np.nan
    frame.to_csv("stores.csv", index=False)
    line = "forecast stores.csv --id store --model quantile"
    guessed = lagwise(line)
    assert "Forecasting 'sales', which each id's last rows leave empty, from 'price'" in guessed.err
    assert guessed.table.equals(lagwise(line, "--target", "sales", "--exog", "price").table)
    frame[:-2].to_csv("stores.csv", index=False)  # one store has no plan
    assert "Say which of 'sales' and 'price'" in lagwise(line).err
