"""The forms of a date, and the choice of the time column."""

import pandas as pd
import pytest

import lagwise as lw
from tests.files.helpers import check, read, refused, series

Y = [1.5, 2.5, 3.5]
DAYS = pd.date_range("2024-01-30", periods=3)
MONTHS = pd.date_range("2023-11-01", periods=3, freq="MS")
HOURS = pd.date_range("2024-01-31 23:00", periods=3, freq="h")


@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        *((DAYS, form) for form in ("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y")),
        *((DAYS, form) for form in ("%d/%m/%y", "%m-%d-%y", "%y-%m-%d", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%d%b%Y")),
        *((DAYS, form) for form in ("%A, %B %d, %Y", "%Y年%m月%d日", "%YM%mD%d", "%Y-%m-%dT00:00:00Z")),
        *((MONTHS, form) for form in ("%Y-%m", "%YM%m", "%Y%m", "%m/%Y", "%m.%Y", "%b %Y", "%b-%y", "%y-%b", "%Y %b")),
        *((HOURS, form) for form in ("%Y-%m-%dT%H:%M", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H", "%m/%d/%Y %I:%M %p")),
        *((HOURS, form) for form in ("%d.%m.%Y %H.%M", "%Y%m%d%H", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%S", "%Y%m%d:%H%M")),
        *((HOURS, form) for form in ("%a %b %d %H:%M:%S %Y", "%H:%M %d/%m/%Y", "%d/%m/%Y %Hh%M", "%d/%m/%Y - %H:%M")),
        (HOURS, "%d%b%Y:%H:%M:%S"),
    ],
)
def test_pattern(times, pattern):
    check(read(series(times.strftime(pattern), "date\ty", "\t")), times[0], times.freq, y=Y)


@pytest.mark.parametrize(
    ("cells", "first", "freq"),
    [
        (["2023Q4", "2024Q1", "2024Q2"], "2023-10-01", "QS"),
        (["Q4 2023", "Q1 2024", "Q2 2024"], "2023-10-01", "QS"),
        (["4Q23", "1Q24", "2Q24"], "2023-10-01", "QS"),
        (["2023-T4", "2024-T1", "2024-T2"], "2023-10-01", "QS"),
        (["2023 IV", "2024 I", "2024 II"], "2023-10-01", "QS"),
        (["2023-S2", "2024-S1", "2024-S2"], "2023-07-01", "6MS"),
        (["2020-W52", "2020-W53", "2021-W01"], "2020-12-21", "W-MON"),
        (["2024-01-01/2024-01-07", "2024-01-08/2024-01-14", "2024-01-15/2024-01-21"], "2024-01-01", "W-MON"),
        (["déc. 2023", "janv. 2024", "févr. 2024"], "2023-12-01", "MS"),
        (["1. März 2024", "1. April 2024", "1. Mai 2024"], "2024-03-01", "MS"),
        (["March 1st 2024", "March 2nd 2024", "March 3rd 2024"], "2024-03-01", "D"),
        (["Dec-49", "Jan-50", "Feb-50"], "1949-12-01", "MS"),
        (["Dec-99", "Jan-00", "Feb-00"], "1999-12-01", "MS"),
        (["1/31/2024 23:00", "2/1/2024", "2/1/2024 1:00"], "2024-01-31 23:00", "h"),
        (["2024-01-31 23:00", "2024-01-31 24:00", "2024-02-01 01:00"], "2024-01-31 23:00", "h"),
        (["1659-01-01", "1659-02-01", "1659-03-01"], "1659-01-01", "MS"),
        ([45321, 45322, 45323], "2024-01-30", "D"),
        ([45321, 45321.041666667, 45321.083333333], "2024-01-30", "h"),
        ([1706572800, 1706572860, 1706572920], "2024-01-30 00:00Z", "min"),
        ([1706572800000, 1706572800250, 1706572800500], "2024-01-30 00:00Z", "250ms"),
        ([1706572800 * 10**9, 1706572801 * 10**9, 1706572802 * 10**9], "2024-01-30 00:00Z", "s"),
        ([1958.875, 1958.958, 1959.042], "1958-11-01", "MS"),
        ([1958.75, 1959, 1959.25], "1958-10-01", "QS"),
        ([1999, 2000, 2001], 1999, None),
        (["2009/10", "2010/11", "2011/12"], 2009, None),
        (["FY2009", "FY2010", "FY2011"], 2009, None),
    ],
)
def test_cells(cells, first, freq):
    frame = read(series(cells))
    if first == "1659-01-01":  # before pandas 3, a range of dates cannot reach so far back by default
        assert (frame.index.year.tolist(), frame.index.freqstr) == ([1659] * 3, "MS")
    else:
        check(frame, first, freq, y=Y)


@pytest.mark.parametrize(("epoch", "unit"), [("1899-12-30", "D"), ("1970-01-01", "s")])
def test_early_serials_show_by_where_they_fall(epoch, unit):
    months = pd.date_range("1920", periods=9, freq="MS")
    frame = read(series((months - pd.Timestamp(epoch)) // pd.Timedelta(1, unit), "month,y"))
    assert frame.index.tolist() == months.tolist()


def test_hour_beside_a_full_time_is_not_added_to_it():
    frame = read("time,hour,y\n" + "2024-01-01 01:00,1,5\n2024-01-01 02:00,2,6\n" * 2)
    check(frame, "2024-01-01 01:00", "h", y=[5, 6])


def test_months_as_decimals_of_the_year():
    frame = read(series(f"{1871 + month // 12}.{month % 12 + 1:02}".replace(".10", ".1") for month in range(14)))
    assert frame.index.tolist() == pd.date_range("1871", periods=14, freq="MS").tolist()


@pytest.mark.parametrize(
    ("header", "cells", "first", "freq"),
    [
        ("year,month", ["2023,11", "2023,12", "2024,1"], "2023-11-01", "MS"),
        ("Monat,Jahr", ["Nov,2023", "Dez,2023", "Jan,2024"], "2023-11-01", "MS"),
        ("year,month", ["2023,Oct", ",Nov", ",Dec"], "2023-10-01", "MS"),
        ("year,quarter", ["2023,Q3", "2023,Q4", "2024,Q1"], "2023-07-01", "QS"),
        ("year,week", ["2020,52", "2020,53", "2021,1"], "2020-12-21", "W-MON"),
        ("year,doy", ["2024,365", "2024,366", "2025,1"], "2024-12-30", "D"),
        ("year,month,day", ["2024,2,28", "2024,2,29", "2024,3,1"], "2024-02-28", "D"),
        ("YY,MM,DD,hh,mm", ["98,1,1,23,50", "98,1,2,0,0", "98,1,2,0,10"], "1998-01-01 23:50", "10min"),
        ("date,time", ["31/01/2024,23:30", "01/02/2024,00:00", "01/02/2024,00:30"], "2024-01-31 23:30", "30min"),
        ("date,time", ["2024-01-31,9:00 AM", ",10:00 AM", ",11:00 AM"], "2024-01-31 09:00", "h"),
        (
            "date,slot",
            ["2024-01-31,00:00-00:15", "2024-01-31,00:15-00:30", "2024-01-31,00:30-00:45"],
            "2024-01-31",
            "15min",
        ),
        ("date,hour", ["2024-01-31,23", "2024-02-01,0", "2024-02-01,1"], "2024-01-31 23:00", "h"),
        ("date,time", ["20240131,0930", "20240131,1000", "20240131,1030"], "2024-01-31 09:30", "30min"),
        ("date,peak", ["2024-01-01,14:10", "2024-01-02,09:45", "2024-01-03,16:00"], "2024-01-01", "D"),
        (
            "exported,day",
            ["2025-05-05,2024-01-01", "2025-05-05,2024-01-02", "2025-05-05,2024-01-03"],
            "2024-01-01",
            "D",
        ),
        ("date,year,month", ["2024-01-01,2024,1", "2024-01-02,2024,1", "2024-01-03,2024,1"], "2024-01-01", "D"),
        ("time", ["23:59:59", "00:00:00", "00:00:01"], "1970-01-01 23:59:59", "s"),
        ("week", ["2024-01", "2024-02", "2024-03"], "2024-01-01", "W-MON"),
        ("quarter", ["2023-3", "2023-4", "2024-1"], "2023-07-01", "QS"),
        ("quarter", ["2023-09", "2023-12", "2024-03"], "2023-09-01", "QS-MAR"),
        ("aika", ["31.1.2024 23.00", "1.2.2024 0.00", "1.2.2024 1.00"], "2024-01-31 23:00", "h"),
        ("t", [7, 8, 9], 7, None),
        ("", [0, 1, 2], 0, None),
    ],
)
def test_time_columns(header, cells, first, freq):
    check(read(series(cells, f"{header},y")), first, freq, y=Y)


def test_hours_from_1_to_24_are_labelled_by_their_start():
    frame = read(series((f"2024-01-0{day},{hour}" for day in (1, 2) for hour in range(1, 25)), "Date,Hour,y"))
    assert frame.index.tolist() == pd.date_range("2024", periods=48, freq="h").tolist()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("T", [21.5, 20.1, 22.3, 21.0]),
        ("time", [61.5, 60.2, 62.3, 61.0]),
        ("n", [12, 15, 19, 40]),
        ("u", [0.5, 0.7, 1.5, 1.6]),
        ("stock", [45000, 45210, 45100, 45600]),
        ("revenue", [1.2e9, 1.3e9, 1.35e9, 1.5e9]),
        ("response_time", [1, 5, 7, 20]),
        ("hour", [22, 23, 0, 1]),
        ("data", [45000, 45210, 45100, 45600]),
        ("sales to date", [25000, 31000, 48000, 52000]),
        ("population", [310_000_000, 310_200_000, 310_405_000, 310_600_000]),
        ("AR", [15, 12, 31, 8]),
    ],
)
def test_measurements_are_not_taken_for_time(name, cells):
    assert read(series(cells, f"{name},y"))[name].tolist() == cells


def test_only_columns_that_repeat_the_time_are_left_out():
    assert list(read("date,year,MO,day\n2024-01-01,2024,7,3\n2024-01-02,2024,5,9\n")) == ["MO", "day"]


def test_seconds_as_decimals():
    assert read(series([0, 0.1, 0.2, 0.4], "Time (s),y")).index.tolist() == [0, 0.1, 0.2, 0.3, 0.4]


def test_named_time():
    check(read(series(["2024,1", "2024,2", "2024,3"], "a,b,y"), time="a,b"), "2024-01-01", "MS", y=Y)
    check(read(series([10, 11, 12], "a,y"), time="A"), 10, None, y=Y)
    check(read(series([1, 2, 3], "t,y"), time="none"), 0, None, t=[1, 2, 3], y=Y)
    refused(series([1, 2, 3], "t,y"), "Name it once", time="t", columns="t")


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"])
@pytest.mark.parametrize(("freq", "count"), [("MS", 14), ("QS", 6), ("h", 60)])
def test_order_of_day_and_month_is_the_one_that_spaces_dates_evenly(pattern, freq, count):
    times = pd.date_range("2020-04-01", periods=count, freq=freq)
    assert read(series(times.strftime(pattern + " %H:%M"))).index.tolist() == times.tolist()


def test_dates_that_are_even_both_ways():
    content = series(["01/02/2020", "01/03/2020", "01/04/2020"])
    refused(content, "line 2 has '01/02/2020'.* 2020-02-01 or 2020-01-02.*--dayfirst or --monthfirst")
    check(read(content, dayfirst=True), "2020-02-01", "MS", y=Y)
    check(read(content, dayfirst=False), "2020-01-02", "D", y=Y)
    check(read(content.replace("/", ".")), "2020-02-01", "MS", y=Y)


def test_given_format():
    check(read(series(["2024#031", "2024#032", "2024#033"]), date_format="%Y#%j"), "2024-01-31", "D", y=Y)
    check(read(series([202409, 202410, 202411]), date_format="%G%V"), "2024-02-26", "W-MON", y=Y)
    check(read(series([45321, 45322, 45323]), date_format="number"), 45321, None, y=Y)
    check(read(series([0, 60, 120]), date_format="unix"), "1970-01-01 00:00Z", "min", y=Y)
    refused(series(DAYS.astype(str)), "line 2 .* of the form '%d/%m/%Y'", date_format="%d/%m/%Y")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2024-02-28", "2024-02-30", "2024-03-01"], "line 3 has '2024-02-30'"),
        (["2024-02-28", "soon", "2024-03-01"], "line 3 has 'soon'"),
        (["2O24-02-28", "2024-02-29", "2024-03-01"], "line 2 has '2O24-02-28'"),
        (["2024-02-28", "2024-02-29", "2024-03-0x"], "line 4 has '2024-03-0x'"),
        (["2024-02-28", "", "2024-03-01"], "line 3 has values but no time"),
        (["2024-02-28", "2024-02", "2024-03-01"], "line 3 .* not a whole date"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "line 4 .* day first"),
        (["2024-01-01 10:00", "2024-01-01 25:00", "2024-01-01 12:00"], "line 3"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00", "2024-01-01 12:00Z"], "line 3 .* no time zone"),
        (["20/01/01", "20/01/02", "20/01/03"], "which part is the year"),
        (["Jan 10", "Jan 11", "Jan 12"], "not a date with a year"),
        (["2024#031", "2024#032", "2024#033"], "--date-format"),
    ],
)
def test_bad_dates(cells, message):
    refused(series(cells), message)


@pytest.mark.parametrize("cell", ["sty 202{}", "2024-01-31 11:0{}:00 IST"])
def test_times_in_an_unknown_form_are_not_dropped_in_silence(cell):
    content = series(map(cell.format, range(3)), "when,y")
    with pytest.warns(lw.DataWarning, match="'when' .* no known form of time"):
        check(read(content), 0, None, y=Y)
    check(read(content, time="none"), 0, None, y=Y)


def test_date_that_lost_its_leading_zero():
    check(read(series([1022024, 2022024, 3022024]), date_format="%d%m%Y"), "2024-02-01", "D", y=Y)


def test_packed_dates_that_repeat_beside_an_hour_need_no_known_name():
    rows = [f"202401{day:02},{hour + 1},{24 * day + hour}.5\n" for day in (1, 2, 3) for hour in range(24)]
    check(read("Data,Ora,PUN\n" + "".join(rows)), "2024-01-01", "h", PUN=[row + 0.5 for row in range(24, 96)])


@pytest.mark.parametrize(("sunday", "periods", "shift"), [("2023-03-26", 46, "1h"), ("2023-10-29", 50, "-1h")])
def test_numbered_periods_lose_no_row_when_the_clocks_change(sunday, periods, shift):
    days = pd.Timestamp(sunday) + pd.to_timedelta([-1, 0, 1], "D")
    cells = [f"{day:%F},{n + 1}" for day, count in zip(days, (48, periods, 48), strict=True) for n in range(count)]
    frame = read(series(cells, "date,period,y"))
    check(frame, days[0] + pd.Timedelta(shift), "30min", y=[row + 1.5 for row in range(len(cells))])
