"""What the inputs leave unexplained, as a vector autoregression."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from lagwise.core.numerics.arrays import lag_matrix
from lagwise.core.numerics.linalg import covariance_root, qr_triangle
from lagwise.core.numerics.polynomial import companion, damped
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.statespace.plant import Plant
from lagwise.statespace.problem import innovations
from lagwise.statespace.records import usable_rows

MOST_LAGS = 30  # enough for a daily cycle in hourly rows
_FLOOR = 1e-10  # standard deviations of the data; errors below it are rounding


def autoregression(errors: Sequence[FloatArray], most: int = MOST_LAGS) -> FloatArray:
    """The stable coefficients, (lags, outputs, outputs), with the lags chosen by Hannan and Quinn's criterion."""
    outputs = errors[0].shape[1]
    complete = [np.asarray(~np.isnan(part).any(axis=1)) for part in errors]
    rows = sum(map(np.count_nonzero, complete))
    most = min(most, rows // (10 * outputs))
    while most and 2 * sum(int(usable_rows(seen, most).sum()) for seen in complete) < rows:
        most -= 1
    table = np.vstack(
        [
            lag_matrix(part, [*range(1, most + 1), 0], most)[usable_rows(seen, most)[most:]]
            for part, seen in zip(errors, complete, strict=True)
            if len(part) > most
        ]
    )
    triangle = qr_triangle(np.vstack([table / np.sqrt(len(table)), _FLOOR * np.eye(table.shape[1])]))
    unexplained = [triangle[lags * outputs :, -outputs:] for lags in range(most + 1)]
    logdets = np.linalg.slogdet(np.array([part.T @ part for part in unexplained]))[1]
    lags = int(np.argmin(len(table) * logdets + lag_price(len(table)) * outputs**2 * np.arange(most + 1)))
    width = lags * outputs
    weights = solve_triangular(triangle[:width, :width], triangle[:width, -outputs:]) if lags else triangle[:0, :0]
    return damped(weights.reshape(lags, outputs, outputs).transpose(0, 2, 1), 1.0)


def lag_price(rows: int) -> float:
    return float(2 * np.log(np.log(max(rows, 16))))


@saved("statespace.Disturbance", "coefficients covariance optimism")
@dataclass(frozen=True, eq=False)
class Disturbance:
    """v(t) = Σ coefficients[k] v(t − 1 − k) + e(t), in standardised units."""

    coefficients: FloatArray
    covariance: FloatArray  # of e
    optimism: float  # the mean square of v on new rows, over that on the fitted ones

    def __post_init__(self) -> None:
        require_shape(self.covariance, (len(self.covariance),) * 2)
        require_shape(self.coefficients, (None, *self.covariance.shape))

    @classmethod
    def of(cls, errors: Sequence[FloatArray], coefficients: FloatArray, spent: int, optimism: float) -> "Disturbance":
        """`spent` counts the plant's parameters."""
        shocks = np.vstack([innovations(part, coefficients)[len(coefficients) :] for part in errors])
        shocks = shocks[~np.isnan(shocks).any(axis=1)]
        spare = max(len(shocks) - (spent + coefficients.size) / shocks.shape[1], len(shocks) / 2)
        return cls(coefficients, shocks.T @ shocks / spare + _FLOOR**2 * np.eye(shocks.shape[1]), optimism)

    @property
    def root(self) -> FloatArray:
        return covariance_root(self.covariance)

    def filled(self, errors: FloatArray) -> FloatArray:
        """The errors with each gap replaced by its prediction from the rows before it."""
        lags = len(self.coefficients)
        filled = np.vstack([np.zeros((lags, errors.shape[1])), errors])
        for row in np.flatnonzero(np.isnan(errors).any(axis=1)):
            expected = np.einsum("kij,kj->i", self.coefficients[::-1], filled[row : row + lags])
            np.copyto(filled[row + lags], expected, where=np.isnan(errors[row]))
        return filled[lags:]

    def continued(self, past: FloatArray, shocks: FloatArray) -> FloatArray:
        """The rows that follow `past`, which has no gaps, under these shocks."""
        lags, outputs, _ = self.coefficients.shape
        if not lags:
            return shocks
        # The autoregression is a linear plant, whose state is the last rows and whose input is the shock.
        advance = np.hstack(
            [companion(self.coefficients), np.eye(lags * outputs, outputs), np.zeros((lags * outputs, 1))]
        )
        flags = np.zeros(outputs, bool)
        plant = Plant(np.vstack([advance, advance[:outputs]]), advance[:0], ~flags, flags)
        recent = np.vstack([past[: -lags - 1 : -1], np.zeros((lags, outputs))])[:lags]
        return plant.outputs(shocks, recent.ravel())[0]

    def weights(self, steps: int) -> FloatArray:
        """The response to each of the independent shocks of variance 1, of shape (steps, outputs, shocks)."""
        impulse = np.eye(steps, 1)
        return np.stack([self.continued(self.covariance[:0], impulse * column) for column in self.root.T], axis=2)
