"""Copulas of forecast errors. Each function, with its leading arguments bound, is a `Dependence`."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from lagwise.core.types import Array, FloatArray

_FEWEST_RANKED = 500  # paths; among fewer, a rank says little of where a path lies


def _standard_normal(shape: tuple[int, ...], is_complex: bool, rng: np.random.Generator) -> Array:
    draws = rng.standard_normal(shape)
    return draws + 1j * rng.standard_normal(shape) if is_complex else draws


def moving_average_scores(weights: Array, variance: FloatArray, count: int, rng: np.random.Generator) -> Array:
    """The errors of a linear process: e[t] = Σ weights[k] shock[t − k], for independent shocks of variance 1.

    `weights` has shape (steps, outputs, shocks), and `variance` (steps, outputs). Variance that the shocks do not
    account for comes from the estimate of the parameters or of the last state, so it is one draw for all steps.
    """
    steps, outputs, sources = weights.shape
    is_complex = np.iscomplexobj(weights)
    shocks = _standard_normal((count, steps, sources), is_complex, rng)
    explained = np.cumsum(np.sum(np.abs(weights) ** 2, axis=2), axis=0)
    if explained[-1].max() > 1e16 * explained[0].max():  # an FFT would lose the early steps of an explosive process
        errors = np.zeros((count, steps, outputs), shocks.dtype)
        for lag, weight in enumerate(weights):
            errors[:, lag:] += shocks[:, : steps - lag] @ weight.T
    else:
        spectrum = np.einsum("tos,nts->nto", np.fft.fft(weights, 2 * steps, 0), np.fft.fft(shocks, 2 * steps, 1))
        errors = np.fft.ifft(spectrum, axis=1)[:, :steps]
        errors = errors if is_complex else errors.real
    lasting = np.maximum(variance - explained, 0)
    errors = errors + np.sqrt(lasting) * _standard_normal((count, 1, outputs), is_complex, rng)
    deviation = np.sqrt(explained + lasting)
    return errors / np.where(deviation > 0, deviation, np.inf)


def autoregressive_scores(
    shape: tuple[int, ...], correlation: float, lasting: float, count: int, rng: np.random.Generator
) -> FloatArray:
    """An AR(1) with this correlation from step to step, plus one draw for all steps with the share `lasting`."""
    scores = rng.standard_normal((count, *shape))
    for step in range(1, shape[0]):
        scores[:, step] = correlation * scores[:, step - 1] + np.sqrt(1 - correlation**2) * scores[:, step]
    return np.asarray(np.sqrt(1 - lasting) * scores + np.sqrt(lasting) * rng.standard_normal((count, 1, shape[1])))


def rank_scores(
    simulate: Callable[[int, np.random.Generator], FloatArray], count: int, rng: np.random.Generator
) -> FloatArray:
    """The empirical copula of simulated paths. `simulate` may give more paths than it is asked for."""
    paths = simulate(max(count, _FEWEST_RANKED), rng)
    ranks = np.argsort(np.argsort(paths, axis=0, kind="stable"), axis=0)[:count]
    within = rng.uniform(0.01, 0.99, (count, 1, 1))
    return np.asarray(ndtri((ranks + within) / len(paths)))
