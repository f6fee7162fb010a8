"""Read a text file into a table: a cell at a time if it is small or untidy, else in bulk."""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, log
from lagwise.files import limits
from lagwise.files.cells import GAP_WORDS, decimal_mark, is_gap
from lagwise.files.dialect import (
    ONE_COLUMN,
    SEPARATOR_NAMES,
    check_size,
    declared_separator,
    find_separator,
    split_line,
    split_lines,
)
from lagwise.files.edges import Edges, find_edges, gather
from lagwise.files.kinds import NUMBER, TIME, kind
from lagwise.files.names import matches
from lagwise.files.options import SPACES, Options
from lagwise.files.table import Table, is_empty

BULK_BYTES = 300_000  # from here on, pandas' parser repays its start
_HEAD_LINES, _TAIL_LINES = 300, 60
_LINE_END = re.compile(rb"\r*\n|\r")
_MARKUP = re.compile(rb'\s*(?:(<[!?]|<html|<table)|\{\s*"|\[\s*[\[{])', re.IGNORECASE)
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
_WRAPPED = re.compile(r'"((?:[^"]|"")*[,;\t](?:[^"]|"")*)"')
# Before 3.1, pandas' default parser can miss the last digit.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)


def read_text(data: bytes, options: Options) -> Table:
    """The table in UTF-8 text."""
    if markup := _MARKUP.match(data):
        what = "a web page or XML" if markup[1] else "JSON"
        raise InputError(f"it is {what}, whatever its name says. Open it, and save the table as CSV or xlsx.")
    head, offsets = _head(data)
    declared = declared_separator(head[0])
    wrapped = _is_wrapped(head)
    head = _unwrapped(head) if wrapped else head
    if declared:
        head[0] = ""
    sep = options.sep or declared or find_separator(head)
    if not (options.sep or declared) and sep not in (",", ONE_COLUMN):
        log.info(f"Cells are separated by {SEPARATOR_NAMES[sep]}.")
    check_size(0, max(line.count(sep) + 1 if sep != SPACES else len(line.split()) for line in head))
    if len(data) > BULK_BYTES and not wrapped and (table := _in_bulk(data, head, offsets, sep, options)):
        return table
    breaks = max(data.count(b"\n"), data.count(b"\r"))
    check_size(0, 0, breaks + (data.count(sep.encode()) if sep != SPACES else len(data) // 10))
    lines = _lines(data)
    if declared:
        lines[0] = ""
    return gather(*split_lines(_unwrapped(lines) if wrapped else lines, sep), options, sep)


def _lines(data: bytes) -> list[str]:
    text = data.decode()
    return (text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).split(
        "\n"
    )


def _head(data: bytes) -> tuple[list[str], list[int]]:
    """The first lines, and the offset at which each starts."""
    lines: list[str] = []
    offsets = [0]
    while len(lines) < _HEAD_LINES and offsets[-1] <= len(data):
        start = offsets[-1]
        end = _LINE_END.search(data, start, start + limits.MAX_LINE_BYTES)
        if end is None and len(data) - start > limits.MAX_LINE_BYTES:
            raise InputError(
                f"line {len(lines) + 1} is longer than the limit of {limits.MAX_LINE_BYTES:,} bytes. "
                "Put each time on a line of its own."
            )
        lines.append(data[start : end.start() if end else None].decode())
        offsets.append(end.end() if end else len(data) + 1)
    return lines, offsets


def _is_wrapped(head: list[str]) -> bool:
    """Whether each line is one quoted cell, as when a spreadsheet has opened CSV into a single column and saved it."""
    filled = [line for line in head[:20] if line]
    return len(filled) > 1 and all(map(_WRAPPED.fullmatch, filled)) and kind(filled[-1][1:-1]) not in (NUMBER, TIME)


def _unwrapped(lines: list[str]) -> list[str]:
    return [line[1:-1].replace('""', '"') if line[:1] == line[-1:] == '"' else line for line in lines]


def _in_bulk(data: bytes, head: list[str], offsets: list[int], sep: str, options: Options) -> Table | None:
    """The table by pandas' parser, with its edges found from the first and last lines.

    None if the lines between hold anything that the slower way might read differently.
    """
    tail_start = len(data)
    for _ in range(_TAIL_LINES):
        tail_start = data.rfind(b"\n", 0, max(tail_start, 0))
    if tail_start <= offsets[-1] or not sep.isascii():
        return None
    tail = data[tail_start + 1 :].split(b"\n")
    texts = head + [line.decode().rstrip("\r") for line in tail]
    rows = [split_line(text, sep) for text in texts]
    try:
        edges = find_edges(rows, range(1, len(rows) + 1), options, sep, "line")
    except InputError:
        return None
    if edges.start >= len(head) - 10 or edges.end <= len(head) or any(text.count('"') % 2 for text in texts):
        return None
    start, end = offsets[edges.start], len(data) - sum(len(line) + 1 for line in tail[edges.end - len(head) :]) + 1
    sample = rows[edges.start : edges.end]
    decimal = options.decimal or _decimal(sample, sep)
    if decimal is None or decimal == sep or _has_comments(data, start, end):
        return None
    columns = _parsed(data, start, end, sep, decimal, _types(edges, sample, decimal, options), options)
    if columns is None:
        return None
    lines = np.arange(edges.start + 1, edges.start + 1 + len(columns[0]))
    numbers = [
        *range(1, len(head) + 1),
        *(lines[-1] + 1 + position - edges.end for position in range(len(head), len(rows))),
    ]
    for note in find_edges(rows, numbers, options, sep, "line").notes:
        log.info(note)
    if decimal == "," and not options.decimal:
        log.info("The decimal mark is a comma.")
    proven = decimal if any(decimal_mark(cell.strip()) == decimal for row in sample[:50] for cell in row) else None
    return Table(edges.header.names, columns, lines, "line", sep, proven, edges.header.unnamed)


def _decimal(sample: list[list[str]], sep: str) -> str | None:
    marks = {decimal_mark(cell.strip()) for row in sample[:: len(sample) // 40 + 1] for cell in row[:100]} - {None}
    if marks <= {".", "?"} and (sep == "," or marks != {"?"}):
        return "."
    return "," if marks - {"?"} == {","} else None


def _has_comments(data: bytes, start: int, end: int) -> bool:
    return any(
        data.find(mark[:1], start, end) >= 0 and data.find(b"\n" + mark, start, end) >= 0
        for mark in (b"#", b"%", b"//")
    )


def _types(edges: Edges, sample: list[list[str]], decimal: str, options: Options) -> list[str]:
    """For each column, "number" or "time" if the sample shows plain numbers or ISO dates, and otherwise "text"."""
    names = edges.header.names
    plain = re.compile(rf"[+-]?[\d{decimal}]+(?:[eE][+-]?\d+)?")
    as_typed = set(matches(options.id or "unique_id", names))
    if options.date_format:
        as_typed.update(found for name in options.time or () for found in matches(name, names))
    types = []
    for position, name in enumerate(names):
        cells = [row[position].strip() for row in sample[:: len(sample) // 60 + 1] if position < len(row)]
        cells = [cell for cell in cells if not is_gap(cell, options.missing)]
        if name in as_typed or not cells:
            types.append("text")
        elif all(plain.fullmatch(cell) and cell.count(decimal) < 2 for cell in cells):
            types.append("number")
        else:
            types.append("time" if not options.date_format and all(map(_ISO_TIME.fullmatch, cells)) else "text")
    return types


def _parsed(
    data: bytes, start: int, end: int, sep: str, decimal: str, types: list[str], options: Options
) -> list[Any] | None:
    source = io.BytesIO(data if end >= len(data) else data[:end])
    source.seek(start)
    spelled = (*GAP_WORDS, *options.missing.words)
    gaps = list({form for word in spelled for form in (word, word.lower(), word.upper())})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frame = pd.read_csv(
                source,
                sep=r"\s+" if sep == SPACES else sep,
                decimal=decimal,
                header=None,
                names=range(len(types)),
                index_col=False,
                dtype={i: float if of == "number" else object for i, of in enumerate(types) if of != "time"},
                parse_dates=[i for i, of in enumerate(types) if of == "time"],
                date_format="ISO8601",
                keep_default_na=False,
                na_values={i: gaps for i, of in enumerate(types) if of == "number"},
                skip_blank_lines=False,
                skipinitialspace=sep != SPACES,
                **_EXACT,
            )
    except (ValueError, TypeError, OverflowError, pd.errors.ParserWarning):
        return None
    if not _is_regular(data, start, end, sep, frame):
        return None
    columns = [_column(column) for _, column in frame.items()]
    if any(column is None for column in columns):
        return None
    blank = np.flatnonzero(is_empty(columns[0]))
    for column in columns[1:]:
        blank = blank[is_empty(column[blank])]
    return None if len(blank) and len(columns) > 1 else columns


def _is_regular(data: bytes, start: int, end: int, sep: str, frame: pd.DataFrame) -> bool:
    """Whether each line gave one row, with no cell lost or shifted."""
    rows, width = frame.shape
    if sep == SPACES:
        return not frame[width - 1].isna().any() and not (frame[width - 1] == "").any()
    if data.find(b'"', start, end) >= 0:
        return data.count(b"\n", start, end - 1) + 1 == rows
    return data.count(sep.encode(), start, end) <= rows * (width - 1)


def _column(column: pd.Series) -> Any:
    if column.dtype.kind == "f":
        return column.to_numpy()
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    codes, distinct = pd.factorize(column.to_numpy(object))
    if not all(isinstance(cell, str) for cell in distinct):
        return None
    return np.array([*map(str.strip, distinct), ""], object)[codes]
