"""The Box-Cox family of transforms, of which the logarithm is the power 0."""

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import InputError
from lagwise.core.time.index import time_text
from lagwise.core.types import FloatArray

_MOST_BLOCKS = 200  # a limit on the cost, since every pair of them is compared


def power_of(transform: str | float) -> float | None:
    """The power that a settled `transform` option stands for; None for no transform."""
    return {"none": None, "log": 0.0}[transform] if isinstance(transform, str) else transform


def require_domain(data: Data, transform: str | float) -> None:
    if transform == "none":
        return
    y = data.y[:, 0]
    zero_allowed = not isinstance(transform, str) and transform > 0
    if (outside := y < 0 if zero_allowed else y <= 0).any():
        row = int(outside.argmax())
        raise InputError(
            f"y is {y[row]:g} at row {time_text(data.index[[row]])[0]}, but transform={transform!r} needs values "
            f"{'of 0 or more' if zero_allowed else 'above 0'}. Leave transform out, or make such values NaN."
        )


def forward(y: FloatArray, power: float | None) -> FloatArray:
    if power is None:
        return y
    return np.log(y) if power == 0 else (y**power - 1) / power


def backward(z: FloatArray, power: float | None) -> FloatArray:
    """The inverse. A value beyond the transform's range goes to the end of the data's: 0 or infinity."""
    if power is None:
        return z
    with np.errstate(over="ignore", divide="ignore"):
        return np.exp(z) if power == 0 else np.maximum(power * z + 1, 0) ** (1 / power)


def choose_power(y: FloatArray, period: int) -> float:
    """The power in [0, 1] that steadies the spread: 1 less the slope of ln spread on ln level, all by medians."""
    y = y[~np.isnan(y)]
    length = period * -(-max(6, len(y) // _MOST_BLOCKS) // period)
    blocks = y[len(y) % length :].reshape(-1, length)
    levels = np.median(blocks, axis=1)
    spreads = np.median(np.abs(np.diff(blocks)), axis=1)
    levels = np.log(levels[spreads > 0])
    spreads = np.log(spreads[spreads > 0])
    run = levels[:, None] - levels
    rise = spreads[:, None] - spreads
    apart = run > max(0.05, 0.3 * run.max(initial=0))  # blocks of like level say nothing of the slope
    return round(float(np.clip(1 - np.median(rise[apart] / run[apart]), 0, 1)), 2) if apart.any() else 1.0
