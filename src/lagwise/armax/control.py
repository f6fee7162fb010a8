"""Adaptive minimum-variance control: the input that aims the next prediction at a target."""

from typing import Any

import numpy as np

from lagwise.armax.recursion import Recursion
from lagwise.core.errors import InputError, plural
from lagwise.core.types import Array

_TRUSTED = 3.0**2  # the squared t-ratio from which B₁ is taken as known: three standard errors


def aim(recursion: Recursion, target: Array, probe: Array) -> Array:
    """Solve θφ = target for the newest input, in the least-squares sense if B₁ is not square.

    While B₁ could still be singular, dividing by it would give wild inputs. The input then minimises the expected
    miss, the uncertainty of θ included (cautious control), and a probing signal is added to reduce it.
    """
    blocks = recursion.blocks
    outputs, inputs = recursion.outputs, recursion.inputs
    _, first_b, _ = recursion.orders.first_columns(outputs, inputs)
    newest = slice(first_b, first_b + inputs)
    origin = blocks["origin"]
    regressor = recursion.next_regressor()
    regressor[newest] = 0
    gain = blocks["theta"][:, newest]
    miss = target - origin[:outputs] - blocks["theta"] @ regressor

    variance = recursion.noise_cov.diagonal().real
    if recursion.steps < len(regressor) + 3 or not blocks["ceiling"][newest].all() or np.isnan(variance).any():
        return origin[outputs:] + _probing(recursion, probe)
    weighted = gain.conj().T / np.maximum(variance, 1e-24 * np.abs(gain @ probe) ** 2 + 1e-200)
    uncertainty = outputs * recursion.inverse_gram()[newest]
    signal = weighted @ gain
    noise = uncertainty[:, newest]
    ratios = np.sort(np.linalg.eigvals(np.linalg.solve(noise, signal)).real)
    if ratios[-min(outputs, inputs)] > _TRUSTED:
        return origin[outputs:] + np.linalg.lstsq(gain, miss, rcond=1e-14)[0]
    cautious = np.linalg.solve(signal + noise, weighted @ miss - uncertainty @ regressor)
    return origin[outputs:] + cautious + _probing(recursion, probe)


def _probing(recursion: Recursion, probe: Array) -> Array:
    """Seeded by the sample count, so that a resumed tracker probes as the original would have."""
    rng = np.random.default_rng(recursion.samples)
    return probe * rng.choice([-1, 1], len(probe)) * rng.uniform(0.5, 1, len(probe))


def input_range(limits: Any, probe: Any, inputs: int) -> tuple[Array, Array, Array]:
    """The lowest and the highest value of each input, and the size of its probing signal."""
    try:
        low, high = (
            np.broadcast_to(np.asarray(bound, float), inputs)
            for bound in (limits if limits is not None else (-np.inf, np.inf))
        )
        size = np.where(np.isfinite(high - low), (high - low) / 4, 1) if probe is None else probe
        size = np.broadcast_to(np.asarray(size, float), inputs)
        if (low < high).all() and np.isfinite(size).all() and (size > 0).all():
            return low, high, size
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"limits is {limits!r} and probe is {probe!r}. Pass limits=(low, high) with low below high, and a probe "
        f"above 0; each a number, or one for each of {plural(inputs, 'input')}."
    )
