"""Estimate an ARMAX model from a stream."""

import copy
import os
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lagwise.armax import forecasting
from lagwise.armax.control import input_range, minimum_variance_input
from lagwise.armax.orders import Coefficients, Matrices
from lagwise.armax.recursion import Recursion, _advance
from lagwise.core import options, saving
from lagwise.core.convert import LARGEST, convert
from lagwise.core.data import Data, check_same_rows, column_order, future_inputs
from lagwise.core.distributions import part_deviations
from lagwise.core.errors import InputError, plural
from lagwise.core.forecast import Forecast, normal_quantile
from lagwise.core.labels import Labels
from lagwise.core.limits import MAX_HORIZON, MAX_PARAMETERS
from lagwise.core.numerics.jit import bound
from lagwise.core.storage.schema import adding, require_shape, saved
from lagwise.core.types import Array

if TYPE_CHECKING:
    from lagwise.armax.model import ARMAX

_SCALARS = frozenset({float, int, np.float64})


@saved("armax.Tracker", "model forgetting columns exog_columns state times", [adding(times=None)])
@dataclass(eq=False, repr=False)
class Tracker(Matrices):
    """Extended least squares on a stream, in constant memory. `ARMAX.track` makes one.

    The first sample sets the numbers of outputs and inputs. A call that raises leaves the tracker as it was.
    Threads may share a tracker: their calls take turns.

    Attributes
    ----------
    model : ARMAX
    forgetting : float

    Notes
    -----
    This is recursive least squares on lagged outputs, inputs and past residuals, which stand in for the unobserved
    noise. A forgetting factor λ gives a sample of age k the weight λᵏ.

    References
    ----------
    .. [1] Bercu (1991), "Sur l'estimateur des moindres carrés généralisé d'un modèle ARMAX", Annales de l'I.H.P. B 27.

    Examples
    --------
    >>> import lagwise as lw
    >>> y = lw.ARMAXProcess(A=[0.8]).simulate(5000)
    >>> tracker = lw.ARMAX(ar=1, ma=0).track()
    >>> errors = tracker.extend(y[:-1])
    >>> error = tracker.update(y[-1])
    >>> tracker.A.round(1)
    array([[[0.8]]])
    """

    model: "ARMAX"
    forgetting: float = 1.0
    _columns: tuple[Any, ...] = ()
    _exog_columns: tuple[Any, ...] = ()
    _state: dict[str, Array] | None = None
    _times: tuple[int, tuple[str, ...]] | None = None  # a count of samples, and the times of the last of them

    def __post_init__(self) -> None:
        self.forgetting = options.positive("forgetting", self.forgetting, high=1)
        self._orders = self.model._orders()
        self._lock = threading.RLock()
        self._recursion: Recursion | None = None
        self._scalar_inputs: int | None = None
        if self._state is not None:
            self._open(self._state["theta"].dtype, self._columns, self._exog_columns)

    def _open(self, dtype: np.dtype, columns: tuple[Any, ...], exog_columns: tuple[Any, ...]) -> Recursion:
        """Lay the state out in memory of this type, carrying over what there is of it."""
        outputs = len(columns)
        inputs = len(exog_columns)
        if self._orders.width(outputs, inputs) > MAX_PARAMETERS:
            raise InputError(f"A tracker takes at most {MAX_PARAMETERS:,} regressors. Lower the orders.")
        options.require_room("A tracker's covariances of the outputs", 3, outputs, outputs)
        dtype = np.dtype(complex if dtype.kind == "c" else float)
        recursion = Recursion(self._orders, outputs, inputs, dtype, self.model.prior, self.forgetting)
        if self._state is not None:
            for name, block in recursion.blocks.items():
                require_shape(self._state[name], block.shape, "f" + dtype.kind)
                block[...] = self._state[name]
        self._recursion = recursion
        self._state = recursion.blocks
        self._columns = columns
        self._exog_columns = exog_columns
        if outputs == 1 and inputs <= 1 and dtype.kind == "f":
            self._scalar_inputs = inputs
            self._row = np.zeros((1, 1 + inputs))
            self._cells = self._row.data.cast("B").cast("d")  # quicker to write and read than the array
            self._take_row: Callable[[], Any] = self._bind_and_take_row
        else:
            self._scalar_inputs = None
        return recursion

    def _bind_and_take_row(self) -> None:
        """The kernel is bound at the first single sample, so that opening or copying a tracker compiles nothing."""
        self._take_row = bound(_advance, self._started().memory, self._row)
        self._take_row()

    def _take(self, y: Array, exog: Array, columns: tuple[Any, ...], exog_columns: tuple[Any, ...]) -> Array:
        """Take in checked rows, and return their errors with the columns in the caller's order."""
        if len(exog) != len(y):
            raise InputError(f"y has {plural(len(y), 'row')}, but exog has {len(exog):,}. Pass one for each.")
        with self._lock:
            return self._advance(y, exog, columns, exog_columns)

    def _advance(self, y: Array, exog: Array, columns: tuple[Any, ...], exog_columns: tuple[Any, ...]) -> Array:
        recursion = self._recursion
        dtype = np.result_type(y, exog)
        if recursion is None:
            if bool(self._orders.exog_lags) != bool(exog_columns):
                remedy = "Pass exog" if self._orders.exog_lags else "Leave exog out, or give the model exog_lags"
                raise InputError(f"The tracker's model has exog_lags={self._orders.exog_lags}. {remedy}.")
            return self._open(dtype, columns, exog_columns).advance(y, exog)[:, : len(columns)]
        order = column_order(columns, self._columns, "y")
        exog_order = column_order(exog_columns, self._exog_columns, "exog")
        if dtype.kind == "c" and recursion.memory.dtype.kind != "c":
            recursion = self._open(dtype, self._columns, self._exog_columns)
        return recursion.advance(y[:, order], exog[:, exog_order])[:, np.argsort(order)]

    def update(self, y: Any, exog: Any = None) -> Any:
        """Take in one sample, and return its prediction error: NaN while the lags fill, and at a missing value.

        Parameters
        ----------
        y : number, or one for each output
            NaN marks a missing value. The estimates are then not updated until it has left the lags of y.
        exog : number, or one for each input, optional
            The inputs at the same time.
        """
        if type(y) in _SCALARS and abs(y) < LARGEST:
            with self._lock:
                if self._scalar_inputs == 1 and type(exog) in _SCALARS and abs(exog) < LARGEST:
                    self._cells[0] = y
                    self._cells[1] = exog
                    self._take_row()
                    return self._cells[0]
                if self._scalar_inputs == 0 and exog is None:
                    self._cells[0] = y
                    self._take_row()
                    return self._cells[0]
        values, columns = _sample(y, "y", gaps=True)
        inputs, exog_columns = _sample(exog, "exog", gaps=False)
        errors = self._take(values, inputs, columns, exog_columns)[0]
        if isinstance(y, pd.Series | Mapping):
            return pd.Series(errors, list(columns))
        return errors if np.ndim(y) else errors.item()

    def extend(self, y: Any, exog: Any = None) -> Any:
        """Take in a block of samples, and return their prediction errors, shaped and labelled like `y`.

        Parameters
        ----------
        y, exog
            As for `ARMAX.fit`.
        """
        values, labels = convert(y, "y")
        if not values.size:
            return labels.wrap(values)
        if exog is None:
            return labels.wrap(self._take(values, values[:, :0], labels.columns, ()))
        inputs, input_labels = convert(exog, "exog", gaps=False)
        check_same_rows(labels, input_labels)
        return labels.wrap(self._take(values, inputs, labels.columns, input_labels.columns))

    def control(self, y: Any, target: Any, limits: Any = None, probe: Any = None, inputs: int | None = None) -> Any:
        """Take in the newest output, and return and record the input that aims the next one at `target`.

        The model needs `delay=1`. Until B₁ is known well, the input is cautious and carries a probing signal.

        Parameters
        ----------
        y, target : number, or one for each output
            The output now, and what the next should be.
        limits : pair, optional
            The lowest and the highest input, each a number or one for each input. The input is clipped to them.
        probe : number, or one for each input, optional
            The size of the probing signal: by default a quarter of the range of `limits`, or else 1.
        inputs : int, optional
            The number of inputs, if this is the tracker's first sample. By default, as many as outputs.
        """
        if self._orders.delay != 1 or any(self._orders.extra_delays) or not self._orders.exog_lags:
            raise InputError("control needs an input that acts on the next output. Use exog_lags ≥ 1 and delay=1.")
        values, columns = _sample(y, "y", gaps=True)
        wanted, target_columns = _sample(target, "target", gaps=False)
        wanted = wanted[0, column_order(target_columns, self._columns or columns, "target")]
        count = len(self._exog_columns) or (len(columns) if inputs is None else options.whole("inputs", inputs, 1))
        if inputs not in (None, count):
            raise InputError(f"inputs is {inputs!r}, but the tracker has {count}. Leave it out.")
        low, high, size = input_range(limits, probe, count)
        dtype = np.result_type(values, wanted, *([] if self._recursion is None else [self._recursion.memory]))
        if limits is not None and dtype.kind == "c":
            raise InputError("limits cannot bound a complex input. Leave them out.")

        rest = np.clip(0, low, high)
        with self._lock:
            self._take(values, rest[None].astype(dtype), columns, (None,) * count)  # the newest input acts only later
            recursion = self._started()
            chosen = minimum_variance_input(recursion, wanted, size)
            chosen = chosen if limits is None else chosen.clip(low, high)
            recursion.blocks["inputs"][0] = chosen - recursion.blocks["origin"][recursion.outputs :]
        return chosen.item() if count == 1 and np.ndim(y) == 0 else chosen

    def forecast(self, h: int, exog: Any = None, level: Any = (80, 95)) -> Forecast:
        """Forecast the next samples from the present estimates.

        Parameters
        ----------
        h, exog, level
            As for `Fit.forecast`.
        """
        h = options.whole("h", h, 1, MAX_HORIZON)
        # From a copy, since the intervals are worked out later, when more samples may have come.
        return copy.copy(self)._forecast(h, exog, options.percent_levels(level))

    def _forecast(self, h: int, exog: Any, levels: tuple[float, ...]) -> Forecast:
        recursion = self._started()
        if np.isnan(recursion.noise_cov).any():
            raise InputError("The tracker has only filled its lags so far. Give it more samples before a forecast.")
        history = recursion.history()
        y = history.y if len(history.y) else recursion.blocks["last"][None].copy()
        index = pd.RangeIndex(recursion.samples - len(y), recursion.samples)
        labels = Labels("numpy" if None in self._columns else "pandas", recursion.outputs == 1, index, self._columns)
        recent = Data(y, np.zeros((len(y), recursion.inputs), y.dtype), labels, self._exog_columns)
        inputs = future_inputs(recent, exog, h, *forecasting.future_rows(self._orders, h))
        missing = recursion.latest_missing()
        ahead = forecasting.distribution(self._coefficients, self.noise_cov, history, missing, inputs, h)
        return Forecast(ahead, levels, recent)

    def _next(self) -> Array:
        """The next sample's prediction and its 95% bounds, as three rows; NaN while they cannot be made."""
        recursion = self._started()
        if np.isnan(recursion.noise_cov).any() or forecasting.future_rows(self._orders, 1)[0]:
            return np.full((3, recursion.outputs), np.nan)
        if recursion.blocks["unseen"].any():
            return np.vstack([part.reshape(1, -1) for part in self.forecast(1, level=95)._bands])
        mean = recursion.blocks["theta"] @ recursion.next_regressor() + recursion.blocks["origin"][: recursion.outputs]
        margin = normal_quantile(95) * part_deviations(recursion.noise_cov.diagonal().real, mean)
        return np.array([mean, mean - margin, mean + margin])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to a file, from which `lagwise.load` resumes.

        Parameters
        ----------
        path : str or path
            The file. An existing one is replaced only once the new one is whole.
        """
        saving.save(copy.copy(self), path)

    def _note_times(self, times: tuple[str, ...]) -> None:
        """Keep the times of the latest samples, so that a run that resumes can tell whether it follows on."""
        self._times = (self.samples, times)

    def _latest_times(self) -> tuple[str, ...]:
        """The times last noted, unless samples without times have come since."""
        samples, times = self._times or (0, ())
        return times if samples == self.samples else ()

    def _started(self) -> Recursion:
        if self._recursion is None:
            raise InputError("The tracker has seen no sample yet. Call update or extend first.")
        return self._recursion

    @property
    def _coefficients(self) -> Coefficients:
        return self._orders.split(self._started().theta, self._started().inputs)

    @property
    def samples(self) -> int:
        """The number of samples taken in."""
        return 0 if self._recursion is None else self._recursion.samples

    @property
    def noise_cov(self) -> Array:
        """The covariance of the prediction errors, each weighted by 1 − φᴴS⁻¹φ so that the first do not swamp it."""
        return self._started().noise_cov

    @property
    def prediction_cov(self) -> Array:
        """The paper's first estimator of the noise covariance: the mean outer product of the prediction errors."""
        return self._started().prediction_cov

    @property
    def residual_cov(self) -> Array:
        """The paper's second: the mean outer product of the residuals, which are taken after each update."""
        return self._started().residual_cov

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            state = self._state and {name: block.copy() for name, block in self._state.items()}
            return Tracker, (self.model, self.forgetting, self._columns, self._exog_columns, state, self._times)

    def __repr__(self) -> str:
        return f"<tracker of {self.model!r} after {plural(self.samples, 'sample')}, forgetting {self.forgetting:g}>"


def _sample(value: Any, name: str, gaps: bool) -> tuple[Array, tuple[Any, ...]]:
    """One sample as a row, and its columns' names."""
    if value is None and not gaps:
        return np.empty((1, 0)), ()
    if isinstance(value, pd.Series | Mapping):
        return convert([list(dict(value).values())], name, gaps)[0], tuple(dict(value))
    values = np.array(value, ndmin=2) if isinstance(value, np.ndarray | float | complex) else None
    if values is None or values.ndim > 2 or values.dtype.char not in "dD" or not (np.abs(values) < LARGEST).all():
        values = convert([value], name, gaps)[0] if np.ndim(value) < 2 else convert(value, name, gaps)[0]
    if len(values) != 1 or not values.size:
        raise InputError(f"{name} has shape {np.shape(value)}, but this takes one sample. Use extend for a block.")
    return values, (None,) * values.shape[1]
