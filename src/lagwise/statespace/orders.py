"""Choose the linear model's order, delays and integrators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace import linear, validation
from lagwise.statespace.linear import Scored
from lagwise.statespace.problem import Estimate
from lagwise.statespace.records import Record, Records, complete_rows, delayed
from lagwise.statespace.subspace import Subspaces

_ITERATIONS = 15  # for each candidate; the winner gets more
_PATIENCE = 2  # orders in a row that bring nothing; one is too few, since a resonance takes two states
_PRICE = 3  # of a parameter, in deviance; Akaike's 2 let a simulated plant with coloured noise gain spurious modes
_WORTHWHILE = 0.98  # the share of the held-out error under which a larger model must come


class Choice(NamedTuple):
    delays: tuple[int, ...]
    estimate: Estimate
    value: float  # smaller is better
    converged: bool = False


@dataclass(frozen=True, eq=False)
class Ladder:
    """Linear models of rising order, with the delays and the integrators fixed."""

    source: Records  # with the inputs not yet shifted
    delays: tuple[int, ...]
    integrating: BoolArray
    feedback: BoolArray  # the inputs that follow the outputs, and so cannot act at once
    slow: BoolArray  # the outputs that may integrate, whether or not they do on this ladder
    orders: range
    advance: Callable[[], None]

    @cached_property
    def records(self) -> list[Record]:
        return delayed(self.source, self.delays)

    @cached_property
    def folds(self) -> list[validation.Fold]:
        return validation.folds(self.records, self.slow)

    @cached_property
    def _subspaces(self) -> Subspaces:
        return Subspaces(self.records, np.array(self.delays) == 0, self.integrating, self.orders[-1])

    def _starts(self, order: int, smaller: Estimate | None, noise: FloatArray) -> list[Estimate]:
        """From each subspace estimate, driven by least squares under this filter, and from the order below."""
        starts = [linear.driven(self.records, plant, noise) for plant in self._subspaces.plants(order)]
        return [*starts, linear.with_state(self.records, smaller, 0.5)] if smaller else starts

    def _rising(self) -> range:
        return range(max(self.orders[0], int(self.integrating.sum())), self.orders[-1] + 1)

    def by_prediction(self) -> Choice:
        """The Box-Jenkins model of least BIC."""
        found: list[Choice] = []
        changes = linear.differencing(self.records, self.integrating)
        for order in self._rising():
            starts = self._starts(order, found[-1].estimate if found else None, changes)
            starts.sort(key=lambda start: linear.innovation_logdet(self.records, start))
            tried = starts if self.feedback.any() else starts[:1]  # in closed loop the starts are biased
            fits = [linear.box_jenkins(self.records, tried, _ITERATIONS)]
            if self.slow.any():
                fits.append(self._from_levels(order))
            found.append(min((self._predicting(fit) for fit in fits if fit), key=lambda choice: choice.value))
            self.advance()
            if len(found) - 1 - np.argmin([choice.value for choice in found]) >= _PATIENCE:
                break
        return min(found, key=lambda choice: choice.value)

    def _from_levels(self, order: int) -> Scored | None:
        """Box-Jenkins, started from the best fit to the outputs' levels.

        An integrator sums the errors of any other start into a drift. The noise model then takes that drift for part
        of the disturbance, and hides from the search that the plant could remove it.
        """
        starts = self._starts(order, None, linear.no_noise(len(self.integrating)))
        start = min(starts, key=lambda start: self.simulating(start).value)
        simulator = linear.output_error(self.records, start, _ITERATIONS)
        return simulator and linear.box_jenkins(self.records, [simulator.estimate], _ITERATIONS)

    def _predicting(self, scored: Scored) -> Choice:
        return Choice(
            self.delays, scored.estimate, linear.criterion(complete_rows(self.source), scored), scored.converged
        )

    def moved(self, choice: Choice) -> Estimate:
        """A model's poles as a start under this ladder's delays."""
        plant = replace(choice.estimate.plant, direct=np.array(self.delays) == 0)
        return linear.driven(self.records, plant, choice.estimate.noise)

    def earlier(self, column: int) -> "Ladder":
        return replace(self, delays=tuple(delay - (j == column) for j, delay in enumerate(self.delays)))

    def by_simulation(self, reach: int) -> list[Choice]:
        """The output-error model of each order, up to `reach` and for as long after that as the error falls."""
        rungs: list[Choice] = []
        for order in self._rising():
            starts = self._starts(order, rungs[-1].estimate if rungs else None, linear.no_noise(len(self.integrating)))
            starts.sort(key=lambda start: self.simulating(start).value)
            fits = [linear.output_error(self.records, start, _ITERATIONS) for start in starts[:2]]
            if self.slow.any():  # the best fit to the levels may have spent a state on their drift
                found = [*starts, *(fit.estimate for fit in fits if fit is not None)]
                rungs.append(min(map(self.simulating, found), key=lambda rung: rung.value))
            else:
                rungs.append(self.simulating(linear.best_of(fits).estimate))
            self.advance()
            if order >= reach and len(rungs) > _PATIENCE and not self._gains(rungs[-1 - _PATIENCE], rungs[-1]):
                break
        return rungs

    def earliest(self, choice: Choice, movable: Sequence[int]) -> "Ladder":
        """With each movable delay as short as simulates no worse. A state can make up for one too short, but nothing
        for one too long."""
        ladder = self
        bar = self.simulating(choice.estimate).value / _WORTHWHILE
        for column in movable:
            while ladder.delays[column] > self.feedback[column]:
                earlier = ladder.earlier(column)
                scored = linear.output_error(earlier.records, earlier.moved(choice), _ITERATIONS)
                if scored is None or earlier.simulating(scored.estimate).value > bar:
                    break
                ladder = earlier
        return ladder

    def simulating(self, estimate: Estimate) -> Choice:
        return Choice(
            self.delays, estimate, validation.score([validation.judged(estimate.errors(self.records), self.slow)])
        )

    def held_out(self, estimate: Estimate) -> float:
        """The cross-validated error of simulation of a linear model like this one."""
        refitted = [linear.output_error(fold.fitted, estimate, _ITERATIONS // 2) for fold in self.folds]
        pairs = zip(self.folds, refitted, strict=True)
        return validation.score([fold.errors(scored.estimate if scored else estimate) for fold, scored in pairs])

    def best_simulator(self, rungs: Sequence[Choice]) -> Choice:
        """The smallest of these that no larger one clearly beats on held-out rows, with its error there."""
        best = rungs[0]
        least = self.held_out(rungs[0].estimate)
        for rung in rungs[1:]:
            if self._gains(best, rung) and (error := self.held_out(rung.estimate)) < _WORTHWHILE * least:
                best = rung
                least = error
        return best._replace(value=least)

    def _gains(self, smaller: Choice, larger: Choice) -> bool:
        """Whether the larger model fits better by more than chance, given how few of its errors are independent.

        Held-out rows do not settle this alone, since a slow mode can bridge them by fitting the noise on both sides.
        """
        errors = validation.judged(larger.estimate.errors(self.records), self.slow)
        independent = errors.size / validation.correlation_time(errors)
        sizes = [linear.degrees(choice.estimate.plant) + choice.estimate.states.size for choice in (smaller, larger)]
        deviance = 2 * independent * np.log(smaller.value / larger.value)
        return bool(deviance > _PRICE * (sizes[1] - sizes[0]) and larger.value < _WORTHWHILE * smaller.value)


def best_predictor(ladders: Sequence[Ladder], movable: Sequence[int]) -> Choice:
    """The Box-Jenkins model of least BIC, for which the delays of the `movable` inputs may be shortened."""
    best, ladder = min(((ladder.by_prediction(), ladder) for ladder in ladders), key=lambda pair: pair[0].value)
    first = ladder
    for column in movable:
        while ladder.delays[column] > ladder.feedback[column]:
            earlier = ladder.earlier(column)
            scored = linear.box_jenkins(earlier.records, [earlier.moved(best)], _ITERATIONS)
            if scored is None or earlier._predicting(scored).value >= best.value:
                break
            best = earlier._predicting(scored)
            ladder = earlier
    if ladder is first or len(ladder.orders) == 1:
        return best
    return min(best, ladder.by_prediction(), key=lambda choice: choice.value)  # states may have stood in for the delay
