"""The filters, the gradient, the regression and the errors' persistence, each against something independent."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from lagwise.quantile.filters import exponential_mean, filled, moving_mean, moving_order
from lagwise.quantile.network import LEVELS, OTHER_OUTPUTS, SHARED, Batch, Layers, forward, gradient
from lagwise.quantile.persistence import Persistence, fit_persistence
from lagwise.quantile.regression import linear_effects


@settings(max_examples=25, deadline=None, derandomize=True)
@example(128, 1, 7)
@example(129, 1, 7)  # the first that takes the way of long series
@example(399, 2, 5)
@given(st.integers(1, 400), st.integers(1, 9), st.sampled_from([3, 5, 7]))
def test_filters_agree_with_pandas_and_with_loops(rows, period, width):
    values = np.random.default_rng(rows).normal(size=rows)
    by_phase = pd.Series(values).groupby(np.arange(rows) % period)
    assert_allclose(exponential_mean(values, 4, period), by_phase.transform(lambda part: part.ewm(span=4).mean()))
    assert_allclose(moving_mean(values, width), pd.Series(values).rolling(width, min_periods=1).mean())
    naive = [np.sort(np.resize(values[row::-period], width))[[0, width // 2]] for row in range(rows)]
    assert_allclose(moving_order(values, width, [0, width // 2], period).T, naive)


def test_a_gap_in_a_pure_season_is_filled_exactly():
    whole = np.tile([1.0, 5.0, 2.0], 5)
    assert_allclose(filled(np.where(np.isin(np.arange(15), [6, 7, 8, 9, 13]), np.nan, whole), 3), whole)


def random_network(rng, size):
    shapes = (5 + SHARED, 4), (5, 5), (2 + OTHER_OUTPUTS, 5)
    batch = Batch(
        rng.normal(size=(4, 30)), rng.normal(size=(2, 30)), rng.normal(size=30), np.full(30, -1e9), rng.random(30)
    )
    return Layers(*(rng.normal(0, size, shape) for shape in shapes)), batch


def test_the_gradient_is_that_of_the_loss():
    layers, batch = random_network(np.random.default_rng(0), 0.3)

    def loss(flat):
        errors = batch.targets - forward(layers.over(flat), batch.features, batch.anchors).quantiles
        return (errors * (LEVELS[:, None] - (errors < 0))).sum(axis=0) @ batch.weights

    slopes = Layers(*map(np.empty_like, layers))
    gradient(layers, batch, slopes)
    assert_allclose(slopes.flat(), approx_fprime(layers.flat(), loss, 1e-7), atol=1e-3)


@pytest.mark.parametrize("size", [0.1, 1, 10])
def test_no_weights_make_quantiles_cross(size):
    layers, batch = random_network(np.random.default_rng(1), size)
    assert (np.diff(forward(layers, batch.features, batch.anchors).quantiles, axis=0) >= 0).all()


def test_the_regression_finds_an_effect_under_a_walk_a_season_and_outliers():
    rng = np.random.default_rng(2)
    columns = rng.normal(size=(9, 600))
    values = 0.5 * columns[0] + np.cumsum(rng.normal(0, 0.1, 600)) + np.resize([3.0, 0, 0, 1], 600)
    values[::50] += 4
    values[100:110] = np.nan
    slopes = linear_effects(values, columns, np.array([0, *[1] * 8]), 4)
    assert slopes[0] == pytest.approx(0.5, abs=0.03)
    assert np.abs(slopes[1:]).max() < 0.01


@pytest.mark.parametrize("truth", [Persistence(0, 0), Persistence(0.7, 0.7), Persistence(1, 1), Persistence(0.25, 1)])
def test_persistence_is_recovered_from_pairs_of_errors(truth):
    rng = np.random.default_rng(3)
    paths = truth.dependence(12)(6000, rng)[:, :, 0]
    early, late = np.triu_indices(12, 1)
    correlations = np.corrcoef(paths.T)[early, late]
    assert_allclose(truth.correlation(early + 1, late + 1), correlations, atol=0.05)
    steps = rng.integers(1, 13, (6000, 2))
    found = fit_persistence(steps, np.take_along_axis(paths, steps - 1, axis=1))
    assert_allclose(found.correlation(early + 1, late + 1), correlations, atol=0.1)
