"""The decorators behind every compiled recursion.

numba checks a cached kernel against its own file only, so keep a kernel and those that it calls in one file.
"""

import gc
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, TypeAlias, TypeVar, cast, get_type_hints

import numba
from numba.core import event

from lagwise.core.errors import log
from lagwise.core.numerics.cache import TolerantCache
from lagwise.core.numerics.precompile import Precompiler
from lagwise.core.parallel import stopwatch
from lagwise.core.types import Array, IntArray

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Contiguous arrays, for the arguments of a `common_kernel`. It is compiled ahead for real values.
Vector: TypeAlias = Annotated[Array, numba.float64[::1]]
Matrix: TypeAlias = Annotated[Array, numba.float64[:, ::1]]
Matrices: TypeAlias = Annotated[Array, numba.float64[:, :, ::1]]
IntVector: TypeAlias = Annotated[IntArray, numba.int64[::1]]
_SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean}

# Without "nnan" and "ninf": NaN marks a missing value.
_FASTMATH = {"reassoc", "contract", "arcp", "nsz"}

_TESTED_NUMBA = {(0, 68)}  # the releases on which tests/core/test_lowering.py has passed with `lowering` in use

_unvectorised: set[Callable[..., Any]] = set()
_in_order: set[Callable[..., Any]] = set()
_common: list[str] = []  # the common kernels of the modules imported so far


class _Compilations(event.Listener):
    """numba sends these events only when its cache has no answer, and under a lock of its own."""

    announced = False
    cached = True
    precompiler: Precompiler | None = None
    _vectorising: ClassVar[list[int]] = []  # numba's setting before each compilation under way, since they nest
    _collecting = False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if not _is_ours(function):
            return
        stopwatch.pause()
        self._vectorising.append(numba.config.LOOP_VECTORIZE)
        numba.config.LOOP_VECTORIZE = 0 if function in _unvectorised else self._vectorising[0]
        if len(self._vectorising) == 1:  # a compilation makes many objects and little garbage
            self._collecting = gc.isenabled()
            gc.disable()
        self._announce()
        if self.precompiler is None and self.cached and _name(function) in _common:
            self.precompiler = Precompiler(_others(_name(function)), numba.config.CACHE_DIR)

    def on_end(self, ended: Any) -> None:
        if not _is_ours(ended.data["dispatcher"].py_func):
            return
        numba.config.LOOP_VECTORIZE = self._vectorising.pop()
        if not self._vectorising and self._collecting:
            gc.enable()
        stopwatch.resume()

    def _announce(self) -> None:
        if self.announced:
            return
        self.announced = True
        later = "Later runs reuse them." if self.cached else "Set NUMBA_CACHE_DIR to a writable folder to keep them."
        log.warning("Compiling the numerical kernels for this machine, which takes some seconds. %s", later)


_compilations = _Compilations()
event.register("numba:compile", _compilations)


class _SharedCache(TolerantCache):
    """Waits for a kernel that another process is compiling."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        if _compilations.precompiler is not None:
            stopwatch.pause()
            try:
                _compilations.precompiler.claim(_name(self._py_func))
            finally:
                stopwatch.resume()
        return super().load_overload(signature, context)


def _is_ours(function: Callable[..., Any]) -> bool:
    return str(function.__module__).startswith("lagwise.")


def _name(function: Callable[..., Any]) -> str:
    return f"{function.__module__}:{function.__name__}"


def _others(first: str) -> list[str]:
    """The other common kernels, beginning with those that this process should come to last: the other families'."""
    family = first.rpartition(".")[0] + "."
    return sorted((name for name in reversed(_common) if name != first), key=lambda name: name.startswith(family))


def signature_of(function: Callable[..., Any]) -> tuple[Any, ...]:
    """numba's types for the arguments of a common kernel."""
    hints = get_type_hints(function, include_extras=True)
    return tuple(_SCALARS.get(hint) or hint.__metadata__[0] for name, hint in hints.items() if name != "return")


def compile_alone(dispatcher: Any) -> None:
    """Compile a common kernel in a process that must start no others."""
    _compilations.precompiler = Precompiler((), numba.config.CACHE_DIR)
    dispatcher.compile(signature_of(dispatcher.py_func))


def _compile(function: _Function, **options: Any) -> _Function:
    fastmath = _FASTMATH - {"reassoc"} if function in _in_order else _FASTMATH
    options |= {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
    if numba.version_info.short in _TESTED_NUMBA:
        from lagwise.core.numerics.lowering import Compiler

        options["pipeline_class"] = Compiler
    dispatcher = numba.njit(**options)(function)
    try:
        dispatcher._cache = _SharedCache(function)  # what cache=True does, with our class
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        _compilations.cached = False
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first use, and keep the result on disk. The kernel is serial and releases the GIL."""
    return _compile(function)


def common_kernel(function: _Function) -> _Function:
    """A `kernel` that nearly every fit of its family calls. When one must be compiled, spare cores compile the rest.

    Its annotations are its signature. It is plain loops that allocate nothing, which compile faster.
    """
    _common.append(_name(function))
    return _compile(function, no_rewrites=True, _nrt=False)


def bound(function: Callable[..., Any], *arrays: Array) -> Callable[[], Any]:
    """A kernel tied to these arrays. A call skips the choice among signatures, which costs as much as a small step."""
    if not numba.config.DISABLE_JIT:
        function = cast(Any, function).compile(tuple(map(numba.typeof, arrays)))
    return partial(function, *arrays)


def unvectorised(function: _Function) -> _Function:
    """Put under a kernel's decorator if its inner loops are too short to repay the setting up of SIMD."""
    _unvectorised.add(function)
    return function


def in_order(function: _Function) -> _Function:
    """Put under a kernel's decorator to keep its sums as written, where each step waits for the one before.

    The compiler may otherwise add the newest value first, so that the whole sum waits for it.
    """
    _in_order.add(function)
    return function


def inlined(function: _Function) -> _Function:
    """Like `kernel`, for a small helper that must vanish into the hot loop of its caller."""
    return _compile(function, forceinline=True)
