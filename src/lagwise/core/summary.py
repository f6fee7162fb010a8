"""A titled list of facts and tables that shows well in a terminal and in a notebook."""

from dataclasses import dataclass
from html import escape
from textwrap import fill

import pandas as pd

from lagwise.core.text import cell_text, printable
from lagwise.core.time.index import time_text

_WIDTH = 100  # characters, which a notebook's cell and most terminals hold


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What `fit.summary()` returns. Print it, or read its parts.

    Attributes
    ----------
    title : str
    facts : dict of str
    tables : dict of pandas.DataFrame
    notes : tuple of str
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame]
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [printable(self.title), "=" * min(len(self.title), _WIDTH)]
        lines += [f"{printable(name):<{width}}  {printable(value)}" for name, value in self.facts.items()]
        if self.notes:
            lines.append("")
        lines += [fill(printable(note), _WIDTH, initial_indent="- ", subsequent_indent="  ") for note in self.notes]
        for title, table in self.tables.items():
            lines += ["", printable(title), *table_lines(table)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = ' style="text-align: left"'
        facts = "".join(f"<tr><th{left}>{escape(k)}</th><td{left}>{escape(v)}</td></tr>" for k, v in self.facts.items())
        parts = [f"<h4>{escape(self.title)}</h4><table>{facts}</table>"]
        parts += [f"<p>{escape(note)}</p>" for note in self.notes]
        for title, table in self.tables.items():
            rows, is_text = table_cells(table)
            styles = [left if text else "" for text in is_text]
            body = ""
            for number, row in enumerate(rows):
                tag = "td" if number else "th"
                cells = (f"<{tag}{style}>{escape(cell)}</{tag}>" for cell, style in zip(row, styles, strict=True))
                body += f"<tr>{''.join(cells)}</tr>"
            parts.append(f"<h5>{escape(title)}</h5><table>{body}</table>")
        return f"<div>{''.join(parts)}</div>"


def table_cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """The header and the rows as text, the index first, and for each column whether it is text or numbers."""
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    columns = [[str(level.name or ""), *time_text(level)] for level in levels]
    for name, column in table.items():
        small = name == "pvalue"
        columns.append(
            [
                str(name),
                *("<0.001" if small and value < 0.001 else cell_text(value, 3 if small else 4) for value in column),
            ]
        )
    is_text = [True] * len(levels) + [dtype.kind not in "iufc" for dtype in table.dtypes]
    return [[printable(cell) for cell in row] for row in zip(*columns, strict=True)], is_text


def table_lines(table: pd.DataFrame) -> list[str]:
    if table.empty:
        return ["  none"]
    rows, is_text = table_cells(table)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = list(zip(widths, is_text, strict=True))
    return [
        "".join(
            f"  {cell:{'<' if text else '>'}{width}}" for cell, (width, text) in zip(row, layout, strict=True)
        ).rstrip()
        for row in rows
    ]
