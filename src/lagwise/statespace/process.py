"""A linear plant in the data's units."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.errors import plural
from lagwise.core.linear import LinearSystem, Realization
from lagwise.core.numerics.polynomial import companion
from lagwise.core.types import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceProcess(LinearSystem):
    """x(t+1) = A x(t) + B u(t − dead_time) and y(t) = C x(t) + D u(t − dead_time) + v(t), about an operating point.

    It is `fit.process`, or what `fit.linearize` returns. u and y are departures from the operating point, and the
    disturbance is v(t) = Σ noise_ar[k] v(t − 1 − k) + e(t). The states have no physical meaning.

    Attributes
    ----------
    A, B, C, D : arrays
    dead_time : tuple of int
        The rows by which each input is held back before B and D: one fewer than its delay, or 0.
    noise_ar : array of shape (lags, outputs, outputs)
    noise_cov : array of shape (outputs, outputs)
        The covariance of e.
    operating_exog, operating_y : arrays
        The inputs at the operating point, and the outputs that they hold. An integrating output stands at its mean.
    names, exog_names : tuples of str
    """

    A: FloatArray
    B: FloatArray
    C: FloatArray
    D: FloatArray
    dead_time: tuple[int, ...]
    noise_ar: FloatArray
    noise_cov: FloatArray
    operating_exog: FloatArray
    operating_y: FloatArray
    names: tuple[str, ...]
    exog_names: tuple[str, ...]

    def _signal_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.names, self.exog_names

    def _realization(self, of_noise: bool) -> Realization:
        if not of_noise:
            return Realization(self.A, self.B, self.C, self.D, self.dead_time)
        outputs = len(self.names)
        A = companion(self.noise_ar)
        C = A[:outputs] if len(A) else np.empty((outputs, 0))
        return Realization(A, np.eye(len(A), outputs), C, np.eye(outputs), (0,) * outputs)

    def __repr__(self) -> str:
        signals = f"{plural(len(self.names), 'output')} and {plural(len(self.exog_names), 'input')}"
        return f"<StateSpaceProcess of {signals}, with {plural(len(self.A), 'state')}>"
