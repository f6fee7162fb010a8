"""The weights of the candidates, and the width of the blend's intervals, at each horizon.

Both start from what suits short series in general, and move toward what the trial showed as far as its length
justifies. So short series get a plain average, on which a choice would mostly follow noise.
"""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import stdtrit

from lagwise.core.distributions import Distribution, Quantiles, autoregressive_scores
from lagwise.core.forecast import normal_quantile
from lagwise.core.numerics.shares import best_shares
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import Array, FloatArray
from lagwise.workflow.auto.trial import Trial

_LEVELS = np.array([50, 80, 90, 95, 99.0])
_NORMAL = np.array([normal_quantile(level) for level in _LEVELS])
_WEIGHT_PRIOR = 30.0  # the pull toward the plain average, in independent errors
_WIDTH_PRIOR = 15.0
_MOST_WIDENING = 4.0  # beyond it the series has changed, and the refitted candidates will know that
_FRONT = 1.15  # a front-runner's error, over the least
_LEAST_WEIGHT = 0.05


@saved("workflow.Blend", "names horizons weights widths")
@dataclass(frozen=True, eq=False)
class Blend:
    names: tuple[str, ...]
    horizons: FloatArray  # where the rest is given; between them it is interpolated
    weights: FloatArray  # (horizons, outputs, candidates)
    widths: FloatArray  # (horizons, outputs, levels): the half-widths at _LEVELS, in the blend's standard deviations

    def __post_init__(self) -> None:
        require_shape(self.horizons, (None,))
        require_shape(self.weights, (len(self.horizons), None, len(self.names)))
        require_shape(self.widths, (*self.weights.shape[:2], len(_LEVELS)))

    def _by_step(self, table: FloatArray, h: int) -> FloatArray:
        position = np.interp(np.log(np.arange(1, h + 1)), np.log(self.horizons), np.arange(len(self.horizons)))
        before = position.astype(int)
        share = (position - before)[:, None, None]
        return (1 - share) * table[before] + share * table[np.minimum(before + 1, len(table) - 1)]

    def moments(self, forecasts: Array) -> Array:
        """From the candidates' (candidates, 3, ..., h, outputs), the blend's mean and spreads."""
        return _mix(forecasts, self._by_step(self.weights, forecasts.shape[-2]))

    def predict(self, forecasts: Array) -> Distribution:
        mean, below, above = self.moments(forecasts)
        widths = np.moveaxis(self._by_step(self.widths, len(mean)), 2, 0)
        values = np.concatenate([mean - widths[::-1] * below, mean[None], mean + widths * above])
        return Quantiles(np.r_[-_NORMAL[::-1], 0, _NORMAL], values, partial(autoregressive_scores, mean.shape, 0.8, 0))

    def one_step(self, predictions: Array) -> Array:
        """From (candidates, rows, outputs). Where some candidates lack their lags, the others share their weight."""
        weights = self.weights[0].T[:, None, :] * ~np.isnan(predictions)
        total = weights.sum(axis=0)
        return np.sum(weights * np.nan_to_num(predictions), axis=0) * (1 / np.where(total > 0, total, np.nan))

    def shares(self) -> dict[str, float]:
        return dict(zip(self.names, self.weights.mean(axis=(0, 1)).tolist(), strict=True))

    def of(self, names: list[str], favoured: tuple[str, ...]) -> "Blend":
        """The blend of those of these candidates that have weight. Where none has, the prior takes over."""
        weights = np.stack(
            [
                self.weights[..., self.names.index(name)] if name in self.names else 0 * self.weights[..., 0]
                for name in names
            ],
            axis=2,
        )
        weights[weights.sum(axis=2) == 0] = prior_weights(names, favoured)
        used = np.flatnonzero(weights.any(axis=(0, 1)))
        weights = weights.take(used, axis=2)
        return Blend(
            tuple(names[i] for i in used), self.horizons, weights / weights.sum(axis=2, keepdims=True), self.widths
        )


def _mix(forecasts: Array, weights: FloatArray) -> Array:
    """The weighted mean, and spreads that also hold the candidates' disagreement."""
    if np.iscomplexobj(forecasts):
        return _mix(forecasts.real, weights) + 1j * _mix(forecasts.imag, weights)
    means, spreads = forecasts[:, 0], forecasts[:, 1:].clip(0)
    mean = np.einsum("c...ho,hoc->...ho", means, weights)
    disagreement = np.einsum("c...ho,hoc->...ho", (means - mean) ** 2, weights)
    return np.array([mean, *np.sqrt(np.einsum("c...ho,hoc->...ho", spreads, weights) ** 2 + disagreement)])


def prior_weights(names: list[str], favoured: tuple[str, ...]) -> FloatArray:
    """The favoured candidates alike; if there is none, the first."""
    weights = np.isin(names, favoured).astype(float)
    return weights / weights.sum() if weights.any() else np.eye(len(names))[0]


def _prior_widths(rows: int) -> FloatArray:
    """Student's t and a margin, as a model's own intervals ignore that it was chosen and estimated on these rows."""
    return (1 + 4 / (rows + 10)) * stdtrit(2 + rows / 8, 0.5 + _LEVELS / 200)


def untried_blend(names: list[str], favoured: tuple[str, ...], rows: int, outputs: int) -> Blend:
    weights, widths = (
        np.tile(values, (1, outputs, 1)) for values in (prior_weights(names, favoured), _prior_widths(rows))
    )
    return Blend(tuple(names), np.ones(1), weights, widths)


def learn_blend(trial: Trial, favoured: tuple[str, ...], rows: int) -> Blend:
    _, horizon, outputs = trial.actual.shape
    edges = sorted({0, 1, -(-horizon // 4), horizon})
    spans = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
    horizons = np.array([np.sqrt((span.start + 1) * span.stop) for span in spans])
    held = np.sum(~np.isnan(trial.actual_next), axis=0)
    # Errors h steps ahead overlap, so the held-back rows hold about 1/h as many independent ones,
    # and beyond the first step at most one for each origin.
    evidence = np.minimum(held / horizons[:, None], np.array([[np.inf], *[[len(trial.actual)]] * (len(spans) - 1)]))

    errors = trial.actual - trial.forecasts[:, 0]
    by_span = [trial.actual_next - trial.forecasts_next]
    by_span += [errors[:, :, span].reshape(len(errors), -1, outputs) for span in spans[1:]]
    prior, weights = prior_weights(trial.names, favoured), np.zeros((len(spans), outputs, len(errors)))
    for s, output in np.ndindex(len(spans), outputs):
        # A few origins can miss the rows on which a candidate is hopeless, so it must hold up over all the steps.
        overall = np.nansum(np.abs(errors if s else by_span[0])[..., output].reshape(len(errors), -1), axis=1)
        able = (overall <= 2 * overall.min()) | (prior > 0)
        weights[s, output, able] = _stack(by_span[s][able, :, output], prior[able], evidence[s, output])

    blend = Blend(tuple(trial.names), horizons, weights, np.zeros((len(spans), outputs, len(_LEVELS))))
    mean, below, above = blend.moments(trial.forecasts)
    misses = [
        trial.actual_next - blend.one_step(trial.forecasts_next),
        *((trial.actual - mean)[:, span] for span in spans[1:]),
    ]
    for s, span in enumerate(spans):
        spreads = [spread[:, span] if s else spread[:, 0].mean(axis=0) for spread in (below, above)]
        for output, scores in enumerate(_standardised(misses[s], *spreads).reshape(-1, outputs).T):
            blend.widths[s, output] = _widths(scores[np.isfinite(scores)], _prior_widths(rows), evidence[s, output])
    return blend


def _stack(errors: Array, prior: FloatArray, evidence: float) -> FloatArray:
    """The non-negative weights, summing to one, with the least squared error, pulled toward `prior`."""
    errors = errors[:, np.isfinite(errors).all(axis=0)]
    errors = np.hstack([errors.real, errors.imag]) if np.iscomplexobj(errors) else errors
    if not errors.any():
        return prior
    # A row that every candidate misses by far is an outlier, and says little of which is better.
    least = np.abs(errors).min(axis=0)
    bound = 3 * np.quantile(np.abs(errors), 0.8, axis=1).min()
    errors = errors / np.abs(errors).max() * (bound / np.maximum(least, bound) if bound > 0 else 1)
    sizes = np.maximum(np.linalg.norm(errors, axis=1), 1e-6 * np.linalg.norm(errors))
    best, pull = sizes.min(), np.sqrt(_WEIGHT_PRIOR / max(evidence, 1e-9))
    # Where the prior has plainly lost, the pull is toward the average of the front-runners: their order is still noise.
    belief, front = max(np.linalg.norm(prior @ errors) / best, 1.0) ** (-evidence / 10), sizes < _FRONT * best
    prior = belief * prior + (1 - belief) * front / front.sum()
    # With weights that sum to one, the distance from the prior is linear in them, as the errors are.
    system = np.vstack([errors.T / best, pull * (np.eye(len(prior)) - prior[:, None])])
    weights = best_shares(system.T @ system)
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def _standardised(misses: Array, below: Array, above: Array) -> FloatArray:
    if np.iscomplexobj(misses):
        return np.concatenate([_standardised(part(misses), part(below), part(above)) for part in (np.real, np.imag)])
    spread = np.where(misses < 0, below, above)
    return np.abs(misses) / np.where(spread > 0, spread, np.nan)


def _widths(scores: FloatArray, prior: FloatArray, evidence: float) -> FloatArray:
    """The prior, scaled toward the size of the trial's misses; with many of them, toward their own quantiles."""
    if len(scores) < 3 or not (typical := np.quantile(scores, 0.8)) > 0:
        return prior
    scaled = prior * np.clip(typical / prior[1], 0.05, _MOST_WIDENING) ** (evidence / (evidence + _WIDTH_PRIOR))
    beyond = evidence * (1 - _LEVELS / 100)  # the independent misses expected past each level
    trust = beyond / (beyond + 5)
    return np.maximum.accumulate(
        (1 - trust) * scaled + trust * np.minimum(np.quantile(scores, _LEVELS / 100), _MOST_WIDENING * prior)
    )
