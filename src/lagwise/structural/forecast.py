"""A forecast that can be taken apart."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from lagwise.core.forecast import Forecast
from lagwise.core.types import Array

if TYPE_CHECKING:
    from lagwise.structural.fit import StructuralFit


@dataclass(frozen=True, eq=False, repr=False)
class StructuralForecast(Forecast):
    """What `StructuralFit.forecast` returns: a `Forecast` with its components."""

    _fit: "StructuralFit"
    _exog: Array

    def components(self) -> pd.DataFrame:
        """Columns that add up to `mean`, as in `StructuralFit.components`.

        The remainder is what the latest errors still imply, and the excess of the mean over the median.
        """
        table = self._fit._decomposition(self._exog[: len(self.index)], len(self._history), self.index)
        return table.assign(remainder=self._bands.mean[:, 0] - table.sum(axis=1))
