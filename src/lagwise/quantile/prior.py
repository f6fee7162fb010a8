"""The weights that training starts from and is drawn back to.

They were learnt from simulated series alone, by `python -m benchmarks.quantile_prior`. A change to the features needs
new ones.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from lagwise.core.types import BoolArray
from lagwise.quantile.features import Rows
from lagwise.quantile.network import OTHER_OUTPUTS, Layers


@cache
def _stored() -> tuple[dict[str, int], Layers]:
    with (files("lagwise.quantile") / "prior.npz").open("rb") as file, np.load(file) as arrays:
        columns = {str(name): column for column, name in enumerate(arrays["names"])}
        return columns, Layers(*(arrays[name].astype(np.float32) for name in Layers._fields))


def prior_for(rows: Rows) -> tuple[Layers, BoolArray]:
    """The weights for these features, and which of the features are new to them.

    Those are the calendar and the drivers, whose meaning differs from series to series. Their weights start at zero.
    """
    known, stored = _stored()
    is_new = np.array([name not in known for name in rows.names])
    columns = np.array([known.get(name, 0) for name in rows.names])
    first = np.ascontiguousarray(stored.first[:, columns] * ~is_new)
    output = np.vstack([stored.output[columns[: len(rows.anchors)]], stored.output[-OTHER_OUTPUTS:]])
    return Layers(first, stored.second, output), is_new
