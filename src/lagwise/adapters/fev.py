"""Any lagwise model as a model of the fev library, whose tasks make up fev-bench."""

from typing import Any

import numpy as np
import pandas as pd

from lagwise.adapters.extras import needs_extra
from lagwise.core import options
from lagwise.core.errors import SeriesFailedWarning, listing, plural, warn
from lagwise.core.fit import Fit
from lagwise.core.model import Model, require_model
from lagwise.core.types import FloatArray
from lagwise.workflow import Auto, forecast_many
from lagwise.workflow.many.batches import checked_jobs
from lagwise.workflow.many.long import ID, KEYS, TIME, VALUE

with needs_extra("fev"):
    import fev

import datasets

__all__ = ["LagwiseModel"]

_SQUARED_ERRORS = {"MSE", "RMSE", "RMSSE"}  # the mean minimises these, and the median the absolute errors


class LagwiseModel(fev.ForecastingModel):
    """A lagwise model for `fev`: `fit_predict(task)` gives what `task.evaluation_summary` takes.

    Each window is one call of `forecast_many`, in which every target of every item is a series. The known dynamic
    columns are the inputs, if the model takes any; past and static columns are not used. The point forecast is the mean
    if the task is scored by squared error, and otherwise the median. Fitting counts as `inference_time`.

    fev needs a forecast of every series, so one that fails gets its last value, or zero, with a `SeriesFailedWarning`.

    Parameters
    ----------
    model : Model, optional
        Any lagwise model. The default is `Auto()`.
    n_jobs, pool
        As for `forecast_many`.
    """

    model_name = "lagwise"

    def __init__(self, model: Model[Fit] | None = None, *, n_jobs: int = -1, pool: bool = True) -> None:
        super().__init__()
        self.model = Auto() if model is None else require_model(model)
        self.n_jobs = checked_jobs(n_jobs)
        self.pool = options.flag("pool", pool)

    def _fit_predict(self, task: Any) -> list[Any]:
        return [self._window(task, window) for window in task.iter_windows()]

    def _window(self, task: Any, window: Any) -> Any:
        past, future, _ = fev.convert_input_data(window, adapter="pandas")
        inputs = task.known_dynamic_columns if self.model._capabilities.inputs else []
        frame = _long(task, past, inputs).assign(**{VALUE: past[task.target_columns].to_numpy(float).T.ravel()})
        with self._record_inference_time():
            table = forecast_many(
                frame,
                self.model,
                task.horizon,
                self.n_jobs,
                future=_long(task, future, inputs) if inputs else None,
                level=(),
                quantiles=[0.5, *task.quantile_levels],
                pool=self.pool,
            )
        point = "mean" if fev.metrics.get_metric(task.eval_metric).name in _SQUARED_ERRORS else "0.5"
        ours = [point, *(str(options.probabilities(level)[0]) for level in task.quantile_levels)]
        theirs = ["predictions", *map(str, task.quantile_levels)]
        values = _every_series(frame, table, ours, task.horizon)
        by_target = zip(task.target_columns, np.split(values, len(task.target_columns), axis=1), strict=True)
        return datasets.DatasetDict(
            {target: datasets.Dataset.from_dict(dict(zip(theirs, part, strict=True))) for target, part in by_target}
        )


def _long(task: Any, rows: pd.DataFrame, inputs: list[str]) -> pd.DataFrame:
    """The keys and inputs, one target below another."""
    columns = {f"{name} (input)" if name in KEYS else name: rows[name] for name in inputs}
    items = rows[task.id_column].astype(str)
    times = rows[task.timestamp_column]
    names = [items + f"/{target}" for target in task.target_columns] if task.is_multivariate else [items]
    return pd.concat([pd.DataFrame({ID: name, TIME: times} | columns) for name in names], ignore_index=True)


def _every_series(frame: pd.DataFrame, table: pd.DataFrame, columns: list[str], h: int) -> FloatArray:
    """The forecasts, of shape (columns, series, steps), with the last value for a series that has none."""
    finite = frame[VALUE].where(np.isfinite(frame[VALUE]))
    last = finite.groupby(frame[ID], sort=False).last().fillna(0)
    values = np.tile(last.to_numpy()[:, None], (len(columns), 1, h))
    made = last.index.get_indexer(table[ID][::h])
    values[:, made] = table[columns].to_numpy(float).T.reshape(len(columns), -1, h)
    if len(failed := last.index.delete(made)):
        warn(
            SeriesFailedWarning,
            f"For {plural(len(failed), 'failed forecast')}, fev gets the last value, or zero: {listing(failed, 5)}.",
        )
    return values
