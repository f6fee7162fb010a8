"""The series and its forecast as a sum of parts, in the user's units."""

import numpy as np
from scipy import fft

from lagwise.core.types import FloatArray
from lagwise.structural.parameters import CALENDAR, Run
from lagwise.structural.process import Filtered


def transformed_parts(run: Run, filtered: Filtered) -> dict[str, FloatArray]:
    """The regression's parts. The trend gains the level shifts and the slow part of the errors."""
    frequencies = np.arange(len(run.rows)) / (2 * len(run.rows))
    gain = np.interp(frequencies, *run.parameters.trend_gain)
    parts = dict(run.parts)
    parts["trend"] = parts["trend"] + filtered.level + fft.idct(gain * fft.dct(filtered.cleaned))
    if run.rows.place is not None and "week" in parts:
        # Within the day, a holiday borrows Sunday's shape from the week's columns.
        ordinary = run.parameters.regression.part("week", run.rows.without_holidays())
        parts["holidays"] = parts.get("holidays", 0) + parts["week"] - ordinary
        parts["week"] = ordinary
    return parts


def components(run: Run, filtered: Filtered) -> dict[str, FloatArray]:
    """The trend is transformed back. What the other parts add to it together is shared out in proportion to them.

    Under the log that is the logarithmic mean Divisia decomposition. A closure takes away whatever the rest come to.
    """
    transform = run.parameters.transform
    parts = transformed_parts(run, filtered)
    trend = parts.pop("trend")
    together = sum(parts.values(), np.zeros(len(trend)))
    together = np.where(np.abs(together) < 1e-6, 1e-6, together)
    level = transform.unbounded_inverse(trend)
    slope = (transform.unbounded_inverse(trend + together) - level) / together
    found = {"trend": level} | {name: slope * part for name, part in parts.items()}
    for closure in run.parameters.closures:
        found[closure.component] = found.get(closure.component, 0) - closure.marks(run.rows) * sum(found.values())
    first = [name for name in ("trend", *CALENDAR) if name in found]
    return {name: found[name] for name in first} | found
