"""A table whose header and rows are known, but whose cells are not yet understood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lagwise.core.types import BoolArray, IntArray


@dataclass(frozen=True)
class Table:
    names: list[str]
    columns: list[Any]  # each an array of trimmed text, or else already an array of numbers or a DatetimeIndex
    lines: IntArray  # where each row stands in the file, from 1
    unit: str = "line"  # what the file's own viewer calls a line
    sep: str | None = None
    decimal: str | None = None  # the mark with which the columns of numbers were read
    unnamed: frozenset[str] = frozenset()  # names that were made up
    index: str | None = None  # the column that the file itself marks as the label of its rows

    def __getitem__(self, name: str) -> Any:
        return self._by_name[name]

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return dict(zip(self.names, self.columns, strict=True))

    def place(self, row: Any) -> str:
        return f"{self.unit} {self.lines[row]}"

    def blank_rows(self) -> BoolArray:
        return np.asarray(np.all([is_empty(column) for column in self.columns], axis=0))

    def where(self, keep: BoolArray) -> "Table":
        return replace(self, columns=[column[keep] for column in self.columns], lines=self.lines[keep])


def is_text(column: Any) -> bool:
    return column.dtype == object


def is_empty(column: Any) -> BoolArray:
    return np.asarray(column == "" if is_text(column) else column != column)


def spread(column: Any, count: int = 40) -> Any:
    """Some cells from all along a column."""
    return column[:: len(column) // count + 1]
