"""Tell an explosive estimate that the data bears out from one that is an accident of the sample."""

import numpy as np

from lagwise.armax.records import Records
from lagwise.core.numerics.arrays import interpolated

# Both are judgements, in units of the logarithm of the growth over a whole record. An estimate of a root that lies
# on the unit circle exceeds it by up to about 0.5 / rows; and the median of a quarter understates the last rows.
_SAMPLING_SLACK = 0.5
_GROWTH_POWER = 3
_FEWEST_ROWS = 4


def largest_credible_radius(records: Records) -> float:
    """The fastest growth a step, as a spectral radius, that some record shows. It is just above 1 if none grows.

    A record's growth is how far its last quarter lies from the middle of its first, over how far the first does.
    Medians keep an outlier at the end from passing for growth.
    """
    rates = [_SAMPLING_SLACK / max(records.typical_length, 1)]
    for record in records.bounds:
        if len(record) < _FEWEST_ROWS:
            continue
        y = records.y[record.start : record.stop]
        y = interpolated(y[:, ~np.isnan(y).all(axis=0)])
        quarter = max(len(y) // 4, 2)
        centre = np.median(y[:quarter], axis=0)
        early = np.median(np.abs(y[:quarter] - centre), axis=0)
        late = np.median(np.abs(y[-quarter:] - centre), axis=0)
        early = np.where(early > 0, early, np.median(np.abs(y - centre), axis=0))
        growth = np.max(np.log(late + 1e-300) - np.log(early + 1e-300), where=early > 0, initial=0)
        rates.append((_SAMPLING_SLACK + _GROWTH_POWER * growth) / len(y))
    return float(np.exp(min(max(rates), 700)))  # exp(710) overflows
