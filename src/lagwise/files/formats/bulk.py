"""Read a large, tidy text file with pandas' parser, on every core."""

import io
import re
import warnings
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError, log
from lagwise.core.parallel import thread_map
from lagwise.files.cells import MISSING_WORDS, decimal_mark, is_missing
from lagwise.files.formats.dialect import split_line
from lagwise.files.names import matches
from lagwise.files.options import SPACES, Options
from lagwise.files.structure.blocks import settings_beside
from lagwise.files.structure.edges import Edges, find_edges
from lagwise.files.structure.values import points_may_group
from lagwise.files.table import Table, is_empty, is_text

PIECE_BYTES = 2**22  # for one thread at a time: large beside the cost of starting pandas' parser
_TAIL_LINES = 60  # longer than the footnotes of most exports; a longer footer goes the slow way
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?")
# Before 3.1, pandas' default parser can miss the last digit.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
)


def in_bulk(data: bytes, head: list[str], offsets: list[int], sep: str, options: Options) -> Table | None:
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
    if settings_beside(rows, options):
        return None
    try:
        edges = find_edges(rows, range(1, len(rows) + 1), options, sep, "line")
    except InputError:
        return None
    if edges.start >= len(head) - 10 or edges.end <= len(head) or any(text.count('"') % 2 for text in texts):
        return None
    start = offsets[edges.start]
    end = len(data) - sum(len(line) + 1 for line in tail[edges.end - len(head) :]) + 1
    sample = rows[edges.start : edges.end]
    decimal = options.decimal or _decimal(sample, sep)
    if decimal is None or decimal == sep or _has_comments(data, start, end):
        return None
    if [""] in sample or [] in sample:
        return None
    spaced = any(f"{sep} " in text for text in head[edges.start :])
    settings = _settings(sep, decimal, _types(edges, sample, decimal, options), options) | {"skipinitialspace": spaced}
    if (columns := _parsed(data, start, min(end, len(data)), sep, settings)) is None:
        return None
    lines = np.arange(edges.start + 1, edges.start + 1 + len(columns[0]))
    tail_lines = range(len(head) + lines[-1] + 1 - edges.end, len(rows) + lines[-1] + 1 - edges.end)
    for note in find_edges(rows, [*range(1, len(head) + 1), *tail_lines], options, sep, "line").notes:
        log.info(note)  # only now are the numbers of the last lines known
    if decimal == "," and not options.decimal:
        log.info("The decimal mark is a comma.")
    proven = decimal if any(decimal_mark(cell.strip()) == decimal for row in sample[:50] for cell in row) else None
    return Table(edges.header.names, columns, lines, "line", sep, proven, edges.header.unnamed)


def _decimal(sample: list[list[str]], sep: str) -> str | None:
    marks = {decimal_mark(cell.strip()) for row in sample[:: len(sample) // 40 + 1] for cell in row[:100]} - {None}
    if marks == {"?"} and (sep != "," or any(map(points_may_group, zip(*sample, strict=False)))):
        return None
    if marks <= {".", "?"}:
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
        cells = [cell for cell in cells if not is_missing(cell, options.missing)]
        if name in as_typed or not cells:
            types.append("text")
        elif all(plain.fullmatch(cell) and cell.count(decimal) < 2 for cell in cells):
            types.append("number")
        else:
            types.append("time" if not options.date_format and all(map(_ISO_TIME.fullmatch, cells)) else "text")
    return types


def _settings(sep: str, decimal: str, types: list[str], options: Options) -> dict[str, Any]:
    spelled = (*MISSING_WORDS, *options.missing.words)
    markers = list({form for word in spelled for form in (word, word.lower(), word.upper())})
    return {
        "sep": r"\s+" if sep == SPACES else sep,
        "decimal": decimal,
        "header": None,
        "names": range(len(types)),
        "index_col": False,
        "dtype": {i: float if of == "number" else object for i, of in enumerate(types) if of != "time"},
        "parse_dates": [i for i, of in enumerate(types) if of == "time"],
        "date_format": "ISO8601",
        "keep_default_na": False,
        "na_values": {i: markers for i, of in enumerate(types) if of == "number"},
        "skip_blank_lines": False,
        **_EXACT,
    }


def _parsed(data: bytes, start: int, end: int, sep: str, settings: dict[str, Any]) -> list[Any] | None:
    def frame_of(cut: tuple[int, int]) -> pd.DataFrame:
        piece = data[cut[0] : cut[1]]
        frame = pd.read_csv(io.BytesIO(piece), **settings)
        if not _is_regular(piece, sep, frame):
            raise ValueError
        return frame

    size = PIECE_BYTES * (1 + len(settings["names"]) // 100)  # each piece has a cost for each column
    cuts = sorted({start, end, *(data.find(b"\n", at, end) + 1 or end for at in range(start + size, end, size))})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            frames = thread_map(frame_of, pairwise(cuts))
            if any(not frame.dtypes.equals(frames[0].dtypes) for frame in frames):  # one piece has a bad date
                frames = [frame_of((start, end))]
        columns = [
            _column(pd.concat([frame[position] for frame in frames], ignore_index=True))
            for position in settings["names"]
        ]
    except (ValueError, TypeError, OverflowError, pd.errors.ParserWarning):
        return None
    first, *others = sorted(columns, key=is_text)  # text is the slowest to compare
    blank = np.flatnonzero(is_empty(first))
    for column in others:
        blank = blank[is_empty(column[blank])]
    return None if len(blank) and len(columns) > 1 else columns


def _is_regular(piece: bytes, sep: str, frame: pd.DataFrame) -> bool:
    """Whether each line gave one row, with no cell lost or shifted."""
    rows, width = frame.shape
    if sep == SPACES:
        return not frame[width - 1].isna().any() and not (frame[width - 1] == "").any()
    letters = np.frombuffer(piece, np.uint8)
    if b'"' in piece:
        return bool(np.count_nonzero(letters[:-1] == ord("\n")) + 1 == rows)
    return bool(np.count_nonzero(letters == ord(sep)) <= rows * (width - 1))


def _column(column: pd.Series) -> Any:
    if column.dtype.kind == "f":
        return column.to_numpy()
    if column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    cells = column.to_numpy(object)
    with suppress(TypeError):  # a short row leaves NaN
        if (joined := "".join(cells.tolist())).split(maxsplit=1) == [joined]:
            return cells  # with no spaces to trim
    codes, distinct = pd.factorize(cells)
    return np.array([*map(str.strip, distinct), ""], object)[codes]
