"""Find the runs of zeros that chance does not explain: before a launch, out of stock, or after the last sale."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from lagwise.core.types import BoolArray, FloatArray

_NEIGHBOURS = 10  # runs on each side, against which one is judged
_FALSE_ALARM = 0.05  # the chance that a steady series shows any


class Pauses(NamedTuple):
    rows: BoolArray
    ended: int  # those with a sale before them and after them
    ended_rows: int


def find_pauses(counts: FloatArray, factors: FloatArray) -> Pauses:
    """A run's length is beta-geometric, given its neighbours. A row whose factor is low counts for less."""
    seen = np.flatnonzero(~np.isnan(counts))
    sales = np.flatnonzero(counts[seen])
    paused = np.zeros(len(counts), bool)
    if len(sales) < 3:
        return Pauses(paused, 0, 0)
    starts = np.append(0, sales + 1)
    stops = np.append(sales, len(seen))
    exposure = np.append(0, np.cumsum(np.minimum(factors[seen], 1)))
    lengths = exposure[stops] - exposure[starts]

    usual = np.minimum(lengths, 5 * np.median(lengths) + 5)  # so that one pause does not hide the next
    zeros_near = _neighbours_sum(usual) + 1
    sales_near = _neighbours_sum(np.ones(len(lengths))) + 1
    log_chance = betaln(zeros_near + lengths, sales_near) - betaln(zeros_near, sales_near)
    runs = np.flatnonzero(log_chance < np.log(_FALSE_ALARM / len(sales)))
    for run in runs:
        paused[seen[starts[run] : stops[run]]] = True
    ended = runs[(runs > 0) & (runs < len(sales))]
    return Pauses(paused, len(ended), int(np.sum(stops[ended] - starts[ended])))


def _neighbours_sum(values: FloatArray) -> FloatArray:
    return np.convolve(values, np.ones(2 * _NEIGHBOURS + 1))[_NEIGHBOURS:-_NEIGHBOURS] - values
