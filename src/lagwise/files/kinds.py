"""The kind of a cell and of a row, from which the separator and the table's edges are judged."""

import re
from collections.abc import Sequence
from functools import lru_cache

from lagwise.files.cells import Markers, is_missing, number
from lagwise.files.time import dates

MISSING = "missing"
NUMBER = "number"
TIME = "time"
TEXT = "text"

_SUMMARY = re.compile(
    r"\W*(\w+\W+)?(totals?|subtotal|totale|totaal|totalt|totaux|sum|summe|summa|somme|suma|gesamt\w*|insgesamt|итого"
    r"|合计|合計|mean|average|avg|moyenne|mittel\w*|durchschnitt|media|median|min|minimum|max|maximum|count|std\w*)\b",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_+|: ]*[-=_]{3}[-=_+|: ]*|(```|~~~)\w*")
_YEAR = re.compile(r"1[5-9]\d\d|2[01]\d\d")
_TERM = re.compile(r"\d\d?M")  # a column named for the months of a loan, and no number of millions
_NO_MARKERS = Markers()


@lru_cache(maxsize=8192)
def kind(cell: str, missing: Markers = _NO_MARKERS) -> str:
    text = cell.strip()
    if number(text, ".") or number(text, ","):
        return TEXT if _TERM.fullmatch(text) else NUMBER
    if is_missing(text, missing):
        return MISSING
    return TIME if dates.is_time(text) else TEXT


def is_comment(first_cell: str) -> bool:
    text = first_cell.lstrip()
    return text.startswith(("#", "//", "% ", "%%")) and not is_missing(text.rstrip(), _NO_MARKERS)


def is_tag(first_cell: str) -> bool:
    """Whether a cell that starts like a comment may be a name instead, such as the order #1001."""
    text = first_cell.strip().strip('"')
    return re.match(r"#[^\s#]", text) is not None and not (text[1].isdigit() and kind(text[1:]) == TIME)


def is_rule(line: str) -> bool:
    """Whether a line only decorates: a row of dashes, or the fence round a table copied from a web page."""
    return len(line) < 2000 and _RULE.fullmatch(line.strip()) is not None


def is_summary(cell: str) -> bool:
    """Whether a cell labels a row of totals, means or the like."""
    return len(cell) < 60 and _SUMMARY.match(cell) is not None


def is_year(cell: str) -> bool:
    return _YEAR.fullmatch(cell.strip()) is not None


def without_comments(first_cells: Sequence[str]) -> list[bool]:
    """For each line, whether it may belong to the table. Below the first such line, #1001 is more likely a name."""
    kept = []
    begun = False
    for cell in first_cells:
        kept.append(not is_comment(cell) or (begun and is_tag(cell)))
        begun = begun or (kept[-1] and bool(cell.strip()))
    return kept


def has_digit(text: str) -> bool:
    return re.search(r"\d", text) is not None
