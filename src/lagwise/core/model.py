"""The base of every model: a frozen specification that turns data into a fit."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, Generic, TypeVar

from lagwise.core.checks import require_values
from lagwise.core.data import Data, prepare
from lagwise.core.errors import InputError
from lagwise.core.fit import Fit
from lagwise.core.parallel import one_blas_thread

_Fit = TypeVar("_Fit", bound=Fit, covariant=True)


class Model(ABC, Generic[_Fit]):
    """A frozen specification. An option left at None is chosen from the data.

    Subclasses are dataclasses with `frozen=True, repr=False`, which check their options in `__post_init__`.
    """

    def fit(self, y: Any, exog: Any = None) -> _Fit:
        """Estimate the model, and return a separate, immutable fit.

        Parameters
        ----------
        y : list, array, or pandas or polars object
            The series, with a row for each time and a column for each output. NaN marks a gap.
        exog : list, array, or pandas or polars object, optional
            The inputs, with a row for each row of `y`.
        """
        return self._fit_data(prepare(y, exog))

    def _fit_data(self, data: Data) -> _Fit:
        """`fit`, for code that already holds converted data."""
        require_values(data)
        with one_blas_thread:
            return self._fit(data)

    @abstractmethod
    def _fit(self, data: Data) -> _Fit:
        """Estimate on data in which every output has a value."""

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
