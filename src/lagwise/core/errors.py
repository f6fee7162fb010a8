"""The error, the warnings and the notes through which lagwise speaks to its user."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

from lagwise.core.text import printable

_PACKAGE = str(Path(__file__).parent.parent)

log = logging.getLogger("lagwise")
"""Guesses are logged at INFO, and the command prints them on standard error."""


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())  # it quotes names and paths, and a traceback prints it as it is


class LagwiseWarning(UserWarning):
    """The base of every warning that lagwise gives."""


class BudgetWarning(LagwiseWarning):
    """The time budget cut a search short, so the answer may differ on a faster or slower machine."""


class ConvergenceWarning(LagwiseWarning):
    """An estimator stopped before it found its solution."""


class DataWarning(LagwiseWarning):
    """The data can be used, but something in it is suspect."""


class FeedbackWarning(DataWarning):
    """Some inputs follow the outputs, as in a closed loop."""


class IdentificationWarning(LagwiseWarning):
    """The data cannot tell some parameters apart, so their values and standard errors mean little."""


class PassivityWarning(LagwiseWarning):
    """The moving average is not passive, so extended least squares may not converge to the truth."""


class RecentOutlierWarning(LagwiseWarning):
    """An outlier in the last rows cannot yet be told from a lasting change."""


class SeriesFailedWarning(LagwiseWarning):
    """Some of many series failed, and the result leaves them out. `failures` maps each one's id to the reason."""

    def __init__(self, message: str, failures: dict[object, str] | None = None) -> None:
        super().__init__(message)
        self.failures = failures or {}


class SurplusUnitWarning(IdentificationWarning):
    """A network has saturated or surplus units, whose standard errors are wrong."""


class UnevenTimeWarning(DataWarning):
    """The time index is not evenly spaced, but its rows are treated as consecutive."""


Held = tuple[type[LagwiseWarning], str]
_held: ContextVar[list[Held] | None] = ContextVar("held", default=None)


log.addFilter(lambda record: record.levelno > logging.INFO or _held.get() is None)


@contextmanager
def held_warnings() -> Iterator[list[Held]]:
    """Collect the warnings of this block in place of giving them, and log no guesses. It is safe in threads."""
    held: list[Held] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(category: type[LagwiseWarning], message: str) -> None:
    """Give a warning that points at the first line outside lagwise."""
    if (held := _held.get()) is not None:
        held.append((category, message))
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message if isinstance(message, Warning) else printable(message), category, stacklevel=level)


def listing(names: Iterable[object], most: int = 20) -> str:
    """Quote names for a message: 'a', 'b' and 'c'."""
    quoted = [repr(str(name)) for name in names]
    if len(quoted) > most:
        quoted = [*quoted[:most], f"{len(quoted) - most} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]])) or "none"


def plural(count: int, noun: str) -> str:
    """Count a regular noun for a message: '1 row', '2 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
