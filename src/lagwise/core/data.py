"""A series and its inputs, checked once and held as arrays."""

from dataclasses import dataclass, field, replace
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.convert import convert, convert_inputs
from lagwise.core.errors import DataWarning, InputError, UnevenTimeWarning, listing, plural, warn
from lagwise.core.inputs import Categories, filled_inputs
from lagwise.core.labels import Labels
from lagwise.core.storage.schema import adding, require_shape, saved
from lagwise.core.time.index import as_times, check_order, continue_index, find_step, step_noun
from lagwise.core.types import Array, BoolArray

_OTHER_STEP = 0.15  # months differ by up to 11%
_ROWS_FOR_STEP = 5  # so that a weekend or a night does not decide the median


@saved("core.Data", "y exog labels exog_columns categories breaks", [adding(categories={}, breaks=())])
@dataclass(frozen=True, eq=False)
class Data:
    """The arrays are C-ordered, writable and ours alone, so that each kernel compiles once. Never change them."""

    y: Array  # (rows, outputs), with NaN for a missing value
    exog: Array  # (rows, inputs), with no column when there are no inputs
    labels: Labels
    exog_columns: tuple[Any, ...] = ()
    categories: Categories = field(default_factory=dict)  # of the inputs that came as text
    breaks: tuple[int, ...] = ()  # the rows at which a further experiment begins

    def __post_init__(self) -> None:
        require_shape(self.y, (len(self.labels.index), len(self.labels.columns)), "fc")
        require_shape(self.exog, (len(self.y), len(self.exog_columns)), "fc")
        if self.breaks and not (np.diff([0, *self.breaks, len(self.y)]) > 0).all():
            raise ValueError("the experiments do not match the rows")

    def __len__(self) -> int:
        return len(self.y)

    @property
    def index(self) -> pd.Index:
        return self.labels.index

    @property
    def names(self) -> tuple[str, ...]:
        return self.labels.names("y")

    @property
    def exog_names(self) -> tuple[str, ...]:
        return replace(self.labels, columns=self.exog_columns).names("u")

    @property
    def is_complex(self) -> bool:
        return self.y.dtype.kind == "c" or self.exog.dtype.kind == "c"

    def rows(self, start: int | None = None, stop: int | None = None) -> "Data":
        part = slice(start, stop)
        kept = range(len(self))[part]
        breaks = tuple(row - kept.start for row in self.breaks if kept.start < row < kept.stop)
        labels = replace(self.labels, index=self.index[part])
        return replace(self, y=self.y[part], exog=self.exog[part], labels=labels, breaks=breaks)

    def experiments(self) -> list["Data"]:
        """Each record on its own."""
        return [self.rows(start, stop) for start, stop in pairwise([0, *self.breaks, len(self)])]

    def output(self, column: int) -> "Data":
        """One of the outputs, with all the inputs."""
        labels = replace(self.labels, columns=(self.names[column],))
        return replace(self, y=np.ascontiguousarray(self.y[:, [column]]), labels=labels)

    def inputs(self, kept: BoolArray) -> "Data":
        """The outputs with some of the inputs."""
        if kept.all():
            return self
        columns = tuple(compress(self.exog_names, kept))
        return replace(self, exog=np.ascontiguousarray(self.exog[:, kept]), exog_columns=columns)

    def without_exog(self) -> "Data":
        return replace(self, exog=np.empty((len(self), 0)), exog_columns=(), categories={})


def prepare(
    y: Any, exog: Any = None, like: Data | None = None, fill_inputs: bool = False, experiments: Any = None
) -> Data:
    """Check and convert the arguments of `fit`, or with `like` those of `apply`."""
    values, labels = convert(y, "y")
    if values.size == 0:
        raise InputError(f"y is empty: it has {plural(len(values), 'row')} and {plural(values.shape[1], 'column')}.")
    breaks = () if experiments is None else _breaks(experiments, len(values))
    if labels.container != "numpy":
        for start, stop in pairwise([0, *breaks, len(values)]):
            _check_times(labels.index[start:stop] if breaks else labels.index)
    if like is not None:
        check_same_step(labels.index, like.index, "y")
        order = column_order(labels.columns, like.labels.columns, "y")
        values = values.take(order, axis=1)
        labels = replace(labels, columns=tuple(labels.columns[i] for i in order))
    if exog is None:
        if like is not None and like.exog_columns:
            raise InputError(f"The model was fitted with the inputs {listing(like.exog_names)}. Pass them as exog.")
        return Data(values, np.empty((len(values), 0)), labels, breaks=breaks)

    inputs, input_labels, categories = convert_inputs(exog, fill_inputs, None if like is None else like.categories)
    check_same_rows(labels, input_labels)
    inputs = filled_inputs(inputs, input_labels.names("u"))
    columns = input_labels.columns
    if like is not None:
        inputs = inputs.take(column_order(columns, like.exog_columns, "exog"), axis=1)
        columns = like.exog_columns
    return Data(values, inputs, labels, columns, categories, breaks)


def check_same_step(index: pd.Index, fitted: pd.Index, name: str) -> None:
    """A model knows rows, not time, so on rows that are further apart it would run too slowly."""
    nouns = step_noun(index), step_noun(fitted)
    if "row" not in nouns and nouns[0] != nouns[1]:
        raise InputError(
            f"{name} has a row each {nouns[0]}, but the model was fitted to one each {nouns[1]}. Resample {name}."
        )
    given, learnt = _usual_step(index), _usual_step(fitted)
    if given and learnt and type(given) is type(learnt) and abs(given / learnt - 1) > _OTHER_STEP:
        warn(
            DataWarning,
            f"{name}'s rows are {given} apart, but those that the model was fitted to were {learnt} apart. "
            f"Resample {name}, unless its labels are not times.",
        )


def _usual_step(index: pd.Index) -> pd.Timedelta | float | None:
    """Whole numbers may only count the rows, so they have none."""
    if len(index) < _ROWS_FOR_STEP or index.dtype.kind not in "Mmf":
        return None
    step = index[:100].to_series().diff().median()
    return step if isinstance(step, pd.Timedelta) else float(f"{step:.6g}")


def _breaks(experiments: Any, rows: int) -> tuple[int, ...]:
    """The rows at which the label changes."""
    labels = np.asarray(experiments, object)
    if labels.shape != (rows,):
        raise InputError(f"experiments has shape {labels.shape}, but y has {plural(rows, 'row')}. Pass a label a row.")
    codes = pd.factorize(labels)[0]
    if codes.min() < 0:
        raise InputError(f"experiments has no label at row {codes.argmin()}. Say which record each row belongs to.")
    changes = np.flatnonzero(np.diff(codes)) + 1
    if len(changes) > codes.max():
        row = int(np.argmax(np.diff(codes) < 0)) + 1
        raise InputError(
            f"The experiment {labels[row]!r} begins again at row {row}. Put each record's rows together, in order."
        )
    return tuple(changes.tolist())


def _check_times(index: pd.Index) -> None:
    if isinstance(index, pd.MultiIndex):
        raise InputError("y has an index of several levels. Pass one series with a time index, or use forecast_many.")
    if (times := as_times(index)) is None:
        return
    check_order(times, "y")
    if not find_step(times).even:
        warn(
            UnevenTimeWarning,
            "y's index is not evenly spaced, and its rows are taken as consecutive steps. "
            "If rows are absent, put them in as NaN, with y.asfreq(...) or y.reindex(...).",
        )


def _is_labelled(labels: Labels) -> bool:
    return labels.container == "pandas" or labels.time_column is not None


def check_same_rows(y: Labels, exog: Labels) -> None:
    if len(exog.index) != len(y.index):
        raise InputError(
            f"y has {plural(len(y.index), 'row')}, but exog has {len(exog.index):,}. Pass one row of exog for each "
            "row of y; future inputs go to forecast."
        )
    if _is_labelled(y) and _is_labelled(exog) and not y.index.equals(exog.index):
        differing = (i for i, (ours, theirs) in enumerate(zip(y.index, exog.index, strict=True)) if ours != theirs)
        if (row := next(differing, None)) is not None:
            raise InputError(
                f"y and exog have different indexes: row {row} is {y.index[row]} in y and {exog.index[row]} in exog. "
                "Align them with exog.reindex(y.index), or pass exog.to_numpy() to pair the rows by position."
            )


def column_order(given: tuple[Any, ...], fitted: tuple[Any, ...], name: str) -> list[int]:
    """Where each fitted column is among the given ones: by name if they share names, else by position."""
    if not fitted and given:
        raise InputError(f"The model was fitted without inputs. Leave {name} out, or fit again with it.")
    if None not in fitted and None not in given and set(given) & set(fitted):
        if set(given) != set(fitted):
            raise InputError(f"{name} has the columns {listing(given)}, but the model needs {listing(fitted)}.")
        return [given.index(column) for column in fitted]
    if len(given) != len(fitted):
        names = "" if None in fitted else f": {listing(fitted)}"
        raise InputError(f"{name} has {plural(len(given), 'column')}, but the model needs {len(fitted)}{names}.")
    if len(given) > 1 and all(isinstance(column, str) for column in (*given, *fitted)):
        warn(DataWarning, f"{name}'s columns {listing(given, 6)} are taken, in this order, for {listing(fitted, 6)}.")
    return list(range(len(given)))


def future_inputs(
    data: Data, exog: Any, h: int, needed: int, reason: str = "", work: str = "forecast", fill: bool = False
) -> Array:
    """The first `needed` rows of the inputs that follow `data`. Dated rows are found by their dates."""
    width = len(data.exog_columns)
    inputs = np.empty((0 if width else needed, width))
    if exog is not None and not (isinstance(exog, list | tuple | np.ndarray) and np.iterable(exog) and not len(exog)):
        inputs, labels, _ = convert_inputs(exog, fill, data.categories)
        inputs = inputs.take(column_order(labels.columns, data.exog_columns, "exog"), axis=1)
        if needed and len(inputs) and _is_labelled(labels):
            inputs = inputs[_first_future_row(data, inputs, labels.index, min(needed, len(inputs))) :]
    if len(inputs) < needed:
        reachable = h - needed + len(inputs) if work == "forecast" else 0
        raise InputError(
            f"exog has {plural(len(inputs), 'future row')}, but a {h}-step {work}{reason} needs {needed}. "
            f"Pass {plural(needed, 'row')}{f', or ask for h={reachable}' if reachable > 0 else ''}."
        )
    if inputs.dtype.kind == "c" and not data.is_complex:
        raise InputError("exog is complex, but the model was fitted to real data. Pass real inputs.")
    return np.ascontiguousarray(filled_inputs(inputs[:needed], data.exog_names, data.exog))


def _first_future_row(data: Data, inputs: Array, given: pd.Index, count: int) -> int:
    past = data.index
    times = as_times(given)
    past_times = as_times(past)
    if times is None or past_times is None:
        return 0
    first = continue_index(past, 1)[0]
    dated = isinstance(times, pd.DatetimeIndex | pd.PeriodIndex) and type(times) is type(past_times)
    found: Any = np.flatnonzero(times == first) if dated or times.dtype.kind == past_times.dtype.kind else []
    if not dated:
        # Numbers from 0 may only count the rows of a plan. They are times if the row before is the last one fitted.
        counted = times[0] == 0 and len(found) and not np.array_equal(inputs[found[0] - 1], data.exog[-1])
        return int(found[0]) if len(found) and not counted else 0
    check_order(times, "exog")
    if not find_step(past_times).even:  # such dates, as with holidays left out, cannot be foreseen
        return int((times <= past_times[-1]).sum())
    start = int(found[0]) if len(found) else 0
    for ours, theirs in zip(continue_index(past, count), times[start:], strict=False):
        if ours != theirs:
            raise InputError(
                f"exog has a row for {theirs} where the forecast needs {ours}. Pass the inputs from {first} on, "
                "or pass exog.to_numpy() to take the rows as they stand."
            )
    return start
