"""Notice a fit that may be the inverse of a controller.

Under a constant set point, a linear controller makes its input an exact function of the outputs. Each signal's past
then tells all of the other's, so Granger's test sees nothing, and a model that lets the input act at once fits the
control law with no error. Only a noise-free plant with a direct term gives the same data.
"""

from collections.abc import Sequence

import numpy as np

from lagwise.core.data import Data
from lagwise.core.errors import FeedbackWarning, listing, warn
from lagwise.core.types import Array

_EXACT = 0.01  # of an output's typical change from row to row: about what rounding to three digits leaves


def warn_if_control_law(data: Data, given: Sequence[int | None], chosen: Sequence[int], noise_cov: Array) -> None:
    """`given` and `chosen` are each input's delay, as the user passed it and as it was fitted."""
    prompt = [name for name, old, new in zip(data.exog_names, given, chosen, strict=True) if old is None and new == 0]
    if not prompt:
        return
    changes = np.ma.masked_invalid(np.diff(data.y, axis=0)).std(axis=0).filled(0)
    if (exact := np.sqrt(noise_cov.diagonal().real) < _EXACT * changes).any():
        warn(
            FeedbackWarning,
            f"{listing(np.array(data.names)[exact])} follows almost exactly from {listing(prompt)} in the same row. "
            "If a controller held a constant set point, this fit is its inverse and not the plant: record a log in "
            "which the set point moves. If the loop was open, pass a delay of 0.",
        )
