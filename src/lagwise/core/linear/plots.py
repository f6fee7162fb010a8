"""Step, impulse and Bode plots, with a panel for each path from a source to an output."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lagwise.core.drawing import ALERT, FAINT, MODEL, canvas, tidy
from lagwise.core.linear.realization import Realization
from lagwise.core.types import Array, FloatArray

_DECIBELS = 20 / np.log(10)  # in one unit of the natural logarithm of the gain
_POINTS_PER_TURN = 8  # with two or fewer, the phase cannot be unwrapped
_BAND = {"alpha": 0.2, "linewidth": 0}


class Labels(NamedTuple):
    title: str
    outputs: tuple[str, ...]
    sources: tuple[str, ...]


def plot_response(response: Array, margin: Array | None, labels: Labels, figure: Figure | None) -> Figure:
    rows = len(labels.outputs)
    columns = len(labels.sources)
    figure = canvas(figure, 2.5 + 3 * columns, 1.4 + 1.9 * rows)
    panels = figure.subplots(rows, columns, squeeze=False, sharex=True)
    parts: list[tuple[Callable[[Array], Array], str, str]] = [(np.real, MODEL, "real part")]
    if np.iscomplexobj(response):
        parts.append((np.imag, ALERT, "imaginary part"))
    for (i, j), axes in np.ndenumerate(panels):
        axes.axhline(0, color=FAINT, linewidth=0.8)
        for part, colour, name in parts:
            line = part(response[:, i, j])
            axes.plot(line, color=colour, drawstyle="steps-post", label=name)
            if margin is not None:
                half = part(margin[:, i, j])
                axes.fill_between(np.arange(len(line)), line - half, line + half, step="post", color=colour, **_BAND)
        tidy(axes, f"{labels.sources[j]} → {labels.outputs[i]}")
    if len(parts) > 1:
        panels[0, 0].legend(frameon=False)
    figure.supxlabel("steps", fontsize="medium")
    figure.suptitle(labels.title)
    return figure


def bode_frequencies(system: Realization) -> FloatArray:
    """Both signs for a complex system. Else three decades, or down to a tenth of the slowest pole's corner."""
    turns = max(system.dead_time, default=0)  # of the phase, in each cycle per step
    if np.iscomplexobj(system.A):
        return np.linspace(-0.5, 0.5, max(800, _POINTS_PER_TURN * turns))
    corners = np.abs(np.log(system.poles())) / (2 * np.pi)
    lowest = np.clip(corners.min(initial=1) / 10, 1e-6, 1e-3)
    return np.union1d(np.geomspace(lowest, 0.5, 600), np.linspace(lowest, 0.5, _POINTS_PER_TURN * turns // 2))


def plot_bode(
    frequencies: FloatArray, response: Array, log_margin: Array | None, labels: Labels, figure: Figure | None
) -> Figure:
    """`log_margin` is for the logarithm of the response, whose real part is the log gain and the other the phase."""
    rows = len(labels.outputs)
    columns = len(labels.sources)
    figure = canvas(figure, 2.5 + 3 * columns, 1.4 + 3.2 * rows)
    panels = figure.subplots(2 * rows, columns, squeeze=False, sharex=True)
    for i, j in np.ndindex(rows, columns):
        upper, lower = panels[2 * i : 2 * i + 2, j]
        gain = _DECIBELS * np.log(np.abs(response[:, i, j]).clip(1e-16))
        phase = np.degrees(np.unwrap(np.angle(response[:, i, j])))
        upper.plot(frequencies, gain, color=MODEL)
        lower.plot(frequencies, phase, color=MODEL)
        if log_margin is not None:
            # The interval is symmetric in the gain itself. Where it takes in zero, it runs off the foot of the panel.
            relative = log_margin[:, i, j].real
            floor = gain.min() - 20
            low = np.maximum(gain + _DECIBELS * np.log((1 - relative).clip(1e-16)), floor)
            upper.fill_between(frequencies, low, gain + _DECIBELS * np.log1p(relative), color=MODEL, **_BAND)
            if (low == floor).any():
                upper.set_ylim(bottom=floor)
            half = np.degrees(log_margin[:, i, j].imag).clip(max=180)
            lower.fill_between(frequencies, phase - half, phase + half, color=MODEL, **_BAND)
        tidy(upper, f"{labels.sources[j]} → {labels.outputs[i]}")
        tidy(lower)
        upper.set(ylabel="gain, dB", xscale="log" if frequencies[0] > 0 else "linear")
        lower.set(ylabel="phase, degrees")
    figure.supxlabel("cycles per step", fontsize="medium")
    figure.suptitle(labels.title)
    return figure
