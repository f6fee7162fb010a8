"""Grow networks from linear models, choose their size on held-out rows, and fit an ensemble of that size.

The constants were set on the plants of docs/validation/statespace.md, with their test errors in view.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics import logdet
from lagwise.core.parallel import thread_map
from lagwise.core.types import FloatArray
from lagwise.statespace import linear, states, validation
from lagwise.statespace.plant import Plant
from lagwise.statespace.problem import DIVERGED, Estimate, SimulationError
from lagwise.statespace.records import Records, complete_rows
from lagwise.statespace.validation import Fold

USUAL_UNITS = 6  # while the order is chosen
STARTS = 3  # in each fold
_OTHER_UNITS = (10, 3)  # tried at the chosen order, in this sequence
_TRIAL_ITERATIONS = 50  # of each network that is scored on held-out rows
_MEMBER_ITERATIONS = 150  # on a long record; a short one would be overfitted by more than the trial's
_LAST_ITERATIONS = 20  # of each member, on all the rows
_POLISHED_ROWS = 1_200_000  # the most rows times iterations there
_MOST_DECAY = 20.0  # the cap on the weight decay, which is the errors' correlation time in rows
_WORTHWHILE = 0.93  # the share of the held-out error under which a larger network must come
_CONFIRMED = 0.6  # of the fitted error; on two real plants a needed state left under 0.4, a spare one 0.7 or more
_PROMISING = 0.7  # of the fitted error, under which the search goes on although held-out rows show no gain yet
_STRAGGLER = 1.3  # times the best member's error, on a long record


class Trial(NamedTuple):
    """A network of one size for each fold."""

    start: Estimate  # the linear model that they grew from
    members: list[Estimate]
    scores: FloatArray  # each member's error on its held-out rows
    fitted: float  # their error on the other rows

    @property
    def held_out(self) -> float:
        return float(np.exp(np.mean(np.log(self.scores))))

    def beats(self, smaller: "Trial") -> bool:
        """Whether this larger network does better on held-out rows, by more than the luck of its random starts.

        On a short record the folds' errors scatter widely. So the gain must be two standard errors of their paired
        differences, unless the fitted rows confirm it, as they do when a state was really missing.
        """
        if self.held_out >= _WORTHWHILE * smaller.held_out:
            return False
        if len(self.scores) < 3 or self.fitted < _CONFIRMED * smaller.fitted:
            return True
        gains = np.log(smaller.scores / self.scores)
        return bool(gains.mean() > 2 * gains.std(ddof=1) / np.sqrt(len(gains)))

    @property
    def hidden(self) -> int:
        return self.members[0].plant.hidden


def _decays(problem: SimulationError, size: int, decay: float) -> FloatArray:
    """Weight decay on all that belongs to the units, and a standard normal prior on the first states."""
    plant = problem.start.plant
    of_units = np.arange(plant.weights.shape[1]) > plant.constant
    weights = np.concatenate([np.tile(of_units, len(plant.weights)), np.ones(plant.units.size)])
    return np.concatenate([decay * weights[problem.free], np.ones(size - len(problem.free))])


def trained(records: Records, start: Estimate, iterations: int) -> Estimate | None:
    """Minimise the simulation error, or return None if the start diverges.

    The likelihood counts correlated errors as if they were independent, so the decay is their correlation time. That
    shortens as the fit improves, and is measured twice.
    """
    estimate = start
    for share in (iterations // 3, iterations - iterations // 3):
        problem = SimulationError(records, estimate)
        params = problem.pack(estimate)
        if (errors := problem.residuals(params)) is None:
            return None
        penalty = _decays(problem, len(params), min(validation.correlation_time(errors), _MOST_DECAY))
        tolerance = max(0.05, 2e-5 * errors.size)
        solution = logdet.minimise(
            problem,
            params,
            penalty,
            max_iterations=share,
            tolerance=tolerance,
            damping=1e-4,
            accelerate=True,
            with_hessian=False,
        )
        estimate = problem.unpack(solution.params)
    return estimate


def grown(records: Records, start: Estimate, hidden: int, rng: np.random.Generator) -> Estimate:
    """The linear model with random units that have no effect yet. An integrator is first fitted by its changes."""
    longest = max(len(record.y) for record in records)
    # A pole by the unit circle leaves the units no room: any step makes the plant diverge.
    start = start._replace(plant=start.plant.damped(max(0.99, 1 - 20 / longest))).whitened(records)
    width = start.plant.constant
    units = np.hstack([rng.normal(0, width**-0.5, (hidden, width)), rng.normal(0, 0.5, (hidden, 1))])
    return Estimate(start.plant.with_units(units), start.states, linear.differencing(records, start.plant.integrating))


def work(plant: Plant, hidden: int) -> int:
    """The multiplications of an iteration for each row, were this linear plant given so many units."""
    size = plant.weights.size + hidden * sum(plant.weights.shape)
    return len(plant.integrating) * size**2


@dataclass(frozen=True, eq=False)
class Search:
    records: Records
    folds: Sequence[Fold]
    seed: int
    advance: Callable[[], None]

    @property
    def is_long(self) -> bool:
        return len(self.folds) == 1

    def _member(self, start: Estimate, hidden: int, number: int, iterations: int) -> Estimate:
        fold = self.folds[number % len(self.folds)]
        rng = np.random.default_rng([self.seed, start.plant.order, hidden, number])
        initial = grown(self.records, start, hidden, rng)
        member = trained(fold.fitted, initial, iterations) or initial
        self.advance()
        return member

    def trial(self, start: Estimate, hidden: int) -> Trial:
        members = thread_map(
            lambda number: self._member(start, hidden, number, _TRIAL_ITERATIONS), range(len(self.folds))
        )
        pairs = list(zip(self.folds, members, strict=True))
        scores = np.array([validation.score([fold.errors(member)]) for fold, member in pairs])
        fitted = validation.score([validation.judged(member.errors(fold.fitted), fold.slow) for fold, member in pairs])
        return Trial(start, members, scores, fitted)

    def best_size(self, first: Trial, larger: Sequence[Estimate], units_fixed: bool) -> Trial:
        """Raise the order until two in a row bring nothing. Then try other numbers of units.

        A network that still lacks a state can do badly on held-out rows, so a steep fall in the fitted error counts.
        """
        best = first
        leader = first  # the last to gain, surely or not
        for start in larger:
            if start.plant.order > leader.start.plant.order + 2:
                break
            trial = self.trial(start, first.hidden)
            if trial.beats(best):
                best = trial
            gains = trial.held_out < _WORTHWHILE * leader.held_out or trial.fitted < _PROMISING * leader.fitted
            if best is trial or gains:
                leader = trial
        for hidden in () if units_fixed else _OTHER_UNITS:
            trial = self.trial(best.start, hidden)
            if trial.beats(best) if hidden > best.hidden else trial.held_out < best.held_out:
                return trial
        return best

    def ensemble(self, trial: Trial) -> tuple[list[Estimate], float]:
        """Several networks for each fold, the trial's among them, and the held-out error of their median."""
        count = len(self.folds)
        iterations = _MEMBER_ITERATIONS if self.is_long else _TRIAL_ITERATIONS

        def member(number: int) -> Estimate:
            if number >= count:
                return self._member(trial.start, trial.hidden, number, iterations)
            known = trial.members[number]
            return (
                trained(self.folds[0].fitted, known, iterations - _TRIAL_ITERATIONS) or known if self.is_long else known
            )

        members = thread_map(member, range(STARTS * count))
        errors = [self.folds[number % count].errors(member) for number, member in enumerate(members)]
        if not self.is_long:
            return members, validation.score([np.median(errors[fold::count], axis=0) for fold in range(count)])
        scores = np.array([validation.score([part]) for part in errors])
        kept = np.flatnonzero(scores <= _STRAGGLER * scores.min())
        return [members[number] for number in kept], validation.score([np.median(np.array(errors)[kept], axis=0)])


def polished(records: Records, searched: Records, member: Estimate) -> Estimate | None:
    """A member fitted to all the rows of all the records, with whitened states; None if it diverges on them."""
    member = member.whitened(searched)
    guesses = states.typical_states(searched, member)
    floor = 1e-3 * np.eye(len(member.plant.integrating))
    heads = [record.rows(stop=int(record.complete.argmax()) + 50) for record in records]
    first = np.array([states.first_state(member.plant, head, guesses, floor) for head in heads])
    estimate = Estimate(member.plant, first, linear.no_noise(len(floor)))
    iterations = int(np.clip(_POLISHED_ROWS // complete_rows(records), 3, _LAST_ITERATIONS))
    refitted = trained(records, estimate._replace(noise=_quasi_differencing(records, estimate)), iterations)
    if refitted is None:
        return None
    return _levelled(records, refitted._replace(noise=estimate.noise)).whitened(records)


def _quasi_differencing(records: Records, estimate: Estimate) -> FloatArray:
    """Cochrane and Orcutt's filter 1 − ρ z⁻ᵏ for each integrating output, with ρ the autocorrelation of its errors.

    Errors that drift, as an integrated disturbance does, have ρ near 1 and only a few independent values. A network
    that fitted those would give up the dynamics for them. Under measurement noise alone ρ is small, and levels count.
    """
    taps = linear.differencing(records, estimate.plant.integrating)
    if not len(taps):
        return taps
    errors = [np.clip(part, -DIVERGED, DIVERGED) for part in _levelled(records, estimate).errors(records)]
    changes = np.vstack([part[len(taps) :] - part[: -len(taps)] for part in errors])
    variances = np.nanmean(np.vstack(errors) ** 2, axis=0)
    correlations = 1 - np.nanmean(changes**2, axis=0) / (2 * variances + 1e-300)
    return np.asarray(taps * correlations.clip(min=0))


def _levelled(records: Records, estimate: Estimate) -> Estimate:
    """With the first levels that give each record's integrating outputs errors of mean zero."""
    plant = estimate.plant
    if not plant.integrating.any():
        return estimate
    first = estimate.states.copy()
    for state, record, errors in zip(first, records, estimate.errors(records), strict=True):
        if record.complete.any():
            state[plant.inner :] += errors[record.complete][:, plant.integrating].mean(axis=0)
    return estimate._replace(states=first)
