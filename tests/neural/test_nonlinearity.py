import numpy as np
import pytest
from scipy.signal import lfilter

import lagwise as lw
from lagwise.neural.nonlinearity import nonlinearity_pvalue
from tests.naive import neural as naive


def clustered_noise(rng, n):
    noise = rng.standard_normal(n)
    variance = 1.0
    for t in range(n):
        noise[t] *= np.sqrt(variance)
        variance = 0.1 + 0.3 * noise[t] ** 2 + 0.6 * variance
    return noise


@pytest.mark.parametrize("noise", [np.random.Generator.standard_normal, clustered_noise])
def test_it_keeps_its_level_on_linear_series(noise):
    rng = np.random.default_rng(0)
    pvalues = [nonlinearity_pvalue(lfilter([1], [1, -0.6, 0.2], noise(rng, 400))[:, None], 4) for _ in range(200)]
    assert 0.01 <= np.mean(np.less(pvalues, 0.05)) <= 0.08


def test_it_finds_nonlinear_series():
    incomplete = naive.simulate(500, 0)
    incomplete[::17, 0] = np.nan
    distant = naive.autoregression(lambda past: np.abs(past[7]) - 1, 400, seed=0, depth=8)
    assert nonlinearity_pvalue(incomplete, 2) < 1e-4
    assert nonlinearity_pvalue(distant[:, None], [1, 2, 3, 8]) < 1e-6
    assert nonlinearity_pvalue(lw.dataset("sunspots").to_numpy(), 9) < 0.001


@pytest.mark.parametrize("y", [np.ones(50), np.arange(50), np.full(50, np.nan), np.array([1.0, 3, 2, 5]), np.ones(1)])
def test_nothing_to_test_gives_one(y):
    assert nonlinearity_pvalue(y[:, None], 2) == 1
