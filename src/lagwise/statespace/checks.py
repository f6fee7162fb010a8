"""What `StateSpace` refuses, and what it warns of."""

import numpy as np

from lagwise.core.checks import require_distinct_inputs, require_distinct_outputs
from lagwise.core.data import Data
from lagwise.core.errors import (
    ConvergenceWarning,
    DataWarning,
    FeedbackWarning,
    IdentificationWarning,
    InputError,
    listing,
    plural,
    warn,
)
from lagwise.core.limits import MAX_PARAMETERS
from lagwise.core.types import BoolArray, FloatArray
from lagwise.statespace import linear, survey
from lagwise.statespace.disturbance import Disturbance, autoregression, lag_price
from lagwise.statespace.identify import MOST_ORDER, Identified, is_slight
from lagwise.statespace.records import Records, complete_rows, delayed

_ROWS_FOR_EACH = 3  # values of the outputs, for each parameter
_WILD = 15  # median absolute deviations, which is ten standard deviations of normal errors
_UNSTABLE = 0.01  # growth in a row; a judgement, above the scatter of an integrator's estimated pole
_NEGLIGIBLE = 0.5  # of an output's standard deviation: a smaller error is no outlier, however good the fit


def require_plant_data(data: Data) -> None:
    if not data.exog_columns:
        raise InputError("StateSpace models how inputs drive a plant, and exog is missing. Pass it, or use ARMAX.")
    names = np.array(data.exog_names)
    if (still := (data.exog == data.exog[0]).all(axis=0)).any():
        raise InputError(
            f"exog is constant in {listing(names[still])}, which therefore does not excite the plant. "
            "Leave it out, or record an experiment in which it moves, as by steps or a random binary signal."
        )
    if (flat := np.nanmax(data.y, axis=0) == np.nanmin(data.y, axis=0)).any():
        raise InputError(f"y is constant in {listing(np.array(data.names)[flat])}. Leave that out: it has no dynamics.")
    require_distinct_inputs(data)
    require_distinct_outputs(data)


def _needs(order: int, hidden: int, records: Records) -> tuple[int, int]:
    """The complete rows that a model needs in all, and the rows of its longest record."""
    outputs = records[0].y.shape[1]
    inputs = records[0].u.shape[1]
    parameters = order * (inputs + outputs + len(records)) + outputs * (inputs + 1)
    parameters += hidden * (2 * order + inputs + outputs + 1)
    return max(_ROWS_FOR_EACH * parameters // outputs, 6 * (inputs + outputs), 20), max(4 * order + 8, 16)


def allowed_orders(records: Records, order: int | None, hidden: int, delays: tuple[int, ...]) -> range:
    """The order that was asked for, or those that the rows and the inputs can support."""
    usable = delayed(records, delays)
    rows = complete_rows(usable)
    longest = max((len(record.y) for record in usable), default=0)
    outputs = records[0].y.shape[1]
    inputs = records[0].u.shape[1]
    least = order or 1
    size = f"order {least}" + (f" with {plural(hidden, 'hidden unit')}" if hidden else "")
    needed, length = _needs(least, hidden, records)
    if rows < needed:
        delay = " after the delay" if max(delays) > 1 else ""
        remedy = ", or lower the order" if least > 1 else ""
        raise InputError(
            f"y has too few rows: {rows:,} with every output{delay}, where {size} needs {needed:,}. "
            f"Pass more rows{remedy}."
        )
    if longest < length:
        raise InputError(
            f"y has too few rows in its longest record: {longest:,}, where {size} needs {length:,}. "
            "Pass a longer experiment, or lower the order."
        )
    weights = (least + outputs + hidden) * (least + inputs + 1 + hidden) - hidden**2 + least * len(records)
    if weights > MAX_PARAMETERS:
        raise InputError(
            f"The model has {weights:,} parameters, and at most {MAX_PARAMETERS:,} can be fitted. "
            "Lower the order, or use fewer signals or experiments."
        )
    most = order or max(MOST_ORDER, 3 * outputs)
    while most > least and np.greater(_needs(most, hidden, records), (rows / 2, longest / 2)).any():
        most -= 1
    return range(least, most + 1)


def excited_orders(records: Records, names: tuple[str, ...], orders: range) -> range:
    """Those of the orders that the inputs can reveal: n states take an input that excites 2n dimensions."""
    ranks = np.array([survey.excitation(records, column) for column in range(len(names))])
    if (copies := survey.echoes(records)).any():
        warn(
            IdentificationWarning,
            f"exog's {listing(np.array(names)[copies])} follows from the other inputs, at most a few rows apart, so "
            "their effects cannot be told apart. Leave it out, or record an experiment in which it moves on its own.",
        )
    poor = ranks < min(survey.RICH, 2 * orders[-1])
    if not poor.any():
        return orders
    waves = plural((int(ranks[poor].max()) + 1) // 2, "sine wave")
    cause = f"{listing(np.array(names)[poor])} holds no more than {waves} or a trend"
    remedy = "Record an experiment with a richer input, such as steps, a chirp or a random binary signal"
    most = max(int(ranks.sum()) // 2, 1) if poor.all() else orders[-1]
    if most < orders[0]:
        raise InputError(f"exog does not excite a plant of order {orders[0]}: {cause}. {remedy}, or pass order={most}.")
    warn(
        IdentificationWarning,
        f"exog barely excites the plant: {cause}, so the model holds for such inputs only. {remedy}.",
    )
    return range(orders[0], min(most, orders[-1]) + 1)


def warn_if_unreliable(found: Identified, disturbance: Disturbance, names: tuple[str, ...]) -> None:
    plant = found.members[0].plant
    longest = max(len(record.y) for record in found.records)
    if found.feedback.any() and found.focus == "simulation" and not is_slight(found.members[0].errors(found.records)):
        warn(
            FeedbackWarning,
            f"There is feedback from the outputs to {listing(np.array(names)[found.feedback])}, which biases a fit by "
            "simulation error. Pass focus='prediction' for a linear model without that bias.",
        )
        return
    if plant.hidden:
        return
    if not _inputs_matter(found, disturbance):
        warn(
            IdentificationWarning,
            "The inputs explain no more of the outputs than chance would, so the plant means little. Move them further "
            f"or for longer; or pass delay, if it is more than {survey.LONGEST_DELAY} rows or a tenth of the record.",
        )
    if found.feedback.any() and survey.growth(found.records) > max(_UNSTABLE, 10 / longest):
        warn(
            IdentificationWarning,
            "The plant seems to be unstable without its controller, and StateSpace fits no such plant. Use ARMAX.",
        )
    elif plant.radius > 1 - 0.1 / longest:
        warn(
            IdentificationWarning,
            "The plant has a pole on the unit circle, and StateSpace fits none beyond it. If the outputs drift, remove "
            "the trend; if the plant is unstable and held by a controller, use ARMAX.",
        )
    elif not found.converged:
        warn(
            ConvergenceWarning,
            "The fit was still improving slowly when it stopped, as happens when the order is higher than the data "
            "supports, or the plant is not linear. Lower the order, or leave order and hidden at None.",
        )


def outliers(errors: FloatArray) -> BoolArray:
    """Which of these errors are wild values that rule the fit: a few, far out, with most of an output's squares."""
    deviations = np.abs(errors - np.nanmedian(errors, axis=0))
    wild = deviations > _WILD * np.nanmedian(deviations, axis=0) + _NEGLIGIBLE
    ruling = np.nansum(wild * deviations**2, axis=0) > np.nansum(deviations**2, axis=0) / 2
    few = wild.sum(axis=0) <= max(len(errors) // 100, 1)
    return np.asarray(wild & ruling & few)


def warn_of_outliers(data: Data, errors: FloatArray) -> None:
    """`errors` are those of the simulation, standardised, with a row for each of the data's."""
    if (wild := outliers(errors)).any():
        row, column = np.unravel_index(np.argmax(np.where(wild, np.abs(errors), 0)), errors.shape)
        warn(
            DataWarning,
            f"y has {plural(int(wild.sum()), 'outlier')}, the largest in {data.names[column]!r} at row "
            f"{data.index[row]}, which can rule a least-squares fit. If the logger is at fault, put NaN there.",
        )


def _inputs_matter(found: Identified, disturbance: Disturbance) -> bool:
    """Whether the outputs are predicted better than by their own past alone, or else simulated well."""
    records = found.records
    estimate = found.members[0]
    if np.nanmean(np.vstack(estimate.errors(records)) ** 2, axis=0).min() < 0.5:
        return True
    outputs = [record.y for record in records]
    alone = Disturbance.of(outputs, autoregression(outputs), 0, 1.0)
    rows = complete_rows(records)
    gain = rows * (np.linalg.slogdet(alone.covariance)[1] - np.linalg.slogdet(disturbance.covariance)[1])
    return bool(gain > lag_price(rows) * linear.degrees(estimate.plant))
