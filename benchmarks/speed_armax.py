"""ARMAX and its tracker beside statsmodels, padasip and R."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from padasip.filters import FilterRLS
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.varmax import VARMAX

import lagwise as lw
from benchmarks.harness import COLUMNS, GROWTH_COLUMNS, duration, growth, print_table, race, race_with_r

PLANT = lw.ARMAXProcess(A=[1.3, -0.6], B=[0.9, 0.4], C=[0.6, 0.25])


def random_plant(outputs: int, inputs: int) -> lw.ARMAXProcess:
    """A stable, invertible process with two lags of the outputs and the inputs, and one of the noise."""
    rng = np.random.default_rng(outputs)
    identity = np.eye(outputs)
    A1, A2, C1 = 0.15 * rng.standard_normal((3, outputs, outputs)) / np.sqrt(outputs)
    return lw.ARMAXProcess(
        [0.5 * identity + A1, A2 - 0.3 * identity], rng.standard_normal((2, outputs, inputs)) / 2, [0.4 * identity + C1]
    )


def sample(process: lw.ARMAXProcess, rows: int) -> tuple[np.ndarray, np.ndarray]:
    u = np.random.default_rng(1).standard_normal((rows, process.B.shape[2]))
    return process.simulate(rows, u).reshape(rows, -1), u


def two_lags(values: np.ndarray) -> np.ndarray:
    return np.hstack([np.pad(values[:-lag], ((lag, 0), (0, 0))) for lag in (1, 2)])


def error_from(truth: Any) -> Callable[[Any], float]:
    return lambda estimate: float(np.sqrt(np.mean((np.ravel(estimate) - np.ravel(truth)) ** 2)))


def races() -> Iterator[list[str]]:
    y, u = sample(PLANT, 10_000)
    regressors = np.hstack([two_lags(y), two_lags(u)])
    model = lw.ARMAX(2, 2, 2, 1)
    score = error_from([PLANT.A, PLANT.B, PLANT.C])

    def ours() -> Any:
        return model.fit(y, u).params[1:]

    yield race(
        "ARMAX, one output, 10,000 rows",
        "SARIMAX",
        ours,
        lambda: SARIMAX(y[2:], regressors[2:], order=(0, 0, 2)).fit(disp=False, maxiter=200).params[:6],
        "error of θ",
        score,
    )
    script = "coef(arima(x[, 1], c(0, 0, 2), xreg = x[, -1]))[c(4:7, 1:2)]"
    yield from race_with_r(
        "ARMAX, one output, 10,000 rows", "R's arima", ours, script, np.hstack([y, regressors])[2:], "error of θ", score
    )

    plant = random_plant(3, 2)
    outputs, inputs = sample(plant, 1000)
    yield race(
        "ARMAX, 3 outputs, 2 inputs, 1,000 rows",
        "VARMAX",
        lambda: lw.ARMAX(2, 1, 2, 1).fit(outputs, inputs).A,
        lambda: (
            VARMAX(outputs, two_lags(inputs), order=(2, 1))
            .fit(disp=False, maxiter=500, cov_type="none")
            .coefficient_matrices_var
        ),
        "error of A",
        error_from(plant.A),
        peer_memory=False,
    )
    yield from _tracker_races()


def _tracker_races() -> Iterator[list[str]]:
    """padasip has no moving average, so both get six regressors of a plant without one."""
    plant = lw.ARMAXProcess(A=[1.3, -0.6, 0.1], B=[0.9, 0.4, -0.2])
    y, u = sample(plant, 20_000)
    regressors = np.column_stack([np.pad(x[:-lag, 0], (lag, 0)) for x in (y, u) for lag in (1, 2, 3)])
    model = lw.ARMAX(3, 0, 3, 1, intercept=False)
    pairs = list(zip(y[:, 0].tolist(), u[:, 0].tolist(), strict=True))

    def in_a_block() -> Any:
        tracker = model.track()
        tracker.extend(y, u)
        return tracker.A, tracker.B

    def one_by_one() -> Any:
        tracker = model.track()
        for output, control in pairs:
            tracker.update(output, control)
        return tracker.A, tracker.B

    def peer() -> Any:
        return FilterRLS(6, mu=1.0, w="zeros").run(y[:, 0], regressors)[2][-1]

    for work, ours in (("in a block", in_a_block), ("one by one", one_by_one)):
        yield race(
            f"Tracker, 20,000 samples {work}", "padasip", ours, peer, "error of θ", error_from([plant.A, plant.B])
        )


def growths() -> Iterator[list[str]]:
    def fitting(process: lw.ARMAXProcess) -> Callable[[int], Callable[[], Any]]:
        def prepare(rows: int) -> Callable[[], Any]:
            data = sample(process, rows)
            return lambda: lw.ARMAX(2, len(process.C), 2, 1).fit(*data)

        return prepare

    yield growth("ARMAX, one output", 100_000, fitting(PLANT))
    yield growth("ARMAX, 6 outputs, 3 inputs", 10_000, fitting(random_plant(6, 3)))


def start_up() -> Iterator[list[str]]:
    """Whole runs of the command on a small file, by the wall clock: first with nothing compiled, then warm."""

    def run(*arguments: str, cache: str) -> float:
        environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *arguments], env=environment | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True
        )
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "sea.csv"))
        lw.dataset("elnino")[:240].to_csv(file)
        peer = min(run("-c", "import statsmodels.api", cache=folder) for _ in range(4))
        for model in ("armax", "robust", "neural", "functional", "auto"):
            shutil.rmtree(cache := str(Path(folder, "cache")), ignore_errors=True)
            first, *later = (run("-m", "lagwise", "forecast", file, "--model", model, cache=cache) for _ in range(4))
            yield [f"`--model {model}`", duration(first), duration(min(later)), f"{min(later) / peer:.2f}"]


START_UP_COLUMNS = ("`lagwise forecast`, 240 rows", "First run", "Later runs", "Over `import statsmodels.api`")

if __name__ == "__main__":
    print_table(COLUMNS, races())
    print_table(GROWTH_COLUMNS, growths())
    print_table(START_UP_COLUMNS, start_up())
