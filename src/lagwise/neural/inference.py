"""What a network and a user's own function share once they have estimates and a covariance."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from lagwise.core.errors import InputError, listing
from lagwise.core.numerics.floats import TINY
from lagwise.core.parametric import Likelihood, ParametricFit, gaussian_likelihood
from lagwise.core.types import FloatArray
from lagwise.neural.paths import RecursiveFit

_RANK_TOLERANCE = 1e-12  # of the restrictions' correlations, below which one repeats the others up to rounding


class WaldTest(NamedTuple):
    """The result of `wald_test`.

    Attributes
    ----------
    statistic : float
    df : int
        The number of independent restrictions.
    pvalue : float
        From the chi-squared distribution.
    """

    statistic: float
    df: int
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class ContrastFit(RecursiveFit, ParametricFit):
    """A fit by the log-determinant contrast or by squares, with a sandwich covariance."""

    def _likelihood(self) -> Likelihood:
        layout = self._layout
        data = self._data
        complete = layout.complete(layout.series(data.y, data.exog, data.breaks), data.breaks)
        return gaussian_likelihood(self._errors[layout.depth :][complete], len(self._estimates().names))

    def _named(self, name: str) -> list[int]:
        """The positions of the parameters that a name stands for."""
        return [i for i, own in enumerate(self._estimates().names) if own == name]

    def wald_test(self, restriction: Any, value: Any = 0) -> WaldTest:
        """Test linear restrictions on `params`, with the sandwich covariance.

        Parameters
        ----------
        restriction : str, sequence of str, or array of shape (restrictions, parameters)
            Names of parameters, or the matrix R in R @ params = value. For a network, the name of a regressor, such
            as "y.L2", stands for all its weights, which tests whether it matters at all.
        value : number or sequence of numbers
            What the restricted parameters or combinations equal under the hypothesis.
        """
        names, params, covariance = self._estimates()
        matrix = self._restriction_matrix(restriction, names)
        try:
            distance = matrix @ params - np.broadcast_to(np.asarray(value, float), len(matrix))
        except (TypeError, ValueError):
            distance = np.array([np.nan])
        if not np.isfinite(distance).all():
            raise InputError(f"value is {value!r:.60}. Pass one number, or one for each of {len(matrix)} restrictions.")
        spread = matrix @ covariance @ matrix.T
        scale = np.sqrt(np.maximum(spread.diagonal(), TINY))
        solved, _, rank, _ = np.linalg.lstsq(spread / scale / scale[:, None], distance / scale, rcond=_RANK_TOLERANCE)
        statistic = float(distance / scale @ solved)
        return WaldTest(statistic, int(rank), float(chdtrc(rank, statistic)))

    def _restriction_matrix(self, restriction: Any, names: list[str]) -> FloatArray:
        given = (
            list(restriction)
            if isinstance(restriction, Iterable) and not isinstance(restriction, str)
            else [restriction]
        )
        if given and all(isinstance(name, str) for name in given) and np.ndim(restriction) < 2:
            if unknown := [name for name in given if not self._named(name)]:
                raise InputError(f"restriction names {listing(unknown)}, but the parameters are {listing(names)}.")
            return np.eye(len(names))[list(dict.fromkeys(i for name in given for i in self._named(name)))]
        try:
            matrix = np.atleast_2d(np.asarray(restriction, float))
        except (TypeError, ValueError):
            matrix = np.empty((0, 0))
        if matrix.shape[1:] != (len(names),) or not matrix.any() or not np.isfinite(matrix).all():
            raise InputError(
                f"restriction is {restriction!r:.60}. Pass names from params, or a matrix with {len(names)} columns."
            )
        return matrix
