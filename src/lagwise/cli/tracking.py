"""`lagwise track`: learn from rows as they come through a pipe, and answer each at once."""

import signal
import sys
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lagwise.armax import ARMAX, ARMAXFit, Tracker
from lagwise.cli.checkpoint import Checkpoints, sole_use
from lagwise.cli.choose import delay_of
from lagwise.cli.flags import Cells, Columns, Orders, given, spelled
from lagwise.cli.output import check_outputs
from lagwise.cli.problem import targets_and_inputs
from lagwise.core.convert import LARGEST
from lagwise.core.errors import InputError, UnevenTimeWarning, listing, log, plural, warn
from lagwise.core.saving import load
from lagwise.core.text import printable
from lagwise.core.time.index import time_text
from lagwise.files import Row, csv_line, match_column, stream_rows
from lagwise.files.names import role
from lagwise.files.stream import readings_of_times

_HEADER = ("unique_id", "ds", "y", "error", "next", "lo-95", "hi-95")
_LONGEST_STEP = 1.5  # times the step before: halfway between a row on time and one absent row


def track(
    state: Path, columns: Columns, orders: Orders, cells: Cells, forgetting: float | None, start: Path | None
) -> None:
    check_outputs([state], [start, "-"])
    if state.exists() and not state.is_file():
        raise InputError(f"{state} is a pipe or a device, from which no run could resume. Name a file as --state.")
    with sole_use(state):
        _follow(_opened(state, start, columns, orders, forgetting), state, columns, cells)


def _follow(tracker: Tracker, state: Path, columns: Columns, cells: Cells) -> None:
    if sys.stdin.isatty():
        log.info("Reading rows from standard input, with or without a header. End with Ctrl-D.")
    names, rows = stream_rows(sys.stdin.buffer, **given(cells))
    if (first := next(rows, None)) is None:
        log.info("No row came, so the tracker is unchanged.")
        return
    time, targets, inputs = _roles(names, first, columns, tracker)
    outputs = tuple(names[i] for i in targets)
    keys = (tracker._columns, tracker._exog_columns) if tracker.samples else (outputs, tuple(names[i] for i in inputs))

    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # so that the last save happens
    clock = _Clock(tracker._latest_times())
    with Checkpoints(tracker, state) as checkpoints:
        _print([_HEADER])
        for row in chain([first], rows):
            y = _values(row, targets, names, may_be_missing=True)
            exog = _values(row, inputs, names, may_be_missing=False)
            when = tracker.samples if time is None else row.text(time)
            if time is not None:
                clock.check(row.text(time), row.line)
            with checkpoints.changing():
                errors = tracker._take(y, exog, *keys)[0]
                if time is not None:
                    tracker._note_times(clock.texts)
            shown = tracker._columns if None not in tracker._columns else outputs
            _print(
                [(name, when, *numbers) for name, *numbers in zip(shown, y[0], errors, *tracker._next(), strict=True)]
            )


class _Clock:
    """Warns, once, if the rows' times stand still, go back or skip, within a run or since the last."""

    def __init__(self, texts: tuple[str, ...]) -> None:
        self.texts = texts  # the last two times, as they were written
        self._warned = False

    def check(self, text: str, line: int) -> None:
        recent = (*self.texts, text)
        self.texts = recent[-2:]
        if not self._warned and len(recent) > 1 and _is_out_of_step(recent):
            self._warned = True
            warn(
                UnevenTimeWarning,
                f"The time on line {line} is out of step: {text!r} follows {recent[-2]!r}. Rows are taken as "
                "consecutive, so send each once, and a missing value for each absent row.",
            )


def _is_out_of_step(texts: tuple[str, ...]) -> bool:
    """Whether the last time is so under each way of reading them all. Times in an unknown form never are."""
    verdicts = []
    for times in readings_of_times(texts):
        steps = np.diff(times)
        if (steps[:-1] > 0).all():
            verdicts.append(steps[-1] <= 0 or steps[-1] > _LONGEST_STEP * steps[0])
        else:  # the step before was itself out of order, and is no measure
            verdicts.append(steps[-1] <= 0)
    return bool(verdicts) and all(verdicts)


def _print(lines: list[Any]) -> None:
    texts = map(csv_line, lines)
    print("\n".join(map(printable, texts) if sys.stdout.isatty() else texts), flush=True)


def _opened(state: Path, start: Path | None, columns: Columns, orders: Orders, forgetting: float | None) -> Tracker:
    options = given(orders)
    if orders.delay is not None:
        options["delay"] = delay_of(orders.delay)
    if state.exists():
        tracker = load(state)
        if not isinstance(tracker, Tracker):
            raise InputError(f"{state} holds a fit, not a tracker. Pass it as --load, with a new file as --state.")
        log.info(f"Resuming after {plural(tracker.samples, 'row')}" + (", and not from --load." if start else "."))
    elif start is not None:
        fit = load(start)
        if not isinstance(fit, ARMAXFit):
            raise InputError(
                f"{start} does not hold an ARMAX fit. Make one with: lagwise fit FILE --model armax --save MODEL"
            )
        tracker = fit.track(1.0 if forgetting is None else forgetting)
        if not isinstance(fit._data.index, pd.RangeIndex):
            tracker._note_times(tuple(time_text(fit._data.index[-2:])))
    else:
        if bool(orders.exog_lags) and not columns.exog:
            raise InputError("--exog-lags is set, but there is no input. Name one with --exog.")
        if orders.exog_lags == 0 and columns.exog:
            raise InputError("--exog-lags is 0, so the inputs could not act. Pass 1 or more, or leave --exog out.")
        model = replace(ARMAX(ar=2, ma=1, exog_lags=2 if columns.exog else 0), **options)
        tracker = model.track(1.0 if forgetting is None else forgetting)
        log.info(f"Starting a tracker of {tracker.model!r}.")
    held = vars(tracker.model) | {"forgetting": tracker.forgetting}
    for name, value in (options | {"forgetting": forgetting}).items():
        if value not in (None, held[name]):
            raise InputError(
                f"{spelled(name)} is {value}, but the saved model has {held[name]}. Leave it out, or start anew."
            )
    return tracker


def _roles(names: list[str], first: Row, columns: Columns, tracker: Tracker) -> tuple[int | None, list[int], list[int]]:
    """The positions of the time, the targets and the inputs. A resumed tracker looks for its own columns."""
    if tracker.samples and None not in (*tracker._columns, *tracker._exog_columns):
        own = [list(map(str, group)) for group in (tracker._columns, tracker._exog_columns)]
        asked = [
            [match_column(name, names, flag) for name in group or ()]
            for flag, group in (("--target", columns.target), ("--exog", columns.exog))
        ]
        found = [[match_column(name, names, "The tracker's column") for name in group] for group in own]
        if any(wanted and set(wanted) != set(held) for wanted, held in zip(asked, found, strict=True)):
            raise InputError(
                f"The tracker follows {listing(own[0])}, with the inputs {listing(own[1])}. "
                "Leave out --target and --exog."
            )
        columns = replace(columns, target=found[0], exog=found[1])

    named = {match_column(name, names, "--target") for name in columns.target or ()}
    named |= {match_column(name, names, "--exog") for name in columns.exog or ()}
    text = [name for i, name in enumerate(names) if name not in named and not _is_number(first, i)]
    if (columns.time or "").lower() == "none":
        time = None
        labels = text
    else:
        labels = [name for name in names if name not in named and (name in text or _names_time(name, names))]
        time = match_column(columns.time, names, "--time") if columns.time else _time_among(labels, names, first)
    if time is not None:
        log.info(f"Time is in {time!r}.")
    if (unused := [name for name in labels if name != time]) and not columns.target:
        log.info(f"Left out as text, or by a name that suggests time: {listing(unused)}. --target names the series.")
    targets, inputs = targets_and_inputs(
        [name for name in names if name in named or name not in (time, *labels)], columns
    )
    log.info(f"Tracking {listing(targets)}" + (f" with the inputs {listing(inputs)}." if inputs else "."))
    return None if time is None else names.index(time), [*map(names.index, targets)], [*map(names.index, inputs)]


def _names_time(name: str, names: list[str]) -> bool:
    """Also a first column that alone has no name, as pandas and R write the rows' numbers."""
    return bool(role(name)) or (name == names[0] == "column1" and len(names) > 1 and names[1] != "column2")


def _time_among(labels: list[str], names: list[str], first: Row) -> str | None:
    """The label that is called a date or a time; or else the first that has a digit, which a status has not."""
    plain = [name for name in labels if role(name) in ("date", "time")]
    return next(iter(plain or [name for name in labels if any(map(str.isdigit, first.text(names.index(name))))]), None)


def _is_number(row: Row, position: int) -> bool:
    try:
        row.number(position)
    except InputError:
        return False
    return True


def _values(row: Row, positions: list[int], names: list[str], may_be_missing: bool) -> np.ndarray:
    values = np.array([[row.number(position) for position in positions]])
    for position, value in zip(positions, values[0], strict=True):
        if abs(value) >= LARGEST or (np.isnan(value) and not may_be_missing):
            fault = "no value for the input" if np.isnan(value) else "too large a value in"
            raise InputError(
                f"Line {row.line} has {fault} {names[position]!r}. Mend it, and send the rows from there on."
            )
    return values
