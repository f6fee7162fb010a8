"""The members' weights, and the width of the blend's intervals.

Both start from a prior and move toward what the trial showed, as far as its length justifies. So a short series gets
nearly a plain average, since a choice among its members would mostly follow noise.

The constants were chosen on the 31 everyday sets and the samples of M3 that docs/validation/auto.md describes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics.losses import pinball_loss
from lagwise.core.types import Array, FloatArray
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.trial import MEDIAN, PROBABILITIES, SCORES, Trial

_SHARPNESS = 3.0  # after a long trial, a loss that is 1% higher costs 3% of the weight; flat from 0 to 8
_PLAIN_DEFEAT = 0.5  # a log ratio of losses, from which the weight falls faster than that
_UNFAMILIAR = 5.0  # times as much counts a difference in loss where the priors know little; set on simulated plants
_HALF_TRUST = 100.0  # the evidence at which the trial has half of its full say in the weights
_OVERALL_ORIGINS = 10  # one step ahead, the loss over all steps counts as this many more origins
_LEAST_SHARE = 0.1  # a member with less is not worth its second fit
_HALF_TRUST_IN_WIDTHS = 10.0
_MOST_TRUST_IN_WIDTHS = 0.7  # the held-back rows are one stretch of time, however many they are
_WIDTH_RANGE = (0.5, 2.0)  # beyond it the series has changed, and the members will know that once they are refitted
_OUTLYING = 3.0  # times an interval's reach; so far out, a value says nothing of the width that would have held
_ESTIMATION_ROWS = np.array([4.0, 6.0])  # intervals ignore that a model was chosen, the more so in the tails
_WILDEST_SERIES = 1.0  # the most by which one series' log ratio may differ from the panel's median
_SCORED = slice(1, -1)  # the loss is that of the quantiles from 0.1 to 0.9


class Lesson(NamedTuple):
    """What trials have shown, in a form that applies to any series' candidates."""

    horizons: FloatArray
    merits: dict[str, FloatArray]  # by member, (horizons, outputs): the logarithm of the factor on its prior weight
    widths: FloatArray  # (outputs, 2): the factors that would have made the 80% and 95% intervals hold
    trust: float = 0.0  # in those

    def blend(self, priors: Mapping[str, float], values: int) -> Blend:
        """For a series of so many values. A member that was in no trial is taken for a middling one."""
        names = [name for name, prior in priors.items() if prior > 0]
        known = [self.merits[name] for name in names if name in self.merits]
        middling = np.median(known, axis=0) if known else np.zeros((len(self.horizons), len(self.widths)))
        logarithms = np.stack([np.log(priors[name]) + self.merits.get(name, middling) for name in names], axis=2)
        weights = np.exp(logarithms - logarithms.max(axis=2, keepdims=True))
        weights /= weights.sum(axis=2, keepdims=True)
        weights[weights < np.minimum(_LEAST_SHARE, weights.max(axis=2, keepdims=True) / 2)] = 0

        prior_widths = 1 + _ESTIMATION_ROWS / (values + 10)
        widths = self.widths**self.trust * prior_widths ** (1 - self.trust)
        blend = Blend(tuple(names), self.horizons, weights, np.tile(widths, (len(self.horizons), 1, 1)))
        return blend.of([name for name, share in blend.shares().items() if share > 0])


def learn(trials: Sequence[Trial], outputs: int, familiar: bool) -> Lesson:
    """The priors are worth more for a `familiar` kind of series, on which they were chosen."""
    unchanged = np.ones((outputs, 2))
    if not trials:
        return Lesson(np.ones(1), {}, unchanged)
    # Errors over a horizon overlap, but far from wholly.
    evidence = sum(trial.plan.held_back / np.sqrt(trial.plan.horizon) for trial in trials)
    later = max(np.sqrt(max(trial.plan.horizon for trial in trials)), 2.0)
    merits = _merits(trials, evidence / (evidence + _HALF_TRUST), 1.0 if familiar else _UNFAMILIAR)
    lesson = Lesson(np.array([1.0, later]), merits, unchanged)
    trust = _MOST_TRUST_IN_WIDTHS * evidence / (evidence + _HALF_TRUST_IN_WIDTHS)
    return lesson._replace(widths=_widths(trials, lesson._replace(trust=1.0)), trust=trust)


def _merits(trials: Sequence[Trial], trust: float, emphasis: float) -> dict[str, FloatArray]:
    origins = sum(len(trial.plan.origins) for trial in trials)
    own_say = origins / (origins + _OVERALL_ORIGINS)
    by_name: dict[str, list[FloatArray]] = {}
    for trial in trials:
        for name, ratios in zip(trial.quantiles, _log_ratios(trial), strict=True):
            by_name.setdefault(name, []).append(ratios)
    first, overall = np.stack([_over_series(np.array(each)) for each in by_name.values()], axis=1)
    ratios = np.stack([own_say * first + (1 - own_say) * overall, overall], axis=1)
    eligible = [any(trial.priors.get(name) for trial in trials) for name in by_name]
    excess = emphasis * np.maximum(ratios - ratios[eligible].min(axis=0), 0)
    merits = -trust * (_SHARPNESS * excess + (excess / _PLAIN_DEFEAT) ** 2)
    return dict(zip(by_name, merits, strict=True))


def _over_series(ratios: FloatArray) -> FloatArray:
    """A winsorized mean, since a series of zeros that one member alone gets exactly has a ratio without bound."""
    median = np.median(ratios, axis=0)
    return np.asarray(np.clip(ratios, median - _WILDEST_SERIES, median + _WILDEST_SERIES).mean(axis=0))


def _log_ratios(trial: Trial) -> FloatArray:
    """Each member's quantile loss over that of the best few, one step ahead and overall: (members, 2, outputs)."""
    errors = _parts(trial.actual - np.array(list(trial.quantiles.values()))[:, _SCORED])
    by_step = np.nansum(pinball_loss(errors, PROBABILITIES[_SCORED, None, None, None]), axis=(1, 2))
    losses = np.stack([by_step[:, 0], by_step.sum(axis=1)], axis=1)
    # Losses at the level of rounding are ties.
    resolution = 1e-7 * np.nansum(np.abs(trial.actual), axis=(0, 1)) + 1e-300
    logarithms = np.log(losses + resolution)
    return np.asarray(logarithms - np.sort(logarithms, axis=0)[:3].mean(axis=0))


def _parts(values: Array) -> FloatArray:
    """Complex values of shape (..., origins, steps, outputs) count as twice as many origins."""
    return np.concatenate([values.real, values.imag], axis=-3) if np.iscomplexobj(values) else values


def blended(trial: Trial, lesson: Lesson) -> Array:
    """The quantiles that the blend would have given in the trial."""
    blend = lesson.blend(trial.priors, trial.plan.training)
    return blend.quantiles(np.array([trial.quantiles[name] for name in blend.names]), SCORES)


def _widths(trials: Sequence[Trial], unwidened: Lesson) -> FloatArray:
    widths = np.ones_like(unwidened.widths)
    pairs = [(_parts(trial.actual), _parts(blended(trial, unwidened))) for trial in trials]
    for interval, edge in enumerate((1, 0)):
        coverage = 1 - 2 * PROBABILITIES[edge]
        misses = np.concatenate([_misses(actual, quantiles, edge) for actual, quantiles in pairs])
        misses[misses > _OUTLYING] = np.nan
        for output, column in enumerate(misses.T):
            if np.isfinite(column).any():
                widths[output, interval] = np.nanquantile(column, coverage)
    return np.clip(widths, *_WIDTH_RANGE)


def _misses(actual: FloatArray, quantiles: FloatArray, edge: int) -> FloatArray:
    """Each value's distance from the median, over that of the interval's end on its side: (values, outputs)."""
    errors = actual - quantiles[MEDIAN]
    reach = np.abs(np.where(errors < 0, quantiles[edge], quantiles[-1 - edge]) - quantiles[MEDIAN])
    return np.asarray(np.abs(errors) / np.where(reach > 0, reach, np.nan)).reshape(-1, actual.shape[-1])
