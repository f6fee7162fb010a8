"""The prediction errors of an ARMAX model and their derivatives, posed for the log-determinant optimiser.

The lagged outputs and inputs are replaced by an orthonormal basis Z, and y by its least-squares residual r, so
that the equations stay well conditioned whatever the units, also with unit roots and explosive growth:

    s[t] = r[t] − βZ[t] − Σ M s[t-lag]

Where y is observed, s is the error, and the column of M is C's. In a gap, s is the provisional fill minus the
prediction that replaces it, and the column is −A's.
"""

from collections.abc import Iterator

import numpy as np
from numba import uintp

from lagwise.armax.orders import Orders, by_lag, side_by_side
from lagwise.core.arrays import interpolated, lag_matrix, qr_triangle
from lagwise.core.jit import kernel
from lagwise.core.logdet import Problem
from lagwise.core.polynomial import spectral_radius
from lagwise.core.types import Array, BoolArray

MAX_RADIUS = 0.9995  # of C's modes
_BLOCK = 1 << 15  # numbers in a block of rows, which should stay in the processor's cache
_ROUNDING = 3e-14


@kernel
def _filter(s: Array, weights: Array, gaps: BoolArray) -> None:
    """s[t] −= Σ M s[t-lag], in place. weights[0] is M where y is observed, and weights[1] where it is not."""
    outputs, lags = uintp(s.shape[1]), uintp(weights.shape[1])
    for t in range(uintp(len(s))):
        for i in range(outputs):
            total = s[t, i]
            for j in range(outputs):
                for lag in range(min(lags, t)):
                    then = t - lag - uintp(1)
                    total -= weights[uintp(gaps[then, j]), lag, i, j] * s[then, j]
            s[t, i] = total


@kernel
def _differentiate(
    raw: Array, whitened: Array, regressors: Array, weights: Array, gaps: BoolArray, whitener: Array, first: int
) -> int:
    """Filter φ as s is filtered, from row `first` on, and return how many complete rows `whitened` got.

    `raw` begins with the derivatives of the rows before, one for each lag.
    """
    outputs, size, width = uintp(raw.shape[1]), uintp(raw.shape[2]), uintp(regressors.shape[1])
    lags, kept = uintp(weights.shape[1]), uintp(0)
    for row in range(uintp(len(raw)) - lags):
        t, now, complete = uintp(first) + row, lags + row, True
        for i in range(outputs):
            complete &= not gaps[t, i]
            for p in range(size):
                raw[now, i, p] = 0
            for p in range(width):
                raw[now, i, i * width + p] = regressors[t, p]
            for lag in range(min(lags, t)):
                for j in range(outputs):
                    weight = weights[uintp(gaps[t - lag - uintp(1), j]), lag, i, j]
                    if weight != 0:
                        for p in range(size):
                            raw[now, i, p] -= weight * raw[now - lag - uintp(1), j, p]
        if complete:
            for i in range(outputs):
                weight = whitener[i, i]
                for p in range(size):
                    whitened[kept, i, p] = weight * raw[now, i, p]
                for j in range(i):
                    weight = whitener[i, j]
                    for p in range(size):
                        whitened[kept, i, p] += weight * raw[now, j, p]
            kept += uintp(1)
    return int(kept)


@kernel
def _differentiate_scalar(raw: Array, regressors: Array, C: Array, scale: float, first: int) -> None:
    """`_differentiate` for one output without gaps, already whitened."""
    lags = uintp(len(C))
    for row in range(uintp(len(raw)) - lags):
        for p in range(uintp(raw.shape[2])):
            raw[lags + row, 0, p] = scale * regressors[uintp(first) + row, p]
        for lag in range(lags):
            weight = C[lag]
            for p in range(uintp(raw.shape[2])):
                raw[lags + row, 0, p] -= weight * raw[lags + row - lag - uintp(1), 0, p]


class PredictionErrors(Problem):
    """The parameters are the rows of [β C], one for each output that has noise, scaled to unit variance."""

    def __init__(self, y: Array, exog: Array, orders: Orders, start: int) -> None:
        self.orders, self.outputs, self.inputs = orders, y.shape[1], exog.shape[1]
        gaps, y = np.isnan(y[start:]), interpolated(y)
        self.origin = (y[0], exog[0]) if orders.intercept else (0 * y[0], 0 * exog[0])
        y, exog = y - self.origin[0], exog - self.origin[1]
        design, targets = orders.regressors(y, exog, start, len(y)), y[start:]
        self.basis, self.least_squares = _orthonormalise(design, targets)
        self.rank = self.basis.shape[1]
        used = np.abs(self.basis).sum(axis=1) > 0  # the lags of a constant output may go unused, but no input's
        self.collinear = self.rank < used.sum() or not used[orders.intercept + orders.ar * self.outputs :].all()

        errors = targets - design @ self.least_squares
        scale = _root_mean_square(errors)
        self.noisy = np.flatnonzero(scale > _ROUNDING * _root_mean_square(targets))  # the rest are fitted exactly
        self.scale = scale[self.noisy]
        self.targets = errors.take(self.noisy, axis=1) / self.scale
        self.gaps = gaps.take(self.noisy, axis=1)
        self.complete = ~self.gaps.any(axis=1) if self.gaps.any() else None
        self.regressors = np.zeros((len(design), self.rank + orders.ma * len(self.noisy)), errors.dtype)
        self.regressors[:, : self.rank] = design @ self.basis
        self._latest: tuple[Array, Array, Array] | None = None

    def split(self, params: Array) -> tuple[Array, Array]:
        """β, and C by lag."""
        matrix = params.reshape(len(self.noisy), self.regressors.shape[1])
        return matrix[:, : self.rank], by_lag(matrix[:, self.rank :], self.orders.ma, len(self.noisy))

    def join(self, beta: Array, C: Array) -> Array:
        return np.concatenate([beta, side_by_side(C)], axis=1).ravel()

    def _lag_rows(self) -> Array:
        """Where the lags of the noisy outputs are in the design."""
        return (self.orders.intercept + self.outputs * np.arange(self.orders.ar)[:, None] + self.noisy).ravel()

    def _filtered(self, params: Array) -> tuple[Array, Array] | None:
        """The filter's weights and s, remembered for the derivatives that usually follow."""
        if self._latest is not None and self._latest[0] is params:
            return self._latest[1:]
        (beta, C), size = self.split(params), len(self.noisy)
        if not np.isfinite(params).all() or spectral_radius(-C) > MAX_RADIUS:
            return None
        weights = np.zeros((2, len(C) if self.complete is None else max(len(C), self.orders.ar), size, size), C.dtype)
        weights[0, : len(C)] = C
        if self.complete is not None:
            rows = self._lag_rows()
            lagged = self.least_squares[rows][:, self.noisy].T / self.scale[:, None] + beta @ self.basis[rows].T
            weights[1, : self.orders.ar] = -by_lag(lagged, self.orders.ar, size) * self.scale
        s = self.targets - self.regressors[:, : self.rank] @ beta.T
        if weights.size:
            _filter(s, weights, self.gaps)
        self._latest = params, weights, s
        return weights, s

    def residuals(self, params: Array) -> Array | None:
        if (filtered := self._filtered(params)) is None:
            return None
        return filtered[1] if self.complete is None else filtered[1][self.complete]

    def regressors_at(self, params: Array) -> tuple[Array, Array]:
        """The filter's weights, and φ with the lagged errors and the predictions in the gaps that `params` give."""
        filtered = self._filtered(params)
        assert filtered is not None
        (weights, s), regressors, size = filtered, self.regressors, len(self.noisy)
        if self.complete is not None:
            ar = self.orders.ar
            changes = np.concatenate([np.zeros((ar, size)), np.where(self.gaps, -s * self.scale, 0)])
            regressors, s = regressors.copy(), np.where(self.gaps, 0, s)
            regressors[:, : self.rank] += lag_matrix(changes, range(1, ar + 1), ar) @ self.basis[self._lag_rows()]
        for lag in range(1, self.orders.ma + 1):
            regressors[lag:, self.rank + (lag - 1) * size : self.rank + lag * size] = s[:-lag]
        return weights, regressors

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        weights, regressors = self.regressors_at(params)
        lags, shape = weights.shape[1], (len(self.noisy), len(params))
        block = min(max(_BLOCK // (shape[0] * shape[1]), 128), len(regressors))
        raw, whitened = np.zeros((lags + block, *shape), params.dtype), np.empty((block, *shape), params.dtype)
        for first in range(0, len(regressors), block):
            part = raw[: lags + len(regressors) - first]
            if shape[0] == 1 and self.complete is None:
                _differentiate_scalar(part, regressors, weights[0].ravel(), float(whitener[0, 0].real), first)
                yield part[lags:]
            else:
                yield whitened[: _differentiate(part, whitened, regressors, weights, self.gaps, whitener, first)]
            raw[:lags] = raw[block:]

    def column_map(self) -> Array:
        """M such that θ, in the data's units, moves by scale · params · M in the rows of the noisy outputs."""
        fixed, ma = len(self.basis), self.orders.ma
        matrix = np.zeros((self.regressors.shape[1], fixed + ma * self.outputs), self.basis.dtype)
        matrix[: self.rank, :fixed] = self.basis.T
        matrix[self.rank :, fixed:] = np.kron(np.eye(ma), np.eye(self.outputs)[self.noisy] / self.scale[:, None])
        return matrix @ self.orders.origin_map(*self.origin)

    def theta(self, params: Array) -> Array:
        theta = np.zeros((self.outputs, self.orders.width(self.outputs, self.inputs)), params.dtype)
        theta[:, : len(self.basis)] = self.least_squares.T
        theta = theta @ self.orders.origin_map(*self.origin)
        if self.orders.intercept:
            theta[:, 0] += self.origin[0]
        theta[self.noisy] += (
            self.scale[:, None] * params.reshape(len(self.noisy), self.regressors.shape[1]) @ self.column_map()
        )
        return theta

    def theta_covariance(self, covariance: Array) -> Array:
        """The covariance of θ's entries, row after row, from that of the parameters."""
        jacobian = np.kron(np.eye(self.outputs)[:, self.noisy] * self.scale, self.column_map().T)
        return jacobian @ covariance @ jacobian.conj().T


def _root_mean_square(values: Array) -> Array:
    return np.sqrt(np.einsum("ti,ti->i", values, values.conj()).real / len(values))


def triangle_of(*parts: Array) -> Array:
    """R of the parts side by side, taken block by block so that the work stays in the cache."""
    width = sum(part.shape[1] for part in parts)
    block, triangle = max(_BLOCK // width, 8 * width), np.zeros((width, width))
    for first in range(0, len(parts[0]), block):
        rows = np.concatenate([part[first : first + block] for part in parts], axis=1)
        triangle = qr_triangle(np.concatenate([triangle, rows]))
    return triangle


def _orthonormalise(design: Array, targets: Array) -> tuple[Array, Array]:
    """T such that design·T has orthogonal columns of unit size, and the least-squares coefficients.

    Directions in which the design is zero to rounding are left out of both.
    """
    width, triangle = design.shape[1], triangle_of(design, targets)
    norms = np.linalg.norm(triangle[:, :width], axis=0)
    inverse_norms = np.divide(1, norms, out=np.zeros(width), where=norms > 0)
    left, values, right = np.linalg.svd(triangle[:width, :width] * inverse_norms)
    kept = values > _ROUNDING
    basis = inverse_norms[:, None] * right[kept].conj().T / values[kept]
    return basis * np.sqrt(len(design)), basis @ (left[:, kept].conj().T @ triangle[:width, width:])
