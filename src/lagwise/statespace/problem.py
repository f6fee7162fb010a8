"""A plant's errors of simulation, passed through the disturbance's whitening filter, as a problem for the optimiser."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics import logdet
from lagwise.core.numerics.arrays import lag_matrix
from lagwise.core.numerics.linalg import BLOCK
from lagwise.core.types import Array, BoolArray, FloatArray
from lagwise.statespace import kernels
from lagwise.statespace.plant import Plant, Run
from lagwise.statespace.records import Records, usable_rows

DIVERGED = 1e6  # standard deviations of the data


class Estimate(NamedTuple):
    plant: Plant
    states: FloatArray  # the first of each record
    noise: FloatArray  # the disturbance's autoregression, (lags, outputs, outputs); no lags for pure simulation error

    def runs(self, records: Records) -> list[Run]:
        return [self.plant.run(record.u, state) for record, state in zip(records, self.states, strict=True)]

    def errors(self, records: Records) -> list[FloatArray]:
        return [record.y - run.y for record, run in zip(records, self.runs(records), strict=True)]

    def whitened(self, records: Records) -> "Estimate":
        """The same, with inner states that have mean zero and unit covariance on these records."""
        inner, order = self.plant.inner, self.plant.order
        visited = np.concatenate([run.features[:, :inner] for run in self.runs(records)])
        if not inner or not (np.abs(visited) < 1e100).all():
            return self
        origin, basis = np.zeros(order), np.eye(order)
        origin[:inner] = visited.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(visited.T)))
        if variances[-1] <= 0:
            return self
        axes *= np.where(axes.sum(axis=0) < 0, -1, 1)  # so that rounding cannot flip a state
        basis[:inner, :inner] = axes * np.sqrt(np.maximum(variances, 1e-10 * variances[-1]))
        return Estimate(
            self.plant.rebased(basis, origin), np.linalg.solve(basis, (self.states - origin).T).T, self.noise
        )


class _Evaluation(NamedTuple):
    params: FloatArray
    estimate: Estimate
    runs: list[Run]


class SimulationError(logdet.Problem):
    """The parameters are the plant's free weights, each record's first state, and with `fit_noise` the filter."""

    def __init__(
        self,
        records: Records,
        start: Estimate,
        *,
        free: BoolArray | None = None,
        fit_noise: bool = False,
        largest_radius: float | None = None,
    ) -> None:
        self.records = records
        self.start = start
        self.free = np.flatnonzero(start.plant.free() if free is None else free)
        self.fit_noise = fit_noise and len(start.noise) > 0
        self.largest_radius = largest_radius
        self.rows = [np.flatnonzero(usable_rows(record.complete, len(start.noise))) for record in records]
        self._values = start.plant.values()
        self._recent: list[_Evaluation] = []

    def pack(self, estimate: Estimate) -> FloatArray:
        noise = estimate.noise.transpose(1, 0, 2).ravel() if self.fit_noise else []
        return np.concatenate([estimate.plant.values()[self.free], estimate.states.ravel(), noise])

    def unpack(self, params: FloatArray) -> Estimate:
        values, noise = self._values.copy(), self.start.noise
        values[self.free] = params[: len(self.free)]
        end = len(self.free) + self.start.states.size
        if self.fit_noise:
            noise = params[end:].reshape(noise.shape[1], len(noise), -1).transpose(1, 0, 2)
        states = params[len(self.free) : end].reshape(self.start.states.shape)
        return Estimate(self.start.plant.with_values(values), states, noise)

    def _at(self, params: FloatArray) -> _Evaluation:
        """The optimiser asks for derivatives where it has just asked for residuals, so the last two runs are kept."""
        found = next((known for known in self._recent if known.params is params), None)
        if found is None:
            estimate = self.unpack(params)
            found = _Evaluation(params, estimate, estimate.runs(self.records))
        self._recent = [found, *(known for known in self._recent if known is not found)][:2]
        return found

    def residuals(self, params: Array) -> Array | None:
        _, estimate, runs = self._at(params)
        if self.largest_radius is not None and not estimate.plant.radius <= self.largest_radius:
            return None
        parts = []
        for record, run, rows in zip(self.records, runs, self.rows, strict=True):
            if not np.abs(run.y).max() < DIVERGED:
                return None
            errors = innovations(record.y - run.y, estimate.noise)
            parts.append(errors if len(rows) == len(errors) else errors.take(rows, axis=0))
        return np.concatenate(parts)

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        _, (plant, _, noise), runs = self._at(params)
        lags, outputs, order = len(noise), len(whitener), plant.order
        taps = np.ascontiguousarray(whitener @ np.concatenate([np.eye(outputs)[None], -noise]))
        width = len(self._values) + order
        step = max(2 * BLOCK // (outputs * max(width, len(params))), 64)
        raw = np.zeros((lags + step, outputs, width))
        sources = np.concatenate([self.free, np.arange(width - order, width)])
        for number, (record, run, rows) in enumerate(zip(self.records, runs, self.rows, strict=True)):
            block = np.zeros((step, outputs, len(params)))
            targets = np.concatenate([np.arange(len(self.free)), len(self.free) + number * order + np.arange(order)])
            carried = np.eye(order, width, width - order)
            if self.fit_noise:
                past = lag_matrix(np.pad(record.y - run.y, ((lags, 0), (0, 0))), range(1, lags + 1), lags)
            for first in range(0, rows[-1] + 1 if len(rows) else 0, step):
                raw[:lags] = raw[step:]
                kernels.sensitivities(
                    plant.weights, plant.units, run.features[first : first + step], carried, raw[lags:]
                )
                chosen = rows[slice(*rows.searchsorted([first, first + step]))]
                kernels.filter_rows(raw, taps, chosen - first + lags, sources, targets, block)
                if self.fit_noise:
                    by_filter = whitener[None, :, :, None] * past[chosen][:, None, None, :]
                    block[: len(chosen), :, -noise.size :] = by_filter.reshape(len(chosen), outputs, noise.size)
                if len(chosen):
                    yield block[: len(chosen)]

    def damping_scale(self, curvature: FloatArray) -> FloatArray:
        """A new unit's weights have no curvature yet, and with no floor they would leap into saturation."""
        felt = np.sort(curvature[curvature > 0])
        return np.maximum(curvature, 0.1 * felt[len(felt) // 2] if len(felt) else 1)

    def pull_back(self, params: Array, vectors: Array, whitener: Array) -> Array:
        if self.fit_noise:
            return super().pull_back(params, vectors, whitener)
        _, (plant, _, noise), runs = self._at(params)
        order, weighted = plant.order, vectors.dot(whitener.T @ whitener)
        by_values, by_states, done = np.zeros(len(self._values)), np.zeros(self.start.states.shape), 0
        for run, rows, by_state in zip(runs, self.rows, by_states, strict=True):
            placed = np.zeros(run.y.shape)
            placed[rows] = weighted[done : done + len(rows)]
            done += len(rows)
            pulls, sums = np.empty((len(placed), len(plant.weights))), np.empty((len(placed), plant.hidden))
            pulls[:, order:] = innovations(placed[::-1], noise.transpose(0, 2, 1))[::-1]
            kernels.adjoints(plant.weights, plant.units, run.features, pulls, sums, by_state)
            by_values[: plant.weights.size] += (pulls.T @ run.features).ravel()
            by_values[plant.weights.size :] += (sums.T @ run.features[:, : plant.constant + 1]).ravel()
        return np.concatenate([by_values[self.free], by_states.ravel()])


def innovations(errors: FloatArray, noise: FloatArray) -> FloatArray:
    """errors[t] − Σ noise[k] errors[t − 1 − k], with zeros before the first row."""
    filtered = errors.copy()
    for lag, matrix in enumerate(noise[: max(len(errors) - 1, 0)], 1):
        filtered[lag:] -= errors[:-lag].dot(matrix.T)
    return filtered
