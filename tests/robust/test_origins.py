"""Forecasts from many origins in one pass, and the warm refit."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw
from lagwise.core.data import prepare
from lagwise.core.fit import Fit
from lagwise.robust import simulate_contaminated

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")

ORIGINS, STEPS = [100, 101, 110, 125], 15
MODELS = [
    lw.RobustARIMA((1, 0, 1)),
    lw.RobustARIMA((1, 1, 0), (0, 1, 1), 4, transform="log"),
    lw.RobustARIMA((0, 1, 1), method="ml", intercept=True),
]


def spoiled_early():
    """Bounded noise, so that the one outlier is the spike among the fitted rows."""
    rng = np.random.default_rng(0)
    exog = rng.standard_normal((140, 1))
    y = 50 + np.convolve(rng.uniform(-1, 1, 142), [1, 0.6, 0.3], "valid") + 2 * exog[:, 0]
    y[40] += 15
    y[[0, 1, 70, 109]] = np.nan
    return prepare(y, exog)


def bounds(forecasts):
    return np.array([forecast.quantiles([0.05, 0.5, 0.95]) for forecast in forecasts])


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_one_pass_gives_the_forecasts_of_separate_runs(model):
    data = spoiled_early()
    fit = model._fit_data(data.rows(stop=100))
    separate = Fit._from_origins(fit, data, ORIGINS, STEPS)
    assert_allclose(bounds(fit._from_origins(data, ORIGINS, STEPS)), bounds(separate), atol=2e-3)


@pytest.mark.parametrize("fitted", [100, 140])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_no_origin_sees_a_later_row(model, fitted):
    data = spoiled_early()
    fit = model._fit_data(data.rows(stop=fitted))
    changed = replace(data, y=data.y + 30 * (np.arange(140) >= 110)[:, None])
    before, after = (bounds(fit._from_origins(rows, ORIGINS, STEPS)) for rows in (data, changed))
    assert_array_equal(after[:3], before[:3])
    assert (after[3, 1, 0] > before[3, 1, 0] + 15).all()


def test_later_origins_pass_over_a_spike_and_follow_a_shift():
    y = simulate_contaminated(160, [0.7], rate=0)["y"].to_numpy()
    data = prepare(y + 40 * (np.arange(160) == 119) + 20 * (np.arange(160) >= 135))
    fit = lw.RobustARIMA((1, 0, 0))._fit_data(data.rows(stop=100))
    spiked, shifted = fit._from_origins(data, [120, 140], 20)
    assert_allclose(spiked.median, 0, atol=2.5)
    assert_allclose(shifted.median, 20, atol=2.5)


def test_a_warm_refit_ends_where_a_cold_one_does():
    data = prepare(simulate_contaminated(400, [0.7], [0.4], rate=0.05)["y"])
    early = lw.RobustARIMA(period=1)._fit_data(data.rows(stop=300))
    warm, cold = early._refit(data), early.model._fit_data(data)
    assert warm.model == early.model
    assert (np.abs(warm.params - cold.params) < 0.3 * cold.bse).all()
    assert len(warm.outliers.index.symmetric_difference(cold.outliers.index)) <= 1
