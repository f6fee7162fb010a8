"""The canvas, colours and axes that all plots share. Import this inside the function that draws."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lagwise.core.errors import InputError
from lagwise.core.text import printable
from lagwise.core.time.index import as_times

DATA = "#30343b"
MODEL = "#1f6fb4"
ALERT = "#d1495b"
FAINT = "#9aa1ab"


def canvas(figure: Figure | None, width: float, height: float) -> Figure:
    """The user's figure, or a new one of this size in inches that pyplot knows of, so that `show` shows it."""
    if figure is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    if not isinstance(figure, Figure):
        raise InputError(f"figure is a {type(figure).__name__}. Pass an empty matplotlib Figure, or nothing.")
    if figure.get_layout_engine() is None:
        figure.set_layout_engine("constrained")
    return figure


def literal(text: object) -> str:
    """Users' text as matplotlib must get it to show it as typed: dollar signs would start a formula."""
    return printable(str(text)).replace("$", r"\$")


def tidy(axes: Any, title: object = "") -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25, linewidth=0.6)
    axes.set_axisbelow(True)
    axes.set_title(literal(title), loc="left", fontsize="medium")


def time_axis(axes: Any, index: pd.Index, most_ticks: int = 8) -> Any:
    """Set the x axis up for these labels, and return the x of each. Zoned dates are shown by the wall clock."""
    times = as_times(index)
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if isinstance(times, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=most_ticks // 2 - 1, maxticks=most_ticks)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return times.tz_localize(None).to_numpy()
    if isinstance(times, pd.TimedeltaIndex):
        axes.set_xlabel("seconds")
        return times.total_seconds().to_numpy()
    if times is None or times.dtype.kind != "f":
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return np.arange(len(index)) if times is None else times.to_numpy()
