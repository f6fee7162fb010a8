"""The default estimator: test for contamination, and fit the outlier mixture where it is found.

Elsewhere the estimate is Gaussian maximum likelihood, so that robustness costs next to nothing on a clean series.
Where a constant names no source, it is a working value whose origin is not on record.
"""

import math
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.diagnostics import jarque_bera
from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.detection import Outliers, Rule
from lagwise.robust.joint import JointEstimate, is_costly, likelihood_given, outliers_under, rule_for
from lagwise.robust.kalman import ADDITIVE, CLEAN, SHIFT
from lagwise.robust.likelihood import FINE, ArimaEstimate, GaussianLikelihood, Sample
from lagwise.robust.mixture import MixtureEstimate, maximise_mixture

_CRITICAL_RATIO = 10.0  # twice the gain in log-likelihood that the outliers must bring
_SUSPECT = 2.5  # the score of the rows from which the distribution of the outliers is first guessed
_SUSPECT_CHANCE = 0.0124  # that a clean row has such a score
_GROSS = 30.0  # the score of a row that would only distort that distribution
_CLEAR = 6.0  # a typical score at which outliers cannot mask each other
_ENOUGH_SUSPECTS = 20  # clear ones, to guess the distribution from
_PASSES = 3  # of marking and refitting, at most
_FEWEST_ROWS = 30  # that can show a distribution
_EXACT = 1e-4  # the standardised noise of a series that has none
_NEARLY_FINE = 5e-3  # in log-likelihood: a tenth of a standard error
_LONG = 10_000  # rows, from which the first estimate is already as exact as it needs to be
_MOST_WORK = 1e8  # rows × parameters × the cost of a row, in multiplications

# A seasonal model's mixture is slow, and on monthly M3 it forecasts no better than leaving the outliers out. So it is
# fitted only where the season is short, or additive outliers are so dense that some must be masked.
_SHORT_SEASON = 7  # rows
_SLIGHT_WORK = 5e5  # chosen for speed, as is the next
_MOST_SEASONAL_WORK = 3e7
_DENSE = 0.04  # a share of the rows

# The pretest, which spares the mixture where it would change little.
_MANY_OUTLIERS = 2  # a clean series has 0.2 on average, so two come by chance in one of fifty
_NOT_NORMAL = 6.0  # the 5% point of the Jarque-Bera statistic

PLAIN = "maximum likelihood"
MARKED = "maximum likelihood, with the outliers left out"
MIXED = "maximum likelihood of the outlier mixture"


class FinalEstimate(NamedTuple):
    estimate: ArimaEstimate
    rule: Rule
    estimator: str
    kinds: IntArray  # the outliers that the estimator met
    searched_fully: bool = False  # if not, the final search starts from them


def estimate_by_default(joint: JointEstimate, sample: Sample) -> FinalEstimate:
    """Finish a fit whose outliers have been found. Level shifts stay, whichever estimator is chosen."""
    estimate, found, rule, searched_fully = joint
    orders = estimate.orders
    shifts = np.where(found.kinds == SHIFT, SHIFT, CLEAN)
    points = found.kinds != shifts
    # Ties would collapse the mixture's clean component, and few rows cannot show a distribution.
    if not rule.least_noise and estimate.deviation > _EXACT and sample.values - orders.lost >= _FEWEST_ROWS:
        worth_trying = _affordable(joint, sample) and _may_be_contaminated(found)
        if worth_trying and (mixture := _mixture_if_it_pays(joint, sample, shifts)):
            rule = rule_for(mixture.estimate, sample, 0.0, mixture.outliers)
            return FinalEstimate(mixture.estimate, rule, MIXED, found.kinds)
        slight = np.sum(found.scores[points] ** 2 - rule.threshold**2) <= _CRITICAL_RATIO
        if slight and not (is_costly(orders, len(sample.y)) and found.kinds.any()):
            plain = GaussianLikelihood(orders, sample, shifts).maximise(estimate.restart(), FINE)
            return FinalEstimate(plain, rule_for(plain, sample, 0.0), PLAIN, found.kinds)
    if len(sample.y) < _LONG:
        estimate = likelihood_given(orders, sample, found).maximise(estimate.restart(), _NEARLY_FINE)
    return FinalEstimate(estimate, rule, MARKED if points.any() else PLAIN, found.kinds, searched_fully)


def _affordable(joint: JointEstimate, sample: Sample) -> bool:
    orders = joint.estimate.orders
    counts = np.bincount(joint.outliers.kinds, minlength=SHIFT + 1).tolist()
    lanes = len(joint.estimate.params) + counts[SHIFT] + 5  # with the noise and a typical form's own parameters
    work = sample.values * lanes * (orders.size**2 + 40)
    if not orders.P + orders.D + orders.Q:
        return bool(work <= _MOST_WORK)
    if counts[ADDITIVE] > _DENSE * sample.values:
        return bool(work <= _MOST_SEASONAL_WORK)
    return bool(orders.period <= _SHORT_SEASON and work <= _SLIGHT_WORK)


def _may_be_contaminated(found: Outliers) -> bool:
    """Whether the outliers are many, or the other rows' residuals are not normal, as when outliers mask each other."""
    if np.count_nonzero(found.kinds) >= _MANY_OUTLIERS:
        return True
    additive, innovation, _ = found.clean_scores
    return _jarque_bera(additive) > _NOT_NORMAL or _jarque_bera(innovation) > _NOT_NORMAL


def _jarque_bera(scores: FloatArray) -> float:
    scores = scores[scores != 0]
    return jarque_bera(scores)[0] if len(scores) else 0.0


def _mixture_if_it_pays(joint: JointEstimate, sample: Sample, shifts: IntArray) -> MixtureEstimate | None:
    estimate, found, rule, _ = joint
    orders = estimate.orders
    # The mixture's filter remembers one row, so it cannot go back on the rows that set its starting values.
    left_out = (found.kinds == ADDITIVE) & (np.abs(found.scores) > _GROSS)
    left_out[: 2 * orders.lost] = found.kinds[: 2 * orders.lost] == ADDITIVE
    sample = Sample(np.where(left_out, np.nan, sample.y), sample.exog)
    suspects = found._replace(kinds=np.where(np.isnan(sample.y), shifts, found.kinds))

    scores = np.abs(found.scores[suspects.kinds != shifts])
    ratio = np.sum(np.maximum(scores**2 - 25, 0))  # a rough lower bound, which spares fits whose verdict is plain
    if len(scores) < _ENOUGH_SUSPECTS or np.median(scores) <= _CLEAR:
        estimate, suspects = _unmask(JointEstimate(estimate, suspects, rule), sample, shifts)
    count = np.count_nonzero(suspects.kinds != shifts)
    by_chance = _SUSPECT_CHANCE * len(sample.y)
    if not count or (by_chance > 10 and not ratio and count < by_chance + 1.5 * math.sqrt(by_chance)):
        return None

    steps = (np.arange(len(shifts))[:, None] >= shifts.nonzero()[0]).astype(float)
    mixture = maximise_mixture(estimate, sample, suspects, steps, found.sizes[shifts == SHIFT])
    if ratio < 20 * _CRITICAL_RATIO:
        gaussian = GaussianLikelihood(orders, sample, shifts).maximise(estimate.restart())
        ratio = 2 * (gaussian.cost - mixture.estimate.cost)
    if not (ratio > _CRITICAL_RATIO and np.isfinite(mixture.estimate.covariance).all()):
        return None
    return mixture._replace(outliers=mixture.outliers + left_out.sum())


def _unmask(joint: JointEstimate, sample: Sample, shifts: IntArray) -> tuple[ArimaEstimate, Outliers]:
    """Mark rows at a low critical value and fit again, for as long as more of them come out than chance would give."""
    estimate, suspects, rule, _ = joint
    low = Rule(_SUSPECT, 0.0, rule.threshold + 1)
    for _ in range(_PASSES):
        before = np.count_nonzero(suspects.kinds)
        suspects = outliers_under(estimate, sample, low, suspects.kinds, by_median=True)
        suspects = suspects._replace(kinds=np.where(shifts | (suspects.kinds == SHIFT), shifts, suspects.kinds))
        estimate = GaussianLikelihood(estimate.orders, sample, suspects.kinds).maximise(estimate.params)
        if np.count_nonzero(suspects.kinds) - before < max(1.5 * _SUSPECT_CHANCE * len(sample.y), 5):
            break
    return estimate, suspects
