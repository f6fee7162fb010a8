"""Prediction bands from past curves' out-of-sample errors, by a block bootstrap through the fitted predictor."""

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from lagwise.core.types import BoolArray, FloatArray, IntArray
from lagwise.functional.algebra import exponential_weights

_HALF_NORMAL = np.pi / 2 - 1  # the variance of a normal error's size, over its squared mean

# These are judgements, made with the manual's design sets in view.
_LARGEST_JUMP = 4  # times the running size, at which one curve's errors are cut off
_HALF_LIFE = 50  # curves, of a past error's weight
_POSITION_PRIOR = 8.0  # curves: the weight of a prior that all positions in the cycle are as hard to forecast
_ESTIMATED_PARAMETERS = 8.0  # parameters' worth of error in the fit
_SMOOTHING = 0.85  # of the running size of the errors, from one curve to the next
_PERSISTENCE = 0.8  # the share of that running size, against the long-run size, in the next curve's
_BOOTSTRAP_BLOCKS = 4  # a block's length is the history's over this
_MOST_ESTIMATION_SHARE = 0.5  # of the variance, that the fit's own error is taken to be
_LEAST_SPREAD = 0.1  # of the points' sizes, as a share of their sampling variance

_LEAST_WEIGHT = 1e-9  # for a point that has no past error
_LEAST_TAIL = 1e-16  # a probability, at the precision of a double


def volatility(errors: FloatArray) -> FloatArray:
    """The size that each curve's errors, and the next's, were expected to have, by an EWMA; 1 is usual."""
    sizes = np.nanmean(np.abs(errors), axis=1)
    running = [1.0]
    relative = sizes / sizes.mean() if sizes.any() else np.ones(len(sizes))
    for size in relative.tolist():
        running.append(_SMOOTHING * running[-1] + (1 - _SMOOTHING) * min(size, _LARGEST_JUMP * running[-1]))
    return 1 - _PERSISTENCE + _PERSISTENCE * np.array(running)


def bootstrap_shocks(errors: FloatArray, first: FloatArray, steps: int) -> Iterator[tuple[IntArray, FloatArray]]:
    """For each step, which past error each path meets, and the paths' shocks, which start with `first`.

    Path i starts at error i and goes on in order, which keeps the errors' own dependence. After a quarter of the
    history it jumps, or else all paths would come to hold the same errors. A part of its shocks never changes: the
    fit's own error returns with every curve ahead, though past errors, which it has fitted, do not show that.
    """
    count = len(errors)
    rng = np.random.default_rng(0)
    run = max(count // _BOOTSTRAP_BLOCKS, 1)
    lasting = min(
        _ESTIMATED_PARAMETERS / count, _MOST_ESTIMATION_SHARE
    )  # the share of the variance that is the fit's own error
    starts = np.arange(count)
    signs = np.ones((count, 1))
    bias = np.sqrt(lasting) * errors[rng.permutation(count)] * rng.choice([-1, 1], (count, 1))
    yield starts, first
    for step in range(1, steps):
        if step % run == 0:
            starts = rng.permutation(count)
            signs = rng.choice([-1.0, 1.0], (count, 1))
        rows = (starts + step % run) % count
        yield rows, np.sqrt(1 - lasting) * signs * errors[rows] + bias


def half_widths(errors: FloatArray, wanted: BoolArray, offsets: IntArray, levels: tuple[float, ...]) -> FloatArray:
    """The pointwise and the simultaneous half-widths of one curve, as (2, levels, points).

    `errors` has a row for each past case, the latest last, and NaN where a case says nothing. `offsets` is how far
    each case lies from this curve in the cycle.
    """
    widths = np.zeros((2, len(levels), errors.shape[1]))
    errors = errors[:, wanted]
    known = ~np.isnan(errors)
    sizes = np.where(known, np.abs(errors), 0)
    weights = exponential_weights(len(errors), _HALF_LIFE)
    mass = known * weights[:, None]
    if not sizes.any():
        return widths
    profile, others = _profiles(sizes, mass, offsets)
    scores = sizes / others
    cases = known.any(axis=1)
    # The more a curve's points err together, the likelier it is that a new curve exceeds all the old at once.
    deviations = np.where(known, scores - scores[known].mean(), 0)
    together = np.mean(deviations.mean(axis=1) ** 2) / (np.mean(deviations**2) or 1)
    pointwise = _quantiles(scores[known], mass[known], together * mass.sum() / weights.sum(), levels, 1)
    whole = _quantiles(scores[cases].max(axis=1), weights[cases], 1.0, levels, len(profile))
    widths[:, :, wanted] = np.array([pointwise, np.maximum(whole, pointwise)])[:, :, None] * profile
    return widths


def _profiles(sizes: FloatArray, mass: FloatArray, offsets: IntArray) -> tuple[FloatArray, FloatArray]:
    """The mean size of error at each point: for the curve to come, and for each past case from the other cases.

    Each point is drawn toward the size at all points, and each position in the cycle toward all positions.
    """
    weighted = mass * sizes
    overall = weighted.sum() / mass.sum()
    totals = mass.sum(axis=0)
    sums = weighted.sum(axis=0)
    # The points' sizes are drawn together as far as chance explains their spread.
    sampling_variance = _HALF_NORMAL / totals.mean()
    relative_sizes = sums / np.maximum(totals, _LEAST_WEIGHT) / overall
    spread = np.average((relative_sizes - 1) ** 2, weights=totals) - sampling_variance
    prior = _HALF_NORMAL / np.clip(spread, _LEAST_SPREAD * sampling_variance, 1)
    sums = sums + prior * overall
    counts = totals + prior
    profile = sums / counts
    others = (sums - weighted) / (counts - mass)
    indicators = np.eye(offsets.max() + 1)[offsets]
    sums = indicators.T @ weighted
    counts = indicators.T @ mass + _POSITION_PRIOR
    profile = (sums[0] + _POSITION_PRIOR * profile) / counts[0]
    return profile, (sums[offsets] - weighted + _POSITION_PRIOR * others) / (counts[offsets] - mass)


def _quantiles(
    values: FloatArray, weights: FloatArray, reserved: float, levels: tuple[float, ...], points: int
) -> FloatArray:
    """Weighted quantiles, with the weight `reserved` kept for a new value that exceeds them all.

    Levels that the values do not reach follow the tail of the largest of `points` normal errors.
    """
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) / (weights.sum() + reserved)

    def normal(share: float) -> float:
        return -NormalDist().inv_cdf(max(1 - share, _LEAST_TAIL) / (2 * points))

    wanted = np.array(levels) / 100
    reached = float(shares[-1])
    beyond = [normal(share) / normal(reached) if share > reached else 1 for share in wanted.tolist()]
    return np.interp(wanted, shares, values[order]) * beyond
