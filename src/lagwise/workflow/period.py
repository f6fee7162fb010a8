"""The seasonal period of a set of series."""

import numpy as np

from lagwise.core.data import Data
from lagwise.core.season import find_period
from lagwise.core.timeindex import seasonal_periods

_RECENT = 20_000
_MOST_OUTPUTS = 6


def period_of(data: Data) -> int:
    """The shortest cycle that the dates imply; without one, the season that most outputs show; else 1."""
    if from_dates := seasonal_periods(data.index):
        return from_dates[0]
    columns = [column for column in data.y[-_RECENT:, :_MOST_OUTPUTS].real.T if not np.isnan(column).all()]
    found = [period for column in columns if (period := find_period(column))]
    if not found:
        return 1
    period = max(found, key=found.count)
    # A week of hours is a cycle of days; the day is the season that the models take.
    if period % 7 == 0 and period >= 7 * 12 and any(find_period(column, [period // 7]) for column in columns):
        return period // 7
    return period
