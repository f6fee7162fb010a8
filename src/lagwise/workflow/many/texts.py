"""Which columns of text in a long frame are inputs: decided once, so that every series has the same indicators."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lagwise.core.errors import DataWarning, listing, warn
from lagwise.core.inputs import MOST_CATEGORIES, Categories, as_texts, is_categorical, ordered_categories
from lagwise.core.types import IntArray


class TextColumn(NamedTuple):
    """What some whole series show of a column that holds neither numbers nor dates."""

    changes: bool  # within an id; a column that is fixed for each id only describes it
    counts: Counter[str]  # the rows of each text, of no more texts than it takes to know that there are too many
    holds_text: bool  # or categories, as against other objects
    declared: bool  # of a categorical type, so that even numbers in it are names
    known_ahead: bool


def text_column(column: pd.Series, series: IntArray, known_ahead: bool) -> TextColumn:
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    try:
        codes, cells = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # cells such as lists cannot be compared
        return TextColumn(False, Counter(), False, declared, known_ahead)
    one_of_each = np.zeros(series.max() + 1, codes.dtype)
    one_of_each[series] = codes
    changes = bool((one_of_each[series] != codes).any())
    distinct = pd.Series(cells)
    counts = pd.Series(np.bincount(codes)).groupby(as_texts(distinct).to_numpy()).sum().head(MOST_CATEGORIES + 1)
    holds_text = declared or all(isinstance(cell, str) for cell in distinct.dropna())
    return TextColumn(changes, Counter(counts.to_dict()), holds_text, declared, known_ahead)


def text_inputs(parts: Sequence[dict[Any, TextColumn]]) -> Categories:
    """The categories of the columns that are inputs. A warning names the other columns that change within an id."""
    parts = [part for part in parts if part]
    categories: Categories = {}
    left_out: dict[str, list[Any]] = {}
    for name in parts[0] if parts else ():
        columns = [part[name] for part in parts]
        if not any(column.changes for column in columns):
            continue
        counts = sum((column.counts for column in columns), Counter[str]())
        if (reason := _obstacle(columns, counts)) is None:
            categories[name] = ordered_categories(pd.Series(counts))
        else:
            left_out.setdefault(reason, []).append(name)
    for reason, names in left_out.items():
        warn(DataWarning, f"Leaving out {listing(names)}: {reason}, and drop what is no input.")
    return categories


def _obstacle(columns: list[TextColumn], counts: Counter[str]) -> str | None:
    names_things = columns[0].declared or is_categorical(pd.Series(sorted(counts), dtype=object))
    if not (names_things and all(column.holds_text for column in columns)):
        return "only numeric columns and categories are inputs. Convert numbers with pandas.to_numeric"
    if len(counts) > MOST_CATEGORIES:
        return f"at most {MOST_CATEGORIES} different texts can become indicators. Group them"
    if not all(column.known_ahead for column in columns):
        return "an input needs its future values. Give them for each id"
    return None
