"""Adaptive minimum-variance control: the input that aims the next prediction at a target."""

from typing import Any

import numpy as np

from lagwise.armax.recursion import Recursion
from lagwise.core.errors import InputError, plural
from lagwise.core.types import Array

_SIGNIFICANT = 3.0**2  # the squared t-ratio from which B₁ is taken as known: three standard errors
_SPARE_SAMPLES = 3  # beyond one for each regressor, before the estimates are used at all; a judgement
_PROBE_SHARE = 0.25  # of an input's range: the default size of its probing signal; a judgement

# These keep the control law finite on a plant without noise.
_LEAST_RELATIVE_VARIANCE = 1e-24  # of the noise, over the squared effect of the probing signal
_LEAST_VARIANCE = 1e-200
_RANK_TOLERANCE = 1e-14  # of B₁: some dozens of roundings


def minimum_variance_input(recursion: Recursion, target: Array, probe: Array) -> Array:
    """Solve θφ = target for the newest input, in the least-squares sense if B₁ is not square.

    While B₁ could still be singular, dividing by it would give wild inputs. The input then minimises the expected
    squared tracking error, the uncertainty of θ included (cautious control), and a probing signal is added.
    """
    blocks = recursion.blocks
    outputs = recursion.outputs
    inputs = recursion.inputs
    _, first_b, _ = recursion.orders.first_columns(outputs, inputs)
    newest = slice(first_b, first_b + inputs)
    origin = blocks["origin"]
    regressor = recursion.next_regressor()
    regressor[newest] = 0
    gain = blocks["theta"][:, newest]
    tracking_error = target - origin[:outputs] - blocks["theta"] @ regressor  # if that input stayed at its origin

    variance = recursion.noise_cov.diagonal().real
    too_early = recursion.steps < len(regressor) + _SPARE_SAMPLES or np.isnan(variance).any()
    inputs_have_moved = blocks["ceiling"][newest].all()
    if too_early or not inputs_have_moved:
        return origin[outputs:] + _probing(recursion, probe)
    least_variance = _LEAST_RELATIVE_VARIANCE * np.abs(gain @ probe) ** 2 + _LEAST_VARIANCE
    weighted = gain.conj().T / np.maximum(variance, least_variance)
    uncertainty = outputs * recursion.inverse_gram()[newest]
    signal = weighted @ gain
    noise = uncertainty[:, newest]
    squared_t_ratios = np.sort(np.linalg.eigvals(np.linalg.solve(noise, signal)).real)
    if squared_t_ratios[-min(outputs, inputs)] > _SIGNIFICANT:  # certainty equivalence
        return origin[outputs:] + np.linalg.lstsq(gain, tracking_error, rcond=_RANK_TOLERANCE)[0]
    cautious = np.linalg.solve(signal + noise, weighted @ tracking_error - uncertainty @ regressor)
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
        size = np.where(np.isfinite(high - low), _PROBE_SHARE * (high - low), 1) if probe is None else probe
        size = np.broadcast_to(np.asarray(size, float), inputs)
        if (low < high).all() and np.isfinite(size).all() and (size > 0).all():
            return low, high, size
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"limits is {limits!r} and probe is {probe!r}. Pass limits=(low, high) with low below high, and a probe "
        f"above 0; each a number, or one for each of {plural(inputs, 'input')}."
    )
