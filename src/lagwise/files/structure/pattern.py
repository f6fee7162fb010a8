"""What a row of data looks like, against which titles, notes and totals stand out."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from lagwise.files.cells import Markers
from lagwise.files.kinds import (
    MISSING,
    NUMBER,
    TEXT,
    TIME,
    has_digit,
    is_comment,
    is_rule,
    is_summary,
    is_tag,
    kind,
    without_comments,
)

Cells = Sequence[list[str]]  # row by row

_SAMPLE = 30  # rows: enough that a few titles and totals among them are outvoted
_SPOILED_NUMBER = re.compile(r"[^\d:=]{0,12}\d[\d.,]*|[-+]?\d[\d.,]*\S{0,6}")


@dataclass(frozen=True)
class Pattern:
    """The kind of cell that each column usually holds."""

    kinds: list[str]
    missing: Markers

    @classmethod
    def of(cls, rows: Cells, missing: Markers) -> "Pattern":
        step = len(rows) // (10 * _SAMPLE) + 1
        filled = [row for row in rows if any(row)]
        tabular = list(compress(filled, without_comments([row[0] or "".join(row[:3]) for row in filled])))
        numbered = (
            [row for row in tabular[:: len(tabular) // (10 * _SAMPLE) + 1] if _has_values(row, missing)]
            or [row for row in filled[::step] if has_digit("".join(row))]
            or filled
        )
        sample = [[kind(cell, missing) for cell in row] for row in numbered[:: len(numbered) // _SAMPLE + 1]]
        counts = [row.count(NUMBER) + row.count(TIME) for row in sample]
        if not any(counts):
            return cls([], missing)
        later = [count for count in counts if count][np.count_nonzero(counts) // 3 :]  # past any details of the export
        usual = sorted(later)[len(later) // 2]
        rich = [row for row, count in zip(sample, counts, strict=True) if 2 * count > usual]
        width = max(Counter(map(len, rich)).items(), key=lambda item: (item[1], item[0]))[0]
        columns = zip(*(row for row in rich if len(row) == width), strict=True)
        return cls([_usual_kind(Counter(column)) for column in columns], missing)

    @property
    def dated(self) -> int | None:
        return self.kinds.index(TIME) if TIME in self.kinds else None

    def tally(self, row: Sequence[str]) -> tuple[int, int]:
        """How many cells in the columns of numbers and times hold such a value, and how many hold something else."""
        pairs = [(usual, kind(cell, self.missing)) for usual, cell in zip(self.kinds, row, strict=False)]
        found = [usual == actual for usual, actual in pairs if usual in (NUMBER, TIME) and actual != MISSING]
        return sum(found), len(found) - sum(found)

    def label(self, row: Sequence[str]) -> str:
        """The cell that stands where a row of data has its date, or else the first."""
        position = self.dated or 0
        return row[position].strip() if position < len(row) else ""

    def fits(self, row: Sequence[str]) -> bool:
        """Whether a row is plainly data."""
        if not row or self.hides(row):
            return False
        if self.dated is not None:
            return kind(self.label(row)) == TIME or re.fullmatch(r"[12]\d{3}", self.label(row)) is not None
        values, words = self.tally(row)
        return values > 0 and words == 0 and 2 * len(row) >= len(self.kinds)

    def is_words(self, row: Sequence[str]) -> bool:
        """Whether a row of a table without dates has one word in each cell, as a failed reading has and no footnote."""
        single = len(row) == len(self.kinds) and all(cell.strip().isalpha() for cell in row)
        return single and self.dated is None and not is_summary(row[0]) and row[0].lower() not in ("end", "eof")

    def is_all_missing(self, row: Sequence[str]) -> bool:
        """Whether a row of a table without dates is data in which each value is marked as missing."""
        marked = len(row) == len(self.kinds) and not is_blank(row) and row[0] != "-"  # a dash may be a unit
        return marked and self.dated is None and all(kind(cell, self.missing) == MISSING for cell in row)

    def hides(self, row: Sequence[str]) -> bool:
        """Whether a row is a comment. A first column of text may hold names such as #12."""
        if not is_comment(row[0]):
            return False
        named = self.kinds[0] == TEXT and is_tag(row[0]) and 2 * len(row) > len(self.kinds)
        return not (named and self.tally(row)[0] > 0)

    def may_hide_data(self, row: Sequence[str]) -> bool:
        """Whether a comment is a whole dated row but for its first cell, which may be a name such as "# 8 screw"."""
        whole = len(row) == len(self.kinds) and bool(self.dated) and kind(self.label(row)) == TIME
        return whole and self.hides(row) and kind(row[0].lstrip("#/% ")) != TIME

    def is_spoiled(self, row: Sequence[str]) -> bool:
        """Whether a row that does not fit is still data, with a bad cell that must be reported and not skipped."""
        label = self.label(row)
        if not row or self.hides(row) or any(map(is_summary, row[:3])):
            return False
        values, words = self.tally(row)
        if self.dated is not None:
            return sum(map(str.isdigit, label)) > (len(label) / 3 if values else max(0.6 * len(label), 5))
        if len(self.kinds) == 1:
            return words > 0 and _SPOILED_NUMBER.fullmatch(label) is not None
        return values > 0 and values >= words and not label.endswith(":")


def _has_values(row: Sequence[str], missing: Markers) -> bool:
    return has_digit("".join(row)) and any(kind(cell, missing) in (NUMBER, TIME) for cell in row)


def _usual_kind(counts: Counter[str]) -> str:
    if counts[TIME] > counts[NUMBER] and 3 * counts[TIME] >= counts[TEXT]:
        return TIME
    return NUMBER if counts[NUMBER] and counts[NUMBER] >= counts[TEXT] else TEXT if counts[TEXT] else MISSING


def is_blank(row: Sequence[str]) -> bool:
    text = "".join(row).strip()
    return not text or is_rule(text)


def is_heading(row: Sequence[str], pattern: Pattern) -> bool:
    """Whether a row has a word over (almost) every column of values."""
    values, words = pattern.tally(row)
    wanted = pattern.kinds.count(NUMBER) + pattern.kinds.count(TIME)
    return values == 0 and words >= max(wanted - 1, min(wanted, 2)) and not pattern.hides(row)
