"""Paths, streams, packed files, workbooks and Parquet, and the limits on each."""

import bz2
import datetime
import gzip
import io
import lzma
import os
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import lagwise as lw
from lagwise.files import limits
from tests.files.helpers import check, read, refused, series, workbook

CLEAN = b"date,y\n2024-01-01,1.234\n2024-01-02,\n2024-01-03,1000\n"
FRAME = pd.DataFrame({"y": [1.234, np.nan, 1000]}, pd.date_range("2024", periods=3, name="date"))


def is_clean(frame):
    check(frame, "2024-01-01", "D", y=FRAME["y"])


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_paths_and_streams(tmp_path, monkeypatch):
    (path := tmp_path / "a [1].xls").write_bytes(CLEAN)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN)))
    with open(path) as text:
        for source in (path, str(path), "-", text):
            is_clean(lw.read(source))


def test_what_is_not_a_file(tmp_path):
    for path, message in [
        (tmp_path, "folder"),
        (tmp_path / "a.csv", r"a\.csv: there is no such file"),
        (5, "type int"),
    ]:
        with pytest.raises(lw.InputError, match=message):
            lw.read(path)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda content: zipped(a=content)])
def test_packed(pack):
    is_clean(read(pack(CLEAN)))
    refused(pack(CLEAN)[:-12], "cannot be unpacked")


def test_archive_of_several():
    refused(zipped(a=CLEAN, b=CLEAN), "archive of 'a' and 'b'")


@pytest.mark.parametrize(("engine", "module"), [("openpyxl", "openpyxl"), ("odf", "odf")])
def test_xlsx_and_ods(engine, module):
    pytest.importorskip(module)
    FRAME.to_excel(buffer := io.BytesIO(), engine=engine, startrow=2, startcol=1)
    is_clean(read(buffer.getvalue()))


def test_xls():
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for row, (day, value) in enumerate([("date", "y"), *FRAME["y"].items()]):
        sheet.write(row, 0, day, xlwt.easyxf(num_format_str="DD/MM/YYYY"))
        sheet.write(row, 1, value if value == value else None)
    book.save(buffer := io.BytesIO())
    is_clean(read(buffer.getvalue()))
    refused(buffer.getvalue()[:700], "damaged")


def test_xls_that_makes_calamine_panic_gives_one_message(capfd):
    book = pytest.importorskip("xlwt").Workbook()
    book.add_sheet("a").write(0, 0, "y")
    book.save(buffer := io.BytesIO())
    refused(buffer.getvalue().replace(b"\x01\0\0y", b"\x01\0\xffy"), "damaged")  # the flags of a string
    os.write(2, b"later")
    assert capfd.readouterr().err == "later"


def test_sheets():
    data = [["t", "y"], *([t, t * t] for t in range(9))]
    content = workbook(Notes=[["Made in", 2024]], Data=data, Other=[["z"], [4], ["oops"], [6]])
    assert list(read(content)) == list(read(content, sheet=2)) == list(read(content, sheet="data")) == ["y"]
    refused(content, "row 3 has 'oops'", sheet="Other")
    refused(content, "the sheets are 'Notes', 'Data' and 'Other'", sheet="none")


def test_cells_of_a_workbook():
    day = datetime.date(2024, 1, 31)
    rows = [
        [day, datetime.time(hour), 1.125, text, "#DIV/0!" if hour else 2] for hour, text in enumerate(["1,5", "1.000"])
    ]
    frame = read(workbook(a=[["date", "time", "a", "b", "c"], *rows]))
    check(frame, "2024-01-31", "h", a=[1.125, 1.125], b=[1.5, 1000], c=[2, np.nan])


def test_parquet():
    pytest.importorskip("pyarrow")
    for frame in (
        FRAME,
        FRAME.reset_index(),
        FRAME.rename_axis(None),
        FRAME.to_period(),
        FRAME.tz_localize("Asia/Tokyo"),
    ):
        is_clean(read(frame.to_parquet()))
    long = pd.DataFrame({"unique_id": [7, 7, 8], "ds": [1, 3, 1], "y": pd.array([1, None, 3], "Int64"), "z": [1, 2, 3]})
    assert read(long.to_parquet())["unique_id"].tolist() == ["7", "7", "8"]
    refused(FRAME.to_parquet()[:-20], "damaged")


def test_parquet_without_pyarrow(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    refused(b"PAR1\x15\0", r"pip install 'lagwise\[parquet\]'")


def test_small_csv_loads_no_optional_library():
    script = "import io, sys, lagwise; lagwise.read(io.StringIO('y\\n1\\n2')); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "lagwise.files.reader" in loaded
    assert not {"python_calamine", "charset_normalizer", "numba", "scipy", "pyarrow.parquet"}.intersection(loaded)


def peak_while_refused(content, message, **options):
    tracemalloc.start()
    try:
        refused(content, message, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_size_limits(monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 300_000)
    large = b"1\n" * 20_000_000
    for content in (gzip.compress(large, 1), zipped(a=large)):
        assert peak_while_refused(content, "larger than the limit .* once unpacked") < len(large) / 3
    refused(large[:400_000], "larger than the limit")
    (tmp_path / "a").write_bytes(large[:400_000])
    with pytest.raises(lw.InputError, match="larger than the limit"):
        lw.read(tmp_path / "a")


def test_limits_on_columns_and_lines():
    refused(",".join(["1"] * 20_001), "20,001 columns")
    refused("1" * (limits.MAX_LINE_BYTES + 1), "line 1 is longer than the limit")


def test_limit_on_filled_rows():
    content = series(["2024-01-01 00:00:00", "2024-01-01 00:00:01", "2024-01-01 00:00:02", "2204-01-01 00:00:03"])
    assert peak_while_refused(content, "the limits are 50,000,000 rows") < 1e6
    assert peak_while_refused(content, "the limits are 50,000,000 rows", freq="s") < 1e6


def test_stray_cell_in_a_far_corner_of_a_sheet():
    book = pytest.importorskip("openpyxl").Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(buffer := io.BytesIO())
    refused(buffer.getvalue(), "it spans 17,179,869,184 cells")


def test_cells_repeated_past_the_limit_in_ods():
    pytest.importorskip("odf")
    FRAME.to_excel(buffer := io.BytesIO(), engine="odf")
    with zipfile.ZipFile(buffer) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for tag, count in ((b"row", b'rows-repeated="1000000"'), (b"cell", b'columns-repeated="1000"')):
        start = b"<table:table-" + tag
        parts["content.xml"] = parts["content.xml"].replace(start, start + b" table:number-" + count, 1)
    refused(zipped(**parts), "it spans .* cells")


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(1971, 1977, name="year"),
        pd.RangeIndex(100, 130, 5),
        pd.Index([10, 20, 30, 40, 50, 60], name="cycle"),
        pd.date_range("2024-01-01", periods=6, freq="250ns"),
        pd.date_range("2024-01-01", periods=6, freq="1500ns", tz="Europe/Paris"),
        pd.date_range("2024-01-01 00:00:00.000000007", periods=6, freq="s"),
    ],
    ids=lambda index: str(index[1]),
)
def test_parquet_keeps_its_index(index):
    frame = pd.DataFrame({"y": [3.5, 1, 4, 1, 5, 9]}, index)
    for content in [frame.to_parquet(), *([frame.to_csv()] if index.dtype.kind == "M" else [])]:
        result = read(content)
        assert result.index.tolist() == index.tolist()
        assert result.to_dict("list") == frame.to_dict("list")


def test_parquet_row_numbers_yield_to_dates():
    is_clean(read(FRAME.reset_index().set_axis(pd.RangeIndex(10, 16, 2)).to_parquet()))


def test_the_last_nanosecond_of_each_month_is_its_end():
    ends = pd.date_range("2024-02", periods=4, freq="MS", unit="ns") - pd.Timedelta(1, "ns")
    check(read(pd.DataFrame({"y": [3, 1, 4, 1]}, ends).to_parquet()), "2024-01-31", "ME", y=[3, 1, 4, 1])


@pytest.mark.parametrize("step", ["250ms", "1500ms", "30h"])
def test_elapsed_times_in_a_workbook(step):
    rows = [[(row * pd.Timedelta(step)).to_pytimedelta(), row + 0.5] for row in range(8)]
    check(read(workbook(Log=[["elapsed", "y"], *rows])), "1970-01-01", step, y=np.arange(8) + 0.5)


@pytest.mark.parametrize("style", ["[h]:mm:ss.000", "mm:ss.000"])
@pytest.mark.parametrize("microseconds", [250, 1250])
def test_elapsed_times_finer_than_a_workbook_shows(microseconds, style):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["elapsed", "y"])
    for row in range(30):
        book.active.append([row * microseconds / 86_400e6, row + 0.5])
        book.active.cell(row + 2, 1).number_format = style
    book.save(buffer := io.BytesIO())
    check(read(buffer.getvalue()), "1970-01-01", f"{microseconds}us", y=np.arange(30) + 0.5)
