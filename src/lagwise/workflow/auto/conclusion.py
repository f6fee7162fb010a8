"""From the evidence to the fit: fit the members that have weight to all the rows, and account for every candidate."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lagwise.core.candidates import Role
from lagwise.core.errors import (
    BudgetWarning,
    DataWarning,
    InputError,
    RecentOutlierWarning,
    held_warnings,
    listing,
    warn,
)
from lagwise.core.fit import Fit
from lagwise.core.inputs import moving_inputs
from lagwise.core.parallel import OutOfTime, time_limit
from lagwise.core.text import printable
from lagwise.workflow.auto import findings, leaderboard
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.evidence import Evidence
from lagwise.workflow.auto.fit import AutoFit
from lagwise.workflow.auto.members import Absence, Status
from lagwise.workflow.auto.problem import Problem
from lagwise.workflow.auto.search import Search
from lagwise.workflow.auto.shifts import after_recent_shift

_LEADING = 0.5  # a share of the forecast


def conclude(problem: Problem, search: Search, evidence: Evidence) -> AutoFit:
    blend, fits = _fit_members(problem, search, evidence)
    blend = _within_the_delay(after_recent_shift(blend, fits, search.candidates, problem.task), fits)
    members = {name: fits[name] for name in blend.names}
    board = leaderboard.rows(evidence.scores, blend.shares(), _notes(search, fits))
    _pass_on_warnings(problem, search, blend)
    # Of a panel's fits the user sees only the forecasts, and findings would double their cost.
    found = () if problem.task.panel else _findings(problem, search, members, blend, evidence)
    return AutoFit(
        problem.model,
        problem.data,
        tuple(members.values()),
        blend,
        board,
        found,
        problem.closures,
        problem.disruption,
        problem.task.small_counts,
    )


def _findings(
    problem: Problem, search: Search, members: Mapping[str, Fit], blend: Blend, evidence: Evidence
) -> tuple[str, ...]:
    found = []
    try:
        # A stale member has yet to filter all the rows, which its findings would make it do with no way to stop.
        with time_limit(0 if search.stale else search.seconds_left):
            for sentence in findings.gather(problem, search.candidates, members, blend, evidence):
                found.append(printable(sentence))
    except OutOfTime:
        warn(BudgetWarning, "The time budget ran out before all the findings were made. Pass a larger budget.")
    return tuple(found)


def _fit_members(problem: Problem, search: Search, evidence: Evidence) -> tuple[Blend, dict[str, Fit]]:
    """If a member fails on all the rows, the weights are shared out again without it."""
    fits: dict[str, Fit] = {}
    while True:
        present = [search.candidates[name] for name in search.present]
        priors = {candidate.name: candidate.prior for candidate in present if candidate.role is not Role.UNTESTED}
        if not any(priors.values()):
            reasons = "; ".join(f"{name} {absence}" for name, absence in search.absent.items())
            raise InputError(f"No model could be fitted ({reasons}). Pass other models, more rows or a larger budget.")
        blend = evidence.lesson.blend(priors, problem.values)
        if problem.task.small_counts:  # with so many ties, an interval's coverage says little of its width
            blend = replace(blend, widths=np.ones_like(blend.widths))
        for candidate in present:
            if candidate.role is Role.UNTESTED:
                blend = _with_share(blend, candidate.name, candidate.prior)
        fits |= search.finish(name for name in blend.names if name not in fits)
        if set(blend.names) <= set(fits):
            return blend, fits


def _with_share(blend: Blend, name: str, share: float) -> Blend:
    """A member too dear to test is too dear for fitted values too. They take the first row, at a horizon under 1."""
    shared = np.pad((1 - share) * blend.weights, [(0, 0), (0, 0), (0, 1)], constant_values=share)
    without = np.pad(blend.weights[:1], [(0, 0), (0, 0), (0, 1)])
    widths = blend.widths ** (1 - share)
    horizons = np.concatenate([[0.5], blend.horizons])
    return Blend(
        (*blend.names, name), horizons, np.concatenate([without, shared]), np.concatenate([widths[:1], widths])
    )


def _within_the_delay(blend: Blend, fits: Mapping[str, Fit]) -> Blend:
    """If the leading members find that inputs act after a delay, drop those that need them sooner.

    A forecast within the delay then needs no future inputs.
    """
    users = [name for name in blend.names if fits[name]._uses_inputs]
    hasty = [name for name in users if fits[name]._future_rows(1)[0]]
    if sum(blend.shares()[name] for name in users if name not in hasty) < _LEADING:
        return blend
    return blend.of([name for name in blend.names if name not in hasty])


def _notes(search: Search, fits: Mapping[str, Fit]) -> dict[str, str]:
    """The specification that each candidate chose, or why it is absent."""
    unneeded = Absence(Status.SKIPPED, "others suit such series better")
    specifications = {name: repr(fit.model) for name, fit in (search.trained | dict(fits)).items()}
    return {name: str(search.absent.get(name) or specifications.get(name, unneeded)) for name in search.candidates}


def _pass_on_warnings(problem: Problem, search: Search, blend: Blend) -> None:
    """Those that bear on the forecast. Doubts about a member's parameters do not: the trial has judged it."""
    with held_warnings() as held:
        moving_inputs(problem.data.exog, problem.data.exog_names)
    held += [warning for name in blend.names for warning in search.warnings[name]]
    for category, message in dict.fromkeys(held):
        if issubclass(category, RecentOutlierWarning | DataWarning):
            warn(category, message)
    if late := [name for name, absence in search.absent.items() if absence.status is Status.LATE]:
        warn(BudgetWarning, f"The time budget ran out before {listing(late)} could be tried. Pass a larger budget.")
    if stale := [name for name in blend.names if name in search.stale]:
        warn(
            BudgetWarning,
            f"The time budget ran out, so the parameters of {listing(stale)} were estimated without the last rows. "
            "Pass a larger budget.",
        )
