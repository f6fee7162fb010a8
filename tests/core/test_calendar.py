"""The local clock and the calendar terms, against pandas and dates that anyone can look up."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw
from lagwise.core.time.calendar import Harmonics, Holidays, TurnOfMonth, TurnOfYear, Weekdays, require_dates
from lagwise.core.time.clock import clock_of
from lagwise.core.time.events import checked_events
from lagwise.core.time.holidays import checked_place


def marked(index, column):
    return [str(label) for label in index[column > 0].astype(str)]


@pytest.mark.parametrize(("start", "zone"), [("2024-03-20", "Europe/Berlin"), ("1969-12-01", None)])
def test_the_clock_agrees_with_pandas_past_and_future(start, zone):
    index = pd.date_range(start, periods=3000, freq="5h", tz=zone)
    clock = clock_of(index[:30], 2970)
    assert_allclose(clock.phase("day"), index.hour / 24, atol=1e-9)
    assert_allclose(clock.phase("year"), (index.day_of_year - 1 + index.hour / 24) / (365 + index.is_leap_year))
    assert_array_equal(Weekdays().columns(clock).argmax(axis=1), index.day_of_week)
    assert_array_equal(clock.day_of_month, index.day)
    assert_array_equal(clock.month, index.month)
    assert_allclose(Harmonics("day", 3).columns(clock)[:, 5], np.sin(6 * np.pi * index.hour / 24), atol=1e-8)


@pytest.mark.parametrize("index", [pd.date_range("2023", periods=8, freq=freq) for freq in ("QS", "QE", "BQE")])
def test_a_quarter_covers_its_holidays_however_it_is_labelled(index):
    for labels in (index, index.to_period("Q")):
        assert Holidays("DE").columns(clock_of(labels))[:, 0].tolist() == [1, 5, 0, 3, 2, 4, 0, 3]


def test_turns_of_the_month_and_year():
    index = pd.date_range("2023-12-20", "2024-03-05")
    month, year = TurnOfMonth(1, 2).columns(clock_of(index)), TurnOfYear(8, 1).columns(clock_of(index))
    assert marked(index, month[:, 0]) == ["2023-12-31", "2024-01-31", "2024-02-29"]
    assert marked(index, month[:, 2]) == ["2024-01-02", "2024-02-02", "2024-03-02"]
    assert marked(index, year[:, 0]) == ["2023-12-24"]
    assert year.sum() == 9


def test_holidays_move_and_follow_the_region():
    index = pd.date_range("2023-01-01", "2024-12-31")
    clock = clock_of(index)
    term = Holidays.seen("DE-BY", clock[:365])
    columns = term.columns(clock)
    assert marked(index, columns[:, 1 + term.names.index("Easter Monday")]) == ["2023-04-10", "2024-04-01"]
    assert "2024-01-06" in marked(index, columns[:, 0])
    assert "2024-01-06" not in marked(index, Holidays("DE").marks(clock))
    assert Holidays("SE").marks(clock).sum() < 40


@pytest.mark.parametrize(("typed", "kept"), [("de", "DE"), ("de-by", "DE-BY"), ("New Zealand", "NZ"), ("UK", "GB")])
def test_a_place_is_understood(typed, kept):
    assert checked_place(typed) == kept


@pytest.mark.parametrize(
    ("typed", "message"), [("Germny", r"'DE' \(Germany\)"), ("DE-XX", "'BY'"), (["2024-01-01"], "go in events")]
)
def test_an_unknown_place_lists_the_near_matches(typed, message):
    with pytest.raises(lw.InputError, match=message):
        checked_place(typed)


def test_events_in_every_form_are_the_same():
    expected = checked_events({"fair": ["2024-05-02", "2024-05-01", "2024-05-03"]})
    forms = [
        {"fair": pd.date_range("2024-05-01", periods=3, tz="Asia/Tokyo")},
        {"fair": {datetime.date(2024, 5, 1), np.datetime64("2024-05-02"), pd.Period("2024-05-03")}},
        pd.DataFrame({"Event": ["fair"], "Date": "2024-05-01", "End": "2024-05-03"}),
        pd.DataFrame({"holiday": ["fair"], "ds": pd.Timestamp("2024-05-02"), "lower_window": -1, "upper_window": 1}),
        expected,
    ]
    assert all(checked_events(form) == expected for form in forms)
    hours = pd.date_range("2024-04-30", "2024-05-06", freq="h")
    assert expected.columns(clock_of(hours)).sum() == 72
    match = checked_events({"match": "2024-05-01 20:45"})
    assert marked(hours, match.columns(clock_of(hours))[:, 0]) == ["2024-05-01 20:00:00"]


@pytest.mark.parametrize(
    ("events", "message"),
    [
        ({"sale": ["03/04/2024"]}, "Write it as"),
        ({"sale": ["2024-02-30"]}, "cannot be read"),
        ({"sale": [20240101]}, "cannot be read"),
        ({"sale": [pd.NaT]}, "cannot be read"),
        ({"sale": []}, "no dates"),
        (["2024-01-01"], "by its name"),
        (pd.DataFrame({"when": ["2024-01-01"]}), "needs 'event' and 'date'"),
        (pd.DataFrame({"event": ["a"], "date": "2024-01-02", "end": "2024-01-01"}), "Correct its dates"),
    ],
)
def test_an_unreadable_event_is_named(events, message):
    with pytest.raises(lw.InputError, match=message):
        checked_events(events)


def test_holidays_need_dates():
    require_dates(pd.RangeIndex(9), holidays=None)
    with pytest.raises(lw.InputError, match="Holidays need dates"):
        require_dates(pd.RangeIndex(9), holidays="DE", events=None)
