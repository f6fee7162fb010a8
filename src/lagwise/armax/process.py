"""An ARMAX process with known coefficients."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from lagwise.armax import dynamics, properties
from lagwise.armax.orders import Coefficients
from lagwise.core.convert import convert
from lagwise.core.errors import InputError, plural
from lagwise.core.limits import MAX_SAMPLES
from lagwise.core.linear import LinearSystem, Realization
from lagwise.core.numerics.arrays import frozen
from lagwise.core.numerics.floats import TINY_ROOT
from lagwise.core.numerics.polynomial import evaluate, spectral_radius
from lagwise.core.options import finite_numbers, generator, require_room, whole
from lagwise.core.types import Array, Seed

_FORGOTTEN = 1e-8  # the share of its start that is left in a simulation after the burn-in
_BURN_IN_RADII = (0.5, 1 - 2e-4)  # bounds that keep the burn-in between 26 and 92,000 rows
_EIGENVALUE_ROUNDING = 1e-8  # of a correlation matrix: the square root of a double's precision


@dataclass(frozen=True, eq=False, repr=False)
class ARMAXProcess(LinearSystem):
    """y[t] = intercept + Σ A[i] y[t-1-i] + Σ B[j] u[t-delay-j] + e[t] + Σ C[k] e[t-1-k], real or complex.

    Parameters
    ----------
    A, C : arrays of shape (lags, outputs, outputs)
        A flat list means a scalar series, and one matrix means one lag.
    B : array of shape (lags, outputs, inputs)
        Likewise.
    noise_cov : number or array of shape (outputs, outputs), optional
        The covariance of e, by default the identity. Complex noise is circular.
    delay : int
        The steps before an input first acts.
    intercept : number or array of shape (outputs,)
        The constant term.
    names, exog_names : sequences of str, optional
        What plots call the outputs and the inputs.

    Notes
    -----
    `stability`, `passive`, `regular` and `irreducible` are the conditions of the theorems on extended least squares
    [1]_. They are properties of exact coefficients: an estimated root nearly never lies on the unit circle.

    References
    ----------
    .. [1] Bercu (1991), "Sur l'estimateur des moindres carrés généralisé d'un modèle ARMAX", Annales de l'I.H.P. B 27.

    Examples
    --------
    >>> import lagwise as lw
    >>> process = lw.ARMAXProcess(A=[0.5], B=[2.0], C=[0.3], delay=2)
    >>> process.stability, process.passive
    ('stable', True)
    >>> process.step_response(5).ravel()
    array([0. , 0. , 2. , 3. , 3.5])
    """

    A: Any = ()
    B: Any = ()
    C: Any = ()
    noise_cov: Any = None
    delay: int = 1
    _: KW_ONLY
    intercept: Any = 0.0
    names: Sequence[str] | None = None
    exog_names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        lags = {name: _by_lag(name, getattr(self, name)) for name in "ABC"}
        noise_cov = None if self.noise_cov is None else finite_numbers("noise_cov", self.noise_cov)
        sizes = [matrices.shape[1] for matrices in lags.values() if matrices.shape[1]]
        if noise_cov is not None and noise_cov.ndim == 2:
            sizes.append(len(noise_cov))
        outputs = sizes[0] if sizes else 1
        inputs = lags["B"].shape[2]
        arrays = {
            name: _shaped(name, matrices, outputs, inputs if name == "B" else outputs)
            for name, matrices in lags.items()
        }
        arrays["noise_cov"] = _covariance(noise_cov, outputs)
        intercept = finite_numbers("intercept", self.intercept)
        if intercept.shape not in ((), (outputs,)):
            raise InputError(f"intercept has shape {intercept.shape}. Pass one number, or one for each of {outputs}.")
        arrays["intercept"] = intercept + np.zeros(outputs)
        dtype = np.result_type(*arrays.values())
        settled = {name: frozen(array.astype(dtype)) for name, array in arrays.items()} | {
            "delay": whole("delay", self.delay),
            "names": _names("names", self.names, outputs, "y"),
            "exog_names": _names("exog_names", self.exog_names, inputs, "u"),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)

    @property
    def _system(self) -> Coefficients:
        return Coefficients(self.intercept, self.A, self.B, self.C, self.delay)

    @property
    def roots(self) -> Array:
        """The roots of det A(z), where A(z) = I − Σ A[i] z^(i+1), the smallest first."""
        return properties.roots(self.A)

    @property
    def stability(self) -> str:
        """By the roots: "stable" (all outside the unit circle), "unit root", "explosive" (all inside) or "mixed"."""
        return properties.stability(self.A)

    @property
    def invertible(self) -> bool:
        """Whether the noise can be recovered from the past: det C(z) has no root in or on the unit circle."""
        return properties.stability(-self.C) == "stable"

    @property
    def passive(self) -> bool:
        """Whether ‖C(z) − I‖ < 1 on the unit circle, under which extended least squares is known to converge."""
        return properties.passivity_margin(self.C) > 0

    @property
    def regular(self) -> bool:
        """Whether A(z) loses at most one rank at each root inside the circle. If not, least squares is inconsistent."""
        return properties.is_regular(self.A)

    @property
    def irreducible(self) -> bool:
        """Whether A(z) and C(z) have no common left factor."""
        return properties.is_irreducible(self.A, self.C)

    def companion_form(self) -> properties.CompanionForm:
        """The process without its inputs as a first-order autoregression: `B`, `D` and `shifts`."""
        return properties.companion_form(self.A, self.C)

    def simulate(self, n: int, exog: Any = None, rng: Seed = 0) -> Array:
        """Draw a path, of shape (n,) for one output and (n, outputs) for more.

        A stable process starts from its steady state under zero inputs; any other starts from zero.

        Parameters
        ----------
        n : int
            The number of rows.
        exog : array of shape (n, inputs), optional
            The inputs, if the process has any.
        rng : int or numpy.random.Generator
            The source of randomness.
        """
        n = whole("n", n, 1, MAX_SAMPLES)
        inputs = self.B.shape[2]
        require_room("The simulation's rows and outputs", n, self.B.shape[1])
        exog = np.empty((n, 0)) if exog is None else convert(exog, "exog", gaps=False)[0]
        if exog.shape != (n, inputs):
            raise InputError(
                f"The process has {plural(inputs, 'input')}, and exog has shape {exog.shape}. "
                + (f"Pass {plural(n, 'row')} of {plural(inputs, 'column')}." if inputs else "Leave exog out.")
            )
        burn_in = 0
        if self.stability == "stable":
            settling = np.log(_FORGOTTEN) / np.log(np.clip(spectral_radius(self.A), *_BURN_IN_RADII))
            burn_in = int(settling) + len(self.A) + len(self.C)
        noise = dynamics.draw_noise(self.noise_cov, burn_in + n, generator(rng))
        exog = np.concatenate([np.zeros((burn_in, inputs)), exog])
        path = dynamics.continued(self._system, dynamics.at_rest(self._system), exog, noise)[burn_in:]
        dynamics.without_overflow(path)
        return path[:, 0] if path.shape[1] == 1 else path

    def _signal_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return tuple(self.names or ()), tuple(self.exog_names or ())

    def _realization(self, of_noise: bool) -> Realization:
        if of_noise:
            F, _, K, H, _ = dynamics.state_space(self._system._replace(B=self.B[:0]))
            return Realization(F, K, H, np.eye(len(H)), (0,) * len(H))
        prompt, dead_time = dynamics.without_dead_time(self._system)
        F, G, _, H, D = dynamics.state_space(prompt._replace(C=self.C[:0]))
        return Realization(F, G, H, D, dead_time)

    def _exported(self, source: str) -> Realization:
        """The observer form, whose first block of states is the one-step prediction."""
        F, G, K, H, D = dynamics.state_space(self._system)
        inputs = G.shape[1]
        columns = {"inputs": slice(inputs), "noise": slice(inputs, None), "both": slice(None)}[source]
        driving = np.hstack([G, K])[:, columns]
        direct = np.hstack([D, np.eye(len(H))])[:, columns]
        return Realization(F, driving, H, direct, (0,) * direct.shape[1])

    def _impulse_response(self, steps: int, of_noise: bool) -> Array:
        return dynamics.impulse_response(self._system, steps, of_noise)

    def _frequency_response(self, frequencies: Array, of_noise: bool) -> Array:
        z = np.exp(-2j * np.pi * frequencies)
        system = self._system
        identity = np.eye(len(self.noise_cov))
        numerator = identity + evaluate(system.C, z) if of_noise else evaluate(system.B, z, system.delay)
        denominator = identity - evaluate(system.A, z)
        regular = np.linalg.slogdet(denominator)[0] != 0
        response = np.full(numerator.shape, np.inf, complex)
        response[regular] = np.linalg.solve(denominator[regular], numerator[regular])
        return response

    def __repr__(self) -> str:
        _, outputs, inputs = self.B.shape
        orders = f"ar={len(self.A)}, ma={len(self.C)}"
        if inputs:
            orders += f", exog_lags={len(self.B)}, delay={self.delay}"
        return (
            f"<ARMAXProcess of {plural(outputs, 'output')} and {plural(inputs, 'input')}: {orders}; {self.stability}>"
        )


def _by_lag(name: str, value: Any) -> Array:
    array = finite_numbers(name, value)
    if array.ndim > 3:
        raise InputError(f"{name} has shape {array.shape}. Pass a flat list, a matrix, or a matrix for each lag.")
    if array.ndim < 2:
        return array.reshape(-1, 1, 1) if array.size else array.reshape(0, 0, 0)
    return array if array.ndim == 3 else array[None]


def _shaped(name: str, matrices: Array, rows: int, columns: int) -> Array:
    if matrices.size and matrices.shape[1:] != (rows, columns):
        raise InputError(
            f"{name} has matrices of shape {matrices.shape[1:]}, but the process has {plural(rows, 'output')}. "
            f"Pass matrices of shape {(rows, columns)}."
        )
    return matrices if matrices.size else np.zeros((0, rows, columns))


def _covariance(given: Array | None, outputs: int) -> Array:
    if given is None or given.size == 1:
        given = np.eye(outputs) * (1.0 if given is None else given.item())
    if given.shape != (outputs, outputs):
        raise InputError(f"noise_cov has shape {given.shape}. Pass one number, or shape {(outputs, outputs)}.")
    scale = np.sqrt(np.abs(given.diagonal())).clip(TINY_ROOT)
    correlation = given / scale / scale[:, None]
    if not np.allclose(correlation, correlation.conj().T) or np.linalg.eigvalsh(correlation)[0] < -_EIGENVALUE_ROUNDING:
        raise InputError("noise_cov is not a covariance. Pass a symmetric matrix with no negative eigenvalue.")
    return given


def _names(option: str, names: Sequence[str] | None, count: int, stem: str) -> tuple[str, ...]:
    if names is None:
        return (stem,) if count == 1 else tuple(f"{stem}{i + 1}" for i in range(count))
    if isinstance(names, str) or len(names) != count:
        raise InputError(f"{option} is {names!r}. Pass a list of {plural(count, 'name')}.")
    return tuple(map(str, names))
