"""Choose the row of names among those above the data, and give every column a name of its own."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from lagwise.core.errors import InputError, listing
from lagwise.files.cells import UNIT
from lagwise.files.kinds import MISSING, NUMBER, TEXT, TIME, is_comment, is_rule, kind
from lagwise.files.messages import flag
from lagwise.files.names import fold, role
from lagwise.files.options import Options
from lagwise.files.time.dates import PACKED_DATE
from lagwise.files.write import unguarded

_UNIT = re.compile(
    rf"[(\[].*[)\]]|(?:{UNIT})|\w{{1,4}}/\w{{1,4}}|[$€£-]|"
    r"\d{4} ?= ?100|(?i:in \(?%\)?|units?|deg ?[cfkt]?|degrees?.*|celsius|volts?|percent|usd|eur|gbp"
    r"|tonnes|number|count|m|s|yyyy.+|hh:mm.*)"
)
_DETAIL = re.compile(
    r"units?|einheit|unite|decimals|dezimalstellen|ticker|cdid|source.*|quelle|frequency|stand\b.*|last updat.*"
    r"|(next )?release.*|data type|collection month|no\. obs.*"
    r"|export.*|series (start|end|type)|pre ?unit|(important )?notes?|.*:"
)
_TITLE = re.compile(r"(series )?(title|name)")
_REACH = 40  # rows above the data among which the names may be


class Header(NamedTuple):
    names: list[str]
    row: int | None
    unnamed: frozenset[str]
    notes: list[str]


def is_numbering(row: Sequence[str], following: Sequence[str]) -> bool:
    """Whether a row of numbers names the columns: 0, 1, 2 as pandas writes, a run of years, or dates."""

    def run(cells: Sequence[str]) -> list[int]:
        numbers = [cell.strip() for cell in cells if kind(cell) == NUMBER]
        values = [int(cell) for cell in numbers] if all(map(str.isdecimal, numbers)) else []
        return values if {b - a for a, b in pairwise(values)} in ({1}, {-1}, {5}, {10}) else []

    if _are_packed_dates(row) and not _are_packed_dates(following):
        return True
    values = run(row)
    below = run(following)
    if len(values) >= 3 and all(1500 <= value <= 2200 for value in values):
        return not below or below[0] < 1500
    if below:
        return False
    whole = all(cell.strip().lstrip("-").isdecimal() for cell in following if cell.strip())
    return values[:2] == [0, 1] and (not whole or len(values) > 3 or not row[0])


def _are_packed_dates(row: Sequence[str]) -> bool:
    numbers = [cell.strip() for cell in row if kind(cell) == NUMBER]
    return len(numbers) >= 3 and all(map(PACKED_DATE.fullmatch, numbers)) and len(set(numbers)) == len(numbers)


def find_header(
    rows: Sequence[list[str]], lines: Sequence[int], start: int, kinds: Sequence[str], options: Options, spaced: bool
) -> Header:
    notes = []
    position = named_row(lines, options.header) if options.header else None
    if options.header is None:
        position = _best_row(rows, start, kinds, options)
    names = [] if position is None else _cleaned(rows[position], len(kinds))
    used = max((column + 1 for column, usual in enumerate(kinds) if usual != MISSING), default=0)
    if position is not None and len(names) < used:
        names = _widened(names, rows[start : start + 3], kinds[:used], spaced, lines[position])
    elif spaced and len(names) > len(kinds):
        raise InputError(
            f"the header on line {lines[position or 0]} has {len(names)} words for {len(kinds)} columns. "
            "Join the words of each name, or put two spaces between names."
        )
    names += [""] * (len(kinds) - len(names))
    if position is not None and _repeats(names):
        names = _told_apart(names, rows[max(position - 1, 0) : position], rows[position + 1 : start])
    named, unnamed = distinct_names(names)
    if position is None:
        notes.append(f"There is no header, so the columns are named {listing(named, 4)}.")
    elif renamed := [new for old, new in zip(names, named, strict=True) if old and old != new]:
        notes.append(f"Some columns share a name, so the later ones are named {listing(renamed, 4)}.")
    return Header(named, position, unnamed, notes)


def distinct_names(names: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """The names with blanks filled and repeats numbered, and those that were blank."""
    taken = set(names)
    seen = Counter[str]()
    result = []
    for position, name in enumerate(names, 1):
        new = stem = name or f"column{position}"
        seen[stem] += 1
        if not name or seen[stem] > 1:
            while new in taken:
                new = f"{stem}_{seen[stem]}"
                seen[stem] += new in taken
        taken.add(new)
        result.append(new)
    return result, frozenset(new for name, new in zip(names, result, strict=True) if not name)


def tidy(name: str) -> str:
    return unguarded(unicodedata.normalize("NFC", " ".join(name.replace("\u200b", "").split())))


def named_row(lines: Sequence[int], line: int) -> int:
    if line not in lines:
        raise InputError(f"{flag('header')} is {line}, but no row starts on that line. Count lines from 1.")
    return lines.index(line)


def _cleaned(row: Sequence[str], width: int) -> list[str]:
    names = [tidy(cell) for cell in row]
    if names and is_comment(names[0]) and not names[0].startswith(("# of ", "% of ")):
        first = names[0].lstrip("#/% ")
        names = [first, *names[1:]] if first or len(names) <= width else names[1:]
    while len(names) > width and not names[-1]:
        names.pop()
    return names


def _best_row(rows: Sequence[list[str]], start: int, kinds: Sequence[str], options: Options) -> int | None:
    """The row above the data that is most like a header. Of two that are alike, the nearer wins."""
    used = [column for column, usual in enumerate(kinds) if usual != MISSING]
    wanted = set(map(fold, options.named))
    scores: dict[int, float] = {}
    distance = 0.0
    only_details = None  # whether the data follow a list of details, such as "Unit" and "Source", with no header
    for position in range(start - 1, max(start - _REACH, 0) - 1, -1):
        row = rows[position]
        text = "".join(row).strip()
        if not text:
            distance += 0.2
        if not text or is_rule(text):
            continue
        names = _cleaned(row, len(kinds))
        if only_details is None:
            only_details = _is_detail(names, kinds)
        over = [names[column] for column in used if column < len(names) and names[column]]
        if all(kind(name) == MISSING for name in over) or _is_title(names, over, used):
            continue
        prose = len(kinds) == 1 and len(names[0].split()) > 3
        if is_comment(row[0]) and (len(names) != len(kinds) or prose or ":" in names[0]):
            continue
        if names[0] == "" and kinds[0] == TIME:  # the corner above the dates is often left empty
            over = ["", *over]
        names_time = any(role(name) not in (None, "count") for name in over[:3] + over[-1:])
        signs = [
            (0.6, any(fold(name) in wanted for name in over)),
            (0.6, only_details and _TITLE.fullmatch(fold(names[0]))),
            (0.4, names_time and (role(names[0]) or not _is_detail(names, kinds))),
            (-0.2, 0 < sum(kind(name) in (NUMBER, TIME) for name in over[:9]) < 3),
            (-0.3, is_comment(row[0])),
            (-0.3, len(names) > len(kinds)),
            (-0.5, _is_detail(names, kinds)),
        ]
        # A row with a different name over each column scores 1. The weights were set on the exports in the tests.
        coverage = (len(over) + len(set(over))) / (2 * len(used))
        units = sum(_UNIT.fullmatch(name) is not None for name in over) / len(over)
        scores[position] = coverage - 0.5 * units - distance + sum(weight for weight, shown in signs if shown)
        distance += 0.01
    return max(scores, key=scores.__getitem__, default=None)


def _is_detail(names: Sequence[str], kinds: Sequence[str]) -> bool:
    """Whether a row starts with a key such as "Source". In "source,date" that is the name of a column instead."""
    return bool(names and _DETAIL.fullmatch(fold(names[0]))) and (
        role(names[-1]) is None or (kinds[0] == TIME and role(names[0]) is None)
    )


def _is_title(names: Sequence[str], over: Sequence[str], used: Sequence[int]) -> bool:
    if 2 * len(over) < len(used) and all(kind(name) == NUMBER for name in over):
        return True
    return len(over) == 1 and (len(used) > 2 or (len(used) == 2 and bool(names[0]) and " " in names[0]))


def _widened(names: list[str], data: Sequence[list[str]], kinds: Sequence[str], spaced: bool, line: int) -> list[str]:
    """A header that is short of names: R gives none to the row names, and a space parts a date from its time."""
    if len(names) == len(kinds) - 1:
        if spaced and list(kinds[:2]) == [TIME, TIME]:
            return [names[0], "", *names[1:]]
        firsts = [row[0].strip() for row in data if row]
        if firsts in (["1", "2", "3"], ["0", "1", "2"]) or (spaced and kinds[0] != NUMBER):
            return ["", *names]
    if all(usual in (TEXT, MISSING) for usual in kinds[len(names) :]) and not spaced:
        return names
    raise InputError(
        f"the header on line {line} names {len(names)} of the {len(kinds)} columns. Quote any number that holds "
        f"the separator, or pass {flag('sep')}, or the header's line, 0 for none, as {flag('header')}."
    )


def _repeats(names: Sequence[str]) -> bool:
    return len(set(filter(None, names))) < sum(map(bool, names))


def _told_apart(names: list[str], above: Sequence[list[str]], below: Sequence[list[str]]) -> list[str]:
    """Names that repeat, joined to those of the header's other level: a group above them, or a ticker below."""
    spellings = [_grouped(names, row) for row in above]
    counts = Counter(names)
    for row in below:
        levels = zip_longest(names, map(tidy, row[: len(names)]), fillvalue="")
        spellings.append([f"{name} {level}".strip() if name and counts[name] > 1 else name for name, level in levels])
    return max(spellings, key=lambda spelling: len(set(spelling)), default=names)


def _grouped(names: Sequence[str], above: Sequence[str]) -> list[str]:
    """Names that repeat, each led by its group's name from the row above, where merged cells leave blanks."""
    if sum(bool(cell.strip()) for cell in above) < 2:
        return list(names)
    counts = Counter(names)
    group = ""
    result = []
    for column, name in enumerate(names):
        group = (tidy(above[column]) if column < len(above) else "") or group
        result.append(f"{group} {name}".strip() if name and counts[name] > 1 else name)
    return result
