"""Refusals of data that a nonlinear autoregression cannot be fitted to."""

import numpy as np

from lagwise.core.checks import require_distinct_outputs
from lagwise.core.data import Data
from lagwise.core.errors import DataWarning, InputError, listing, plural, warn
from lagwise.core.limits import MAX_PARAMETERS
from lagwise.core.types import BoolArray, FloatArray
from lagwise.neural.layout import Layout

_EXACT = 1e-16  # a mean square error, in standardised units: errors of 1e-8, half of a double's digits
_SINGULAR = 1e-13  # an eigenvalue, as a share of the largest: some hundred roundings


def require_regressors(layout: Layout) -> None:
    if not len(layout.channels):
        raise InputError("lags is 0 and there is no exog, so nothing is left to predict from. Pass lags of 1 or more.")


def require_rows(data: Data, layout: Layout, rows: int, weights: int, needed: int, reducible: str) -> None:
    """Refuse `weights` that need more complete rows than there are."""
    if weights > MAX_PARAMETERS:
        raise InputError(
            f"The model has {weights:,} weights, and at most {MAX_PARAMETERS:,} can be fitted. "
            f"Reduce {reducible or 'the outputs'}."
        )
    if rows < needed:
        remedies = [f"reduce {reducible}"] if reducible else []
        where = " of each experiment" if data.breaks else ""
        if np.isnan(data.y).any():
            remedies.append("fill some missing values")
            where += " and those with missing values"
        remedies.append("pass more rows")
        raise InputError(
            f"The model has {plural(weights, 'weight')} and needs {needed:,} complete rows, but y has {rows:,} after "
            f"the first {layout.depth:,}{where}. {', or '.join(remedies).capitalize()}."
        )


def idle_inputs(data: Data, layout: Layout, x: FloatArray) -> BoolArray:
    """Warn of the rows of x that hold an input which changes only where the fit does not look, and mark them."""
    idle = np.zeros(len(x), bool)
    for row in range(1 + layout.outputs * len(layout.lags), len(x)):
        idle[row] = x[row].min() == x[row].max()
    if idle.any():
        warn(
            DataWarning,
            f"exog is constant in {listing(np.array(layout.names(data))[idle[1:]])} over the rows fitted, which leave "
            f"out the first {layout.depth:,} and those with missing values, so that gets no effect. "
            "Leave it out of exog.",
        )
    return idle


def is_exact(errors: FloatArray) -> bool:
    return bool(np.square(errors).mean() < _EXACT)


def require_noise_in_each_output(data: Data, errors: FloatArray, loss: str) -> None:
    """Name an output whose errors, of shape (outputs, rows), are zero or follow from the others'."""
    covariance = errors @ errors.T / errors.shape[1]

    def is_singular(outputs: int) -> bool:
        variances = np.linalg.eigvalsh(covariance[:outputs, :outputs])
        return bool(variances[0] < _EXACT + _SINGULAR * variances[-1])

    if len(errors) < 2 or not is_singular(len(errors)):
        return
    require_distinct_outputs(data)
    if loss == "logdet" and not is_exact(errors):
        name = next(name for count, name in enumerate(data.names, 1) if is_singular(count))
        raise InputError(
            f"y's column {name!r} is constant, or follows exactly from the lags and the other columns, so the "
            "determinant of the residual covariance is zero. Leave it out, or pass it as exog."
        )
