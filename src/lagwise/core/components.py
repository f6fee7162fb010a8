"""The picture of a series' components, for a fit and for the report. Import this inside the function that draws."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lagwise.core.drawing import DATA, FAINT, MODEL, canvas, literal, tidy, time_axis
from lagwise.core.time.calendar import WEEKDAYS
from lagwise.core.time.clock import clock_of

_FAINT_SEASON = 0.15  # of the remainder's standard deviation, so 2% of its variance
_MOST_PANELS = 10  # what fits on a printed page
_DAYS_SHOWN = {"day": 3, "week": 14, "month": 92}  # of the latest rows; over years, these seasons would be a blur
_MOST_NAMED = 3  # of the components that are left out; more might not fit on a line
_CYCLES_SHOWN = 4  # of a cycle off the calendar, for the same reason


def shown_components(table: pd.DataFrame) -> list[str]:
    """The trend, the largest of the other parts in their order, and the remainder.

    A season that is lost in the noise is left out: on a scale of its own it would look like a finding.
    """
    noise = table["remainder"].std()
    seasons = table.filter(["day", "week", "month", "year"])
    is_faint = (seasons.max() - seasons.min() < noise) & (seasons.std() < _FAINT_SEASON * noise)
    sizes = table.drop(columns=["trend", "remainder", *seasons.columns[is_faint]]).abs().mean()
    largest = sizes[sizes > 0].nlargest(_MOST_PANELS - 2).index
    return [name for name in table if name in largest or name in ("trend", "remainder")]


def plot_components(table: pd.DataFrame, figure: Figure | None) -> Figure:
    """A panel for each column. The first also shows their sum, which is the series."""
    names = shown_components(table)
    figure = canvas(figure, 9, 0.6 + 1.45 * len(names))
    panels = figure.subplots(len(names), height_ratios=[1.7] + [1] * (len(names) - 1))
    for axes, name in zip(panels, names, strict=True):
        values = table[name].iloc[-_rows_shown(name, table.index) :]
        x = time_axis(axes, values.index)
        if name == "trend":
            axes.plot(x, table.sum(axis=1, skipna=False), color=FAINT, linewidth=0.6)
        else:
            axes.axhline(0, color=FAINT, linewidth=0.8)
        _draw(axes, x, values, name)
        if name == "week":
            _name_weekdays(axes, values.index)
        title = "the series and its trend" if name == "trend" else name
        tidy(axes, title if len(values) == len(table) else f"{title}, in the latest rows")
    if hidden := [name for name in table if name not in names]:
        listed = literal(", ".join(hidden)) if len(hidden) <= _MOST_NAMED else f"{len(hidden)} components"
        figure.supxlabel(f"Smaller, and not shown: {listed}", fontsize="small")
    return figure


def _draw(axes: Any, x: Any, values: pd.Series, name: str) -> None:
    width = 1.6 if name == "trend" else 1.2 if len(values) < 400 else 0.7
    axes.plot(x, values, color=DATA if name == "remainder" else MODEL, linewidth=width)
    axes.margins(x=0.01)


def _name_weekdays(axes: Any, index: pd.Index) -> None:
    clock = clock_of(index)
    if clock is None or clock.step > 1:
        return
    days, first_rows = np.unique(clock.day, return_index=True)
    axes.set_xticks(days.astype("M8[D]"), [WEEKDAYS[weekday][:2] for weekday in clock.weekday[first_rows]])


def _rows_shown(name: str, index: pd.Index) -> int:
    clock = clock_of(index)
    if name in _DAYS_SHOWN and clock is not None:
        return max(int(np.sum(clock.day > clock.day[-1] - _DAYS_SHOWN[name])), min(len(index), _DAYS_SHOWN["week"]))
    period = pd.to_numeric(name.removeprefix("cycle "), errors="coerce") if name.startswith("cycle ") else np.nan
    return int(_CYCLES_SHOWN * period) if 2 <= period < len(index) else len(index)
