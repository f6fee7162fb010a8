"""Keep a tracker's file up to date without making the stream wait for the disk."""

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lagwise.armax import Tracker
from lagwise.core.errors import InputError
from lagwise.core.storage.atomic import remove_drafts

_PAUSE = 0.2  # seconds between saves while rows keep coming


class Checkpoints:
    """Saves the tracker at its first change, soon after each later one, and at the end. Each save is atomic.

    A run that takes no row leaves no file, which would bind the next run to this one's flags.
    """

    def __init__(self, tracker: Tracker, path: Path) -> None:
        self._tracker, self._path = tracker, path
        self._lock, self._changed, self._ended = threading.Lock(), threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._error: InputError | None = None

    def __enter__(self) -> "Checkpoints":
        remove_drafts(self._path)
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
