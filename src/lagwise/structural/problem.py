"""One series under estimation: the steps that fit its regression and its error process, each given the other."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lagwise.core.progress import heartbeat
from lagwise.core.types import FloatArray, IntArray
from lagwise.structural import regression
from lagwise.structural.design import Block, Rows, block_numbers, design_matrix
from lagwise.structural.parameters import Profile, slots_of
from lagwise.structural.process import Filtered, Process, Resistance, mixture
from lagwise.structural.regression import Posterior, Prior
from lagwise.structural.seasons import Season
from lagwise.structural.transform import Transform

_HUBER = 2.0  # standard deviations; 99% efficient under normal noise
_PILOT_CORRELATION = 0.8  # nearly differences, so that a wandering level does not pass for a season
_PRIOR_STEPS = 4  # in each round
_SPECTRUM_ROWS = 8192  # the latest
_LEAST_FREEDOM = 0.03  # degrees of freedom; a block with fewer has no visible effect
_STRETCH = 6000  # rows whitened at once
_COLUMNS_AT_ONCE = 8  # so that they stay in the processor's cache
_MOST_SLOTS = 48  # of the noise profile: the half hours of a day
_NOISE_FLOOR = 1e-5  # of the transformed series' standard deviation, so that an exact pattern stays solvable
_LONGEST_WANDERING_YEAR = 60  # rows; a year of days would need a predictor with too many lags

# These were chosen on the real series of docs/validation/structural.md.
_HALF_WEIGHT_AGE = 2000  # rows
_VOLATILITY_POWER = 0.6  # at 1 a turbulent stretch would count for no more in the spectrum than a calm one
_SHIFT_REACH = 16  # rows
_SHIFT_SIZE = 4.0  # a level shift exceeds so many standard deviations of a forecast that far ahead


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
            season
            for season in seasons
            if season.name != "month" and (season.name != "year" or season.period < _LONGEST_WANDERING_YEAR)
        ]
        periods = sorted(round(season.period) if season.name == "year" else season.period for season in wandering)
        self.mixture = mixture(min(len(y), _SPECTRUM_ROWS), tuple(periods))
        shortest = min(wandering, key=lambda season: season.period, default=None)
        self.period = round(shortest.period) if shortest else 1
        self.cycle, self.slot_count = _profile_slots(shortest, rows)
        self.slots = slots_of(rows, self.cycle, self.slot_count)
        self.recency = 1 / (1 + np.arange(len(y))[::-1] / _HALF_WEIGHT_AGE)

    def pilot(self, transforms: Sequence[Transform]) -> FloatArray:
        """A first fit for each transform, (transforms, columns), under AR(1) errors and Huber's weights."""
        targets = np.array([transform.forward(self.y) for transform in transforms])
        trust = self.seen.astype(float)
        width = len(self.matrix)
        errors = np.abs(_quasi_differenced(_bridged([targets], trust, 0, len(trust)))).mean(axis=0)
        gram = self._gram(targets, trust, trust, _quasi_differenced, 1)

        def solved(gram: FloatArray) -> FloatArray:
            return regression.solve(gram[:width, :width], gram[:width, width:], self.prior).coefficients.T

        coefficients = solved(gram / (np.mean(errors[self.seen] ** 2) / 2 + _NOISE_FLOOR**2))
        left = _bridged([targets - coefficients @ self.matrix], trust, 0, len(trust))
        errors = np.abs(_quasi_differenced(left)).mean(axis=0)
        scale = 1.5 * np.median(errors[self.seen]) + 0.1 * errors[self.seen].mean() + _NOISE_FLOOR
        # Few rows lose any weight, so it is cheaper to take that away than to sum the rest again.
        lost = trust * (1 - _HUBER * scale / np.maximum(errors, _HUBER * scale))
        return solved((gram - self._gram(targets, trust, lost, _quasi_differenced, 1)) / scale**2)

    def _gram(
        self,
        targets: FloatArray,
        trust: FloatArray,
        weights: FloatArray,
        whiten: Callable[[FloatArray, int], FloatArray],
        order: int,
    ) -> FloatArray:
        """The weighted products of the whitened columns and targets, gathered over stretches of rows."""
        gram = np.zeros((len(self.matrix) + len(targets),) * 2)
        for start in range(0, len(trust), _STRETCH):
            heartbeat()
            first = max(start - order, 0)
            stop = start + _STRETCH
            white = whiten(_bridged([self.matrix, targets], trust, first, stop), start - first)
            roots = np.sqrt(weights[start:stop])
            if len(weighted := np.flatnonzero(roots)) < len(roots) / 2:
                white = white[:, weighted]
                roots = roots[weighted]
            white *= roots
            gram += white @ white.T
        return gram

    def part(self, component: str, coefficients: FloatArray) -> FloatArray:
        own = np.array([block.component == component for block in self.blocks])[self.prior.block]
        return np.asarray((own * coefficients) @ self.matrix)

    def first_errors(self, values: FloatArray) -> Errors:
        changes = np.abs(np.diff(values[self.seen]))
        size = 1.25 * np.minimum(changes, np.quantile(changes, 0.95)).mean() + 0.01 * changes.mean() + _NOISE_FLOOR
        variances = self.mixture.start * size**2 / self.mixture.start.sum()
        flat = Profile(self.cycle, np.ones((2, self.slot_count)))
        return self.improved(self._errors(values, variances, flat, Resistance()))

    def _errors(self, values: FloatArray, variances: FloatArray, profile: Profile, resistance: Resistance) -> Errors:
        process = self.mixture.process(variances)
        response = process.impulse_response(min(_SHIFT_REACH, len(values) // 4))
        resistance = replace(resistance, jump=max(Resistance.jump, _SHIFT_SIZE * float(np.linalg.norm(response))))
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
        white = innovations / volatility**_VOLATILITY_POWER
        size = np.abs(innovations[self.seen]).mean() * 1.25
        white *= size / (np.sqrt(np.mean(white**2)) + 1e-300)
        variances = self.mixture.fit(white, errors.variances)
        variances[0] = max(variances[0], _NOISE_FLOOR**2, 1e-11 * variances @ self.mixture.autocovariances[:, 0])
        sizes = self.slot_sizes(np.where(self.seen, np.abs(innovations / volatility), np.nan))
        return self._errors(errors.values, variances, Profile(self.cycle, np.array([sizes, sizes])), errors.resistance)

    def slot_sizes(self, sizes: FloatArray) -> FloatArray:
        """Each slot's mean size over the average, shrunk as far as the differences could be chance."""
        known = ~np.isnan(sizes)
        if self.slot_count == 1 or not known.any() or not sizes[known].any():
            return np.ones(self.slot_count)
        slots = self.slots[known]
        weights = self.recency[known] ** 2
        sizes = sizes[known] / np.average(sizes[known], weights=weights)
        totals = np.bincount(slots, weights, self.slot_count) + 1e-9
        means = (np.bincount(slots, weights * sizes, self.slot_count) + 1e-9) / totals
        chance = 0.8 * (np.bincount(slots, weights**2, self.slot_count) + 1e-9) / totals**2
        between = max(np.average((means - 1) ** 2 - chance, weights=totals), 0)
        trust = between / (between + chance)
        return np.asarray(np.maximum(1 + trust * (means - 1), 0.1))

    def regress(self, transform: Transform, errors: Errors, prior: Prior) -> tuple[Prior, Posterior]:
        """One step of iteratively reweighted, generalised least squares."""
        z = transform.forward(self.y)
        filtered = errors.filtered
        process = errors.process
        residual = np.abs(filtered.innovation) / filtered.scale
        usual = process.deviations(len(z)) * errors.profile.sizes[0, self.slots]
        variance = 0.8 * filtered.scale**2 + 0.2 * usual**2  # so that a lull does not get all the weight
        weights = self.seen * self.recency / self.recency.mean() * np.minimum(1, _HUBER / np.maximum(residual, 1e-9))
        targets = (z - filtered.level)[None]
        whiten = partial(process.whiten, overwrite=True)
        gram = self._gram(targets, np.sqrt(filtered.kept), weights / variance, whiten, process.order)
        return regression.learn(gram[:-1, :-1], gram[:-1, -1], prior, _PRIOR_STEPS)

    def advanced(self, transform: Transform, errors: Errors) -> Errors:
        """One round: the regression given the errors' process, and then that process given the regression."""
        _, posterior = self.regress(transform, errors, self.prior)
        return self.errors_of(transform, posterior, errors)

    def errors_of(self, transform: Transform, posterior: Posterior, earlier: Errors) -> Errors:
        left = transform.forward(self.y) - posterior.coefficients @ self.matrix
        return self.improved(self.refiltered(earlier, left, earlier.resistance))

    def drop(self, prior: Prior, posterior: Posterior) -> tuple[Prior, Posterior]:
        """Leave out the blocks that have been shrunk to nothing."""
        useful = ~prior.learnt | (np.bincount(prior.block, posterior.determined) > _LEAST_FREEDOM)
        kept_columns = np.flatnonzero(useful[prior.block])
        for new, old in enumerate(kept_columns):  # in place, as this is most of a long fit's memory
            self.matrix[new] = self.matrix[old]
        self.matrix = self.matrix[: len(kept_columns)]
        self.blocks = tuple(block for block, kept in zip(self.blocks, useful, strict=True) if kept)
        return prior.keeping(useful), posterior.marginal(kept_columns)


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


def _quasi_differenced(series: FloatArray, start: int = 0) -> FloatArray:
    """The innovations under the pilot's AR(1), from row `start` on. They overwrite the series."""
    for first in range(0, len(series), _COLUMNS_AT_ONCE):
        some = series[first : first + _COLUMNS_AT_ONCE]
        some[:, 1:] -= _PILOT_CORRELATION * some[:, :-1]
    series[:, 0] *= np.sqrt(1 - _PILOT_CORRELATION**2)
    return series[:, start:]


def _bridged(tables: Sequence[FloatArray], trust: FloatArray, start: int, stop: int) -> FloatArray:
    """Some rows of the stacked tables, with each distrusted one moved toward the line between its trusted neighbours.

    A gap has a trust of 0. The columns and the target are treated alike, so the regression between them still holds.
    """

    def take(rows: IntArray | slice) -> FloatArray:
        return np.vstack([table[:, rows] for table in tables])

    series = take(slice(start, stop))
    bad = np.flatnonzero(trust[start:stop] < 1)
    if not len(bad):
        return series
    good = np.flatnonzero(trust == trust.max())
    place = np.interp(start + bad, good, np.arange(len(good)))
    before = place.astype(np.int64)
    share = place - before
    line = (1 - share) * take(good[before]) + share * take(good[np.minimum(before + 1, len(good) - 1)])
    series[:, bad] = line + trust[start + bad] * np.nan_to_num(series[:, bad] - line)
    return series
