"""NeuralAR beside scikit-learn on the same network, and how its time and memory grow with the rows."""

from collections.abc import Callable, Iterator
from typing import Any

from sklearn.neural_network import MLPRegressor

import lagwise as lw
from benchmarks.accuracy_neural import rms, threshold, two_units
from benchmarks.harness import COLUMNS, GROWTH_COLUMNS, growth, print_table, race
from lagwise.core.numerics.arrays import lag_matrix


def _race(rows: int) -> list[str]:
    samples = [two_units(rows, seed) for seed in range(5)]
    model = lw.NeuralAR(lags=2, hidden=2, direct=False, method="single", restarts=1)
    peer = MLPRegressor(
        hidden_layer_sizes=(2,), activation="tanh", solver="lbfgs", alpha=0, max_iter=1000, random_state=0
    )

    def theirs() -> list[Any]:
        tables = [(lag_matrix(y, (1, 2), 2), y[2:]) for y in samples]
        return [y - peer.fit(x, y).predict(x) for x, y in tables]

    work = f"One network, 2 units, 2 outputs, 5 series of {rows:,} rows"
    return race(work, "scikit-learn's L-BFGS", lambda: [model.fit(y).resid for y in samples], theirs, "RMSE", rms)


def races() -> Iterator[list[str]]:
    yield _race(2_000)
    yield _race(20_000)


def growths() -> Iterator[list[str]]:
    def fitting(model: lw.NeuralAR) -> Callable[[int], Callable[[], Any]]:
        def prepare(rows: int) -> Callable[[], Any]:
            y = threshold(rows, seed=0)
            return lambda: model.fit(y)

        return prepare

    single = lw.NeuralAR(lags=24, hidden=6, method="single", restarts=1)
    yield growth("NeuralAR, one network of 24 lags and 6 units", 10_000, fitting(single))
    yield growth("NeuralAR, ensemble of 24 lags and 6 units", 10_000, fitting(lw.NeuralAR(lags=24)))


if __name__ == "__main__":
    print_table(COLUMNS, races())
    print_table(GROWTH_COLUMNS, growths())
