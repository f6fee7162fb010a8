"""Numbers and users' text as they should appear to a reader."""

import math
import re
from collections.abc import Iterable
from numbers import Complex, Integral, Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# Numbers outside this range are easier to read with an exponent. The lower end is that of Python's format g.
_SMALL = 1e-4
_LARGE = 1e12
_MOST_DECIMALS = 8  # five digits of a number as small as _SMALL


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot drive a terminal."""
    return _CONTROLS.sub(lambda found: found.group().encode("unicode_escape").decode(), text)


def table_text(table: "pd.DataFrame", **layout: Any) -> str:
    """`to_string`, with control characters spelled out in the labels and the cells."""

    def shown(cell: Any) -> Any:
        return printable(cell) if isinstance(cell, str) else cell

    table = table.apply(lambda column: column.map(shown) if column.dtype.kind in "OU" else column)
    table = table.rename(index=shown, columns=shown).rename_axis([shown(name) for name in table.index.names])
    return str(table.to_string(**layout))


def cell_text(value: Any, digits: int = 4) -> str:
    """A table's cell: numbers to about `digits` significant digits, a missing one as a dash, text as typed."""
    if isinstance(value, Integral) or not isinstance(value, Complex):
        return "-" if value is None else printable(str(value))
    if value != value:
        return "-"
    if isinstance(value, Real) and 10**digits <= abs(float(value)) < _LARGE:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def about(value: float) -> str:
    """The size of a number, to two significant digits."""
    rounded = float(f"{abs(value):.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e15 else f"{rounded:g}"


def column_text(values: Iterable[Any], scale: float | None = None) -> list[str]:
    """Numbers with equally many decimals, enough to show `scale` to two digits or else the smaller ones to five."""
    values = list(values)
    sizes = sorted(abs(value) for value in values if isinstance(value, float) and math.isfinite(value) and value)
    if not sizes or sizes[len(sizes) // 2] < _SMALL or sizes[-1] >= _LARGE:
        return [cell_text(value, 5) for value in values]
    lower_quartile = sizes[len(sizes) // 4]
    decimals = 1 - math.floor(math.log10(scale or lower_quartile / 1000))
    decimals = min(max(decimals, 0), _MOST_DECIMALS)
    return ["-" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values]
