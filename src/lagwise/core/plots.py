"""The figures of a forecast and of a fit."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from lagwise.core.data import Data
from lagwise.core.drawing import ALERT, DATA, FAINT, MODEL, canvas, literal, tidy, time_axis
from lagwise.core.forecast import Bands
from lagwise.core.limits import MAX_SAMPLES
from lagwise.core.numerics.arrays import autocorrelation
from lagwise.core.options import whole
from lagwise.core.time.index import as_times, continue_index
from lagwise.core.types import Array

_MOST_PANELS = 12  # with more, a figure is too tall to read and slow to draw


class _Channel(NamedTuple):
    name: str
    take: Callable[[Array], Array]


def _channels(data: Data, figure_title: str = "") -> tuple[list[_Channel], str]:
    """One real line for each output, or two if it is complex; and a title that owns up to any left out."""
    parts: dict[str, Any] = {", real part": np.real, ", imaginary part": np.imag} if data.is_complex else {"": np.real}

    def taking(column: int, part: Any) -> Callable[[Array], Array]:
        return lambda values: part(values[..., column])

    channels = [
        _Channel(name + end, taking(i, part)) for i, name in enumerate(data.names) for end, part in parts.items()
    ]
    if len(channels) > _MOST_PANELS:
        figure_title = f"{figure_title} (the first {_MOST_PANELS} of {len(channels)} series)".strip()
    return channels[:_MOST_PANELS], figure_title


def plot_forecast(
    data: Data, prediction: Bands, levels: tuple[float, ...], history: int | None, figure: Figure | None
) -> Figure:
    steps = len(prediction.mean)
    shown = min(len(data), max(5 * steps, 60) if history is None else whole("history", history, 0, MAX_SAMPLES))
    times = as_times(data.index)
    past = (pd.RangeIndex(len(data)) if times is None else times)[len(data) - shown :]
    index = past.append(continue_index(data.index, steps))
    channels, title = _channels(data)
    figure = canvas(figure, 9, 1.4 + 2.2 * len(channels))
    panels = figure.subplots(len(channels), squeeze=False, sharex=True)[:, 0]
    for axes, (name, take) in zip(panels, channels, strict=True):
        x = time_axis(axes, index)
        axes.plot(x[:shown], take(data.y[len(data) - shown :]), color=DATA, linewidth=1.2, label="observed")
        axes.plot(x[shown:], take(prediction.mean), color=MODEL, marker="." if steps < 30 else "", label="forecast")
        bands = zip(levels, take(prediction.lower), take(prediction.upper), strict=True)
        for rank, (level, lower, upper) in enumerate(bands):
            style = {"color": MODEL, "alpha": 0.26 / (1 + 0.7 * rank), "label": f"{level:g}% interval"}
            if steps == 1:
                axes.vlines(x[shown:], lower, upper, linewidth=8, **style)
            else:
                axes.fill_between(x[shown:], lower, upper, linewidth=0, **style)
        tidy(axes, name)
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4 if figure.get_figwidth() > 6 else 2,
        frameon=False,
    )
    if title:
        figure.suptitle(title)
    return figure


def plot_fit(data: Data, fitted: Array, title: str, figure: Figure | None) -> Figure:
    channels, title = _channels(data, title)
    figure = canvas(figure, 10, 0.8 + 4.4 * len(channels))
    grid = figure.add_gridspec(2 * len(channels), 3, height_ratios=[1.25, 1] * len(channels))
    for row, (name, take) in enumerate(channels):
        axes = figure.add_subplot(grid[2 * row, :])
        x = time_axis(axes, data.index)
        axes.plot(x, take(data.y), color=DATA, linewidth=1.1, label="observed")
        axes.plot(x, take(fitted), color=MODEL, linewidth=1, alpha=0.85, label="one-step prediction")
        tidy(axes, name)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderpad=0, fontsize="small")
        draw_residual_checks(
            [figure.add_subplot(grid[2 * row + 1, i]) for i in range(3)], data.index, take(data.y - fitted)
        )
    figure.suptitle(literal(title), wrap=True)
    return figure


def plot_comparison(
    data: Data, simulated: Array, warmup: int, percents: Array, title: str, figure: Figure | None
) -> Figure:
    channels, title = _channels(data, title)
    figure = canvas(figure, 10, 0.9 + 3.2 * len(channels))
    panels = figure.subplots(2 * len(channels), sharex=True, height_ratios=[3, 1] * len(channels))
    index = pd.RangeIndex(len(data)) if data.breaks else data.index  # each record may start its clock again
    for row, (name, take) in enumerate(channels):
        outputs = panels[2 * row]
        errors = panels[2 * row + 1]
        x = time_axis(errors, index)
        percent = percents[row // (1 + data.is_complex)]
        outputs.plot(x, take(data.y), color=FAINT, linewidth=1.6, label="measured")
        outputs.plot(x, take(simulated), color=MODEL, linewidth=1, label=f"simulated, fit {percent:.1f}%")
        errors.plot(x, take(data.y - simulated), color=ALERT, linewidth=0.7)
        errors.set_ylabel("error")
        for start in (0, *data.breaks) if warmup else ():
            label = "" if start else "warm-up"
            outputs.axvspan(x[start], x[start + warmup], color=FAINT, alpha=0.18, linewidth=0, label=label)
        tidy(outputs, name)
        tidy(errors)
        outputs.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0, fontsize="small")
    figure.suptitle(literal(title), wrap=True)
    return figure


def draw_residual_checks(panels: Any, index: pd.Index, errors: Array) -> None:
    """On three axes: one real series of residuals over time, its autocorrelation, and its normal quantiles."""
    over_time, correlations, quantiles = panels
    for axes, title in zip(panels, ("Residuals", "Autocorrelation, with 95% limits", "Against a normal"), strict=True):
        tidy(axes, title)
    over_time.plot(time_axis(over_time, index, most_ticks=5), errors, color=DATA, linewidth=0.7)
    over_time.axhline(0, color=FAINT, linewidth=0.8)
    seen = np.sort(errors[~np.isnan(errors)])
    if len(seen) < 4:
        return

    lags = min(30, len(seen) // 3)
    limit = 1.96 / np.sqrt(len(seen))
    values = autocorrelation(errors, lags)[1:]
    correlations.axhspan(-limit, limit, color=MODEL, alpha=0.12, linewidth=0)
    correlations.bar(np.arange(1, lags + 1), values, 0.5, color=[ALERT if abs(v) > limit else MODEL for v in values])
    correlations.set_xlabel("lag")

    normal = ndtri((np.arange(len(seen)) + 0.5) / len(seen))
    ranks = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], 1000)).clip(0, len(seen) - 1))
    quantiles.plot(normal[[0, -1]], seen.mean() + seen.std() * normal[[0, -1]], color=FAINT, linewidth=1)
    quantiles.plot(normal[ranks], seen[ranks], ".", color=MODEL, markersize=3)
    quantiles.set_xlabel("normal quantile")
