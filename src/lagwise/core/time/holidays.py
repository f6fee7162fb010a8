"""Public holidays by country or region, from the `holidays` package, which is imported on first use."""

import datetime
import difflib
import re
from functools import lru_cache
from typing import Any

from lagwise.core.errors import InputError, listing

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_ESTIMATED = re.compile(r" \(estimated\)|, estimated(?=\))")  # marks a lunar holiday that is still to come
_EXAMPLE = "such as 'DE', or 'DE-BY' for a region"


@lru_cache(maxsize=1)
def countries() -> dict[str, str]:
    """Each country's name, by its ISO 3166 code of two letters."""
    from holidays.registry import COUNTRIES

    return {entry[1]: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", entry[0]) for entry in COUNTRIES.values()}


@lru_cache(maxsize=1)
def _codes_by_alias() -> dict[str, str]:
    from holidays.registry import COUNTRIES

    return {alias.upper(): entry[1] for entry in COUNTRIES.values() for alias in entry}


def checked_place(holidays: Any) -> str | None:
    """The option `holidays` as a model keeps it: None, "DE" or "DE-BY". Names and small letters are understood."""
    if holidays is None:
        return None
    if not isinstance(holidays, str):
        raise InputError(
            f"holidays is {holidays!r:.60}. Pass a country's code, {_EXAMPLE}. Dates of your own go in events."
        )
    return _checked_place(holidays.strip())


@lru_cache(maxsize=256)
def _checked_place(place: str) -> str:
    aliases = _codes_by_alias()
    if whole := aliases.get(re.sub(r"[ _-]", "", place).upper() if len(place) > 6 else place.upper()):
        return whole
    country, _, region = place.replace("_", "-").partition("-")
    typed = country.replace(" ", "").upper()
    if typed not in aliases:
        near = dict.fromkeys(aliases[alias] for alias in difflib.get_close_matches(typed, aliases, 6, 0.6))
        matches = ", ".join(f"{code!r} ({countries()[code]})" for code in near)
        suggestion = f" The nearest are {matches}." if near else ""
        raise InputError(f"No holidays are known for {place!r:.60}. Pass a country's code, {_EXAMPLE}.{suggestion}")
    code = aliases[typed]
    return f"{code}-{_checked_region(code, region)}" if region else code


def _checked_region(country: str, region: str) -> str:
    import holidays

    calendar = holidays.country_holidays(country)
    regions = {code.upper(): code for code in calendar.subdivisions}
    named = {name.upper(): code for name, code in calendar.subdivisions_aliases.items()}
    if found := (named | regions).get(region.strip().upper()):
        return str(found)
    remedy = f"Its regions are {listing(regions.values(), 60)}." if regions else f"Pass {country!r} alone."
    raise InputError(f"No holidays are known for the region {region!r:.60} of {countries()[country]}. {remedy}")


@lru_cache(maxsize=4096)
def _holidays_of_year(place: str, year: int) -> tuple[tuple[int, str], ...]:
    import holidays

    country, _, region = place.partition("-")
    # The names are in English whatever the locale, since a saved model finds its effects by them.
    calendar = holidays.country_holidays(country, subdiv=region or None, years=year, language="en_US")
    return tuple(
        (date.toordinal() - _EPOCH, _ESTIMATED.sub("", name))
        for date in sorted(calendar)
        for name in calendar.get_list(date)
        if name != "Sunday"  # Sweden lists each one
    )


def holidays_between(place: str, first_day: int, last_day: int) -> list[tuple[int, str]]:
    """Each holiday's date, in days since 1970, and its name, in order. Two holidays can share a date."""
    latest = datetime.date.max.toordinal()
    first, last = (datetime.date.fromordinal(min(max(day + _EPOCH, 1), latest)).year for day in (first_day, last_day))
    found = (holiday for year in range(first, last + 1) for holiday in _holidays_of_year(place, year))
    return [(day, name) for day, name in found if first_day <= day <= last_day]
