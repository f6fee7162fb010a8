"""The prediction errors of an ARMAX model and their derivatives, posed for the log-determinant optimiser.

The lagged outputs and inputs are replaced by an orthonormal basis Z, and y by its least-squares residual r, so
that the equations stay well conditioned whatever the units, also with unit roots and explosive growth:

    s[t] = r[t] − βZ[t] − Σ M s[t-lag]

Where y is observed, s is the error, and the column of M is C's. Where y is missing, s is its provisional fill
minus the prediction that replaces it, and the column is −A's. The filter starts from zero in each record.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from lagwise.armax import filters
from lagwise.armax.orders import Orders, by_lag, side_by_side
from lagwise.armax.records import Records, stacked
from lagwise.core.numerics.arrays import interpolated, lag_matrix
from lagwise.core.numerics.floats import TINY
from lagwise.core.numerics.linalg import adjoint, qr_triangle
from lagwise.core.numerics.logdet import Problem
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.types import Array, BoolArray

MAX_RADIUS = 0.9995  # of C's modes: a judgement, at which an error is forgotten in about 2,000 rows
_ROUNDING = 3e-14  # about a hundred times the precision of a double


class PredictionErrors(Problem):
    """The parameters are the rows of [β C], one for each output that has noise, scaled to unit variance."""

    def __init__(self, records: Records, orders: Orders, skip: int) -> None:
        """The first `skip` rows of each record only fill the lags."""
        self.orders = orders
        self.outputs = records.y.shape[1]
        self.segments = _segments(records.spans(skip))
        missing = np.isnan(records.after(skip, records.y))
        y = interpolated(records.y)
        exog = records.exog
        first = records.spans(skip)[0].start - skip
        self.origin = (y[first], exog[first]) if orders.intercept else (0 * y[first], 0 * exog[first])
        self._origin_map = orders.origin_map(*self.origin)
        centred = records._replace(y=y - self.origin[0], exog=exog - self.origin[1])
        design = centred.design(orders, skip)
        targets = centred.after(skip, centred.y)

        self.basis, self.least_squares = _orthonormalise(design, targets)
        self.rank = self.basis.shape[1]
        used = np.abs(self.basis).sum(axis=1) > 0  # the lags of a constant output may go unused, but no input's
        self.collinear = self.rank < used.sum() or not used[orders.intercept + orders.ar * self.outputs :].all()

        errors = targets - design @ self.least_squares
        scale = _root_mean_square(errors)
        self.noisy = np.flatnonzero(scale > _ROUNDING * _root_mean_square(targets))  # the rest are fitted exactly
        self.scale = scale[self.noisy]
        self.targets = errors.take(self.noisy, axis=1) / self.scale
        missing = missing.take(self.noisy, axis=1)
        self.missing: BoolArray | None = missing if missing.any() else None
        self.complete: BoolArray | None = None if self.missing is None else missing.sum(axis=1) == 0
        self.regressors = np.zeros((len(design), self.rank + orders.ma * len(self.noisy)), errors.dtype, order="F")
        np.matmul(self.basis.T, design.T, out=self.regressors.T[: self.rank])
        self._latest: tuple[Array, Array, Array] | None = None

    def _missing_in(self, segment: slice) -> BoolArray | None:
        return None if self.missing is None else self.missing[segment]

    def params_of(self, theta: Array) -> Array:
        """The parameters at which `theta` gives this θ, or the nearest."""
        size = len(self.noisy)
        width = self.regressors.shape[1]
        offset = (theta - self.theta(np.zeros(size * width, theta.dtype)))[self.noisy] / self.scale[:, None]
        columns = self.column_map.T
        norms = np.linalg.norm(columns, axis=1, keepdims=True).clip(TINY)
        return np.linalg.lstsq(columns / norms, offset.T / norms, rcond=1e-15)[0].T.ravel()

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
        beta, C = self.split(params)
        size = len(self.noisy)
        if not np.isfinite(params).all() or spectral_radius(-C) > MAX_RADIUS:
            return None
        weights = np.zeros((2, len(C) if self.complete is None else max(len(C), self.orders.ar), size, size), C.dtype)
        weights[0, : len(C)] = C
        if self.complete is not None:
            rows = self._lag_rows()
            lagged = self.least_squares[rows][:, self.noisy].T / self.scale[:, None] + beta @ self.basis[rows].T
            weights[1, : self.orders.ar] = -by_lag(lagged, self.orders.ar, size) * self.scale
        unfiltered = self.targets - self.regressors[:, : self.rank] @ beta.T
        s = stacked([filters.filtered(unfiltered[rows], weights, self._missing_in(rows)) for rows in self.segments])
        self._latest = params, weights, s
        return weights, s

    def residuals(self, params: Array) -> Array | None:
        if (filtered := self._filtered(params)) is None:
            return None
        return filtered[1] if self.complete is None else filtered[1][self.complete]

    def regressors_at(self, params: Array) -> tuple[Array, Array]:
        """The filter's weights, and φ with the lagged errors and the imputed outputs that `params` give."""
        filtered = self._filtered(params)
        assert filtered is not None
        weights, s = filtered
        regressors = self.regressors
        size = len(self.noisy)
        ar = self.orders.ar
        if self.missing is not None:
            regressors = regressors.copy("F")
            changes = np.where(self.missing, -s * self.scale, 0)
            for rows in self.segments:
                lagged = lag_matrix(np.concatenate([np.zeros((ar, size)), changes[rows]]), range(1, ar + 1), ar)
                regressors[rows, : self.rank] += lagged @ self.basis[self._lag_rows()]
            s = np.where(self.missing, 0, s)
        for lag in range(1, self.orders.ma + 1):
            columns = slice(self.rank + (lag - 1) * size, self.rank + lag * size)
            for rows in self.segments:
                regressors[rows][lag:, columns] = s[rows][:-lag]
        return weights, regressors

    def jacobian_blocks(self, params: Array, whitener: Array) -> Iterator[Array]:
        weights, regressors = self.regressors_at(params)
        for rows in self.segments:
            yield from filters.derivative_blocks(regressors[rows], weights, self._missing_in(rows), whitener)

    def quick_score(self, params: Array, residuals: Array, whitener: Array) -> Array | None:
        """Filtering the errors backwards through Cᴴ stands for filtering every derivative forwards through C."""
        if len(self.noisy) == 1 or self.missing is not None or len(self.segments) > 1:
            return None
        weights, regressors = self.regressors_at(params)
        precision = whitener.T @ whitener.conj()
        adjoints = np.ascontiguousarray(weights.conj().swapaxes(2, 3))
        backwards = filters.filtered(residuals[::-1].copy() @ precision, adjoints, None)
        return (adjoint(regressors) @ backwards[::-1].copy()).T.ravel()

    @cached_property
    def column_map(self) -> Array:
        """M such that θ, in the data's units, moves by scale · params · M in the rows of the noisy outputs."""
        fixed = len(self.basis)
        ma = self.orders.ma
        matrix = np.zeros((self.regressors.shape[1], fixed + ma * self.outputs), self.basis.dtype)
        matrix[: self.rank, :fixed] = self.basis.T
        lags = np.arange(ma)[:, None]
        rows = lags * len(self.noisy) + np.arange(len(self.noisy))
        columns = lags * self.outputs + self.noisy
        matrix[self.rank + rows, fixed + columns] = 1 / self.scale
        return matrix @ self._origin_map

    def theta(self, params: Array) -> Array:
        theta = self.least_squares.T @ self._origin_map[: len(self.basis)]
        if self.orders.intercept:
            theta[:, 0] += self.origin[0]
        rows = params.reshape(len(self.noisy), self.regressors.shape[1])
        theta[self.noisy] += self.scale[:, None] * rows @ self.column_map
        return theta

    def theta_covariance(self, covariance: Array) -> Array:
        """The covariance of θ's entries, row after row, from that of the parameters."""
        width = self.column_map.shape[1]
        size = len(self.noisy)
        blocks = np.zeros((self.outputs, width, size, len(self.column_map)), self.column_map.dtype)
        blocks[self.noisy, :, np.arange(size)] = self.scale[:, None, None] * self.column_map.T
        jacobian = blocks.reshape(self.outputs * width, len(covariance))
        return jacobian @ covariance @ adjoint(jacobian)


def _segments(spans: list[slice]) -> list[slice]:
    """Where each record's rows lie once they are stacked."""
    edges = accumulate((span.stop - span.start for span in spans), initial=0)
    return [slice(start, stop) for start, stop in pairwise(edges)]


def _root_mean_square(values: Array) -> Array:
    return np.sqrt(np.einsum("ti,ti->i", values, values.conj()).real / len(values))


def _orthonormalise(design: Array, targets: Array) -> tuple[Array, Array]:
    """T such that design·T has orthogonal columns of unit size, and the least-squares coefficients.

    Directions in which the design is zero to rounding are left out of both.
    """
    width = design.shape[1]
    triangle = qr_triangle(design, targets)
    norms = np.linalg.norm(triangle[:, :width], axis=0)
    inverse_norms = np.divide(1, norms, out=np.zeros(width), where=norms > 0)
    left, values, right = np.linalg.svd(triangle[:width, :width] * inverse_norms)
    kept = values > _ROUNDING
    basis = inverse_norms[:, None] * right[kept].conj().T / values[kept]
    return basis * np.sqrt(len(design)), basis @ (left[:, kept].conj().T @ triangle[:width, width:])
