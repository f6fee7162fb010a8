"""From transactions to a series, against pandas; numbered periods; and inputs that hold text."""

import numpy as np
import pandas as pd
import pytest

import lagwise as lw
from tests.files.helpers import check, read, refused

NAN = np.nan


@pytest.fixture
def orders():
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2024-03-04") + pd.to_timedelta(rng.choice(28 * 1440, 50, replace=False), "min")
    return pd.DataFrame({"shop": rng.choice(["a", "b"], 50), "when": times, "total": rng.integers(1, 99, 50) / 4})


@pytest.mark.parametrize("how", ["sum", "mean", "last", "count"])
@pytest.mark.parametrize("freq", ["D", "16h", "W"])
def test_aggregates_are_those_of_pandas(orders, how, freq):
    expected = orders.set_index("when")["total"].sort_index().resample(freq).agg(how)
    frame = read(orders.to_csv(index=False), freq=freq, aggregate=how)
    assert frame.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(frame["total"], expected)


def test_each_id_runs_from_its_first_order_to_the_end_of_the_file():
    content = "shop,day,n\na,2024-01-01,1\na,2024-01-01,1\nb,2024-01-02,5\na,2024-01-03,4\nb,2024-01-05,6\n"
    for freq in ("D", None):
        frame = read(content + "b,2024-01-03,0\nb,2024-01-04,0\n", id="shop", freq=freq, aggregate="sum")
        assert frame.groupby("unique_id")["n"].agg(list).to_dict() == {"a": [2, 0, 4, 0, 0], "b": [5, 0, 0, 6]}


def test_rows_without_numbers_are_counted():
    content = "day,ticket\n2024-01-01,A\n2024-01-01,B\n2024-01-03,C\n"
    check(read(content, freq="D", aggregate="count"), "2024-01-01", "D", count=[2, 0, 1])
    check(read(content, freq="D", aggregate="count", columns="ticket"), "2024-01-01", "D", ticket=[2, 0, 1])


def test_a_step_whose_rows_have_no_value_is_not_zero():
    content = "day,y\n2024-01-01,1\n2024-01-02,\n2024-01-04,2\n"
    check(read(content, freq="D", aggregate="sum"), "2024-01-01", "D", y=[1, NAN, 0, 2])


def test_an_unfinished_last_month_is_warned_of():
    days = pd.DataFrame({"y": 1.5}, pd.date_range("2024-01-01", "2024-02-29"))
    check(read(days.to_csv(), freq="MS", aggregate="sum"), "2024-01-01", "MS", y=[46.5, 43.5])
    with pytest.warns(lw.DataWarning, match="runs to 2024-02-29, but the rows stop on 2024-02-20"):
        read(days[:-9].to_csv(), freq="MS", aggregate="sum")


def test_bad_aggregates():
    refused("y\n1.5\n2.5\n", "no column of time for --aggregate", aggregate="sum")
    refused("t,y\n1,1.5\n", "The choices are 'mean', 'sum', 'last' and 'count'", aggregate="total")


def test_inputs_are_averaged_and_text_is_kept():
    content = "day,sold,price,event\n2024-01-01,2,4,fair\n2024-01-01,3,6,\n2024-01-02,1,7,\n2024-01-03,,8,sale\n"
    frame = read(content, aggregate="sum", exog=["price", "event"])
    check(frame[["sold", "price"]], "2024-01-01", "D", sold=[5, 1, NAN], price=[5, 7, 8])
    assert frame["event"].cat.add_categories("").fillna("").tolist() == ["fair", "", "sale"]


def test_spellings_of_one_category_are_joined():
    content = "t,y,u\n1,1,sale\n2,4,Sale.\n3,2,fair\n4,2,sale\n"
    assert read(content, exog="u")["u"].tolist() == ["sale", "sale", "fair", "sale"]


def test_an_input_of_numbers_with_a_fault_is_no_category():
    refused("t,y,u\n1,1,0.5\n2,4,x\n3,2,1.5\n4,2,2.5\n", "line 3 has 'x' in the column 'u'", exog="u")
    assert read("t,y,u\n1,1,0\n2,4,a\n3,2,0\n4,2,b\n", exog="u")["u"].tolist() == ["0", "a", "0", "b"]


@pytest.mark.parametrize(
    ("step", "name"), [("30min", "SETTLEMENT_PERIOD"), ("h", "hour"), ("15min", "Interval"), ("5min", "PERIODID")]
)
@pytest.mark.parametrize("start", ["2023-03-24", "2023-10-27", "2023-06-01"])
def test_numbered_periods_also_when_the_clocks_change(step, name, start):
    end = pd.Timestamp(start) + pd.Timedelta(days=5)
    local = pd.date_range(start, end, freq=step, tz="Europe/London", inclusive="left")
    rows = pd.DataFrame({"date": local.date, name: 0, "y": np.arange(len(local)) + 0.5})
    rows[name] = rows.groupby("date").cumcount() + 1
    first = local[-1].tz_localize(None) - (local[-1] - local[0])
    for options in ({}, {"time": ["date", name]}):
        check(read(rows.to_csv(index=False), **options), first, step, y=rows["y"])
    check(read(rows.to_csv(index=False), freq="D", aggregate="sum"), start, "D", y=rows.groupby("date")["y"].sum())


def test_an_unfinished_last_step_of_several_days_is_warned_of():
    days = [f"2024-03-{day:02},1\n" for day in range(1, 15)]
    check(read("day,y\n" + "".join(days), freq="7D", aggregate="sum"), "2024-03-01", "7D", y=[7, 7])
    with pytest.warns(lw.DataWarning, match="runs to 2024-03-14, but the rows stop on 2024-03-10"):
        read("day,y\n" + "".join(days[:10]), freq="7D", aggregate="sum")
