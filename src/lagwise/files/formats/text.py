"""Read a text file into a table: a cell at a time if it is small or untidy, else in bulk."""

import re

from lagwise.core.errors import DataWarning, InputError, log, warn
from lagwise.files import limits
from lagwise.files.formats.bulk import in_bulk
from lagwise.files.formats.dialect import (
    ONE_COLUMN,
    SEPARATOR_NAMES,
    check_size,
    declared_separator,
    find_separator,
    split_line,
    split_lines,
)
from lagwise.files.kinds import NUMBER, TIME, kind
from lagwise.files.options import SPACES, Options
from lagwise.files.structure.edges import gather
from lagwise.files.table import Table

BULK_BYTES = 300_000  # from here on, pandas' parser repays its start
_HEAD_LINES = 300  # longer than the preamble of most exports; a longer one goes the slow way
_LINE_END = re.compile(rb"\r*\n|\r")
_MARKUP = re.compile(rb'\s*(?:(<[!?]|<html|<table)|\{\s*"|\[\s*[\[{])', re.IGNORECASE)
_WRAPPED = re.compile(r'"((?:[^"]|"")*[,;\t](?:[^"]|"")*)"')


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
    table = in_bulk(data, head, offsets, sep, options) if len(data) > BULK_BYTES and not wrapped else None
    table = table or _by_cells(data, sep, bool(declared), wrapped, options)
    if _is_cut_off(data, sep) and table.lines[-1] == data.count(b"\n") + 1:
        warn(DataWarning, f"The file stops in the middle of {table.place(-1)}, so its last value may lack digits.")
    return table


def _is_cut_off(data: bytes, sep: str) -> bool:
    """Whether the last line lacks both its end and some cells, as in a copy made while a logger was writing."""
    widths = [len(split_line(line.decode(errors="replace"), sep)) for line in data[-10_000:].split(b"\n")[-3:]]
    return len(widths) == 3 and widths[0] == widths[1] > widths[2] > 1


def _by_cells(data: bytes, sep: str, declared: bool, wrapped: bool, options: Options) -> Table:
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
