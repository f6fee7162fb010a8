"""Refusals that several families make of data that is well formed but cannot be modelled."""

import numpy as np

from lagwise.core.capabilities import Capabilities
from lagwise.core.data import Data
from lagwise.core.errors import InputError, listing, plural
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.types import Array


def require_values(data: Data) -> None:
    empty = np.isnan(data.y).all(axis=0)
    if empty.any():
        what = "y" if empty.size == 1 else f"y's column {data.names[int(empty.argmax())]!r}"
        raise InputError(f"{what} has only missing values. Pass a series with values.")


def require_capable(capabilities: Capabilities, data: Data, model: str) -> None:
    """Refuse data that a model has declared it cannot take."""
    if data.y.shape[1] > 1 and not (capabilities.several_outputs or capabilities.curves):
        raise InputError(
            f"{model} fits one series, but y has the columns {listing(data.names)}. "
            "Pass one of them, or use Auto or ARMAX for several at once."
        )
    if not capabilities.complex_values:
        require_real(data, model)
    if data.exog_columns and not capabilities.inputs:
        raise InputError(f"{model} takes no inputs, but there are {listing(data.exog_names)}. Leave them out.")
    if data.breaks and not capabilities.experiments:
        raise InputError(f"{model} learns from one record only. Leave experiments out, or use ARMAX.")
    if capabilities.least_values > 1:
        counts = np.sum(~np.isnan(data.y), axis=0)
        if counts.min() < capabilities.least_values:
            what = "y" if len(counts) == 1 else f"y's column {data.names[int(counts.argmin())]!r}"
            values = plural(int(counts.min()), "value")
            raise InputError(f"{what} has too few rows: {values}. Pass at least {capabilities.least_values}.")


def require_real(data: Data, model: str) -> None:
    if data.is_complex:
        raise InputError(f"{model} takes real values, but the data is complex. Use ARMAX, or fit each part alone.")


def require_distinct_inputs(data: Data, intercept: bool = True) -> None:
    """Name the inputs whose effects no fit could tell apart."""
    if not data.exog.size:
        return
    exog = np.asfortranarray(data.exog)  # NumPy reduces a few long columns slowly unless they are contiguous
    constant = (exog == exog[0]).all(axis=0) & (intercept | (exog[0] == 0))
    if constant.any():
        names = np.array(data.exog_names)
        raise InputError(
            f"exog is constant in {listing(names[constant])}, so that effect cannot be estimated. "
            "Leave it out of exog; the intercept covers a constant."
        )
    if tied := tied_columns(exog, intercept):
        names = np.array(data.exog_names)
        raise InputError(
            f"exog's columns {listing(names[tied])} repeat each other: one follows exactly from the rest. "
            f"Leave out {str(names[tied[-1]])!r}."
        )


def require_distinct_outputs(data: Data) -> None:
    """Name the outputs that make the residual covariance singular. Constant ones are let through."""
    if data.y.shape[1] < 2:
        return
    missing = np.isnan(data.y)
    complete = np.asfortranarray(data.y[~missing.any(axis=1)] if missing.any() else data.y)
    varying = np.flatnonzero((complete != complete[:1]).any(axis=0))
    if tied := tied_columns(complete[:, varying], centre=True):
        names = np.array(data.names)[varying]
        raise InputError(
            f"y's columns {listing(names[tied])} repeat each other: one follows exactly from the rest. "
            f"Leave out {str(names[tied[-1]])!r}, and compute it from the others' forecasts."
        )


def tied_columns(values: Array, centre: bool) -> list[int]:
    """The first set of columns of which the last is a linear combination of the rest; empty if there is none."""
    if not 1 < values.shape[1] < len(values) - 1:
        return []
    values = values - values.mean(axis=0) if centre else values
    triangle = qr_triangle(values / np.abs(values).max(axis=0))
    triangle /= np.linalg.norm(triangle, axis=0)
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < 1e-12)
    if not len(dependent):
        return []
    last = int(dependent[0])
    weights = np.linalg.solve(triangle[:last, :last], triangle[:last, last])
    return [*np.flatnonzero(np.abs(weights) > 1e-6).tolist(), last]
