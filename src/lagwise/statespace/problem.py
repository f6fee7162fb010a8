"""A plant's errors of simulation, passed through the disturbance's whitening filter, as a problem for the optimiser."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagwise.core.numerics import logdet
from lagwise.core.numerics.arrays import lag_matrix
from lagwise.core.numerics.linalg import BLOCK
from lagwise.core.progress import heartbeat
from lagwise.core.types import Array, BoolArray, FloatArray, IntArray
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
        inner = self.plant.inner
        order = self.plant.order
        visited = np.concatenate([run.features[:, :inner] for run in self.runs(records)])
        if not inner or not (np.abs(visited) < 1e100).all():
            return self
        origin = np.zeros(order)
        basis = np.eye(order)
        origin[:inner] = visited.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(visited.T)))
        if variances[-1] <= 0:
            return self
        axes *= np.where(axes.sum(axis=0) < 0, -1, 1)  # so that rounding cannot flip a state
        basis[:inner, :inner] = axes * np.sqrt(np.maximum(variances, 1e-10 * variances[-1]))
        return Estimate(
            self.plant.rebased(basis, origin),
            np.asarray(np.linalg.solve(basis, (self.states - origin).T).T, float),
            self.noise,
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
        self.rows = [self._usable(record.complete) for record in records]
        self._values = start.plant.values()
        self._recent: list[_Evaluation] = []
        self._block: FloatArray | None = None  # kept, since fresh memory costs as much as filling it

    def _usable(self, complete: BoolArray) -> IntArray:
        """The rows whose residuals exist. A fixed filter may pass over missing values at the lags that it skips."""
        noise = self.start.noise
        if self.fit_noise or noise.any(axis=(1, 2)).all():
            return np.flatnonzero(usable_rows(complete, len(noise)))
        rows = len(noise) + np.flatnonzero(complete[len(noise) :])
        lags = 1 + np.flatnonzero(noise.any(axis=(1, 2)))
        return np.asarray(rows[complete[rows[:, None] - lags].all(axis=1)])

    def pack(self, estimate: Estimate) -> FloatArray:
        noise = estimate.noise.transpose(1, 0, 2).ravel() if self.fit_noise else np.empty(0)
        return np.concatenate([estimate.plant.values()[self.free], estimate.states.ravel(), noise])

    def unpack(self, params: FloatArray) -> Estimate:
        values = self._values.copy()
        noise = self.start.noise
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
        heartbeat()
        _, (plant, _, noise), runs = self._at(params)
        lags = len(noise)
        outputs = len(whitener)
        taps = np.ascontiguousarray(whitener @ np.concatenate([np.eye(outputs)[None], -noise]))
        widest = max(len(self._values) + plant.order, len(params))
        if self._block is None:
            self._block = np.zeros((max(2 * BLOCK // (outputs * widest), 64), outputs, len(params)))
        block = self._block
        weights = np.arange(len(self.free))
        fill = self._network_rows if plant.hidden else self._linear_rows
        for number, (record, run, rows) in enumerate(zip(self.records, runs, self.rows, strict=True)):
            if len(runs) > 1:
                block[:, :, len(weights) :] = 0  # the last record's first state
            targets = np.concatenate([weights, len(weights) + number * plant.order + np.arange(plant.order)])
            if self.fit_noise:
                past = lag_matrix(np.pad(record.y - run.y, ((lags, 0), (0, 0))), range(1, lags + 1), lags)
            for chosen in fill(plant, run.features, taps, rows, targets, block):
                if self.fit_noise:
                    by_filter = whitener[None, :, :, None] * past[chosen][:, None, None, :]
                    block[: len(chosen), :, -noise.size :] = by_filter.reshape(len(chosen), outputs, noise.size)
                yield block[: len(chosen)]

    def _network_rows(
        self, plant: Plant, features: FloatArray, taps: FloatArray, rows: IntArray, targets: IntArray, block: FloatArray
    ) -> Iterator[IntArray]:
        """Put the derivatives of some `rows` in the block's columns `targets`, and yield them, until all are done."""
        step, outputs, _ = block.shape
        lags = len(taps) - 1
        width = len(self._values) + plant.order
        raw = np.empty((lags + step, outputs, width))
        sources = np.concatenate([self.free, np.arange(width - plant.order, width)])
        carried = np.eye(plant.order, width, width - plant.order)
        for first in range(0, rows[-1] + 1 if len(rows) else 0, step):
            raw[:lags] = raw[step:]  # no usable row reaches back before the record's start
            kernels.sensitivities(plant.weights, plant.units, features[first : first + step], carried, raw[lags:])
            chosen = rows[slice(*rows.searchsorted([first, first + step]))]
            if len(chosen):
                kernels.filter_rows(raw, taps, chosen - first + lags, sources, targets, block)
                yield chosen

    def _linear_rows(
        self, plant: Plant, features: FloatArray, taps: FloatArray, rows: IntArray, targets: IntArray, block: FloatArray
    ) -> Iterator[IntArray]:
        """The same for a linear plant, in a fraction of the work."""
        order = plant.order
        height, length = plant.weights.shape
        transposed = np.ascontiguousarray(plant.weights[:, :order].T)
        carried = np.zeros((height, block.shape[1] * (length + 1)))
        carried[:order, length :: length + 1] = transposed[:, order:] @ taps[0].T
        row, column = np.divmod(self.free, length)
        width = carried.shape[1]
        sources = np.concatenate([row * width + column, np.arange(order) * width + length])
        start = 0
        for first in range(0, len(rows), len(block)):
            chosen = rows[first : first + len(block)]
            kernels.linear_sensitivities(transposed, taps, features, start, chosen, carried, sources, targets, block)
            start = int(chosen[-1]) + 1
            yield chosen

    def damping_scale(self, curvature: FloatArray) -> FloatArray:
        """A new unit's weights have no curvature yet, and with no floor they would leap into saturation."""
        felt = np.sort(curvature[curvature > 0])
        return np.maximum(curvature, 0.1 * felt[len(felt) // 2] if len(felt) else 1)

    def pull_back(self, params: Array, vectors: Array, whitener: Array) -> Array:
        if self.fit_noise:
            return super().pull_back(params, vectors, whitener)
        _, (plant, _, noise), runs = self._at(params)
        order = plant.order
        weighted = vectors.dot(whitener.T @ whitener)
        by_values = np.zeros(len(self._values))
        by_states = np.zeros(self.start.states.shape)
        done = 0
        for run, rows, by_state in zip(runs, self.rows, by_states, strict=True):
            placed = np.zeros(run.y.shape)
            placed[rows] = weighted[done : done + len(rows)]
            done += len(rows)
            pulls = np.empty((len(placed), len(plant.weights)))
            sums = np.empty((len(placed), plant.hidden))
            pulls[:, order:] = innovations(placed[::-1], noise.transpose(0, 2, 1))[::-1]
            kernels.adjoints(plant.weights, plant.units, run.features, pulls, sums, by_state)
            by_values[: plant.weights.size] += (pulls.T @ run.features).ravel()
            by_values[plant.weights.size :] += (sums.T @ run.features[:, : plant.constant + 1]).ravel()
        return np.concatenate([by_values[self.free], by_states.ravel()])


def innovations(errors: FloatArray, noise: FloatArray) -> FloatArray:
    """errors[t] − Σ noise[k] errors[t − 1 − k], with zeros before the first row."""
    filtered = errors.copy()
    for lag, matrix in enumerate(noise[: max(len(errors) - 1, 0)], 1):
        if matrix.any():  # so that a missing value at a skipped lag does no harm
            filtered[lag:] -= errors[:-lag].dot(matrix.T)
    return filtered
