"""Encodings, separators, and what stands round the table."""

import numpy as np
import pytest

import lagwise as lw
from lagwise.files import match_column
from tests.files.helpers import check, read, refused

CLEAN = "date,u,y\n2024-01-01,1.5,10\n2024-01-02,-2.25,20\n2024-01-03,3,1030\n"
ROWS = CLEAN.partition("\n")[2]
SAME = {
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "padded by a logger": CLEAN + "\0\0\0",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " "),
    "spaces and decimal comma": CLEAN.replace(",", "  ").replace(".", ","),
    "space after comma": CLEAN.replace(",", ", "),
    "declared": "sep=^\n" + CLEAN.replace(",", "^"),
    "quoted decimal comma": 'date,u,y\n2024-01-01,"1,5",10\n2024-01-02,"-2,25",20\n2024-01-03,3,1.030\n',
    "thousands comma": CLEAN.replace("1030", '"1,030"'),
    "thousands point": CLEAN.replace(",", ";").replace(".", ",").replace("1030", "1.030"),
    "thousands space": CLEAN.replace("1030", "1\u202f030"),
    "thousands apostrophe": CLEAN.replace("1030", "1'030"),
    "whole lines quoted": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "markdown": "| date | u | y |\n|---|---|---|\n" + "".join(f"|{r.replace(',', '|')}|\n" for r in ROWS.split()),
    "fenced": f"```csv\n{CLEAN}```\n",
    "title": "Sales, 2024 (draft)\n\n" + CLEAN,
    "padded title": "Sales report,,\n,,\n" + CLEAN,
    "date as a title": "2024-02-01,,\n" + CLEAN,
    "metadata": "Station,1234\nExported,2024-05-01\nHeight,12.5\n\n" + CLEAN,
    "comments": '# from "somewhere, 1\n' + CLEAN.replace("20\n", "20\n# checked, twice\n"),
    "commented header": "# made by a script\n# " + CLEAN,
    "units": "date,u,y\n,m/s,kWh\n" + ROWS,
    "units in brackets": "date,u,y\n[-],[V],[widgets]\n" + ROWS,
    "groups": ",Inputs,Outputs\n" + CLEAN,
    "empty rows": CLEAN.replace("20\n", "20\n\n,,\n  \n") + ",,\n\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "trailing separator in the rows only": "date,u,y\n" + ROWS.replace("\n", ",\n"),
    "totals": CLEAN + "Total,2.25,1060\n",
    "subtotals": CLEAN.replace("20\n", "20\nSubtotal,-0.75,30\n"),
    "footnotes": CLEAN + '\n1) Provisional\n"Source: Office, 2024"\n',
    "header again": CLEAN.replace("20\n", "20\ndate,u,y\n"),
    "text column": 'date,note,u,y\n2024-01-01,"a, b\nc",1.5,10\n2024-01-02,,-2.25,20\n2024-01-03,x;y,3,1030\n',
    "row numbers": ",date,u,y\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS.split())),
    "row names from R": '"date" "u" "y"\n'
    + "".join(f'"{i}" {r.replace(",", " ")}\n' for i, r in enumerate(ROWS.split(), 1)),
    "spaces round names": " date , u ,y\xa0\n" + ROWS,
}


@pytest.mark.parametrize("form", SAME)
def test_form_gives_the_clean_table(form):
    check(read(SAME[form]), "2024-01-01", "D", u=[1.5, -2.25, 3], y=[10, 20, 1030])


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "Débit °C") for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        ("cp1252", "Größe €"),
        ("cp1250", "Sprzedaż łączna, średnia wartość"),
        ("cp1251", "Температура воздуха"),
        ("cp932", "東京の平均気温と売上データ"),
    ],
)
def test_encodings(encoding, name):
    assert list(read(CLEAN.replace(",u,", f',"{name}",').encode(encoding))) == [name, "y"]


def test_given_encoding():
    content = CLEAN.replace(",u,", ",Größe,").encode("cp850")
    assert list(read(content, encoding="cp850")) == ["Größe", "y"]
    refused(content, "line 1 is not utf-8", encoding="utf-8")


def test_stray_byte_leaves_the_rest_as_utf8():
    assert list(read(CLEAN.replace(",u,", ",été,").encode() + b"Donn\xe9es")) == ["été", "y"]


def test_clean_file_says_only_which_column_is_time(caplog):
    read(CLEAN)
    assert caplog.messages == ["Time is in 'date'."]


def test_each_guess_is_one_line(caplog):
    read("Größen\nTag;u\n13.01.2024;1,5\n14.01.2024;2,5\nSumme;4\n".encode("cp1252"))
    for guess in ("cp1252", "semicolons", "line 1 above", "line 5 below", "day first", "mark is a comma"):
        assert sum(guess in message for message in caplog.messages) == 1
    assert "\n" not in "".join(caplog.messages)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("1,5;2,5\n3,5;4,5\n", {"column1": [1.5, 3.5], "column2": [2.5, 4.5]}),
        ("y\n1,5\n2,25\n", {"y": [1.5, 2.25]}),
        ("u,y\n7,5\n2,25\n", {"u": [7, 2], "y": [5, 25]}),
        ("y\n1 234\n2 000\n", {"y": [1234, 2000]}),
        ("0,1\n0.5,1.5\n2.5,3.5\n", {"0": [0.5, 2.5], "1": [1.5, 3.5]}),
        ("4\n5\n9\n", {"column1": [4, 5, 9]}),
        ("Pulses per minute\ny\n4\n5\n9\n", {"y": [4, 5, 9]}),
        ("y\nNA\n5\n9\n", {"y": [np.nan, 5, 9]}),
        ("u,u\n7,5\n2,25\n", {"u": [7, 2], "u_2": [5, 25]}),
        ("A,,B,\nlo,hi,lo,hi\n5,2,3,4\n", {"A lo": [5], "A hi": [2], "B lo": [3], "B hi": [4]}),
        ("u,y\n7,5\n2,25\nTotal,30\n", {"u": [7, 2], "y": [5, 25]}),
        ("u,y\n7,5\n2,25\n3,\n4\n", {"u": [7, 2, 3, 4], "y": [5, 25, np.nan, np.nan]}),
        (
            "   u     y\n 7.5  10.5\n      11.5\n 2.5\n 3.5  12.5\n",
            {"u": [7.5, np.nan, 2.5, 3.5], "y": [10.5, 11.5, np.nan, 12.5]},
        ),
        ("gas rate  co2\n7.5  10.5\n3.5  12.5\n", {"gas rate": [7.5, 3.5], "co2": [10.5, 12.5]}),
    ],
)
def test_tables_without_dates(content, columns):
    check(read(content), 0, None, **columns)


def test_empty_line_in_a_lone_column_is_a_gap():
    with pytest.warns(lw.DataWarning, match="line 4"):
        check(read("y\n4\n5\n\n9\n7\n"), 0, None, y=[4, 5, np.nan, 9, 7])
    check(read("y\n\n4\n\n5\n\n9\n"), 0, None, y=[4, 5, 9])


def test_unlabelled_totals():
    dated = "date,y\n" + "".join(f"2024-01-0{day},{day}\n" for day in range(1, 7)) + ",21\n"
    check(read(dated), "2024-01-01", "D", y=[1, 2, 3, 4, 5, 6])
    refused(dated.replace("21", "7"), "line 8 has values but no time")
    with pytest.warns(lw.DataWarning, match="line 7, which holds the sum"):
        assert len(read("y\n5\n4\n6\n5\n7\n27\n")) == 5
    assert len(read("y\n" + "\n".join(str(2**power) for power in range(30)))) == 30


def test_given_header():
    content = "a,b\n10,20\n5,6\n7,9\n"
    check(read(content, header=2), 0, None, **{"10": [5, 7], "20": [6, 9]})
    assert read("0,1\n0.5,1.5\n2.5,3.5\n", header=0, time="none").shape == (3, 2)
    refused(content, "no row starts on that line", header=50)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        (" \n\n", "it is empty"),
        ("date,y\n", "header but no rows"),
        ("a,b\nx,y\nz,w\n", "no column of numbers"),
        ("y\n4\n7\n5\nerror\n", "line 5 has 'error'"),
        (CLEAN + "\n7,5,3\n8,6,4\n9,1,1\n8,2,2\n", "line 2 and those after it hold numbers"),
        (CLEAN + "2024-01-04;1;2\n", "line 5 has '2024-01-04;1;2'"),
        ("date,u,y\n30122023x,1,2\n31122023x,1,2\n" + ROWS, "line 2 has '30122023x'"),
        ("date,y\n2024-01-01,5\n2024-01-02,6\n2024-01-03,7\n\nLater\na,7\nb,8\nc,1\n", "line 7 and those after it"),
        ("date\n2024-01-01\n2024-01-02\n", "no column of numbers"),
        (CLEAN.replace("1030", "1,030"), "line 4 has 4 cells"),
        ("date,y\n2024-01-01,1,5\n2024-01-02,2,5\n", "names 2 of the 3 columns"),
        (CLEAN.replace("1.5", '"1.5'), "line 2 opens a quote"),
        (CLEAN.replace("1.5", '"1.5').replace(",3,", ',"3,'), "line 2 opens a quote"),
        ("a b c\n1.5 22.5 3\n100.25 4\n1 2 3.5\n", "line 3 has 2 cells"),
        ("<!DOCTYPE html><table>", "web page"),
        ('{"y": [1, 2]}', "JSON"),
        (b"%PDF-1.7 1 2 3", "PDF"),
        (b"y\n1\n2\0\x01\n3", "line 3 holds a zero byte"),
    ],
)
def test_refusals(content, message):
    refused(content, message)


@pytest.mark.parametrize(
    "option",
    [
        {"sep": "ab"},
        {"decimal": ";"},
        {"encoding": "hex"},
        {"header": -1},
        {"date_format": "dd/mm"},
        {"dayfirst": "yes"},
        {"layout": "wide"},
        {"freq": "often"},
        {"id": 1.5},
        {"sheet": "a"},
        {"time": "when"},
    ],
)
def test_bad_option_is_named(option):
    refused(CLEAN, next(iter(option)), **option)


@pytest.mark.parametrize("name", ["Débit total (m³/s)", "debit total", " DÉBIT  TOTAL (m³/s) ", "debit_total"])
def test_names_match_leniently(name):
    assert match_column(name, ["Date", "Débit total (m³/s)"], "--target") == "Débit total (m³/s)"


def test_names_that_do_not_match():
    assert match_column("t", ["T", "t"], "--target") == "t"
    with pytest.raises(lw.InputError, match=r"--target is 'sale'.* 'date' and 'sales'. Did you mean 'sales'"):
        match_column("sale", ["date", "sales"], "--target")
    with pytest.raises(lw.InputError, match="fits 'Y ' and 'y '"):
        match_column("y_", ["Y ", "y "], "--exog")
