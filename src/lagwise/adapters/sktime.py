"""Any lagwise model as an sktime forecaster."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lagwise.adapters.extras import needs_extra
from lagwise.armax import ARMAX
from lagwise.core.data import column_order, future_inputs
from lagwise.core.distributions import Distribution
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.model import Model, require_model
from lagwise.core.parallel import one_blas_thread
from lagwise.core.parametric import ParametricFit
from lagwise.workflow import Auto

with needs_extra("sktime"):
    from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

__all__ = ["LagwiseForecaster"]


class LagwiseForecaster(BaseForecaster):
    """A lagwise model for sktime's pipelines, tuners and cross-validation.

    The columns of `y` are modelled together, or one at a time by a model of one series, such as `RobustARIMA`.
    In-sample predictions are one step ahead, and NaN where `y` has no row. `update` fits afresh to all the data so
    far, or with `update_params=False` keeps the parameters. As is sktime's custom, a model that takes no inputs, such
    as `ETS`, ignores `X`.

    Parameters
    ----------
    model : Model, optional
        Any lagwise model. The default is `Auto()`.

    Attributes
    ----------
    fit_ : Fit
        The lagwise fit, with its `summary()` and the rest.

    Examples
    --------
    >>> import lagwise as lw
    >>> from lagwise.adapters.sktime import LagwiseForecaster
    >>> forecaster = LagwiseForecaster(lw.ARMAX(ar=2, ma=0)).fit(lw.dataset("sunspots")["sunspots"])
    >>> forecaster.predict(fh=[1, 2]).round().to_dict()
    {2009: 14.0, 2010: 32.0}
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "The lagwise maintainers",
        "maintainers": "The lagwise maintainers",
        "y_inner_mtype": "pd.DataFrame",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(self, model: Model[Fit] | None = None) -> None:
        self.model = model
        super().__init__()
        if isinstance(model, Model) and not model._capabilities.several_outputs:
            self.set_tags(**{"capability:multivariate": False})
        if isinstance(model, Model) and not model._capabilities.inputs:
            self.set_tags(**{"capability:exogenous": False})

    def _fit(self, y: pd.DataFrame, X: pd.DataFrame | None, fh: Any) -> "LagwiseForecaster":
        self._outputs = y.copy()
        self._inputs = X.copy() if X is not None and self._specification()._capabilities.inputs else None
        self.fit_ = self._specification().fit(*self._known())
        return self

    def _update(
        self, y: pd.DataFrame, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> "LagwiseForecaster":
        self._outputs = _overlaid(self._outputs, y, "y")
        if self._inputs is not None and X is not None:
            self._inputs = _overlaid(self._inputs, X, "X")
        self.fit_ = (self._specification().fit if update_params else self.fit_.apply)(*self._known())
        return self

    def _predict(self, fh: Any, X: pd.DataFrame | None) -> pd.DataFrame:
        steps = np.asarray(fh.to_relative(self.cutoff).to_numpy())
        times = fh.to_absolute_index(self.cutoff)
        values = np.full((len(steps), self._outputs.shape[1]), np.nan)
        if (ahead := steps > 0).any():
            values[ahead] = self._ahead(int(steps.max()), X).mean[steps[ahead] - 1]
        if not ahead.all():
            rows = self._known()[0].index.get_indexer(times)  # by label, since y may lack some rows
            values[rows >= 0] = self._at_cutoff()._fitted[rows[rows >= 0]]
        return pd.DataFrame(values, times, self._outputs.columns)

    def _predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: list[float]) -> pd.DataFrame:
        steps = np.asarray(fh.to_relative(self.cutoff).to_numpy())
        shares = np.array(alpha)
        inside = (shares > 0) & (shares < 1)
        with one_blas_thread:
            quantiles = self._ahead(int(steps.max()), X).quantiles(np.where(inside, shares, 0.5))[:, steps - 1]
        quantiles[shares == 0] = -np.inf
        quantiles[shares == 1] = np.inf
        values = np.moveaxis(quantiles, 0, 2).reshape(len(steps), -1)
        columns = self._get_columns(method="predict_quantiles", alpha=alpha)
        return pd.DataFrame(values, fh.to_absolute_index(self.cutoff), columns)

    def _get_fitted_params(self) -> dict[str, Any]:
        estimates = self.fit_.params.to_dict() if isinstance(self.fit_, ParametricFit) else {}
        return {"fit": self.fit_, "model": self.fit_.model} | estimates

    def _specification(self) -> Model[Fit]:
        return Auto() if self.model is None else require_model(self.model)

    def _known(self) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """The data up to the cutoff, which sktime may move back."""
        y = self._outputs[self._outputs.index <= self.cutoff[0]]
        return y, None if self._inputs is None else _rows_at(self._inputs, y.index)

    def _at_cutoff(self) -> Fit:
        return self.fit_ if self.fit_._data.index[-1] == self.cutoff[0] else self.fit_.apply(*self._known())

    def _ahead(self, h: int, X: pd.DataFrame | None) -> Distribution:
        fit = self._at_cutoff()
        given = None
        needed, reason = fit._future_rows(h)
        if self._inputs is not None and needed:
            times = ForecastingHorizon(np.arange(1, needed + 1), freq=self.cutoff).to_absolute_index(self.cutoff)
            known = self._inputs if X is None else _overlaid(self._inputs, X, "X")
            given = _rows_at(known, times).to_numpy(float)
        with one_blas_thread:
            return fit._distribution(h, future_inputs(fit._data, given, h, needed, reason, fill=fit._fills_inputs))

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """The instances that `check_estimator` tries: models small enough for its shortest series.

        Parameters
        ----------
        parameter_set : str
            sktime's name for a set of instances. All are the same here.
        """
        return [{"model": ARMAX(ar=1, ma=0, exog_lags=0)}, {"model": ARMAX(ar=0, ma=0, delay=0)}]


def _overlaid(old: pd.DataFrame, new: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows of both in order of time, with the new ones where they overlap."""
    if not old.columns.isin(new.columns).all():
        new = new.iloc[:, column_order(tuple(new.columns), tuple(old.columns), name)].set_axis(old.columns, axis=1)
    return pd.concat([old[~old.index.isin(new.index)], new[old.columns]]).sort_index()


def _rows_at(inputs: pd.DataFrame, times: pd.Index) -> pd.DataFrame:
    if len(absent := times.difference(inputs.index)):
        raise InputError(f"X has no row for {absent[0]}. Pass the inputs for every step up to {times[-1]}.")
    return inputs.reindex(times)
