"""From the flags to a model and a horizon."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from lagwise.cli.flags import spelled
from lagwise.core.errors import InputError, listing, log, plural
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.options import choice, probabilities
from lagwise.core.registry import FAMILIES
from lagwise.core.time.periods import seasonal_periods
from lagwise.files.events import read_events

_FAMILIES = {family.name: family for family in FAMILIES}
_DEFAULT_HORIZON = 10  # as in R's forecast package, for a series with no season


def model_of(
    options: dict[str, Any], horizon: int | None = None, families: Sequence[str] = tuple(_FAMILIES)
) -> Model[Fit]:
    name = choice("--model", options.pop("model", "auto").lower(), families)
    if "period" in options and "periods" not in options and takes(name, "periods"):
        options["periods"] = str(options.pop("period"))
    if foreign := [option for option in options if not takes(name, option)]:
        owners = " or ".join(other for other in families if takes(other, foreign[0]))
        raise InputError(
            f"{spelled(foreign[0])} is not an option of --model {name}. Leave it out, or pass --model {owners}."
        )
    if "order" in options:
        is_arima = takes(name, "seasonal_order")
        options["order"] = _arima_order_of("--order", options["order"]) if is_arima else _states_of(options["order"])
    if "seasonal_order" in options:
        options["seasonal_order"] = _arima_order_of("--seasonal-order", options["seasonal_order"])
    if "delay" in options:
        options["delay"] = delay_of(options["delay"])
    if "transform" in options and not np.isnan(power := pd.to_numeric(options["transform"], errors="coerce")):
        options["transform"] = float(power)
    if "periods" in options:
        options["periods"] = _periods_of(options["periods"])
    if "events" in options:
        options["events"] = read_events(options["events"])
    if "bounds" in options:
        options["bounds"] = _bounds_of(options["bounds"])
    model = _FAMILIES[name].load()(**options)
    return model if horizon is None else model._for_horizon(horizon)


def _arima_order_of(flag: str, text: str) -> tuple[int, ...]:
    parts = text.strip("()").replace(",", " ").split()
    if len(parts) != 3 or not all(part.isdecimal() for part in parts):
        season = ", and the season as --period" if len(parts) == 4 else ""
        raise InputError(f"{flag} is {text!r}. Pass three whole numbers, such as 1,1,1{season}.")
    return tuple(map(int, parts))


def _states_of(text: str) -> int:
    if not text.isdecimal():
        raise InputError(f"--order is {text!r}. Pass the number of states, such as 2.")
    return int(text)


def _periods_of(text: str) -> list[float]:
    try:
        return [] if text.lower() in ("none", "1") else [float(part) for part in text.strip("()").split(",")]
    except ValueError:
        raise InputError(f"--periods is {text!r}. Pass the rows in each season, such as 7,365.25, or none.") from None


def _bounds_of(text: str) -> tuple[float | None, ...]:
    try:
        lower, upper = (side.strip().lower() for side in text.strip("()").split(","))
        return tuple(None if side in ("", "none") else float(side) for side in (lower, upper))
    except ValueError:
        raise InputError(
            f"--bounds is {text!r}. Pass the least and the greatest value, such as 0,100, with none for an open side."
        ) from None


def delay_of(text: str) -> int | tuple[int | None, ...] | None:
    """--delay: one number for all the inputs, or one for each, where "auto" leaves it to be chosen."""
    parts = text.strip("()[]").replace(",", " ").split()
    if not parts or not all(part.isdecimal() or part == "auto" for part in parts):
        raise InputError(f"--delay is {text!r}. Pass a whole number, or one for each input, such as 1,15 or 1,auto.")
    delays = tuple(None if part == "auto" else int(part) for part in parts)
    return delays[0] if len(delays) == 1 else delays


def takes(name: str, option: str) -> bool:
    """Whether the family of this name has the option. An unknown family has none."""
    return name in _FAMILIES and option in {field.name for field in fields(_FAMILIES[name].load())}  # type: ignore[arg-type]


def takes_one_series(model: Model[Fit]) -> bool:
    return not model._capabilities.several_outputs


def quantiles_of(texts: list[str] | None) -> tuple[float, ...]:
    """The probabilities in --quantiles, which may be repeated and may hold several."""
    parts = " ".join(texts or ()).replace(",", " ").split()
    try:
        return probabilities([float(part) for part in parts])
    except ValueError:
        raise InputError(
            f"--quantiles is {' '.join(texts or ())!r}. Pass probabilities above 0 and below 1, such as 0.1,0.5,0.9."
        ) from None


def default_horizon(index: pd.Index, period: int | None = None) -> int:
    """One season, but no less than a few rows."""
    season = period or next(iter(seasonal_periods(index)), 1)
    if season >= 7:  # a week of days, or more
        return season
    return 2 * season if season >= 4 else _DEFAULT_HORIZON  # two years of quarters, or two working weeks


def horizon_of(fit: Fit, future: pd.DataFrame | None, asked: int | None) -> int:
    """The horizon asked for, if the file has the future inputs for it; or else the default, as far as they go."""
    rows = 0 if future is None else len(future)
    horizon = asked or rows or default_horizon(fit._data.index, fit.model._period)
    needed, reason = fit._future_rows(horizon) if fit._data.exog_columns else (0, "")
    reachable = horizon - needed + rows
    if needed > rows and (asked or reachable < 1):
        raise InputError(
            f"There are future inputs for {plural(rows, 'row')}, but a {horizon}-step forecast{reason} needs "
            f"{needed}. End FILE with {plural(needed, 'row')} that give {listing(fit._data.exog_names)} and leave "
            f"the target empty{f', or pass --horizon {reachable}' if reachable > 0 else ''}."
        )
    return asked or announced(min(horizon, reachable))


def announced(horizon: int) -> int:
    log.info(f"Forecasting {plural(horizon, 'row')}; --horizon sets another number.")
    return horizon
