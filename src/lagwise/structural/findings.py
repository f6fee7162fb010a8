"""What a fit shows, in sentences for a reader who is no statistician."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from lagwise.core.text import about
from lagwise.core.time.calendar import WEEKDAYS
from lagwise.core.time.holidays import countries
from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.structural.closures import Closure, closed_rows
from lagwise.structural.design import Rows
from lagwise.structural.effects import ALL_HOLIDAYS, Effect
from lagwise.structural.parameters import Run

_CLEAR = 2.6  # standard errors: the 1% level
_CLEAR_RANGE = 4.0  # the same for the highest against the lowest of 12 to 31 means, by Tukey's studentised range
_STANDS_OUT = 1.2  # times the common effect of holidays; less is not worth a sentence
_MOST_TOLD = 5  # so that the findings fit on a screen
_MONTHS = "January February March April May June July August September October November December"


def _by(effect: Effect) -> str:
    share = f", or {about(100 * effect.share)}%" if abs(effect.share) < 10 else ""
    return f"by about {about(effect.size)}{share}"


def _verb(effect: Effect) -> str:
    return "raises" if effect.size > 0 else "lowers"


def _clarity(effect: Effect) -> float:
    """Its size in standard errors. That of an input whose slope changes sign is the lesser at its two ends."""
    if _reverses(effect):
        return min(map(_clarity, effect.ends))
    return abs(effect.size) / (effect.error + 1e-300)


def _reverses(effect: Effect) -> bool:
    """Whether an input clearly works both ways, as the temperature does on the demand for power."""
    return len({_verb(end) for end in effect.ends if _clarity(end) > _CLEAR}) == 2


def of_effects(effects: Sequence[Effect], series: str, unit: str) -> Iterator[str]:
    clear = sorted((effect for effect in effects if _clarity(effect) > _CLEAR), key=_clarity, reverse=True)
    yield from _of_holidays(effects, clear, series)
    for effect in [effect for effect in clear if effect.kind != "holiday"][:_MOST_TOLD]:
        verb = _verb(effect)
        if _reverses(effect):
            low, high = effect.ends
            yield (
                f"Where {effect.name} is low, one unit more {_verb(low)} {series} by about {about(low.size)}. "
                f"Where it is high, one unit more {_verb(high)} {series} by about {about(high.size)}."
            )
        elif effect.kind == "input":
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
        yield f"{largest.name} matters most: it {_verb(largest)} {series} {_by(largest)}."


def _extremes(values: FloatArray, codes: IntArray) -> tuple[int, int, float]:
    """The codes with the highest and the lowest mean, and the distance between those."""
    means = pd.Series(values).groupby(codes).mean()
    return int(means.idxmax()), int(means.idxmin()), float(means.max() - means.min())


def _differ_clearly(run: Run, season: str, high: BoolArray, low: BoolArray) -> bool:
    """Whether a season differs between these rows by more than a wandering level or a few values would make it."""
    if any(closure.component == season for closure in run.parameters.closures):
        return True
    regression = run.parameters.regression
    own = np.repeat([block.component == season for block in regression.blocks], regression.widths)
    contrast = own * (run.matrix @ (high / high.sum() - low / low.sum()))
    return bool(regression.coefficients @ contrast > _CLEAR_RANGE * np.linalg.norm(regression.root @ contrast))


def of_seasons(run: Run, parts: Mapping[str, FloatArray], noise: float, unit: str) -> Iterator[str]:
    """Each season that is larger than the noise from row to row, and than its own uncertainty."""
    clock = run.rows.clock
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
            is_large = swing > noise * (2 if name == "month" else 1)
            if is_large and _differ_clearly(run, name, codes == high, codes == low):
                yield (
                    f"Over the {name}, the series is highest {words[high]} and lowest {words[low]}, "
                    f"about {about(swing)} apart."
                )


def of_shift(when: str, size: float) -> str:
    return (
        f"At {when} the level stepped {'up' if size > 0 else 'down'} by about {about(size)}, and the forecast keeps it."
    )


def of_closures(closures: Sequence[Closure], rows: Rows, y: FloatArray) -> Iterator[str]:
    times = {"day": "at some times of day", "week": "at some times of the week", "holidays": "on some or all holidays"}
    for cause in dict.fromkeys(closure.component for closure in closures):
        own = [closure for closure in closures if closure.component == cause]
        when = times.get(cause, f"during {cause}")
        if own[0].factor[0] == "input":
            when = f"when {cause} was {own[0].values[0]:g}"
        how_often = "nearly always" if np.nan_to_num(y[closed_rows(own, rows)]).any() else "always"
        yield f"The series was {how_often} zero {when}, and so is the forecast."


def hint(codes: Sequence[str]) -> str:
    places = " or ".join(countries()[code] for code in codes)
    return (
        f"The days that stand out look like the public holidays of {places}. The forecast does not assume so; "
        f"if they are, pass holidays='{codes[0]}', or --holidays {codes[0]} to the command."
    )
