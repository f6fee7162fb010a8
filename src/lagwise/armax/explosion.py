"""Tell an explosive estimate that the data bears out from one that is an accident of the sample.

The changes of an explosive series grow exponentially. Those of a trend, a random walk or a stationary series do not.
"""

import numpy as np

from lagwise.armax.records import Records
from lagwise.core.types import Array

UNIT_ROOT_ROUNDING = 1e-6  # more than rounding moves a double root

# These are judgements.
_CLEAR_GROWTH = 4  # standard errors
_MARGIN = 2  # times the measured rate, which noise in the early changes makes too low
_FEWEST_CHANGES = 6
_SAMPLING_ERROR = 0.5  # over the rows: by about so much an estimate of a unit root may exceed 1


def largest_credible_radius(records: Records) -> float:
    """The fastest growth a step, as a spectral radius, that some output shows in a record or in its second half."""
    rates = [0.0]
    for record in records.bounds:
        for changes in np.abs(np.diff(records.y[record.start : record.stop], axis=0)).T:
            rates += [_growth_rate(changes), _growth_rate(changes[len(changes) // 2 :])]
    return float(np.exp(_MARGIN * max(rates))) + UNIT_ROOT_ROUNDING


def sampling_error(records: Records) -> float:
    """An excess over the credible radius so small that removing it changes the fit by nothing that matters."""
    return _SAMPLING_ERROR / max(records.typical_length, 1)


def _growth_rate(sizes: Array) -> float:
    """The slope of their logarithms on time, or 0 unless it is clearly positive."""
    times = np.flatnonzero(sizes > 0)
    if len(times) < _FEWEST_CHANGES:
        return 0.0
    logs = np.log(sizes[times])
    centred = times - times.mean()
    slope = centred @ logs / (centred @ centred)
    residuals = logs - logs.mean() - slope * centred
    error = np.sqrt(residuals @ residuals / (len(times) - 2) / (centred @ centred))
    return float(slope) if slope > _CLEAR_GROWTH * error else 0.0
