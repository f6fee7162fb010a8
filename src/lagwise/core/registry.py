"""The families of models, one line each. `import lagwise`, `Auto`, the command and the loader all read this table.

It holds names only, so that a family is imported when it is first used.
"""

from collections.abc import Callable, Iterable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from lagwise.core.candidates import Candidate, Task
    from lagwise.core.fit import Fit
    from lagwise.core.model import Model


class Family(NamedTuple):
    name: str  # for the command's --model
    package: str  # under lagwise; it is also the prefix of the family's saved kinds
    model: str  # the class, which `lagwise` exports

    def load(self) -> "type[Model[Fit]]":
        model: type[Model[Fit]] = vars(import_module(f"lagwise.{self.package}"))[self.model]
        return model


FAMILIES = (
    Family("auto", "workflow", "Auto"),
    Family("armax", "armax", "ARMAX"),
    Family("robust", "robust", "RobustARIMA"),
    Family("neural", "neural", "NeuralAR"),
    Family("functional", "functional", "FunctionalAR"),
    Family("structural", "structural", "Structural"),
    Family("ets", "smoothing", "ETS"),
    Family("theta", "smoothing", "Theta"),
    Family("naive", "baselines", "Naive"),
    Family("intermittent", "intermittent", "Intermittent"),
    Family("quantile", "quantile", "QuantileNet"),
    Family("pretrained", "pretrained", "Pretrained"),
    Family("statespace", "statespace", "StateSpace"),
)


def proposers() -> "list[Callable[[Task], Iterable[Candidate]]]":
    """The function `propose` in each package's `candidates.py`, through which its families offer themselves to Auto."""
    packages = dict.fromkeys(family.package for family in FAMILIES if family.package != "workflow")
    return [import_module(f"lagwise.{package}.candidates").propose for package in packages]
