"""The shares in which to average forecasts."""

from itertools import product

import numpy as np

from lagwise.core.types import FloatArray


def best_shares(products: FloatArray) -> FloatArray:
    """The shares w, none negative and summing to one, that minimise w'Pw; for one matrix P, or for each of a stack.

    On the models that get a share, w is proportional to P⁻¹1, and w'Pw is 1 / ΣP⁻¹1. All such sets are tried, which
    suits up to a dozen models.
    """
    identity = np.eye(products.shape[-1])
    sizes = products.diagonal(0, -2, -1)
    sets = np.array(list(product((True, False), repeat=len(identity)))[:-1])
    # Scaled so that the best model has 1, and with a small ridge, so that equal or perfect models leave P invertible.
    products = products / (sizes.min(axis=-1) + 1e-100 * sizes.max(axis=-1) + 1e-300)[..., None, None]
    products += identity * (1e-8 * products + 1e-12)
    systems = np.where(sets[:, :, None] & sets[:, None], products[..., None, :, :], identity)
    solutions = np.linalg.solve(systems, np.broadcast_to(sets[:, :, None], (*systems.shape[:-1], 1)))[..., 0]
    precisions = np.where(solutions.min(axis=-1) >= 0, solutions.sum(axis=-1), 0)
    best = np.take_along_axis(solutions, precisions.argmax(axis=-1)[..., None, None], axis=-2)[..., 0, :]
    return np.asarray(best / best.sum(axis=-1, keepdims=True))
