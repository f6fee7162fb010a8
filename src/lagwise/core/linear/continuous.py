"""From discrete to continuous time, and over to python-control."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import logm

from lagwise.core.errors import InputError
from lagwise.core.linear.realization import ORIGIN, Realization
from lagwise.core.options import whole
from lagwise.core.types import Array, FloatArray

if TYPE_CHECKING:
    import control

_MAX_PADE_ORDER = 20  # beyond this, the approximant's coefficients span more than double precision holds


class ContinuousSystem(NamedTuple):
    """dx/dt = A x + B v and y = C x + D v, where v[j] is input j as it was dead_time[j] ago."""

    A: Array
    B: Array
    C: Array
    D: Array
    dead_time: FloatArray  # in the unit of the sampling time
    names: tuple[str, ...]
    exog_names: tuple[str, ...]

    def to_control(self, pade: int = 3) -> "control.StateSpace":
        """The system for python-control, which has no dead time: a Padé approximant stands in for it.

        Parameters
        ----------
        pade : int
            The order of the approximant.
        """
        pade = whole("pade", pade, 1, _MAX_PADE_ORDER)
        library = python_control(self.A, self.B)
        system = library.ss(self.A, self.B, self.C, self.D)
        if self.dead_time.any():
            waits = [library.ss(library.tf(*library.pade(time, pade))) for time in self.dead_time]
            system = system * library.append(*waits)
        return library.ss(system, outputs=signal_names(self.names), inputs=signal_names(self.exog_names))


def python_control(*matrices: Array) -> ModuleType:
    """The library, for a system with these matrices."""
    if any(matrix.dtype.kind == "c" for matrix in matrices):
        raise InputError("The process is complex, and python-control takes real systems only. Use to_state_space.")
    try:
        import control
    except ModuleNotFoundError as error:
        if error.name != "control":
            raise
        message = "to_control needs python-control. Install it with: pip install 'lagwise[control]'"
        raise ModuleNotFoundError(message, name="control") from None
    library: ModuleType = control
    return library


def signal_names(names: Sequence[str]) -> list[str]:
    """python-control keeps the dot for "system.signal", and refuses it in a name."""
    labels: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label in labels or (label != name and label in names):  # a repeat would lose one of the signals' names
            label += "_"
        labels.append(label)
    return labels


def zero_order_hold(system: Realization, dt: float) -> tuple[Array, Array, Array, Array]:
    """The matrices that give `system` when each input is held between samples: exp([[A, B], [0, 0]] dt) undone."""
    order, sources = system.B.shape
    poles = np.linalg.eigvals(system.A).astype(complex)
    real = system.A.dtype.kind != "c"
    if (np.abs(poles) <= ORIGIN).any():
        raise InputError(
            "The process has a pole at 0: its numerators have more lags than its denominator, which no system in "
            "continuous time gives when it is sampled. Pass method='tustin'; or fit StateSpace(hidden=0), or an ARMAX "
            "with a delay for each input and exog_lags no more than ar."
        )
    if (negative := real & (poles.real < 0) & (np.abs(poles.imag) <= ORIGIN)).any():
        raise InputError(
            f"The process has a pole at {poles[negative][0].real:.3g}, which no system of this order in continuous "
            "time gives when it is sampled. The order may be too high, or the plant faster than its sampling. "
            "Pass method='tustin'."
        )
    held = np.block([[system.A, system.B], [np.zeros((sources, order)), np.eye(sources)]])
    rates = logm(held) / dt
    rates = rates.real if real else rates
    return rates[:order, :order], rates[:order, order:], system.C, system.D


def tustin(system: Realization, dt: float) -> tuple[Array, Array, Array, Array]:
    """The matrices under the bilinear map z = (1 + s dt/2) / (1 − s dt/2)."""
    identity = np.eye(len(system.A))
    if (np.abs(np.linalg.eigvals(system.A) + 1) <= ORIGIN).any():
        raise InputError("The process has a pole at -1, which Tustin's map sends to infinity. Stay in discrete time.")
    inverse = np.linalg.inv(identity + system.A)
    A = 2 / dt * inverse @ (system.A - identity)
    return A, 2 / dt * inverse @ system.B, 2 * system.C @ inverse, system.D - system.C @ inverse @ system.B
