"""Turn values into JSON and a list of plain arrays, and back. Nothing is pickled, and no code is named.

Anything but a JSON scalar becomes an object with one key, which is its type.
"""

import datetime
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any

import numpy as np
import pandas as pd
from dateutil import relativedelta
from pandas.tseries.frequencies import to_offset

from lagwise.core.errors import InputError
from lagwise.core.storage.schema import BY_CLASS, schema_of
from lagwise.core.types import Array


class Encoder:
    """Gives the JSON form of values, and gathers their arrays, each once, and the version of each kind."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self.versions: dict[str, int] = {}
        self._positions: dict[int, int] = {}  # by the array's identity

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufcU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"float": repr(value)}
        if (schema := BY_CLASS.get(type(value))) is not None:
            self.versions[schema.kind] = schema.version
            return {
                "object": [schema.kind, {name: self.encode(item) for name, item in schema.fields_of(value).items()}]
            }
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
            if id(value) not in self._positions:
                self._positions[id(value)] = len(self.arrays)
                self.arrays.append(value)
            return {"array": self._positions[id(value)]}
        tag, parts = _take_apart(value)
        return {tag: [self.encode(part) for part in parts]}


def _take_apart(value: Any) -> tuple[str, Any]:
    if type(value) in (tuple, list):
        return type(value).__name__, value
    if type(value) is dict:
        return "dict", value.items()
    if isinstance(value, complex):
        return "complex", (value.real, value.imag)
    if isinstance(value, datetime.datetime):
        return "timestamp", (pd.DatetimeIndex([value]),)
    if isinstance(value, datetime.timedelta):
        return "timedelta", (pd.Timedelta(value).value,)
    if isinstance(value, datetime.date | datetime.time):
        return "date" if isinstance(value, datetime.date) else "time", (value.isoformat(),)
    if isinstance(value, pd.Period):
        return "period", (pd.PeriodIndex([value]),)
    if isinstance(value, pd.RangeIndex):
        return "range index", (value.start, value.stop, value.step, value.name)
    if isinstance(value, pd.DatetimeIndex):
        return "datetime index", (value.asi8, value.unit, _zone_name(value), _frequency(value), value.name)
    if isinstance(value, pd.TimedeltaIndex):
        return "timedelta index", (value.asi8, value.unit, value.freqstr, value.name)
    if isinstance(value, pd.PeriodIndex):
        return "period index", (value.asi8, value.freqstr, value.name)
    if isinstance(value, pd.Index):
        numeric = isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf"
        return "index", (value.to_numpy() if numeric else value.tolist(), value.name)
    if is_dataclass(value):
        raise InputError(
            f"Cannot save a {type(value).__name__}: a model file holds only lagwise's own models. Pickle the fit."
        )
    raise InputError(
        f"Cannot save {value!r:.60}, of type {type(value).__name__}. Use text, numbers or dates as labels."
    )


def _zone_name(index: pd.DatetimeIndex) -> str | int | None:
    """The zone's name in the tz database, or its fixed offset in seconds."""
    if index.tz is None:
        return None
    if (offset := index.tz.utcoffset(None)) is not None:
        return int(offset.total_seconds()) or "UTC"
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return str(name or getattr(index.tz, "_filename", "").rpartition("zoneinfo/")[2])  # dateutil's has only a path


def _frequency(index: pd.DatetimeIndex) -> Any:
    """The frequency's name if that says all, and otherwise its class, multiple, normalization and settings."""
    step = index.freq
    if step is None:
        return None
    settings = dict(step.kwds)
    if (calendar := settings.pop("calendar", None)) is not None:
        settings["holidays"] = [str(day) for day in calendar.holidays]
        if (np.busdaycalendar(settings["weekmask"]).weekmask != calendar.weekmask).any():  # given a calendar alone
            settings["weekmask"] = "".join("1" if works else "0" for works in calendar.weekmask)
    elif type(step) is not pd.DateOffset:
        with suppress(ValueError):
            if to_offset(index.freqstr) == step:
                return index.freqstr
    if not isinstance(weekday := settings.get("weekday"), int | None):  # dateutil's, as in MO(2)
        settings["weekday"] = (weekday.weekday, weekday.n)
    return type(step).__name__, step.n, step.normalize, settings


def _offset(stored: Any) -> Any:
    if isinstance(stored, dict):  # this form and the next are those of format 1
        return pd.offsets.CustomBusinessDay(**stored)
    if isinstance(stored, list):
        return pd.DateOffset(stored[0], **stored[1])
    if not isinstance(stored, tuple):
        return stored
    name, multiple, normalize, settings = stored
    if name not in pd.offsets.__all__:  # the user's own class, or one of a later pandas
        return None
    if isinstance(settings.get("weekday"), tuple):
        settings["weekday"] = relativedelta.weekday(*settings["weekday"])
    return getattr(pd.offsets, name)(multiple, normalize, **settings)


def _datetime_index(ticks: Array, unit: str, zone: str | int | None, step: Any, name: Any) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(ticks.astype(f"datetime64[{unit}]"), name=name)
    if zone is not None:
        tz = datetime.timezone(datetime.timedelta(seconds=zone)) if isinstance(zone, int) else zone
        index = index.tz_localize("UTC").tz_convert(tz)
    step = _offset(step)
    try:
        return pd.DatetimeIndex(index, freq=step) if step else index
    except ValueError:  # pandas renames frequencies between versions; the dates themselves still give the step
        return index


_BUILDERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda *items: items,
    "list": lambda *items: list(items),
    "dict": lambda *items: dict(items),
    "complex": complex,
    "timestamp": lambda index: index[0],
    "period": lambda index: index[0],
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "datetime index": _datetime_index,
    "timedelta index": lambda ticks, unit, step, name: pd.TimedeltaIndex(
        ticks.astype(f"m8[{unit}]"), freq=step, name=name
    ),
    "period index": lambda ordinals, step, name: pd.PeriodIndex.from_ordinals(ordinals, freq=step, name=name),
    "index": lambda labels, name: pd.Index(labels, name=name, tupleize_cols=False),
}


def decode(node: Any, arrays: Callable[[int], Array], versions: Mapping[str, int]) -> Any:
    """The value that an `Encoder` took apart, migrated from these versions. A malformed node may raise any error."""
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "float":
        return float(content)
    if tag == "array":
        return arrays(content)
    if tag != "object":
        return _BUILDERS[tag](*(decode(part, arrays, versions) for part in content))
    kind, fields = content
    if (schema := schema_of(kind)) is None:
        raise ValueError(f"unknown kind {kind!r}")
    return schema.restore({name: decode(item, arrays, versions) for name, item in fields.items()}, versions[kind])
