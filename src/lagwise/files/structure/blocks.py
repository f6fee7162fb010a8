"""Pick one table out of a file or a sheet that holds more: others below it, or a block of settings beside it."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lagwise.core.errors import DataWarning, log, warn
from lagwise.files.kinds import NUMBER, TEXT, TIME, is_comment, is_year, kind
from lagwise.files.messages import flag, quoted, span
from lagwise.files.names import matches
from lagwise.files.options import Options
from lagwise.files.structure.pattern import Cells, is_blank
from lagwise.files.time.dates import PACKED_DATE

_LOOKED_AT = 12  # the first cells of a row, which are enough to tell data from words
_LEAST_ROWS = 3  # fewer rows above a header are details of the export, and fewer settings are a note
_MANY_ROWS = 10  # more than a summary of the data has


class _Block(NamedTuple):
    """Rows of data from `start` to `end`, under the titles and the header that begin at `top`."""

    top: int
    start: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.start


def one_table(rows: Cells, lines: Sequence[int], options: Options, unit: str) -> tuple[Cells, Sequence[int]]:
    """The rows and line numbers of the table that the options name, or else of the first that is not much smaller."""
    if beside := settings_beside(rows, options):
        log.info(f"Left out {span('column', [column + 1 for column in beside])}: settings that stand beside the table.")
        rows = [row[: beside.start] + row[beside.stop :] for row in rows]
    tables, titles = _tables(rows, options)
    if len(tables) < 2 and not titles:
        return rows, lines
    named = [table for table in tables if _has_names(rows, table, options)]
    chosen = _chosen(tables if options.header else named or tables, lines, options.header)
    for other in tables:
        if other is not chosen and other.size >= (_LEAST_ROWS if other.top < chosen.top else 1):
            is_series = _time_form(rows[other.start]) or other.size >= min(chosen.size, _MANY_ROWS)
            is_ruled_out = options.header is not None or (bool(named) and other not in named)
            _report(other, rows, lines, unit, may_be_meant=bool(is_series) and not is_ruled_out)
    if skipped := sorted(title for title in titles if chosen.start < title < chosen.end):
        log.info(f"Skipped {span(unit, [lines[title] for title in skipped])} among the data: a title.")
    kept = [position for position in range(chosen.top, chosen.end) if position not in titles]
    return [rows[position] for position in kept], [lines[position] for position in kept]


def settings_beside(rows: Cells, options: Options) -> range:
    """The columns of a list of names and values that ends well above the data, as an oscilloscope writes them."""
    lower = rows[len(rows) * 3 // 4 :]
    in_use = {column for row in lower[:: len(lower) // 50 + 1] for column, cell in enumerate(row) if cell.strip()}
    width = max(map(len, rows[:_LEAST_ROWS]), default=0)
    if len(in_use) < 2 or width > 2 * _LOOKED_AT:
        return range(0)
    for side in (range(min(in_use)), range(max(in_use) + 1, width)):
        filled = {
            position: cells
            for position, row in enumerate(rows if len(side) > 1 else ())
            if (cells := [cell for cell in row[side.start : side.stop] if cell.strip()])
        }
        # A title above the table has no data beside it, and a column of remarks has no values of its own.
        keys = [
            cells[0]
            for position, cells in filled.items()
            if len(cells) > 1 and kind(cells[0]) == TEXT and _is_data([*_at(rows[position], in_use)])
        ]
        is_list = len(set(keys)) == len(keys) >= _LEAST_ROWS and max(filled) < len(rows) - len(lower)
        if is_list and not any(matches(name, filled[min(filled)]) for name in options.named):
            return side
    return range(0)


def _at(row: Sequence[str], columns: set[int]) -> Iterator[str]:
    return (cell for column, cell in enumerate(row) if column in columns)


def _values_in(row: Sequence[str]) -> int:
    return sum(kind(cell) in (NUMBER, TIME) for cell in row[:_LOOKED_AT])


def _is_data(row: Sequence[str]) -> bool:
    return _values_in(row) >= 2 and not is_comment(row[0])


def _filled(row: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _blocks(rows: Cells) -> list[_Block]:
    """The runs of data, which end at each blank or one-celled row that has words between it and the next data."""
    tops: list[tuple[int, int]] = []
    position = 0
    while position < len(rows):
        top = position
        if tops and rows[top].count("") < len(rows[top]) - 1:
            position += 1
            continue
        position = next((later for later in range(top, len(rows)) if _is_data(rows[later])), len(rows))
        if position < len(rows) and (not tops or _wordy(rows, top, position)):
            tops.append((top, position))
        position += 1
    ends = [*(top for top, _ in tops[1:]), len(rows)]
    return [_Block(top, start, end) for (top, start), end in zip(tops, ends, strict=False)]


def _wordy(rows: Cells, top: int, start: int) -> list[int]:
    """The titles and headers among these rows."""
    return [
        position
        for position, row in enumerate(rows[top:start], top)
        if not is_blank(row) and not is_comment(row[0]) and not _values_in(row) and TEXT in map(kind, row[:_LOOKED_AT])
    ]


def _tables(rows: Cells, options: Options) -> tuple[list[_Block], set[int]]:
    """The blocks, joined where one goes on from another, and the titles that then stand among the data."""
    tables: list[_Block] = []
    titles: set[int] = set()
    for block in _blocks(rows):
        if not tables or _starts_anew(rows, tables[-1], block, options):
            tables.append(block)
            continue
        if _time_form(rows[block.start]):
            width = len(_filled(rows[block.start]))
            header = _header(rows, tables[-1])
            for position in _wordy(rows, block.top, block.start):
                cells = _filled(rows[position])
                if cells != header and (len(cells) == 1 or abs(len(cells) - width) > 1):
                    titles.add(position)
        tables[-1] = tables[-1]._replace(end=block.end)
    return tables, titles


def _header(rows: Cells, block: _Block) -> list[str]:
    wordy = _wordy(rows, block.top, block.start)
    return _filled(rows[wordy[-1]]) if wordy else []


def _starts_anew(rows: Cells, table: _Block, block: _Block, options: Options) -> bool:
    """Whether a block is another table: its times have another form or start again, or its columns other names."""
    first = rows[table.start]
    following = rows[block.start]
    header = _header(rows, table)
    new_header = _header(rows, block)
    only_repeats_header = all(_filled(rows[position]) == header for position in _wordy(rows, block.top, block.start))
    label = _filled(following)[:1]
    if _time_form(first) and _time_form(following):
        names_others = len(new_header) > 1 and new_header[:1] == header[:1] and new_header != header
        if names_others or _time_form(first) != _time_form(following):
            return True
        seen = (_filled(row)[:1] for row in rows[table.start : table.end])
        return not only_repeats_header and options.id is None and label in seen
    if new_header == header:
        return not only_repeats_header and options.id is None and label == _filled(first)[:1]
    return len(set(new_header)) >= max(len(_filled(following)) - 1, 2)


def _time_form(row: Sequence[str]) -> str:
    """The pattern of digits and letters in a row's first cell, if that is a time."""
    label = _filled(row)[0]
    if is_year(label) or PACKED_DATE.fullmatch(label):
        return "9" * len(label)
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", label)) if kind(label) == TIME else ""


def _has_names(rows: Cells, table: _Block, options: Options) -> bool:
    """Whether the lines above a table hold each column that was asked for."""
    words = [cell for position in _wordy(rows, table.top, table.start) for cell in _filled(rows[position])]
    return all(matches(name, words) for name in options.columns or ())


def _chosen(tables: list[_Block], lines: Sequence[int], header: int | None) -> _Block:
    if header:
        return next((table for table in reversed(tables) if lines[table.top] <= header), tables[0])
    longest = max(table.size for table in tables)
    return next(table for table in tables if 2 * table.size >= longest)


def _report(table: _Block, rows: Cells, lines: Sequence[int], unit: str, may_be_meant: bool) -> None:
    wordy = _wordy(rows, table.top, table.start)
    first = wordy[0] if wordy else table.start
    note = f"Left out another table, which starts on {unit} {lines[first]} with {quoted(_filled(rows[first])[0])}."
    if wordy:
        note += f" To read that one, pass {flag('header', lines[wordy[-1]])}."
    if may_be_meant:
        warn(DataWarning, note)
    else:
        log.info(note)
