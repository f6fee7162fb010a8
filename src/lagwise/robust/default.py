"""The default estimator: the outlier mixture where the data calls for it, and plain maximum likelihood elsewhere."""

import math
from typing import NamedTuple

import numpy as np

from lagwise.core.types import IntArray
from lagwise.robust.cleaning import Cleaned, level_steps, outliers_under, rule_for
from lagwise.robust.detection import Rule
from lagwise.robust.kalman import ADDITIVE, CLEAN, SHIFT
from lagwise.robust.likelihood import FINE, Estimate, Sample, maximise_likelihood
from lagwise.robust.mixture import Mixture, maximise_mixture

_GATE = 10.0  # twice the gain in log-likelihood that the mixture must show
_SUSPECT = 2.5  # the score of the rows from which the law of the outliers is first guessed
_SUSPECT_CHANCE = 0.0124  # that a clean row has such a score
_CERTAIN = 30.0  # a score beyond doubt; such a row would only distort that law
_PASSES = 3
_CLEAR = 6.0  # a typical score at which outliers cannot hide each other
_FEWEST_ROWS = 30
_LONG = 10_000  # rows, from which the first estimate is already as exact as it needs to be
_MOST_WORK = 1e8  # rows × parameters × the cost of a row, in multiplications

PLAIN = "maximum likelihood"
MARKED = "maximum likelihood, with the outliers left out"
MIXED = "maximum likelihood of the outlier mixture"


class Result(NamedTuple):
    estimate: Estimate
    rule: Rule
    estimator: str
    marks: IntArray  # the outliers that the estimator met, from which the final search for them starts


def estimate_default(cleaned: Cleaned, sample: Sample) -> Result:
    """Finish a fit whose outliers have been settled. Level shifts stay, whichever estimator is chosen."""
    estimate, found, rule = cleaned
    orders, shifts = estimate.orders, np.where(found.kinds == SHIFT, SHIFT, CLEAN)
    if not _suits_mixture(cleaned, sample):
        if len(sample.y) < _LONG:
            estimate = maximise_likelihood(orders, sample, found.kinds, estimate.params, FINE)
        return Result(estimate, rule, MARKED if (found.kinds != shifts).any() else PLAIN, found.kinds)

    # The mixture's filter remembers one row, so it cannot go back on the rows that set its starting values.
    certain = (found.kinds == ADDITIVE) & (np.abs(found.scores) > _CERTAIN)
    certain[: 2 * orders.lost] = found.kinds[: 2 * orders.lost] == ADDITIVE
    rest = Sample(np.where(certain, np.nan, sample.y), sample.exog)
    if (mixture := _mixture_if_it_pays(cleaned, rest, shifts)) is not None:
        rule = rule_for(mixture.estimate, sample, rule.floor, mixture.outliers + certain.sum())
        return Result(mixture.estimate, rule, MIXED, found.kinds)
    if np.sum(found.scores[certain] ** 2 - rule.threshold**2) > _GATE:
        return Result(maximise_likelihood(orders, rest, shifts, estimate.restart(), FINE), rule, MARKED, found.kinds)
    plain = maximise_likelihood(orders, sample, shifts, estimate.restart(), FINE)
    return Result(plain, rule_for(plain, sample, rule.floor), PLAIN, found.kinds)


def _mixture_if_it_pays(cleaned: Cleaned, sample: Sample, shifts: IntArray) -> Mixture | None:
    estimate, found, rule = cleaned
    orders, rows = estimate.orders, len(sample.y)
    suspects = found._replace(kinds=np.where(np.isnan(sample.y), shifts, found.kinds))
    # A rough lower bound on the mixture's gain, which spares fits whose verdict is plain.
    gain = np.sum(np.maximum(found.scores[suspects.kinds != shifts] ** 2 - 25, 0))
    by_chance = _SUSPECT_CHANCE * rows
    scores = np.abs(found.scores[suspects.kinds != shifts])
    plain_to_see = len(scores) >= 20 and np.median(scores) > _CLEAR
    for _ in range(0 if plain_to_see else _PASSES):
        before = np.count_nonzero(suspects.kinds)
        suspects = outliers_under(estimate, sample, Rule(_SUSPECT, 0.0, rule.threshold + 1), suspects.kinds, True)
        suspects = suspects._replace(kinds=np.where(shifts | (suspects.kinds == SHIFT), shifts, suspects.kinds))
        count = np.count_nonzero(suspects.kinds)
        if by_chance > 10 and not gain and count < by_chance + 1.5 * math.sqrt(by_chance):
            return None
        estimate = maximise_likelihood(orders, sample, suspects.kinds, estimate.params)
        if count - before < max(1.5 * by_chance, 5):  # while outliers still come out of hiding, go on
            break
    if (suspects.kinds == shifts).all():
        return None
    mixture = maximise_mixture(estimate, sample, suspects, level_steps(shifts), found.sizes[shifts == SHIFT])
    if gain < 20 * _GATE:
        gain = 2 * (maximise_likelihood(orders, sample, shifts, estimate.restart()).cost - mixture.estimate.cost)
    return mixture if gain > _GATE and np.isfinite(mixture.estimate.covariance).all() else None


def _suits_mixture(cleaned: Cleaned, sample: Sample) -> bool:
    """Ties would collapse its clean component, few rows cannot show a law, and a long season makes it slow."""
    estimate, found, rule = cleaned
    orders, rows = estimate.orders, int(np.count_nonzero(~np.isnan(sample.y)))
    work = rows * (len(estimate.params) + int(np.sum(found.kinds == SHIFT)) + 5) * (orders.size**2 + 40)
    return not rule.floor and estimate.deviation > 1e-4 and rows - orders.lost >= _FEWEST_ROWS and work <= _MOST_WORK
