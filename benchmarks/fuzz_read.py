"""Feed the reader damaged files and odd options, and report anything that it raises but InputError.

Run `python -m benchmarks.fuzz_read SECONDS [FIRST_SEED]`. `attempt(seed)` repeats one case.
"""

import csv
import gzip
import io
import re
import sys
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Sequence
from functools import cache
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import lagwise as lw
from lagwise.core.time.index import find_step
from lagwise.files import stream_rows
from lagwise.files.formats import text

DAYS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", "%d-%b-%y")
PATTERNS = {
    **dict.fromkeys(("D", "B", "W-WED", "ME"), DAYS),
    "MS": (*DAYS, "%Y-%m", "%YM%m", "%b %Y", "%m/%Y"),
    "QS": DAYS,
    "12h": tuple(f"{day} {clock}" for day in DAYS for clock in ("%H:%M", "%I:%M:%S %p")),
}
NAMES = ("sales", "Débit (m³/s)", "Größe", "net, total", "y", "CO2", "price €")
SCRAPS = (
    *(
        "",
        " ",
        "\n",
        "\r",
        '"',
        ",",
        ";",
        "\t",
        "|",
        "#",
        "-",
        ".",
        ":",
        "%",
        "\0",
        "\ufeff",
        "é",
        "²",
        "٣",
        "1e999",
        "1e308",
    ),
    *(
        "0",
        "-1",
        "99",
        "2024",
        "9" * 25,
        "1e-320",
        "1+2j",
        "nan",
        "n/a",
        "Total",
        "sep=;\n",
        "Jan",
        "Q1",
        "12:30",
        "24:00",
    ),
    *("2024-02-30", "0001-01-01", "2999-12-31", "1/2/03", "2024-W53", "+01:00", "Z", "1700000000", "45000.5", "1,234"),
    *("year", "month", "day", "hour", "date", "time", "t", "week", "period", "doy", "unique_id", "ds", "true"),
)
OPTIONS: dict[str, Sequence[Any]] = {
    "time": ("date", "y", "none", "year,month", ["date", "y"], "column1", "time"),
    "id": ("y", "date", "site", "column2"),
    "columns": ("y", ["sales", "CO2"], "value", "date"),
    "sheet": (1, "a"),
    "sep": (",", ";", "tab", "space", "é"),
    "decimal": (".", ","),
    "encoding": ("utf-8", "utf-16", "cp1252", "cp932"),
    "header": (0, 1, 2, 5),
    "date_format": ("%d/%m/%Y", "%Y", "%G%V", "%Y%Y", "%z", "excel", "unix", "number"),
    "dayfirst": (True, False),
    "freq": ("D", "h", "MS", "W", "B", "YE", "500YS", "1ns", 1, 0.5),
    "missing": (-999, ["x", 0], "2024"),
    "layout": ("columns", "curves", "transposed"),
}


def pick(rng: np.random.Generator, choices: Sequence[Any]) -> Any:
    return choices[rng.integers(len(choices))]


def random_file(rng: np.random.Generator, most_rows: int = 60) -> tuple[bytes, pd.DataFrame]:
    """A table in a random dialect that leaves no doubt, and the frame that it holds."""
    freq, count = pick(rng, list(PATTERNS)), int(rng.integers(30, most_rows))
    names = [str(name) for name in rng.choice(NAMES, rng.integers(1, 4), replace=False)]
    times = pd.date_range(f"{rng.integers(1960, 2020)}-{rng.integers(1, 13)}-01", periods=count, freq=freq)
    values = (rng.normal(size=(count, len(names))) * 10.0 ** rng.integers(0, 7, len(names))).round(2)
    values[1:-1][rng.random((count - 2, len(names))) < 0.08] = np.nan
    frame = pd.DataFrame(values, times, names)

    sep, decimal, gap = pick(rng, ",;\t|"), pick(rng, ".,"), pick(rng, ("", "NA", "n/a", "#N/A", "-", ".."))
    group = pick(rng, ("", "", " ", "'", "," if decimal == "." else "."))
    marks = str.maketrans({",": group, ".": decimal, "-": pick(rng, "--–")})
    pattern, dress = pick(rng, PATTERNS[freq]), pick(rng, ("{}", "{}", "${}", "{} €", "{}%"))
    rows = [
        [stamp.strftime(pattern), *(dress.format(f"{x:,.2f}".translate(marks)) if x == x else gap for x in row)]
        for stamp, row in zip(times, values, strict=True)
        if not np.isnan(row).all() or rng.random() < 0.5
    ]
    rows = pick(rng, (rows, rows, rows[::-1], [rows[i] for i in rng.permutation(len(rows))]))
    above = pick(rng, ([], [], [["Report for 2024"], []], [["Site", "12"], ["Made", "2024-05-06"], []], [["# a note"]]))
    units = pick(rng, ([], [], [["", *["[kg]"] * len(names)]]))
    below = pick(rng, ([], [], [["Total", *rows[0][1:]]], [[], ["Source: a survey, 2023"]]))
    margin = pick(rng, ([], [], [""]))
    quoting, end = pick(rng, (csv.QUOTE_MINIMAL, csv.QUOTE_ALL)), pick(rng, ("\n", "\r\n", "\r"))
    writer = csv.writer(buffer := io.StringIO(), delimiter=sep, quoting=quoting, lineterminator=end)
    writer.writerows(row + margin for row in [*above, ["date", *names], *units, *rows, *below])
    return buffer.getvalue().encode(pick(rng, ("utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"))), frame


@cache
def shaped_tables() -> list[pd.DataFrame]:
    """Tables whose time is not one column of dates."""
    y, months = np.arange(24) * 1.5, pd.date_range("2023", periods=24, freq="MS")
    hours = pd.date_range("2023-10-28 12:00", periods=24, freq="h", tz="Europe/Paris")
    columns: list[dict[str, Any]] = [
        {"y": y},
        {"t": np.arange(24) / 10, "y": y + 1j},
        {"year": months.year, "month": months.month, "y": y},
        {"year": 2023, "week": range(1, 25), "y": y},
        {"date": hours.date, "time": hours.strftime("%H:%M"), "y": y},
        {"date": hours.date, "hour": hours.hour, "y": y},
        {"time": hours, "y": y},
        {"time": 1.7e9 + 60 * np.arange(24) + np.arange(24) % 3, "y": y},
        {"date": months.to_period("Q").astype(str), "site": list("abc") * 8, "y": y},
        {"unique_id": list("ab") * 12, "ds": months, "y": y},
        {"year": [2021, 2022, 2023], **dict.fromkeys(months.strftime("%b"), y[:3])},
        {"date": hours.date[[0, -1]], **{f"h{hour:02}": y[:2] for hour in range(24)}},
        {"site": list("abc"), **dict.fromkeys(range(2001, 2007), y[:3])},
    ]
    return [pd.DataFrame(table) for table in columns]


@cache
def containers() -> list[bytes]:
    """Workbooks and Parquet files, from those of the writers that are installed."""
    files = []
    for table in (shaped_tables()[9], shaped_tables()[10]):
        for engine in ("openpyxl", "odf", "pyarrow", "xlwt"):
            try:
                files.append(_saved(table, engine))
            except ImportError:
                continue
    return files


def _saved(table: pd.DataFrame, engine: str) -> bytes:
    buffer = io.BytesIO()
    if engine == "pyarrow":
        table.to_parquet(buffer)
    elif engine == "xlwt":
        import xlwt

        book = xlwt.Workbook()
        sheet = book.add_sheet("a")
        for (row, column), cell in np.ndenumerate(np.vstack([table.columns, table.astype(object)])):
            sheet.write(row, column, cell)
        book.save(buffer)
    else:
        table.to_excel(buffer, engine=engine, index=False)
    return buffer.getvalue()


def damaged(rng: np.random.Generator, content: bytes) -> bytes:
    for _ in range(rng.integers(0, 5)):
        at, scrap = int(rng.integers(len(content) + 1)), pick(rng, SCRAPS).encode()
        words, lines = re.split(rb"([^\w.]+)", content), content.splitlines(keepends=True) or [b""]
        words[pick(rng, (rng.integers(len(words)), rng.integers(min(len(words), 7))))] = scrap
        lines.insert(rng.integers(len(lines)), pick(rng, lines))
        changes = (
            content[:at],
            content[at:],
            content[:at] + scrap + content[at:],
            content[:at] + content[at + rng.integers(1, 30) :],
            content[:at] + rng.bytes(1) + content[at + 1 :],
            content.replace(content[at : at + 2] or b"1", scrap),
            b"".join(lines),
            *[b"".join(words)] * 4,
        )
        content = pick(rng, changes)
    return content


def damaged_container(rng: np.random.Generator, content: bytes) -> bytes:
    """Damage that gets past the checksums: within one part of a zip, or to single bytes in place."""
    if not content.startswith(b"PK"):
        changed = np.frombuffer(content, np.uint8).copy()
        count = rng.integers(1, 6)
        changed[rng.integers(len(changed), size=count)] = rng.integers(256, size=count)
        return changed.tobytes()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            spoil = "sheet1" in name or name == "content.xml" or rng.random() < 0.1
            new.writestr(name, damaged(rng, old.read(name)) if spoil else old.read(name))
    return buffer.getvalue()


def random_case(seed: int) -> tuple[bytes, dict[str, Any]]:
    rng = np.random.default_rng(seed)
    kind = rng.random()
    if kind < 0.1 and containers():
        content = damaged_container(rng, pick(rng, containers()))
    elif kind < 0.2:
        width = rng.integers(1, 5)
        rows = (pick(rng, ",; ").join(pick(rng, SCRAPS) for _ in range(width)) for _ in range(rng.integers(1, 8)))
        content = "\n".join(rows).encode()
    elif kind < 0.65:
        content = damaged(rng, pick(rng, shaped_tables()).to_csv(index=False, sep=pick(rng, ",,; ")).encode())
    else:
        content = random_file(rng, 600 if kind > 0.97 else 40)[0]
        content = damaged(rng, gzip.compress(content, mtime=0) if kind < 0.67 else content)
    return content, {name: pick(rng, choices) for name, choices in OPTIONS.items() if rng.random() < 0.04}


def attempt(seed: int) -> str:
    """Try one case as a stream and as a file, check the form of the result, and return "read" or "refused"."""
    content, options = random_case(seed)
    try:
        shared = {name: options.get(name) for name in ("sep", "decimal", "encoding", "missing")}
        names, rows = stream_rows(io.BytesIO(content), **shared)
        for row in rows:
            row.number(len(names) - 1)
    except lw.InputError:
        pass
    try:
        with mock.patch.object(text, "BULK_BYTES", 0):  # so that a few hundred rows try the bulk parser
            frame = lw.read(io.BytesIO(content), **options)
    except lw.InputError:
        return "refused"
    if "unique_id" in frame and "ds" in frame and frame["unique_id"].dtype.kind not in "fc":
        assert not frame.duplicated(["unique_id", "ds"]).any()
        frame = frame.drop(columns=["unique_id", "ds"])
    assert frame.size > 0
    assert all(dtype.kind in "fc" for dtype in frame.dtypes)
    assert frame.index.is_monotonic_increasing
    assert frame.index.is_unique
    assert find_step(frame.index).even
    return "read"


def main(seconds: float, seed: int = 0) -> int:
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", lw.DataWarning)
    outcomes: Counter[str] = Counter()
    places, slowest, end = set(), (0.0, seed), time.monotonic() + seconds
    while time.monotonic() < end:
        start = time.process_time()
        try:
            outcomes[attempt(seed)] += 1
        except Exception as error:
            outcomes["failed"] += 1
            ours = [
                frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename
            ]
            if (place := (ours[-1].filename, ours[-1].lineno)) not in places:
                places.add(place)
                print(f"Seed {seed}: {error!r:.200} at {place[0]}:{place[1]}", flush=True)
        slowest = max(slowest, (time.process_time() - start, seed))
        seed += 1
    print(f"{outcomes.total():,} cases: {dict(outcomes)}. The slowest took {slowest[0]:.2f} s (seed {slowest[1]}).")
    return int(outcomes["failed"] > 0)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if len(sys.argv) > 1 else 60, *map(int, sys.argv[2:3])))
