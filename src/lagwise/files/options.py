"""The reader's options, checked once and put in their plain form."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lagwise.core import options
from lagwise.core.errors import InputError
from lagwise.files.cells import Markers
from lagwise.files.messages import flag

LAYOUTS = ("columns", "curves", "transposed")
AGGREGATES = ("mean", "sum", "last", "count")
NUMBER_FORMATS = ("excel", "unix", "number")
SPACES = " "  # as a separator, any run of spaces and tabs
_MARKS = {"tab": "\t", "\\t": "\t", "space": SPACES, "spaces": SPACES, "comma": ",", "semicolon": ";", "bar": "|"}


@dataclass(frozen=True)
class Options:
    time: tuple[str, ...] | None = None
    id: str | None = None
    columns: tuple[str, ...] | None = None
    sheet: str | int | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: int | None = None
    date_format: str | None = None
    dayfirst: bool | None = None
    freq: Any = None
    missing: Markers = Markers()  # noqa: RUF009 (immutable)
    layout: str | None = None
    aggregate: str | None = None
    exog: tuple[str, ...] | None = None

    @property
    def named(self) -> tuple[str, ...]:
        """Every name of a column that the options give."""
        return (*(self.columns or ()), *(self.exog or ()), *(self.time or ()), *filter(None, [self.id]))


def checked(**given: Any) -> Options:
    """Options from the arguments of `read`, of which None leaves the choice to the reader."""
    plain = {name: _CHECKS[name](name, value) for name, value in given.items() if value is not None}
    if plain.get("columns") and plain.get("exog"):
        plain["columns"] += plain["exog"]
    return Options(**plain)


def _several(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else [value]


def _name(keyword: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise InputError(f"{flag(keyword)} is {value!r:.60}. Pass a name.")
    return str(value)


def _names(keyword: str, value: Any) -> tuple[str, ...] | None:
    return tuple(_name(keyword, name) for name in _several(value)) or None


def _separator(keyword: str, value: Any) -> str:
    mark = _MARKS.get(value.lower(), value) if isinstance(value, str) else ""
    if len(mark) != 1 or mark.isalnum() or mark in '"\r\n\0':
        raise InputError(f"{flag(keyword)} is {value!r:.60}. Pass one character such as ';', or 'tab' or 'space'.")
    return mark


def _decimal(keyword: str, value: Any) -> str:
    mark = {"point": ".", "dot": ".", "comma": ","}.get(value, value) if isinstance(value, str) else value
    return options.choice(flag(keyword), mark, (".", ","))


def _encoding(keyword: str, value: Any) -> str:
    try:
        "a".encode(value)
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{flag(keyword)} is {value!r:.60}. Pass an encoding such as 'utf-8' or 'cp1252'.") from None


def _date_format(keyword: str, value: Any) -> str:
    if not isinstance(value, str) or not (value in NUMBER_FORMATS or re.search("%[a-zA-Z]", value)):
        raise InputError(
            f"{flag(keyword)} is {value!r:.60}. Pass a pattern such as '%d/%m/%Y %H:%M', "
            "or 'excel', 'unix' or 'number'."
        )
    return value


_CHECKS: dict[str, Any] = {
    "time": lambda keyword, value: ("none",) if value is False else _names(keyword, value),
    "id": _name,
    "columns": _names,
    "sheet": _name,
    "sep": _separator,
    "decimal": _decimal,
    "encoding": _encoding,
    "header": lambda keyword, value: options.whole(
        flag(keyword), int(value) if isinstance(value, bool) else value, 0, 10**6
    ),
    "date_format": _date_format,
    "dayfirst": options.flag,
    "freq": lambda _, value: value,  # what it may be depends on the kind of time that the file has
    "missing": lambda _, value: Markers.of(_several(value)),
    "layout": lambda keyword, value: options.choice(flag(keyword), value, LAYOUTS),
    "aggregate": lambda keyword, value: options.choice(flag(keyword), value, AGGREGATES),
    "exog": _names,
}
