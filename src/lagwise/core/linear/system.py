"""The base of every linear process: responses, poles and zeros, confidence bands, and exports."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from lagwise.core.errors import InputError, listing
from lagwise.core.forecast import normal_quantile
from lagwise.core.limits import MAX_HORIZON
from lagwise.core.linear import continuous
from lagwise.core.linear.realization import Realization, TransferFunction
from lagwise.core.numerics.linalg import covariance_root
from lagwise.core.options import choice, finite_numbers, percent_level, positive, require_room, whole
from lagwise.core.types import Array

if TYPE_CHECKING:
    import control
    from matplotlib.figure import Figure
    from scipy.signal import StateSpace

_System = TypeVar("_System", bound="LinearSystem")

_DIFFERENCE = 1e-4  # the step of a finite difference, in standard errors: it is then exact to about four digits


class _SamplingDistribution(NamedTuple):
    build: Callable[[Array], "LinearSystem"]
    params: Array
    covariance: Array

    def neighbours(self) -> Iterator["LinearSystem"]:
        """The systems a small step away, along directions in which the estimate's errors are uncorrelated."""
        steps = _DIFFERENCE * covariance_root(self.covariance).T
        if self.params.dtype.kind == "c":  # circular errors: half of the variance is in each part
            steps = np.vstack([steps, 1j * steps]) / np.sqrt(2)
        return (self.build(self.params + step) for step in steps if step.any())


def estimated(build: Callable[[Array], _System], params: Array, covariance: Array) -> _System:
    """`build(params)`, knowing the covariance of that vector, so that its responses have confidence bands."""
    system = build(params)
    if np.isfinite(covariance).all():
        object.__setattr__(system, "_sampling", _SamplingDistribution(build, params, covariance))
    return system


class LinearSystem(ABC):
    """y = G(q) u + H(q) e in discrete time, with inputs u and white noise e. A subclass supplies G and H."""

    _sampling: _SamplingDistribution | None = None

    @abstractmethod
    def _signal_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Of the outputs, and of the inputs."""

    @abstractmethod
    def _realization(self, of_noise: bool) -> Realization:
        """G, or with `of_noise` H, whose direct term is the identity."""

    # A subclass may have a faster or more exact way to these.

    def _impulse_response(self, steps: int, of_noise: bool) -> Array:
        return self._realization(of_noise).impulse_response(steps)

    def _frequency_response(self, frequencies: Array, of_noise: bool) -> Array:
        return self._realization(of_noise).transfer_matrix(np.exp(2j * np.pi * frequencies))

    def _exported(self, source: str) -> Realization:
        """For "inputs", "noise" or "both", with no dead time left outside the states."""
        if source == "both":
            return self._realization(of_noise=False).beside(self._realization(of_noise=True))
        return self._realization(source == "noise").with_dead_time_as_states()

    def _source(self, source: str | None, allowed: Sequence[str] = ("inputs", "noise")) -> str:
        has_inputs = bool(self._signal_names()[1])
        if source is None:
            return "inputs" if has_inputs else "noise"
        if choice("source", source, allowed) == "inputs" and not has_inputs:
            raise InputError("source is 'inputs', but the process has none. Pass source='noise'.")
        return source

    def _of_noise(self, source: str | None) -> bool:
        return self._source(source) == "noise"

    def _source_names(self, source: str) -> tuple[str, ...]:
        outputs, inputs = self._signal_names()
        noise = tuple(f"noise in {name}" for name in outputs)
        return {"inputs": inputs, "noise": noise, "both": inputs + noise}[source]

    def impulse_response(self, n: int = 40, source: str | None = None) -> Array:
        """The response to a unit impulse at step 0, of shape (n, outputs, sources).

        Parameters
        ----------
        n : int
            The number of steps.
        source : {"inputs", "noise"}, optional
            What gets the impulse: by default the inputs, or the noise if there are none.
        """
        n = whole("n", n, 1, MAX_HORIZON)
        outputs, inputs = self._signal_names()
        sources = outputs if self._of_noise(source) else inputs
        require_room("The response's steps, outputs and sources", n, len(outputs), len(sources))
        response = self._impulse_response(n, self._of_noise(source))
        if not (finite := np.isfinite(response).all(axis=(1, 2))).all():
            raise InputError(
                f"The process is explosive, and overflows at step {finite.argmin() + 1:,}. Ask for fewer steps."
            )
        return response

    def step_response(self, n: int = 40, source: str | None = None) -> Array:
        """The response to a unit step at step 0, of shape (n, outputs, sources).

        Parameters
        ----------
        n, source
            As for `impulse_response`.
        """
        return np.cumsum(self.impulse_response(n, source), axis=0)

    def frequency_response(self, frequencies: Any, source: str | None = None) -> Array:
        """The complex gain, of shape (frequencies, outputs, sources). It is infinite at a pole on the unit circle.

        Parameters
        ----------
        frequencies : number or sequence of numbers
            In cycles per step, so that 0.5 is the Nyquist frequency.
        source
            As for `impulse_response`.
        """
        return self._frequency_response(finite_numbers("frequencies", frequencies).ravel(), self._of_noise(source))

    def gain(self, source: str | None = None) -> Array:
        """The static (DC) gain, of shape (outputs, sources): where the step response of a stable process settles.

        A path that integrates has no such level, and its gain is infinite, with the sign of the ramp.

        Parameters
        ----------
        source
            As for `impulse_response`.
        """
        return self._realization(self._of_noise(source)).static_gain()

    def poles(self, source: str | None = None) -> Array:
        """The poles in the z-plane, the slowest first. Those at the origin are mere delays, and are left out.

        Parameters
        ----------
        source
            As for `impulse_response`.
        """
        return self._realization(self._of_noise(source)).poles()

    def zeros(self, source: str | None = None) -> Array:
        """The transmission zeros in the z-plane, the largest first, without those at the origin.

        With several outputs or sources they belong to the whole; one path's are in its `transfer_function`.

        Parameters
        ----------
        source
            As for `impulse_response`.
        """
        return self._realization(self._of_noise(source)).zeros()

    def transfer_function(
        self, output: int | str = 0, input: int | str = 0, source: str | None = None
    ) -> TransferFunction:
        """One path, as its `numerator` and `denominator` in powers of z⁻¹. Printing it shows the formula.

        Parameters
        ----------
        output, input : int or str
            The position or the name of each end. A noise goes by the name of its output.
        source
            As for `impulse_response`.
        """
        outputs, inputs = self._signal_names()
        of_noise = self._of_noise(source)
        row = _position("output", output, outputs)
        column = _position("input", input, outputs if of_noise else inputs)
        return self._realization(of_noise).channel(row, column).transfer_function()

    def step_interval(self, n: int = 40, level: float = 95, source: str | None = None) -> tuple[Array, Array]:
        """The lower and the upper bound of a confidence interval at each point of `step_response`.

        Only the process of a fit has one. It comes from the covariance of the parameters by the delta method, so it
        takes the model's structure as right.

        Parameters
        ----------
        n, source
            As for `impulse_response`.
        level : number
            The coverage, in percent.
        """
        response = self.step_response(n, source)
        margin = self._margin(lambda system: system.step_response(n, source) - response, level)
        return response - margin, response + margin

    def _margin(self, change: Callable[["LinearSystem"], Array], level: float) -> Array:
        """Half the width of a confidence interval, given how a nearby system's value differs from this one's.

        The real and the imaginary part each get their own.
        """
        quantile = normal_quantile(percent_level(level))
        if self._sampling is None:
            raise InputError("The process has no standard errors. Only fit.process of a linear fit has them.")
        real = imaginary = np.zeros(change(self).shape)
        for neighbour in self._sampling.neighbours():
            difference = change(neighbour) / _DIFFERENCE
            real = real + difference.real**2
            imaginary = imaginary + difference.imag**2
        margin = np.sqrt(real) + 1j * np.sqrt(imaginary) if imaginary.any() else np.sqrt(real)
        return np.asarray(quantile * margin)

    def plot_response(
        self,
        kind: str = "step",
        n: int = 40,
        source: str | None = None,
        figure: "Figure | None" = None,
        *,
        level: float | None = 95,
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
        level : number or None
            The coverage, in percent, of the pointwise confidence band that the process of a fit gets. None omits it.
        """
        from lagwise.core.linear import plots

        kind = choice("kind", kind, ("step", "impulse", "frequency"))
        level = None if level is None else percent_level(level)
        level = None if self._sampling is None else level
        title = f"{kind.capitalize()} response" + ("" if level is None else f", with a {level:g}% confidence band")
        labels = plots.Labels(title, self._signal_names()[0], self._source_names(self._source(source)))
        if kind == "frequency":
            frequencies = plots.bode_frequencies(self._realization(self._of_noise(source)))
            gain = self.frequency_response(frequencies, source)

            def relative_change(system: LinearSystem) -> Array:
                """The change of the log gain in its real part, and of the phase in its imaginary part."""
                with np.errstate(divide="ignore", invalid="ignore"):
                    return np.nan_to_num(system.frequency_response(frequencies, source) / gain - 1, posinf=0, neginf=0)

            margin = None if level is None else self._margin(relative_change, level)
            return plots.plot_bode(frequencies, gain, margin, labels, figure)

        respond = LinearSystem.step_response if kind == "step" else LinearSystem.impulse_response
        response = respond(self, n, source)
        margin = None if level is None else self._margin(lambda system: respond(system, n, source) - response, level)
        return plots.plot_response(response, margin, labels, figure)

    def to_state_space(self, source: str | None = None, dt: float = 1.0) -> "StateSpace":
        """The same system, without its constant term, as a discrete `scipy.signal.StateSpace`.

        Parameters
        ----------
        source : {"inputs", "noise", "both"}, optional
            What drives it: by default the inputs, or the noise if there are none. "both" puts the inputs first.
        dt : number
            The time between rows.
        """
        from scipy.signal import StateSpace

        system = self._exported(self._source(source, ("inputs", "noise", "both")))
        return StateSpace(*system[:4], dt=positive("dt", dt))

    def to_control(self, dt: float = 1.0, source: str | None = None) -> "control.StateSpace":
        """The same system, without its constant term, as a discrete `control.StateSpace` with named signals.

        It needs the extra `control`.

        Parameters
        ----------
        dt, source
            As for `to_state_space`.
        """
        source = self._source(source, ("inputs", "noise", "both"))
        matrices = self._exported(source).pruned()[:4]
        outputs = continuous.signal_names(self._signal_names()[0])
        inputs = continuous.signal_names(self._source_names(source))
        return continuous.python_control(*matrices).ss(*matrices, positive("dt", dt), outputs=outputs, inputs=inputs)

    def to_continuous(
        self, dt: float = 1.0, method: str = "zoh", source: str | None = None
    ) -> continuous.ContinuousSystem:
        """The system in continuous time: its `A`, `B`, `C` and `D`, each input's `dead_time`, and `to_control()`.

        Parameters
        ----------
        dt : number
            The time between rows.
        method : {"zoh", "tustin"}
            "zoh" is exact if the inputs were held between samples, but does not exist for a pole at the origin or on
            the negative real axis. "tustin" is the bilinear approximation, which is close well below the Nyquist
            frequency.
        source
            As for `impulse_response`.
        """
        dt = positive("dt", dt)
        source = self._source(source)
        convert = (
            continuous.tustin if choice("method", method, ("zoh", "tustin")) == "tustin" else continuous.zero_order_hold
        )
        system = self._realization(source == "noise").pruned()
        dead_time = dt * np.array(system.dead_time, float)
        outputs = self._signal_names()[0]
        return continuous.ContinuousSystem(*convert(system, dt), dead_time, outputs, self._source_names(source))


def _position(option: str, value: int | str, names: tuple[str, ...]) -> int:
    if isinstance(value, str) and value in names:
        return names.index(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and 0 <= value < len(names):
        return int(value)
    raise InputError(f"{option} is {value!r}. Pass one of {listing(names)}, or its position from 0.")
