"""The time axis: order, gaps, calendars, zones and jitter."""

import numpy as np
import pandas as pd
import pytest

import lagwise as lw
from lagwise.core.time.index import continue_index
from tests.files.helpers import check, read, refused, series

NAN = np.nan


def file_of(times, values):
    return "time,y\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


@pytest.mark.parametrize(
    "freq", ["s", "15min", "h", "D", "3D", "B", "W-FRI", "2W-SUN", "SMS", "MS", "ME", "2MS", "QS", "QE", "YS", "YE-JUN"]
)
@pytest.mark.parametrize("order", ["rising", "falling", "shuffled"])
def test_absent_rows_become_gaps_in_any_order(freq, order):
    times, values = pd.date_range("2001-01-01", periods=20, freq=freq), np.arange(20.0)
    values[[3, 11, 12]] = NAN
    kept = np.flatnonzero(values == values)
    kept = {"rising": kept, "falling": kept[::-1], "shuffled": np.random.default_rng(0).permutation(kept)}[order]
    check(read(file_of(times[kept], values[kept])), times[0], freq, y=values)


def test_counters_and_years():
    assert read(series([1990, 1995, 2005], "year,y")).index.tolist() == [1990, 1995, 2000, 2005]
    check(read(series([2003, 2001, 2004], "year,y")), 2001, None, y=[2.5, NAN, 1.5, 3.5])


@pytest.mark.parametrize(("written", "meant"), [("BME", "ME"), ("BMS", "MS"), ("BQE", "QE")])
def test_working_days_at_a_months_edge(written, meant):
    frame = read(series(pd.date_range("2021-01-01", periods=12, freq=written)))
    assert frame.index.tolist() == pd.date_range("2021-01-01", periods=12, freq=meant).tolist()


def test_middle_of_the_month_continues():
    frame = read(series(["2024-01-15", "2024-02-15", "2024-04-15"]))
    assert continue_index(frame.index, 1)[0] == pd.Timestamp("2024-05-15")
    assert len(frame) == 4


def test_week_with_a_holiday():
    fridays = pd.date_range("2024-03-01", periods=9, freq="W-FRI")
    written = fridays.where(fridays != "2024-03-29", pd.Timestamp("2024-03-28"))
    check(read(series(written)), fridays[0], "W-FRI", y=np.arange(9) + 1.5)


def test_repeats():
    check(read("t,u,y\n1,5,6\n2,7,\n2,7,8\n3,1,2\n3,1,2\n"), 1, None, u=[5, 7, 1], y=[6, 8, 2])
    content = series(["2024-01-01", "2024-01-02", "2024-01-02"])
    refused(content, r"2024-01-02 has two values of 'y': 2.5 on line 3 and 3.5 on line 4")
    check(read(content, freq="D"), "2024-01-01", "D", y=[1.5, 3])


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Chicago", "Europe/London", "Australia/Sydney"])
@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%d.%m.%Y %H:%M"])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_changes(zone, form, direction):
    times = pd.date_range("2023-03-10", "2023-11-08", freq="h", tz=zone)
    values = np.arange(len(times), dtype=float)
    frame = read(file_of(times.strftime(form)[::direction], values[::direction]))
    np.testing.assert_array_equal(frame["y"], values)
    assert frame.index.freq == "h"
    assert frame.index[-1] == (times[-1] if "%z" in form else times[-1].tz_localize(None))


def test_spring_change_alone_but_not_any_absent_hour():
    local = pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Rome").tz_localize(None)
    assert read(series(local))["y"].notna().all()
    assert read(series(local - pd.Timedelta(days=7)))["y"].isna().sum() == 1
    assert read(series(local, "time_utc,y"))["y"].isna().sum() == 1


def test_zones():
    check(
        read(series(["2024-01-01 10:00+05:30", "2024-01-01 11:00+05:30"])), "2024-01-01 10:00+05:30", "h", y=[1.5, 2.5]
    )
    check(read(series(["2024-10-27 02:00 CEST", "2024-10-27 02:00 CET"])), "2024-10-27 00:00Z", "h", y=[1.5, 2.5])
    midnights = pd.date_range("2024-03-29", periods=6, tz="Europe/Paris")
    for written in (midnights, midnights.tz_convert("UTC")):
        check(read(series(written)), "2024-03-29", "D", y=np.arange(6) + 1.5)


@pytest.mark.parametrize(("freq", "jitter"), [("min", 3), ("10s", 0.8), ("100ms", 0.004), ("h", 200)])
def test_jitter(freq, jitter):
    rng = np.random.default_rng(1)
    times, values = pd.date_range("2024-01-01", periods=300, freq=freq), np.arange(300.0)
    values[100:120] = NAN
    written = (times + pd.to_timedelta(rng.uniform(-jitter, jitter, 300), "s")).round("ms")
    check(read(file_of(written[values == values], values[values == values])), times[0], freq, y=values)


def test_logger_that_runs_slow_loses_no_row():
    seconds = np.cumsum(np.random.default_rng(2).uniform(60.1, 60.5, 1000))
    written = (pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")).round("s")
    frame = read(series(written))
    np.testing.assert_array_equal(frame["y"], np.arange(1000) + 1.5)
    assert abs(frame.index - written).max() < pd.Timedelta(seconds=10)


@pytest.mark.parametrize("freq", ["6h", "D", "W", "MS", "ME", "QS"])
def test_irregular_times_are_refused_or_averaged_as_pandas_does(freq):
    rng = np.random.default_rng(3)
    times = pd.Timestamp("2024-01-03") + pd.to_timedelta(np.cumsum(rng.integers(1, 20_000, 1500)), "s")
    values = rng.normal(size=1500)
    refused(file_of(times, values), r"too irregular.*\(line \d+\).*--freq")
    frame, expected = read(file_of(times, values), freq=freq), pd.Series(values, times).resample(freq).mean()
    assert frame.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(frame["y"], expected)


def test_one_stray_time_does_not_halve_the_step():
    times = pd.date_range("2024-01-01", periods=30, freq="h").insert(5, pd.Timestamp("2024-01-01 04:30"))
    refused(series(times), "too irregular.*04:30")


def test_random_days_are_irregular():
    days = pd.Timestamp("2024") + pd.to_timedelta(np.cumsum(np.random.default_rng(4).integers(1, 9, 60)), "D")
    refused(series(days), "too irregular.*--freq")


def test_step_for_numbers():
    frame = read(series([0, 3, 11, 34], "time,y"), freq=10)
    assert frame.index.tolist() == [0, 10, 20, 30]
    np.testing.assert_array_equal(frame["y"], [2, 3.5, NAN, 4.5])
    refused("y\n1\n2\n", "no column of time", freq="D")


def test_mistyped_year():
    days = pd.date_range("2024-01-01", periods=100).astype(str).tolist()
    refused(series([*days[:-1], "2204-04-09"]), r"and 2204-04-09 \(line 101\). Correct a mistyped time")
    with pytest.warns(lw.DataWarning, match="2025-04-09"):
        read(series([*days[:-1], "2025-04-09"]))


@pytest.mark.parametrize(("zone", "freq"), [("Europe/Berlin", "15min"), ("America/Chicago", "1h")])
@pytest.mark.parametrize("first", ["2023-03-10", "2023-10-20"])
def test_clock_changes_with_intervals_labelled_by_their_end(zone, freq, first):
    ends = pd.date_range(first, "2023-11-08", freq=freq, tz=zone).tz_localize(None) + pd.Timedelta(freq)
    frame = read(series(ends))
    np.testing.assert_array_equal(frame["y"], np.arange(len(ends)) + 1.5)
    assert frame.index[-1] == ends[-1]


def test_empty_row_for_the_hour_that_never_was():
    local = pd.date_range("2023-03-26", "2023-10-30", freq="h", tz="Europe/Berlin").tz_localize(None)
    frame = read(series(local).replace("\n2023-03-26 03", "\n2023-03-26 02:00:00,\n2023-03-26 03"))
    np.testing.assert_array_equal(frame["y"], np.arange(len(local)) + 1.5)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M%z", "%Y-%m-%d %H:%M"])
def test_daily_means_are_of_local_days(form):
    times = pd.date_range("2023-10-26", "2023-10-31 23:00", freq="h", tz="Europe/Berlin")
    check(read(file_of(times.strftime(form), times.day), freq="D"), "2023-10-26", "D", y=range(26, 32))


def test_steps_that_keep_to_the_wall_clock():
    times = pd.date_range("2023-10-27", periods=16, freq="6h")
    check(read(series(times.tz_localize("Europe/Berlin"))), times[0], "6h", y=np.arange(16) + 1.5)


def test_midnight_under_the_date_of_the_day_that_it_ends():
    ends = pd.date_range("2024-01-01 00:30", periods=96, freq="30min")
    written = (ends - pd.Timedelta("30min")).strftime("%d.%m.%Y,") + ends.strftime("%H:%M")
    check(read(series(written, "date,time,y")), ends[0], "30min", y=np.arange(96) + 1.5)


@pytest.mark.parametrize("count", [31, 366])
@pytest.mark.parametrize("direction", [1, -1])
def test_day_and_month_that_a_spreadsheet_swapped(count, direction):
    days, values = pd.date_range("2024", periods=count), np.arange(count) + 0.5
    written = np.where(days.day <= 12, days.strftime("%Y-%d-%m"), days.strftime("%d/%m/%Y"))
    with pytest.warns(lw.DataWarning, match="Day and month are swapped"):
        check(read(file_of(written[::direction], values[::direction])), days[0], "D", y=values)


def test_dates_sorted_as_text_are_not_swapped():
    days = pd.date_range("2024", periods=366)
    lines = sorted(f"{day:%d/%m/%Y},{row}" for row, day in enumerate(days))
    check(read("\n".join(["date,y", *lines])), days[0], "D", y=range(366))


@pytest.mark.parametrize("count", [12, 30])
def test_fiscal_years_are_not_sorted_into_calendar_years(count):
    months = pd.date_range("2021-04", periods=count, freq="MS")
    cells = [f"{2021 + row // 12},{month:%b}" for row, month in enumerate(months)]
    refused(series(cells, "year,month,y"), r"\(line 10\) is followed by 2021-01-01 \(line 11\).* fiscal")
