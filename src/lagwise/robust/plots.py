"""The figure of a robust fit."""

import numpy as np
from matplotlib.figure import Figure

from lagwise.core.data import Data
from lagwise.core.drawing import ALERT, DATA, FAINT, MODEL, canvas, literal, tidy, time_axis
from lagwise.core.plots import draw_residual_checks
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.kalman import ADDITIVE, INNOVATION, SHIFT

_SHOCK = "#e08a1e"


def plot_outliers(
    data: Data, cleaned: FloatArray, kinds: IntArray, errors: FloatArray, title: str, figure: Figure | None
) -> Figure:
    figure = canvas(figure, 10, 5.8)
    grid = figure.add_gridspec(2, 3, height_ratios=[1.6, 1])
    axes = figure.add_subplot(grid[0, :])
    x = time_axis(axes, data.index)
    y = data.y[:, 0]
    axes.plot(x, cleaned, color=DATA, linewidth=1.1, label="cleaned")
    if (missing := np.isnan(y)).any():
        axes.plot(x[missing], cleaned[missing], "o", color=MODEL, markersize=3.5, label="imputed value")
    if (rows := kinds == ADDITIVE).any():
        axes.vlines(x[rows], cleaned[rows], y[rows], color=FAINT, linewidth=0.8)
        axes.plot(x[rows], y[rows], "o", color=ALERT, markersize=4.5, label="additive outlier")
    if (rows := kinds == INNOVATION).any():
        axes.plot(x[rows], y[rows], "D", color=_SHOCK, markersize=4.5, label="innovation outlier")
    if (rows := kinds == SHIFT).any():
        span = axes.get_xaxis_transform()
        axes.vlines(x[rows], 0, 1, transform=span, color=MODEL, linestyle="--", linewidth=1.2, label="level shift")
    tidy(axes, data.names[0])
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderpad=0, fontsize="small")
    draw_residual_checks([figure.add_subplot(grid[1, i]) for i in range(3)], data.index, errors)
    figure.suptitle(literal(title), wrap=True)
    return figure
