"""Inputs as users have them: with text and categories, with missing values, and with columns that never move."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, InputError, listing, plural, warn
from lagwise.core.numerics.arrays import carried_forward, interpolated
from lagwise.core.types import Array, BoolArray

Categories: TypeAlias = dict[Any, tuple[str, ...]]
"""For each column of text, its categories. The first is the reference, and each other one gets an indicator."""

MOST_CATEGORIES = 60  # enough for the weeks of a year
_BLANK = ""  # an empty cell, which in a column of events means that there was none


def as_texts(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), _BLANK).map(str).str.strip()


def is_categorical(column: pd.Series) -> bool:
    """Whether a column names categories. One that is mostly numbers is a column of numbers with faults.

    Categories that are numbers count as numbers, which programs written for release 0.1 rely on.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.categories.dtype.kind not in "biufc"
    if column.dtype.kind not in "OU":
        return False
    cells = column.dropna().astype(object)
    if not len(cells) or not all(isinstance(cell, str) for cell in cells):
        return False
    return bool(pd.to_numeric(cells[cells.str.strip() != _BLANK], errors="coerce").isna().mean() >= 0.5)


def find_categories(frame: pd.DataFrame) -> Categories:
    categories = {}
    for name, column in frame.items():
        if not is_categorical(column):
            continue
        counts = as_texts(column).value_counts()
        if len(counts) > MOST_CATEGORIES:
            raise InputError(
                f"The input {str(name)!r} holds {len(counts):,} different texts, and at most {MOST_CATEGORIES} can "
                "become indicators. Group them, or leave the column out."
            )
        categories[name] = ordered_categories(counts)
    return categories


def ordered_categories(counts: pd.Series) -> tuple[str, ...]:
    """The reference comes first. It is the empty cell if there is one, and otherwise the commonest category."""
    counts = counts.sort_index()
    reference = _BLANK if _BLANK in counts else counts.idxmax()
    return (reference, *counts.index.drop(reference))


def with_indicators(frame: pd.DataFrame, categories: Mapping[Any, tuple[str, ...]]) -> pd.DataFrame:
    """The frame with each column of text replaced by its indicators, which have names such as "weather=rain"."""
    if not any(name in categories for name in frame.columns):
        return frame
    columns = []
    for name, column in frame.items():
        if name not in categories:
            columns.append(column)
            continue
        texts, (reference, *others) = as_texts(column), categories[name]
        if unknown := sorted(set(texts) - {reference, *others}):
            warn(
                DataWarning,
                f"The input {str(name)!r} holds {listing(unknown, 5)}, which the fitted rows never did. "
                f"That is taken for {reference!r}.",
            )
        # A column with one category keeps an indicator, so that it is named as an input that never moves.
        columns += [(texts == other).astype(float).rename(f"{name}={other}") for other in others or [reference]]
    return pd.concat(columns, axis=1)


def source_columns(names: tuple[str, ...], categories: Categories) -> list[str]:
    """The user's own columns behind these inputs: "weather" for "weather=rain" and "weather=sun"."""
    sources = {f"{name}={category}": str(name) for name, labels in categories.items() for category in labels}
    return list(dict.fromkeys(sources.get(name, name) for name in names))


def filled_inputs(exog: Array, names: tuple[str, ...], before: Array | None = None) -> Array:
    """The inputs with their missing values filled, and a warning. `before` holds the rows that precede them.

    A column of two values is a flag, and a missing one takes the commoner. Other columns are interpolated.
    """
    missing = np.isnan(exog)
    if not missing.any():
        return exog
    whole = exog.copy() if before is None else np.concatenate([before, exog])
    for position in np.flatnonzero(missing.any(axis=0)):
        column = whole[:, position]
        values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        if len(values) > 2:
            column[:] = interpolated(carried_forward(column) if np.iscomplexobj(column) else column)
        else:
            column[np.isnan(column)] = values[counts.argmax()] if len(values) else 0
    warn(
        DataWarning,
        f"Filled {plural(int(missing.sum()), 'missing value')} of {listing(np.array(names)[missing.any(axis=0)])}: "
        "by straight lines, or in a column of two values by the commoner. Fill them yourself if you know better.",
    )
    return whole[len(whole) - len(exog) :]


def moving_inputs(exog: Array, names: tuple[str, ...]) -> BoolArray:
    """Which inputs ever change. A warning names the others, which the caller is to set aside."""
    moving: BoolArray = (exog != exog[:1]).any(axis=0)
    if not moving.all():
        warn(
            DataWarning,
            f"Setting aside {listing(np.array(names)[~moving])}: the effect of an input that never changes cannot be "
            "learnt, so its future values change nothing.",
        )
    return moving
