"""The figures of a fit to curves, and of its forecast."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter

from lagwise.core.data import Data
from lagwise.core.drawing import DATA, FAINT, MODEL, canvas, literal, tidy, time_axis
from lagwise.core.forecast import Bands
from lagwise.core.limits import MAX_SAMPLES
from lagwise.core.options import whole
from lagwise.core.plots import draw_residual_checks
from lagwise.core.time.index import as_times, continue_index, time_text
from lagwise.core.types import FloatArray
from lagwise.functional.nadaraya_watson import NadarayaWatson
from lagwise.functional.sieve import Convolution

if TYPE_CHECKING:
    from lagwise.functional.fit import FunctionalARFit

# What stays legible. These are judgements.
_MOST_CURVES = 400
_PAST_CURVES = 3  # at least, before a forecast
_OVERLAID_CURVES = 10  # behind the forecast of one curve of a table


def plot_fit(fit: "FunctionalARFit", figure: Figure | None) -> Figure:
    data = fit._data
    layout = fit._whole[0]
    if layout.cells is None:
        starts = data.index
        names = _point_names(data)
        errors = _mean_of_seen(fit._errors, axis=1)
    else:
        starts = data.index[np.searchsorted(layout.cells // layout.points, np.arange(len(layout.numbers)))]
        names = _time_names(data.index, layout.cells, layout.points)
        errors = fit._errors[:, 0]
    figure = canvas(figure, 11, 7)
    grid = figure.add_gridspec(2, height_ratios=[1.6, 1])
    top = figure.add_subfigure(grid[0])
    bottom = figure.add_subfigure(grid[1])
    left, right = top.subplots(1, 2, width_ratios=[1.4, 1])
    _draw_curves(left, layout.curves(data.y), starts, names)
    if isinstance(fit._predictor, Convolution):
        _draw_kernel(right, fit._predictor)
    elif isinstance(fit._predictor, NadarayaWatson):
        right.plot(fit._baseline.scale * np.sqrt(_mean_of_seen(fit._held_out**2, axis=0)), color=MODEL)
        _name_ticks(right.xaxis, names, 5)
        tidy(right, "Out-of-sample RMSE, a curve ahead")
    else:
        _draw_operator(right, fit.operator(), names)
    panels = bottom.subplots(1, 3)
    draw_residual_checks(panels, data.index, errors)
    if layout.cells is None:
        tidy(panels[0], "Mean residual of each curve")
    title = re.sub(r"\d+\.\d{4,}(e-?\d+)?", lambda number: f"{float(number.group()):.3g}", repr(fit.model))
    figure.suptitle(title, wrap=True)
    return figure


def plot_forecast(
    data: Data,
    period: int | None,
    pointwise: Bands,
    simultaneous: Bands,
    levels: tuple[float, ...],
    history: int | None,
    figure: Figure | None,
) -> Figure:
    steps, points = pointwise.mean.shape
    if period:
        usual = max(_PAST_CURVES * period, 2 * steps)
    else:
        usual = _OVERLAID_CURVES if steps == 1 else max(steps, _PAST_CURVES)
    shown = min(len(data), usual if history is None else whole("history", history, 0, MAX_SAMPLES))
    times = as_times(data.index)
    index = (pd.RangeIndex(len(data)) if times is None else times)[len(data) - shown :]
    index = index.append(continue_index(data.index, steps))
    past = data.y[len(data) - shown :]
    figure = canvas(figure, 9, 4.2)
    axes = figure.subplots()
    if period:
        x = time_axis(axes, index)
        axes.plot(x[:shown], past, color=DATA, linewidth=1.2, label="observed")
        tidy(axes, data.names[0])
    elif steps == 1:
        x = np.arange(points)
        axes.plot(past[:-1].T, color=FAINT, linewidth=0.6, alpha=0.7)
        axes.plot(past[-1:].T, color=DATA, linewidth=1.2, label="last curve, and earlier ones in grey")
        _name_ticks(axes.xaxis, _point_names(data), 12)
        tidy(axes, f"The curve of {time_text(index)[-1]}")
    else:
        x = np.arange(len(index) * points) / points
        axes.plot(x[: past.size], past.ravel(), color=DATA, linewidth=1.2, label="observed")
        _name_ticks(axes.xaxis, time_text(index), 7)
        tidy(axes, f"The next {steps} curves")
    _draw_bands(axes, x[-steps * points :], pointwise, simultaneous, levels)
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize="small")
    return figure


def _draw_bands(axes: Any, x: Any, pointwise: Bands, simultaneous: Bands, levels: tuple[float, ...]) -> None:
    axes.plot(
        x, pointwise.mean.ravel(), color=MODEL, linewidth=1.8, marker="." if len(x) < 13 else "", label="forecast"
    )
    for rank, (level, lower, upper) in enumerate(zip(levels, pointwise.lower, pointwise.upper, strict=True)):
        style = {"color": MODEL, "alpha": 0.26 / (1 + 0.7 * rank), "label": f"{level:g}% of points"}
        if len(x) == 1:
            axes.vlines(x, lower.ravel(), upper.ravel(), linewidth=8, **style)
        else:
            axes.fill_between(x, lower.ravel(), upper.ravel(), linewidth=0, **style)
    if levels:
        style = {"color": MODEL, "linewidth": 0.8, "linestyle": "--"}
        axes.plot(x, simultaneous.lower[-1].ravel(), label=f"{levels[-1]:g}% of whole curves", **style)
        axes.plot(x, simultaneous.upper[-1].ravel(), **style)


def _draw_curves(axes: Any, curves: FloatArray, starts: pd.Index, names: list[str]) -> None:
    # Drawn at random, since every k-th curve could fall on one weekday; and so the latest do not hide the rest.
    rows = np.random.default_rng(0).permutation(len(curves))[:_MOST_CURVES]
    segments: Any = np.stack(np.broadcast_arrays(np.arange(curves.shape[1]), curves[rows]), axis=2)
    lines = LineCollection(segments, array=rows, cmap="viridis", linewidths=0.6 if len(rows) > 80 else 1, alpha=0.8)
    lines.set_clim(0, len(curves) - 1)
    axes.add_collection(lines)
    axes.autoscale()
    _name_ticks(axes.xaxis, names, 7)
    dates = starts.tz_localize(None).normalize() if isinstance(starts, pd.DatetimeIndex) else starts
    _name_ticks(axes.figure.colorbar(lines, pad=0.02).ax.yaxis, time_text(dates if dates.is_unique else starts), 5)
    tidy(axes, "The curves, by time" if len(rows) == len(curves) else f"{len(rows)} of {len(curves):,} curves, by time")


def _draw_kernel(axes: Any, predictor: Convolution) -> None:
    t = np.linspace(0, 1, max(241, 8 * len(predictor.cosines)))
    axes.axhline(0, color=FAINT, linewidth=0.8)
    for lag in predictor.lags:
        axes.plot(t, predictor.kernel(t, lag), label=f"lag {lag}")
    if len(predictor.lags) > 1:
        axes.legend(frameon=False, fontsize="small")
    axes.set_xlabel("t, in curves")
    tidy(axes, "Convolution kernel")


def _draw_operator(axes: Any, matrix: FloatArray, names: list[str]) -> None:
    # The last point often outweighs all others, and would leave them blank.
    norm = CenteredNorm(halfrange=np.quantile(np.abs(matrix), 0.99) or 1)
    image = axes.imshow(matrix, cmap="RdBu_r", norm=norm, origin="lower", aspect="auto")
    axes.figure.colorbar(image, pad=0.02, extend="both")
    for axis in (axes.xaxis, axes.yaxis):
        _name_ticks(axis, names, 4)
    axes.set(xlabel="point of the last curve", ylabel="point of the next curve")
    axes.set_title("Operator", loc="left", fontsize="medium")


def _name_ticks(axis: Any, names: list[str], most: int) -> None:
    """At most about `most` ticks, at a step that divides the names evenly if one is near: hours for a day."""
    least = -(-len(names) // most)
    step = next((step for step in range(least, 2 * least) if len(names) % step == 0), least)
    axis.set_major_locator(FixedLocator(list(range(0, len(names), step))))
    axis.set_major_formatter(FuncFormatter(lambda x, _: literal(names[int(x)]) if x in range(len(names)) else ""))


def _point_names(data: Data) -> list[str]:
    return list(data.names) if data.labels.named else [str(point) for point in range(data.y.shape[1])]


def _time_names(index: pd.Index, cells: Any, points: int) -> list[str]:
    """The points of a long series' curves by their hour, weekday or month, where that is the same in every curve."""
    times = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(times, pd.DatetimeIndex):
        for pattern in ("%b", "%a", "%H:%M", "%a %H:%M"):
            pairs = set(zip(cells[: 3 * points] % points, times[: 3 * points].strftime(pattern), strict=True))
            if len(pairs) == points == len({name for _, name in pairs}):
                return [name for _, name in sorted(pairs)]
    return [str(point) for point in range(points)]


def _mean_of_seen(values: FloatArray, axis: int) -> FloatArray:
    counts = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts, counts, np.nan)
