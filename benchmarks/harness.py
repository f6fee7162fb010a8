"""Time lagwise and a peer on the same work in the same run, and print Markdown tables."""

import os
import shutil
import subprocess
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

COLUMNS = (
    "Work",
    "Peer",
    "lagwise",
    "Peer's time",
    "Times faster",
    "Peak MB, ours / peer's",
    "Accuracy, ours / peer's",
)
GROWTH_COLUMNS = ("Work", "Rows", "Time", "Ten times the rows: time", "Memory", "Peak MB there")


def _processor_time() -> float:
    """With that of finished child processes, since Prophet fits in one."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def seconds(work: Callable[[], Any], budget: float = 2.0) -> tuple[float, Any]:
    """The least CPU time of up to seven runs, fewer once `budget` seconds are spent, and the work's result."""
    times: list[float] = []
    while len(times) < 7 and sum(times) < budget:
        start = _processor_time()
        result = work()
        times.append(_processor_time() - start)
    return min(times), result


def peak_megabytes(work: Callable[[], Any]) -> float:
    """The most that Python and NumPy hold at once during the work. Memory inside compiled code is not seen."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def duration(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def race(
    work: str,
    peer_name: str,
    ours: Callable[[], Any],
    peer: Callable[[], Any],
    accuracy: str,
    score: Callable[[Any], float],
    peer_memory: bool = True,
) -> list[str]:
    """One row of COLUMNS. Both callables return what `score` takes; tracing a slow peer's memory may be skipped."""
    ours()  # compiles, or loads the compiled code
    (our_time, our_result), (peer_time, peer_result) = seconds(ours), seconds(peer)
    memory = f"{peak_megabytes(ours):.1f} / " + (f"{peak_megabytes(peer):.1f}" if peer_memory else "-")
    return _row(
        work, peer_name, our_time, peer_time, memory, f"{accuracy} {score(our_result):.4g} / {score(peer_result):.4g}"
    )


def race_with_r(
    work: str,
    peer_name: str,
    ours: Callable[[], Any],
    expression: str,
    x: Any,
    accuracy: str,
    score: Callable[[Any], float],
) -> Iterator[list[str]]:
    """The same against an R expression of the matrix `x` that gives numbers; no row where R is not installed."""
    if not shutil.which("Rscript"):
        return
    script = (
        'x <- as.matrix(read.table(file("stdin"))); times <- c();'
        f"for (i in 1:3) times[i] <- system.time(result <- {expression})[1]; cat(min(times), result)"
    )
    table = "\n".join(" ".join(map(repr, row)) for row in x.tolist()) + "\n"
    printed = subprocess.run(["Rscript", "-e", script], input=table, text=True, capture_output=True, check=True).stdout
    peer_time, *peer_result = map(float, printed.split())
    ours()
    our_time, our_result = seconds(ours)
    scores = f"{accuracy} {score(our_result):.4g} / {score(peer_result):.4g}"
    yield _row(work, peer_name, our_time, peer_time, f"{peak_megabytes(ours):.1f} / -", scores)


def _row(work: str, peer_name: str, our_time: float, peer_time: float, memory: str, scores: str) -> list[str]:
    ratio = peer_time / our_time
    times = f"{ratio:,.0f}" if ratio >= 10 else f"{ratio:.2g}"
    return [work, peer_name, duration(our_time), duration(peer_time), times, memory, scores]


def growth(work: str, rows: int, prepare: Callable[[int], Callable[[], Any]]) -> list[str]:
    """One row of GROWTH_COLUMNS. `prepare(rows)` makes the data and returns the work."""
    small, large = prepare(rows), prepare(10 * rows)
    small()
    times, peaks = [seconds(run)[0] for run in (small, large)], [peak_megabytes(run) for run in (small, large)]
    factors = f"{times[1] / times[0]:.1f}×", f"{peaks[1] / peaks[0]:.1f}×"
    return [work, f"{rows:,}", duration(times[0]), *factors, f"{peaks[1]:.0f}"]


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print each row as soon as it is measured. Floats get four significant digits."""
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for row in rows:
            print(f"| {' | '.join(f'{c:.4g}' if isinstance(c, float) else str(c) for c in row)} |", flush=True)
    print()
