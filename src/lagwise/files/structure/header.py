"""Choose the row of names among those above the data, and give every column a name of its own."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from lagwise.core.errors import InputError, listing
from lagwise.files.cells import UNIT
from lagwise.files.kinds import GAP, NUMBER, TEXT, TIME, is_comment, is_rule, kind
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
    r"units?|einheit|unite|decimals|dezimalstellen|ticker|cdid|source|quelle|frequency|stand\b.*|last updat.*"
    r"|(next )?release.*|export.*|series (start|end|type)|.*:"
)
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
    values, below = run(row), run(following)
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
    used = max((column + 1 for column, usual in enumerate(kinds) if usual != GAP), default=0)
    if position is not None and len(names) < used:
        names = _widened(names, rows[start : start + 3], kinds[:used], spaced, lines[position])
    elif spaced and len(names) > len(kinds):
        raise InputError(
            f"the header on line {lines[position or 0]} has {len(names)} words for {len(kinds)} columns. "
            "Join the words of each name, or put two spaces between names."
        )
    names += [""] * (len(kinds) - len(names))
    if position and len(set(filter(None, names))) < sum(map(bool, names)):
        names = _grouped(names, rows[position - 1])
    named, unnamed = distinct_names(names)
    if position is None:
        notes.append(f"There is no header, so the columns are named {listing(named, 4)}.")
    elif renamed := [new for old, new in zip(names, named, strict=True) if old and old != new]:
        notes.append(f"Some columns share a name, so the later ones are named {listing(renamed, 4)}.")
    return Header(named, position, unnamed, notes)


def distinct_names(names: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """The names with blanks filled and repeats numbered, and those that were blank."""
    taken, seen, result = set(names), Counter[str](), []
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
    if names and is_comment(names[0]):
        first = names[0].lstrip("#/% ")
        names = [first, *names[1:]] if first or len(names) <= width else names[1:]
    while len(names) > width and not names[-1]:
        names.pop()
    return names


def _best_row(rows: Sequence[list[str]], start: int, kinds: Sequence[str], options: Options) -> int | None:
    wanted = {fold(name) for name in (*(options.columns or ()), *(options.time or ()), options.id or "")} - {""}
    used = [column for column, usual in enumerate(kinds) if usual != GAP]
    best, best_score, distance = None, 0.0, 0.0
    for position in range(start - 1, max(start - _REACH, 0) - 1, -1):
        row = rows[position]
        text = "".join(row).strip()
        if not text or is_rule(text):
            distance += 0.2 * (not text)
            continue
        names = _cleaned(row, len(kinds))
        over = [names[column] for column in used if column < len(names) and names[column]]
        if all(kind(name) == GAP for name in over):
            continue
        comment = is_comment(row[0])
        prose = len(kinds) == 1 and len(names[0].split()) > 3
        if (comment and (len(names) != len(kinds) or prose or ":" in names[0])) or _is_title(names, over, used):
            continue
        if names[0] == "" and kinds[0] == TIME:  # the corner above the dates is often left empty
            over = ["", *over]
        score = (len(over) + len(set(over))) / (2 * len(used)) - distance - 0.3 * comment
        score += 0.4 * any(role(name) not in (None, "count") for name in over[:3] + over[-1:])
        score += 0.6 * any(fold(name) in wanted for name in over)
        score -= 0.5 * sum(_UNIT.fullmatch(name) is not None for name in over) / len(over)
        score -= 0.3 * (len(names) > len(kinds)) + 0.5 * bool(
            _DETAIL.fullmatch(fold(names[0])) and role(names[-1]) is None
        )
        score -= 0.2 * (0 < sum(kind(name) in (NUMBER, TIME) for name in over[:9]) < 3)
        if best is None or score > best_score:
            best, best_score = position, score
        distance += 0.01
    return best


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
    if all(usual in (TEXT, GAP) for usual in kinds[len(names) :]) and not spaced:
        return names
    raise InputError(
        f"the header on line {line} names {len(names)} of the {len(kinds)} columns. Quote any number that holds "
        f"the separator, or pass {flag('sep')}, or the header's line, 0 for none, as {flag('header')}."
    )


def _grouped(names: Sequence[str], above: Sequence[str]) -> list[str]:
    """Names that repeat, each led by its group's name from the row above, where merged cells leave blanks."""
    if sum(bool(cell.strip()) for cell in above) < 2:
        return list(names)
    counts, group, result = Counter(names), "", []
    for column, name in enumerate(names):
        group = (tidy(above[column]) if column < len(above) else "") or group
        result.append(f"{group} {name}".strip() if name and counts[name] > 1 else name)
    return result
