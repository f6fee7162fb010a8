import io
import math

import pytest

import lagwise as lw
from lagwise.files import stream_rows


def everything(content, **options):
    names, rows = stream_rows(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)
    return names, [[row.number(position) for position in range(len(names))] for row in rows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_no_byte_is_read_past_the_line_that_is_answered(encoding, end):
    lines = ["# a log", "débit;y", "", "1,5;2", "3;4,25"]
    stream = io.BytesIO(end.join([*lines, ""]).encode(encoding))

    def size(count):
        return len(end.join([*lines[:count], ""]).encode(encoding))

    names, rows = stream_rows(stream)
    assert (names, stream.tell()) == (["débit", "y"], size(2))
    seen = [(row.line, row.number(0), row.number(1), stream.tell()) for row in rows]
    assert seen == [(4, 1.5, 2, size(4)), (5, 3, 4.25, size(5))]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("u,y\n1.5,2\n", ["u", "y"]),
        ("u y\n1.5  2\n", ["u", "y"]),
        ("u\ty\r1,5\t2\r", ["u", "y"]),
        ("sep=|\nu|y\n1.5|2\n", ["u", "y"]),
        ('"u; a",y (m/s)\n1.5,2\n', ["u; a", "y (m/s)"]),
        ("\t\nu y\n \t\n1.5 2\n", ["u", "y"]),
        ("1,5;2\n", ["column1", "column2"]),
        ("1.5,2\n", ["column1", "column2"]),
    ],
)
def test_dialects(content, names):
    assert everything(content) == (names, [[1.5, 2]])


def test_one_column():
    assert everything("y (m/s)\n1,5\n2\n") == (["y (m/s)"], [[1.5], [2]])
    assert everything("4\n1+2j\n") == (["column1"], [[4], [1 + 2j]])


def test_text_and_gaps():
    rows = stream_rows(io.BytesIO(b"time,u,y\n 10:00 ,-999.0\n"), missing=[-999])[1]
    row = next(rows)
    assert row.text(0) == "10:00"
    assert math.isnan(row.number(1))
    assert math.isnan(row.number(2))
    assert math.isnan(everything("u\ty\n\t\n")[1][0][1])
    assert math.isnan(everything("#N/A,2\n")[1][0][0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", "empty"),
        ("u,y\n1,2\n3,oops\n", "Line 3 has 'oops' in the column 'y'"),
        ("u,y\n1,5,2\n", "Line 2 has 3 cells"),
        ("u y\n1\n", "Line 2 has 1 cell,"),
        ("u\ty\n1,234\t2\n", "--decimal"),
        ("u;y\n1.234;2\n", "--decimal"),
        ("u;y\n1,5;2\n1.5;2\n", "Line 3 .* one decimal mark"),
        ("1" * 5_000_000, "Line 1 is too long"),
    ],
    ids=range(8),
)
def test_refusals(content, message):
    with pytest.raises(lw.InputError, match=message):
        everything(content)
