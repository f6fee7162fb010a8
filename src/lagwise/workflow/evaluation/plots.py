"""The figure of a backtest."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from lagwise.core.drawing import ALERT, FAINT, MODEL, canvas, literal, tidy


def plot_backtest(by_horizon: pd.DataFrame, levels: tuple[float, ...], scaled: bool, figure: Figure | None) -> Figure:
    figure = canvas(figure, 9, 3.6)
    width, height = figure.get_size_inches()
    count = 2 if levels else 1
    panels = figure.subplots(*((1, count) if width > 1.5 * height else (count, 1)), squeeze=False).ravel()
    models = by_horizon.index.unique("model")
    marker = "o" if len(by_horizon.loc[models[0]]) < 30 else ""

    for model, colour in zip(models, (MODEL, FAINT, ALERT), strict=False):
        errors = by_horizon.loc[model, "mase" if scaled else "mae"]
        panels[0].plot(errors.index, errors, color=colour, marker=marker, markersize=3.5, label=literal(model))
    tidy(panels[0], "Average miss" + (", scaled (MASE)" if scaled else ""))
    panels[0].set_ylim(0, 1.08 * panels[0].get_ylim()[1])

    for rank, level in enumerate(reversed(levels)):
        held = 100 * by_horizon.loc[models[0], f"coverage-{level:g}"]
        style = {"color": MODEL, "alpha": 1 / (1 + rank)}
        panels[1].plot(held.index, held, marker=marker, markersize=3.5, label=f"{level:g}% interval", **style)
        panels[1].axhline(level, linestyle=":", linewidth=1, **style)
        panels[1].set_ylim(0, 104)
        tidy(panels[1], "Values inside the intervals, %")
    for axes in panels:
        axes.set_xlabel("steps ahead")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, frameon=False, fontsize="small")
    return figure
