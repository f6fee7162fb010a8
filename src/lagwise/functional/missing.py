"""Which curves have enough of their points to learn from, and imputation of the missing values."""

import numpy as np

from lagwise.core.numerics.arrays import carried_forward, interpolated
from lagwise.core.types import BoolArray, FloatArray


def mostly_observed(curves: FloatArray) -> BoolArray:
    """Which curves have half of their points. One that no curve has, such as a shop's night, does not count."""
    seen = ~np.isnan(curves)
    return np.asarray(2 * seen.sum(axis=1) >= max(seen.any(axis=0).sum(), 1))


def is_unfinished(curve: FloatArray, others: FloatArray) -> bool:
    """Whether the curve lacks the last point that any of the others has."""
    return bool(np.isnan(curve[~np.isnan(others).all(axis=0)][-1:]).any())


def imputed(curves: FloatArray, means: FloatArray) -> FloatArray:
    """The curves with their missing anomalies interpolated linearly. This looks ahead, so it is for estimation only.

    Those at the end of a curve repeat the last anomaly, or they would give away the curve that is predicted from it.
    """
    missing = np.isnan(curves)
    if not missing.any():
        return curves
    anomalies = (curves - means).ravel()
    at_end = np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1].ravel()
    anomalies = interpolated(np.where(at_end, carried_forward(anomalies), anomalies))
    return np.where(missing, means + anomalies.reshape(curves.shape), curves)
