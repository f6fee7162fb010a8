"""The default estimator: the outlier mixture where the data calls for it, and plain maximum likelihood elsewhere."""

from typing import NamedTuple

import numpy as np

from lagwise.core.types import IntArray
from lagwise.robust.cleaning import Cleaned, level_steps, outliers_under, rule_for
from lagwise.robust.detection import Rule
from lagwise.robust.kalman import ADDITIVE, INNOVATION, SHIFT
from lagwise.robust.likelihood import FINE, Estimate, Sample, maximise_likelihood
from lagwise.robust.mixture import maximise_mixture

_GATE = 10.0  # twice the gain in log-likelihood that the mixture must show
_SUSPECT = 2.5  # the score of the rows from which the law of the outliers is first guessed
_CERTAIN = 30.0  # a score beyond doubt; such a row would only distort that law
_FEWEST_ROWS = 30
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
    """Finish a fit whose outliers have been settled."""
    estimate, found, rule = cleaned
    orders, shifts = estimate.orders, np.where(found.kinds == SHIFT, SHIFT, 0)
    if not _suits_mixture(cleaned, sample):
        estimate = maximise_likelihood(orders, sample, found.kinds, estimate.params, FINE)
        return Result(estimate, rule, MARKED if (found.kinds != shifts).any() else PLAIN, found.kinds)

    if np.count_nonzero(found.kinds) < 0.05 * len(sample.y):
        suspects = outliers_under(estimate, sample, Rule(_SUSPECT), found.kinds, by_median=True, shifts=False)
        found = suspects._replace(kinds=np.where(shifts | (suspects.kinds == SHIFT), shifts, suspects.kinds))
        estimate = maximise_likelihood(orders, sample, found.kinds, estimate.params)

    # The filter remembers one row, so it cannot go back on the rows that set its starting values.
    settled = cleaned.found
    certain = (settled.kinds == ADDITIVE) & (np.abs(settled.scores) > _CERTAIN)
    certain[: 2 * orders.lost] = settled.kinds[: 2 * orders.lost] == ADDITIVE
    evidence = float(np.sum(settled.scores[certain] ** 2 - rule.threshold**2))
    beyond_doubt = np.sum(np.maximum(settled.scores[(settled.kinds == ADDITIVE) & ~certain] ** 2 - 25, 0)) > 20 * _GATE
    rest = Sample(np.where(certain, np.nan, sample.y), sample.exog)
    doubtful = found._replace(kinds=np.where(certain, 0, found.kinds))
    if np.isin(doubtful.kinds, (ADDITIVE, INNOVATION)).any():
        mixed, outliers = maximise_mixture(estimate, rest, doubtful, level_steps(shifts), settled.sizes[shifts > 0])
        if beyond_doubt or 2 * (maximise_likelihood(orders, rest, shifts, estimate.params).cost - mixed.cost) > _GATE:
            return Result(mixed, rule_for(mixed, sample, rule.floor, outliers + certain.sum()), MIXED, settled.kinds)
    if evidence > _GATE:
        return Result(maximise_likelihood(orders, rest, shifts, estimate.params, FINE), rule, MARKED, settled.kinds)
    plain = maximise_likelihood(orders, sample, shifts, estimate.params, FINE)
    return Result(plain, rule_for(plain, sample, rule.floor), PLAIN, settled.kinds)


def _suits_mixture(cleaned: Cleaned, sample: Sample) -> bool:
    """Ties would collapse its clean component, few rows cannot show a law, and a long season makes it slow."""
    estimate, found, rule = cleaned
    orders, rows = estimate.orders, int(np.count_nonzero(~np.isnan(sample.y)))
    size = max(orders.ar_span + orders.lost, orders.ma_span + 1)
    work = rows * (len(estimate.params) + np.count_nonzero(found.kinds == SHIFT) + 5) * (size**2 + 40)
    return not rule.floor and estimate.deviation > 1e-6 and rows - orders.lost >= _FEWEST_ROWS and work <= _MOST_WORK
