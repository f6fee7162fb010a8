"""Counts in bins, the negative binomial distribution on them, and the forecast distribution that they make.

Small counts have a bin each. Larger ones share bins that are a twentieth of their value wide, so that the work does not
grow with the counts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, ndtr

from lagwise.core.data import Data
from lagwise.core.distributions import Dependence, Distribution
from lagwise.core.errors import InputError
from lagwise.core.types import Array, FloatArray, IntArray

MOST_COUNT = 1e9  # the bins reach a million times further, which a float still counts exactly
_LEAST_PACKS = 8  # sales; fewer can be multiples of one number by chance
_STEPS_IN_A_SALE = 10  # values that are no counts are rounded to this share of the median sale


def _edges() -> FloatArray:
    edges = [0.0]
    while edges[-1] < 1e6 * MOST_COUNT:
        edges.append(edges[-1] + max(edges[-1] // 20, 1))
    return np.array(edges)


EDGES = _edges()
WIDTHS = np.diff(EDGES)
CENTRES = EDGES[:-1] + (WIDTHS - 1) / 2


def require_demand(data: Data) -> None:
    negative = np.flatnonzero(data.y[:, 0] < 0)
    if len(negative):
        raise InputError(
            f"Intermittent takes no negative values, but y is {data.y[negative[0], 0]:g} at row {negative[0]}. "
            "Set returns to zero or to a gap, or use ETS."
        )


def unit_of(y: FloatArray) -> float:
    """What is counted: 1, or the pack of which every sale is a multiple, or a small share of the usual sale."""
    sales = y[y > 0]
    if not len(sales):
        return 1.0
    whole = bool((sales == np.round(sales)).all())
    pack = float(np.diff(np.unique(sales), prepend=0).min())
    packs = sales / pack
    in_packs = packs.max() < 1e6 and np.abs(packs - np.round(packs)).max() < 1e-6
    if in_packs and len(sales) >= _LEAST_PACKS:
        return pack
    if whole:
        return float(np.ceil(sales.max() / MOST_COUNT))
    return float(max(np.median(sales) / _STEPS_IN_A_SALE, sales.max() / MOST_COUNT))


def in_units(y: FloatArray, unit: float) -> FloatArray:
    """The nearest counts, in which a sale stays a sale."""
    return np.where(y > 0, np.maximum(np.round(y / unit), 1), y)


def bin_of(counts: FloatArray) -> IntArray:
    return np.minimum(np.searchsorted(EDGES, counts, "right"), len(CENTRES)) - 1


def bins_for(mean: float, shape: float) -> int:
    """The number of bins that hold all but about a millionth of a negative binomial distribution."""
    reach = mean + 14 * mean / shape + 5 * np.sqrt(mean + mean**2 / shape) + 8
    return int(bin_of(np.array(reach))) + 1


def negative_binomial(bins: IntArray, mean: FloatArray, shape: float, least: int = 0) -> FloatArray:
    """The probability of each bin under `least` plus a count of variance mean + mean²/shape. The arrays broadcast."""
    counts = np.maximum(CENTRES[bins] - least, 0)
    constant = gammaln(counts + shape) - gammaln(shape) - gammaln(counts + 1) + np.log(WIDTHS[bins])
    constant = np.where(bins < least, -np.inf, constant)
    mean = np.maximum(mean, 1e-12)
    logs = constant - counts * np.log1p(shape / mean) - shape * np.log1p(mean / shape)
    return np.exp(np.maximum(logs, -300))  # a subnormal result would be slow


def draw_rows(cumulative: FloatArray, rows: IntArray, uniform: FloatArray) -> IntArray:
    """For each of `rows`, the first column of `cumulative` that reaches its number in `uniform`."""
    flat = (cumulative + 2 * np.arange(len(cumulative))[:, None]).ravel()
    columns = np.searchsorted(flat, uniform + 2 * rows) - rows * cumulative.shape[1]
    return np.minimum(columns, cumulative.shape[1] - 1)


@dataclass(frozen=True, eq=False)
class Counts(Distribution):
    """Marginals on the whole multiples of `unit`."""

    probabilities: FloatArray  # (steps, bins), each row adding up to 1
    expected: FloatArray  # (steps,), in units
    unit: float
    dependence: Dependence

    @cached_property
    def mean(self) -> Array:
        return self.unit * self.expected[:, None]

    @cached_property
    def _cumulative(self) -> FloatArray:
        return np.cumsum(self.probabilities, axis=1)

    def at(self, scores: Array) -> Array:
        steps = np.arange(len(self.expected))[:, None]
        share = np.minimum(ndtr(scores), 1 - 1e-9)
        bins = draw_rows(self._cumulative, steps, share)
        above = (self._cumulative[steps, bins] - share) / (self.probabilities[steps, bins] + 1e-300)
        within = np.clip(np.floor((1 - above) * WIDTHS[bins]), 0, WIDTHS[bins] - 1)
        return np.asarray(self.unit * (EDGES[bins] + within))

    def scores(self, count: int, rng: np.random.Generator) -> Array:
        return self.dependence(count, rng)
