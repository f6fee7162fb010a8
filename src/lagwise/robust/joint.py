"""Joint estimation of a model and its outliers: each in turn, given the other, until they agree (Chen and Liu 1993).

Where a constant names no source, it is a working value whose origin is not on record.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.detection import Detector, Outliers, Rule, critical_value
from lagwise.robust.kalman import ADDITIVE, CLEAN, INNOVATION, SHIFT
from lagwise.robust.likelihood import ROUGH, ArimaEstimate, GaussianLikelihood, Sample
from lagwise.robust.optimise import inverse
from lagwise.robust.orders import MOST_STATES, Orders

_PASSES = 5  # at most
_AGREED = 12  # the passes stop when no more than one mark in this many has changed
_LONG = 500  # rows, from which a few marks more or less hardly move the parameters; chosen for speed
_AGREED_IF_LONG = 2  # in place of `_AGREED`
_LONG_TOLERANCE = 2.0  # in log-likelihood, which is then so nearly quadratic that the last step gains most of this

# The first screening.
_FEWEST_ROWS = 6
_SCREEN_PARTIALS = (0.5, 0.7)  # of the plain and the seasonal moving average
_SCREEN_THRESHOLD = 3.5
_REWEIGHTINGS = 12

# The trials of level shifts.
_WORTH_A_TRIAL = 2.6  # the score of a shift under parameters that were fitted without it, and so hide it
_SURE_SHIFT = 8.0  # a score that needs no trial
_MOST_TRIALS = 3
_FEW = 6  # marks of one kind; among more, a trial of one changes little

# When the exact likelihood gives way to that of the adjusted series. Chosen for speed.
_SMALL_STATE = 8  # up to this size, the full Kalman filter costs little more than the fast one
_COSTLY = 400_000  # rows × the state's size squared: 600 hours, or 2,000 months
_MOST_FILLED = 0.04  # a share of the rows


class JointEstimate(NamedTuple):
    estimate: ArimaEstimate
    outliers: Outliers  # `filled` has the regression in it
    rule: Rule
    searched_fully: bool = False  # so that the outliers need no final search


def is_costly(orders: Orders, rows: int) -> bool:
    """Whether a pass of the Kalman filter takes so long that each must be counted."""
    return orders.size > _SMALL_STATE and rows * orders.size**2 > _COSTLY


def can_adjust(orders: Orders, sample: Sample, outliers: Outliers) -> bool:
    """Whether to fit the series adjusted for its outliers, in place of the exact likelihood."""
    rows = len(sample.y)
    filled = rows - sample.values + int(np.count_nonzero(outliers.kinds == ADDITIVE))
    return is_costly(orders, rows) and filled <= _MOST_FILLED * rows


def likelihood_given(orders: Orders, sample: Sample, outliers: Outliers) -> GaussianLikelihood:
    adjusted = outliers.filled - outliers.level if can_adjust(orders, sample, outliers) else None
    return GaussianLikelihood(orders, sample, outliers.kinds, adjusted)


def outliers_under(
    estimate: ArimaEstimate,
    sample: Sample,
    rule: Rule,
    guess: IntArray | None,
    *,
    by_median: bool = False,
    rough: bool = True,
    reconsider: bool = True,
) -> Outliers:
    """The outliers by the estimate's own noise, or `by_median` of the scores, which outliers cannot inflate."""
    orders = estimate.orders
    regression = orders.design(sample.exog).dot(estimate.slopes)
    deviation = None if by_median else estimate.deviation
    detector = Detector(orders, estimate.partials, sample.y - regression, deviation, rule)
    found = detector.search(guess, rough, reconsider and not (rough and is_costly(orders, len(sample.y))))
    return found._replace(filled=found.filled + regression)


def rule_for(estimate: ArimaEstimate, sample: Sample, least_noise: float, outliers: float = 0) -> Rule:
    rows = sample.values - estimate.orders.lost
    return Rule(critical_value(rows, len(estimate.params), round(outliers)), least_noise)


def gross_outliers(sample: Sample, period: int, least_noise: float) -> Outliers:
    """What stands out under exponential smoothing with fixed weights, which no outlier can bend."""
    rows = len(sample.y)
    if rows < _FEWEST_ROWS:
        return Outliers(np.zeros(rows, np.int64), np.zeros(rows), np.zeros(rows), sample.y, np.zeros((3, rows)))
    screen = Orders(0, 1, 1, 0, 1, 1, period)
    if period == 1 or rows < 3 * period or screen.size > MOST_STATES:
        screen = Orders(0, 1, 1, intercept=True)
    params = np.concatenate([_SCREEN_PARTIALS[: screen.terms], _resistant_slopes(screen, sample)])
    threshold = max(_SCREEN_THRESHOLD, critical_value(rows - screen.lost, 2))
    rule = Rule(threshold, least_noise, threshold + 2)
    smoothing = ArimaEstimate(screen, params, 1.0, np.empty((0, 0)))
    return outliers_under(smoothing, sample, rule, None, by_median=True)


def _resistant_slopes(orders: Orders, sample: Sample) -> FloatArray:
    """Nearly the least absolute deviations fit to the differences, by iteratively reweighted least squares."""
    if not sample.exog.size and not orders.intercept:
        return np.empty(0)
    y = orders.difference(interpolated(sample.y))
    if not sample.exog.size:
        return np.array([np.median(y)])
    design = orders.difference(orders.design(sample.exog))
    weighted = design
    for _ in range(_REWEIGHTINGS):
        slopes = inverse(weighted.T @ design) @ (weighted.T @ y)
        errors = np.abs(y - design @ slopes)
        weighted = design / np.maximum(errors, np.median(errors) + 1e-9)[:, None]
    return np.asarray(slopes)


def estimate_jointly(
    orders: Orders, sample: Sample, guess: Outliers, least_noise: float, start: FloatArray | None = None
) -> JointEstimate:
    """Begin from outliers that another model found. The first pass marks freely, since outliers mask each other."""
    if len(sample.y) < _LONG:
        likelihood = likelihood_given(orders, sample, guess)
    else:  # this is only a start
        likelihood = GaussianLikelihood(orders, sample, guess.kinds, guess.filled - guess.level)
    tolerance = _tolerance(sample)
    estimate = likelihood.maximise_widely(tolerance) if start is None else likelihood.maximise(start, tolerance)
    return _with_shifts_tried(_alternate(estimate, sample, guess.kinds, least_noise, first=True), sample)


def _tolerance(sample: Sample) -> float:
    return ROUGH if len(sample.y) < _LONG else _LONG_TOLERANCE


def resume(estimate: ArimaEstimate, sample: Sample, kinds: IntArray, rule: Rule) -> JointEstimate:
    """Go on from a fit of the same model to some of the rows. `kinds` is clean at the others.

    Where passes are costly there is one search, and a full one. Its parameters are near enough to the final ones.
    """
    costly = is_costly(estimate.orders, len(sample.y))
    found = outliers_under(estimate, sample, rule, kinds, rough=not costly)
    estimate = likelihood_given(estimate.orders, sample, found).maximise(estimate.restart())
    rule = rule_for(estimate, sample, rule.least_noise, int(np.count_nonzero(found.kinds)))
    return _with_shifts_tried(JointEstimate(estimate, found, rule, searched_fully=costly), sample)


def _alternate(
    estimate: ArimaEstimate, sample: Sample, kinds: IntArray, least_noise: float, first: bool
) -> JointEstimate:
    """If this is the `first` search under the model, its noise and the outliers' kinds are not yet to be trusted."""
    orders = estimate.orders
    long = len(sample.y) >= _LONG
    for _ in range(_PASSES):
        rule = rule_for(estimate, sample, least_noise, int(np.count_nonzero(kinds)))
        by_median = first and not is_costly(orders, len(sample.y))
        found = outliers_under(estimate, sample, rule, kinds, by_median=by_median, reconsider=first)
        changes = np.count_nonzero(found.kinds != kinds)
        kinds = found.kinds
        if changes or (first and long):
            estimate = likelihood_given(orders, sample, found).maximise(estimate.params, _tolerance(sample))
        marks = np.count_nonzero(kinds)
        if changes <= marks // _AGREED and not (first and marks):
            break
        if long and (changes <= marks // _AGREED_IF_LONG or can_adjust(orders, sample, found)):
            break
        first = False
    return JointEstimate(estimate, found, rule)


def _with_shifts_tried(joint: JointEstimate, sample: Sample) -> JointEstimate:
    """Refit with more or fewer level shifts, while the likelihood ratio asks for it.

    Scores alone mislead both ways: a fit without a shift mimics it by persistence, and a fit with one leans on it.
    """
    orders = joint.estimate.orders
    if is_costly(orders, len(sample.y)):  # among so many rows, one shift hardly moves the parameters
        return joint
    for _ in range(_MOST_TRIALS):
        estimate, found, rule, _ = joint
        penalties = np.concatenate([[0.0], rule.squares() / 2])
        for kinds in _rival_marks(joint, sample):
            trial = GaussianLikelihood(orders, sample, kinds).maximise(estimate.params)
            if trial.cost + penalties[kinds].sum() < estimate.cost + penalties[found.kinds].sum():
                joint = _alternate(trial, sample, kinds, rule.least_noise, first=False)
                break
        else:
            break
    return joint


def _rival_marks(joint: JointEstimate, sample: Sample) -> Iterator[IntArray]:
    estimate, found, rule, _ = joint

    def changed(rows: IntArray | np.intp, kind: int) -> IntArray:
        kinds = found.kinds.copy()
        kinds[rows] = kind
        return kinds

    strength = np.abs(found.scores)
    if len(weak := ((found.kinds == SHIFT) & (strength < _SURE_SHIFT)).nonzero()[0]):
        # What passed for a shift may be a few wrong values, so look for those in its place.
        kinds = changed(weak, CLEAN)
        unshifted = GaussianLikelihood(estimate.orders, sample, kinds).maximise(estimate.params)
        yield outliers_under(unshifted, sample, rule._replace(shift_threshold=_SURE_SHIFT), kinds).kinds
        if 1 < len(weak) <= _FEW:
            yield changed(weak[strength[weak].argmin()], CLEAN)
    # In a long series one shift moves the parameters little, so its score is a fairer guide.
    long = len(sample.y) >= _LONG
    shocks = (found.kinds == INNOVATION).nonzero()[0]
    if 0 < len(shocks) <= _FEW and not (long and np.count_nonzero(found.kinds) > _FEW):
        yield changed(shocks[strength[shocks].argmax()], SHIFT)
    shift_scores = np.abs(found.clean_scores[SHIFT - 1])
    if shift_scores.max() > max(_WORTH_A_TRIAL, rule.threshold if long else rule.threshold - 1):
        yield changed(shift_scores.argmax(), SHIFT)
