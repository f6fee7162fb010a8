"""Compile kernels in other processes, on cores that would otherwise be idle during a first run.

numba compiles one function at a time in a process, so threads do not help. A compiler process is sent the names of
kernels, one a line, and leaves their code in the cache on disk. If it fails, its kernels are compiled on first use.
"""

import atexit
import multiprocessing
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec, module_from_spec

from lagwise.core.parallel import core_count

_MOST_PROCESSES = 3  # each holds about 150 MB, and with more the largest kernel sets the time
_KERNELS_EACH = 3  # a process takes as long to start as a kernel takes to compile, so it needs several
_PATIENCE = 60.0  # seconds to wait for one kernel, which takes one or two on an idle machine


class Precompiler:
    """A queue of kernels, each named "module:function", and the processes that work through it."""

    def __init__(self, names: Sequence[str], cache_folder: str) -> None:
        self._waiting = list(names)
        self._begun: dict[str, threading.Event] = {}
        self._lock = threading.Lock()
        self._owner = os.getpid()
        self._processes: list[subprocess.Popen[str]] = []
        for _ in range(min(_spare_cores(), _MOST_PROCESSES, len(names) // _KERNELS_EACH)):
            with suppress(OSError):
                self._start(cache_folder)
        if self._processes:
            atexit.register(self.stop)

    def claim(self, name: str) -> None:
        """Take a kernel off the queue, or wait for the process that has begun it."""
        if os.getpid() != self._owner:  # a fork has the queue, but not the threads that serve it
            return
        with self._lock:
            if name in self._waiting:
                self._waiting.remove(name)
            finished = self._begun.get(name)
        if finished is not None:
            finished.wait(_PATIENCE)

    def stop(self) -> None:
        if os.getpid() == self._owner:
            for process in self._processes:
                process.kill()
                process.wait()

    def _start(self, cache_folder: str) -> None:
        paths = os.pathsep.join(str(path) for path in sys.path if path)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": cache_folder, "OPENBLAS_NUM_THREADS": "1"},
            text=True,
        )
        self._processes.append(process)
        threading.Thread(target=self._feed, args=(process,), daemon=True).start()

    def _feed(self, process: "subprocess.Popen[str]") -> None:
        """The process writes a line whenever it is ready for a name."""
        assert process.stdin is not None
        assert process.stdout is not None
        with suppress(OSError), process:
            alive = process.stdout.readline()
            while alive and (name := self._next()):
                try:
                    print(name, file=process.stdin, flush=True)
                    alive = process.stdout.readline()
                finally:
                    self._begun[name].set()

    def _next(self) -> str | None:
        with self._lock:
            if not self._waiting:
                return None
            name = self._waiting.pop(0)
            self._begun[name] = threading.Event()
            return name


def _spare_cores() -> int:
    """There are none in a pool's worker, and a frozen program has no interpreter to start."""
    if multiprocessing.parent_process() is not None or not sys.executable or hasattr(sys, "frozen"):
        return 0
    return core_count() - 1


def _serve() -> None:
    from numba.core.registry import cpu_target

    from lagwise.core.numerics.jit import compile_alone

    cpu_target.target_context.refresh()  # numba's own start, which no caller should wait for
    print(flush=True)
    for line in sys.stdin:
        module, name = line.strip().split(":")
        _import_bare(module.rpartition(".")[0])
        compile_alone(getattr(import_module(module), name))
        print(flush=True)


def _import_bare(package: str) -> None:
    """Skip a family's `__init__`, which loads pandas and takes longer than a kernel does."""
    if package and package not in sys.modules and (spec := find_spec(package)) is not None:
        sys.modules[package] = module_from_spec(spec)


if __name__ == "__main__":
    _serve()
