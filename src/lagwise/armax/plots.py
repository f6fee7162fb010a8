"""The figure of the recursion's path."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lagwise.core.drawing import DATA, MODEL, canvas, literal, tidy
from lagwise.core.types import Array, FloatArray

_MOST_IN_LEGEND = 10  # matplotlib's colours repeat after that


def plot_convergence(
    names: Sequence[str], params: Array, errors: Array, leverage: FloatArray, figure: Figure | None
) -> Figure:
    figure = canvas(figure, 9, 7)
    estimates, prediction_errors, leverages = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    shown = [i for i, name in enumerate(names) if not name.startswith("intercept")] or list(range(len(names)))
    part = ", real part" if np.iscomplexobj(params) else ""
    for axes, values, title, style in (
        (estimates, params[:, shown].real, f"Estimates{part}", {"linewidth": 1.2}),
        (prediction_errors, errors.real, f"Prediction errors{part}", {"linewidth": 0.6, "color": DATA}),
    ):
        axes.plot(values, **style)
        tidy(axes, title)
        settled = values[len(values) // 10 :]  # the first guesses are wild, and would flatten the rest
        if np.isfinite(settled).any() and (spread := np.nanmax(settled) - np.nanmin(settled)) > 0:
            axes.set_ylim(np.nanmin(settled) - 0.2 * spread, np.nanmax(settled) + 0.2 * spread)
    if 0 < len(shown) <= _MOST_IN_LEGEND:
        estimates.legend([literal(names[i]) for i in shown], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    leverages.semilogy(np.where(leverage > 0, leverage, np.nan), color=MODEL, linewidth=0.6)
    tidy(leverages, "Leverage of each row")
    leverages.set_xlabel("row")
    return figure
