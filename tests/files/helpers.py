"""Short ways to read a few lines and to say what they should give."""

import io

import numpy as np
import pandas as pd
import pytest

import lagwise as lw


def read(content, **options):
    return lw.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)


def refused(content, message, **options):
    with pytest.raises(lw.InputError, match=message):
        read(content, **options)


def series(times, header="date,y", sep=","):
    """A file in which the values count the rows from 1.5."""
    return "\n".join([header, *(f"{time}{sep}{row + 1.5}" for row, time in enumerate(times))])


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def check(frame, first, freq, **columns):
    """The frame has just these columns, on the grid that starts at `first`."""
    assert list(frame.columns) == list(columns)
    for name, values in columns.items():
        np.testing.assert_array_equal(frame[name], values)
    if freq is None:
        assert frame.index.tolist() == list(range(first, first + len(frame)))
    else:
        assert frame.index.freq == pd.tseries.frequencies.to_offset(freq)
        assert frame.index.tolist() == pd.date_range(first, periods=len(frame), freq=freq).tolist()
