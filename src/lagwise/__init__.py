"""Find the model behind a time series, and forecast it.

Names load on first use, so that importing lagwise costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from lagwise.core.registry import FAMILIES

__version__ = "0.1.0"

_HOMES = {
    **{family.model: family.package for family in FAMILIES},
    "ARMAXProcess": "armax",
    "Tracker": "armax",
    "NonlinearAR": "neural",
    "backtest": "workflow",
    "forecast_many": "workflow",
    "write_report": "report",
    "read": "files",
    "dataset": "datasets",
    "Fit": "core.fit",
    "Forecast": "core.forecast",
    "Model": "core.model",
    "load": "core.saving",
    "InputError": "core.errors",
    "LagwiseWarning": "core.errors",
    "BudgetWarning": "core.errors",
    "ConvergenceWarning": "core.errors",
    "DataWarning": "core.errors",
    "FeedbackWarning": "core.errors",
    "IdentificationWarning": "core.errors",
    "PassivityWarning": "core.errors",
    "RecentOutlierWarning": "core.errors",
    "SeriesFailedWarning": "core.errors",
    "SurplusUnitWarning": "core.errors",
    "UnevenTimeWarning": "core.errors",
}

__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return sorted([*_HOMES, "__version__"])


if TYPE_CHECKING:
    from lagwise.armax import ARMAX as ARMAX
    from lagwise.armax import ARMAXProcess as ARMAXProcess
    from lagwise.armax import Tracker as Tracker
    from lagwise.baselines import Naive as Naive
    from lagwise.core.errors import BudgetWarning as BudgetWarning
    from lagwise.core.errors import ConvergenceWarning as ConvergenceWarning
    from lagwise.core.errors import DataWarning as DataWarning
    from lagwise.core.errors import FeedbackWarning as FeedbackWarning
    from lagwise.core.errors import IdentificationWarning as IdentificationWarning
    from lagwise.core.errors import InputError as InputError
    from lagwise.core.errors import LagwiseWarning as LagwiseWarning
    from lagwise.core.errors import PassivityWarning as PassivityWarning
    from lagwise.core.errors import RecentOutlierWarning as RecentOutlierWarning
    from lagwise.core.errors import SeriesFailedWarning as SeriesFailedWarning
    from lagwise.core.errors import SurplusUnitWarning as SurplusUnitWarning
    from lagwise.core.errors import UnevenTimeWarning as UnevenTimeWarning
    from lagwise.core.fit import Fit as Fit
    from lagwise.core.forecast import Forecast as Forecast
    from lagwise.core.model import Model as Model
    from lagwise.core.saving import load as load
    from lagwise.datasets import dataset as dataset
    from lagwise.files import read as read
    from lagwise.functional import FunctionalAR as FunctionalAR
    from lagwise.intermittent import Intermittent as Intermittent
    from lagwise.neural import NeuralAR as NeuralAR
    from lagwise.neural import NonlinearAR as NonlinearAR
    from lagwise.pretrained import Pretrained as Pretrained
    from lagwise.quantile import QuantileNet as QuantileNet
    from lagwise.report import write_report as write_report
    from lagwise.robust import RobustARIMA as RobustARIMA
    from lagwise.smoothing import ETS as ETS
    from lagwise.smoothing import Theta as Theta
    from lagwise.statespace import StateSpace as StateSpace
    from lagwise.structural import Structural as Structural
    from lagwise.workflow import Auto as Auto
    from lagwise.workflow import backtest as backtest
    from lagwise.workflow import forecast_many as forecast_many
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lagwise' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"lagwise.{_HOMES[name]}"), name)
        return value
