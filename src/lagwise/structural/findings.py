"""What a fit shows, in sentences for a reader who is no statistician."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from lagwise.core.text import about
from lagwise.core.time.calendar import WEEKDAYS
from lagwise.core.time.clock import Clock
from lagwise.core.time.holidays import countries
from lagwise.core.types import FloatArray, IntArray
from lagwise.structural.effects import ALL_HOLIDAYS, Effect

_CLEAR = 2.6  # standard errors: the 1% level
_STANDS_OUT = 1.2  # times the common effect of holidays; less is not worth a sentence
_MOST_TOLD = 5  # so that the findings fit on a screen
_MONTHS = "January February March April May June July August September October November December"


def _by(effect: Effect) -> str:
    share = f", or {about(100 * effect.share)}%" if abs(effect.share) < 10 else ""
    return f"by about {about(effect.size)}{share}"


def of_effects(effects: Sequence[Effect], series: str, unit: str) -> Iterator[str]:
    clear = [effect for effect in effects if abs(effect.size) > _CLEAR * effect.error]
    clear.sort(key=lambda effect: -abs(effect.size) / (effect.error + 1e-300))
    yield from _of_holidays(effects, clear, series)
    for effect in [effect for effect in clear if effect.kind != "holiday"][:_MOST_TOLD]:
        verb = "raises" if effect.size > 0 else "lowers"
        if effect.kind == "input":
            yield f"One unit more of {effect.name} {verb} {series} {_by(effect)}, on average."
        else:
            yield f"Each {unit} with {effect.name} {verb} {series} {_by(effect)}."
    unclear = [effect.name for effect in effects if effect.kind == "event" and effect not in clear]
    if unclear:
        yield f"There is no clear effect of {', '.join(unclear[:_MOST_TOLD])}."


def _of_holidays(effects: Sequence[Effect], clear: Sequence[Effect], series: str) -> Iterator[str]:
    every = next((effect for effect in effects if (effect.kind, effect.name) == ("holiday", ALL_HOLIDAYS)), None)
    if every is not None and every in clear:
        yield f"Public holidays {'raise' if every.size > 0 else 'lower'} {series} {_by(every)}."
    elif every is not None:
        yield "Public holidays have no clear effect in common."
    common = 0 if every is None else every.size
    named = [effect for effect in clear if effect.kind == "holiday" and abs(effect.size - common) > 2 * effect.error]
    if every is not None and np.isfinite(every.share):  # the same share of a busier weekday is nothing special
        named = [effect for effect in named if abs(effect.share) > _STANDS_OUT * abs(every.share)]
    largest = max(named, key=lambda effect: abs(effect.size), default=None)
    if largest is not None and abs(largest.size) > _STANDS_OUT * abs(common):
        yield f"{largest.name} matters most: it {'raises' if largest.size > 0 else 'lowers'} {series} {_by(largest)}."


def _extremes(values: FloatArray, codes: IntArray) -> tuple[int, int, float]:
    """The codes with the highest and the lowest mean, and the distance between those."""
    means = pd.Series(values).groupby(codes).mean()
    return int(means.idxmax()), int(means.idxmin()), float(means.max() - means.min())


def of_seasons(parts: Mapping[str, FloatArray], clock: Clock | None, noise: float, unit: str) -> Iterator[str]:
    """Each season that is larger than the noise from row to row."""
    for name, part in parts.items():
        if name.startswith("cycle ") and np.ptp(part) > noise:
            period = name.removeprefix("cycle ")
            yield f"A cycle of {period} {unit}s spans about {about(np.ptp(part))} from low to high."
    if clock is None:
        return
    labels = {
        "day": ((clock.phase("day") * 24 + 1e-6).astype(np.int64), [f"around {hour}:00" for hour in range(24)]),
        "week": (clock.weekday, [f"on {day}s" for day in WEEKDAYS]),
        "month": (clock.day_of_month - 1, [f"on day {day}" for day in range(1, 32)]),
        "year": (clock.month - 1, [f"in {month}" for month in _MONTHS.split()]),
    }
    if clock.step > 80:
        labels["year"] = ((clock.month - 1) // 3, [f"in quarter {quarter}" for quarter in range(1, 5)])
    for name, (codes, words) in labels.items():
        if name in parts:
            high, low, swing = _extremes(parts[name], codes)
            if swing > noise * (2 if name == "month" else 1):
                yield (
                    f"Over the {name}, the series is highest {words[high]} and lowest {words[low]}, "
                    f"about {about(swing)} apart."
                )


def of_shift(when: str, size: float) -> str:
    return (
        f"At {when} the level stepped {'up' if size > 0 else 'down'} by about {about(size)}, and the forecast keeps it."
    )


def of_closure(cause: str) -> str:
    times = {"day": "at some times of day", "week": "at some times of the week", "holidays": "on some or all holidays"}
    return f"The series was always zero {times.get(cause, f'at one value of {cause}')}, and so is the forecast."


def hint(codes: Sequence[str]) -> str:
    places = " or ".join(countries()[code] for code in codes)
    return (
        f"The days that stand out look like the public holidays of {places}. The forecast does not assume so; "
        f"if they are, pass holidays='{codes[0]}', or --holidays {codes[0]} to the command."
    )
