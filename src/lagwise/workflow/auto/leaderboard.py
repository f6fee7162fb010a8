"""Every candidate's score in the trial, its weight, and why any was left out."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from lagwise.core.types import Array
from lagwise.workflow.auto.trial import Trial

COMBINED = "Auto"
COLUMNS = ("candidate", "mase", "mase_next", "weight", "note")

Rows: TypeAlias = tuple[tuple[Any, ...], ...]


class Score(NamedTuple):
    mase: float = np.nan
    mase_next: float = np.nan


def score(trial: Trial, medians: Array) -> Score:
    scaled = np.abs(trial.actual - medians) / trial.scale
    return Score(finite_mean(scaled), finite_mean(scaled[:, 0]))


def finite_mean(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(finite.mean()) if len(finite) else np.nan


def rows(scores: Mapping[str, Score], shares: Mapping[str, float], notes: Mapping[str, str]) -> Rows:
    table = [(name, *scores.get(name, Score()), shares.get(name, 0.0), note) for name, note in notes.items()]
    if COMBINED in scores:
        table.append((COMBINED, *scores[COMBINED], np.nan, "the blend, scored on the rows that set its weights"))
    return tuple(sorted(table, key=lambda row: (np.nan_to_num(row[1], nan=np.inf), -np.nan_to_num(row[3]))))


def frame(board: Rows) -> pd.DataFrame:
    return pd.DataFrame(list(board), columns=list(COLUMNS)).set_index(COLUMNS[0])
