"""A progress bar for long work, on a terminal only."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE = 1.0  # seconds of work before a bar appears
_showing = threading.Lock()


@contextmanager
def progress(description: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Yield `advance(steps=1)`, which any thread may call. Of nested bars only the outermost shows."""
    if sys.stderr is None or not sys.stderr.isatty() or not _showing.acquire(blocking=False):
        yield lambda steps=1: None
        return
    began, done, lock = time.monotonic(), 0, threading.Lock()
    bar: Any = None

    def advance(steps: int = 1) -> None:
        nonlocal done, bar
        with lock:
            done += steps
            if bar is None and time.monotonic() - began > _PATIENCE:
                bar = _started_bar(description, total)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.stop()
        _showing.release()


def _started_bar(description: str, total: int | None) -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    bar.add_task(description, total=total)
    bar.start()
    return bar
