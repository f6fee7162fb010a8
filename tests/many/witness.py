"""Models that leave word of where they ran, in a module that worker processes can import."""

import os
import signal
import threading
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from threadpoolctl import threadpool_info

import lagwise as lw
from lagwise.core.errors import log, warn
from lagwise.core.parallel import thread_map
from tests.many.samples import MODEL


@dataclass(frozen=True, repr=False)
class Witness(lw.Model):
    folder: Path
    spared: int | None = None  # if set, the first other process to meet a series of FATAL_ROWS kills itself

    FATAL_ROWS = 99

    def _fit(self, data):
        (self.folder / f"ran {os.getpid()} {threading.get_ident()}").touch()
        if self.spared not in (None, os.getpid()) and len(data) == self.FATAL_ROWS and not self.has_killed():
            (self.folder / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return MODEL._fit(data)

    def has_killed(self):
        return (self.folder / "killed").exists()

    def processes(self):
        return {int(path.name.split()[1]) for path in self.folder.glob("ran *")}

    def threads(self):
        return {int(path.name.split()[2]) for path in self.folder.glob("ran *")}


@dataclass(frozen=True, repr=False)
class Probe(lw.Model):
    """Fails, warns or tells of its surroundings, according to the length of the series."""

    def _fit(self, data):
        log.info("A guess.")
        if len(data) == 41:
            raise ZeroDivisionError("a fault in the model")
        if len(data) == 42:
            threads = max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
            spawned = set(thread_map(lambda _: threading.get_ident(), range(8))) | {threading.get_ident()}
            raise lw.InputError(f"{os.getpid()} {threads} {len(spawned)}")
        warn(lw.DataWarning, f"There are {len(data)} rows.")
        return MODEL._fit(data)


class Unloadable(Probe):
    """Travels well, but needs a module that is absent where it arrives."""

    def __reduce__(self):
        return import_module, ("tests.absent",)
