"""Figures as data URIs, each drawn once for a desk and once for a phone."""

import base64
import io
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from lagwise.core.data import Data
from lagwise.core.plots import draw_residual_checks
from lagwise.core.types import Array

_WIDE = 8.6  # inches: the width of the page's text
_NARROW = 4.2  # and of a phone
# Text stays text, which the browser can set in any script; the salt makes equal figures equal files.
_SVG: Any = {"svg.fonttype": "none", "svg.hashsalt": "lagwise"}
_DRAWING = threading.Lock()  # matplotlib's settings and the filters of warnings belong to the whole process


class Picture(NamedTuple):
    wide: str
    narrow: str
    alt: str


def picture(draw: Callable[[Figure], Any], alt: str, wide_height: float, narrow_height: float) -> Picture:
    return Picture(_uri(draw, _WIDE, wide_height), _uri(draw, _NARROW, narrow_height), alt)


def _uri(draw: Callable[[Figure], Any], width: float, height: float) -> str:
    content = io.BytesIO()
    with _DRAWING, rc_context(_SVG), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width, height), layout="constrained")
        draw(figure)
        figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()


def residual_picture(data: Data, errors: Array, name: str) -> Picture:
    def draw(figure: Figure) -> None:
        panels = figure.subplots(*((1, 3) if figure.get_figwidth() == _WIDE else (3, 1)))
        draw_residual_checks(panels, data.index, errors)

    return picture(draw, f"Checks of the one-step misses of {name}", 2.5, 6.2)
