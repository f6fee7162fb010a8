import datetime
import json

import numpy as np
import pandas as pd
import pytest
from dateutil import relativedelta
from hypothesis import given
from hypothesis import strategies as st

import lagwise as lw
from lagwise.core.storage import codec
from lagwise.core.time.index import continue_index
from lagwise.core.time.periods import seasonal_periods

FREQUENCIES = [
    "10s",
    "15min",
    "h",
    "D",
    "B",
    "W-WED",
    "2W",
    "28D",
    "MS",
    "ME",
    "BME",
    "QS",
    "QE-NOV",
    "YS",
    "YE",
    "SMS",
]


def unstated(dates):
    return pd.DatetimeIndex(list(dates))


@pytest.mark.parametrize("freq", FREQUENCIES)
@given(st.dates(datetime.date(1950, 1, 1), datetime.date(2100, 1, 1)), st.integers(14, 40))
def test_dates_that_state_no_frequency_continue(freq, start, rows):
    dates = pd.date_range(start, periods=rows + 15, freq=freq)
    assert list(continue_index(unstated(dates[:rows]), 15)) == list(dates[rows:])


offsets = pd.offsets
TIMETABLES = [
    *("BMS", "BQS", "BQE", "BYS", "BYE", "2BMS", "2B", "bh", "2bh", "SME", "WOM-3FRI", "250ns", "2QS"),
    offsets.SemiMonthBegin(day_of_month=16),
    offsets.BusinessHour(start="08:30", end="15:30"),
    offsets.CustomBusinessHour(weekmask="Mon Tue Wed Thu Fri Sat", start="10:00", end="12:00"),
    offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"),
    offsets.CustomBusinessDay(weekmask="Mon Wed Fri"),
    offsets.FY5253(weekday=5, startingMonth=1, variation="nearest"),
    offsets.FY5253Quarter(weekday=5, startingMonth=9, variation="last", qtr_with_extra_week=1),
    offsets.Easter(),
    offsets.SemiMonthEnd(day_of_month=10),
    offsets.LastWeekOfMonth(weekday=0),
]
SETTINGS = [
    offsets.BusinessHour(start=["08:00", "14:00"], end=["12:00", "18:00"]),
    offsets.BusinessDay(offset=datetime.timedelta(0), normalize=True),
    offsets.CustomBusinessDay(calendar=np.busdaycalendar("1111110", ["2001-03-20", "2001-03-27"])),
    offsets.CustomBusinessMonthEnd(holidays=["2006-01-31"]),
    offsets.CustomBusinessMonthBegin(weekmask="Tue Wed"),
    offsets.CustomBusinessHour(holidays=["2001-01-11"]),
    pd.DateOffset(months=1, day=1, weekday=relativedelta.MO(2)),
    pd.DateOffset(days=1, hours=1),
]


@pytest.mark.parametrize("freq", TIMETABLES, ids=str)
@pytest.mark.parametrize("start", ["1970-01-01", "1993-06-17"])
def test_timetables_that_state_no_frequency_continue(freq, start):
    dates = pd.date_range(start, periods=75, freq=freq)
    assert list(continue_index(unstated(dates[:60]), 15)) == list(dates[60:])


@pytest.mark.parametrize("freq", FREQUENCIES + TIMETABLES + SETTINGS, ids=str)
def test_a_saved_index_continues_as_it_would_have(freq):
    dates = pd.date_range("2001-01-02", periods=75, freq=freq)
    encoder = codec.Encoder()
    stored = json.loads(json.dumps(encoder.encode(dates[:60])))
    assert list(continue_index(codec.decode(stored, encoder.arrays.__getitem__, {}), 15)) == list(dates[60:])


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Los_Angeles", "Asia/Tokyo", "Australia/Sydney"])
@pytest.mark.parametrize("freq", ["MS", "ME", "QS", "W-MON", "B", "D"])
def test_local_midnights_continue_after_conversion_to_utc(zone, freq):
    dates = pd.date_range("2015", periods=400 if freq in "BD" else 72, freq=freq, tz=zone).tz_convert("UTC")
    rows = len(dates) // 2
    for past in (dates[:rows], unstated(dates[:rows])):
        assert list(continue_index(past, rows)) == list(dates[rows:])


@pytest.mark.parametrize(
    ("last", "dtype", "continued"),
    [(9, "uint64", "uint64"), (2**63, "uint64", "uint64"), (9, "UInt32", "UInt32"), (254, "uint8", "int64")],
)
def test_integers_stay_integers(last, dtype, continued):
    later = continue_index(pd.Index([last - 4, last - 2, last], dtype=dtype), 2)
    assert later.tolist() == [last + 2, last + 4]
    assert later.dtype == continued


@pytest.mark.parametrize("freq", ["h", "D", "MS"])
@pytest.mark.parametrize("rows", [5, 12, 30])
def test_zoned_dates_continue_over_a_change_of_the_clock(freq, rows):
    dates = pd.date_range("2024-03-30" if freq == "h" else "2024-03-20", periods=60, freq=freq, tz="Europe/Paris")
    for past in (dates[:rows], unstated(dates[:rows])):
        assert list(continue_index(past, 60 - rows)) == list(dates[rows:])


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.Index([1990, 1995, 2000]), [2005, 2010]),
        (pd.Index([0.5, 0.75, 1.0]), [1.25, 1.5]),
        (pd.RangeIndex(10, 16, 2), [16, 18]),
        (pd.Index(["a", "b", "c"]), [3, 4]),
        (pd.Index(["2020-11", "2020-12"]), list(pd.period_range("2021-01", periods=2, freq="M"))),
        (pd.period_range("2020Q3", periods=2, freq="Q"), list(pd.period_range("2021Q1", periods=2, freq="Q"))),
        (pd.to_timedelta([1, 3], unit="s"), list(pd.to_timedelta([5, 7], unit="s"))),
        (
            pd.Index([datetime.date(2020, 1, 15), datetime.date(2020, 2, 15), datetime.date(2020, 3, 15)]),
            ["2020-04-15", "2020-05-15"],
        ),
        (pd.DatetimeIndex(["2020-12-30", "2021-01-30", "2021-02-28"]), ["2021-03-30", "2021-04-30"]),
        (
            pd.DatetimeIndex(["2024-12-20", "2024-12-23", "2024-12-24", "2024-12-26", "2024-12-27"]),
            ["2024-12-30", "2024-12-31"],
        ),
    ],
)
def test_other_labels_continue(index, expected):
    assert list(continue_index(index, 2)) == [pd.Timestamp(x) if isinstance(x, str) else x for x in expected]


@pytest.mark.parametrize(
    ("freq", "periods"),
    [
        ("30min", (48, 336)),
        ("h", (24, 168)),
        ("D", (7,)),
        ("B", (5,)),
        ("W", (52,)),
        ("MS", (12,)),
        ("QE", (4,)),
        ("YS", ()),
        ("7min", ()),
    ],
)
def test_dates_imply_seasons(freq, periods):
    assert seasonal_periods(unstated(pd.date_range("2020-01-01", periods=30, freq=freq))) == periods


def test_absent_rows_are_warned_of_at_the_callers_line():
    y = pd.Series(np.sin(np.arange(30.0) ** 2), pd.date_range("2020-01-01", periods=30)).drop("2020-01-09")
    with pytest.warns(lw.UnevenTimeWarning, match="asfreq") as caught:
        fit = lw.ARMAX(1, 0).fit(y)
    assert caught[0].filename == __file__
    assert fit.forecast(1).index[0] == pd.Timestamp("2020-01-31")
