"""A file of users' events: a row for each occurrence."""

import io
from typing import Any

import pandas as pd

from lagwise.core.errors import InputError
from lagwise.core.time.events import Events, checked_events
from lagwise.files.formats import decoding, source

_SEPARATORS = ",;\t|"


def read_events(path: Any) -> Events:
    """From CSV, a workbook's first sheet or Parquet, with the columns that the option `events` takes in a table."""
    try:
        events = checked_events(_cells(source.fetch(path)[0]))
        if events is None:
            raise InputError("it lists no event. Give each occurrence a row, under the header event,date.")
    except InputError as error:
        raise InputError(f"Cannot read the events in {source.name_of(path)}: {error}") from None
    return events


def _cells(content: bytes) -> pd.DataFrame:
    kind = source.kind_of(content)
    try:
        if kind == "workbook":
            return pd.read_excel(io.BytesIO(content), engine="calamine", keep_default_na=False).replace("", None)
        if kind == "parquet":
            return pd.read_parquet(io.BytesIO(content))
        text = decoding.as_utf8(content, None).decode()
        header = text.lstrip().partition("\n")[0]
        separator = max(_SEPARATORS, key=header.count)
        return pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False, index_col=False)
    except InputError:
        raise
    except Exception as error:  # each reader has errors of its own
        raise InputError(f"{str(error).strip().rstrip('.')}. Save it as CSV, under the header event,date.") from None
