"""Estimate a model and its outliers in turn, each given the other, until they agree."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lagwise.core.numerics.arrays import interpolated
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.detection import Findings, Rule, find_outliers, threshold_for
from lagwise.robust.kalman import CLEAN, INNOVATION, SHIFT
from lagwise.robust.likelihood import Estimate, Sample, inverse, maximise_likelihood, maximise_widely
from lagwise.robust.orders import Orders

_PASSES = 5
_FEWEST_ROWS = 6
_PILOT_THRESHOLD = 3.5
_WORTH_A_TRIAL = 2.6  # the score of a shift under parameters that were fitted without it, and so hide it
_SURE_SHIFT = 8.0  # a score that needs no trial
_MOST_TRIALS = 3
_FEW = 6  # marks of one kind; among more, a trial of one changes little


class Cleaned(NamedTuple):
    estimate: Estimate
    found: Findings
    rule: Rule


def unexplained(estimate: Estimate, sample: Sample) -> FloatArray:
    return sample.y - estimate.orders.design(sample.exog) @ estimate.slopes


def outliers_under(
    estimate: Estimate, sample: Sample, rule: Rule, kinds: IntArray | None, by_median: bool = False
) -> Findings:
    """The outliers by the estimate's own noise, or `by_median` of the scores, which outliers cannot inflate."""
    y, deviation = unexplained(estimate, sample), None if by_median else estimate.deviation
    return find_outliers(estimate.orders, estimate.partials, y, deviation, rule, kinds, rough=True)


def rule_for(estimate: Estimate, sample: Sample, floor: float, outliers: float = 0) -> Rule:
    rows = int(np.count_nonzero(~np.isnan(sample.y))) - estimate.orders.lost
    return Rule(threshold_for(rows, len(estimate.params), round(outliers)), floor)


def gross_outliers(sample: Sample, period: int, floor: float) -> IntArray:
    """Mark what stands out under exponential smoothing with fixed weights, which no outlier can bend."""
    if len(sample.y) < _FEWEST_ROWS:
        return np.zeros(len(sample.y), np.int64)
    seasonal = int(period > 1 and len(sample.y) >= 3 * period)
    pilot = Orders(0, 1, 1, 0, seasonal, seasonal, period, intercept=not seasonal)
    y = sample.y - pilot.design(sample.exog) @ _resistant_slopes(pilot, sample)
    threshold = max(_PILOT_THRESHOLD, threshold_for(len(y) - pilot.lost, 2))
    partials = np.array([0.5, 0.7][: pilot.terms])
    return find_outliers(pilot, partials, y, None, Rule(threshold, floor, threshold + 2), rough=True).kinds


def _resistant_slopes(orders: Orders, sample: Sample) -> FloatArray:
    """Nearly the least absolute deviations fit to the differences, by reweighting."""
    y, design = orders.difference(interpolated(sample.y)), orders.difference(orders.design(sample.exog))
    if not sample.exog.size:
        return np.full(design.shape[1], np.median(y))
    weighted = design
    for _ in range(12):
        slopes = inverse(weighted.T @ design) @ (weighted.T @ y)
        errors = np.abs(y - design @ slopes)
        weighted = design / np.maximum(errors, np.median(errors) + 1e-9)[:, None]
    return np.asarray(slopes)


def settle(orders: Orders, sample: Sample, kinds: IntArray, floor: float, start: FloatArray | None = None) -> Cleaned:
    """Begin from `kinds`. The first pass marks freely, since outliers hide each other; later ones prune."""
    estimate = (
        maximise_widely(orders, sample, kinds) if start is None else maximise_likelihood(orders, sample, kinds, start)
    )
    cleaned = _alternate(estimate, sample, kinds, floor, by_median=True)
    for _ in range(_MOST_TRIALS):
        if (better := _try_shifts(cleaned, sample)) is None:
            break
        cleaned = _alternate(better[0], sample, better[1], floor, by_median=False)
    return cleaned


def _alternate(estimate: Estimate, sample: Sample, kinds: IntArray, floor: float, by_median: bool) -> Cleaned:
    for _ in range(_PASSES):
        rule = rule_for(estimate, sample, floor, int(np.count_nonzero(kinds)))
        found = outliers_under(estimate, sample, rule, kinds, by_median)
        changes, kinds = np.count_nonzero(found.kinds != kinds), found.kinds
        if changes:
            estimate = maximise_likelihood(estimate.orders, sample, kinds, estimate.params)
        if changes <= np.count_nonzero(kinds) // 12 and not (by_median and kinds.any()):
            break
        by_median = False
    return Cleaned(estimate, found, rule)


def _try_shifts(cleaned: Cleaned, sample: Sample) -> tuple[Estimate, IntArray] | None:
    """Refit with more or fewer level shifts, if the likelihood ratio asks for it.

    Scores alone mislead both ways: a fit without a shift mimics it by persistence, and a fit with one leans on it.
    """
    estimate, found, rule = cleaned
    prices = np.concatenate([[0.0], rule.squares() / 2])
    for kinds in _rival_marks(cleaned, sample):
        trial = maximise_likelihood(estimate.orders, sample, kinds, estimate.params)
        if trial.cost + prices[kinds].sum() < estimate.cost + prices[found.kinds].sum():
            return trial, kinds
    return None


def _rival_marks(cleaned: Cleaned, sample: Sample) -> Iterator[IntArray]:
    estimate, found, rule = cleaned

    def changed(rows: Any, kind: int) -> IntArray:
        kinds = found.kinds.copy()
        kinds[rows] = kind
        return kinds

    strength = np.abs(found.scores)
    if len(doubtful := np.flatnonzero((found.kinds == SHIFT) & (strength < _SURE_SHIFT))):
        # What passed for a shift may be a few wrong values, so look for those in its place.
        kinds = changed(doubtful, CLEAN)
        unshifted = maximise_likelihood(estimate.orders, sample, kinds, estimate.params)
        yield outliers_under(unshifted, sample, rule._replace(shift_threshold=_SURE_SHIFT), kinds).kinds
        if 1 < len(doubtful) <= _FEW:
            yield changed(doubtful[strength[doubtful].argmin()], CLEAN)
    if 0 < len(shocks := np.flatnonzero(found.kinds == INNOVATION)) <= _FEW:
        yield changed(shocks[strength[shocks].argmax()], SHIFT)
    strongest = np.abs(found.shift_scores).argmax()
    if abs(found.shift_scores[strongest]) > max(_WORTH_A_TRIAL, rule.threshold - 1):
        yield changed(strongest, SHIFT)


def level_steps(kinds: IntArray) -> FloatArray:
    """A regressor for each level shift."""
    return (np.arange(len(kinds))[:, None] >= np.flatnonzero(kinds == SHIFT)).astype(float)


def extend(cleaned: Cleaned, sample: Sample) -> Cleaned:
    """Carry a fit of the latest rows over to the whole series, in one pass of each kind."""
    estimate, found, rule = cleaned
    rule = rule_for(estimate, sample, rule.floor, np.count_nonzero(found.kinds) * len(sample.y) / len(found.kinds))
    found = outliers_under(estimate, sample, rule, None)
    return Cleaned(maximise_likelihood(estimate.orders, sample, found.kinds, estimate.params), found, rule)
