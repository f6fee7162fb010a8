"""Bands from the out-of-sample errors of past curves, replayed from the present through the fitted rule."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.functional.algebra import recency

_HALF_LIFE = 80  # curves, of a past error's weight
_MEMORY = 0.85  # of the running size of the errors, from one curve to the next
_TRUST = 0.6  # the share of that running size, against the long-run size, in the next curve's


def turbulence(errors: FloatArray) -> FloatArray:
    """How large each curve's errors, and the next curve's, were expected to be from those before; 1 is usual."""
    sizes = np.nanmean(np.abs(errors), axis=1)
    running = [1.0]
    for size in sizes / sizes.mean() if sizes.any() else np.ones(len(sizes)):
        running.append(_MEMORY * running[-1] + (1 - _MEMORY) * min(size, 4 * running[-1]))
    return 1 - _TRUST + _TRUST * np.array(running)


def replay_order(count: int, steps: int) -> Iterator[tuple[IntArray, FloatArray]]:
    """For each step, which past error each path takes, and with which sign.

    Path i starts at error i and goes on in order, which keeps the errors' own dependence. After a quarter of the
    history it jumps, or else all paths would come to hold the same errors.
    """
    rng, run = np.random.default_rng(0), max(count // 4, 1)
    starts, signs = np.arange(count), np.ones(count)
    for step in range(steps):
        if step and step % run == 0:
            starts, signs = rng.permutation(count), rng.choice([-1.0, 1.0], count)
        yield (starts + step % run) % count, signs


def half_widths(errors: FloatArray, wanted: BoolArray, alike: BoolArray, levels: tuple[float, ...]) -> FloatArray:
    """The pointwise and the simultaneous half-widths of one curve, as (2, levels, points).

    `errors` has a row for each past case, the latest last, and NaN where a case says nothing. `alike` marks the
    cases at this curve's position in the cycle.
    """
    widths = np.zeros((2, len(levels), errors.shape[1]))
    sizes, weights = np.abs(errors[:, wanted]), recency(len(errors), _HALF_LIFE)
    known = ~np.isnan(sizes)
    sizes = np.where(known, sizes, 0)
    if not sizes.any():
        return widths
    profile, others = _profiles(sizes, known * weights[:, None], alike)
    scores = sizes / others
    mass = (known * weights[:, None])[known]
    for kind, (values, shares, unseen, points) in enumerate(
        [
            (scores[known], mass, 0.25 * mass.sum() / weights.sum(), 1),
            (scores.max(axis=1), weights * known.any(axis=1), 0.5, len(profile)),
        ]
    ):
        widths[kind][:, wanted] = np.outer(_quantiles(values, shares, unseen, levels, points), profile)
    return np.maximum.accumulate(widths, axis=0)


def _profiles(sizes: FloatArray, weights: FloatArray, alike: IntArray) -> tuple[FloatArray, FloatArray]:
    """The mean size at each point for the curve to come, and for each past case as the other cases give it."""
    weighted = weights * sizes
    # Two curves' worth of the overall size steadies the profile of a short history.
    overall = weighted.sum() / weights.sum()
    sums, counts = weighted.sum(axis=0) + 0.5 * overall, weights.sum(axis=0) + 0.5
    profile, others = sums / counts, (sums - weighted) / (counts - weights)
    indicators = np.eye(alike.max() + 1)[alike]
    sums, counts = indicators.T @ weighted, indicators.T @ weights
    prior = 8.0
    return (sums[0] + prior * profile) / (counts[0] + prior), (sums[alike] - weighted + prior * others) / (
        counts[alike] - weights + prior
    )


def _quantiles(
    values: FloatArray, weights: FloatArray, unseen: float, levels: tuple[float, ...], points: int
) -> FloatArray:
    """Weighted quantiles that leave the weight `unseen` above all values. Past the last, a normal tail goes on."""
    order = np.argsort(values)
    shares = (np.cumsum(weights[order]) - weights[order] / 2 + unseen) / (weights.sum() + 2 * unseen)
    shares = (np.cumsum(weights[order])) / (weights.sum() + 2 * unseen)

    def normal(share: float) -> float:
        return NormalDist().inv_cdf(1 - (1 - share) / (2 * points))

    wanted = np.array(levels) / 100
    beyond = [normal(share) / normal(shares[-1]) if share > shares[-1] else 1 for share in wanted]
    return np.interp(wanted, shares, values[order]) * beyond
