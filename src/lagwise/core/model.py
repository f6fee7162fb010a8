"""The base of every model: a frozen specification that turns data into a fit."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, ClassVar, Generic, TypeVar

from lagwise.core.capabilities import Capabilities
from lagwise.core.checks import require_capable, require_values
from lagwise.core.data import Data, prepare
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.parallel import one_blas_thread

_Fit = TypeVar("_Fit", bound=Fit, covariant=True)


class Model(ABC, Generic[_Fit]):
    """A frozen specification. An option left at None is chosen from the data.

    Subclasses are dataclasses with `frozen=True, repr=False`, which check their options in `__post_init__`.
    """

    _capabilities: ClassVar[Capabilities] = Capabilities()

    def fit(self, y: Any, exog: Any = None, *, experiments: Any = None) -> _Fit:
        """Estimate the model, and return a separate, immutable fit.

        Parameters
        ----------
        y : list, array, or pandas or polars object
            The series, with a row for each time and a column for each output. NaN marks a missing value.
        exog : list, array, or pandas or polars object, optional
            The inputs, with a row for each row of `y`. A column of text, or of categories that are not numbers,
            becomes indicators.
        experiments : list, array, or pandas or polars object, optional
            A label for each row, where the rows are separate records of one plant. Forecasts go on from the last.
        """
        return self._fit_data(prepare(y, exog, None, self._capabilities.untidy_inputs, experiments))

    def _fit_data(self, data: Data) -> _Fit:
        """`fit`, for code that already holds converted data."""
        require_values(data)
        require_capable(self._capabilities, data, type(self).__name__)
        with one_blas_thread:
            return self._fit(data)

    @abstractmethod
    def _fit(self, data: Data) -> _Fit:
        """Estimate on data in which every output has a value."""

    # What the workflows ask of a model. A family overrides those that apply to it.

    @property
    def _period(self) -> int | None:
        """The rows in a season, if the specification fixes them."""
        return None

    @property
    def _input_delay(self) -> int:
        """The steps that can be forecast with no future inputs, as far as the specification fixes them."""
        return 0

    def _for_horizon(self, h: int) -> "Model[_Fit]":
        """The model for forecasts of `h` steps. One that is trained for a horizon, and was given none, takes this."""
        return self

    def _pooled(self, sample: Sequence[Data]) -> "Model[Fit]":
        """With `Capabilities.pooling`: learn from these series, and return a model that brings that to each fit.

        The series have one output, and the same step and inputs. The result is then fitted to other series too.
        """
        raise NotImplementedError(f"{type(self).__name__} does not pool")

    def _settle(self, **options: Any) -> None:
        """Store checked options from `__post_init__`, past the freeze."""
        for name, value in options.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        options = [(field, getattr(self, field.name)) for field in fields(self)]  # type: ignore[arg-type]
        shown = [f"{field.name}={value!r}" for field, value in options if value != field.default]
        return f"{type(self).__name__}({', '.join(shown)})"


def require_model(model: Any) -> Model[Fit]:
    if isinstance(model, Model):
        return model
    if isinstance(model, Fit):
        raise InputError("model is a fit. Pass its specification, fit.model.")
    remedy = f"Call it: {model.__name__}()." if isinstance(model, type) else "Pass one such as lagwise.Auto()."
    raise InputError(f"model is {model!r:.60}, not a model. {remedy}")
