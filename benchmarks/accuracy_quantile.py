"""QuantileNet beside LightGBM on the very same training rows and features. It takes the options of `everyday`."""

import sys
from dataclasses import dataclass
from functools import partial
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from scipy.special import ndtri

import lagwise as lw
from benchmarks import everyday, forecasters
from lagwise.core.data import prepare
from lagwise.core.types import FloatArray, IntArray
from lagwise.quantile.design import Design, choose_design
from lagwise.quantile.examples import Examples
from lagwise.quantile.features import Rows
from lagwise.quantile.fit import QuantileNetFit, units_of
from lagwise.quantile.shape import with_shared_shape
from lagwise.quantile.training import examples_for

# Each level takes a model of its own, so only three are learnt. The settings are usual ones, and were not tuned.
LEVELS = (0.1, 0.5, 0.9)
TREES = 100
SETTINGS = {
    "objective": "quantile",
    "learning_rate": 0.07,
    "min_data_in_leaf": 50,
    "feature_fraction": 0.3,
    "max_bin": 63,
    "num_threads": 1,
    "verbosity": -1,
}


@dataclass(frozen=True)
class Trees:
    """Stands in for the trained network."""

    design: Design
    boosters: list[Any]

    @classmethod
    def learnt(cls, design: Design, examples: Examples) -> "Trees":
        rows = lightgbm.Dataset(examples.rows.features.T, examples.targets, weight=examples.weights, params=SETTINGS)
        return cls(design, [lightgbm.train(SETTINGS | {"alpha": level}, rows, TREES) for level in LEVELS])

    def quantiles(self, rows: Rows, steps: IntArray) -> FloatArray:
        """At the deciles, which are linear in the normal score on each side of the median."""
        low, median, high = np.sort([booster.predict(rows.features.T, num_threads=1) for booster in self.boosters], 0)
        shares = ndtri(forecasters.DECILES)[:, None] / ndtri(LEVELS[-1])
        return rows.baseline + rows.scale * (median + shares * np.where(shares < 0, median - low, high - median))


def trees(country: str | None, past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
    inputs = [name for name in future if name not in ("unique_id", "ds")]
    sample = []
    planned = []
    for (_, before), (_, after) in zip(past.groupby("unique_id"), future.groupby("unique_id"), strict=True):
        exog = pd.concat([before, after])[inputs].astype(float).ffill().bfill().fillna(0).to_numpy()
        sample.append(prepare(before.set_index("ds")["y"], exog[: len(before)] if inputs else None))
        planned.append(exog[len(before) :])
    steps = np.arange(1, len(planned[0]) + 1)
    model = lw.QuantileNet(len(steps), country)
    design = with_shared_shape(choose_design(sample, model.horizon, model.holidays, None), sample)
    learnt = Trees.learnt(design, examples_for(sample, design, np.random.default_rng(0)))
    deciles = []
    for data, exog in zip(sample, planned, strict=True):
        fit = QuantileNetFit(model, data, learnt, units_of(data, design))
        found = fit._quantiles(data, exog, np.full_like(steps, len(data)), steps)
        deciles.append(found.T if np.nanmin(data.y) < 0 else np.maximum(found.T, 0))
    return np.vstack(deciles)


if __name__ == "__main__":
    everyday.MODELS["QuantileNet"] = lambda data: partial(forecasters.lagwise, lw.QuantileNet(holidays=data.country))
    everyday.MODELS["LightGBM"] = lambda data: partial(trees, data.country)
    everyday.main([*sys.argv[1:], *([] if "--models" in sys.argv else ["--models", "QuantileNet", "LightGBM"])])
