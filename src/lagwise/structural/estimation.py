"""Feasible generalised least squares, and the choices that are made on the way: the transform and the resistance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.structural.closures import Closure
from lagwise.structural.parameters import (
    Parameters,
    Profile,
    Regression,
    innovation_sizes,
    target_of,
)
from lagwise.structural.problem import Errors, Problem
from lagwise.structural.process import Mixture, Resistance
from lagwise.structural.regression import Posterior
from lagwise.structural.spread import Spread, fit_spread, past_errors
from lagwise.structural.transform import Transform

# Generalised least squares goes on while a round shrinks the innovations by more than this. On the real series of
# docs/validation/structural.md, a second round for every series cost a quarter more and forecast no better.
_CONVERGED = 0.9
_MOST_ROUNDS = 3
_CLIPS = (3.0, 1.5, 8.0)  # standard deviations at which the filter may cut an innovation; the first wins a tie
_JUDGED_HORIZONS = (1, 4, 16)  # rows; the horizon that will be asked for is not known yet
_SHIFT_PRICE = 12.0  # in log likelihood, for a level shift's time and size


def choose_transform(problem: Problem, transforms: Sequence[Transform], pilots: FloatArray) -> tuple[Transform, Errors]:
    """By the likelihood and the forecast errors together, both in the user's units."""
    tried = [
        (transform, problem.first_errors(transform.forward(problem.y) - pilot @ problem.matrix))
        for transform, pilot in zip(transforms, pilots, strict=True)
    ]
    if len(tried) == 1:
        return tried[0]
    if any(errors.filtered.level.any() for _, errors in tried):  # a level shift spoils the pilot fits
        tried = [(transform, problem.advanced(transform, errors)) for transform, errors in tried]
    return min(tried, key=lambda pair: _deviance(problem, *pair) + _loss(problem, *pair))


def _loss(problem: Problem, transform: Transform, errors: Errors) -> float:
    """The log of the mean absolute error a few rows ahead, with later rows counting more."""
    z = transform.forward(problem.y)
    horizons = [h for h in _JUDGED_HORIZONS if h == 1 or h < len(z) / 8]
    response = errors.process.impulse_response(horizons[-1])
    forecasts = [transform.inverse(z - past_errors(errors.values, errors.filtered, response, h)) for h in horizons]
    missed = np.abs(problem.y - forecasts) * problem.recency**2
    return float(np.log(np.nansum(missed[:, len(z) // 10 :], axis=1) + 1e-300).mean())


def _deviance(problem: Problem, transform: Transform, errors: Errors) -> float:
    """Minus the mean log likelihood of a row, under Student's t with five degrees of freedom."""
    filtered = errors.filtered
    seen = problem.seen
    missed = errors.values - filtered.prediction
    shifted = (filtered.innovation == 0) & (filtered.level != 0) & seen
    if shifted.any():  # those rows are judged in hindsight, at a price
        missed = np.where(shifted, errors.process.whiten(filtered.cleaned[None])[0], missed)
    terms = 3 * np.log1p((missed / filtered.scale) ** 2 / 3.5) + np.log(
        filtered.scale / transform.derivative(problem.y)
    )
    terms += _SHIFT_PRICE / errors.resistance.run * shifted
    return float(np.average(terms[seen], weights=problem.recency[seen]))


def estimate(problem: Problem, transform: Transform, errors: Errors, closures: tuple[Closure, ...]) -> Parameters:
    prior = problem.prior
    for _ in range(_MOST_ROUNDS):
        deviation = errors.process.deviation
        prior, posterior = problem.drop(*problem.regress(transform, errors, prior))
        errors = problem.errors_of(transform, posterior, errors)
        if errors.process.deviation > _CONVERGED * deviation:
            break
    errors = _with_best_resistance(problem, transform, errors)
    widths = tuple(block.width(problem.rows) for block in problem.blocks)
    regression = Regression(problem.blocks, widths, posterior.coefficients, posterior.root)
    profile = _profile(problem, errors)
    spread = _spread(problem, errors, regression, posterior, profile)
    gain = _trend_gain(problem.mixture, errors.variances, problem.period)
    return Parameters(transform, closures, regression, errors.process, errors.resistance, profile, spread, gain)


def _with_best_resistance(problem: Problem, transform: Transform, errors: Errors) -> Errors:
    """Where to cut an innovation, and whether to accept level shifts: whichever would have forecast best."""

    def best(resistances: Sequence[Resistance]) -> Errors:
        options = (problem.refiltered(errors, errors.values, resistance) for resistance in resistances)
        return min(options, key=lambda option: _loss(problem, transform, option))

    clipped = best([replace(errors.resistance, clip=clip) for clip in _CLIPS])
    if not clipped.filtered.level.any():
        return clipped
    return best([clipped.resistance, replace(clipped.resistance, jump=np.inf)])


def _profile(problem: Problem, errors: Errors) -> Profile:
    h = min(problem.period, len(problem.y) - 1)
    sizes = np.abs(past_errors(errors.values, errors.filtered, errors.process.impulse_response(h), h))
    if np.isfinite(sizes).any():
        sizes = np.minimum(sizes, 5 * np.nanmean(sizes))
    return Profile(problem.cycle, np.array([errors.profile.sizes[0], problem.slot_sizes(sizes)]))


def _spread(problem: Problem, errors: Errors, regression: Regression, posterior: Posterior, profile: Profile) -> Spread:
    process = errors.process
    count = len(problem.y)
    usual = profile.at(problem.rows)
    target = target_of(regression.parts(problem.matrix), usual, problem.rows, process.deviation)
    sizes = innovation_sizes(errors.values, errors.filtered, process.deviations(count) * usual[0])
    response = process.deviation * process.impulse_response(min(count // 4, 1024))
    inflation = 1 / np.sqrt(max(1 - posterior.determined.sum() / problem.seen.sum(), 0.2))
    try_climate = problem.cycle != "week"  # on the real daily series it gained nothing
    return fit_spread(errors.values, errors.filtered, response, sizes, target, problem.period, inflation, try_climate)


def _trend_gain(candidates: Mixture, variances: FloatArray, period: int) -> FloatArray:
    """The Wiener filter for the processes that outlast two seasons, with what is faster than that left out."""
    reach = max(2 * period, 4)
    slow = variances * (candidates.time_scales >= reach)
    bins = np.unique(np.geomspace(1, candidates.spectra.shape[1], 40).astype(int))
    frequencies = bins / candidates.rows
    gain = (slow @ candidates.spectra[:, bins - 1]) / (variances @ candidates.spectra[:, bins - 1])
    return np.array([[0, *frequencies], [1, *(gain / (1 + (2 * reach * frequencies) ** 4))]])
