"""The fit of one network, whose weights have standard errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lagwise.core.errors import plural
from lagwise.core.numerics.arrays import frozen
from lagwise.core.parametric import Estimates, ParametricFit
from lagwise.core.storage.schema import require_shape, saved
from lagwise.core.types import FloatArray
from lagwise.neural.fit import NeuralARFit
from lagwise.neural.inference import ContrastFit
from lagwise.neural.network import Weights
from lagwise.neural.scaling import in_data_units, unit_change
from lagwise.neural.stepwise import Step

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@saved(
    "neural.NetworkFit",
    "model data noise network units linear_slopes links covariance steps doubts",
    units="_scaling",
    doubts="_cautions",
)
@dataclass(frozen=True, eq=False, repr=False)
class NetworkFit(NeuralARFit, ContrastFit):
    """The fit of `NeuralAR(method="single")` or `"stepwise"`: one network, in canonical form.

    A parameter is named for the link that it weighs, as in `y.L1 -> h1` and `h1 -> y`. Where a column is itself
    called `h1` or `bias`, the network's own becomes `_h1` or `_bias`.

    Examples
    --------
    >>> import lagwise as lw
    >>> fit = lw.NeuralAR(lags=2, hidden=1, method="single").fit(lw.dataset("sunspots"))
    >>> fit.weights.hidden.shape
    (1, 3)
    >>> fit.wald_test("sunspots.L1").pvalue < 0.001
    True
    """

    _links: Weights  # which weights are free
    _covariance: FloatArray  # of the free weights, in standardised units
    _steps: tuple[tuple, ...]  # each the fields of a stepwise.Step
    _cautions: tuple[str, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_shape(self._links._flat, self._network._flat.shape, "b")
        require_shape(self._covariance, (int(self._links._flat.sum()),) * 2)

    @cached_property
    def weights(self) -> Weights:
        """The weights in the data's units, zero where pruned. The columns are those of `regressors`."""
        network = in_data_units(self._network, self._layout, self._scaling)
        return network._like(frozen(network._flat))

    @cached_property
    def weight_errors(self) -> Weights:
        """The standard errors of `weights`, zero where pruned."""
        errors = np.zeros(len(self._links._flat))
        errors[self._links._flat] = self.bse
        return self._network._like(frozen(errors))

    @property
    def regressors(self) -> list[str]:
        """The names of the columns of `weights.hidden` and `weights.linear`."""
        return [self._unused("bias"), *self._layout.names(self._data)]

    def _unused(self, name: str) -> str:
        """The name, with underscores in front while one of the user's columns has it."""
        return self._unused(f"_{name}") if name in (*self._data.names, *self._data.exog_names) else name

    def _unit_names(self, units: int) -> list[str]:
        return [self._unused(f"h{unit + 1}") for unit in range(units)]

    def _ends(self, units: int) -> list[list[list[tuple[str, str]]]]:
        """For each layer, row and column of a network with so many units: where that link starts and ends."""
        hidden = self._unit_names(units)
        outputs = self._layout.output_names(self._data)
        layers = (self.regressors, hidden), (hidden, outputs), (self.regressors, outputs)
        return [[[(source, target) for source in sources] for target in targets] for sources, targets in layers]

    @cached_property
    def _free_ends(self) -> list[tuple[str, str]]:
        ends = [link for layer in self._ends(len(self._network.hidden)) for row in layer for link in row]
        return [link for link, free in zip(ends, self._links._flat, strict=True) if free]

    @cached_property
    def _in_data_units(self) -> Estimates:
        free = self._links._flat
        change = unit_change(self._network, self._layout, self._scaling)[np.ix_(free, free)]
        names = [" -> ".join(link) for link in self._free_ends]
        return Estimates(names, self.weights._flat[free], change @ self._covariance @ change.T)

    def _estimates(self) -> Estimates:
        return self._in_data_units

    def _named(self, name: str) -> list[int]:
        fed = [i for i, (source, _) in enumerate(self._free_ends) if source == name]
        return super()._named(name) or (fed if name in self.regressors[1:] else [])

    @property
    def path(self) -> pd.DataFrame:
        """The changes that the search kept, with the size, contrast and criterion after each; empty with no search.

        Units have the numbers that they had at the time. The contrast is that of the standardised outputs.
        """
        steps = [Step(*fields) for fields in self._steps]
        rows = [
            (self._describe(step, before.units), *step[2:])
            for before, step in zip(steps[:1] + steps, steps, strict=False)
        ]
        return pd.DataFrame(rows, columns=["change", *Step._fields[2:]]).rename_axis("step")

    def _describe(self, step: Step, units: int) -> str:
        if step.action == "drop weight":
            layer, row, column = step.target
            return "drop " + " -> ".join(self._ends(units)[layer][row][column])
        return f"drop {self._unit_names(units)[step.target[0]]}" if step.target else step.action

    def plot_network(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the network, with a line for each weight that remains, as wide as its standardised size.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.neural.plots import plot_network

        units = self._unit_names(len(self._network.hidden))
        outputs = self._layout.output_names(self._data)
        return plot_network(self._network, self.regressors[1:], units, outputs, figure)

    def _facts(self) -> dict[str, str]:
        size = f"{plural(len(self._network.hidden), 'hidden unit')}, {plural(len(self._covariance), 'weight')}"
        cautions = (
            {"Caution": "; ".join(self._cautions) + ", so the standard errors are wrong"} if self._cautions else {}
        )
        return {"Network": size} | self._network_facts() | ParametricFit._facts(self) | cautions

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | ({"Search": self.path} if self._steps else {})
