"""Find where the table starts and ends among titles, notes and totals, and gather its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from lagwise.core.errors import DataWarning, InputError, log, plural, warn
from lagwise.files.formats.dialect import check_size
from lagwise.files.kinds import NUMBER, TIME, has_digit, is_comment, is_rule, is_summary, kind
from lagwise.files.messages import flag, quoted, span
from lagwise.files.options import SPACES, Options
from lagwise.files.structure.blocks import one_table
from lagwise.files.structure.header import Header, find_header, is_numbering, named_row
from lagwise.files.structure.pattern import Cells, Pattern, is_blank, is_heading
from lagwise.files.table import Table

_MOST_METADATA = 12  # rows above a header that may look like data


@dataclass(frozen=True)
class Edges:
    pattern: Pattern
    header: Header
    start: int  # the data are rows[start:end]
    end: int
    notes: list[str] = field(default_factory=list)


def find_edges(rows: Cells, lines: Sequence[int], options: Options, sep: str | None, unit: str) -> Edges:
    below = named_row(lines, options.header) + 1 if options.header else 0
    pattern = Pattern.of(rows[below:], options.missing)
    start = _first_row(rows, below, pattern, options.header is None) if pattern.kinds else None
    if start is None:
        raise _no_data(rows, sep)
    if options.header is None:
        top = next((i + 1 for i in range(start - 1, -1, -1) if not pattern.is_spoiled(rows[i])), 0)
        if top < start and (start - top > 2 or (top > 0 and is_heading(rows[top - 1], pattern))):
            start = top
        _check_preamble(rows[:start], lines, unit)
    else:
        start = next((i for i in range(below, start) if pattern.is_spoiled(rows[i])), start)
    while start > below and pattern.is_all_missing(rows[start - 1]):
        start -= 1
    end = _last_row(rows, start, pattern, sep == SPACES)
    _check_footer(rows, lines, start, end, unit)
    header = find_header(rows, lines, start, pattern.kinds, options, sep == SPACES)
    notes = list(header.notes)
    for skipped, where in ((range(start), "above"), (range(end, len(rows)), "below")):
        shown = [i for i in skipped if i != header.row and not is_blank(rows[i])]
        if shown:
            first = quoted(next(cell.strip() for cell in rows[shown[0]] if cell.strip()))
            notes.append(f"Skipped {span(unit, [lines[i] for i in shown])} {where} the data, starting with {first}.")
    return Edges(pattern, header, start, end, notes)


def _check_preamble(rows: Cells, lines: Sequence[int], unit: str) -> None:
    """Details above a table start with a word. Several rows that start with numbers are data that must not vanish."""
    numeric = list(islice((i for i, row in enumerate(rows) if _is_digits(row)), 3))
    if len(numeric) == 3:
        raise InputError(
            f"{unit} {lines[numeric[0]]} and those after it hold numbers, but not in the form of the rows below. "
            f"Keep one table, or pass the line of its names as {flag('header')}."
        )


def _is_digits(row: Sequence[str]) -> bool:
    text = "".join(row[:10]).replace(" ", "")
    return text.lstrip("+-")[:1].isdigit() and 2 * sum(map(str.isdigit, text)) > len(text)


def _check_footer(rows: Cells, lines: Sequence[int], start: int, end: int, unit: str) -> None:
    """Notes below a table are few, and mostly words. Many rows of numbers there are data that must not vanish."""

    def is_numbers(row: Sequence[str]) -> bool:
        kinds = [kind(cell) for cell in row[:10] if cell.strip()]
        values = kinds.count(NUMBER) + kinds.count(TIME)
        numeric = 2 * values >= len(kinds) > 1 or _is_digits(row)
        return numeric and not any(map(is_summary, row[:3])) and not is_comment(row[0])

    numeric = list(islice((i for i in range(end, len(rows)) if is_numbers(rows[i])), _MOST_METADATA))
    if len(numeric) >= min(max(end - start, 2), _MOST_METADATA):
        raise InputError(
            f"{unit} {lines[numeric[0]]} and those after it hold numbers, but not in the form of the rows above. "
            f"Keep one table, or pass the line of its names as {flag('header')}."
        )


def _no_data(rows: Cells, sep: str | None) -> InputError:
    filled = [row for row in rows if not is_blank(row)]
    if not filled:
        return InputError("it is empty. Check the export that made it.")
    if len(filled) == 1:
        return InputError("it has a header but no rows. Check the export that made it.")
    remedy = f"pass {flag('sheet')}" if sep is None else f"pass {flag('sep')}"
    return InputError(
        f"it has no column of numbers: its last row starts with {quoted(filled[-1][0])}. If it should, {remedy}."
    )


def _first_row(rows: Cells, below: int, pattern: Pattern, guess: bool) -> int | None:
    start = next((i for i in range(below, len(rows)) if pattern.fits(rows[i])), None)
    if start is None or not guess:
        return start
    if _is_range_of_years(rows[start : start + 2]):
        return start + 1
    headed = any(is_heading(row, pattern) for row in rows[max(start - 3, 0) : start] if row)
    for position in range(start, min(start + _MOST_METADATA, len(rows) - 1)):
        row = rows[position]
        # Details of the export, such as a date or a count, can pass for data until the real header turns up.
        details = all(2 * pattern.tally(above)[0] <= len(pattern.kinds) for above in rows[start:position])
        names_columns = row and len(pattern.kinds) > 1 and is_heading(row, pattern) and row not in rows[:start]
        if (details and names_columns) or (details and not headed and is_numbering(row, rows[position + 1])):
            return next((i for i in range(position + 1, len(rows)) if pattern.fits(rows[i])), None)
    return start


def _is_range_of_years(rows: Cells) -> bool:
    """Whether the first of two rows is just the first and the last year, as above a table of a climate index."""
    years = " ".join(rows[0]).split()
    both = len(years) == 2 and all(re.fullmatch(r"[12]\d{3}", year) for year in years)
    return both and len(rows) == 2 and len(rows[1]) > 3 and rows[1][0] == years[0]


def _last_row(rows: Cells, start: int, pattern: Pattern, spaced: bool) -> int:
    def is_data(position: int) -> bool:
        row = rows[position]
        alone = spaced and len(pattern.kinds) > 3 and sum(map(bool, row)) == 1
        labels = [(column, cell) for column, cell in enumerate(row[:3]) if is_summary(cell)]
        # A series may be called Total, but then more than one row is.
        summary = any(rows[position - 1][column : column + 1] != [cell] for column, cell in labels)
        return pattern.fits(row) and not alone and not (summary and pattern.dated is None)

    end = next((i + 1 for i in range(len(rows) - 1, start, -1) if is_data(i)), start + 1)
    while end < len(rows) and not is_blank(rows[end]):
        undated = pattern.dated is not None and not pattern.label(rows[end]) and not any(map(is_summary, rows[end]))
        if spaced and len(pattern.kinds) > 3 and sum(map(bool, rows[end])) == 1:
            break
        if not (
            pattern.is_spoiled(rows[end]) or pattern.is_words(rows[end]) or (undated and pattern.tally(rows[end])[0])
        ):
            break
        end += 1
    return end


def gather(rows: Cells, lines: Sequence[int], options: Options, sep: str | None, unit: str = "line") -> Table:
    """The table within rows of cells."""
    rows, lines = one_table(rows, lines, options, unit)
    edges = find_edges(rows, lines, options, sep, unit)
    for note in edges.notes:
        log.info(note)
    _warn_of_hidden_rows(rows, lines, edges.pattern, unit)
    width = len(edges.header.names)
    check_size(edges.end - edges.start, width)
    heading = [] if edges.header.row is None else rows[edges.header.row]
    body = []
    numbers = []
    skipped = []
    noted = []
    blanks = _blank_is_missing(rows[edges.start : edges.end], width)
    for position in range(edges.start, edges.end):
        row = rows[position]
        if len(row) < 2 and not "".join(row).strip():
            if not blanks or "".join(row):
                continue
            row = [""]
        elif row == heading or (not row[0][:1].isalnum() and _is_aside(row, edges.pattern)):
            skipped.append(lines[position])
            continue
        if len(row) != width:
            if "".join(row[width:]).strip():
                noted.append(lines[position])
            row = _resized(row, width, f"{unit} {lines[position]}", sep, position == edges.end - 1)
        body.append(row)
        numbers.append(lines[position])
    if skipped:
        log.info(f"Skipped {span(unit, skipped)} among the data: a comment, a rule or the header again.")
    if noted:
        log.info(f"Ignored the words after the last column on {span(unit, noted)}.")
    if not body:
        raise _no_data([heading], sep)
    columns = [np.array(list(map(str.strip, column)), object) for column in zip(*body, strict=True)]
    return Table(edges.header.names, columns, np.array(numbers), unit, sep, None, edges.header.unnamed)


def _warn_of_hidden_rows(rows: Cells, lines: Sequence[int], pattern: Pattern, unit: str) -> None:
    marked = (i for i, row in enumerate(rows) if row and not row[0][:1].isalnum())
    if hidden := [i for i in marked if pattern.may_hide_data(rows[i])]:
        warn(
            DataWarning,
            f"Skipped {span(unit, [lines[i] for i in hidden])} as a comment, starting with "
            f"{quoted(rows[hidden[0]][0])}. If that is a name in a row of data, remove its first sign.",
        )


def _is_aside(row: list[str], pattern: Pattern) -> bool:
    return pattern.hides(row) or (len(text := "".join(row)) > 3 * len(row) and is_rule(text))


def _blank_is_missing(body: Cells, width: int) -> bool:
    """A spreadsheet saves an empty cell of a lone column as an empty line, but some files are double-spaced."""
    return width == 1 and 2 * sum(not "".join(row).strip() for row in body) < len(body) - 1


def _resized(row: list[str], width: int, place: str, sep: str | None, last: bool) -> list[str]:
    # A word after the last column, such as "Provisional", is a note; a number there means that cells have shifted.
    if any(has_digit(cell) for cell in row[width:]):
        cause = "Quote each cell that holds a comma" if sep == "," else "Mend the line"
        raise InputError(
            f"{place} has {len(row)} cells, but the table has {plural(width, 'column')}. "
            f"{cause}, or pass {flag('sep')} or {flag('header')}."
        )
    if len(row) < width and sep == SPACES and not last:
        raise InputError(
            f"{place} has {plural(len(row), 'cell')}, but the table has {width} columns, and spaces do not show "
            "which are empty. Write NA in the empty cells."
        )
    return row[:width] + [""] * (width - len(row))
