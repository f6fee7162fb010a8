"""How a forecast's errors hang together over the steps ahead."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lagwise.core.distributions import Dependence, moving_average_scores
from lagwise.core.storage.schema import saved
from lagwise.core.types import Array, FloatArray, IntArray

# The grid that is searched. Neighbours give correlations that a few thousand errors can hardly tell apart.
_CARRIES = (0.0, 0.05, 0.1, 0.17, 0.25, 0.35, 0.5, 0.65, 0.8, 1.0, 1.3, 2.0)
_DECAYS = (0.0, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 1.0)


@saved("quantile.Persistence", "carry decay")
@dataclass(frozen=True)
class Persistence:
    """The errors of an ARMA(1, 1): a shock counts 1 in its own row, and carry · decay^(k − 1) in the k-th after it.

    That covers white noise, an AR(1), a random walk, and a random walk under noise.
    """

    carry: float
    decay: float

    def __post_init__(self) -> None:
        if not (self.carry >= 0 and 0 <= self.decay <= 1):
            raise ValueError("the errors' persistence is impossible")

    def weights(self, steps: int) -> FloatArray:
        return np.concatenate([[1.0], self.carry * self.decay ** np.arange(steps - 1.0)])

    def variances(self, steps: int) -> FloatArray:
        return np.cumsum(self.weights(steps) ** 2)

    def correlation(self, early: IntArray, late: IntArray) -> FloatArray:
        """Of the errors at two different steps."""
        return _correlations(np.array([[self.carry]]), self.decay, early, late)[0]

    def dependence(self, steps: int) -> Dependence:
        return partial(moving_average_scores, self.weights(steps)[:, None, None], self.variances(steps)[:, None])


def _correlations(carries: FloatArray, decay: float, early: IntArray, late: IntArray) -> FloatArray:
    """A row for each of the carries, which are a column."""
    powers = decay ** np.arange(late.max())
    squares = np.concatenate([[0], np.cumsum(powers**2)])  # of the weights of so many earlier shocks, over carry²
    lag = late - early
    covariance = carries * powers[lag - 1] + carries**2 * (squares[early - 1] * powers[lag])
    variances = 1 + carries**2 * squares[early - 1], 1 + carries**2 * squares[late - 1]
    return np.asarray(covariance / np.sqrt(variances[0] * variances[1]))


def fit_persistence(steps: IntArray, scores: Array) -> Persistence:
    """By least squares on the normal scores of pairs of errors from one origin. Both have the shape (pairs, 2)."""
    differ = steps[:, 0] != steps[:, 1]
    if not differ.any() or not scores[differ].std():
        return Persistence(1.0, 1.0)  # nothing is known, so the errors are taken to last, which widens the most
    early, late = np.sort(steps[differ], axis=1).T
    # Half the squared difference estimates 1 − correlation, and does so best where the correlation is high.
    observed = 1 - np.diff(scores[differ], axis=1)[:, 0] ** 2 / (2 * scores[differ].var())
    # A half-life longer than the steps seen cannot be told from a unit root, and would narrow far intervals too much.
    decays = [decay for decay in _DECAYS if decay == 1 or decay ** late.max() <= 0.5]
    carries = np.array(_CARRIES)[:, None]
    misfits = np.array([((_correlations(carries, decay, early, late) - observed) ** 2).sum(axis=1) for decay in decays])
    best_decay, best_carry = np.unravel_index(misfits.argmin(), misfits.shape)
    return Persistence(_CARRIES[best_carry], decays[best_decay])
