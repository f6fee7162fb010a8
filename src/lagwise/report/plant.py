"""The page of `lagwise identify`: how well a plant is simulated, and how it responds."""

import os
from functools import partial

from matplotlib.figure import Figure

import lagwise
from lagwise.core.errors import plural
from lagwise.core.fit import Fit
from lagwise.core.linear import LinearSystem
from lagwise.core.responses import Comparison
from lagwise.report import sections
from lagwise.report.page import render
from lagwise.report.pictures import Picture, picture, residual_picture

_SETTLING = 5  # time constants of the slowest pole that a step response is drawn for
_STEPS = 20, 2000  # the fewest and the most rows of it
_SIGNIFICANT = 0.01  # stricter than 5%, since each pair of an input and an output has its tests


def write_plant_page(fit: Fit, validation: Comparison, estimation: Comparison, path: str | os.PathLike[str]) -> None:
    data = fit._data
    summary = fit.summary()
    names = data.names[: sections.MOST_SERIES]
    panels = min(len(data.names), 12)
    tests = summary.tables["Residual tests"]
    system = fit._linear_system()
    scores = zip(names, validation.fit_percent, estimation.fit_percent, strict=False)
    parts = {
        "title": f"Model of {', '.join(names)}",
        "span": f"Fitted to {plural(len(data), 'row')}, and tested on {len(validation._record):,} others.",
        "headlines": [
            f"Simulated from the inputs alone, {name} is fitted to {fresh:.1f}% on the test rows, and to {seen:.1f}% "
            "on the rows that the model learnt from."
            for name, fresh, seen in scores
        ],
        "comparison": picture(
            validation.plot, "The measured and the simulated outputs", 0.9 + 3 * panels, 3.4 * panels
        ),
        "findings": sections.findings(fit),
        "responses": [] if system is None else _responses(system, panels),
        "residual_verdicts": sections.residual_verdicts(tests),
        "missed": [
            f"The misses of {series} show a {test}, so part of that input's effect has been left out."
            for (series, test), pvalue in zip(tests.index, tests["pvalue"], strict=True)
            if test.startswith("correlation with") and pvalue < _SIGNIFICANT
        ],
        "residual_pictures": [
            (name, residual_picture(data, fit._errors[:, i].real, name)) for i, name in enumerate(names)
        ],
        "model": summary.title,
        "facts": summary.facts,
        "tables": {name: sections.table(table) for name, table in summary.tables.items()},
        "version": lagwise.__version__,
    }
    render("plant.html", parts, path)


def _responses(system: LinearSystem, panels: int) -> list[Picture]:
    slowest = max((abs(pole) for pole in system.poles() if abs(pole) < 1 - 1e-9), default=0)
    wait = max(system._realization(of_noise=False).dead_time)
    steps = wait + min(max(round(_SETTLING / (1 - slowest)), _STEPS[0]), _STEPS[1])

    def draw(kind: str, figure: Figure) -> None:
        system.plot_response(kind, steps, figure=figure)

    return [
        picture(partial(draw, "step"), "The step responses", 0.8 + 2.2 * panels, 0.8 + 2 * panels),
        picture(partial(draw, "frequency"), "The Bode plots", 0.8 + 3.4 * panels, 0.8 + 3 * panels),
    ]
