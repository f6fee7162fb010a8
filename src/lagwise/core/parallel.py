"""Threads for independent pieces of one fit, and restraint of the threads that BLAS would add."""

import math
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_thread = threading.local()
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)


class OutOfTime(BaseException):
    """Work has passed its `time_limit`. It is no `Exception`, so that no search takes it for a failed candidate."""


class _Stopwatch:
    """The clock of time limits. It stands while kernels compile, so that a first run gives a later one's answer.

    Only the thread that holds numba's lock pauses it, and pauses may nest.
    """

    def __init__(self) -> None:
        self._pauses = 0
        self._state = 0.0, math.inf  # the seconds of past pauses, and when this one began; read in one step

    def seconds(self) -> float:
        paused, since = self._state
        return min(time.monotonic(), since) - paused

    def pause(self) -> None:
        self._pauses += 1
        if self._pauses == 1:
            self._state = self._state[0], time.monotonic()

    def resume(self) -> None:
        self._pauses -= 1
        if not self._pauses:
            paused, since = self._state
            self._state = paused + time.monotonic() - since, math.inf


stopwatch = _Stopwatch()


def thread_count() -> int:
    """The cores that we may use: OMP_NUM_THREADS where it is set, as in joblib's and Dask's workers; else all."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return int(limit)
    return core_count()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def threads_here() -> int:
    """The threads that work on this thread may start: one under `serial`."""
    return 1 if getattr(_thread, "serial", False) else thread_count()


@contextmanager
def serial() -> Iterator[None]:
    """Keep `thread_map` on this thread, because the caller already uses every core."""
    before = getattr(_thread, "serial", False)
    _thread.serial = True
    try:
        yield
    finally:
        _thread.serial = before


def thread_map(work: Callable[[_Item], _Result], items: Iterable[_Item], worthwhile: bool = True) -> list[_Result]:
    """Return `[work(item) for item in items]`, on several threads if `worthwhile`.

    Only time inside kernels and BLAS runs in parallel, so pass False when the pieces are small.
    """
    items = list(items)
    workers = min(threads_here(), len(items)) if worthwhile else 1

    def checked(item: _Item) -> _Result:
        stop_if_abandoned()
        return work(item)

    def alone(item: _Item) -> _Result:
        _thread.abandoned = abandoned
        with serial():
            return checked(item)

    if workers <= 1:
        return [checked(item) for item in items]

    abandoned = threading.Event()
    pool = ThreadPoolExecutor(workers)
    try:
        return [future.result() for future in [pool.submit(copy_context().run, alone, item) for item in items]]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)  # so that Ctrl-C waits only for the pieces under way


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Once so many seconds have passed, `stop_if_abandoned` raises `OutOfTime`, here and in this work's threads.

    It replaces any outer limit until the block ends, so `math.inf` shields work that must be finished.
    """
    token = _deadline.set(stopwatch.seconds() + seconds)
    try:
        yield
    finally:
        _deadline.reset(token)


def stop_if_abandoned() -> None:
    """End work that is out of time, or whose caller has gone. Long loops call this, as Ctrl-C reaches no worker."""
    if stopwatch.seconds() > _deadline.get():
        raise OutOfTime
    abandoned = getattr(_thread, "abandoned", None)
    if abandoned is not None and abandoned.is_set():
        raise CancelledError


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it brings a second BLAS, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneBlasThread:
    """Our matrices are too small for BLAS threads to pay, and the answer must not depend on their number.

    The setting belongs to the process, so the last fit to leave restores it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._before = [(blas, count) for blas in _blas_libraries() if (count := blas.num_threads) != 1]
                for blas, _ in self._before:
                    blas.set_num_threads(1)
            self._users += 1

    def __exit__(self, *details: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                for blas, count in self._before:
                    blas.set_num_threads(count)


one_blas_thread = _OneBlasThread()
