"""The distribution of one row's count, given its level. The constants were chosen with those of `estimation`."""

from dataclasses import dataclass

import numpy as np

from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray, IntArray
from lagwise.intermittent.counts import CENTRES, bin_of, bins_for, negative_binomial

_KERNEL_SHAPES = 5.0, 300.0  # a past size also stands for those within 45% of it at most, and within 6% at least
_KERNEL_SHARE = 0.3  # of the sizes' own relative variance
_EXACT_SHARE = 0.5  # of a past size's weight stays on that very size, as orders come in dozens and boxes
_UNSEEN_SALES = 2.0  # the weight of a wide distribution, for sizes unlike any so far
_UNSEEN_SHAPE = 0.7  # its negative binomial shape: a little more dispersed than a geometric count
_LEAST_HALF_LIFE = 20  # sales, of a past size's weight; at least a quarter of them


@saved("intermittent.Emission", "shape lumpiness sale_rate sizes")
@dataclass(frozen=True, eq=False)
class Emission:
    """Negative binomial counts, or with `lumpiness` a hurdle model.

    In that, the odds of a sale are `sale_rate` times the level. Its size is one like the series' past sizes with the
    probability `lumpiness`, and otherwise one plus a negative binomial count that grows with the level.
    """

    shape: float
    lumpiness: float = 0.0
    sale_rate: float = 0.0
    sizes: FloatArray | None = None  # the probability of each bin

    def __post_init__(self) -> None:
        if self.lumpiness:
            require_shape(self.sizes, (None,))

    def probabilities(self, bins: IntArray, level: FloatArray) -> FloatArray:
        """Of each bin at each level. The arrays broadcast."""
        if self.sizes is None:
            return negative_binomial(bins, level, self.shape)
        sale = self._sale(level)
        size = self.lumpiness * np.append(self.sizes, 1e-130)[np.minimum(bins, len(self.sizes))]
        if self.lumpiness < 1:
            size = size + (1 - self.lumpiness) * negative_binomial(bins, self._excess(level), self.shape, least=1)
        return np.where(bins == 0, 1 - sale, sale * size)

    def mean(self, level: FloatArray) -> FloatArray:
        if self.sizes is None:
            return level
        usual = self.sizes @ CENTRES[: len(self.sizes)]
        return self._sale(level) * (self.lumpiness * usual + (1 - self.lumpiness) * (1 + self._excess(level)))

    def bins_for(self, level: float) -> int:
        """The number of bins that hold nearly all the probability, at levels up to this."""
        if self.sizes is None:
            return bins_for(level, self.shape)
        growing = bins_for(level + 1 / self.sale_rate, self.shape) if self.lumpiness < 1 else 0
        return max(len(self.sizes), growing)

    def _sale(self, level: FloatArray) -> FloatArray:
        odds = self.sale_rate * level
        return odds / (1 + odds)

    def _excess(self, level: FloatArray) -> FloatArray:
        return np.maximum(level + 1 / self.sale_rate - 1, 0)

    def __str__(self) -> str:
        if self.sizes is None:
            return f"negative binomial, shape {self.shape:g}"
        return "hurdle, past sizes" if self.lumpiness == 1 else "hurdle, sizes follow the level"


def size_distribution(sales: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The smoothed distribution of the next size's bin, and each seen bin's as the other sales would give it."""
    seen, which, repeats = np.unique(bin_of(sales), return_inverse=True, return_counts=True)
    excess = sales.mean() - 0.5
    relative_variance = (len(sales) * sales.var() / sales.mean() ** 2 + _UNSEEN_SALES) / (len(sales) + _UNSEEN_SALES)
    shape = float(np.clip(1 / (_KERNEL_SHARE * relative_variance), *_KERNEL_SHAPES))
    bins = np.arange(max(bins_for(sales.max(), 4 * shape), bins_for(excess, _UNSEEN_SHAPE)))
    kernels = (1 - _EXACT_SHARE) * negative_binomial(bins, CENTRES[seen, None] - 1, shape, least=1)
    own = np.arange(len(seen)), seen
    kernels[own] += _EXACT_SHARE
    unseen = _UNSEEN_SALES * negative_binomial(bins, np.array(excess), _UNSEEN_SHAPE, least=1)
    weights = repeats @ kernels + unseen
    left_out = weights.copy()
    left_out[seen] = np.maximum(weights[seen] - kernels[own], unseen[seen])

    recency = 0.5 ** (np.arange(len(sales))[::-1] / max(_LEAST_HALF_LIFE, len(sales) / 4))
    recent = np.bincount(which, recency) @ kernels + unseen
    return recent / recent.sum(), left_out / (weights.sum() - 1)
