"""Say in plain sentences what the data showed, and on what evidence."""

from collections.abc import Iterator, Mapping

import numpy as np

from lagwise.core.candidates import Candidate
from lagwise.core.errors import plural
from lagwise.core.fit import Fit
from lagwise.core.numerics.arrays import interpolated
from lagwise.core.parallel import stop_if_abandoned
from lagwise.core.text import about
from lagwise.core.time.index import step_noun, time_text
from lagwise.core.time.periods import longest_season, seasonal_periods
from lagwise.core.time.season import season_pvalue
from lagwise.core.types import FloatArray
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.evidence import Evidence
from lagwise.workflow.auto.leaderboard import COMBINED
from lagwise.workflow.auto.members import takes_inputs
from lagwise.workflow.auto.problem import Problem
from lagwise.workflow.auto.wrappers import MOST_TOLD

_CLEAR_GAIN = 0.03
HEARD = 0.2  # the share of the forecast that the members behind a finding must have between them
_LEADING = 0.5
_YEAR = 365  # days


def gather(
    problem: Problem, candidates: Mapping[str, Candidate], members: Mapping[str, Fit], blend: Blend, evidence: Evidence
) -> Iterator[str]:
    shares = dict(sorted(blend.shares().items(), key=lambda item: -item[1]))
    yield _verdict(shares, candidates, evidence, step_noun(problem.data.index))
    yield from _unusual_rows(problem)
    decomposed = any(share >= HEARD and members[name]._components() is not None for name, share in shares.items())
    yield from _patterns(problem, [members[name] for name in shares], decomposed)
    backing: dict[str, float] = {}
    for name, share in shares.items():
        stop_if_abandoned()
        for sentence in members[name]._findings():
            backing[sentence] = backing.get(sentence, 0) + share
    yield from (sentence for sentence, share in backing.items() if share >= HEARD)
    yield from (finding for name, share in shares.items() if share > _LEADING and (finding := candidates[name].finding))
    yield from _inputs(problem, candidates, members, evidence)


def _pvalue(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def _series(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _verdict(shares: Mapping[str, float], candidates: Mapping[str, Candidate], evidence: Evidence, unit: str) -> str:
    parts = [f"{name} ({share:.0%})" for name, share in shares.items()]
    made = f"averages {_series(parts)}" if len(shares) > 1 else f"comes from {next(iter(shares))}"
    if not evidence.series:
        return (
            f"The series is too short to test models on, so the forecast {made} with no test, and its intervals are a "
            "rough guide."
        )
    reach = plural(evidence.horizon, "step")
    tested = f"Tested on the last {plural(evidence.held_back, unit)}, up to {reach} ahead"
    rivals = [name for name, candidate in candidates.items() if candidate.yardstick and name in evidence.scores]
    if not rivals or np.isnan(evidence.scores[COMBINED].mase):  # a series that repeats exactly gives MASE no divisor
        return f"The forecast {made}."
    rival = min(rivals, key=lambda name: evidence.scores[name].mase)
    plain = candidates[rival].yardstick
    if (gain := _gain(evidence.scores[COMBINED].mase, evidence.scores[rival].mase)) > _CLEAR_GAIN:
        return f"The forecast {made}. {tested}, it missed by {gain:.0%} less than {plain} did."
    return f"The forecast {made}. {tested}, it did not clearly beat the {rival} forecast, which is {plain}."


def _gain(error: float, other: float) -> float:
    """The share by which one error is below another; never quite all of it, which would read as no error."""
    return min(1 - error / other, 0.99) if other > 0 else np.nan


def _unusual_rows(problem: Problem) -> Iterator[str]:
    data = problem.data
    for closure in problem.closures:
        name = data.exog_names[closure.column]
        yield f"The series was zero whenever {name} was {closure.value:g}, and so is the forecast."
    if problem.disruption is not None:
        start, stop = problem.disruption.start, problem.disruption.stop
        first, last = time_text(data.index[[start, stop - 1]])
        is_collapse = np.nanmean(data.y[start:stop]) < np.nanmean(data.y[max(2 * start - stop, 0) : start])
        course = "collapsed and recovered" if is_collapse else "surged and fell back"
        yield (
            f"From {first} to {last} the series {course}. "
            f"The models leave out those {plural(stop - start, step_noun(data.index))}, and the forecast and its "
            "intervals assume that it does not happen again."
        )
        step = problem.task.step or 0
        if max(stop, len(data) - start) * step < _YEAR + (stop - start) * step / 2:
            yield "The data hardly shows that time of any other year, so check that it is not a yearly season."


def _patterns(problem: Problem, members: list[Fit], decomposed: bool) -> Iterator[str]:
    """Each output's season and trend, as they show once the leading member that cleans has done so."""
    data, period = problem.task.data, problem.task.period
    if data.is_complex:
        return
    versions = (member._without_outliers(hindsight=True) for member in members)
    cleaned = next((y for y in versions if not np.array_equal(y, data.y, equal_nan=True)), data.y)
    unit = step_noun(data.index)
    expected = problem.period_given or bool(seasonal_periods(data.index))
    # A member that decomposes the series gives the season's size itself. Inputs and holidays blur a plain average.
    with_size = not (decomposed or problem.task.has_inputs or problem.task.follows_calendar)
    for name, y in zip(data.names[:MOST_TOLD], cleaned.T, strict=False):
        for sentence in (*_season(y, period, expected, with_size, unit), *_trend(y, period, unit)):
            yield sentence if len(data.names) == 1 else f"{name}: {sentence}"
    if len(data.names) > MOST_TOLD:
        yield f"Seasons, trends and outliers are listed for the first {MOST_TOLD} of {len(data.names)} series only."


def _season(y: FloatArray, period: int, expected: bool, with_size: bool, unit: str) -> Iterator[str]:
    cycles = len(y) // period
    if period < 2:
        return
    if cycles <= 3:
        yield f"The series covers {len(y) / period:.1f} cycles of {period} {unit}s, too few to be sure of a season."
    elif (pvalue := season_pvalue(y[-20_000:], period)) < 0.01:
        size = f", and spans about {about(_swing(y, period))} from low to high" if with_size else ""
        yield f"A season repeats every {period} {unit}s{size} ({_pvalue(pvalue)})."
        if (week := longest_season(y, period)) > period:
            yield f"A longer pattern repeats every seven of those seasons, or {week:,} {unit}s (p < 0.001)."
    elif expected:
        yield f"There is no clear season of {period} {unit}s ({_pvalue(pvalue)})."


def _swing(y: FloatArray, period: int) -> float:
    """The range of the average of the last ten seasons, less their trend."""
    recent = interpolated(y)[-min(len(y) // period, 10) * period :].reshape(-1, period)
    slope = (recent[-1].mean() - recent[0].mean()) / (len(recent) - 1) / period
    return float(np.ptp(recent.mean(axis=0) - slope * np.arange(period)))


def _trend(y: FloatArray, period: int, unit: str) -> Iterator[str]:
    """Judged on the means of a dozen stretches of whole seasons, which are far less correlated than the rows."""
    length = period * max(len(y) // period // 12, 1)
    count = len(y) // length
    if count < 5:
        return
    means = interpolated(y)[-count * length :].reshape(count, length).mean(axis=1)
    changes = np.diff(means)
    agreeing = int(np.sum(changes * changes.mean() > 1e-12 * np.abs(means).max() * abs(changes.mean())))
    if abs(changes.mean()) * np.sqrt(len(changes)) > 2.5 * changes.std(ddof=1) and agreeing >= 0.7 * len(changes):
        way, went = ("an upward", "rose") if changes.mean() > 0 else ("a downward", "fell")
        yield (
            f"There is {way} trend of about {about(changes.mean() / length)} per {unit}: "
            f"the average {went} in {agreeing} of {len(changes)} stretches of {plural(length, unit)}."
        )


def _inputs(
    problem: Problem, candidates: Mapping[str, Candidate], members: Mapping[str, Fit], evidence: Evidence
) -> Iterator[str]:
    exog = problem.data.exog
    names = [name for name, column in zip(problem.data.exog_names, exog.T, strict=True) if (column != column[0]).any()]
    if not names or problem.closures:
        return
    if not any(member._uses_inputs for member in members.values()):
        yield f"The forecast does not use {_series(names)}, for no model that does earned a share in it."
        return
    scores = evidence.scores
    without = [scores[name].mase for name in candidates if name in scores and not takes_inputs(candidates[name])]
    if without and (gain := _gain(scores[COMBINED].mase, min(without))) > _CLEAR_GAIN:
        yield f"With {_series(names)}, it missed by {gain:.0%} less than the best of the models that take no inputs."
