"""Do one job for each series of a batch, and keep what came of it: rows, failures and warnings."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from lagwise.core.errors import Held, InputError, LagwiseWarning, SeriesFailedWarning, held_warnings, warn
from lagwise.core.parallel import one_blas_thread
from lagwise.core.progress import progress
from lagwise.core.types import IntArray
from lagwise.workflow.gathering import alike

_Begun = TypeVar("_Begun")
_Result = TypeVar("_Result")
_REASONS_SHOWN = 3  # the commonest; more would not be read


class Outcome(NamedTuple):
    """Series are known by their positions in the panel."""

    table: pd.DataFrame | None  # None if every series failed
    owners: IntArray  # the series of each row of the table
    failures: dict[int, str]
    warnings: dict[int, list[Held]]


def reason_of(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def attempt_each(
    count: int, begin: Callable[[int], _Begun], finish: Callable[[_Begun], _Result], together: int = 1
) -> tuple[dict[int, _Result], dict[int, str], dict[int, list[Held]]]:
    """The results of the series that succeed, the reasons of those that fail, and the warnings of the former.

    So many series are begun `together` before any of them is finished.
    """
    results: dict[int, _Result] = {}
    failures: dict[int, str] = {}
    warnings: dict[int, list[Held]] = {}

    def attempt(series: int, work: Callable[[Any], Any], given: Any, made: dict[int, Any]) -> None:
        try:
            made[series] = work(given)
            if held:
                warnings.setdefault(series, []).extend(held)
        except Exception as error:  # whatever went wrong, it is no reason to lose the other series
            failures[series] = reason_of(error)
            warnings.pop(series, None)
        held.clear()

    # A bar that never advances never shows, and keeps the fits in a worker process from drawing theirs.
    with one_blas_thread, progress("", None), held_warnings() as held:
        for first in range(0, count, together):
            begun: dict[int, _Begun] = {}
            for series in range(first, min(first + together, count)):
                attempt(series, begin, series, begun)
            for series, given in begun.items():
                attempt(series, finish, given, results)
    return results, failures, warnings


def merged(batches: Sequence[tuple[IntArray, Outcome]]) -> Outcome:
    """One outcome in the panel's order, from those of batches, each with the positions of its series."""
    failures = {int(series[i]): reason for series, part in batches for i, reason in part.failures.items()}
    warnings = {int(series[i]): held for series, part in batches for i, held in part.warnings.items()}
    owners = np.concatenate([series[part.owners] for series, part in batches])
    order = np.argsort(owners, kind="stable")
    tables = [part.table for _, part in batches if part.table is not None]
    table = pd.concat(tables, ignore_index=True).take(order).reset_index(drop=True) if tables else None
    return Outcome(table, owners[order], dict(sorted(failures.items())), dict(sorted(warnings.items())))


class Report(NamedTuple):
    """An outcome as its user needs it, with series known by their ids."""

    table: pd.DataFrame | None
    failures: dict[Any, str]
    warnings: list[tuple[Any, type[LagwiseWarning], str]]
    total: int  # the series tried

    @classmethod
    def of(cls, outcome: Outcome, ids: pd.Index) -> "Report":
        table = outcome.table
        if table is not None:
            table.insert(0, "unique_id", ids[outcome.owners])
        failures = dict(zip(ids[list(outcome.failures)].tolist(), outcome.failures.values(), strict=True))
        warned = zip(ids[list(outcome.warnings)].tolist(), outcome.warnings.values(), strict=True)
        return cls(table, failures, [(name, *warning) for name, held in warned for warning in held], len(ids))

    def rows(self) -> pd.DataFrame:
        """The table. A run in which nothing succeeded has no partial result to give."""
        if self.table is None:
            raise InputError(f"Every series failed. {self._reasons()}")
        return self.table

    def give_warnings(self) -> None:
        """One warning for each kind, with the number of series that gave it, and one for all the failures."""
        for category, messages in alike(self.warnings):
            warn(category, self._told(messages))
        if self.failures:
            message = (
                f"{len(self.failures):,} of {self.total:,} series failed, and the result leaves them out. "
                f"{self._reasons()} This warning's attribute `failures` has each id with its reason."
            )
            warn(SeriesFailedWarning, SeriesFailedWarning(message, self.failures))  # type: ignore[arg-type]

    def _reasons(self) -> str:
        kinds = [reasons for _, reasons in alike((name, None, reason) for name, reason in self.failures.items())]
        return " ".join(map(self._told, sorted(kinds, key=len, reverse=True)[:_REASONS_SHOWN]))

    def _told(self, messages: dict[Any, str]) -> str:
        name, message = next(iter(messages.items()))
        others = f" (and likewise {len(messages) - 1:,} more of the {self.total:,})" if len(messages) > 1 else ""
        return f"Series {str(name)!r}{others}: {message.rstrip('.')}."
