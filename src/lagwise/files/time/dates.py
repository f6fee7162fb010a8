"""What one cell says of time: a day in any of the ways that people write one, a time of day, a zone."""

import datetime
import re
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from lagwise.files.names import fold

_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari январь января",
    "february fevrier februar febrero febbraio fevereiro februari февраль февраля",
    "march mars marz maerz mrz marzo marco maart mrt marts март марта",
    "april avril abril aprile апрель апреля",
    "may mai mayo maggio maio mei maj маи мая",
    "june juin juni junio giugno junho июнь июня",
    "july juillet juli julio luglio julho июль июля",
    "august aout agosto augustus augusti август августа",
    "september septembre septiembre settembre setembro сентябрь сентября",
    "october octobre oktober octubre ottobre outubro октябрь октября",
    "november novembre noviembre novembro ноябрь ноября",
    "december decembre dezember diciembre dicembre dezembro desember декабрь декабря",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
_FILLERS = frozenset(
    """monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thur thurs fri sat sun
    montag dienstag mittwoch donnerstag freitag samstag sonntag mo di mi do fr sa so
    lundi mardi mercredi jeudi vendredi samedi dimanche
    st nd rd th er of de del at fy uhr г 年 月 日 년 월 일""".split()  # noqa: SIM905
)
_LETTERS = {
    **dict.fromkeys(("q", "qtr", "quarter", "t", "trim", "k", "kv", "quartal"), "q"),
    **dict.fromkeys(("w", "wk", "week", "kw", "cw"), "w"),
    **dict.fromkeys(("h", "s"), "h"),
    "m": "m",
    "d": "d",
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_ZONES = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "MEZ": 1,
    "MESZ": 2,
    "EET": 2,
    "EEST": 3,
    "MSK": 3,
    "JST": 9,
    "KST": 9,
    "AEST": 10,
    "AEDT": 11,
    "NZST": 12,
    "NZDT": 13,
    "EST": -5,
    "EDT": -4,
    "CST": -6,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_TOKEN = re.compile(r"\d+|[^\W\d_]+|[^\s\-/.,_'’]")
_ZONE = rf"(?: ?\(?(?P<zone>{'|'.join(sorted(_ZONES, key=len, reverse=True))})\)?)?"
_OFFSET = r"(?: ?(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<ahead_minutes>\d\d)?(?!\d))?"
_HALF_DAY = r"(?:\s?(?P<half>[AaPp])\.?\s?[Mm]\b\.?)?"
_CLOCK = r"(?P<hour>\d\d?)(?:[:h.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?)?"
_WHOLE_CLOCK = re.compile(_CLOCK + _HALF_DAY + _ZONE + _OFFSET + r"(?:\[[\w/+-]+\]| UTC)?")
# Where a time of day starts: at 9:30, 9h30 or 9 PM anywhere, and at T09, 0930 or 09.30 after a whole date.
_CLOCK_START = re.compile(
    r"(?<![\d:])(?=\d\d?(?::\d\d|h\d\d\b|\s?[AaPp]\.?[Mm]\b))"
    r"|(?:(?<=\d{8}[T :_])|(?<=[A-Za-z]\d{4}:)|(?<=\d{4}-\d\d-\d\d[T _])|(?<=\d\d[./]\d\d[./]\d{4} ))(?=\d\d)"
    r"|(?<=\d\.\d{4} )(?=\d\d?\.\d\d)"
)
_INTERVAL = re.compile(
    r"(.{8,}?)(?: [-–] | to )[^:]{8}.*"  # two dates, but not a date and its time of day
    r"|(.*\d:\d\d) [-–] \d\d?:\d\d|(\d\d?:\d\d)[-–]\d\d?:\d\d|(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d"
)
_ELAPSED = re.compile(r"(?P<sign>-)?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d):(?P<seconds>[0-5]\d(?:\.\d+)?)")
PACKED_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")  # 202401 or 20240131
_LONGEST = 80  # no time is longer, and the patterns above need not face longer text


class Grain(IntEnum):
    """The period that a date stands for, the longest first. A week counts as its Monday."""

    YEAR, HALF, QUARTER, MONTH, DAY = range(5)


class Day(NamedTuple):
    year: int  # below 100 where the century is not written
    month: int = 1
    day: int = 1
    grain: Grain = Grain.DAY
    open: bool = False  # written as 01/02/2024, so that month and day may be the other way round


class Clock(NamedTuple):
    microseconds: int
    offset: int | None = None  # minutes ahead of UTC
    nanoseconds: int = 0  # beyond the microseconds


def month_number(text: str) -> int | None:
    return _MONTHS.get(fold(text).rstrip("."))


def split(text: str) -> tuple[str, str]:
    """The day and the time of day in a cell, either of which may be empty. An interval stands for its start."""
    if len(text) > _LONGEST:
        return text, ""
    if _ELAPSED.fullmatch(text):
        return "", text
    if interval := _INTERVAL.fullmatch(text):
        text = interval[interval.lastindex or 0]
    found = _CLOCK_START.search(text)
    written = found and _WHOLE_CLOCK.match(text, found.start())
    if not written:
        return text, ""
    return (text[: written.start()].removesuffix("T").rstrip(" :,-") + text[written.end() :]).strip(), written.group()


def clock(text: str) -> Clock | None:
    parts = _WHOLE_CLOCK.fullmatch(text)
    if parts is None:
        return None
    hour, minute, second = (int(part or 0) for part in parts.group("hour", "minute", "second"))
    if parts["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (parts["half"] in "Pp")
    seconds = 3600 * hour + 60 * minute + second
    offset = 60 * _ZONES[parts["zone"]] if parts["zone"] else None
    if parts["sign"]:
        offset = (60 * int(parts["ahead"]) + int(parts["ahead_minutes"] or 0)) * (1 if parts["sign"] == "+" else -1)
    if minute > 59 or second > 60 or seconds > 86_400 or abs(offset or 0) > 15 * 60:
        return None
    fraction = (parts["fraction"] or "").ljust(9, "0")
    return Clock(10**6 * seconds + int(fraction[:6]), offset, int(fraction[6:9]))


def elapsed(text: str) -> float | None:
    """The seconds on a stopwatch, whose hours may pass 24."""
    parts = _ELAPSED.fullmatch(text)
    if parts is None:
        return None
    seconds = 3600 * int(parts["hours"]) + 60 * int(parts["minutes"]) + float(parts["seconds"])
    return -seconds if parts["sign"] else seconds


@lru_cache(maxsize=1024)
def day(text: str) -> Day | None:
    """The fields of a day, a week, a month, a quarter or a year. They are not yet known to be on the calendar."""
    shape, numbers = _shape(text) if len(text) <= _LONGEST else ("", [])
    match shape, numbers:
        case "Ynn" | "Ybn" | "Ymndn", [year, month, date]:
            return Day(year, month, date)
        case "nnY" | "nny", [date, month, year]:
            return Day(year, month, date, open=True)
        case ("nbY" | "nby", [date, month, year]) | ("bnY" | "bny", [month, date, year]):
            return Day(year, month, date)
        case "C", [digits]:
            return Day(digits // 10_000, digits // 100 % 100, digits % 100)
        case "Ymn", [year, 13]:  # the yearly mean, in tables of labour statistics
            return Day(year, grain=Grain.YEAR)
        case ("Yn" | "Yb" | "Ymn" | "yb", [year, month]) | ("nY" | "bY" | "by" | "mnY", [month, year]):
            return Day(year, month, grain=Grain.MONTH)
        case ("Yqn" | "Yr" | "Ynq", [year, part]) | ("qnY" | "nqY" | "qny" | "nqy" | "rY" | "rqY", [part, year]):
            return Day(year, 3 * part - 2, grain=Grain.QUARTER)
        case ("Yhn", [year, part]) | ("hnY" | "nhY", [part, year]):
            return Day(year, 6 * part - 5, grain=Grain.HALF)
        case ("Ywn", [year, week]) | ("wnY", [week, year]):
            return _week(year, week, 1)
        case "Ywnn", [year, week, weekday]:
            return _week(year, week, weekday)
        case "Y", [year]:
            return Day(year, grain=Grain.YEAR)
        case "YY", [year, following] if following == year + 1:
            return Day(year, grain=Grain.YEAR)
    return None


def is_time(text: str) -> bool:
    """Whether a cell looks like a date, a time of day, or both."""
    date, time = split(text)
    return day(date) is not None if date else bool(time)


def _shape(text: str) -> tuple[str, list[int]]:
    """A letter for each word, and the numbers: Y for a year, y for what may be one in two digits, n for another
    small number, C for eight digits, b for a month's name, r for a Roman quarter, and q, w, h, m and d as written.
    """
    shape = last_digits = ""
    numbers = []
    for token in _TOKEN.findall(fold(text)):
        if token.isdecimal():
            year = len(token) == 4 and 1000 <= int(token) < 3000
            shape += "Y" if year else "n" if len(token) <= 2 else "C" if len(token) == 8 else "?"
            numbers.append(int(token))
            last_digits = token
        elif token in _MONTHS or token in _ROMAN:
            shape += "b" if token in _MONTHS else "r"
            numbers.append(_MONTHS.get(token) or _ROMAN[token])
        elif token not in _FILLERS:
            shape += _LETTERS.get(token, "?")
    if "Y" not in shape and len(last_digits) == 2:
        shape = "y".join(shape.rsplit("n", 1))
    return shape, numbers


def _week(year: int, week: int, weekday: int) -> Day | None:
    try:
        date = datetime.date.fromisocalendar(year, week, weekday)
    except ValueError:
        return None
    return Day(date.year, date.month, date.day)
