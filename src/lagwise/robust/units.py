"""Into the standard units in which estimators work, and back out of them."""

from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray
from lagwise.robust.likelihood import Estimate, Sample
from lagwise.robust.optimise import STEP, with_neighbours
from lagwise.robust.system import coefficients


class Units(NamedTuple):
    centre: float
    scale: float
    input_centres: FloatArray
    input_scales: FloatArray

    def restore(self, estimate: Estimate) -> tuple[FloatArray, FloatArray]:
        """The slopes in the data's units, and the covariance of the ARMA coefficients and those slopes."""
        orders, terms = estimate.orders, estimate.orders.terms
        jacobian = np.diag(
            np.concatenate([np.full(terms + orders.intercept, self.scale), self.scale / self.input_scales])
        )
        nearby = coefficients(orders, with_neighbours(estimate.partials))
        jacobian[:terms, :terms] = (nearby[1:] - nearby[0]).T / STEP
        offset = np.zeros(len(estimate.slopes))
        if orders.intercept and not orders.lost:
            jacobian[terms, terms + 1 :], offset[0] = -self.scale * self.input_centres / self.input_scales, self.centre
        return jacobian[terms:, terms:] @ estimate.slopes + offset, jacobian @ estimate.covariance @ jacobian.T


def standardise(y: FloatArray, exog: FloatArray, centred: bool) -> tuple[Sample, Units]:
    """Scale by a typical change between rows. Gaps at the start are dropped, since they tell nothing."""
    first = int(np.isnan(y).argmin())
    y, exog = y[first:], exog[first:]
    values = y[~np.isnan(y)]
    changes = np.abs(np.diff(values))
    changes = changes[changes > 0]
    scale = float(np.median(changes)) if len(changes) else abs(float(values[0])) or 1.0
    centre = float(np.median(values)) * centred
    input_centres, input_scales = exog.mean(axis=0) * centred, np.ptp(exog, axis=0) / 4
    input_scales = np.where(input_scales > 0, input_scales, np.abs(exog[0]) + (exog[0] == 0))
    sample = Sample((y - centre) / scale, (exog - input_centres) / input_scales)
    return sample, Units(centre, scale, input_centres, input_scales)
