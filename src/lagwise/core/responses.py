"""Free-run simulation: the record that a fit is to respond to, and the comparison of its response with the outputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lagwise.core.convert import convert_inputs
from lagwise.core.data import Data, check_same_step, column_order, prepare
from lagwise.core.errors import DataWarning, InputError, listing, plural, warn
from lagwise.core.inputs import filled_inputs
from lagwise.core.options import whole
from lagwise.core.summary import table_lines
from lagwise.core.time.index import continue_index, find_step
from lagwise.core.types import Array, FloatArray

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_USUAL_WARMUP = 50  # rows; what most of nonlinearbenchmark.org's tests allow for setting the state
_LARGEST = 1e150  # squares of larger values overflow


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `fit.compare` returns: a free-run simulation beside the measured outputs.

    The scores leave out the gaps, and the rows of the warm-up, whose outputs the model was shown.

    Attributes
    ----------
    warmup : int
        The rows at the start of each record that set the state.
    """

    warmup: int
    _record: Data
    _simulated: Array
    _title: str

    @property
    def response(self) -> Any:
        """The simulated outputs, shaped and labelled like `y`."""
        return self._record.labels.wrap(self._simulated)

    @property
    def rmse(self) -> pd.Series:
        """Each output's root mean square error."""
        errors = self._scored - self._simulated
        return pd.Series(np.sqrt(np.nanmean(np.abs(errors) ** 2, axis=0)), self._record.names, name="rmse")

    @property
    def fit_percent(self) -> pd.Series:
        """Each output's 100 (1 − ‖y − ŷ‖ / ‖y − mean y‖). 100 is a perfect fit, and 0 no better than the mean."""
        spread = self._spread
        return (100 * (1 - self.rmse / np.where(spread > 0, spread, np.nan))).rename("fit %")

    def to_frame(self) -> pd.DataFrame:
        """A row for each output, with the columns `fit %` and `rmse`."""
        return pd.concat([self.fit_percent, self.rmse], axis=1).rename_axis("output")

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw each measured output with its simulation, its fit percentage and the error.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            An empty figure to draw on. By default pyplot makes one.
        """
        from lagwise.core.plots import plot_comparison

        percents = self.fit_percent.to_numpy()
        return plot_comparison(self._record, self._simulated, self.warmup, percents, self._title, figure)

    @property
    def _scored(self) -> Array:
        """The outputs, with NaN in each warm-up."""
        scored = self._record.y.copy()
        for start in (0, *self._record.breaks):
            scored[start : start + self.warmup] = np.nan
        return scored

    @property
    def _spread(self) -> FloatArray:
        scored = self._scored
        return np.asarray(np.nanstd(scored - np.nanmax(scored.real, axis=0), axis=0))

    def __repr__(self) -> str:
        return "\n".join(table_lines(self.to_frame()))

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(escape=True))


def require_inputs(fitted: Data, method: str) -> None:
    if not fitted.exog_columns:
        raise InputError(f"{method} needs a model with inputs, and this one has none. Fit with exog, or use forecast.")


def require_same_kind(data: Data, fitted: Data) -> None:
    if data.is_complex and not fitted.is_complex:
        raise InputError("The data is complex, but the model was fitted to real data. Fit it again.")


def record_of(fitted: Data, exog: Any, initial: Any, fill_inputs: bool) -> tuple[Data, int]:
    """The arguments of `response` as a record whose outputs are gaps after the first rows, and how many those are."""
    if exog is None:
        raise InputError(f"exog is None. Pass the inputs to respond to: {listing(fitted.exog_names)}.")
    inputs, input_labels, _ = convert_inputs(exog, fill_inputs, fitted.categories)
    if not len(inputs):
        raise InputError("exog is empty. Pass a row of inputs for each row of the response.")
    check_same_step(input_labels.index, fitted.index, "exog")
    order = column_order(input_labels.columns, fitted.exog_columns, "exog")
    inputs = np.ascontiguousarray(filled_inputs(inputs.take(order, axis=1), fitted.exog_names))
    labels = replace(input_labels, flat=fitted.labels.flat, columns=fitted.labels.columns)
    first = fitted.y[:0]
    if initial is not None and not (hasattr(initial, "__len__") and len(initial) == 0):
        start = _initial_outputs(fitted, initial, len(inputs))
        first = start.y
        if input_labels.container == "numpy" and start.labels.container != "numpy":
            index = start.index.append(continue_index(start.index, len(inputs) - len(start)))
            labels = replace(start.labels, flat=labels.flat, index=index, columns=labels.columns)
        elif input_labels.container == start.labels.container == "pandas" and start.index[0] != labels.index[0]:
            raise InputError(
                f"initial begins at {start.index[0]}, and exog at {labels.index[0]}. Pass the outputs of exog's "
                "first rows, or pass initial.to_numpy() to pair the rows by position."
            )
    y = np.full((len(inputs), first.shape[1]), np.nan, np.result_type(first, fitted.y))
    y[: len(first)] = first
    record = Data(y, inputs, labels, fitted.exog_columns, fitted.categories)
    require_same_kind(record, fitted)
    return record, len(first)


def _initial_outputs(fitted: Data, initial: Any, rows: int) -> Data:
    try:
        start = prepare(initial, None, fitted.without_exog())
    except InputError as error:
        raise InputError(f"initial holds the first rows of y, and {error}") from None
    if len(start) > rows:
        raise InputError(
            f"initial has {plural(len(start), 'row')}, but exog has only {rows:,}. "
            "Pass the outputs of exog's first few rows."
        )
    if np.isnan(start.y).all():
        raise InputError("initial has only missing values. Pass some outputs, or leave it out.")
    return start


def require_continuation(record: Data, fitted: Data) -> None:
    """For a model that has no state of rest, and so goes on from the end of its data."""
    if not all(isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex) for data in (record, fitted)):
        return
    if find_step(fitted.index).even and (first := continue_index(fitted.index, 1)[0]) != record.index[0]:
        raise InputError(
            f"Shown no outputs, this model goes on from the end of its data, at {first}, but exog begins at "
            f"{record.index[0]}. Pass the outputs of the first rows too, or exog.to_numpy() to ignore its dates."
        )


def without_divergence(response: Array) -> Array:
    if not (bounded := (np.abs(response) < _LARGEST).all(axis=1)).all():
        raise InputError(
            f"The simulation diverges, and overflows at row {bounded.argmin():,}. The model is unstable under these "
            "inputs: simulate fewer rows, keep the inputs in the range that was fitted, or fit a simpler model."
        )
    return response


def compared(respond: Callable[[Data, int], Array], data: Data, warmup: int | None, title: str) -> Comparison:
    """Simulate each record of `data` from its first `warmup` outputs."""
    records = data.experiments()
    usual = int(np.median([len(record) for record in records]))
    shown = min(_USUAL_WARMUP, usual // 4) if warmup is None else whole("warmup", warmup, 0, max(map(len, records)) - 1)
    responses = []
    for record in records:
        if len(record) <= shown:  # all of it is warm-up
            responses.append(record.y)
            continue
        hidden = record.y.copy()
        hidden[shown:] = np.nan
        if shown and np.isnan(hidden).all():
            raise InputError(f"y has only gaps in the {plural(shown, 'row')} that set the state. Raise warmup.")
        responses.append(without_divergence(respond(replace(record, y=hidden), shown)))
    comparison = Comparison(shown, data, np.concatenate(responses), title)
    names = np.array(data.names)
    if (empty := np.isnan(comparison._scored).all(axis=0)).any():
        raise InputError(f"{listing(names[empty])} has no value after the warm-up. Pass more rows, or lower warmup.")
    if (constant := comparison._spread == 0).any():
        warn(DataWarning, f"{listing(names[constant])} never changes, so its fit percentage is NaN. Go by rmse.")
    return comparison
