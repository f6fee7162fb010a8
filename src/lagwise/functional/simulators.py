"""The processes of section 1.2 of Berhoune's thesis. Each is a table with a curve a row, on t = 1/points, ..., 1."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lagwise.core.convert import convert
from lagwise.core.errors import InputError
from lagwise.core.limits import MAX_PARAMETERS, MAX_SAMPLES
from lagwise.core.options import generator, positive, whole, whole_or_none
from lagwise.core.types import FloatArray, Seed


def wiener_noise(n: int, points: int, terms: int | None = None, rng: Seed = 0) -> FloatArray:
    """Independent Brownian motions on [0, 1], which are a white noise of curves.

    Parameters
    ----------
    n : int
        The number of curves.
    points : int
        The points in each.
    terms : int, optional
        Cut the Karhunen-Loève expansion after this many terms. By default the motion is exact.
    rng : int or numpy.random.Generator
        The source of randomness.

    Examples
    --------
    >>> from lagwise.functional import wiener_noise
    >>> round(wiener_noise(5000, 20)[:, -1].var().item(), 1)
    1.0
    """
    n, points = _shape(n, points)
    terms = whole_or_none("terms", terms, 1, min(MAX_PARAMETERS, MAX_SAMPLES // n))
    if terms is None:
        return np.cumsum(generator(rng).standard_normal((n, points)), axis=1) / np.sqrt(points)
    frequencies = np.pi * (np.arange(terms)[:, None] + 0.5)
    modes = np.sqrt(2) * np.sin(frequencies * np.arange(1, points + 1) / points) / frequencies
    return generator(rng).standard_normal((n, terms)) @ modes


def convolution_process(
    kernel: Callable[[FloatArray], Any], n: int, points: int, noise: Any = None, rng: Seed = 0
) -> FloatArray:
    """`X[n](t) = ∫ K(t − s) X[n−1](s) ds + e[n](t)`, for a kernel of period 1. As in the thesis, it starts at zero.

    Parameters
    ----------
    kernel : callable
        K, which is called once with an array of times in [0, 1).
    n : int
        The number of curves.
    points : int
        The points in each.
    noise : array of shape (n, points), optional
        The curves e. By default, `wiener_noise`.
    rng : int or numpy.random.Generator
        The source of randomness.

    Examples
    --------
    >>> import lagwise as lw, numpy as np
    >>> from lagwise.functional import convolution_process
    >>> curves = convolution_process(lambda t: np.cos(2 * np.pi * t), 5000, 24)
    >>> lw.FunctionalAR(method="sieve", harmonics=2).fit(curves).kernel([0, 0.5]).round(1)
    array([ 1., -1.])
    """
    n, points = _shape(n, points)
    if not callable(kernel):
        raise InputError(f"kernel is {kernel!r:.60}. Pass a function of time, such as lambda t: 0.5 * t.")
    values = convert(np.ravel(kernel(np.arange(points) / points)), "kernel's result", gaps=False)[0][:, 0]
    if len(values) not in (1, points) or values.dtype.kind == "c":
        raise InputError(f"kernel must return one real value for each of the {points} times that it is given.")
    gains = np.fft.rfft(np.broadcast_to(values, points)) / points
    if (largest := np.abs(gains).max()) >= 1:
        raise InputError(
            f"kernel multiplies one harmonic by {largest:.3g} from curve to curve, so the process is not stationary. "
            f"Scale it by less than {1 / largest:.3g}."
        )
    shocks = wiener_noise(n, points, rng=rng) if noise is None else convert(noise, "noise", gaps=False)[0]
    if shocks.shape != (n, points) or shocks.dtype.kind == "c":
        raise InputError(f"noise has shape {shocks.shape}. Pass real values of shape ({n}, {points}).")
    spectra = np.fft.rfft(shocks)
    for row in range(1, n):
        spectra[row] += gains * spectra[row - 1]
    return np.fft.irfft(spectra, points)


def ornstein_uhlenbeck(n: int, points: int, rate: float = 1.0, rng: Seed = 0) -> FloatArray:
    """The stationary solution of dξ = −rate·ξ dt + dW, cut into curves. Its operator is f ↦ exp(−rate·t) f(1).

    Parameters
    ----------
    n : int
        The number of curves.
    points : int
        The points in each.
    rate : float
        How fast the process forgets, per curve.
    rng : int or numpy.random.Generator
        The source of randomness.

    Examples
    --------
    >>> from lagwise.functional import ornstein_uhlenbeck
    >>> round(ornstein_uhlenbeck(5000, 10, rate=2.5).var().item(), 1)
    0.2
    """
    from scipy.signal import lfilter  # slow to import, and no fit needs it

    (n, points) = _shape(n, points)
    rate = positive("rate", rate)
    shocks = generator(rng).standard_normal(n * points) / np.sqrt(2 * rate)
    shocks[1:] *= np.sqrt(-np.expm1(-2 * rate / points))
    return lfilter([1], [1, -np.exp(-rate / points)], shocks).reshape(n, points)


def _shape(n: int, points: int) -> tuple[int, int]:
    points = whole("points", points, 2, MAX_PARAMETERS)
    return whole("n", n, 1, MAX_SAMPLES // points), points
