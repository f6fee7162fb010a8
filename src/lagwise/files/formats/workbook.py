"""Read one sheet of a workbook into a table."""

import datetime
import io
import os
import re
import tempfile
import threading
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from itertools import chain
from typing import IO, Any
from xml.parsers import expat

from lagwise.core.errors import InputError, listing
from lagwise.files.formats.dialect import check_size
from lagwise.files.messages import flag
from lagwise.files.names import matches
from lagwise.files.options import Options
from lagwise.files.structure.edges import gather
from lagwise.files.structure.pattern import Cells
from lagwise.files.structure.sheets import data_sheet
from lagwise.files.table import Table

_STDERR_LOCK = threading.Lock()
_STYLES = b"xl/styles.xml"
_SAMPLED_ROWS = 2000  # times finer than a second show well before this row, even under a long preamble
_CELL_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]{1,7})(\d{1,12})["']""")


def read_workbook(data: bytes, options: Options) -> Table:
    try:
        rows = _chosen_sheet(data, options)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in the compiled reader is no Exception
        raise InputError(
            f"the workbook is damaged or has a password ({error!s:.80}). Open it, and save it again or as CSV."
        ) from None
    return gather(rows, range(1, len(rows) + 1), options, None, "row")


def _chosen_sheet(data: bytes, options: Options) -> Cells:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if data.startswith(b"PK"):
        _check_extent(data)
    with nullcontext() if data.startswith(b"PK") else _panics_unprinted():
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def cells(name: str) -> list[list[str]]:
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        check_size(last_row + 1, last_column + 1)
        rows = sheet.to_python(skip_empty_area=False)
        if _STYLES in data and any(map(_has_milliseconds, chain.from_iterable(rows[:_SAMPLED_ROWS]))):
            rows = _with_microseconds(rows, data, name)
        return [[_text(cell, options.decimal) for cell in row] for row in rows]

    if options.sheet is not None:
        return cells(_named(str(options.sheet), book.sheet_names))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or book.sheet_names
    return data_sheet(names, cells, options)


def _has_milliseconds(cell: Any) -> bool:
    if isinstance(cell, datetime.timedelta):
        return cell.microseconds > 0
    return isinstance(cell, datetime.time) and cell.microsecond > 0


def _with_microseconds(rows: list[list[Any]], data: bytes, name: str) -> list[list[Any]]:
    """An xlsx sheet's elapsed times as they are stored. calamine rounds them to milliseconds, too coarse for 800 Hz.

    It knows a time by its style, so with the archive's part of styles renamed it gives the plain number of days.
    """
    from python_calamine import CalamineWorkbook

    unstyled = CalamineWorkbook.from_filelike(io.BytesIO(data.replace(_STYLES, _STYLES[:-1] + b"_")))
    stored = unstyled.get_sheet_by_name(name).to_python(skip_empty_area=False)
    for row, stored_row in zip(rows, stored, strict=True):
        for column, days in enumerate(stored_row):
            if isinstance(row[column], datetime.timedelta | datetime.time) and isinstance(days, float):
                row[column] = datetime.timedelta(days=days)
    return rows


@contextmanager
def _panics_unprinted() -> Iterator[None]:
    """Hold back standard error, and pass it on unless the block fails.

    calamine parses an xls as it opens it. On some damage it panics, which Rust prints straight to the descriptor.
    """
    with _STDERR_LOCK, ExitStack() as stack:
        try:
            held = stack.enter_context(tempfile.TemporaryFile())
            stderr = stack.enter_context(open(os.dup(2), "wb"))
        except OSError:  # with no temporary folder or no standard error, the workbook must still be read
            held = None
        if held is None:
            yield
            return
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr.fileno(), 2)
        held.seek(0)
        stderr.write(held.read())


def _named(sheet: str, names: list[str]) -> str:
    if found := matches(sheet, names):
        return found[0]
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    raise InputError(
        f"{flag('sheet')} is {sheet!r}, but the sheets are {listing(names)}. Pass a name, or a number from 1."
    )


def _check_extent(data: bytes) -> None:
    """One stray cell in a far corner makes calamine allocate the whole rectangle, so look for one first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if name == "content.xml":
                _check_ods(archive.open(name))
            elif "sheet" in name.lower() and name.lower().endswith(".xml"):
                _check_xlsx(archive.open(name))


def _check_xlsx(sheet: IO[bytes]) -> None:
    letters = {b"A"}
    last_row = 0
    block = b""
    while more := sheet.read(2**22):
        block = block[-40:] + more
        if addresses := _CELL_ADDRESS.findall(block):
            columns, rows = zip(*addresses, strict=True)
            letters.update(columns)
            last_row = max(last_row, *map(int, set(rows)))
    widest = max(letters, key=lambda column: (len(column), column.upper())).upper()
    check_size(last_row, sum((letter - 64) * 26**place for place, letter in enumerate(reversed(widest))))


def _check_ods(content: IO[bytes]) -> None:
    """Cells here have no addresses, but counts of repeats, which are harmless only on the empty ones at the end."""
    row = column = widest = 0

    def enter(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, widest
        if tag == "table:table":
            row = widest = 0
        elif tag == "table:table-row":
            row += abs(int(attributes.get("table:number-rows-repeated", 1)))
            column = 0
        elif tag.endswith("table-cell"):
            column += abs(int(attributes.get("table:number-columns-repeated", 1)))
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                widest = max(widest, column)
                check_size(row, widest)

    parser = expat.ParserCreate()
    parser.StartElementHandler = enter
    parser.ParseFile(content)


def _text(cell: Any, decimal: str | None) -> str:
    """A typed cell as the text that reads back to it, so that sheets and text files share their rules."""
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        text = repr(cell)
        # A fourth decimal keeps 1.234 from ever passing for a thousand.
        return (f"{text}0" if text[-4:-3] == "." and "e" not in text else text).replace(".", decimal or ".")
    if isinstance(cell, datetime.timedelta):
        minutes, rest = divmod(abs(cell), datetime.timedelta(minutes=1))
        sign = "-" if cell.days < 0 else ""
        fraction = f".{rest.microseconds:06}" if rest.microseconds else ""
        return f"{sign}{minutes // 60:02}:{minutes % 60:02}:{rest.seconds:02}{fraction}"
    return str(cell)
