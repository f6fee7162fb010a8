"""Permutation importance: how much the loss rises when the network is told the wrong thing about one group."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lagwise.core.numerics.losses import pinball_loss
from lagwise.core.types import FloatArray, IntArray
from lagwise.quantile.design import Design, Known
from lagwise.quantile.examples import draw_pairs
from lagwise.quantile.features import Rows, rows_of
from lagwise.quantile.history import History
from lagwise.quantile.network import LEVELS
from lagwise.quantile.trained import Trained
from lagwise.quantile.units import Units

_PAIRS = 1000  # of rows that are judged; a useless input then scores within about 0.01 of nothing
_SUMMARY_GROUPS = ("latest values", "level", "trend", "volatility")


def importance(y: FloatArray, known: Known, trained: Trained, units: Units) -> pd.Series:
    """For a series that starts with a value. The largest comes first."""
    design = trained.design
    rng = np.random.default_rng(0)
    rises: dict[str, float] = {}
    if np.sum(~np.isnan(y)) > 1:
        origins, steps = draw_pairs(y, design.horizon, _PAIRS, rng)
        history = History(y, known, design, units)
        rows = rows_of(history.read(origins, steps), design)

        def loss(shown: Rows) -> float:
            quantiles = np.maximum(trained.quantiles(shown, steps), rows.baseline + rows.scale * rows.floor)
            errors = history.transformed[origins + steps - 1] - quantiles
            return float(pinball_loss(errors, LEVELS[:, None]).mean()) + 1e-12

        least = loss(rows)
        for name, wrong in (*_wrong_summaries(rows, rng), *_wrong_seasons(history, design, origins, steps, rng)):
            rises[name] = loss(wrong) / least - 1
        for name, columns in _wrong_columns(known, design, rng):
            rises[name] = loss(rows_of(History(y, columns, design, units).read(origins, steps), design)) / least - 1
    return pd.Series(rises, dtype=float, name="importance").rename_axis("feature").sort_values(ascending=False)


def _wrong_summaries(rows: Rows, rng: np.random.Generator) -> Iterator[tuple[str, Rows]]:
    """A group's features and anchors come from other rows."""
    order = rng.permutation(len(rows.scale))
    for group in _SUMMARY_GROUPS:
        chosen = np.array([name.startswith(f"{group}:") for name in rows.names])[:, None]
        features = np.where(chosen, rows.features[:, order], rows.features)
        anchors = np.where(chosen[: len(rows.anchors)], rows.anchors[:, order], rows.anchors)
        yield group, rows._replace(features=features, anchors=anchors)


def _wrong_seasons(
    history: History, design: Design, origins: IntArray, steps: IntArray, rng: np.random.Generator
) -> Iterator[tuple[str, Rows]]:
    """A season is read at another place in it. The long season keeps its place in the short one."""
    readings = history.read(origins, steps)
    for number, period in enumerate(design.periods):
        stride = design.period if number else 1
        phases = readings.phases.copy()
        phases[number] = history.phase(number, origins, steps + stride * rng.integers(period, size=len(steps)))
        yield f"season of {period}", rows_of(readings._replace(phases=phases), design)


def _wrong_columns(known: Known, design: Design, rng: np.random.Generator) -> Iterator[tuple[str, Known]]:
    """The columns of an input, an event, the holidays or the calendar come from other times."""
    order = rng.permutation(known.drivers.shape[1])
    named_holidays = 1 if design.holiday_names else 0  # they are the first of the terms
    shuffled = tuple(term[:, order] for term in known.terms)
    for group in dict.fromkeys(design.driver_groups):
        chosen = np.array(design.driver_groups)[:, None] == group
        terms = shuffled[:named_holidays] + known.terms[named_holidays:] if group == "holidays" else known.terms
        yield group, known._replace(drivers=np.where(chosen, known.drivers[:, order], known.drivers), terms=terms)
    if design.shape:
        yield "season of the panel", known._replace(shape=known.shape[:, order])
    if design.cycles:
        terms = known.terms[:named_holidays] + shuffled[named_holidays:]
        yield "calendar", known._replace(terms=terms, calendar=known.calendar[:, order])
