import logging
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagwise as lw
from lagwise.workflow.many import panel
from tests.many.samples import DRIVEN, MODEL, assert_same, long, months, one_by_one, run_many, series, split
from tests.many.witness import Probe

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.filterwarnings("error::lagwise.SeriesFailedWarning")


def test_each_series_is_forecast_as_it_would_be_alone():
    frame = long()
    table = lw.forecast_many(frame, MODEL, 3)
    assert list(table.columns) == ["unique_id", "ds", "mean", "lo-80", "hi-80", "lo-95", "hi-95"]
    pd.testing.assert_frame_equal(table, one_by_one(frame, MODEL, 3), check_exact=True)
    pd.testing.assert_frame_equal(frame, long())


@pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")
@pytest.mark.parametrize(
    "model", [lw.ARMAX(), lw.RobustARIMA(), lw.NeuralAR(lags=2), lw.FunctionalAR(), lw.Auto(horizon=4)], ids=repr
)
def test_any_model(model):
    sea = lw.dataset("elnino").to_numpy().ravel()
    parts = [series(i, months(96, f"{1950 + i}-01-01")).assign(y=sea[12 * i : 12 * i + 96]) for i in (0, 20)]
    frame = pd.concat(parts)
    assert_same(lw.forecast_many(frame, model, 4, n_jobs=1, pool=False), one_by_one(frame, model, 4))


CALENDARS = {
    "integers": pd.Index(np.arange(0, 200, 5)),
    "decimal years": pd.Index(np.round(2000 + np.arange(40) / 12, 3)),
    "periods": pd.period_range("2001Q1", periods=40, freq="Q"),
    "month ends": pd.date_range("2001-01-31", periods=40, freq="ME"),
    "the 30th": pd.DatetimeIndex([pd.Timestamp("2001-01-30") + pd.DateOffset(months=i) for i in range(40)]),
    "business days": pd.bdate_range("2024-01-01", periods=40),
    "hours across a clock change": pd.date_range("2024-03-29 10:00", periods=40, freq="h", tz="Europe/Paris"),
    "days across a clock change": pd.date_range("2024-02-21", periods=40, freq="D", tz="Europe/Paris"),
    "durations": pd.timedelta_range(0, periods=40, freq="10ms"),
    "ISO text": months(40).strftime("%Y-%m-%d"),
    "date objects": pd.Index(months(40).date),
}


@pytest.mark.filterwarnings("ignore::lagwise.UnevenTimeWarning")
@pytest.mark.parametrize("times", CALENDARS.values(), ids=CALENDARS)
def test_times_continue_as_for_one_series(times):
    frame = pd.concat([series("all", times), series("early", times[:30], 1), series("sparse", times[1::2], 2)])
    assert_same(lw.forecast_many(frame, MODEL, 12), one_by_one(frame, MODEL, 12))


def test_series_may_have_different_steps():
    steps = ("D", "W-MON", "W-FRI", "QS")
    frame = pd.concat([series(step, pd.date_range("2020-01-01", periods=30, freq=step)) for step in steps])
    assert_same(lw.forecast_many(frame, MODEL, 3), one_by_one(frame, MODEL, 3))


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(10, 30), st.integers(1, 3)), min_size=1, max_size=5))
def test_shuffled_rows_of_ragged_series(shapes):
    parts = [series(i, start + step * np.arange(rows), i) for i, (start, rows, step) in enumerate(shapes)]
    frame = pd.concat(parts).sample(frac=1, random_state=0)
    table = lw.forecast_many(frame, MODEL, 2, n_jobs=1)
    assert_same(table, one_by_one(frame, MODEL, 2))
    assert table["unique_id"].unique().tolist() == frame["unique_id"].unique().tolist()


@pytest.mark.parametrize("kind", ["category", "string", "int32", "Int64"])
def test_ids_keep_their_type(kind):
    frame = long()
    frame["unique_id"] = frame["unique_id"].str[1:].astype(int).astype(kind)
    assert lw.forecast_many(frame, MODEL, 1)["unique_id"].dtype == frame["unique_id"].dtype


def test_keys_in_the_index_nullable_types_and_text_columns():
    frame = long().assign(y=lambda rows: rows["y"].round().where(rows.index != 20))
    awkward = frame.astype({"y": "Int64", "ds": "category"}).assign(region="north").set_index(["unique_id", "ds"])
    ours, theirs = lw.forecast_many(awkward, MODEL, 2), one_by_one(frame, MODEL, 2)
    assert_same(ours.astype({"ds": theirs["ds"].dtype}), theirs)


def test_a_column_that_changes_but_is_no_number_is_not_left_out_in_silence(recwarn):
    frame = long().assign(region=lambda rows: rows["unique_id"].str.upper(), loaded=lambda rows: rows["ds"])
    lw.forecast_many(frame, MODEL, 1)
    assert not recwarn
    others = {"price": frame["y"].astype(str), "offer": frame["y"].gt(10).astype(str), "note": frame.index.map(hex)}
    result = run_many(frame.assign(**others), MODEL, 1)
    assert_same(result.table, lw.forecast_many(frame, MODEL, 1))
    reasons = ["'price': only numeric", "'offer': an input needs its future", "'note': at most 60"]
    assert all(reason in warning for reason, warning in zip(reasons, result.warnings, strict=True))


@pytest.mark.filterwarnings("ignore:.*Setting aside")
@pytest.mark.parametrize("kind", [object, "category"])
def test_text_inputs_become_indicators(kind):
    frame = long(3, inputs=True).assign(offer=lambda rows: np.array(["none", "tv", "none", "web"])[rows.index % 4])
    frame.loc[frame["unique_id"] == "s2", "offer"] = ["tv", "web", "web"] * 14  # so that it lacks the reference
    by_hand = frame.assign(tv=frame["offer"] == "tv", web=frame["offer"] == "web").drop(columns="offer")
    lacking = by_hand["unique_id"] == "s2"
    parts = [split(rows, 2) for rows in (by_hand[~lacking], by_hand[lacking].drop(columns="tv"))]
    expected = pd.concat([one_by_one(past, DRIVEN, 2, future) for past, future in parts])
    past, future = split(frame.astype({"offer": kind}), 2)
    result = run_many(past, DRIVEN, 2, future=future)
    pd.testing.assert_frame_equal(result.table, expected.reset_index(drop=True))
    assert_same(run_many(pd.concat([past, future]), DRIVEN, 2).table, result.table)
    with pytest.warns(lw.DataWarning, match="holds 'radio', which the fitted rows never did"):
        lw.forecast_many(past, DRIVEN, 2, future=future.assign(offer="radio"))


def test_gaps_in_inputs_are_filled_and_constant_inputs_set_aside():
    whole = long(6, inputs=True)
    whole.loc[[5, 38], "price"] = (whole["price"].shift(1) + whole["price"].shift(-1)) / 2
    frame = whole.assign(price=whole["price"].mask(whole.index.isin([5, 38])), open=1)
    past, future = split(frame, 3)
    result = run_many(past, DRIVEN, 3, future=future)
    pd.testing.assert_frame_equal(result.table, one_by_one(split(whole, 3)[0], DRIVEN, 3, split(whole, 3)[1]))
    assert len(result.warnings) == 2
    assert "Filled 1 missing value of 'price'" in result.warnings[0]
    assert "(and likewise 5 more of the 6): Setting aside 'open'" in result.warnings[1]
    only_constant = run_many(past.drop(columns="price"), MODEL, 3, future=future)
    assert_same(only_constant.table, lw.forecast_many(past.iloc[:, :3], MODEL, 3))
    with pytest.raises(lw.InputError, match=r"exog_lags is 1.* with 'open' set aside"):
        lw.forecast_many(past.drop(columns="price"), DRIVEN, 3, future=future)
    with pytest.warns(lw.DataWarning):
        tested = lw.backtest(DRIVEN, frame, h=2, windows=2)
    pd.testing.assert_frame_equal(tested.scores, lw.backtest(DRIVEN, whole, h=2, windows=2).scores)


def test_a_model_without_inputs_refuses_text_as_it_does_numbers():
    past, future = split(long(2).assign(offer=lambda rows: np.where(rows.index % 3, "none", "tv")), 1)
    with pytest.raises(lw.InputError, match="takes no inputs, but there are 'offer=tv'"):
        lw.forecast_many(past, lw.Naive(), 1, future=future)


def test_warnings_that_differ_only_in_their_inputs_are_one():
    frame = long(8, inputs=True)
    for i in range(8):
        frame[f"u{i}"] = np.where(frame["unique_id"] == f"s{i}", 0, np.random.default_rng(i).normal(size=len(frame)))
    past, future = split(frame, 1)
    assert sum("Setting aside" in warning for warning in run_many(past, DRIVEN, 1, future=future).warnings) == 1


def test_complex_series():
    frame = long(2).assign(y=lambda rows: rows["y"] + 1j * rows["y"].to_numpy()[::-1])
    assert_same(lw.forecast_many(frame, MODEL, 2), one_by_one(frame, MODEL, 2))


@pytest.mark.parametrize(("level", "bounds"), [(None, []), (99.5, ["lo-99.5", "hi-99.5"])])
def test_levels(level, bounds):
    assert list(lw.forecast_many(long(), MODEL, 1, level=level).columns[3:]) == bounds


def test_without_inputs_last_rows_with_no_value_are_gaps():
    frame = series("a", months(40))
    frame.loc[38:, "y"] = np.nan
    assert_same(lw.forecast_many(frame, MODEL, 2), one_by_one(frame, MODEL, 2))


def test_future_inputs_come_from_either_place():
    past, future = split(long(inputs=True), 4)
    expected = one_by_one(past, DRIVEN, 3, future)
    assert_same(lw.forecast_many(past, DRIVEN, 3, future=future), expected)
    assert_same(lw.forecast_many(pd.concat([future, past]), DRIVEN, 3), expected)


def test_future_may_hold_past_rows_other_ids_and_other_columns():
    frame = long(inputs=True)
    past, future = split(frame[frame["unique_id"] != "s0"], 3)
    everything = frame.sample(frac=1, random_state=0).assign(price=frame["price"].where(~frame.index.isin(past.index)))
    assert_same(lw.forecast_many(past, DRIVEN, 3, future=everything), one_by_one(past, DRIVEN, 3, future))


def test_inputs_that_act_after_the_horizon_need_no_future():
    frame, model = series("a", months(40), inputs=True), lw.ARMAX(ar=1, ma=0, exog_lags=1, delay=2)
    expected = model.fit(frame["y"], frame[["price"]]).forecast(2).mean
    assert lw.forecast_many(frame, model, 2)["mean"].tolist() == expected.tolist()


def test_failures_are_left_out_and_reported_by_id():
    past, future = split(long(9, inputs=True), 3)
    past, future = past.copy(), future.copy()

    def rows(frame, name):
        return frame.index[frame["unique_id"] == name]

    past.loc[rows(past, "s1"), "y"] = np.nan
    past.loc[rows(past, "s2")[5], "y"] = np.inf
    past.loc[rows(past, "s3")[5], "price"] = np.inf
    past = past.drop(rows(past, "s4")[:-2])
    future = future.drop(rows(future, "s5")[-1])
    future.loc[rows(future, "s6"), "ds"] += pd.DateOffset(months=1)
    future.loc[rows(future, "s7")[1], "price"] = np.inf
    with pytest.warns(lw.SeriesFailedWarning, match="7 of 9 series failed") as caught:
        table = lw.forecast_many(past, DRIVEN, 3, future=future)

    assert_same(table, one_by_one(past[past["unique_id"].isin(["s0", "s8"])], DRIVEN, 3, future))
    reasons = {
        "s1": "only missing values",
        "s2": "infinite at row 2003-06-01",
        "s3": "infinite at row 2001-06-01 00:00:00 in column 'price'",
        "s4": "too few rows",
        "s5": "2 future rows",
        "s6": "row for 2004-09-01 where the forecast needs 2004-08-01",
        "s7": "in column 'price'",
    }
    (warning,) = caught
    failures = pickle.loads(pickle.dumps(warning.message)).failures
    assert warning.filename == __file__
    assert list(failures) == list(reasons)
    assert all(reasons[name] in reason for name, reason in failures.items()), failures


def test_dates_that_run_out_fail_only_their_series():
    ancient = pd.date_range("1700-01-01", periods=40, freq="MS", unit="ns")
    late = pd.date_range("2258-12-01", periods=40, freq="MS", unit="ns")
    whole = pd.date_range("2250-01-01", late[-1], freq="MS", unit="ns")
    for early, ending in ((ancient, late), (whole[:40], whole)):
        result = run_many(pd.concat([series("early", early), series("late", ending)]), MODEL, 3)
        assert list(result.failures) == ["late"]
        assert len(result.table) == 3


@pytest.mark.skipif(os.name != "posix", reason="signals")
def test_workers_end_with_a_caller_that_is_terminated():
    code = (
        "import sys, lagwise as lw; from tests.many.samples import *\n"
        "lw.forecast_many(long(40), MODEL, 1, n_jobs=2); print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1, stderr=-1, cwd=ROOT) as caller:
        assert caller.stdout.readline()
        assert len(psutil.Process(caller.pid).children()) >= 2
        caller.terminate()
        caller.communicate(timeout=30)  # the workers hold its pipes open for as long as they live


def test_a_fault_in_a_model_stops_nothing_and_warnings_are_gathered(caplog):
    with caplog.at_level(logging.INFO, "lagwise"):
        result = run_many(long(7), Probe(), 2, n_jobs=1)
    assert result.failures["s1"] == "ZeroDivisionError: a fault in the model"
    assert result.warnings == ["Series 's0' (and likewise 4 more of the 7): There are 40 rows."]
    assert "A guess" not in caplog.text
    with pytest.warns(lw.LagwiseWarning) as caught:
        lw.forecast_many(long(7), Probe(), 2, n_jobs=1)
    assert [warning.category for warning in caught] == [lw.DataWarning, lw.SeriesFailedWarning]


def test_absent_rows_are_warned_of():
    frame = long().drop([10, 50])
    with pytest.warns(lw.UnevenTimeWarning, match=r"'s0' \(and likewise 1 more of the 5\).*not evenly spaced"):
        lw.forecast_many(frame, MODEL, 2)


def test_workers_change_nothing_and_keep_to_one_thread():
    frame = long(40)
    alone, shared = (run_many(frame, Probe(), 3, n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(shared.table, alone.table, check_exact=True)
    assert (list(shared.failures), shared.warnings) == (list(alone.failures), alone.warnings)
    told = [reason.split() for reason in shared.failures.values() if reason[0].isdigit()]
    assert {(blas, threads) for _, blas, threads in told} == {("1", "1")}
    assert str(os.getpid()) not in {process for process, *_ in told}


@pytest.mark.parametrize("backend", ["threading", "sequential"])
def test_other_backends(backend):
    with joblib.parallel_config(backend=backend):
        assert_same(lw.forecast_many(long(12), MODEL, 2, n_jobs=2), one_by_one(long(12), MODEL, 2))


def test_the_calendar_is_not_worked_out_for_each_series(monkeypatch):
    calls = []
    monkeypatch.setattr(panel, "find_step", lambda times, real=panel.find_step: calls.append(times) or real(times))
    lw.forecast_many(long(30), MODEL, 2, n_jobs=1)
    assert len(calls) == 1


def spoiled(column, value, row=45):
    frame = long()
    return frame.assign(**{column: frame[column].astype(object).where(frame.index != row, value)})


PAST, FUTURE = split(long(inputs=True), 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"frame": long().rename(columns={"ds": "date"})}, "no column 'ds'; it has 'unique_id', 'date' and 'y'"),
        ({"frame": long().iloc[:, [0, 1, 2, 2]]}, "more than one column named 'y'"),
        ({"frame": long().pivot(index="ds", columns="unique_id", values="y")}, r"frame\.melt"),
        ({"frame": long().iloc[:0]}, "no rows"),
        ({"frame": [1, 2]}, "of type list, not a table"),
        ({"frame": pd.concat([long(), long().iloc[[45]]])}, "repeats ds 2002-06-01 within the id 's1'"),
        ({"frame": spoiled("unique_id", None)}, "no unique_id at row 45"),
        ({"frame": spoiled("ds", None)}, "no ds at row 45, in the id 's1'"),
        ({"frame": spoiled("ds", "soon")}, "column 'ds' holds .* dates or finite numbers"),
        ({"frame": series("a", [0, 1, np.inf])}, "dates or finite numbers"),
        ({"frame": PAST, "future": FUTURE.assign(price=1j)}, "future is complex"),
        ({"frame": spoiled("y", "n/a")}, "column 'y' holds 'n/a' at row 45, in the id 's1'"),
        ({"frame": long().groupby("unique_id").head(3)}, r"Every series failed. Series 's0' \(and likewise 4"),
        ({"frame": PAST}, "no future values of the input 'price' for the ids 's0', "),
        ({"frame": PAST, "future": FUTURE[FUTURE["unique_id"] != "s3"]}, "'price' for the id 's3'"),
        ({"frame": PAST, "future": FUTURE.drop(columns="price")}, "future has no column 'price'"),
        ({"frame": PAST, "future": pd.concat([FUTURE, FUTURE[:1]])}, "future repeats ds .* within the id 's0'"),
        ({"frame": PAST, "future": FUTURE.assign(ds=FUTURE.index)}, "Give both the same type"),
        ({"future": FUTURE}, "frame has no inputs"),
        ({"model": lw.ARMAX}, r"Call it: ARMAX\(\)"),
        ({"h": 0}, "h is 0"),
        ({"n_jobs": 0}, "n_jobs is 0"),
        ({"level": 0.95}, "percentage"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(lw.InputError, match=message):
        lw.forecast_many(**{"frame": long(), "model": MODEL, "h": 2} | arguments)


@pytest.mark.skipif(os.name != "posix", reason="only there do workers watch their parent")
def test_workers_end_with_their_caller_even_if_they_had_no_task():
    script = (
        "import os, signal\n"
        "from multiprocessing import active_children\n"
        "from joblib.parallel import get_active_backend\n"
        "from lagwise.workflow.many.batches import _on_workers\n"
        "list(_on_workers([int], 2, get_active_backend()[0]))\n"
        "print(len(active_children()), flush=True)\n"
        "os.kill(os.getpid(), signal.SIGTERM)\n"
    )
    # The workers share the caller's output, so this returns only when they have ended. Idle ones would last 300 s.
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (ended.stdout, ended.returncode) == ("2\n", -signal.SIGTERM)


def test_a_store_that_has_only_a_plan_fails_alone():
    rows = pd.DataFrame({"unique_id": np.repeat(["open", "planned"], 32), "ds": np.tile(np.arange(32), 2)})
    rows["price"] = np.random.default_rng(0).normal(size=64)
    rows["y"] = (10 - rows["price"]).where((rows["unique_id"] == "open") & (rows["ds"] < 30))
    past, future = rows[(rows["unique_id"] == "planned") | (rows["ds"] < 30)], rows[rows["ds"] >= 30]
    with pytest.warns(lw.SeriesFailedWarning, match="'planned': y has only missing values"):
        table = lw.forecast_many(past, lw.Structural(), h=2, future=future)
    assert table["mean"].tolist() == pytest.approx((10 - rows["price"][30:32]).tolist(), abs=0.01)
