"""Read rows from a pipe, each as soon as its line has arrived."""

import codecs
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import IO, NamedTuple

from lagwise.core.errors import DataWarning, InputError, log, plural, warn
from lagwise.files import limits
from lagwise.files.cells import Markers, decimal_mark, either_number, is_missing, number, truth
from lagwise.files.formats.decoding import code_page, marked_encoding
from lagwise.files.formats.dialect import ONE_COLUMN, declared_separator, find_separator, split_line
from lagwise.files.kinds import NUMBER, TEXT, TIME, has_digit, is_comment, is_rule, is_tag, kind
from lagwise.files.messages import flag, quoted
from lagwise.files.options import SPACES, checked
from lagwise.files.structure.header import distinct_names, tidy
from lagwise.files.structure.values import remedy_for
from lagwise.files.time import dates

_RECENT_ROWS = 20  # against which a last line is judged: a whole line is seldom shorter than so many before it


class _Line(NamedTuple):
    number: int  # from 1
    text: str
    ended: bool  # by a line break


@dataclass
class _Format:
    """What the rows of one stream share. The decimal mark is learnt from the first cell that proves it."""

    names: list[str]
    sep: str
    decimal: str | None
    missing: Markers


@dataclass(frozen=True)
class Row:
    """One line of a stream, whose number, counted from 1, is `line`."""

    line: int
    _cells: list[str]
    _format: _Format = field(repr=False)

    def text(self, position: int) -> str:
        """Return the cell at `position`, counted from 0, without spaces round it; empty if the line is short."""
        return self._cells[position].strip() if position < len(self._cells) else ""

    def number(self, position: int) -> float | complex:
        """Return the number in the cell at `position`, counted from 0, or NaN for a missing value."""
        text = self.text(position)
        shared = self._format
        if is_missing(text, shared.missing):
            return math.nan
        found = number(text, shared.decimal or self._decimal(position))
        value = found.value if found else truth(text)
        if value is None:
            raise InputError(f"{self._cite(position)}, which is not a number. {remedy_for(text)}")
        if math.isinf(value.real) or math.isinf(value.imag):
            warn(DataWarning, f"{self._cite(position)}, which is infinite and is read as a missing value.")
            return math.nan
        return math.nan if value in shared.missing.numbers else value

    def _cite(self, position: int) -> str:
        return (
            f"Line {self.line} has {quoted(self.text(position))} in the column {quoted(self._format.names[position])}"
        )

    def _decimal(self, position: int) -> str:
        text = self.text(position)
        shared = self._format
        proven = {decimal_mark(cell.strip()) for cell in self._cells} - {None, "?"}
        if len(proven) == 1:
            shared.decimal = proven.pop()
            if shared.decimal == ",":
                log.info("The decimal mark is a comma.")
        mark = shared.decimal or decimal_mark(text) or "."
        if mark != "?":
            return mark
        written = "," if "," in text else "."
        if shared.sep == "," or (written == ",") == (shared.sep == ";"):
            return "," if shared.sep == ";" else "."
        raise InputError(
            f"{self._cite(position)}, and nothing shows whether {written!r} marks decimals or thousands. "
            f"Pass the decimal mark, '.' or ',', as {flag('decimal')}."
        )


def stream_rows(
    binary_stream: IO[bytes],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: float | str | Iterable[float | str] | None = None,
) -> tuple[list[str], Iterator[Row]]:
    """Return the names of a stream's columns and an iterator of its rows, which never waits for a later line.

    Parameters
    ----------
    binary_stream : binary file
        Its first line, but for comments and blank lines, is the header or the first row.
    sep, decimal, encoding, missing : optional
        As for `read`. The separator is judged from the first line alone.

    Examples
    --------
    >>> import io
    >>> names, rows = stream_rows(io.BytesIO(b"u;y\\n1,5;n/a\\n"))
    >>> names, [(row.line, row.number(0), row.number(1)) for row in rows]
    (['u', 'y'], [(2, 1.5, nan)])
    """
    options = checked(sep=sep, decimal=decimal, encoding=encoding, missing=missing)
    lines = _without_asides(_lines(binary_stream, options.encoding))
    filled = (line for line in lines if line.text.strip())
    first = next(filled, None)
    declared = first and declared_separator(first.text)
    if declared:
        first = next(filled, None)
    if first is None:
        raise InputError("The input is empty. Send a row of numbers on each line, after a header if you like.")
    sep = options.sep or declared or _separator(first.text)
    cells = split_line(first.text, sep)
    kinds = [kind(cell, options.missing) for cell in cells]
    headed = TEXT in kinds and NUMBER not in kinds and TIME not in kinds
    names = distinct_names([tidy(cell) if headed else "" for cell in cells])[0]
    shared = _Format(names, sep, options.decimal, options.missing)
    rest = lines if sep == "\t" else filled  # between tabs, a line of tabs is a row of missing values
    return names, _rows(rest if headed else chain([first], rest), shared)


def readings_of_times(texts: Sequence[str]) -> list[list[float]]:
    """A few times as rising numbers, in each way that they can all be read: as numbers, or as dates in either order."""
    with suppress(ValueError):
        return [[_seconds(datetime.fromisoformat(text)) for text in texts]]
    numbers = [either_number(text) for text in texts]
    if not any(map(math.isnan, numbers)):
        return [numbers]
    readings = []
    for dayfirst in (True, False):
        with suppress(ValueError):
            readings.append([_seconds(_instant(text, dayfirst)) for text in texts])
    return readings


def _seconds(time: datetime) -> float:
    return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()


def _instant(text: str, dayfirst: bool) -> datetime:
    day_text, clock_text = dates.split(text)
    day = dates.day(day_text)
    clock = dates.clock(clock_text or "0")
    if day is None or clock is None:
        raise ValueError(f"{text!r} is no date")
    month, date = (day.day, day.month) if day.open and not dayfirst else (day.month, day.day)
    year = day.year + 2000 if day.year < 100 else day.year
    return datetime(year, month, date) + timedelta(minutes=-(clock.offset or 0), microseconds=clock.microseconds)


def _without_asides(lines: Iterable[_Line]) -> Iterator[_Line]:
    """The lines but for blank ones, rules and comments. If the first row starts as #1001 does, later ones may too."""
    count = 0
    tagged = False
    for line in lines:
        first_cell, *others = re.split(r"[,;\t|]", line.text, maxsplit=1)
        if not line.text.strip(" ") or (len(line.text) > 3 and is_rule(line.text)):
            continue
        if is_comment(first_cell):
            if not (has_digit("".join(others)) and is_tag(first_cell) and (tagged or count == 1)):
                continue
            tagged = True
        count += 1
        yield line


def _separator(line: str) -> str:
    sep = find_separator([line])
    if any(kind(cell) in (NUMBER, TIME) for cell in split_line(line, sep)):
        return sep
    bare = re.sub(r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]', "", line).strip(" ")
    return next((sep for sep in ("\t", ";", ",", "|", SPACES) if sep in bare), ONE_COLUMN)


def _rows(lines: Iterable[_Line], shared: _Format) -> Iterator[Row]:
    """The rows, but for a last one that was cut short: what a tracker has learnt cannot be taken back."""
    lengths: deque[int] = deque(maxlen=_RECENT_ROWS)  # of the last cells
    for line in lines:
        cells = split_line(line.text, shared.sep)
        length = len(cells[-1].strip())
        if not line.ended:
            if len(cells) < len(shared.names) or length < min(lengths, default=0):
                warn(DataWarning, f"The stream stops in the middle of line {line.number}, which is left out.")
                return
            if set(lengths) != {length}:
                warn(DataWarning, f"Line {line.number} has no line end, so its last value may lack digits.")
        if not is_missing(cells[-1].strip(), shared.missing):
            lengths.append(length)
        yield _row(line.number, cells, shared)


def _row(line: int, cells: list[str], shared: _Format) -> Row:
    width = len(shared.names)
    if any(cell.strip() for cell in cells[width:]) or (shared.sep == SPACES and len(cells) < width):
        raise InputError(
            f"Line {line} has {plural(len(cells), 'cell')}, but the first has {width}. Mend it, or pass {flag('sep')}."
        )
    return Row(line, cells, shared)


def _lines(stream: IO[bytes], encoding: str | None) -> Iterator[_Line]:
    data = stream.readline(limits.MAX_LINE_BYTES)
    marked = marked_encoding(data)
    if marked and (encoding is None or encoding.startswith("utf")):
        encoding = marked
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
    pending = ""
    count = 0
    while data:
        try:
            pending += decoder.decode(data)
            # In UTF-16 the byte that ends a line is only half of its character.
            while data.endswith(b"\n") and decoder.getstate()[0] and (rest := stream.read(1)):
                pending += decoder.decode(rest)
        except UnicodeError:
            if encoding:
                raise InputError(
                    f"Line {count + 1} is not {encoding} text. Pass the right {flag('encoding')}."
                ) from None
            encoding = code_page(data)
            decoder = codecs.getincrementaldecoder(encoding)("replace")
            continue
        *whole, pending = re.split(r"\r*\n|\r(?=[^\r])", pending.replace("\ufeff", ""))
        yield from (_Line(number, text, True) for number, text in enumerate(whole, count + 1))
        count += len(whole)
        if len(pending) >= limits.MAX_LINE_BYTES // 4:
            raise InputError(f"Line {count + 1} is too long. End each row with a line break.")
        data = stream.readline(limits.MAX_LINE_BYTES)
    yield _Line(count + 1, pending.rstrip("\r\x1a"), pending.endswith(("\r", "\x1a")))
