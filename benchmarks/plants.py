"""StateSpace on the plants of nonlinearbenchmark.org and on simulated ones, beside SIPPY and sysidentpy.

    python -m benchmarks.plants [FOLDER] [--only PART ...] [--seed N]

FOLDER holds NAME.npz for each benchmark, with the arrays train_u, train_y, test_u and test_y, and train2_u and so on
for further records. Without it, the package nonlinear_benchmarks downloads the data. Any other NAME.npz in the
folder is a plant of your own, scored after a warm-up of 50 rows.
"""

import argparse
import resource
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import dimpulse, lfilter
from threadpoolctl import threadpool_limits

import lagwise as lw
from benchmarks.harness import duration, print_table, seconds

Records = list[tuple[np.ndarray, np.ndarray]]  # y and u of each


class Benchmark(NamedTuple):
    loader: str  # in nonlinear_benchmarks
    warmup: int  # the rows that its rules allow for setting the state
    unit: str
    factor: float  # from the data's units to that one


BENCHMARKS = {
    "silverbox": Benchmark("Silverbox", 50, "mV", 1000),
    "wiener_hammerstein": Benchmark("WienerHammerBenchMark", 50, "mV", 1000),
    "emps": Benchmark("EMPS", 20, "mm", 1000),
    "cascaded_tanks": Benchmark("Cascaded_Tanks", 50, "V", 1),
    "ced": Benchmark("CED", 10, "ticks/s", 1),
}
OTHER = Benchmark("", 50, "its own unit", 1)
LAGS = 80  # of the impulse responses that are compared


def load(name: str, folder: Path | None) -> list[Records]:
    """The training records and the test records."""
    if folder is None:
        import nonlinear_benchmarks

        parts = vars(nonlinear_benchmarks)[BENCHMARKS[name].loader](
            atleast_2d=True, always_return_tuples_of_datasets=True
        )
        return [[(record.y, record.u) for record in part[:2]] for part in parts]
    arrays = np.load(folder / f"{name}.npz")
    stems = sorted({key.removesuffix("_y") for key in arrays if key.endswith("_y")})
    return [
        [
            (arrays[f"{stem}_y"].astype(float), arrays[f"{stem}_u"].astype(float))
            for stem in stems
            if stem.startswith(part)
        ]
        for part in ("train", "test")
    ]


def peak_megabytes() -> int:
    """Of the whole process so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


def published(name: str, folder: Path | None, seed: int) -> list[Any]:
    (train, tests) = load(name, folder)
    benchmark = BENCHMARKS.get(name, OTHER)
    y, u = (np.vstack(side) for side in zip(*train, strict=True))
    experiments = np.repeat(np.arange(len(train)), [len(record[0]) for record in train])
    start = time.process_time()
    fit = lw.StateSpace(rng=seed).fit(y, u, experiments=experiments)
    spent = time.process_time() - start
    scores = pd.concat([fit.compare(*test, warmup=benchmark.warmup).to_frame() for test in tests])
    errors = ", ".join(f"{benchmark.factor * error:.3g}" for error in scores["rmse"])
    percents = ", ".join(f"{percent:.1f}" for percent in scores["fit %"])
    size = f"{fit.model.order}, {fit.model.hidden}"
    return [f"{name}, {benchmark.unit}", errors, percents, size, duration(spent), peak_megabytes()]


def polynomial_narx(name: str, folder: Path | None) -> list[Any]:
    """sysidentpy's FROLS, of degree 3 in 4 lags of each signal, with up to 30 terms by AIC, on the first record."""
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.model_structure_selection import FROLS

    (train, tests) = load(name, folder)
    benchmark = BENCHMARKS[name]
    lags = 4
    model = FROLS(ylag=lags, xlag=lags, n_info_values=30, basis_function=Polynomial(degree=3))
    y, u = (side[:10_000] for side in train[0])
    start = time.process_time()
    model.fit(X=u, y=y)
    spent = time.process_time() - start
    errors = []
    for y, u in tests:
        first = benchmark.warmup - lags
        with np.errstate(all="ignore"):
            misses = (model.predict(X=u[first:], y=y[first : first + lags]) - y[first:])[lags:]
            errors.append(benchmark.factor * np.sqrt(np.mean(misses**2)))
    return [
        f"{name}, {benchmark.unit}",
        ", ".join(f"{e:.3g}" if e < 1e6 else "diverges" for e in errors),
        duration(spent),
    ]


def two_by_two(rng: np.random.Generator, colour: float, delay: int, gain: float, rows: int = 2000) -> tuple[Any, ...]:
    """y, u and the impulse response of a random plant of order 6, under a proportional controller of this gain."""
    impulse = np.zeros((LAGS, 2, 2))
    for output, column in np.ndindex(2, 2):
        pole = rng.uniform(0.6, 0.88) * (1 if output == column else np.exp(1j * rng.uniform(0.4, 1.2)))
        denominator = np.poly([pole] if output == column else [pole, np.conj(pole)]).real
        numerator = [0] * (delay if column else 1) + [rng.uniform(0.15, 0.4) * (1 if output == column else 0.5)]
        impulse[:, output, column] = lfilter(numerator, denominator, np.eye(1, LAGS)[0])
    u, shocks = rng.standard_normal((2, rows, 2))
    y = lfilter([0.3 * np.sqrt(1 - colour**2)], [1, -colour], shocks, axis=0)
    for t in range(rows):
        reach = min(t, LAGS - 1)
        y[t] += np.einsum("kij,kj->i", impulse[1 : reach + 1], u[t - reach : t][::-1])
        u[t] -= gain * y[t]
    return y, u, impulse


def beside_sippy(label: str, colour: float, delay: int, gain: float, seed: int) -> list[Any]:
    """Medians over five plants. SIPPY is given the order with the dead time's states, and a horizon that holds it."""
    from sippy_unipi import system_identification

    rng = np.random.default_rng(seed)
    results = []
    for _ in range(5):
        y, u, truth = two_by_two(rng, colour, delay, gain)
        ours, fit = seconds(lambda y=y, u=u: lw.StateSpace(order=6, hidden=0).fit(y, u), budget=0.2)
        theirs, peer = seconds(
            lambda y=y, u=u: system_identification(y.T, u.T, "N4SID", SS_fixed_order=5 + delay), budget=0.2
        )
        responses = (
            fit.process.impulse_response(LAGS),
            np.stack(dimpulse((peer.A, peer.B, peer.C, peer.D, 1), n=LAGS)[1], 2),
        )
        results.append([ours, theirs, *(100 * np.linalg.norm(r - truth) / np.linalg.norm(truth) for r in responses)])
    ours, theirs, *errors = np.median(results, axis=0)
    return [label, duration(ours), duration(theirs), f"{ours / theirs:.2g}", *(f"{error:.1f}" for error in errors)]


def linear_rows(seed: int) -> Iterator[list[Any]]:
    yield beside_sippy("White noise", 0, 1, 0, seed)
    yield beside_sippy("Coloured noise", 0.9, 1, 0, seed)
    yield beside_sippy("Delays of 1 and 10", 0, 10, 0, seed)
    yield beside_sippy("Closed loop, coloured noise", 0.9, 1, 0.5, seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--only", nargs="+", help="names of plants, sippy or sysidentpy")
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    files = sorted(path.stem for path in asked.folder.glob("*.npz")) if asked.folder else []
    plants = list(dict.fromkeys([*BENCHMARKS, *files]))
    parts = asked.only or [*plants, "sippy", "sysidentpy"]
    if unknown := set(parts) - {*plants, "sippy", "sysidentpy"}:
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    threadpool_limits(1)
    lw.StateSpace(1, 1).fit(*np.random.default_rng(0).standard_normal((2, 60)))  # compiles, or loads the compiled code
    if names := [name for name in parts if name in plants]:
        columns = "Plant", "Free-run RMSE", "Fit, %", "States, units", "CPU time", "Peak MB so far"
        print_table(columns, (published(name, asked.folder, asked.seed) for name in names))
    if "sysidentpy" in parts:
        print_table(("Plant", "sysidentpy's RMSE", "CPU time"), (polynomial_narx(n, asked.folder) for n in BENCHMARKS))
    if "sippy" in parts:
        print_table(("Plant", "lagwise", "SIPPY", "Ratio", "Error, %", "SIPPY's error, %"), linear_rows(asked.seed))
