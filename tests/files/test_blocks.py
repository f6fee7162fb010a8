"""Files and workbooks that hold more than the table: other tables, settings, contents, and names in odd places."""

import datetime

import numpy as np
import pandas as pd
import pytest

import lagwise as lw
from tests.files.helpers import check, read, refused, workbook

MONTHS = pd.date_range("2020-01", periods=14, freq="MS")
VALUES = [round(50 + 9 * np.sin(row**2), 1) for row in range(14)]


def table(header, form, months=MONTHS, sep=","):
    return f"{header}\n" + "".join(f"{month:{form}}{sep}{y}\n" for month, y in zip(months, VALUES, strict=False))


@pytest.mark.parametrize(
    "second",
    [
        "\nYearly\nmonth,y\n2020,7.5\n2021,8.5\n",
        "\nmonth,y\n2020,7.5\n2021,8.5\n",
        "Yearly figures,\n2020,7.5\n2021,8.5\n",
        "\nWeighted equally\n" + table("month,y", "%Y%m"),
        "\nn,a,b\n" + "7,5,3\n8,6,4\n" * 9,
    ],
)
def test_a_second_table_is_named_and_left_out(second):
    with pytest.warns(lw.DataWarning, match="another table, which starts on line 1[67]"):
        check(read(table("month,y", "%Y%m") + second), "2020-01", "MS", y=VALUES)


def test_the_header_picks_a_table():
    content = table("month,y", "%Y-%m") + "\nYearly\nyear,z\n2020,7.5\n2021,8.5\n"
    check(read(content, header=18), 2020, None, z=[7.5, 8.5])
    check(read(content, header=1), "2020-01", "MS", y=VALUES)


def test_a_table_that_goes_on_under_a_title_is_one():
    later = pd.date_range("2021-03", periods=14, freq="MS")
    content = table("month,y", "%Y-%m") + "\nSecond page\n" + table("month,y", "%Y-%m", later)
    check(read(content), "2020-01", "MS", y=VALUES * 2)


@pytest.mark.parametrize("rows", [40, 15_000])
@pytest.mark.parametrize("start", [0, -5, 3])
@pytest.mark.parametrize("line", ["{side},,{t:.9f},{volts:.3f},", "{t:.9f},{volts:.3f},,{side}"])
def test_settings_beside_the_table(rows, start, line):
    side = ["Record Length,2.5e+03", "Sample Interval,2.0e-07", ",", "Source,CH1", "Vertical Scale,1.0"]
    times = (start + np.arange(rows)) * 2e-7
    volts = np.sin(np.arange(rows)).round(3)
    lines = [line.format(side=side[k] if k < 5 else ",", t=times[k], volts=volts[k]) for k in range(rows)]
    frame = read("\n".join(lines))
    np.testing.assert_allclose(frame.index, times, atol=1e-12)
    np.testing.assert_array_equal(frame.to_numpy().T, [volts])


@pytest.mark.parametrize("sep", [",", ";", "\t"])
@pytest.mark.parametrize("prefix", ["#", "#SO-"])
def test_rows_that_start_with_a_hash(sep, prefix):
    lines = ["# Exported today", "Name,Address1,Item,Day,Total"]
    lines += [
        f'#{prefix[1:]}{1001 + row},,"Mug, large",{month:%F},{y}'
        for row, (month, y) in enumerate(zip(MONTHS, VALUES, strict=True))
    ]
    check(read("\n".join(lines).replace(",", sep)), "2020-01", "MS", Total=VALUES)


def test_a_faulty_row_that_starts_with_a_hash_is_no_comment():
    refused("order,day,y\n#1,2024-01-01,oops\n#2,2024-01-02,2.5\n#3,2024-01-03,1.5\n", "line 2 has 'oops'")


def test_a_row_that_is_commented_out_stays_out():
    check(read("t,y\n1,5.5\n#2,9.5\n3,6.5\n4,7.5\n"), 1, None, y=[5.5, np.nan, 6.5, 7.5])


@pytest.mark.parametrize("name", ["# 8 screw", "% discount", "//cdn/page"])
def test_a_comment_that_may_be_a_row_is_not_skipped_in_silence(name):
    with pytest.warns(lw.DataWarning, match="Skipped line 3 as a comment"):
        frame = read(f"item,day,y\nbolt,2024-01-01,5\n{name},2024-01-02,7\nnut,2024-01-03,9\nnut,2024-01-04,3\n")
    check(frame, "2024-01-01", "D", y=[5, np.nan, 9, 3])


def test_a_table_that_goes_on_in_time_under_other_names_is_another():
    later = "".join(f"2031-{month:02},{month + 0.5}\n" for month in range(1, 5))
    content = table("month,amount", "%Y-%m") + "\nmonth,budget\n" + later
    with pytest.warns(lw.DataWarning, match="Left out another table"):
        check(read(content), "2020-01", "MS", amount=VALUES)
    check(read(content, columns="budget"), "2031-01", "MS", budget=[1.5, 2.5, 3.5, 4.5])


def test_a_header_on_two_comment_lines():
    head = "# Made up\n#            monthly   spread\n#            average   of days\n"
    rows = "".join(
        f" {month.year}  {month.month:2d}     {y:6.1f}     {y / 10:5.2f}\n"
        for month, y in zip(MONTHS, VALUES, strict=True)
    )
    frame = read(head + rows)
    assert list(frame) == ["monthly average", "spread of days"]
    check(frame.iloc[:, :1], "2020-01", "MS", **{"monthly average": VALUES})


def test_commented_words_that_only_match_in_number_name_nothing():
    rows = [
        f"{m.year} {m.month:2d} {m.year + m.month / 12 - 0.04:.3f} {y:5.1f}"
        for m, y in zip(MONTHS, VALUES, strict=True)
    ]
    check(read("\n".join(["# decimal mean of", "# date the month", *rows])), "2020-01", "MS", column4=VALUES)


@pytest.mark.parametrize(
    ("head", "names"),
    [
        ("Price,Close,Close,Open\nTicker,AA,BB,AA\nDate,,,", ["Close AA", "Close BB", "Open"]),
        ("Ticker,AA,AA,BB\nPrice,Close,Open,Close\nDate,,,", ["AA Close", "Open", "BB Close"]),
        (
            "Title,Rate,Level,Gap\nCDID,A1,B2,C3\nSource dataset ID,Z,Z,Z\nRegion,N,S,E\nImportant notes,,,",
            ["Rate", "Level", "Gap"],
        ),
        (",North,South,East\nUnit,Number,Number,Number\nFrequency,Month,Month,Month", ["North", "South", "East"]),
        ("date,1M,3M,6M", ["1M", "3M", "6M"]),
    ],
)
def test_series_keep_their_own_names(head, names):
    assert list(read(f"{head}\n2024-01-01,1.5,2.5,3.5\n2024-01-02,2.5,3.5,1.5\n")) == names


DATA = [["month", "y"], *([month.to_pydatetime(), y] for month, y in zip(MONTHS, VALUES, strict=True))]


@pytest.mark.parametrize(
    "other",
    [
        [["Dimension", "Label"], *(["Time", year] for year in range(1990, 2024))],
        [["Table", "Title", "Page"], *([row, f"Table of {row}s", row * row] for row in range(1, 31))],
        [
            ["Series", "Kind", "Start", "Rows"],
            *([f"S{row}", "Original", datetime.date(2001, row, 1), 99 - 7 * row] for row in range(1, 13)),
        ],
        [[f"Setting {row}", np.sin(row)] for row in range(40)],
    ],
    ids=["years", "pages", "contents", "settings"],
)
def test_the_sheet_is_chosen_by_what_it_holds(other, caplog):
    check(read(workbook(First=other, Second=DATA, Third=other)), "2020-01", "MS", y=VALUES)
    assert "Reading the sheet 'Second' of 'First', 'Second' and 'Third'" in caplog.text


def test_of_two_sheets_of_data_the_first_is_read_unless_only_the_other_has_the_column():
    content = workbook(First=DATA, Second=[["month", "z", "w"], *([*row, row[1] + 1] for row in DATA[1:])])
    assert list(read(content)) == ["y"]
    assert list(read(content, columns="z")) == ["z"]


def test_a_dated_series_is_preferred_to_a_calibration_and_to_notes_even_if_it_stands_still():
    calibration = [["raw", "true"], *([10 * row, 1.07 * row] for row in range(21))]
    assert list(read(workbook(Calibration=calibration, Data=DATA))) == ["y"]
    longer = [["u", "y"], *([7 * row % 11, 1.5 * row] for row in range(40))]
    assert list(read(workbook(First=calibration, Second=longer))) == ["raw", "true"]
    steady = [DATA[0], *([row[0], 5.25] for row in DATA[1:])]
    assert list(read(workbook(Notes=[["Release", 3.1], ["Pages", 12], ["Table", 4]], Data=steady))) == ["y"]


def test_a_fault_in_the_data_does_not_make_the_notes_the_data():
    notes = [["year", "edition"], [2020, 3], [2021, 5], [2022, 9]]
    refused(workbook(Notes=notes, Data=[*DATA[:5], [DATA[5][0], "oops"], *DATA[6:]]), "row 6 has 'oops'")


@pytest.mark.parametrize("row", ["3,12 apples!", "3,See the note below", "Second,Part"])
def test_no_title_or_value_is_offered_as_a_sign_for_a_gap(row):
    with pytest.raises(lw.InputError) as refusal:
        read(f"u,y\n1,5.5\n4,6.5\n{row}\n2,7.5\n9,1.5\n")
    assert "--missing" not in str(refusal.value)


def test_the_table_with_the_column_that_is_asked_for_is_read():
    content = "Body\n" + table("month,weight", "%Y-%m") + "\nActivities\n" + table("month,steps", "%Y-%m")
    check(read(content, columns="steps"), "2020-01", "MS", steps=VALUES)
    check(read(content, columns="weight"), "2020-01", "MS", weight=VALUES)


def test_a_sheet_for_each_year_is_not_cut_to_the_first_in_silence():
    def year(number):
        return [["month", "y"], *([f"{number}-{month + 1:02}", VALUES[month]] for month in range(12))]

    content = workbook(Sales2020=year(2020), Sales2021=year(2021))
    with pytest.warns(lw.DataWarning, match="may go on in 'Sales2021'"):
        check(read(content), "2020-01", "MS", y=VALUES[:12])
    check(read(content, sheet="Sales2021"), "2021-01", "MS", y=VALUES[:12])
