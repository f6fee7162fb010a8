"""Write CSV that keeps every digit, and that a spreadsheet cannot mistake for formulas."""

import datetime
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np
import pandas as pd

from lagwise.core.storage.atomic import replacing
from lagwise.core.time.index import time_text

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# Spreadsheets in many countries split at semicolons, which would let the rest of a cell start a formula.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_BLOCK_CELLS = 200_000  # turned into text at a time, which bounds the memory at some tens of megabytes


def write_csv(frame: pd.DataFrame, target: str | os.PathLike[str] | TextIO) -> None:
    """Write a frame's columns, without its index.

    Parameters
    ----------
    frame : DataFrame
        Floats keep every digit, a missing value is an empty cell, and text that a spreadsheet would run as a formula
        gets a leading apostrophe.
    target : path or text stream
        A path is written in UTF-8, and is replaced only once the whole file is ready.

    Examples
    --------
    >>> import sys
    >>> write_csv(pd.DataFrame({"unique_id": ["=A1"], "mean": [-0.25]}), sys.stdout)
    unique_id,mean
    '=A1,-0.25
    """
    if isinstance(target, str | os.PathLike):
        with replacing(target) as file:
            file.writelines(block.encode(errors="replace") for block in _blocks(frame))
    else:
        for block in _blocks(frame):
            target.write(block)


def csv_line(cells: Iterable[Any]) -> str:
    """Return one row as `write_csv` writes it, without a line end.

    Parameters
    ----------
    cells : iterable
        Numbers, dates and text.

    Examples
    --------
    >>> csv_line(["a,b", -1.5, float("nan"), 1 + 2j])
    '"a,b",-1.5,,1+2j'
    """
    return ",".join(map(_cell, cells)) or '""'


def unguarded(text: str) -> str:
    """The text without the apostrophe that kept it from being a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text, 1) else text


def _blocks(frame: pd.DataFrame) -> Iterator[str]:
    yield csv_line(frame.columns) + "\n"
    columns = [_prepared(column) for _, column in frame.items()]
    rows = max(_BLOCK_CELLS // max(len(columns), 1), 1)
    for start in range(0, len(frame) if columns else 0, rows):
        texts = [_texts(column[start : start + rows]) for column in columns]
        # A lone empty cell is quoted, since readers skip an empty line.
        lines = map(",".join, zip(*texts, strict=True)) if len(texts) > 1 else (text or '""' for text in texts[0])
        yield "\n".join(lines) + "\n"


def _prepared(column: pd.Series) -> np.ndarray:
    """Numbers as they are, and all else as finished text. Dates are done whole, so that all have one form."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy()
    if column.dtype.kind == "c" or (column.dtype == object and pd.api.types.infer_dtype(column) != "string"):
        return np.array([_cell(value) for value in column], object)
    codes, distinct = pd.factorize(column)
    texts = _date_texts(distinct) if column.dtype.kind == "M" else [_cell(value) for value in distinct.tolist()]
    return np.array([*texts, ""], object)[codes]


def _date_texts(times: pd.DatetimeIndex) -> Iterable[str]:
    """As `time_text` gives them, but spelling out each day and each time of day only once."""
    if times.tz is not None or times.is_normalized:
        return time_text(times)
    midnights = times.normalize()
    day_codes, days = pd.factorize(midnights)
    clock_codes, clocks = pd.factorize(times - midnights)
    clock_texts = [text[len("1970-01-01") :] for text in time_text(pd.Timestamp(0) + clocks)]
    return np.array(time_text(days), object)[day_codes] + np.array(clock_texts, object)[clock_codes]


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype == object:
        return values.tolist()
    texts = list(map(repr, values.tolist()))
    for row in np.flatnonzero(values != values):
        texts[row] = ""
    return texts


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _text(value)
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value))
    if isinstance(value, complex | np.complexfloating):
        real, imaginary = (repr(float(part)).removesuffix(".0") for part in (value.real, value.imag))
        return f"{real}{'' if imaginary.startswith('-') else '+'}{imaginary}j"
    if isinstance(value, datetime.datetime | np.datetime64):
        return time_text(pd.DatetimeIndex([value]))[0]
    return _text(str(value))


def _text(text: str) -> str:
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
