"""Bayesian ridge regression whose penalties, one for each block of columns, come from the marginal likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lagwise.core.types import BoolArray, FloatArray, IntArray

_TAIL = 3.0  # degrees of freedom of the Student's t prior within a block, so that one large effect escapes shrinkage
_LEAST_VARIANCE = 1e-12  # keeps the penalty finite


class Prior(NamedTuple):
    block: IntArray  # of each column
    learnt: BoolArray  # for each block, whether its variance is estimated
    variance: FloatArray  # of each block
    factor: FloatArray  # each column's multiple of its block's variance

    def keeping(self, blocks: BoolArray) -> "Prior":
        columns = blocks[self.block]
        renumbered = (np.cumsum(blocks) - 1)[self.block[columns]]
        return Prior(renumbered, self.learnt[blocks], self.variance[blocks], self.factor[columns])


class Posterior(NamedTuple):
    coefficients: FloatArray
    root: FloatArray  # the covariance is root.T @ root
    determined: FloatArray  # for each coefficient, the share that the data decides; they sum to the degrees of freedom

    def marginal(self, columns: IntArray) -> "Posterior":
        root = np.asarray(np.linalg.qr(self.root[:, columns], mode="r"), float)
        return Posterior(self.coefficients[columns], root, self.determined[columns])


def solve(gram: FloatArray, moments: FloatArray, prior: Prior) -> Posterior:
    """The posterior given X'X and X'y, for noise of variance 1."""
    # However exact the data, the penalty stays above the rounding error of X'X.
    deviation = 1 / np.sqrt(1 / (prior.variance[prior.block] * prior.factor) + 1e-11 * gram.diagonal())
    precision = gram * deviation * deviation[:, None]
    precision.flat[:: len(gram) + 1] += 1
    factor = lapack.dpotrf(precision.T, lower=True, overwrite_a=True)[0]
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    determined = np.maximum(1 - np.einsum("ij,ij->j", root, root), 0)
    root *= deviation
    return Posterior(root.T @ (root @ moments), root, determined)


def learn(gram: FloatArray, moments: FloatArray, prior: Prior, steps: int) -> tuple[Prior, Posterior]:
    """Improve the prior by MacKay's fixed-point steps. A block that the data says nothing of keeps its variance."""
    posterior = solve(gram, moments, prior)
    for _ in range(steps):
        squares = posterior.coefficients**2
        total = np.bincount(prior.block, squares / prior.factor) + 1e-6 * prior.variance
        count = np.bincount(prior.block, posterior.determined) + 1e-6
        variance = np.where(prior.learnt, np.maximum(total / count, _LEAST_VARIANCE), prior.variance)
        factor = (_TAIL + squares / variance[prior.block]) / (_TAIL + posterior.determined)
        prior = prior._replace(variance=variance, factor=np.where(prior.learnt[prior.block], factor, 1.0))
        posterior = solve(gram, moments, prior)
    return prior, posterior
