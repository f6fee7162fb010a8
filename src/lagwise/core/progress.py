"""A progress bar for long work, on a terminal only."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Protocol

from lagwise.core.parallel import stop_if_abandoned

if TYPE_CHECKING:
    from rich.progress import Progress

_PATIENCE = 1.0  # seconds of work before a bar appears
_showing = threading.Lock()


class Advance(Protocol):
    def __call__(self, steps: int = 1) -> None: ...


class _Bar:
    def __init__(self, description: str, total: int | None) -> None:
        self._description = description
        self._total = total
        self._began = time.monotonic()
        self._done = 0
        self._lock = threading.Lock()
        self._shown: Progress | None = None
        self._closed = False

    def advance(self, steps: int = 1) -> None:
        with self._lock:
            self._done += steps
            if self._shown is None and not self._closed and time.monotonic() - self._began > _PATIENCE:
                self._shown = _started_bar(self._description, self._total)
            if self._shown is not None:
                self._shown.update(self._shown.task_ids[0], completed=self._done)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._shown is not None:
                self._shown.stop()


_current: ContextVar[_Bar | None] = ContextVar("bar", default=None)


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Advance]:
    """Yield `advance(steps=1)`, which any thread may call. Of nested bars only the outermost shows.

    With no `total`, the bar shows the time that has passed.
    """
    if sys.stderr is None or not sys.stderr.isatty() or not _showing.acquire(blocking=False):
        yield lambda steps=1: None
        return
    bar = _Bar(description, total)
    token = _current.set(bar)
    try:
        yield bar.advance
    finally:
        _current.reset(token)
        _showing.release()
        bar.close()


def heartbeat() -> None:
    """Let the bar appear in the middle of a long step. Inner loops call this, and need not know whose bar it is."""
    stop_if_abandoned()
    if (bar := _current.get()) is not None:
        bar.advance(0)


def _started_bar(description: str, total: int | None) -> "Progress":
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        MofNCompleteColumn,
        Progress,
        TextColumn,
        TimeElapsedColumn,
        TimeRemainingColumn,
    )

    counts = [TimeElapsedColumn()] if total is None else [MofNCompleteColumn(), TimeRemainingColumn()]
    columns = TextColumn("{task.description}", markup=False), BarColumn(), *counts
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(description, total=total)
    bar.start()
    return bar
