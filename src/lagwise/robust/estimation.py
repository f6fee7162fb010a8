"""The way from a standardised series to an estimate, for each method."""

from typing import NamedTuple

import numpy as np

from lagwise.core.types import FloatArray, IntArray
from lagwise.robust.bmm import estimate_bmm
from lagwise.robust.cleaning import Cleaned, extend, gross_outliers, rule_for, settle
from lagwise.robust.default import PLAIN, Result, estimate_default
from lagwise.robust.detection import tie_floor
from lagwise.robust.likelihood import FINE, Sample, maximise_likelihood, maximise_widely
from lagwise.robust.search import Wishes, choose_model
from lagwise.robust.tra import estimate_tra

_SEARCH_ROWS = 2000  # the latest; more would seldom change the choice
_SEARCH_CYCLES = 8


class Start(NamedTuple):
    """What an earlier fit of the same orders gives to begin from."""

    partials: FloatArray
    kinds: IntArray


def estimate(sample: Sample, wishes: Wishes, method: str, truncation: int | None, start: Start | None) -> Result:
    floor, fixed = tie_floor(sample.y), wishes.fixed()
    unmarked = np.zeros(len(sample.y), np.int64)
    if method in ("tra", "ra"):
        assert fixed is not None
        solved = estimate_tra(fixed, sample.y, truncation)
        name = f"{'truncated ' * (method == 'tra')}residual autocovariances"
        return Result(solved, rule_for(solved, sample, floor), name, unmarked)
    if method == "ml":
        orders = fixed or _cleaned(sample, wishes, floor).estimate.orders
        plain = maximise_likelihood(orders, sample, unmarked, maximise_widely(orders, sample, unmarked).params, FINE)
        return Result(plain, rule_for(plain, sample, floor), PLAIN, unmarked)

    if fixed is not None and start is not None:
        cleaned = settle(fixed, sample, start.kinds, floor, start.partials)
    else:
        cleaned = _cleaned(sample, wishes, floor)
    if method == "mixture":
        return estimate_default(cleaned, sample)
    levelled = sample._replace(y=sample.y - cleaned.found.level)
    bounded = estimate_bmm(cleaned.estimate, levelled, floor)
    return Result(bounded, cleaned.rule, "bounded MM", cleaned.found.kinds)


def _cleaned(sample: Sample, wishes: Wishes, floor: float) -> Cleaned:
    """The model with its outliers settled. A long series gets its orders and its start from its latest rows."""
    orders = wishes.fixed()
    if orders is not None:
        return settle(orders, sample, gross_outliers(sample, orders.period, floor), floor)
    recent = sample.tail(max(_SEARCH_ROWS, _SEARCH_CYCLES * wishes.period))
    cleaned = choose_model(recent, wishes, floor)
    if len(recent.y) == len(sample.y):
        return cleaned
    return extend(cleaned, sample)
