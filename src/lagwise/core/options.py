"""Checks of the options that models and methods take. Each returns the option in its plain Python form."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from lagwise.core.errors import InputError, listing
from lagwise.core.limits import MAX_ORDER, MAX_SAMPLES
from lagwise.core.types import Array, Seed


def whole(name: str, value: Any, low: int = 0, high: int = MAX_ORDER) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} is {value!r}. Pass a whole number from {low} to {high:,}.")
    return int(value)


def whole_or_none(name: str, value: Any, low: int = 0, high: int = MAX_ORDER) -> int | None:
    return None if value is None else whole(name, value, low, high)


def require_room(what: str, *sizes: int) -> None:
    """Refuse sizes that may each keep to its own limit, but whose product is too many numbers to hold."""
    if math.prod(sizes) > MAX_SAMPLES:
        raise InputError(
            f"{what} would take {' × '.join(f'{size:,}' for size in sizes)} numbers, and the limit is "
            f"{MAX_SAMPLES:,}. Ask for fewer at a time."
        )


def positive(name: str, value: Any, high: float = math.inf) -> float:
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not (0 < float(value) <= high and math.isfinite(value))
    ):
        bound = f" and at most {high:g}" if high < math.inf else ""
        raise InputError(f"{name} is {value!r}. Pass a number above 0{bound}.")
    return float(value)


def finite_numbers(name: str, value: Any) -> Array:
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(f"{name} has parts of unequal size. Pass matrices of one shape.") from None
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise InputError(f"{name} is {value!r:.60}. Pass finite numbers.")
    return array + 0.0


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Pass True or False.")
    return bool(value)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} is {value!r}. The choices are {listing(allowed)}.")
    return str(value)


def percent_levels(level: Any) -> tuple[float, ...]:
    """One level or several, in percent, in rising order."""
    given = _listed(level)
    for value in given:
        if not isinstance(value, Real) or not 1 < float(value) < 100:
            raise InputError(f"level is {value!r}. Pass a percentage above 1 and below 100, such as 95.")
    return tuple(sorted({float(value) for value in given}))


def percent_level(level: Any) -> float:
    levels = percent_levels(level)
    if len(levels) != 1:
        raise InputError(f"level is {level!r}. Pass one percentage, such as 95.")
    return levels[0]


def probability(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}. Pass a probability above 0 and below 1, such as 0.9.")
    return float(value)


def probabilities(quantiles: Any) -> tuple[float, ...]:
    """No probability, one or several, in rising order. They are rounded, so that 3 * 0.1 names the column "0.3"."""
    checked = [probability("A quantile", value) for value in _listed(quantiles)]
    return tuple(sorted({float(f"{value:.15g}") for value in checked}))


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value]


def generator(rng: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng is {rng!r}. Pass a whole number from 0, or a numpy Generator.") from None


def seed(rng: Seed) -> int:
    """An integer that stands for `rng` in a frozen model, so that the model can be saved and fitted twice alike."""
    if isinstance(rng, int | np.integer) and rng >= 0:
        return int(rng)
    return int(generator(rng).integers(2**63))
