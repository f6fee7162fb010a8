"""polars and pyarrow in, and the same kind out."""

import datetime
import decimal
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import lagwise as lw
from tests.many.samples import DRIVEN, MODEL, long, months, series, split

ROWS = series("a", months(43), inputs=True).drop(columns="unique_id")
PAST, FUTURE = ROWS[:40], ROWS[40:]


def arrow(frame):
    return pa.Table.from_pandas(frame, preserve_index=False)


@pytest.fixture(params=[pl.from_pandas, arrow], ids=["polars", "pyarrow"])
def foreign(request):
    return request.param


def assert_table(ours, like, expected):
    assert type(ours) is type(like)
    pd.testing.assert_frame_equal(ours.to_pandas(), expected, check_dtype=False, check_exact=True)


def test_a_frame_keeps_its_kind_and_its_dates(foreign):
    y, dated = foreign(PAST[["ds", "y"]]), PAST.set_index("ds")
    fit = DRIVEN.fit(y, foreign(PAST[["ds", "price"]]))
    forecast = fit.forecast(3, foreign(FUTURE[["price"]]))
    theirs = DRIVEN.fit(dated[["y"]], dated[["price"]])
    their_forecast = theirs.forecast(3, FUTURE[["price"]].to_numpy())
    assert_table(fit.resid, y, theirs.resid.reset_index())
    assert_table(forecast.mean, y, their_forecast.mean.reset_index())
    assert_table(forecast.upper(95), y, their_forecast.upper(95).reset_index())
    assert_table(forecast.to_frame(), y, their_forecast.to_frame())


@pytest.mark.parametrize("wrap", [pl.from_pandas, arrow])
def test_future_inputs_are_found_by_their_dates(wrap):
    fit = DRIVEN.fit(wrap(PAST[["ds", "y"]]), wrap(PAST[["ds", "price"]]))
    assert fit.forecast(3, wrap(ROWS[["ds", "price"]])).mean.equals(fit.forecast(3, wrap(FUTURE[["price"]])).mean)


@pytest.mark.parametrize(
    ("column", "kind"),
    [(pl.Series, pl.Series), (pa.array, pa.ChunkedArray), (lambda cells: pa.chunked_array([cells]), pa.ChunkedArray)],
)
def test_a_column_with_nulls(column, kind):
    cells = [None if row == 7 else round(10 * value) for row, value in enumerate(PAST["y"])]
    mean = MODEL.fit(column(cells)).forecast(3).mean
    assert isinstance(mean, kind)
    assert_array_equal(mean.to_numpy(), MODEL.fit(cells).forecast(3).mean)


def test_lazy_frames_and_record_batches():
    expected = MODEL.fit(PAST["y"]).forecast(2).mean.tolist()
    assert MODEL.fit(pl.from_pandas(PAST[["y"]]).lazy()).forecast(2).mean["y"].to_list() == expected
    assert MODEL.fit(arrow(PAST[["y"]]).to_batches()[0]).forecast(2).mean["y"].to_pylist() == expected
    assert isinstance(lw.backtest(MODEL, pl.from_pandas(long()).lazy()).to_frame(), pl.DataFrame)


TIMES = {
    "date": (pa.date32(), datetime.date(2024, 2, 20), datetime.timedelta(days=1)),
    "milliseconds": (pa.timestamp("ms"), datetime.datetime(2024, 2, 20), datetime.timedelta(days=1)),
    "nanoseconds": (pa.timestamp("ns"), datetime.datetime(2024, 2, 20), datetime.timedelta(minutes=5)),
    "zoned": (pa.timestamp("us", "Europe/Paris"), datetime.datetime(2024, 10, 25, 7), datetime.timedelta(hours=1)),
}


@pytest.mark.parametrize("wrap", [pl.from_arrow, lambda table: table], ids=["polars", "pyarrow"])
@pytest.mark.parametrize(("kind", "first", "step"), TIMES.values(), ids=TIMES)
def test_times_keep_their_type(wrap, kind, first, step, tmp_path):
    whole = wrap(pa.table({"ds": pa.array([first + row * step for row in range(43)], kind), "y": ROWS["y"]}))
    MODEL.fit(whole[:40]).save(tmp_path / "fit.lw")
    ids = pa.table({"unique_id": ["a"] * 40, "ds": pa.table(whole)["ds"][:40], "y": PAST["y"]})
    tested = lw.backtest(MODEL, whole, h=3, windows=1, period=1).to_frame()[:3]
    for table in (lw.load(tmp_path / "fit.lw").forecast(3).mean, lw.forecast_many(wrap(ids), MODEL, 3), tested):
        assert pa.table(table)["ds"].equals(pa.table(whole)["ds"][40:])


def test_whole_seconds_are_not_taken_for_dates():
    times = pa.array(pd.date_range("2024-01-01", periods=42, freq="h"), pa.timestamp("s"))
    mean = MODEL.fit(pa.table({"ds": times[:40], "y": PAST["y"]})).forecast(2).mean
    assert mean["ds"].to_pylist() == times[40:].to_pylist()


def test_decimals_and_booleans(foreign):
    y, promotion = PAST["y"].round(2), PAST["price"] > 0
    frame = foreign(pd.DataFrame({"y": [decimal.Decimal(f"{value:.2f}") for value in y]}))
    fit = DRIVEN.fit(frame, foreign(promotion.to_frame()))
    np.testing.assert_allclose(fit.params, DRIVEN.fit(y, promotion).params)


def test_many_series(foreign):
    past, future = split(long(inputs=True), 3)
    table = lw.forecast_many(foreign(past), DRIVEN, 3, future=foreign(future))
    assert_table(table, foreign(past), lw.forecast_many(past, DRIVEN, 3, future=future))
    tested = lw.backtest(DRIVEN, foreign(past), h=2, windows=2)
    assert_table(tested.to_frame(), foreign(past), lw.backtest(DRIVEN, past, h=2, windows=2).to_frame())


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum([f"s{i}" for i in range(9)])], ids=str)
def test_categories_stay_categories(kind):
    frame = pl.from_pandas(long()).with_columns(pl.col("unique_id").cast(kind))
    assert lw.forecast_many(frame, MODEL, 1).schema["unique_id"] == frame.schema["unique_id"]


def test_ids_in_a_dictionary_or_narrow_integers(foreign):
    frame = long().astype({"unique_id": "category"})
    assert lw.forecast_many(foreign(frame), MODEL, 1).to_pandas()["unique_id"].tolist() == [f"s{i}" for i in range(5)]
    frame["unique_id"] = frame["unique_id"].cat.codes
    assert lw.forecast_many(foreign(frame), MODEL, 1).to_pandas()["unique_id"].dtype == "int8"


def test_bad_columns_are_named(foreign):
    with pytest.raises(lw.InputError, match="column 'region' holds 'north'"):
        MODEL.fit(foreign(PAST.assign(region="north")))
    with pytest.raises(lw.InputError, match="no column 'y'"):
        lw.forecast_many(foreign(long().drop(columns="y")), MODEL, 1)


def test_polars_does_not_need_pyarrow():
    script = """
import datetime, sys
sys.modules["pyarrow"] = None
import polars as pl, lagwise as lw
days = pl.date_range(datetime.date(2024, 1, 1), datetime.date(2024, 1, 30), eager=True)
frame = pl.DataFrame({"unique_id": "a", "ds": days, "y": [day * day % 7 for day in range(30)]})
print(*lw.forecast_many(frame, lw.ARMAX(ar=1, ma=0), 1).row(0)[:2])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.stdout == "a 2024-01-31\n", done.stderr


def long_table(ids, times):
    values = np.random.default_rng(0).normal(size=len(times))
    return pa.table({"unique_id": ids.take([0] * len(times)), "ds": times, "y": values})


@pytest.mark.parametrize(
    ("id_type", "time_type"),
    [
        (pa.large_string(), pa.timestamp("s", "+05:30")),
        (pa.string(), pa.timestamp("ns", "Europe/Paris")),
        (pa.dictionary(pa.int8(), pa.string()), pa.date64()),
        (pa.uint16(), pa.duration("s")),
        (pa.int32(), pa.uint32()),
    ],
    ids=str,
)
def test_arrow_types_come_back_as_they_went_in(id_type, time_type):
    ticks = np.arange(31) * (86_400_000 if time_type == pa.date64() else 10**6)
    times = pa.array(ticks).cast(time_type)
    table = long_table(pa.array(["7"]).cast(id_type), times[:30])
    result = lw.forecast_many(table, lw.ARMAX(1, 0), h=1, n_jobs=1)
    assert result.schema.types[:2] == [id_type, time_type]
    assert result["ds"][0] == times[30]


def test_polars_types_come_back_and_odd_columns_are_ignored():
    frame = pl.from_arrow(long_table(pa.array([7], pa.uint8()), pa.array(range(30), pa.int16())))
    odd = frame.with_columns(
        place=pl.struct(lat=pl.lit(1.0), lon=pl.lit(2.0)),
        pair=pl.Series([[1, 2]] * 30, dtype=pl.Array(pl.Int8, 2)),
        tags=pl.Series([["a"], None] * 15),
        opens=pl.time(9),
        nothing=pl.lit(None),
    )
    with pytest.warns(lw.DataWarning, match="tags"):
        result = lw.forecast_many(odd, lw.ARMAX(1, 0), h=1, n_jobs=1)
    assert result.equals(lw.forecast_many(frame, lw.ARMAX(1, 0), h=1, n_jobs=1))
    assert result.dtypes[:2] == frame.dtypes[:2]


@pytest.mark.parametrize(
    "time_type", [pa.timestamp("s"), pa.timestamp("s", "+05:30"), pa.date64(), pa.duration("ms")], ids=str
)
def test_the_times_of_one_series_keep_their_arrow_type_through_a_saved_fit(time_type, tmp_path):
    times = pa.array(np.arange(42) * (86_400_000 if time_type == pa.date64() else 3600)).cast(time_type)
    lw.Naive().fit(pa.table({"when": times[:40], "y": PAST["y"]})).save(tmp_path / "fit.lw")
    ahead = lw.load(tmp_path / "fit.lw").forecast(2)
    assert ahead.mean["when"].equals(pa.chunked_array([times[40:]]))
    assert ahead.to_frame()["ds"].equals(pa.chunked_array([times[40:]]))
