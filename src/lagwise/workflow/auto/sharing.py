"""Work that several members have in common, such as one cleaner's fit, is done once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from lagwise.core.data import Data
from lagwise.core.errors import held_warnings, warn
from lagwise.core.fit import Fit
from lagwise.core.model import Model
from lagwise.core.parallel import stop_if_abandoned

_Result = TypeVar("_Result")

_results: ContextVar[dict[Any, Any] | None] = ContextVar("results", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Within this block, `shared` remembers its results."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def shared(function: Callable[..., _Result], *arguments: Any) -> _Result:
    """`function(*arguments)`, with its warnings. Data and fits count as the same by identity."""
    results = _results.get()
    if results is None:
        return function(*arguments)
    key = (function, *arguments)
    if key not in results:
        with held_warnings() as warnings:
            results[key] = function(*arguments), warnings
    result: _Result = results[key][0]
    for category, message in results[key][1]:
        warn(category, message)
    return result


def fitted(model: Model[Fit], data: Data) -> Fit:
    return shared(_fit, _ByIdentity(model), data)


def refitted(fit: Fit, data: Data) -> Fit:
    return shared(_refit, fit, data)


def applied(fit: Fit, data: Data) -> Fit:
    return fit if data is fit._data else shared(type(fit)._on, fit, data)


class _ByIdentity:
    """A key for a model, whose options may be too large to compare, or have no hash."""

    def __init__(self, model: Model[Fit]) -> None:
        self.model = model

    def __hash__(self) -> int:
        return id(self.model)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.model is self.model


def _refit(fit: Fit, data: Data) -> Fit:
    stop_if_abandoned()
    return fit._refit(data)


def _fit(key: _ByIdentity, data: Data) -> Fit:
    stop_if_abandoned()
    return key.model._fit_data(data)
