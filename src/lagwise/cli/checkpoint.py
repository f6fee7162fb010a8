"""Keep a tracker's file up to date without making the stream wait for the disk."""

import copy
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from lagwise.armax import Tracker
from lagwise.core.errors import InputError

_PAUSE = 0.2  # seconds between saves while rows keep coming


@contextmanager
def sole_use(path: Path) -> Iterator[None]:
    """Keep other runs off this state file. The system drops the lock when the process ends, however it ends."""
    state = Path(os.path.realpath(path))
    lock = filelock.FileLock(state.with_name(f".{state.name}.lock"))  # beside it, since each save replaces the file
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(f"Another run is tracking into {path}. End that run, or name another --state.") from None
    except (OSError, NotImplementedError) as error:
        raise InputError(f"Cannot lock {path}: {error}. Keep the state in another folder.") from None
    try:
        yield
    finally:
        lock.release()


class Checkpoints:
    """Saves the tracker at its first change, soon after each later one, and at the end. Each save is atomic.

    A run that takes no row leaves no file, which would bind the next run to this one's flags.
    """

    def __init__(self, tracker: Tracker, path: Path) -> None:
        self._tracker = tracker
        self._path = path
        self._lock = threading.Lock()
        self._changed = threading.Event()
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._error: InputError | None = None

    def __enter__(self) -> "Checkpoints":
        return self

    def __exit__(self, *details: object) -> None:
        if self._thread.ident is not None:
            self._ended.set()
            self._changed.set()
            self._thread.join()
            self._tracker.save(self._path)

    @contextmanager
    def changing(self) -> Iterator[None]:
        if self._error is not None:
            raise self._error
        with self._lock:
            yield
        if self._thread.ident is None:
            self._tracker.save(self._path)
            self._thread.start()
        else:
            self._changed.set()

    def _keep_saving(self) -> None:
        while self._changed.wait() and not self._ended.is_set():
            with self._lock:
                self._changed.clear()
                snapshot = copy.copy(self._tracker)
            try:
                snapshot.save(self._path)
            except InputError as error:
                self._error = error
                return
            if self._ended.wait(_PAUSE):
                return
