"""Any lagwise model as a statsforecast model."""

from contextlib import nullcontext
from multiprocessing import parent_process
from typing import Any

import numpy as np

from lagwise.adapters.extras import needs_extra
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.forecast import normal_quantile
from lagwise.core.model import Model, require_model
from lagwise.core.parallel import serial
from lagwise.core.types import Array
from lagwise.workflow import Auto

with needs_extra("statsforecast"):
    from statsforecast.models import _TS

__all__ = ["LagwiseModel"]

Levels = list[float] | None


class LagwiseModel(_TS):
    """A lagwise model to list among those of `StatsForecast`, with intervals, inputs and cross-validation.

    statsforecast passes its models no dates, so give a seasonal model its `period`. The methods are those that
    `StatsForecast` calls. The intervals are the model's own, unless it is asked for conformal ones. As is
    statsforecast's custom, a model that takes no inputs, such as `ETS`, ignores those in the frame.

    Parameters
    ----------
    model : Model, optional
        Any lagwise model. The default is `Auto()`.
    alias : str, optional
        The name of its columns in the results. The default is that of the model's class.

    Attributes
    ----------
    model_ : Fit
        The lagwise fit, with its `summary()` and the rest.

    Examples
    --------
    >>> import lagwise as lw
    >>> from statsforecast import StatsForecast
    >>> from lagwise.adapters.statsforecast import LagwiseModel
    >>> frame = lw.dataset("sunspots")["sunspots"].rename_axis("ds").reset_index(name="y").assign(unique_id="sun")
    >>> StatsForecast([LagwiseModel(lw.ARMAX(ar=2, ma=0))], freq=1).forecast(df=frame, h=2).round()
      unique_id    ds  ARMAX
    0       sun  2009   14.0
    1       sun  2010   32.0
    """

    uses_exog = True

    def __init__(self, model: Model[Fit] | None = None, alias: str | None = None) -> None:
        self.model = Auto() if model is None else require_model(model)
        self.alias = type(self.model).__name__ if alias is None else alias
        if not isinstance(self.alias, str):
            raise InputError(f"alias is {alias!r}. Pass a name for the model's columns.")
        self.prediction_intervals: Any = None  # StatsForecast sets it, to ask for conformal intervals

    def fit(self, y: Array, X: Array | None = None) -> "LagwiseModel":
        """Fit to the series `y` with the inputs `X`, and keep the fit."""
        self.model_ = self._fitted(y, X)
        self._store_cs(y, X)
        return self

    def predict(self, h: int, X: Array | None = None, level: Levels = None) -> dict[str, Array]:
        """Forecast `h` steps from the kept fit, with the future inputs `X` and an interval for each `level`."""
        if self.prediction_intervals is None:
            return _ahead(self._kept(), h, X, level)
        return dict(self._add_predict_conformal_intervals(_ahead(self._kept(), h, X, None), _rising(level) or None))

    def predict_in_sample(self, level: Levels = None) -> dict[str, Array]:
        """The kept fit's one-step predictions, with a Gaussian interval for each `level`."""
        return _in_sample(self._kept(), level)

    def forecast(
        self,
        y: Array,
        h: int,
        X: Array | None = None,
        X_future: Array | None = None,
        level: Levels = None,
        fitted: bool = False,
    ) -> dict[str, Array]:
        """`fit`, `predict` with `X_future`, and if `fitted` also `predict_in_sample`, without keeping the fit."""
        return self._results(self._fitted(y, X), y, h, X, X_future, level, fitted)

    def forward(
        self,
        y: Array,
        h: int,
        X: Array | None = None,
        X_future: Array | None = None,
        level: Levels = None,
        fitted: bool = False,
    ) -> dict[str, Array]:
        """Like `forecast`, with the parameters of the kept fit."""
        return self._results(self._kept().apply(y, _taken(self.model, X)), y, h, X, X_future, level, fitted)

    def _fitted(self, y: Array, X: Array | None) -> Fit:
        """statsforecast's worker processes already use every core, and do not say so as joblib's do."""
        with nullcontext() if parent_process() is None else serial():
            return self.model.fit(y, _taken(self.model, X))

    def _kept(self) -> Fit:
        if not hasattr(self, "model_"):
            raise InputError(f"{self.alias} has not been fitted. Call fit first.")
        return self.model_

    def _results(
        self, fit: Fit, y: Array, h: int, X: Array | None, X_future: Array | None, level: Levels, fitted: bool
    ) -> dict[str, Array]:
        if self.prediction_intervals is None:
            results = _ahead(fit, h, X_future, level)
        else:
            results = self._add_conformal_intervals(_ahead(fit, h, X_future, None), y, X, _rising(level) or None)
        return results | (_in_sample(fit, level) if fitted else {})


def _taken(model: Model[Fit], inputs: Array | None) -> Array | None:
    return inputs if model._capabilities.inputs else None


def _rising(level: Levels) -> list[float]:
    return [] if level is None else sorted(level)


def _ahead(fit: Fit, h: int, inputs: Array | None, level: Levels) -> dict[str, Array]:
    """The keys come in statsforecast's order, from the lowest bound to the highest."""
    levels = _rising(level)
    forecast = fit.forecast(h, _taken(fit.model, inputs), levels)
    lower = {f"lo-{level}": forecast.lower(level) for level in reversed(levels)}
    return {"mean": forecast.mean} | lower | {f"hi-{level}": forecast.upper(level) for level in levels}


def _in_sample(fit: Fit, level: Levels) -> dict[str, Array]:
    fitted = fit.fittedvalues
    deviation = np.sqrt(np.nanmean(fit.resid**2))
    margins = {level: normal_quantile(level) * deviation for level in _rising(level)}
    lower = {f"fitted-lo-{level}": fitted - margins[level] for level in reversed(margins)}
    return {"fitted": fitted} | lower | {f"fitted-hi-{level}": fitted + margins[level] for level in margins}
