"""Feasible generalised least squares: the regression and the error process are estimated in turn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.structural import regression
from lagwise.structural.closures import Closure
from lagwise.structural.design import Block, Rows, block_numbers, design_matrix
from lagwise.structural.parameters import (
    TARGET_PRIOR,
    Parameters,
    Profile,
    Regression,
    innovation_sizes,
    slots_of,
    target_features,
)
from lagwise.structural.process import Filtered, Mixture, Process, Resistance, mixture
from lagwise.structural.regression import Posterior, Prior
from lagwise.structural.seasons import Season
from lagwise.structural.spread import fit_spread, past_errors
from lagwise.structural.transform import Transform

PASSES = 2
PRIOR_STEPS = 4
HALF_WEIGHT_AGE = 1000  # rows
HUBER = 2.0
_PILOT_CORRELATION = 0.8
_SPECTRUM_ROWS = 8192
_MOST_SLOTS = 48
_NOISE_FLOOR = 1e-5  # of the transformed series' standard deviation
RESISTANCES = (Resistance(), Resistance(clip=1.5), Resistance(clip=8.0))
DEBUG = {}


class Errors(NamedTuple):
    """What the regression leaves, with the process that it is taken to follow."""

    values: FloatArray
    variances: FloatArray  # of the mixture's processes
    process: Process
    profile: Profile
    resistance: Resistance
    filtered: Filtered


class Problem:
    """A series, with NaN at its gaps and closures, and the columns that are offered for it."""

    def __init__(self, y: FloatArray, rows: Rows, seasons: Sequence[Season], blocks: Sequence[Block]) -> None:
        self.y = y
        self.rows = rows
        self.seen = ~np.isnan(y)
        self.blocks = tuple(blocks)
        self.matrix = design_matrix(blocks, rows)
        self.prior = _first_prior(blocks, rows)
        wandering = [
            season for season in seasons if season.name != "month" and (season.name != "year" or season.period < 60)
        ]
        periods = sorted(round(season.period) if season.name == "year" else season.period for season in wandering)
        self.mixture = mixture(min(len(y), _SPECTRUM_ROWS), tuple(periods))
        shortest = min(wandering, key=lambda season: season.period, default=None)
        self.period = round(shortest.period) if shortest else 1
        self.cycle, self.slot_count = _profile_slots(shortest, rows)
        self.slots = slots_of(rows, self.cycle, self.slot_count)
        self.recency = 1 / (1 + np.arange(len(y))[::-1] / HALF_WEIGHT_AGE)

    def pilot(self, transforms: Sequence[Transform]) -> FloatArray:
        """A first fit for each transform, (transforms, columns), under AR(1) errors and Huber's weights."""
        targets = np.array([transform.forward(self.y) for transform in transforms])
        both = _bridged(np.vstack([self.matrix, targets]), self.seen.astype(float))
        both[:, 1:] -= _PILOT_CORRELATION * both[:, :-1]
        both[:, 0] *= np.sqrt(1 - _PILOT_CORRELATION**2)
        both = both[:, self.seen] if not self.seen.all() else both
        width = len(self.matrix)
        columns, targets = both[:width], both[width:]
        errors = targets - np.median(targets, axis=1, keepdims=True)
        weights = np.ones(columns.shape[1]) / np.sqrt(np.mean(errors**2) / 2 + _NOISE_FLOOR**2)
        for _ in range(2):
            weighted = both * weights
            gram = weighted @ weighted.T
            coefficients = regression.solve(gram[:width, :width], gram[:width, width:], self.prior).coefficients.T
            errors = np.abs(targets - coefficients @ columns).mean(axis=0)
            scale = 1.5 * np.median(errors) + 0.1 * errors.mean() + _NOISE_FLOOR
            weights = np.minimum(1, 3 * scale / np.maximum(errors, 1e-300)) / scale
        return coefficients

    def first_errors(self, values: FloatArray) -> Errors:
        changes = np.abs(np.diff(values[self.seen]))
        size = 1.25 * np.minimum(changes, np.quantile(changes, 0.95)).mean() + 0.01 * changes.mean() + _NOISE_FLOOR
        variances = self.mixture.start * size**2 / self.mixture.start.sum()
        flat = Profile(self.cycle, np.ones((2, self.slot_count)))
        return self.improved(self._errors(values, variances, flat, Resistance()))

    def _errors(self, values: FloatArray, variances: FloatArray, profile: Profile, resistance: Resistance) -> Errors:
        process = self.mixture.process(variances)
        filtered = process.filter(values, profile.sizes[0, self.slots], resistance)
        return Errors(values, variances, process, profile, resistance, filtered)

    def refiltered(self, errors: Errors, values: FloatArray, resistance: Resistance) -> Errors:
        filtered = errors.process.filter(values, errors.profile.sizes[0, self.slots], resistance)
        return errors._replace(values=values, resistance=resistance, filtered=filtered)

    def improved(self, errors: Errors) -> Errors:
        """With the process and the profile estimated again, from innovations that are freed of their volatility."""
        filtered = errors.filtered
        deviations = errors.process.deviations(len(self.y))
        volatility = filtered.scale / (deviations * errors.profile.sizes[0, self.slots])
        innovations = np.clip(filtered.innovation, -4 * filtered.scale, 4 * filtered.scale) / deviations
        white = innovations / volatility
        size = np.abs(innovations[self.seen]).mean() * 1.25
        white *= size / (np.sqrt(np.mean(white**2)) + 1e-300)
        variances = self.mixture.fit(white, errors.variances)
        variances[0] = max(variances[0], _NOISE_FLOOR**2, 1e-11 * variances @ self.mixture.autocovariances[:, 0])
        sizes = self._slot_sizes(np.where(self.seen, np.abs(white), np.nan))
        return self._errors(errors.values, variances, Profile(self.cycle, np.array([sizes, sizes])), errors.resistance)

    def _slot_sizes(self, sizes: FloatArray) -> FloatArray:
        """Each slot's mean size over the average, shrunk as far as the differences could be chance."""
        known = ~np.isnan(sizes)
        if self.slot_count == 1 or not known.any() or not sizes[known].any():
            return np.ones(self.slot_count)
        slots, weights = self.slots[known], self.recency[known] ** 2
        sizes = sizes[known] / np.average(sizes[known], weights=weights)
        totals = np.bincount(slots, weights, self.slot_count) + 1e-9
        means = (np.bincount(slots, weights * sizes, self.slot_count) + 1e-9) / totals
        chance = 0.8 * (np.bincount(slots, weights**2, self.slot_count) + 1e-9) / totals**2
        between = max(np.average((means - 1) ** 2 - chance, weights=totals), 0)
        trust = between / (between + chance)
        return np.asarray(np.maximum(1 + trust * (means - 1), 0.1))

    def regress(self, z: FloatArray, errors: Errors, prior: Prior) -> tuple[Prior, Posterior]:
        """One step of iteratively reweighted, generalised least squares."""
        filtered = errors.filtered
        both = _bridged(np.vstack([self.matrix, z - filtered.level]), np.sqrt(filtered.kept))
        white = errors.process.whiten(both)
        del both
        surprise = np.abs(filtered.innovation) / filtered.scale
        weights = self.seen * self.recency * np.minimum(1, HUBER / np.maximum(surprise, 1e-9))
        usual = errors.process.deviations(len(z)) * errors.profile.sizes[0, self.slots]
        white *= np.sqrt(weights / (0.8 * filtered.scale**2 + 0.2 * usual**2)) / np.sqrt(self.recency.mean())
        gram = white @ white.T
        return regression.learn(gram[:-1, :-1], gram[:-1, -1], prior, PRIOR_STEPS)

    def drop(self, prior: Prior, posterior: Posterior) -> Prior:
        """Leave out the blocks that have been shrunk to nothing."""
        useful = ~prior.learnt | (np.bincount(prior.block, posterior.determined) > 0.03)
        self.matrix = self.matrix[useful[prior.block]]
        self.blocks = tuple(block for block, kept in zip(self.blocks, useful, strict=True) if kept)
        return prior.keeping(useful)

    def loss(self, errors: Errors, transform: Transform) -> float:
        """The mean absolute error in the user's units, one row and a few rows ahead, with later rows counting more."""
        z = transform.forward(self.y)
        horizons = [h for h in (1, 4, 16) if h == 1 or h < len(z) / 8]
        response = errors.process.impulse_response(horizons[-1])
        total = 0.0
        for h in horizons:
            missed = np.abs(self.y - transform.inverse(z - past_errors(errors.values, errors.filtered, response, h)))
            total += np.log(np.nansum((missed * self.recency**2)[len(z) // 10 :]) + 1e-300)
        return total / len(horizons)

    def deviance(self, errors: Errors, transform: Transform) -> float:
        """Minus the log likelihood of a row in the user's units, under Student's t."""
        filtered = errors.filtered
        standard = (errors.values - filtered.prediction) / filtered.scale
        terms = 3 * np.log1p(standard**2 / 3.5) + np.log(filtered.scale / transform.derivative(self.y))
        return float(np.average(terms[self.seen], weights=self.recency[self.seen]))


def _first_prior(blocks: Sequence[Block], rows: Rows) -> Prior:
    numbers = block_numbers(blocks, rows)
    learnt = np.array([block.learnt for block in blocks])
    return Prior(numbers, learnt, np.array([block.deviation**2 for block in blocks]), np.ones(len(numbers)))


def _profile_slots(season: Season | None, rows: Rows) -> tuple[str | float, int]:
    if season is None:
        return 1.0, 1
    if not season.on_calendar:
        return season.period, min(round(season.period), _MOST_SLOTS)
    if season.name == "year":
        return ("months", 12) if rows.dates.step > 28 else ("year", 26)
    return season.name, 7 if season.name == "week" else min(round(1 / rows.dates.step), _MOST_SLOTS)


def _bridged(series: FloatArray, trust: FloatArray) -> FloatArray:
    """Move each distrusted row, in place, toward the line between its trusted neighbours. A gap has a trust of 0.

    The columns and the target are treated alike, so the regression between them still holds.
    """
    good, bad = np.flatnonzero(trust == 1), np.flatnonzero(trust < 1)
    if not len(bad):
        return series
    good = good if len(good) else np.flatnonzero(trust > 0)
    place = np.interp(bad, good, np.arange(len(good)))
    before = place.astype(np.int64)
    share = place - before
    line = (1 - share) * series[:, good[before]] + share * series[:, good[np.minimum(before + 1, len(good) - 1)]]
    series[:, bad] = line + trust[bad] * np.nan_to_num(series[:, bad] - line)
    return series


def choose_transform(problem: Problem, transforms: Sequence[Transform], pilots: FloatArray) -> tuple[Transform, Errors]:
    tried = [
        (transform, problem.first_errors(transform.forward(problem.y) - pilot @ problem.matrix))
        for transform, pilot in zip(transforms, pilots, strict=True)
    ]
    DEBUG["crit"] = {t.name: (problem.deviance(e, t), problem.loss(e, t)) for t, e in tried}
    return min(tried, key=lambda pair: DEBUG["crit"][pair[0].name][0] + DEBUG["crit"][pair[0].name][1])


def estimate(problem: Problem, transform: Transform, errors: Errors, closures: tuple[Closure, ...]) -> Parameters:
    z = transform.forward(problem.y)
    prior, posterior = problem.regress(z, errors, problem.prior)
    for _ in range(PASSES - 1):
        errors = problem.improved(
            problem.refiltered(errors, z - posterior.coefficients @ problem.matrix, errors.resistance)
        )
        prior, posterior = problem.regress(z, errors, problem.drop(prior, posterior))
    values = z - posterior.coefficients @ problem.matrix
    errors = problem.improved(problem.refiltered(errors, values, errors.resistance))
    tried = [problem.refiltered(errors, values, resistance) for resistance in RESISTANCES]
    errors = min(tried, key=lambda option: problem.loss(option, transform))

    process, filtered = errors.process, errors.filtered
    response = process.impulse_response(max(len(z) // 4, problem.period + 1, 2))
    far = np.abs(past_errors(values, filtered, response, min(problem.period, len(z) - 1)))
    far = np.minimum(far, 5 * np.nanmean(far)) if np.isfinite(far).any() else far
    profile = Profile(problem.cycle, np.array([errors.profile.sizes[0], problem._slot_sizes(far)]))
    fitted = Regression(problem.blocks, posterior.coefficients, posterior.root)
    sizes = profile.at(problem.rows)
    target = target_features(fitted.parts(problem.matrix, problem.rows), sizes, problem.rows, process.deviation)
    inflation = 1 / np.sqrt(max(1 - posterior.determined.sum() / problem.seen.sum(), 0.2))
    usual = process.deviations(len(z)) * sizes[0]
    spread = fit_spread(
        values,
        filtered,
        process.deviation * response,
        innovation_sizes(values, filtered, usual),
        target,
        TARGET_PRIOR,
        inflation,
    )
    gain = _trend_gain(problem.mixture, errors.variances, problem.period)
    return Parameters(transform, closures, fitted, process, errors.resistance, profile, spread, gain)


def _trend_gain(candidates: Mixture, variances: FloatArray, period: int) -> FloatArray:
    """The Wiener filter for the processes that outlast two seasons, with what is faster than that left out."""
    reach = max(2 * period, 4)
    slow = variances * (candidates.time_scales >= reach)
    bins = np.unique(np.geomspace(1, candidates.spectra.shape[1], 40).astype(int))
    frequencies = bins / candidates.rows
    gain = (slow @ candidates.spectra[:, bins - 1]) / (variances @ candidates.spectra[:, bins - 1])
    return np.array([[0, *frequencies], [1, *(gain / (1 + (2 * reach * frequencies) ** 4))]])
