"""Results go to a file, to a terminal as a table, or to a pipe as CSV."""

import os
import stat
import sys
from pathlib import Path
from typing import Any, TextIO

import pandas as pd
import typer

from lagwise.core.errors import InputError, log
from lagwise.core.storage.atomic import check_writable, identity
from lagwise.core.text import column_text, printable
from lagwise.core.time.index import time_text
from lagwise.files import write_csv

_IN_ONE_UNIT = r"^(y|cleaned|mean|lo-.*|hi-.*|0\.\d+)$"  # columns that get equally many decimals
_PARTIAL = 3  # the exit status when some series failed
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet", ".pdf", ".docx", ".png")


def check_outputs(written: list[Path | None], read: list[Path | str | None], prints: bool = True) -> None:
    """Refuse, before any work, a place that cannot be written or that would destroy what is being read.

    "-" among those read is standard input. `prints` says whether standard output gets a result of its own.
    """
    sources = {identity(_descriptor(sys.stdin) if path == "-" else path) for path in read if path is not None} - {None}
    printed = identity(_descriptor(sys.stdout)) if prints else None
    if printed in sources:
        raise InputError("Standard output goes to a file that is being read, and would spoil it. Send it elsewhere.")
    taken: set[object] = {*sources}
    if printed is not None and stat.S_ISREG(os.fstat(sys.stdout.fileno()).st_mode):
        taken.add(printed)
    for path in filter(None, written):
        check_writable(path)
        if str(path) == "-":
            raise InputError(
                "A file to write cannot be called -. Name it; without --out, results go to standard output."
            )
        if path.suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"{path} would not open, since lagwise writes no {path.suffix} files. "
                "End the name in .csv for a table, .html for a report, or .lw for a model."
            )
        file = identity(path) if path.exists() else os.path.realpath(path)
        if file in taken:
            raise InputError(
                f"{path} is named twice, here or by a redirection, and would be overwritten. "
                "Choose another name for the result."
            )
        if file is not None:
            taken.add(file)


def _descriptor(stream: TextIO | None) -> int:
    """The stream's descriptor, or -1 if it has none."""
    try:
        return -1 if stream is None else stream.fileno()
    except (OSError, ValueError):
        return -1


def emit(table: pd.DataFrame, out: Path | None) -> None:
    if out is not None:
        write_csv(table, out)
        log.info(f"Wrote {out}.")
    elif sys.stdout.isatty():
        print_table(table)
    else:
        write_csv(table, sys.stdout)
        sys.stdout.flush()


def end_if_partial(failures: dict[Any, str]) -> None:
    for name, reason in failures.items():
        log.warning(f"Failed: {name}: {reason}")
    if failures:
        log.warning(f"The result is partial: it lacks {len(failures):,} series.")
        raise typer.Exit(_PARTIAL)


def print_table(table: pd.DataFrame) -> None:
    """Aligned columns, never cut to the terminal's width: a shortened number would be a wrong one."""
    from rich.cells import cell_len
    from rich.console import Console
    from rich.text import Text

    alike = table.filter(regex=_IN_ONE_UNIT)
    texts = column_text(alike.to_numpy().ravel().tolist())
    shared = {name: texts[position :: alike.shape[1]] for position, name in enumerate(alike)}
    columns = []
    for name, column in table.items():
        cells = [printable(str(name)), *(shared.get(name) or _cells(column))]
        width = max(map(cell_len, cells))
        is_number = column.dtype.kind in "iufc"
        pads = (" " * (width - cell_len(cell)) for cell in cells)
        columns.append([pad + cell if is_number else cell + pad for pad, cell in zip(pads, cells, strict=True)])
    header, *rows = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    Console().print(Text(header, "bold"), soft_wrap=True)
    print("\n".join(rows))


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M" or column.name in ("ds", "cutoff"):
        return time_text(pd.Index(column))
    return column_text(column)
