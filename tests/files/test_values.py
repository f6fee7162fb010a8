"""What cells mean, alike in a file and in a stream."""

import io
import re

import numpy as np
import pytest

import lagwise as lw
from lagwise.files import stream_rows
from tests.files.helpers import check, read, refused

GAPS = ["", "NA", "n/a", "NaN", "null", "-", "..", ":", ": c", "#DIV/0!", "#N/A", "#WERT!", "#####", "Err:502", "$ -"]
NUMBERS = {
    "+1.5e2": 150,
    "1.5D+02": 150,
    ".5": 0.5,
    "−2.5": -2.5,
    "–2.5": -2.5,
    "(2.5)": -2.5,
    "2.5-": -2.5,
    "$1,234.50": 1234.5,
    "-$2.5": -2.5,
    "$-2.5": -2.5,
    "($2.5)": -2.5,
    "2.5 €": 2.5,
    "CHF 1’234.5": 1234.5,
    "12,34,567.5": 1234567.5,
    "21.5 °C": 21.5,
    "１２.５": 12.5,
    "2.5 p": 2.5,
    "2.5*": 2.5,
    "1+2j": 1 + 2j,
    "(1-2j)": 1 - 2j,
    "1.5 + 2i": 1.5 + 2j,
    "-2e-3i": -0.002j,
}


def column(*cells, sep="\t"):
    return f"t{sep}y\n" + "".join(f"{row}{sep}{cell}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize(("cell", "value"), [*NUMBERS.items(), *((gap, np.nan) for gap in GAPS)])
def test_cell(cell, value):
    content = column("0.5", cell, "7")
    check(read(content), 0, None, y=[0.5, value, 7])
    rows = stream_rows(io.BytesIO(content.encode()))[1]
    np.testing.assert_array_equal([row.number(1) for row in rows], [0.5, value, 7])


@pytest.mark.parametrize(
    "cell", ["abc", "about 3", "1.2kk", "3m", "<<0.5", "1_000", "1.2.3", "1,23.4", "--3", "12³", "0x1F"]
)
@pytest.mark.parametrize("row", range(4))
def test_word_among_numbers_is_refused_with_its_line(cell, row):
    cells = ["0.5", "1.25", "2.5", "7.5"]
    cells[row] = cell
    refused(column(*cells), f"line {row + 2} has .* in the column 'y'")


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("header", ["y", "u,y"])
def test_word_at_an_edge_of_a_table_without_time_is_not_taken_for_a_note(header, row):
    cells = ["4.5", "1.25", "2.5"]
    cells[row] = "about 3"
    refused("\n".join([header, *(cell + ",2" * header.count(",") for cell in cells)]), f"line {row + 2} has 'about 3'")


def test_signs_and_units():
    check(read(column("5%", "-2.5 %", "0")), 0, None, y=[5, -2.5, 0])
    check(read(column("5 knots", "2.5 knots", "", "1 knots")), 0, None, y=[5, 2.5, np.nan, 1])
    check(read(column("TRUE", "false", "Yes")), 0, None, y=[1, 0, 1])
    refused(column("5 kW", "2 kW", "1 MW"), "is in kW, but line 4 is in MW")
    with pytest.warns(lw.DataWarning, match="percent sign"):
        read(column("5%", "0.06", "7%"))


@pytest.mark.parametrize(
    ("sep", "cells", "values"),
    [
        (",", ["1.234", "2.345"], [1.234, 2.345]),
        (",", ['"1,234"', '"2,345"'], [1234, 2345]),
        (";", ["1,234", "2,345"], [1.234, 2.345]),
        (";", ["1.234", "0.345"], [1.234, 0.345]),
        (";", ["1.234", "1.234.567"], [1234, 1234567]),
        ("\t", ["1,234", "987"], [1234, 987]),
        ("\t", ["1,234", "2,5"], [1.234, 2.5]),
        (";", ["1,5+2,5i", "2,5"], [1.5 + 2.5j, 2.5]),
    ],
)
def test_decimal_mark_is_settled_by_the_column(sep, cells, values):
    check(read(column(*cells, sep=sep)), 0, None, y=values)


@pytest.mark.parametrize(("sep", "cell"), [("\t", "1,234"), (";", "1.234")])
def test_number_that_reads_both_ways(sep, cell):
    content = column(cell, cell, sep=sep)
    refused(content, "line 2 .* decimals or thousands.* --decimal")
    assert {read(content, decimal=mark)["y"].iloc[0] for mark in ".,"} == {1.234, 1234}


def test_two_decimal_marks_in_a_column_are_refused():
    refused(column("1.5", "2.5", "3,5"), "line 4 has '3,5'.* one decimal mark")


def test_sentinel():
    content = column(12.5, -999, 14, 13)
    with pytest.warns(lw.DataWarning, match="--missing=-999"):
        assert read(content)["y"].iloc[1] == -999
    check(read(content.replace("-999", "-999.0"), missing=-999), 0, None, y=[12.5, np.nan, 14, 13])
    read(column(950, 999, 800, 900))


def test_users_word_for_a_gap():
    content = column(1.5, "offline", "offline", "offline", 2, 3)
    refused(content, "--missing offline")
    assert read(content, missing=["Offline"])["y"].count() == 3


def test_infinity_is_a_gap_with_a_warning():
    with pytest.warns(lw.DataWarning, match="line 3"):
        check(read(column(1.5, "-Inf", 2)), 0, None, y=[1.5, np.nan, 2])


def test_chosen_columns():
    content = "Year,Bad,Débit,U\n2001,1,5,6\n2002,oops,7,8\n2003,3,,9\n"
    refused(content, "'oops'")
    check(read(content, columns=["u", "debit"]), 2001, None, U=[6, 8, 9], Débit=[5, 7, np.nan])
    check(read(content, columns="year"), 0, None, Year=[2001, 2002, 2003])
    refused(content, "'z', but the columns are 'Year', 'Bad'", columns="z")
    refused("t,a,b\n1,x,2\n2,y,3\n", "line 2 has 'x'", columns="a")
    refused("t,a,b\n1,,2\n2,,3\n", "'a' has no values", columns="a")


def test_text_with_a_few_numbers_is_left_out_with_a_warning():
    with pytest.warns(lw.DataWarning, match="'note' has some numbers"):
        assert list(read("t,note,y\n1,rain,2\n2,12,3\n3,fog,4\n4,sun,3\n")) == ["y"]


def test_rows_without_any_value_at_the_end_are_dropped():
    check(read(column("", 1.5, 2, "", "n/a")), 0, None, y=[np.nan, 1.5, 2])


def test_points_between_commas_may_group_thousands():
    content = column("1.023", 976, "1.115", sep=",")
    refused(content, "line 2 has '1.023'.* decimals or thousands")
    check(read(content, decimal=","), 0, None, y=[1023, 976, 1115])
    check(read(column("101.325", 100, "99.871", sep=",")), 0, None, y=[101.325, 100, 99.871])


@pytest.mark.parametrize("cell", ["-6999", "-3.4028234663852886e+38", "9.96921e+36"])
def test_loggers_sentinel_is_offered_with_every_digit(cell):
    content = column(12.5, cell, 14)
    with pytest.warns(lw.DataWarning, match=re.escape(f"--missing={cell} ")):
        read(content)
    check(read(content, missing=cell), 0, None, y=[12.5, np.nan, 14])


def test_file_that_stops_within_its_last_line():
    content = "t,a,b\n0,41.5,7\n1,42.5,8\n2,4"
    with pytest.warns(lw.DataWarning, match="middle of line 4"):
        read(content)
    check(read(content + "\n"), 0, None, a=[41.5, 42.5, 4], b=[7, 8, np.nan])


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *[("143.9#", 143.9), ("143.9†", 143.9), ("143.9E", 143.9), ("<1", 0.5), ("< 0.05", 0.025), (">100", 100)],
        *[("95.18K", 95_180), ("-1.1M", -1_100_000), ("$2.5bn", 2.5e9), ("$3m", 3e6), ("1.5 Mio. €", 1.5e6)],
        ("5 kWh", 5),
    ],
)
def test_flags_limits_and_suffixes(cell, value):
    assert read(column("0.5", cell, "2.5"))["y"].tolist() == [0.5, value, 2.5]


def test_what_only_looks_like_a_suffix_or_a_limit():
    content = "t,temp,level,age,y\n1,293.1K,3.5 K,<18,1\n2,294.1K,4.5 K,18-64,5\n3,295.1K,5.5 K,>64,2\n"
    check(read(content), 1, None, temp=[293.1, 294.1, 295.1], level=[3.5, 4.5, 5.5], y=[1, 5, 2])
    refused(column("3 MB", "512B", "2 MB"), "is in MB, but line 3 is in B")


@pytest.mark.parametrize(
    ("cell", "value"),
    [("*2.5", 2.5), ("~2.5", 2.5), ("2.5[1]", 2.5), ("2.5 ¹⁾", 2.5), ("2.5 million", 2.5e6), ("2.5 Tsd.", 2500)],
)
def test_footnotes_and_words_of_scale(cell, value):
    check(read(column("0.5", cell, "7")), 0, None, y=[0.5, value, 7])


def test_a_letter_that_may_be_a_flag_is_not_a_multiplier_in_silence():
    with pytest.warns(lw.DataWarning, match=r"'13\.1B' on line 3 is read as 13,100,000,000"):
        read(column("12.5", "13.1B", "14", "11"))
    assert read(column("12", "1.3K", "140", "2M", "7"))["y"].tolist() == [12, 1300, 140, 2e6, 7]
    check(read("n,T\n1,293.1K\n2,294.1K\n3,295.6K\n", time="n"), 1, None, T=[293.1, 294.1, 295.6])


def test_a_name_keeps_the_sign_that_means_number():
    assert list(read("# of orders,date\n4,2024-01-01\n2,2024-01-02\n8,2024-01-03\n")) == ["# of orders"]
