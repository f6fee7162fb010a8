"""Sample paths: contaminated series for experiments, and the continuation of a fit."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.errors import InputError
from lagwise.core.limits import MAX_ORDER, MAX_SAMPLES
from lagwise.core.options import choice, flag, generator, whole
from lagwise.core.types import FloatArray, Seed
from lagwise.robust.orders import Orders, difference_polynomial
from lagwise.robust.state_space import StateSpace, partials_of, state_space


def draw_path(
    model: StateSpace, mean: FloatArray, covariance: FloatArray, n: int, rng: np.random.Generator
) -> FloatArray:
    """Draw the first state apart from its shock, and run the recursion on. The path has no outliers."""
    from scipy.signal import lfilter

    shocks = rng.standard_normal(n)
    values, vectors = np.linalg.eigh(covariance)
    state = mean + (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ rng.standard_normal(model.size)
    ar = np.r_[1.0, -model.recursion[0, ::-1]]
    ma = np.convolve(ar, model.response[0])[: model.size]
    memory = np.convolve(ar, state)[: model.size]
    return np.asarray(lfilter(np.r_[ma, 0.0], ar, shocks, zi=memory)[0])


def simulate_contaminated(
    n: int,
    ar: Any = (),
    ma: Any = (),
    d: int = 0,
    rate: float = 0.1,
    size: float = 0.0,
    spread: float = 10.0,
    kind: str = "additive",
    symmetric: bool = False,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Simulate an ARIMA process with unit Gaussian noise, and spoil it with outliers at random rows.

    Parameters
    ----------
    n : int
        The number of rows.
    ar, ma : sequence of float
        The coefficients, with the signs of `params`. The autoregression must be stationary and the average invertible.
    d : int
        The number of times that the process is summed, from 0 to 2.
    rate : float
        Each row's chance of an outlier.
    size, spread : float
        The mean and the standard deviation of the outliers, which are Gaussian.
    kind : {"additive", "innovation", "level shift"}
        What an outlier is added to: its own row, the noise, or its row and all later ones.
    symmetric : bool
        Whether to give each outlier a random sign.
    rng : int or numpy.random.Generator
        The source of randomness.

    Returns
    -------
    pandas.DataFrame
        The columns `y`, as observed; `clean`, the process without outliers; and `outlier`, each one's size, else 0.

    Examples
    --------
    >>> from lagwise.robust import simulate_contaminated
    >>> table = simulate_contaminated(200, ma=[0.8], size=4, spread=0)
    >>> sorted(set((table["y"] - table["clean"]).round(9)))
    [0.0, 4.0]
    """
    from scipy.signal import lfilter

    n = whole("n", n, 1, MAX_SAMPLES)
    d = whole("d", d, 0, 2)
    kind = choice("kind", kind, ("additive", "innovation", "level shift"))
    symmetric = flag("symmetric", symmetric)
    rate = _number("rate", rate, 0, 1)
    size = _number("size", size, -1e100)
    spread = _number("spread", spread, 0)
    ar, ar_partials = _factor("ar", ar, 1)
    ma, ma_partials = _factor("ma", ma, -1)
    random = generator(rng)

    model = state_space(Orders(len(ar), 0, len(ma)), np.r_[ar_partials, ma_partials][None])
    clean = draw_path(model, np.zeros(model.size), model.covariance[0], n, random)
    spoiled = random.random(n) < rate
    sizes = random.normal(size, spread, n)
    if symmetric:
        sizes *= random.choice([-1, 1], n)
    outliers = np.where(spoiled, sizes, 0.0)
    effect = np.cumsum(outliers) if kind == "level shift" else outliers
    if kind == "innovation":
        effect = lfilter(np.r_[1, ma], np.convolve(np.r_[1, -ar], difference_polynomial(d, 0, 1)), outliers)
    for _ in range(d):
        clean = np.cumsum(clean)
    return pd.DataFrame({"y": clean + effect, "clean": clean, "outlier": outliers})


def _number(name: str, value: Any, low: float, high: float = 1e100) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} is {value!r}. Pass a number from {low:g} to {high:g}.")
    return float(value)


def _factor(name: str, value: Any, sign: int) -> tuple[FloatArray, FloatArray]:
    """The coefficients and their partial autocorrelations."""
    try:
        values = np.atleast_1d(np.asarray(value, float))
    except (TypeError, ValueError):
        values = np.empty((0, 0))
    if values.ndim != 1 or len(values) > MAX_ORDER:
        raise InputError(f"{name} is {value!r:.60}. Pass a flat list of coefficients.")
    if (partials := partials_of(sign * values)) is None:
        remedy = "Pass smaller coefficients" + (", and d for a unit root." if name == "ar" else ".")
        raise InputError(f"{name} is {value!r:.60}, which has a root on or inside the unit circle. {remedy}")
    return values, partials
