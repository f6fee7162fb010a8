"""An ARMAX process with known coefficients."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lagwise.armax import dynamics, properties
from lagwise.armax.orders import Coefficients
from lagwise.core.convert import convert
from lagwise.core.errors import InputError, plural
from lagwise.core.limits import MAX_HORIZON, MAX_SAMPLES
from lagwise.core.numerics.arrays import frozen
from lagwise.core.numerics.polynomial import evaluate, spectral_radius
from lagwise.core.options import choice, generator, positive, whole
from lagwise.core.types import Array, Seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.signal import StateSpace


@dataclass(frozen=True, eq=False, repr=False)
class ARMAXProcess:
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
        noise_cov = None if self.noise_cov is None else _numbers("noise_cov", self.noise_cov)
        sizes = [matrices.shape[1] for matrices in lags.values() if matrices.shape[1]]
        outputs = sizes[0] if sizes else len(noise_cov) if noise_cov is not None and noise_cov.ndim == 2 else 1
        inputs = lags["B"].shape[2]
        arrays = {
            name: _shaped(name, matrices, outputs, inputs if name == "B" else outputs)
            for name, matrices in lags.items()
        }
        arrays["noise_cov"] = _covariance(noise_cov, outputs)
        intercept = _numbers("intercept", self.intercept)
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
        n, inputs = whole("n", n, 1, MAX_SAMPLES), self.B.shape[2]
        exog = np.empty((n, 0)) if exog is None else convert(exog, "exog", gaps=False)[0]
        if exog.shape != (n, inputs):
            raise InputError(
                f"The process has {plural(inputs, 'input')}, and exog has shape {exog.shape}. "
                + (f"Pass {plural(n, 'row')} of {plural(inputs, 'column')}." if inputs else "Leave exog out.")
            )
        warm_up = 0
        if self.stability == "stable":
            settling = np.log(1e-8) / np.log(np.clip(spectral_radius(self.A), 0.5, 1 - 2e-4))
            warm_up = int(settling) + len(self.A) + len(self.C)
        noise = dynamics.draw_noise(self.noise_cov, warm_up + n, generator(rng))
        exog = np.concatenate([np.zeros((warm_up, inputs)), exog])
        path = dynamics.continued(self._system, dynamics.at_rest(self._system), exog, noise)[warm_up:]
        dynamics.without_overflow(path)
        return path[:, 0] if path.shape[1] == 1 else path

    def _of_noise(self, source: str | None) -> bool:
        if source is not None and choice("source", source, ("inputs", "noise")) == "inputs" and not self.B.size:
            raise InputError("source is 'inputs', but the process has none. Pass source='noise'.")
        return source == "noise" or not self.B.size

    def impulse_response(self, n: int = 40, source: str | None = None) -> Array:
        """The response to a unit impulse at step 0, of shape (n, outputs, sources).

        Parameters
        ----------
        n : int
            The number of steps.
        source : {"inputs", "noise"}, optional
            What gets the impulse: by default the inputs, or the noise if there are none.
        """
        return dynamics.impulse_response(self._system, whole("n", n, 1, MAX_HORIZON), self._of_noise(source))

    def step_response(self, n: int = 40, source: str | None = None) -> Array:
        """The response to a unit step at step 0, of shape (n, outputs, sources).

        Parameters
        ----------
        n, source
            As for `impulse_response`.
        """
        return np.cumsum(self.impulse_response(n, source), axis=0)

    def frequency_response(self, frequencies: Any, source: str | None = None) -> Array:
        """The complex gain, of shape (frequencies, outputs, sources). It is infinite at a root on the unit circle.

        Parameters
        ----------
        frequencies : number or sequence of numbers
            In cycles per step, so that 0.5 is the Nyquist frequency.
        source
            As for `impulse_response`.
        """
        z = np.exp(-2j * np.pi * _numbers("frequencies", frequencies).ravel())
        identity = np.eye(len(self.noise_cov))
        forcing = identity + evaluate(self.C, z) if self._of_noise(source) else evaluate(self.B, z, self.delay)
        denominator, response = identity - evaluate(self.A, z), np.full(forcing.shape, np.inf, complex)
        regular = np.linalg.slogdet(denominator)[0] != 0
        response[regular] = np.linalg.solve(denominator[regular], forcing[regular])
        return response

    def plot_response(
        self, kind: str = "step", n: int = 40, source: str | None = None, figure: "Figure | None" = None
    ) -> "Figure":
        """Draw a response of each output to each source.

        Parameters
        ----------
        kind : {"step", "impulse", "frequency"}
            Which response. The last is a Bode plot.
        n, source
            As for `impulse_response`; `n` does not bear on the frequency response.
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.armax import plots

        outputs = tuple(self.names or ())
        sources = (
            tuple(f"noise in {name}" for name in outputs) if self._of_noise(source) else tuple(self.exog_names or ())
        )
        if choice("kind", kind, ("step", "impulse", "frequency")) == "frequency":
            frequencies = np.linspace(-0.5, 0.5, 800) if self.A.dtype.kind == "c" else np.geomspace(1e-3, 0.5, 600)
            return plots.plot_bode(frequencies, self.frequency_response(frequencies, source), outputs, sources, figure)
        response = (self.step_response if kind == "step" else self.impulse_response)(n, source)
        return plots.plot_response(response, f"{kind.capitalize()} response", outputs, sources, figure)

    def to_state_space(self, source: str | None = None, dt: float = 1.0) -> "StateSpace":
        """The same system, without its intercept, as a discrete `scipy.signal.StateSpace` in observer form.

        Parameters
        ----------
        source : {"inputs", "noise", "both"}, optional
            What drives it: by default the inputs, or the noise if there are none. "both" puts the inputs first.
        dt : number
            The time between rows.
        """
        from scipy.signal import StateSpace

        F, G, K, H, D = dynamics.state_space(self._system)
        both = source is not None and choice("source", source, ("inputs", "noise", "both")) == "both"
        columns = slice(None) if both else slice(G.shape[1], None) if self._of_noise(source) else slice(G.shape[1])
        driving, direct = np.hstack([G, K])[:, columns], np.hstack([D, np.eye(len(H))])[:, columns]
        return StateSpace(F, driving, H, direct, dt=positive("dt", dt))

    def __repr__(self) -> str:
        _, outputs, inputs = self.B.shape
        orders = f"ar={len(self.A)}, ma={len(self.C)}" + (
            f", exog_lags={len(self.B)}, delay={self.delay}" * bool(inputs)
        )
        return (
            f"<ARMAXProcess of {plural(outputs, 'output')} and {plural(inputs, 'input')}: {orders}; {self.stability}>"
        )


def _numbers(name: str, value: Any) -> Array:
    try:
        array = np.array(value)
    except ValueError:
        raise InputError(f"{name} has parts of unequal size. Pass matrices of one shape.") from None
    if array.dtype.kind not in "iufc" or not np.isfinite(array).all():
        raise InputError(f"{name} is {value!r:.60}. Pass finite numbers.")
    return array + 0.0


def _by_lag(name: str, value: Any) -> Array:
    array = _numbers(name, value)
    if array.ndim > 3:
        raise InputError(f"{name} has shape {array.shape}. Pass a flat list, a matrix, or a matrix for each lag.")
    if array.ndim < 2:
        return array.reshape(array.size, *[min(array.size, 1)] * 2)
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
    scale = np.sqrt(np.abs(given.diagonal())).clip(1e-150)
    correlation = given / scale / scale[:, None]
    if not np.allclose(correlation, correlation.conj().T) or np.linalg.eigvalsh(correlation)[0] < -1e-8:
        raise InputError("noise_cov is not a covariance. Pass a symmetric matrix with no negative eigenvalue.")
    return given


def _names(option: str, names: Sequence[str] | None, count: int, stem: str) -> tuple[str, ...]:
    if names is None:
        return (stem,) if count == 1 else tuple(f"{stem}{i + 1}" for i in range(count))
    if isinstance(names, str) or len(names) != count:
        raise InputError(f"{option} is {names!r}. Pass a list of {plural(count, 'name')}.")
    return tuple(map(str, names))
