"""Every candidate's score in the trial, its weight, and why any was left out."""

from typing import Any

import numpy as np
import pandas as pd

from lagwise.core.types import Array
from lagwise.workflow import baselines
from lagwise.workflow.auto.blend import Blend
from lagwise.workflow.auto.candidates import Fitted
from lagwise.workflow.auto.pool import Pool
from lagwise.workflow.auto.trial import Trial

COMBINED = "Auto"
COLUMNS = ("candidate", "mase", "mase_next", "weight", "note")

Rows = tuple[tuple[Any, ...], ...]


def _mase(errors: Array, scale: Array) -> float:
    scaled = np.abs(errors) / scale
    return float(np.nanmean(scaled)) if np.isfinite(scaled).any() else np.nan


def rows(
    trial: Trial | None,
    tried: Blend,
    blend: Blend,
    pool: Pool,
    trained: Fitted | None,
    notes: dict[str, str],
    period: int,
) -> Rows:
    """`tried` is the blend that the trial taught, and `blend` what is left of it after the last fit."""
    scores: dict[str, tuple[float, float]] = {}
    described = {name: pool.describe(name) for name in pool.names}
    if trial is not None and trained is not None:
        scale = baselines.error_scale(trained.pool.data.y, period)
        ahead = [*trial.forecasts[:, 0], tried.moments(trial.forecasts)[0]]
        next_ones = [*trial.forecasts_next, tried.one_step(trial.forecasts_next)]
        for name, far, near in zip([*trial.names, COMBINED], ahead, next_ones, strict=True):
            scores[name] = _mase(trial.actual - far, scale), _mase(trial.actual_next - near, scale)
        described = {name: trained.pool.describe(name) for name in trained.pool.names} | described
    described[COMBINED] = "the weighted average, scored on the rows that set its weights"
    shares, unscored = blend.shares() | {COMBINED: np.nan}, (np.nan, np.nan)
    table = [
        (name, *scores.get(name, unscored), shares.get(name, 0.0), note) for name, note in (described | notes).items()
    ]
    table = [row for row in table if row[0] != COMBINED or scores]
    return tuple(sorted(table, key=lambda row: (np.nan_to_num(row[1], nan=np.inf), -np.nan_to_num(row[3]))))


def frame(board: Rows) -> pd.DataFrame:
    return pd.DataFrame(list(board), columns=list(COLUMNS)).set_index(COLUMNS[0])
