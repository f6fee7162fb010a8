"""Berrahou and El Himdi's setting across the methods: an MA(1) with Gaussian additive outliers."""

import warnings

import numpy as np
import pandas as pd

import lagwise as lw
from lagwise.robust import simulate_contaminated

THETA, ROWS, SAMPLES = 0.8, 200, 20


def error(method: str, rate: float) -> float:
    model = lw.RobustARIMA(order=(0, 0, 1), method=method)
    samples = (simulate_contaminated(ROWS, ma=[THETA], rate=rate, spread=10, rng=seed)["y"] for seed in range(SAMPLES))
    return float(np.sqrt(np.mean([(model.fit(y).params["ma.L1"] - THETA) ** 2 for y in samples])))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lw.LagwiseWarning)  # some samples end on an outlier, or give TRA no root
    methods = "ml", "ra", "tra", "bmm", "mixture"
    table = {f"{rate:.0%} outliers": {method: error(method, rate) for method in methods} for rate in (0, 0.05, 0.1)}
    print(f"RMSE of the coefficient {THETA}, over {SAMPLES} series of {ROWS} rows")
    print(pd.DataFrame(table).round(3))
