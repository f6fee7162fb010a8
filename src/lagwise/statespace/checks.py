"""What `StateSpace` refuses, and what it warns of."""

import numpy as np

from lagwise.core.checks import require_distinct_inputs, require_distinct_outputs
from lagwise.core.data import Data
from lagwise.core.errors import (
    ConvergenceWarning,
    FeedbackWarning,
    IdentificationWarning,
    InputError,
    listing,
    plural,
    warn,
)
from lagwise.core.limits import MAX_PARAMETERS
from lagwise.statespace import linear, survey
from lagwise.statespace.disturbance import Disturbance, autoregression, lag_price
from lagwise.statespace.identify import MOST_ORDER, Identified, is_slight
from lagwise.statespace.records import Records, complete_rows, delayed

_ROWS_FOR_EACH = 3  # values of the outputs, for each parameter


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
    outputs, inputs = records[0].y.shape[1], records[0].u.shape[1]
    parameters = order * (inputs + outputs + len(records)) + outputs * (inputs + 1)
    parameters += hidden * (2 * order + inputs + outputs + 1)
    return max(_ROWS_FOR_EACH * parameters // outputs, 6 * (inputs + outputs), 20), max(4 * order + 8, 16)


def allowed_orders(records: Records, order: int | None, hidden: int, delays: tuple[int, ...]) -> range:
    """The order that was asked for, or those that the rows and the inputs can support."""
    usable = delayed(records, delays)
    rows, longest = complete_rows(usable), max((len(record.y) for record in usable), default=0)
    outputs, inputs, least = records[0].y.shape[1], records[0].u.shape[1], order or 1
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


def warn_if_doubtful(found: Identified, disturbance: Disturbance, names: tuple[str, ...]) -> None:
    plant, longest = found.members[0].plant, max(len(record.y) for record in found.records)
    if found.feedback.any() and found.focus == "simulation" and not is_slight(found.members[0].errors(found.records)):
        warn(
            FeedbackWarning,
            f"There is feedback from the outputs to {listing(np.array(names)[found.feedback])}, which biases a fit by "
            "simulation error. Pass focus='prediction' for a linear model without that bias.",
        )
    elif plant.hidden:
        return
    elif not _inputs_matter(found, disturbance):
        warn(
            IdentificationWarning,
            "The inputs explain no more of the outputs than chance would, so the plant means little. Move them further "
            f"or for longer; or pass delay, if it is more than {survey.LONGEST_DELAY} rows or a tenth of the record.",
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


def _inputs_matter(found: Identified, disturbance: Disturbance) -> bool:
    """Whether the outputs are predicted better than by their own past alone, or else simulated well."""
    records, estimate = found.records, found.members[0]
    if np.nanmean(np.vstack(estimate.errors(records)) ** 2, axis=0).min() < 0.5:
        return True
    outputs = [record.y for record in records]
    alone, rows = Disturbance.of(outputs, autoregression(outputs), 0, 1.0), complete_rows(records)
    gain = rows * (np.linalg.slogdet(alone.covariance)[1] - np.linalg.slogdet(disturbance.covariance)[1])
    return bool(gain > lag_price(rows) * linear.degrees(estimate.plant))
