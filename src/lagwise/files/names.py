"""Names of columns: matching them leniently, and telling what they say about time."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from lagwise.core.errors import InputError, listing
from lagwise.files.messages import quoted

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]\s*$")
_WORD = re.compile(r"[^\W_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_ROLES = {
    "date": "date dates datum fecha datetime dato tarih дата 日期 日付 年月日 yyyymmdd yyyymm yearmonth "
    "aaaammjj aaaamm",
    "time": "time timestamp ds zeit uhrzeit zeitstempel temps tiempo tempo tijd tid czas horodate время 时间 時間 "
    "epoch unix unixtime",
    "year": "year yr yyyy yy annee an jahr ano anno jaar ar rok год 年",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal",
    "month": "month mon mo mois monat mes mese maand manad месяц 月",
    "week": "week wk yearweek yyyyww semaine woche kalenderwoche kw semana settimana",
    "day": "day dy dd jour tag dia giorno dag день 日",
    "yearday": "doy dayofyear yday",
    "hour": "hour hr hh heure stunde hora ora uur hourending",
    "minute": "minute mn",
    "second": "second ss",
    "period": "period periode periodo",
    "count": "t n k i index idx step sample obs observation row record no nr id tick "
    "seconds sec secs ms millis elapsed",
}
_ROLE_OF = {word: role for role, words in _ROLES.items() for word in words.split()}


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """The text without letter case, accents, invisible marks or spare spaces."""
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = "".join(letter for letter in letters if unicodedata.category(letter) not in ("Mn", "Cf"))
    return " ".join(text.casefold().split())


def _letters(name: str) -> str:
    return re.sub(r"[\s_.\-]+", "", fold(name))


def _without_unit(name: str) -> str:
    return _letters(_UNIT.sub("", name))


def matches(name: str, columns: Iterable[object]) -> list[str]:
    """The columns that fit `name` under the strictest comparison that any of them passes."""
    spelled = [str(column) for column in columns]
    for simplify in (str, str.strip, str.casefold, fold, _letters):
        if found := [column for column in spelled if simplify(column) == simplify(name)]:
            return found
    return [column for column in spelled if _without_unit(column) == _letters(name)]


def match_column(name: str, columns: Iterable[object], option: str) -> str:
    """Return the column that `name` means, whatever its letter case, spaces, accents and unit in brackets.

    Parameters
    ----------
    name : str
        The name as the user typed it.
    columns : iterable
        The real names.
    option : str
        The option that took the name, for the message when none fits or several do.

    Examples
    --------
    >>> match_column("debit", ["Date", "Débit (m³/s)"], "--target")
    'Débit (m³/s)'
    """
    spelled = [str(column) for column in columns]
    found = matches(str(name), spelled)
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{option} is {quoted(name)}, which fits {listing(found)}. Spell one of them exactly.")
    near = difflib.get_close_matches(str(name), spelled, 1)
    remedy = f"Did you mean {quoted(near[0])}?" if near else "Name one of them."
    if all(matches(part.strip(), spelled) for part in str(name).split(",")):
        remedy = "Give each name on its own, repeating the flag."
    raise InputError(f"{option} is {quoted(name)}, but the columns are {listing(spelled)}. {remedy}")


def role(name: str) -> str | None:
    """What a name says of time: "date", "time", a part such as "year", "period", "count", or nothing."""
    if whole := _ROLE_OF.get(_without_unit(name).lstrip("#")):
        return whole
    words = _WORD.findall(fold(_HUMP.sub(" ", _UNIT.sub("", name))))
    if {"date", "datum", "fecha", "datetime"}.intersection(words) and "to" not in words:  # not "sales to date"
        return "date"
    # "time_utc" is a time, but "response_time" is a measurement.
    return "time" if words[:1] == ["time"] or "timestamp" in words else None
