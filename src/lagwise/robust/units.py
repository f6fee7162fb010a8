"""Into the standard units in which estimators work, and back out of them."""

from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.robust.likelihood import ArimaEstimate, Sample
from lagwise.robust.optimise import STEP, with_neighbours
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import coefficients


class Units(NamedTuple):
    centre: float
    scale: float
    input_centres: FloatArray
    input_scales: FloatArray

    def restore(self, estimate: ArimaEstimate) -> tuple[FloatArray, FloatArray]:
        """The slopes in the data's units, and the covariance of the ARMA coefficients and those slopes."""
        terms = estimate.orders.terms
        matrix, offset = self._slope_map(estimate.orders)
        nearby = coefficients(estimate.orders, with_neighbours(estimate.partials))
        jacobian = np.zeros(estimate.covariance.shape)
        jacobian[:terms, :terms] = (nearby[1:] - nearby[0]).T / STEP
        jacobian[terms:, terms:] = matrix
        return matrix @ estimate.slopes + offset, jacobian @ estimate.covariance @ jacobian.T

    def standard_slopes(self, orders: Orders, slopes: FloatArray) -> FloatArray:
        matrix, offset = self._slope_map(orders)
        return np.asarray(np.linalg.solve(matrix, slopes - offset), float)

    def _slope_map(self, orders: Orders) -> tuple[FloatArray, FloatArray]:
        """The matrix and the offset that take standardised slopes to the data's units."""
        matrix = np.diag(np.concatenate([np.full(int(orders.intercept), self.scale), self.scale / self.input_scales]))
        offset = np.zeros(len(matrix))
        if orders.intercept and not orders.lost:
            matrix[0, 1:] = -self.scale * self.input_centres / self.input_scales
            offset[0] = self.centre
        return matrix, offset


def standardise(y: FloatArray, exog: FloatArray, centred: bool) -> tuple[Sample, Units]:
    """Scale by a typical change between rows. Missing values at the start are dropped, since they tell nothing."""
    first = int(np.isnan(y).argmin())
    y = y[first:]
    exog = exog[first:]
    values = y[~np.isnan(y)]
    changes = np.abs(values[1:] - values[:-1])
    changes = changes[changes > 0]
    scale = float(np.median(changes)) if len(changes) else abs(float(values[0])) or 1.0
    centre = float(np.median(values)) if centred else 0.0
    input_centres = exog.mean(axis=0) if centred else np.zeros(exog.shape[1])
    input_scales = np.ptp(exog, axis=0) / 4  # the range rule for a standard deviation
    input_scales = np.where(input_scales > 0, input_scales, np.abs(exog[0]) + (exog[0] == 0))
    sample = Sample((y - centre) / scale, (exog - input_centres) / input_scales)
    return sample, Units(centre, scale, input_centres, input_scales)
