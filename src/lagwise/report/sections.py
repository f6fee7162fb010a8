"""The words and tables of a report, for a reader who is no statistician."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.errors import plural
from lagwise.core.fit import Fit
from lagwise.core.forecast import Forecast
from lagwise.core.summary import table_cells
from lagwise.core.text import column_text
from lagwise.core.time.index import step_noun, time_text
from lagwise.workflow import Backtest

MOST_SERIES = 6  # that get pictures and sentences of their own
_MOST_ROWS = 200  # of a table: about four printed pages
_HEADINGS = {
    "candidate": "Model",
    "mase": "Scaled miss",
    "mase_next": "Scaled miss, one step ahead",
    "weight": "Share of the forecast",
    "note": "Note",
    "name": "Name",
    "kind": "Kind",
    "effect": "Effect",
    "percent": "In percent",
    "rows": "Rows",
    "lo-95": "95% interval from",
    "hi-95": "to",
    "series": "Series",
    "test": "Test for",
    "statistic": "Statistic",
    "df": "Degrees of freedom",
    "pvalue": "p-value",
    "estimate": "Estimate",
    "std. error": "Standard error",
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    is_text: list[bool]
    left_out: int


def table(frame: pd.DataFrame) -> Table:
    (header, *rows), is_text = table_cells(frame.iloc[:_MOST_ROWS])
    return Table(header, rows, is_text, max(len(frame) - _MOST_ROWS, 0))


def detail_table(frame: pd.DataFrame) -> Table:
    """A table of the summary, under headings that need no manual."""
    made = table(frame)
    return made._replace(header=[_HEADINGS.get(name, name) for name in made.header])


def _forecast_texts(rows: pd.DataFrame) -> pd.DataFrame:
    """One series' numbers, all rounded alike, to what the width of the intervals justifies."""
    numbers = rows.iloc[:, 2:]
    spread = np.abs(numbers.iloc[0, -1] - numbers.iloc[0, 0]) or None
    texts = np.reshape(column_text(numbers.to_numpy().ravel(), spread), numbers.shape)
    return pd.DataFrame(texts, time_text(pd.Index(rows["ds"])), numbers.columns)


def headlines(forecast: Forecast) -> list[str]:
    lines = []
    for name, rows in list(forecast._table().groupby("unique_id", sort=False))[:MOST_SERIES]:
        texts = _forecast_texts(rows)
        when = (
            texts.index[-1]
            if forecast._history.index.name or forecast.index.dtype.kind != "i"
            else f"row {texts.index[-1]}"
        )
        last = texts.iloc[-1]
        line = f"The forecast of {name} for {when} is {texts['mean'].iloc[-1]}"
        likely = (
            f", and between {last.iloc[-2]} and {last.iloc[-1]} with {forecast.levels[-1]:g}% probability"
            if forecast.levels
            else ""
        )
        lines.append(f"{line}{likely}.")
    return lines


def forecast_table(forecast: Forecast) -> Table:
    header = ["Series", "Time", "Forecast", *(f"{level:g}% interval" for level in forecast.levels)]
    rows = []
    frame = forecast._table()
    for name, group in frame.iloc[:_MOST_ROWS].groupby("unique_id", sort=False):
        for when, mean, *bounds in _forecast_texts(group).itertuples():
            rows.append(
                [name, when, mean, *(f"{low} to {high}" for low, high in zip(bounds[::2], bounds[1::2], strict=True))]
            )
    skip = int(len(forecast._history.names) == 1)
    is_text = [True, True] + [False] * (len(header) - 2)
    return Table(header[skip:], [row[skip:] for row in rows], is_text[skip:], len(frame) - len(rows))


def findings(fit: Fit) -> list[str]:
    return list(fit._findings()) or [f"The model is {fit.model!r}. It was not compared with other families."]


def backtest_verdict(result: Backtest) -> list[str]:
    scores = result.scores
    errors = scores["mase"] if scores["mase"].notna().all() else scores["mae"]
    ours = errors.iloc[0]
    rival = errors.iloc[1:].idxmin()
    plain = "repeating the last value" if rival == "naive" else "repeating the last season"
    if ours < 0.97 * errors[rival]:
        lines = [f"On average the model missed by {min(1 - ours / errors[rival], 0.99):.0%} less than simply {plain}."]
    else:
        lines = [
            f"The model did no better than simply {plain}: either it does not suit the series, or none can do better."
        ]
    if result.levels:
        level = result.levels[-1]
        held = 100 * scores[f"coverage-{level:g}"].iloc[0]
        narrow = " That is too few: read the intervals as too narrow." if 100 - held > 2 * (100 - level) + 5 else ""
        lines.append(f"Its {level:g}% intervals held {held:.0f}% of the values that followed.{narrow}")
    return lines


def backtest_table(result: Backtest) -> Table:
    several = result._table["unique_id"].nunique() > 1
    scores = result.by_series if several else result.scores
    shown = scores[["mae", "mase"]].set_axis(["Average miss", "Scaled (MASE)"], axis=1)
    for level in result.levels[-1:]:
        shown[f"Inside {level:g}%"] = scores[f"coverage-{level:g}"].map("{:.0%}".format)
    made = table(shown.rename_axis(["Series", "Method"] if several else "Method"))
    return made._replace(is_text=[True] * (1 + several) + [False] * shown.shape[1])


def outlier_table(outliers: pd.DataFrame) -> Table:
    meanings = {"additive": "one stray value", "innovation": "a shock that lingers", "level shift": "a lasting shift"}
    shown = {
        "What": outliers["kind"].map(meanings),
        "Size": outliers["size"],
        "Standard errors": outliers["score"].abs().round(1),
    }
    return table(pd.DataFrame(shown).rename_axis(["Series", "Time"][-outliers.index.nlevels :]))


def residual_verdicts(tests: pd.DataFrame) -> list[str]:
    readings = {
        "autocorrelation": (
            "No pattern is left in the misses",
            "The misses still follow a pattern, so a better model may exist",
        ),
        "changing variance": (
            "their size is steady",
            "their size changes over time, so the intervals are at times too wide or too narrow",
        ),
        "non-normality": (
            "they follow a bell curve",
            "they do not follow a bell curve, so surprises may be larger than the intervals suggest",
        ),
    }
    series: Any = tests.index.get_level_values(0)
    lines = []
    for name in series.unique()[:MOST_SERIES]:
        pvalues = tests["pvalue"][series == name].droplevel(0).dropna()
        parts = [
            pair[int(pvalue < 0.01)]
            for test, pvalue in pvalues.items()
            for key, pair in readings.items()
            if test.startswith(key)
        ]
        sentence = "; ".join(parts) or "The misses are too few, or too alike, to test"
        lines.append(f"{sentence}." if series.nunique() == 1 else f"{name}: {sentence}.")
    return lines


def span(fit: Fit, h: int) -> str:
    first, last = time_text(fit._data.index[[0, -1]])
    inputs = f", with the inputs {', '.join(fit._data.exog_names[:MOST_SERIES])}" if fit._data.exog_columns else ""
    unit = step_noun(fit._data.index)
    return f"{plural(h, unit)} ahead, from {plural(len(fit._data), unit)} ({first} to {last}){inputs}."
