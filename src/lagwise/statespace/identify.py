"""The whole recipe: survey the data, fit the linear model, and see whether simulation error or units do better."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lagwise.core.errors import IdentificationWarning, InputError, warn
from lagwise.core.numerics.feedback import fed_back_inputs
from lagwise.core.parallel import thread_map
from lagwise.core.progress import progress
from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace import linear, nonlinear, orders, survey, validation
from lagwise.statespace.orders import Choice, Ladder
from lagwise.statespace.problem import Estimate
from lagwise.statespace.records import Record, Records, complete_rows, delayed

MOST_ORDER = 12  # that a search tries, or three for each output if that is more
_LAST_ITERATIONS = 40  # of the chosen linear model, on all the rows
_MOST_NONLINEAR_ORDER = 8  # that a search tries unless the linear model plainly needs more
_MOST_WORK = 150_000  # see nonlinear.work; a search of this size takes some minutes
_PLAUSIBLE = 1.3  # times the best linear model's error: an order that does worse lacks a mode, and gets no units
_CLEAR_GAIN = 0.95  # the share of the linear model's held-out error under which networks must come
_GAIN_BY_FEEDBACK = 0.8  # a loop under the test's 3% can explain about 30% of an AR(1) disturbance of 0.9
_SLIGHT = 0.01  # of an output's variance
_HOPEFUL = 0.7  # the share of the linear model's error on the fitted rows, under which a search goes on regardless


class Wanted(NamedTuple):
    orders: range
    hidden: int | None
    delays: tuple[int | None, ...]
    focus: str | None
    seed: int
    feedback: BoolArray  # the inputs that follow the outputs

    @property
    def order_is_free(self) -> bool:
        return len(self.orders) > 1


class Identified(NamedTuple):
    members: list[Estimate]  # one, if it is linear
    records: list[Record]  # with the inputs shifted
    delays: tuple[int, ...]
    focus: str
    feedback: BoolArray
    converged: bool = True
    held_out: tuple[float, ...] = ()  # the errors of the best linear model and of the networks, if both were tried


def identify(records: Records, wanted: Wanted) -> Identified:
    with progress("Fitting linear models", None) as advance:
        ladders, movable = _surveyed(records, wanted, advance)
        predictor = orders.best_predictor(ladders, movable)
        feedback = ladders[0].feedback
        ladders = [replace(ladder, delays=predictor.delays) for ladder in ladders]
        linear_only = wanted.hidden == 0 and wanted.focus is None
        if wanted.focus == "prediction" or (linear_only and _plainly_linear(ladders[0], predictor)):
            return _linear(records, predictor, "prediction", feedback)
        if ladders[0].slow.any():
            ladders = [replace(ladder, source=validation.sample(records, slow=True)) for ladder in ladders]
        # Networks may need states that no linear model can use.
        reach = predictor.estimate.plant.order + (0 if wanted.hidden == 0 else 2)
        simulators = _Simulators.of(ladders, 0 if feedback.any() else min(reach, _MOST_NONLINEAR_ORDER))

    held_out: tuple[float, ...] = ()
    if wanted.hidden != 0:
        networks, held_out = _networks(records, simulators, simulators.earliest(predictor, movable), wanted)
        if networks is not None:
            return networks._replace(held_out=held_out)
    if wanted.focus is None and _prefers_prediction(wanted, predictor, simulators):
        return _linear(records, predictor, "prediction", feedback)._replace(held_out=held_out)
    return _linear(records, simulators.best, "simulation", feedback)._replace(held_out=held_out)


def _surveyed(records: Records, wanted: Wanted, advance: Callable[[], None]) -> tuple[list[Ladder], list[int]]:
    """A ladder with no integrator, and if some outputs may integrate, one in which they do; and the inputs whose
    delays are uncertain."""
    sample = validation.sample(records)
    feedback = wanted.feedback
    found = survey.find_delays(survey.without_gaps(sample), feedback) if None in wanted.delays else None
    delays = tuple(found.rows[j] if found and given is None else given or 0 for j, given in enumerate(wanted.delays))
    movable = [j for j, given in enumerate(wanted.delays) if found and given is None and found.uncertain[j]]
    if not complete_rows(delayed(sample, delays)):
        sample = list(records)
    suspects = survey.may_integrate(survey.without_gaps(delayed(sample, delays)))
    plain = Ladder(sample, delays, np.zeros_like(suspects), feedback, suspects, wanted.orders, advance)
    integrating = [replace(plain, integrating=suspects)] if 0 < suspects.sum() <= wanted.orders[-1] else []
    return [plain, *integrating], movable


def _prefers_prediction(wanted: Wanted, predictor: Choice, simulators: "_Simulators") -> bool:
    """Under feedback a fit by simulation error is biased, however well it simulates, unless the disturbance is slight.

    But Box-Jenkins is free of that bias only if its model is right. Where BIC still asks for more states at the end of
    a full search, it is not, and a user who has not asked for a linear plant gets the best simulator, with a warning.
    """
    if not wanted.feedback.any() or is_slight(simulators.best.estimate.errors(simulators.ladder.records)):
        return not simulators.beat(predictor)
    unsettled = wanted.order_is_free and predictor.estimate.plant.order >= max(wanted.orders[-1], MOST_ORDER) - 1
    return not (unsettled and wanted.hidden is None)


def is_slight(errors: Sequence[FloatArray]) -> bool:
    """Whether the disturbance is too small for feedback to bias a fit by much."""
    return bool(np.nanmean(np.vstack(errors) ** 2, axis=0).max() < _SLIGHT)


def _plainly_linear(ladder: Ladder, predictor: Choice) -> bool:
    """Whether simulation error has nothing to gain on the Box-Jenkins plant, so that it need not be tried in full."""
    if not len(predictor.estimate.noise):
        return True
    if len(ladder.orders) > 1:
        return False
    start = linear.centred(ladder.records, predictor.estimate)
    simulator = linear.output_error(ladder.records, start, 2)
    if simulator is None or (ladder.feedback.any() and not is_slight(simulator.estimate.errors(ladder.records))):
        return True
    return not _simulates_better(ladder, ladder.simulating(simulator.estimate).value / ladder.simulating(start).value)


def _simulates_better(ladder: Ladder, ratio: float) -> bool:
    """Whether this ratio of an output-error model's error to the Box-Jenkins plant's is a real gain.

    Feedback too faint to be named lets the inputs explain a part of a slow disturbance, so a sign of it raises the bar.
    """
    if not _GAIN_BY_FEEDBACK < ratio < _CLEAR_GAIN:
        return ratio < _CLEAR_GAIN
    y, u = (np.vstack(side) for side in zip(*ladder.source, strict=True))
    breaks = np.cumsum([len(record.y) for record in ladder.source[:-1]], dtype=int).tolist()
    return not fed_back_inputs(y, u, breaks, faint=True).any()


def _linear(source: Records, choice: Choice, focus: str, feedback: BoolArray) -> Identified:
    """The chosen linear model, fitted to all the rows."""
    records = delayed(source, choice.delays)
    start = choice.estimate
    sampled = validation.is_long(source)
    if sampled:
        start = linear.restarted(records, start)
    iterations = _LAST_ITERATIONS // 4 if sampled else _LAST_ITERATIONS
    if choice.converged and not sampled:
        return Identified([linear.centred(records, start).whitened(records)], records, choice.delays, focus, feedback)
    scored = linear.refined(records, start, iterations, tolerance=max(0.05, 1e-5 * complete_rows(records)))
    if scored is None:
        raise InputError("The linear model diverges on the whole record. Lower the order, or use ARMAX.")
    estimate = linear.centred(records, scored.estimate).whitened(records)
    return Identified([estimate], records, choice.delays, focus, feedback, scored.converged)


@dataclass(frozen=True, eq=False)
class _Simulators:
    """The output-error models of the better ladder."""

    ladder: Ladder
    rungs: list[Choice]
    best: Choice  # with its held-out error

    @classmethod
    def of(cls, ladders: Sequence[Ladder], reach: int) -> "_Simulators":
        found = []
        for ladder in ladders:
            rungs = ladder.by_simulation(reach)
            found.append(cls(ladder, rungs, ladder.best_simulator(rungs)))
        plain = found[0]
        integrating = found[-1]
        # An integrator is a parameter fewer, and cannot leak on a longer record, so it is kept unless clearly worse.
        # If the free poles went to 1 of their own accord, it must be twice as clearly so.
        confirmed = plain.unit_poles >= integrating.ladder.integrating.sum()
        allowance = _PLAUSIBLE**2 if confirmed else _PLAUSIBLE
        return integrating if integrating.best.value < allowance * plain.best.value else plain

    @property
    def unit_poles(self) -> int:
        """Of the best model's inner poles, those that the longest record cannot tell from 1."""
        plant = self.best.estimate.plant
        poles = np.linalg.eigvals(plant.weights[: plant.inner, : plant.inner])
        return int(np.sum(np.abs(poles - 1) < 1 / max(len(record.y) for record in self.ladder.records)))

    def beat(self, predictor: Choice) -> bool:
        """Whether the best of these, on rows that it has not seen, clearly beats the Box-Jenkins plant, which has.

        If the plant is truly linear, both are consistent, and it will not. If it is not, a noise model draws the fit
        to high frequencies, and the free run suffers.
        """
        rival = linear.centred(self.ladder.records, predictor.estimate)
        rival_error = validation.score([fold.errors(rival) for fold in self.ladder.folds])
        return _simulates_better(self.ladder, self.best.value / rival_error)

    def earliest(self, predictor: Choice, movable: Sequence[int]) -> Ladder:
        """The ladder for networks. Its delays are tried at the order that the prediction errors ask for."""
        order = max(predictor.estimate.plant.order, self.best.estimate.plant.order)
        rung = min(self.rungs, key=lambda rung: abs(rung.estimate.plant.order - order))
        return self.ladder.earliest(rung, movable)

    def network_starts(self, ladder: Ladder) -> list[Estimate]:
        """The plausible orders' models, under this ladder's delays."""
        # In closed loop, spare states would learn the controller, and held-out rows would reward them for it.
        best = self.best.estimate
        most = best.plant.order if ladder.feedback.any() else max(best.plant.order, _MOST_NONLINEAR_ORDER)
        rungs = [rung for rung in self.rungs if rung.estimate.plant.order <= most]
        if ladder is not self.ladder:
            moved = (linear.output_error(ladder.records, ladder.moved(rung), 10) for rung in rungs)
            rungs = [ladder.simulating(scored.estimate) for scored in moved if scored is not None]
        bar = _PLAUSIBLE * max(self.ladder.simulating(best).value, min(rung.value for rung in rungs))
        # Units that saw an input which follows the outputs could learn the controller too, so it acts linearly.
        affine = tuple(np.flatnonzero(ladder.feedback).tolist())
        plausible = [rung.estimate for rung in rungs if rung.value <= bar]
        return [start._replace(plant=replace(start.plant, affine=affine)) for start in plausible]


def _networks(
    source: Records, simulators: _Simulators, ladder: Ladder, wanted: Wanted
) -> tuple[Identified | None, tuple[float, ...]]:
    """The ensemble, unless the linear model does as well; and the held-out errors of both."""
    hidden = wanted.hidden or nonlinear.USUAL_UNITS
    smallest, *larger = simulators.network_starts(ladder)
    if wanted.hidden is None and nonlinear.work(smallest.plant, hidden) > _MOST_WORK:
        warn(
            IdentificationWarning,
            "The plant is so large that a search for a nonlinear model would take many minutes, so the fit is linear. "
            f"Pass hidden={hidden} to have units anyway, or hidden=0 to accept this.",
        )
        return None, ()
    larger = [start for start in larger if nonlinear.work(start.plant, hidden) <= _MOST_WORK]
    linear_error = simulators.best.value
    linear_fit = simulators.ladder.simulating(simulators.best.estimate).value

    with progress("Fitting networks", None) as advance:
        search = nonlinear.Search(ladder.records, ladder.folds, wanted.seed, advance)
        trial = search.trial(smallest, hidden)
        if wanted.hidden is None and trial.held_out > linear_error and trial.fitted > _HOPEFUL * linear_fit:
            return None, (linear_error, trial.held_out)
        trial = search.best_size(trial, larger, units_fixed=wanted.hidden is not None)
        members, error = search.ensemble(trial)
    if wanted.hidden is None and error > _CLEAR_GAIN * linear_error:
        return None, (linear_error, error)

    records = delayed(source, ladder.delays)
    with progress("Fitting the networks to all the rows", len(members)) as advance:

        def polish(member: Estimate) -> Estimate | None:
            estimate = nonlinear.polished(records, ladder.records, member)
            advance()
            return estimate

        kept = [member for member in thread_map(polish, members) if member is not None]
    if not kept:
        raise InputError("Every network diverges on the whole record. Pass fewer hidden units, or hidden=0.")
    return Identified(kept, records, ladder.delays, "simulation", ladder.feedback), (linear_error, error)
