"""The figures of a nonlinear autoregression: the effect of each regressor, and the diagram of a network."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from lagwise.core.drawing import ALERT, DATA, FAINT, MODEL, canvas, literal, tidy
from lagwise.core.types import FloatArray
from lagwise.neural.network import Weights

# What stays legible and quick to draw. These are judgements.
_MOST_PANELS = 12
_MOST_OUTPUTS = 4
_COLUMNS = 4
_CURVES = 200
_POINTS = 40
_DRAWN_RANGE = (0.005, 0.995)  # of a regressor, as quantiles
_THINNEST = 0.6  # of the links, in points
_THICKEST = 4.0
_DIRECT_BEND = 0.22  # of a direct link at the top, which takes it round the units


def effect_curves(function: Callable[[FloatArray], FloatArray], x: FloatArray, row: int) -> tuple[FloatArray, ...]:
    """A grid over one regressor, and for each column of x the predictions along it: (outputs, columns, points)."""
    low, high = np.quantile(x[row], _DRAWN_RANGE)
    grid = np.linspace(low, high, _POINTS)
    varied = x.repeat(_POINTS, axis=1)
    varied[row] = np.tile(grid, x.shape[1])
    return grid, function(varied).reshape(-1, x.shape[1], _POINTS)


def plot_lags(
    function: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    names: list[str],
    outputs: list[str],
    figure: Figure | None,
) -> Figure:
    x = x[:, np.random.default_rng(0).permutation(x.shape[1])[:_CURVES]]
    effects = [effect_curves(function, x, row) for row in range(1, len(x))]
    shown_outputs = outputs[:_MOST_OUTPUTS]
    panels = min(len(names), _MOST_PANELS if len(outputs) == 1 else 2 * _COLUMNS)
    columns = min(panels, 3 if panels in (5, 6, 9) else _COLUMNS)
    rows = -(-panels // columns)
    figure = canvas(figure, max(1 + 2.5 * columns, 6.5), 1.1 + 2.1 * rows * len(shown_outputs))
    grid = figure.add_gridspec(rows * len(shown_outputs), columns)
    for output, output_name in enumerate(shown_outputs):
        strength = np.array([curves[output].std(axis=1).mean() for _, curves in effects])
        first = None
        for place, regressor in enumerate(np.sort(np.argsort(-strength, kind="stable")[:panels])):
            axes = figure.add_subplot(grid[output * rows + place // columns, place % columns], sharey=first)
            first = first or axes
            _draw_effect(axes, effects[regressor][0], effects[regressor][1][output], x[1 + regressor])
            axes.set_xlabel(literal(names[regressor]))
            axes.set_ylabel("" if place % columns else literal(output_name))
            axes.tick_params(labelleft=place % columns == 0)
    left_out = [f"the {panels} strongest of {len(names)} regressors"] if panels < len(names) else []
    if len(outputs) > _MOST_OUTPUTS:
        left_out.append(f"the first {_MOST_OUTPUTS} of {len(outputs)} outputs")
    figure.suptitle("How the forecast depends on each lag" + (f" ({', '.join(left_out)})" if left_out else ""))
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _draw_effect(axes: Any, grid: FloatArray, curves: FloatArray, seen: FloatArray) -> None:
    level_free = curves - curves.mean(axis=1, keepdims=True) + curves.mean()
    axes.plot(grid, curves.mean(axis=0), color=MODEL, label="mean prediction")
    band = np.quantile(level_free, [0.1, 0.9], axis=0)
    axes.fill_between(grid, *band, color=MODEL, alpha=0.18, linewidth=0, label="80% of the rows' own curves")
    axes.plot(seen, np.full(len(seen), 0.03), "|", color=DATA, alpha=0.25, transform=axes.get_xaxis_transform())
    tidy(axes)


def plot_network(
    network: Weights, regressors: list[str], units: list[str], outputs: list[str], figure: Figure | None
) -> Figure:
    figure = canvas(figure, 8, 1.8 + 0.45 * max(len(regressors), 2 * len(units), 2 * len(outputs), 4))
    axes = figure.add_subplot(xlim=(-0.5, 2.5), ylim=(0, 1))
    axes.set_axis_off()
    sources = _column(0, len(regressors), 0, 1)
    targets = _column(2, len(outputs), 0.1, 0.9)
    direct = network.linear[:, 1:]
    middles = _column(1, len(units), 0.45 if direct.any() else 0.1, 1 if direct.any() else 0.9)

    layers = (network.hidden[:, 1:], sources, middles), (network.output, middles, targets), (direct, sources, targets)
    largest = max(np.abs(weights).max(initial=1e-12) for weights, *_ in layers)
    for weights, starts, ends in layers:
        for end, start in np.argwhere(weights):
            weight = weights[end, start]
            is_direct = weights is direct
            width = _THINNEST + (_THICKEST - _THINNEST) * np.sqrt(abs(weight) / largest)
            style = {"color": MODEL if weight > 0 else ALERT, "linewidth": width}
            bend = f"arc3,rad={_DIRECT_BEND * starts[start][1] if is_direct and units else 0}"
            line = FancyArrowPatch(starts[start], ends[end], arrowstyle="-", connectionstyle=bend, alpha=0.75, **style)
            line.set_linestyle((0, (3, 1.5)) if is_direct else "-")
            axes.add_patch(line)

    used = np.count_nonzero(np.vstack([network.hidden[:, 1:], direct]), axis=0)
    for name, (x, y), live in zip(regressors, sources, used, strict=True):
        axes.plot(x, y, "o", color=DATA if live else "white", markeredgecolor=DATA if live else FAINT, markersize=9)
        axes.text(x - 0.06, y, literal(name), ha="right", va="center", color=DATA if live else FAINT)
    for name, (x, y) in zip(units, middles, strict=True):
        axes.text(x, y, name, ha="center", va="center", bbox={"boxstyle": "circle", "fc": "white", "ec": DATA})
    for name, (x, y) in zip(outputs, targets, strict=True):
        axes.plot(x, y, "o", color=DATA, markersize=9)
        axes.text(x + 0.06, y, literal(name), va="center", color=DATA)
    key = [Line2D([], [], color=MODEL), Line2D([], [], color=ALERT), Line2D([], [], color=FAINT, linestyle="--")]
    figure.legend(key, ["positive", "negative", "direct link"], loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle("The network's links, biases aside")
    return figure


def _column(x: float, count: int, bottom: float, top: float) -> list[tuple[float, float]]:
    return [(x, top - (top - bottom) * (place + 0.5) / count) for place in range(count)]
