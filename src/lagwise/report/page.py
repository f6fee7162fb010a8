"""Gather a report's parts, and write the page."""

import os
from functools import partial
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

import lagwise
from lagwise.core.components import plot_components, shown_components
from lagwise.core.errors import InputError, held_warnings, plural
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.storage.atomic import check_writable, replacing
from lagwise.core.text import printable
from lagwise.report import sections
from lagwise.report.pictures import Picture, picture, residual_picture
from lagwise.workflow.evaluation.backtesting import backtest_data
from lagwise.workflow.evaluation.rolling import Rolling, most_windows

_WINDOWS = 10  # as in `backtest`
_MOST_WORK = 10_000  # rows fitted over all the windows, past which the parameters are frozen


def write_report(fit: Fit, path: str | os.PathLike[str], h: int, exog: Any = None, level: Any = (80, 95)) -> None:
    """Write one HTML page that shows a forecast and says how far to trust it. It needs no other file or network.

    Parameters
    ----------
    fit : Fit
        Any fit. Its model is backtested on its own data, which takes a few times as long as the fit did.
    path : str or path
        The file. An existing one is replaced only once the new one is whole.
    h, exog, level
        As for `Fit.forecast`.

    Examples
    --------
    >>> import lagwise as lw, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = pathlib.Path(folder, "nile.html")
    ...     lw.write_report(lw.ARMAX(ar=1, ma=1).fit(lw.dataset("nile")), page, h=5)
    ...     "Forecast of flow" in page.read_text("utf-8")
    True
    """
    if not isinstance(fit, Fit):
        raise InputError(f"fit is {fit!r:.60}. Pass what a model's fit method returned.")
    write_page(fit, None, path, h, exog, level)


def write_page(fit: Fit, model: Model[Fit] | None, path: str | os.PathLike[str], h: int, exog: Any, level: Any) -> None:
    """`model` is the specification before its options were chosen, which makes the fairer backtest."""
    check_writable(path)
    forecast = fit.forecast(h, exog, level)
    data = fit._data
    summary = fit.summary()
    names = data.names[: sections.MOST_SERIES]
    panels = min(len(data.names) * (1 + data.is_complex), 12)
    hidden = len(data.names) - len(names)
    title = ", ".join(names) + (f" and {hidden} more" if hidden else "")
    outliers = fit._outliers()
    with_errors = [(name, fit._errors[:, i].real) for i, name in enumerate(names)]
    parts = {
        "title": f"Forecast of {title}",
        "shown": f"The first {len(names)} of {len(data.names):,} series are shown." if hidden else "",
        "span": sections.span(fit, h),
        "headlines": sections.headlines(forecast),
        "forecast_picture": picture(forecast.plot, "The series and its forecast", 1.4 + 2.3 * panels, 1.3 + 2 * panels),
        "forecast_table": sections.forecast_table(forecast),
        "findings": sections.findings(fit),
        "components": _components(fit),
        "backtest": _backtest(fit, model, h, forecast.levels),
        "outliers": None if outliers is None else sections.outlier_table(outliers),
        "residual_verdicts": sections.residual_verdicts(summary.tables["Residual tests"]),
        "residual_pictures": [(name, residual_picture(data, errors, name)) for name, errors in with_errors],
        "model": summary.title,
        "facts": summary.facts,
        "tables": {name: sections.detail_table(table) for name, table in summary.tables.items() if name != "Outliers"},
        "version": lagwise.__version__,
    }
    render("page.html", parts, path)


def render(template: str, parts: dict[str, Any], path: str | os.PathLike[str]) -> None:
    environment = Environment(
        loader=PackageLoader("lagwise.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with replacing(path) as file:
        file.write(environment.get_template(template).render(parts).encode("utf-8", "replace"))


def _components(fit: Fit) -> Picture | None:
    if (table := fit._components()) is None:
        return None
    height = 0.5 + 1.3 * len(shown_components(table))
    return picture(partial(plot_components, table), "The series, taken apart into its components", height, height)


def _backtest(fit: Fit, model: Model[Fit] | None, h: int, levels: tuple[float, ...]) -> dict[str, Any]:
    data = fit._data
    h = max(min(h, len(data) // 4), 1)
    windows = int(np.clip(most_windows(len(data), h), 1, _WINDOWS))
    refit = _WINDOWS * data.y.size <= _MOST_WORK
    try:
        with held_warnings():  # they would speak of rows that are not the series' last
            result = backtest_data(Rolling.checked(model or fit.model, h, windows, None, refit, levels, None), data)
    except InputError as error:
        return {"refusal": str(error)}
    method = (
        f"We went back to {plural(windows, 'earlier point')}, forecast {plural(h, 'step')} from each, and compared "
        "that with what then happened. "
        f"The model was fitted to the rows before {'each' if refit else 'the first'} point."
    )
    if data.exog_columns:
        method += " It was given the inputs that really followed, so guessed inputs will do worse."
    if model is None and not fit.model._capabilities.combines:
        method += " Its form was settled beforehand, which flatters it a little if that was done on these rows."
    return {
        "refusal": None,
        "verdict": sections.backtest_verdict(result),
        "method": method,
        "table": sections.backtest_table(result),
        "picture": picture(result.plot, "The misses and the intervals' coverage, by steps ahead", 2.9, 5.2),
    }
