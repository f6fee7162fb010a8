"""Adaptive minimum-variance control: the input that aims the next prediction at a target."""

import numpy as np

from lagwise.armax.recursion import Recursion
from lagwise.core.types import Array

_SURE = 9.0  # the squared t-ratio from which B₁ is trusted


def aim(recursion: Recursion, target: Array, probe: Array) -> Array:
    """Solve θφ = target for the newest input, in the least-squares sense if B₁ is not square.

    While B₁ could still be singular, dividing by it would give wild inputs. The input then minimises the expected
    miss, the doubt about θ included, and a probing signal is added so that the doubt shrinks.
    """
    orders, blocks, outputs, inputs = recursion.orders, recursion.blocks, recursion.outputs, recursion.inputs
    first = orders.intercept + orders.ar * outputs
    newest, origin = slice(first, first + inputs), blocks["origin"]
    regressor = recursion.next_regressor()
    regressor[newest] = 0
    gain, miss = blocks["theta"][:, newest], target - origin[:outputs] - blocks["theta"] @ regressor

    variance = recursion.noise_cov.diagonal().real
    if recursion.steps < len(regressor) + 3 or not blocks["ceiling"][newest].all() or np.isnan(variance).any():
        return origin[outputs:] + _probing(recursion, probe)
    weighted = gain.conj().T / np.maximum(variance, 1e-24 * np.abs(gain @ probe) ** 2 + 1e-200)
    doubt = outputs * recursion.inverse_gram()[newest]
    signal, noise = weighted @ gain, doubt[:, newest]
    ratios = np.sort(np.linalg.eigvals(np.linalg.solve(noise, signal)).real)
    if ratios[-min(outputs, inputs)] > _SURE:
        return origin[outputs:] + np.linalg.lstsq(gain, miss, rcond=1e-14)[0]
    cautious = np.linalg.solve(signal + noise, weighted @ miss - doubt @ regressor)
    return origin[outputs:] + cautious + _probing(recursion, probe)


def _probing(recursion: Recursion, probe: Array) -> Array:
    """Seeded by the sample count, so that a resumed tracker probes as the original would have."""
    rng = np.random.default_rng(recursion.samples)
    return probe * rng.choice([-1, 1], len(probe)) * rng.uniform(0.5, 1, len(probe))
