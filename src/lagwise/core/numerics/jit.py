"""The one decorator behind every compiled recursion.

numba checks a cached kernel against its own file only, so keep a kernel and those that it calls in one file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from lagwise.core.errors import log
from lagwise.core.numerics.cache import TolerantCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without "nnan" and "ninf": NaN marks a gap.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}


class _Announcer(event.Listener):
    """Explain the wait, once. numba sends this event only when its cache has no answer."""

    announced = False
    cached = True

    def on_start(self, started: Any) -> None:
        if self.announced or not started.data["dispatcher"].py_func.__module__.startswith("lagwise."):
            return
        self.announced = True
        later = "Later runs reuse them." if self.cached else "Set NUMBA_CACHE_DIR to a writable folder to keep them."
        log.warning("Compiling the numerical kernels for this machine, which takes some seconds. %s", later)

    def on_end(self, ended: Any) -> None:
        """Nothing is left to say."""


_announcer = _Announcer()
event.register("numba:compile", _announcer)


def _compile(function: _Function, **options: Any) -> _Function:
    options |= {"nogil": True, "fastmath": _FASTMATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher = numba.njit(**options)(function)
    try:
        dispatcher._cache = TolerantCache(function)  # what cache=True does, with our class
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        _announcer.cached = False
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk. The kernel is serial and releases the GIL."""
    return _compile(function)


def inlined(function: _Function) -> _Function:
    """Like `kernel`, for a small helper that must vanish into the hot loop of its caller."""
    return _compile(function, forceinline=True)
