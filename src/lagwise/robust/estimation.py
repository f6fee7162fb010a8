"""The way from a standardised series to an estimate, for each method."""

from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.bmm import estimate_bmm
from lagwise.robust.contamination import PLAIN, FinalEstimate, estimate_by_default
from lagwise.robust.detection import Detector, Rule, noise_among_ties
from lagwise.robust.joint import JointEstimate, estimate_jointly, gross_outliers, resume, rule_for
from lagwise.robust.likelihood import FINE, ArimaEstimate, GaussianLikelihood, Sample
from lagwise.robust.orders import Orders
from lagwise.robust.search import Constraints, choose_model
from lagwise.robust.tra import estimate_tra
from lagwise.robust.units import Units

# The search sees only the latest rows, as many as the larger of these. More would seldom change its choice.
_SEARCH_ROWS = 2000
_SEARCH_CYCLES = 8

_EQUATIONS = {"tra": "truncated residual autocovariances", "ra": "residual autocovariances"}


class WarmStart(NamedTuple):
    """A fit of the same model to some of the rows."""

    estimate: ArimaEstimate
    kinds: IntArray  # for every row; clean at those that it has not seen
    share: float  # of the rows, that it has seen


class EarlierFit(NamedTuple):
    """A fit of the same model to the first rows, in the data's units."""

    partials: FloatArray
    slopes: FloatArray
    deviation: float
    kinds: IntArray  # of those rows' outliers

    def standardised(self, orders: Orders, units: Units, rows: int) -> WarmStart:
        params = np.concatenate([self.partials, units.standard_slopes(orders, self.slopes)])
        estimate = ArimaEstimate(orders, params, self.deviation / units.scale, np.empty((0, 0)))
        kinds = np.zeros(rows, np.int64)
        kinds[: len(self.kinds)] = self.kinds
        return WarmStart(estimate, kinds, len(self.kinds) / rows)


def estimate(
    sample: Sample, constraints: Constraints, method: str, truncation: int | None, start: WarmStart | None
) -> FinalEstimate:
    least_noise = noise_among_ties(sample.y)
    fixed = constraints.fixed()
    unmarked = np.zeros(len(sample.y), np.int64)
    if method in _EQUATIONS:
        assert fixed is not None
        solved = estimate_tra(fixed, sample.y, truncation)
        return FinalEstimate(solved, rule_for(solved, sample, least_noise), _EQUATIONS[method], unmarked)
    if method == "ml":
        orders = fixed or _joint_estimate(sample, constraints, least_noise).estimate.orders
        likelihood = GaussianLikelihood(orders, sample)
        first = likelihood.maximise_widely().params if start is None else start.estimate.restart()
        plain = likelihood.maximise(first, FINE)
        return FinalEstimate(plain, rule_for(plain, sample, least_noise), PLAIN, unmarked)

    joint = _joint_estimate(sample, constraints, least_noise) if start is None else _resumed(start, sample, least_noise)
    if method == "mixture":
        return estimate_by_default(joint, sample)
    levelled = sample._replace(y=sample.y - joint.outliers.level)
    bounded = estimate_bmm(joint.estimate, levelled, least_noise)
    return FinalEstimate(bounded, joint.rule, "bounded MM", joint.outliers.kinds)


def final_outliers(final: FinalEstimate, sample: Sample) -> IntArray:
    """Each row's kind of outlier, by a full search under the final estimate."""
    if final.searched_fully:
        return final.kinds
    estimate = final.estimate
    y = (sample.y - estimate.orders.design(sample.exog).dot(estimate.slopes)) / estimate.deviation
    rule = Rule(final.rule.threshold, final.rule.least_noise / estimate.deviation)
    return Detector(estimate.orders, estimate.partials, y, 1.0, rule).search(final.kinds).kinds


def _joint_estimate(sample: Sample, constraints: Constraints, least_noise: float) -> JointEstimate:
    """The model with its outliers. A long series gets its orders and its start from its latest rows."""
    if (orders := constraints.fixed()) is not None:
        return estimate_jointly(orders, sample, gross_outliers(sample, orders.period, least_noise), least_noise)
    recent = sample.tail(max(_SEARCH_ROWS, _SEARCH_CYCLES * constraints.period))
    joint = choose_model(recent, constraints, least_noise)
    earlier = len(sample.y) - len(recent.y)
    if not earlier:
        return joint
    start = WarmStart(joint.estimate, np.pad(joint.outliers.kinds, (earlier, 0)), len(recent.y) / len(sample.y))
    return _resumed(start, sample, least_noise)


def _resumed(start: WarmStart, sample: Sample, least_noise: float) -> JointEstimate:
    expected_outliers = np.count_nonzero(start.kinds) / start.share
    rule = rule_for(start.estimate, sample, least_noise, expected_outliers)
    return resume(start.estimate, sample, start.kinds, rule)
