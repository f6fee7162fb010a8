"""Figures of a process's responses and of the recursion's path."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lagwise.core.drawing import ALERT, DATA, FAINT, MODEL, canvas, literal, tidy
from lagwise.core.types import Array, FloatArray


def plot_response(
    response: Array, title: str, outputs: Sequence[str], sources: Sequence[str], figure: Figure | None
) -> Figure:
    figure = canvas(figure, 2.5 + 3 * len(sources), 1.4 + 1.9 * len(outputs))
    panels = figure.subplots(len(outputs), len(sources), squeeze=False, sharex=True)
    for (i, j), axes in np.ndenumerate(panels):
        axes.axhline(0, color=FAINT, linewidth=0.8)
        axes.plot(response[:, i, j].real, color=MODEL, drawstyle="steps-post", label="real part")
        if np.iscomplexobj(response):
            axes.plot(response[:, i, j].imag, color=ALERT, drawstyle="steps-post", label="imaginary part")
        tidy(axes, f"{sources[j]} → {outputs[i]}")
    if np.iscomplexobj(response):
        panels[0, 0].legend(frameon=False)
    figure.supxlabel("steps", fontsize="medium")
    figure.suptitle(title)
    return figure


def plot_bode(
    frequencies: FloatArray, response: Array, outputs: Sequence[str], sources: Sequence[str], figure: Figure | None
) -> Figure:
    figure = canvas(figure, 2.5 + 3 * len(sources), 1.4 + 3.2 * len(outputs))
    panels = figure.subplots(2 * len(outputs), len(sources), squeeze=False, sharex=True)
    for i, j in np.ndindex(len(outputs), len(sources)):
        gain, phase = panels[2 * i : 2 * i + 2, j]
        gain.plot(frequencies, 20 * np.log10(np.abs(response[:, i, j]).clip(1e-16)), color=MODEL)
        phase.plot(frequencies, np.degrees(np.unwrap(np.angle(response[:, i, j]))), color=MODEL)
        tidy(gain, f"{sources[j]} → {outputs[i]}")
        tidy(phase)
        gain.set(ylabel="gain, dB", xscale="log" if frequencies[0] > 0 else "linear")
        phase.set(ylabel="phase, degrees")
    figure.supxlabel("cycles per step", fontsize="medium")
    figure.suptitle("Frequency response")
    return figure


def plot_convergence(
    names: Sequence[str], params: Array, errors: Array, leverage: FloatArray, figure: Figure | None
) -> Figure:
    figure = canvas(figure, 9, 7)
    estimates, misses, leverages = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    shown = [i for i, name in enumerate(names) if not name.startswith("intercept")] or list(range(len(names)))
    part = ", real part" if np.iscomplexobj(params) else ""
    for axes, values, title, style in (
        (estimates, params[:, shown].real, f"Estimates{part}", {"linewidth": 1.2}),
        (misses, errors.real, f"Prediction errors{part}", {"linewidth": 0.6, "color": DATA}),
    ):
        axes.plot(values, **style)
        tidy(axes, title)
        settled = values[len(values) // 10 :]  # the first guesses are wild, and would flatten the rest
        if np.isfinite(settled).any() and (spread := np.nanmax(settled) - np.nanmin(settled)) > 0:
            axes.set_ylim(np.nanmin(settled) - 0.2 * spread, np.nanmax(settled) + 0.2 * spread)
    if 0 < len(shown) <= 10:
        estimates.legend([literal(names[i]) for i in shown], loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    leverages.semilogy(np.where(leverage > 0, leverage, np.nan), color=MODEL, linewidth=0.6)
    tidy(leverages, "Leverage of each row")
    leverages.set_xlabel("row")
    return figure
