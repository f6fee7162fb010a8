"""Find the separator of a text file, and cut its lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress, pairwise

from lagwise.core.errors import InputError
from lagwise.files import limits
from lagwise.files.kinds import NUMBER, TEXT, TIME, has_digit, is_tag, is_year, kind, without_comments
from lagwise.files.messages import flag
from lagwise.files.options import SPACES

ONE_COLUMN = "\x1f"  # as a separator, one that no table holds
SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}

_DECLARATION = re.compile(r'"?sep=([^\w"])"?[,;\t ]*', re.IGNORECASE)
_SPACED_CELL = re.compile(r'"[^"]*"(?!\S)|[^ \t]+')
_FIRST_CELL = re.compile(r"[,;]")
_SAMPLE = 24  # lines on which each separator is tried: enough that a few titles are outvoted
_HEADER_LINES = 4  # at most a name in two parts, a unit and an empty comment

Span = tuple[int, int]  # where the text of a column of fixed width starts and ends


def declared_separator(line: str) -> str | None:
    """The separator in a line such as `sep=;`."""
    found = _DECLARATION.fullmatch(line)
    return found[1] if found else None


def split_line(line: str, sep: str) -> list[str]:
    if sep == SPACES:
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line)] if '"' in line else _words(line)
    if '"' not in line:
        return line.split(sep)
    try:
        return next(csv.reader([line], delimiter=sep, skipinitialspace=True))
    except csv.Error:
        return [line]


def _words(line: str) -> list[str]:
    return line.split() if line.isascii() else _SPACED_CELL.findall(line)  # a no-break space groups digits


def find_separator(lines: Sequence[str]) -> str:
    """The separator that puts the most digits into cells that are numbers or dates.

    A cell counts with either decimal mark, so that `1,5;2,5` is two numbers. The header settles a tie, such as
    that between one column of decimal commas and two columns of whole numbers.
    """
    filled = [line[:2000] for line in lines if line.strip()]
    lines = list(compress(filled, _tabular(filled)))
    numbered = [line for line in lines if has_digit(line)] or lines
    sample = numbered[:: len(numbered) // _SAMPLE + 1]
    present = [sep for sep in SEPARATOR_NAMES if any(sep in line.strip(" ") for line in sample)]
    if not present:
        return next((sep for sep in "\t;|," if len(lines) > 1 and sep in lines[0] and not sample), ONE_COLUMN)
    scores = {sep: _score(sep, sample, lines[:_SAMPLE]) for sep in (*present, ONE_COLUMN)}
    if any(scores[sep][0] > 0 and scores[sep][1] for sep in present if sep in "\t;|"):
        scores.pop(SPACES, None)  # they would only cut "5 knots" in two
    elif {",", SPACES} <= set(scores) and scores[","][0] > 0 and scores[","][1] and not scores[SPACES][1]:
        del scores[SPACES]  # they would only cut up dates in an unknown form
    return max(scores, key=scores.__getitem__)


def _tabular(lines: Sequence[str]) -> list[bool]:
    """Whether each line is more than a comment."""
    return without_comments([_FIRST_CELL.split(line[:40], maxsplit=1)[0] or line[:1] for line in lines])


def _score(sep: str, sample: Sequence[str], top: Sequence[str]) -> tuple[float, bool, float]:
    rows = [split_line(line, sep)[:30] for line in sample]
    digits = [sum(sum(map(str.isdigit, cell)) for cell in row if _is_value(cell)) for row in rows]
    widths: Counter[int] = Counter()
    for row, count in zip(rows, digits, strict=True):
        widths[len(row)] += count
    width, regular = widths.most_common(1)[0]
    if width == 1 and sep != ONE_COLUMN:
        return -1, False, 0
    # Spaces also cut numbers out of titles and notes, so for them only the rows of the usual width count.
    covered = regular if sep == SPACES else sum(digits)
    tops = (split_line(line, sep)[:30] for line in top)
    headed = any(len(row) == width and all(kind(cell) == TEXT for cell in row) for row in tops)
    return covered, headed, regular


def _is_value(cell: str) -> bool:
    return "\t" not in cell.strip() and kind(cell) in (NUMBER, TIME)


def split_lines(lines: list[str], sep: str, first: int = 1) -> tuple[list[list[str]], list[int]]:
    """The rows of cells, and the number of the line on which each starts."""
    numbers = list(range(first, first + len(lines)))
    if sep == SPACES:
        return _aligned([split_line(line, sep) for line in lines], lines), numbers
    if not any('"' in line for line in lines):
        return [line.split(sep) for line in lines], numbers
    rows: list[list[str]] = []
    numbers = []
    done = 0
    # A comment may hold a stray quote, but a row that starts as #1001 does has quoted cells like any other.
    top = next((position for position, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    texts = (
        line.replace('"', "") if line[:1] == "#" and not (at > top and sep in line and is_tag(line)) else line
        for at, line in enumerate(lines)
    )
    reader = csv.reader((f"{text}\n" for text in texts), delimiter=sep, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > done + 1 and _swallows_rows(lines[done : reader.line_num], sep, len(row)):
                raise csv.Error
            rows.append(row)
            numbers.append(first + done)
            done = reader.line_num
    except csv.Error:
        raise InputError(f"line {first + done} opens a quote that it does not close. Close it or remove it.") from None
    return rows, numbers


def _swallows_rows(lines: Sequence[str], sep: str, cells: int) -> bool:
    """Whether a cell that runs over these lines comes from a stray quote, and is no note with line breaks."""
    return sum(line.count('"') for line in lines) % 2 == 1 or all(line.count(sep) >= cells - 1 for line in lines)


def _aligned(rows: list[list[str]], lines: Sequence[str]) -> list[list[str]]:
    """Give rows that are short of cells the usual width, where the place of their text shows which cells are empty."""
    widths = Counter(len(row) for row in rows if row and kind(row[-1]) != TEXT)
    if not widths:
        return rows
    width = max(widths, key=lambda cells: cells * widths[cells])
    full = [line for line, row in zip(lines, rows, strict=True) if len(row) == width and kind(row[-1]) != TEXT]
    spans = [[found.span() for found in _SPACED_CELL.finditer(line)] for line in full[:: len(full) // 200 + 1]]
    edges = [(min(start for start, _ in cut), max(end for _, end in cut)) for cut in zip(*spans, strict=False)]
    in_columns = all(left[1] <= right[0] for left, right in pairwise(edges))
    for position, (row, line) in enumerate(zip(rows, lines, strict=True)):
        if not row or len(row) == width or line.lstrip().startswith("#"):
            continue
        by_wide_gaps = re.split(r"\s{2,}|\t", line.strip())
        if len(row) > width:
            rows[position] = by_wide_gaps if len(by_wide_gaps) == width else row
        elif in_columns and (placed := _placed(line, edges)):
            rows[position] = placed
        elif line.count(" ") == width - 1 and all(text.count(" ") == width - 1 for text in full[:20]):
            rows[position] = line.split(" ")
    if in_columns and width > 2 and edges:
        _align_commented_header(rows, lines, lines.index(full[0]), edges)
    return rows


def _align_commented_header(rows: list[list[str]], lines: Sequence[str], start: int, edges: Sequence[Span]) -> None:
    """Comments that leave the first column unnamed name the others by where they stand, perhaps over several lines."""
    stacked: list[list[str]] = []
    year, month = rows[start][:2]
    starts_with_month = is_year(year) and month.isdecimal() and 1 <= int(month) <= 12
    for position in range(start - 1, max(start - _HEADER_LINES, 0) - 1, -1):
        line = lines[position]
        text = line.replace("#", " ", 1)
        if not text.strip():
            continue
        if not line.startswith("#"):
            break
        indented = not text[: edges[0][1]].strip()
        names = _names_over(text, edges) if indented else None
        if indented or (starts_with_month and len(text.split()) == len(edges) - 1):
            rows[position] = [line]  # whose words must not pass for names just because they are as many
        if names is not None:
            stacked.insert(0, names)
        elif stacked or not starts_with_month:
            break
    if stacked:
        rows[start - 1] = [" ".join(filter(None, parts)) for parts in zip(*stacked, strict=True)]


def _names_over(text: str, edges: Sequence[Span]) -> list[str] | None:
    """Each phrase in the column whose middle is nearest, or None if two share one."""
    names = [""] * len(edges)
    for found in re.finditer(r"\S+(?: \S+)*", text):
        distances = [abs(start + end - found.start() - found.end()) for start, end in edges]
        column = distances.index(min(distances))
        if names[column]:
            return None
        names[column] = found.group()
    return names if sum(map(bool, names)) > 1 else None


def _placed(line: str, edges: Sequence[Span]) -> list[str] | None:
    cells = [""] * len(edges)
    for found in _SPACED_CELL.finditer(line):
        under = [column for column, (start, end) in enumerate(edges) if start < found.end() and found.start() < end]
        if len(under) != 1 or cells[under[0]]:
            return None
        cells[under[0]] = found.group()
    return cells


def check_size(rows: int, columns: int, cells: int = 0) -> None:
    """Refuse a table that is too wide, or too large to be read a cell at a time."""
    if columns > limits.MAX_COLUMNS:
        raise InputError(
            f"it has {columns:,} columns, and the limit is {limits.MAX_COLUMNS:,}. "
            f"Put the series one below another, and name their column with {flag('id')}."
        )
    if (cells := max(rows * columns, cells)) > limits.MAX_TEXT_CELLS:
        raise InputError(
            f"it spans {cells:,} cells, and the limit for a workbook or an untidy text file is "
            f"{limits.MAX_TEXT_CELLS:,}. Save the table alone, as plain CSV or Parquet."
        )
