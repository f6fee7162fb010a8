"""Large files go through pandas' parser, and must read exactly as they do a cell at a time."""

import numpy as np
import pandas as pd
import pytest

import lagwise as lw
from lagwise.files.formats import bulk, text
from tests.files.helpers import read, refused

TIMES = pd.date_range("2024-01-01", periods=600, freq="h")
VALUES = np.random.default_rng(0).normal(size=600).tolist()
ROWS = [f"{time},{value!r},{row}" for row, (time, value) in enumerate(zip(TIMES, VALUES, strict=True))]
CLEAN = "\n".join(["time,y,u", *ROWS, ""])
MIDDLE = ROWS[450]


def middle(new):
    return CLEAN.replace(MIDDLE, new)


TIDY = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "crlf with notes": f"Title\n\n{CLEAN}Total,1,2\n\nSource: us\n".replace("\n", "\r\n"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(" ", "T").replace(",", "  "),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.splitlines()),
    "day first": CLEAN.replace("2024-01-", "").replace(" ", "/01/2024 "),
    "currency": CLEAN.replace(":00,", ":00,$"),
    "gap": middle(f"{TIMES[450]},n/a,#DIV/0!"),
    "short row": middle(f"{TIMES[450]},1"),
    "absent row": middle("").replace("\n\n", "\n"),
    "subtotal": middle(f"{MIDDLE}\nTotal,5,6"),
    "bad date": middle("2024-01-32 00:00:00,1,2"),
    "no date": middle(",1,2"),
    "padded ids": "unique_id,ds,y\n" + "".join(f"a{' ' * (t == 450)},{t},{t}.5\n" for t in range(600)),
    "repeat": middle(f"{MIDDLE}\n{MIDDLE}1"),
    "ids": "unique_id,ds,y\n" + "".join(f"{name},{t},{t}.5\n" for name in ("007", "NA", "7") for t in range(200)),
}
UNTIDY = {
    "one zone": middle(MIDDLE.replace(":00,", ":00+01:00,")),
    "word": middle(f"{TIMES[450]},oops,1"),
    "long row": middle(f"{MIDDLE},7"),
    "blank line": middle(f"{MIDDLE}\n"),
    "comment": middle(f"{MIDDLE}\n#{MIDDLE}"),
    "header again": middle(f"{MIDDLE}\ntime,y,u"),
    "thousands": middle(f'{TIMES[450]},"1,234.5",1'),
    "points for thousands": "t,y\n" + "".join(f"{t},{f'{900 + t:,}'.replace(',', '.')}\n" for t in range(600)),
    "stray quote": middle(f'"{MIDDLE}'),
    "short row among spaces": middle(f"{TIMES[450]},1").replace(" ", "T").replace(",", " "),
}


def outcome(content, caplog):
    caplog.clear()
    try:
        frame = read(content)
    except lw.InputError as error:
        return str(error)
    return frame.to_csv(), frame.dtypes.tolist(), frame.index.dtype, sorted(caplog.messages)


@pytest.mark.parametrize("form", TIDY | UNTIDY)
def test_both_ways_agree(form, monkeypatch, caplog):
    content = (TIDY | UNTIDY)[form]
    expected = outcome(content, caplog)
    monkeypatch.setattr(text, "BULK_BYTES", 0)
    monkeypatch.setattr(bulk, "PIECE_BYTES", 9000)
    if form in TIDY:
        monkeypatch.delattr(text, "gather")
    assert outcome(content, caplog) == expected


@pytest.mark.parametrize("cell", ["now", "2024"])
def test_cell_that_pandas_takes_for_a_date_is_still_reported(cell, monkeypatch):
    monkeypatch.setattr(text, "BULK_BYTES", 0)
    refused(middle(f"{cell},1,2"), "line 452")


def test_every_digit_survives(monkeypatch):
    monkeypatch.setattr(text, "BULK_BYTES", 0)
    assert read(CLEAN)["y"].tolist() == VALUES
