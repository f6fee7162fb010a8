"""Run a network forwards along many paths at once, in compiled code."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lagwise.core.progress import heartbeat
from lagwise.core.types import FloatArray, IntArray
from lagwise.neural import kernels
from lagwise.neural.layout import Layout

_WORK_PER_CALL = 2e8  # operations, a tenth of a second or so: Python can notice Ctrl-C only between calls
_CELLS_PER_CALL = 1 << 18  # simulated values: 2 MB


class Dynamics(NamedTuple):
    """A fit as the kernel takes it. The regressors are the layout's, which has the outputs' shortest lags first."""

    sources: IntArray  # (regressors, 2): each one's channel and lag
    frame: FloatArray  # (regressors, 4): its centre, its scale, and its standardised lower and upper bound
    weights: FloatArray  # (1 + regressors, units + outputs): into the units, then the direct links
    outer_slopes: FloatArray  # (regressors, outputs): on what lies beyond the bounds
    output: FloatArray  # (outputs, units)
    scaling: FloatArray  # (outputs, 3): each one's centre and scale, and 1 if it is differenced
    size_curves: FloatArray  # (outputs, 2, knots): the predictions, and the errors' relative size at each


def run(
    dynamics: Dynamics,
    layout: Layout,
    past: FloatArray,
    observed: FloatArray,
    exog: FloatArray,
    shocks: Iterator[FloatArray],
    paths: int,
) -> Iterator[tuple[FloatArray, FloatArray]]:
    """As `RecursiveFit._run`."""
    outputs = layout.outputs
    series = layout.series(np.concatenate([past, observed]), exog)
    block = min(paths, kernels.PATHS_IN_BLOCK)
    slots = max(min(layout.memory, len(observed)), 1)
    state = np.zeros((slots + 1, outputs, paths))
    state[slots] = past[-1, :, None] if len(past) else 0
    x = np.ones((len(dynamics.weights), block))
    sums = np.empty((dynamics.weights.shape[1], block))
    expected = np.empty((outputs, block))
    weights = dynamics.weights.copy()
    chunk = int(min(_WORK_PER_CALL / weights.size, _CELLS_PER_CALL / outputs) / paths) + 1
    for first in range(0, len(observed), chunk):
        heartbeat()
        values = np.array(list(islice(shocks, min(chunk, len(observed) - first))))
        means = np.zeros((len(values), outputs))
        kernels.simulate(*dynamics, series, observed, first, state, weights, x, sums, expected, values, means)
        yield means, values
