"""Choose a network by the penalised contrast: grow units while it falls, then prune weights while it falls."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.core.progress import progress
from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.neural.network import Weights
from lagwise.neural.problem import Sample, completed
from lagwise.neural.single import TrainedNetwork, best_start, fit_network, refine

# The patience of the search. These are judgements.
_NEXT_FEW = 3  # weights tried before pruning gives up
_LEAST_GAIN = 0.05  # in log-likelihood, so that the same network found again is not taken for a better one
_PATIENCE = 2  # sizes in a row that may fail before growing does
_START_RIDGE = 1e-3  # on the output weights of the units that are left when one is dropped

# Added to a Hessian's diagonal, which surplus units make singular.
_RELATIVE_JITTER = 1e-10
_ABSOLUTE_JITTER = 1e-12


class Step(NamedTuple):
    action: str  # "start", "add unit", "drop weight", "drop unit" or "drop direct links"
    target: tuple[int, ...]  # for a weight: 0 if hidden, 1 if output or 2 if linear, then its row and column
    units: int
    weights: int
    contrast: float
    criterion: float


class Selection:
    """A search, which holds the best network so far and the path to it.

    The criterion is U + penalty · weights · ln n / n, where U is half the log determinant of the residual covariance.
    """

    def __init__(self, sample: Sample, direct: bool, penalty: float, restarts: int, seed: int) -> None:
        self.sample = sample
        self.direct = direct
        self.restarts = restarts
        self.seed = seed
        self._price = penalty * np.log(sample.rows) / sample.rows
        self.path: list[Step] = []
        self._accept(fit_network(sample, 0, direct, 1, seed), "start")

    def criterion(self, estimate: TrainedNetwork) -> float:
        return float(estimate.solution.cost / self.sample.rows + self._price * len(estimate.solution.params))

    def _accept(self, estimate: TrainedNetwork, action: str, target: tuple[int, ...] = ()) -> None:
        self.best = estimate
        size = len(estimate.network.hidden), len(estimate.solution.params)
        self.path.append(
            Step(action, target, *size, estimate.solution.cost / self.sample.rows, self.criterion(estimate))
        )

    def grow(self, most_units: int) -> TrainedNetwork | None:
        """Return the first larger network that failed. One unit can be worth nothing where two are worth much."""
        last = self.best
        failed: list[TrainedNetwork] = []
        for units in range(1, most_units + 1):
            last = fit_network(self.sample, units, self.direct, self.restarts, self.seed, last.network)
            if self.criterion(last) < self.criterion(self.best):
                self._accept(last, "add unit")
                failed = []
            else:
                failed.append(last)
            if len(failed) == _PATIENCE:
                break
        return failed[0] if failed else None

    def prune(self, biases: bool) -> None:
        with progress("Pruning", None) as advance:
            while True:
                trials = self._smaller_networks(biases)
                better = next((t for t in trials if self.criterion(t[0]) < self.criterion(self.best)), None)
                if better is None:
                    return
                self._accept(*better)
                advance()

    def select(self, most_units: int, biases: bool) -> None:
        """Grow and prune. A unit that cannot pay for all its weights may pay for a few, so try larger networks too."""
        larger = self.grow(most_units)
        grown = list(self.path)
        self.prune(biases)
        if larger is not None:
            self._try_pruning(larger, grown, biases)
        while len(self.best.network.hidden) < most_units and (larger := self._with_a_sparse_unit()) is not None:
            if not self._try_pruning(larger, self.path, biases):
                break
        self.best = refine(self.sample, self.best.links, self.best.network)

    def _try_pruning(self, larger: TrainedNetwork, path_to_it: list[Step], biases: bool) -> bool:
        """Prune `larger`, and keep the result if it beats the best."""
        before = self.best
        path_before = self.path
        self.path = list(path_to_it)
        self._accept(larger, "add unit")
        self.prune(biases)
        if self.criterion(self.best) < self.criterion(before) - _LEAST_GAIN / self.sample.rows:
            return True
        self.best = before
        self.path = path_before
        return False

    def _with_a_sparse_unit(self) -> TrainedNetwork | None:
        """The best network with one more unit, fed by the regressors that have survived, if any have."""
        network, links, _ = self.best
        fed = np.count_nonzero(np.vstack([links.hidden, links.linear]), axis=0) > 0
        if not fed[1:].any():
            return None
        output = np.column_stack([links.output, np.ones(len(links.output), bool)])
        wider = Weights(np.vstack([links.hidden, fed]), output, links.linear)
        return best_start(self.sample, wider, self.restarts, self.seed, network)

    def _smaller_networks(self, biases: bool) -> Iterator[tuple[TrainedNetwork, str, tuple[int, ...]]]:
        """Refitted networks with something dropped, the most promising first."""
        network, links, solution = self.best
        free = np.flatnonzero(links._flat)
        inverse = _inverse(solution.hessian)
        squared_t = np.where(_droppable(links, biases)[free], solution.params**2 / inverse.diagonal(), np.inf)
        for weight in np.argsort(squared_t)[:_NEXT_FEW]:
            if np.isfinite(squared_t[weight]):
                yield self._without(np.array([weight]), inverse), "drop weight", _place(links, int(free[weight]))
        direct = np.flatnonzero(_direct_links(links)[free])
        if len(direct) > 1:
            yield self._without(direct, inverse), "drop direct links", ()
        for unit in range(len(network.hidden)):
            kept = np.arange(len(network.hidden)) != unit
            fewer = Weights(links.hidden[kept], links.output[:, kept], links.linear)
            start = completed(self.sample, network.hidden[kept], fewer, ridge=_START_RIDGE)
            yield refine(self.sample, fewer, start, rough=True), "drop unit", (unit,)

    def _without(self, weights: IntArray, inverse: FloatArray) -> TrainedNetwork:
        """Refit with these weights at zero, from the others as they are or as Optimal Brain Surgeon moves them."""
        network, links, solution = self.best
        free = np.flatnonzero(links._flat)
        mask = links._flat.copy()
        mask[free[weights]] = False
        moved = network._flat.copy()
        moved[free] -= (
            inverse[:, weights] @ np.linalg.lstsq(inverse[np.ix_(weights, weights)], solution.params[weights])[0]
        )
        starts = [network._like(flat * mask) for flat in (network._flat, moved)]
        start = min(starts, key=lambda start: np.square(self.sample.errors(start)).sum())
        return refine(self.sample, *_live(links._like(mask), start), rough=True)


def _inverse(hessian: FloatArray | None) -> FloatArray:
    assert hessian is not None
    jitter = _RELATIVE_JITTER * hessian.diagonal() + _ABSOLUTE_JITTER
    return np.asarray(np.linalg.inv(hessian + np.diag(jitter)), float)


def _direct_links(links: Weights) -> BoolArray:
    linear = np.ones_like(links.linear)
    linear[:, 0] = False
    return Weights(np.zeros_like(links.hidden), np.zeros_like(links.output), linear)._flat


def _droppable(links: Weights, biases: bool) -> BoolArray:
    hidden = links.hidden.copy()
    linear = links.linear.copy()
    hidden[:, 0] &= biases
    linear[:, 0] = False
    return Weights(hidden, links.output, linear)._flat


def _place(links: Weights, position: int) -> tuple[int, ...]:
    numbered = links._like(np.arange(len(links._flat), dtype=float))
    layers = enumerate((numbered.hidden, numbered.output, numbered.linear))
    return next((layer, *place) for layer, numbers in layers for place in np.argwhere(numbers == position).tolist())


def _live(links: Weights, network: Weights) -> tuple[Weights, Weights]:
    """Both without the units that have lost their last input or their last output."""
    live = links.hidden[:, 1:].any(axis=1) & links.output.any(axis=0)
    linear = network.linear.copy()
    linear[:, 0] += network.output[:, ~live] @ np.tanh(network.hidden[~live, 0])
    return (
        Weights(links.hidden[live], links.output[:, live], links.linear),
        Weights(network.hidden[live], network.output[:, live], linear),
    )
