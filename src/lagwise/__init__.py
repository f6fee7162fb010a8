"""Find the model behind a time series, and forecast it.

Names load on first use, so that importing lagwise costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "ARMAX": "armax",
    "ARMAXProcess": "armax",
    "Tracker": "armax",
    "RobustARIMA": "robust",
    "NeuralAR": "neural",
    "NonlinearAR": "neural",
    "FunctionalAR": "functional",
    "Auto": "workflow",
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


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'lagwise' has no attribute {name!r}")
        globals()[name] = value = getattr(import_module(f"lagwise.{_HOMES[name]}"), name)
        return value
