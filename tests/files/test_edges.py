"""Rules that the usual files never reach, each on both sides of its edge."""

import io

import numpy as np
import pandas as pd
import pytest

import lagwise as lw
from lagwise.files import limits, write_csv
from tests.files.helpers import check, read, refused, series

Y = [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("header", "cells", "first", "freq"),
    [
        ("week", [202052, 202053, 202101], "2020-12-21", "W-MON"),
        ("quarter", [20233, 20234, 20241], "2023-07-01", "QS"),
        ("quarter", [202303, 202304, 202401], "2023-07-01", "QS"),
        ("year", [2023.5, 2023.75, 2024.0], "2023-07-01", "QS"),
    ],
)
def test_weeks_and_quarters_written_as_numbers(header, cells, first, freq):
    check(read(series(cells, f"{header},y")), first, freq, y=Y)


def test_a_named_part_of_the_year_is_what_its_name_says():
    content = series(["2023,3", "2023,4", "2024,1"], "when,quarter,y")
    check(read(content, time="when,quarter"), "2023-07-01", "QS", y=Y)


def test_an_hour_beside_months_is_a_measurement():
    content = "year,month,hour\n2023,11,17\n2023,12,9\n2024,1,18\n"
    check(read(content), "2023-11-01", "MS", hour=[17, 9, 18])


def test_a_time_on_the_edge_of_a_step_begins_it():
    content = series(["2024-01-01 00:00", "2024-01-01 00:30", "2024-01-01 01:00", "2024-01-01 01:30"])
    check(read(content, freq="h"), "2024-01-01", "h", y=[2, 4])


def test_the_limit_on_cells_counts_every_column(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 15)
    content = "t,a,b\n" + "".join(f"{time},1.5,2.5\n" for time in (1, 2, 3, 4, 5, 8))
    assert len(read(content, columns="a")) == 8
    refused(content, "15 cells")


def test_absent_rows_may_outnumber_the_others_only_so_far():
    with pytest.warns(lw.DataWarning, match="75 of 80 rows are absent"):
        assert len(read(series([1, 2, 3, 4, 80], "t,y"), time="t")) == 80
    refused(series([1, 2, 3, 4, 120], "t,y"), "5 rows would be lost among 120 steps", time="t")


def test_only_a_series_with_no_value_at_all_is_left_out():
    content = "shop,day,y\na,2024-01-01,1\na,2024-01-02,2\na,2024-01-03,\n"
    assert read(content, id="shop")["y"].tolist() == [1, 2]
    with pytest.warns(lw.DataWarning, match="no values: the series 'b'"):
        assert read(content + "b,2024-01-01,\n", id="shop")["unique_id"].tolist() == ["a", "a"]


def test_rows_across_the_page_are_named_by_all_the_labels_that_differ():
    rows = [f"{place},{good},kg,1.5,2.5,3.5\n" for place in ("North", "South") for good in ("tea", "rice")]
    frame = read("place,good,unit,2021,2022,2023\n" + "".join(rows))
    check(frame, 2021, None, **dict.fromkeys(["North tea", "North rice", "South tea", "South rice"], Y))


@pytest.mark.parametrize(
    ("content", "options", "note", "said"),
    [
        ("1.5\n2.5\n7\n", {}, "no header, so the columns are named 'column1'", True),
        ("y\n1.5\n2.5\n7\n", {}, "No column holds the time", True),
        ("y\n1.5\n2.5\n7\n", {"time": "none"}, "No column holds the time", False),
        ("day,y\n2024-01-01,1\n2024-01-01,\n2024-01-02,2\n", {"aggregate": "sum"}, "Missing values add nothing", True),
        ("day,y\n2024-01-01,1\n2024-01-01,3\n2024-01-02,2\n", {"aggregate": "sum"}, "Missing values", False),
    ],
)
def test_a_guess_is_said_only_if_it_was_made(content, options, note, said, caplog):
    read(content, **options)
    assert (note in caplog.text) == said


def test_the_header_that_is_offered_for_another_table_reads_it():
    content = series(["2024-01", "2024-02", "2024-03"]) + "\n\nYearly\nyear,z\n2020,7.5\n2021,8.5\n"
    with pytest.warns(lw.DataWarning, match="pass --header 7 "):
        read(content)
    check(read(content, header=7), 2020, None, z=[7.5, 8.5])


def test_values_that_python_finds_equal_are_written_each_in_its_own_way():
    written = io.StringIO()
    write_csv(pd.DataFrame({"a": np.array([1, 1.0, "=x"], object), "b": [1 + 2j, 0.5j, 3]}), written)
    assert written.getvalue().splitlines() == ["a,b", "1,1+2j", "1.0,0+0.5j", "'=x,3+0j"]
