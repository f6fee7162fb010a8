"""Choose a workbook's sheet by what it holds. Sheets of contents and notes have numbers and dates too."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from lagwise.core.errors import DataWarning, listing, log, warn
from lagwise.files.kinds import NUMBER, TEXT, TIME, is_year, kind
from lagwise.files.messages import flag
from lagwise.files.names import matches
from lagwise.files.options import Options
from lagwise.files.structure.pattern import Cells
from lagwise.files.time.dates import month_number

# The corner of a sheet by which it is judged. The sizes bound the cost, and are not tuned.
_ROWS = 200
_COLUMNS = 50
_LEAST_VALUES = 10  # fewer make a cover sheet
_TIMED_WEIGHT = 5  # set by judgement, so that a year of months outweighs a list of 50 settings


class _Content(NamedTuple):
    values: int  # numbers that are neither a count, a run of years, nor a repeat of the one above
    words: int
    timed: bool
    has_names: bool  # all those that the options give

    @property
    def rank(self) -> tuple[bool, int]:
        return self.has_names and self.values > 0, self.values * (_TIMED_WEIGHT if self.timed else 1)

    @property
    def is_plainly_data(self) -> bool:
        """A list of contents has a word or more for each number."""
        return self.has_names and self.values >= max(_LEAST_VALUES, (2 if self.timed else 10) * self.words)

    def outranks(self, earlier: "_Content") -> bool:
        """A short table with no dates, such as a calibration, gives way only to a dated series."""
        return self.rank > earlier.rank and (not earlier.is_plainly_data or (self.is_plainly_data and self.timed))


def data_sheet(names: Sequence[str], cells_of: Callable[[str], Cells], options: Options) -> Cells:
    """The cells of the first sheet that is plainly data, or else of the one with the most values."""
    if len(names) == 1:
        return cells_of(names[0])
    best: tuple[_Content, str, Cells] | None = None
    for name in names:
        rows = cells_of(name)
        content = _content([row[:_COLUMNS] for row in rows[:_ROWS]], options)
        if best is None or content.outranks(best[0]):
            best = content, name, rows
            if content.is_plainly_data and (content.timed or len(rows) >= _ROWS):
                break
    if best is None:
        return []
    log.info(f"Reading the sheet {best[1]!r} of {listing(names, 8)}. For another, pass {flag('sheet')}.")
    _, name, rows = best
    following = names[names.index(name) + 1 :]
    if following and _is_dated_name(name) and _is_dated_name(following[0]):
        warn(
            DataWarning,
            f"The series may go on in {listing(following, 4)}, but only the sheet {name!r} is read. "
            f"Copy the rows into one sheet, or name the one that you mean with {flag('sheet')}.",
        )
    return rows


def _is_dated_name(name: str) -> bool:
    """Whether a sheet is named for a year or a month, as "Sales 2024" and "March" are."""
    return any(is_year(word) or month_number(word) for word in re.findall(r"\d+|[^\W\d_]+", name))


def _content(rows: Cells, options: Options) -> _Content:
    columns = list(zip_longest(*rows, fillvalue=""))
    words = [cell for row in rows for cell in row if kind(cell) == TEXT]
    timed = any(len({cell for cell in line if _is_time(cell)}) >= 3 for line in (*columns, *rows[:20]))
    has_names = all(matches(name, words) for name in (*(options.columns or ()), *filter(None, [options.id])))
    values = sum(map(_changes, columns))
    # A series that stands still, as a policy rate does, shows by its dates.
    dates = len({cell for row in rows if NUMBER in map(kind, row) for cell in row[:1] if kind(cell) == TIME})
    if dates >= max(_LEAST_VALUES, 2 * len(words)):
        values = max(values, dates)
    return _Content(values, len(words), timed, has_names)


def _is_time(cell: str) -> bool:
    return kind(cell) == TIME or is_year(cell)


def _changes(column: Sequence[str]) -> int:
    numbers = [cell.strip() for cell in column if kind(cell) == NUMBER]
    if len(numbers) > 2 and all(map(str.isdecimal, numbers)):
        steps = [int(later) - int(earlier) for earlier, later in pairwise(numbers)]
        counts_up = steps.count(1) > 0.8 * len(steps)
        if counts_up or (all(map(is_year, numbers)) and len(set(steps)) == 1):
            return 0
    return sum(earlier != later for earlier, later in pairwise(numbers))
