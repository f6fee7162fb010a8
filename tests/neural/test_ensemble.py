import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from statsmodels.tsa.ar_model import AutoReg

import lagwise as lw
from lagwise.core.numerics.shares import best_shares
from lagwise.neural import problem
from lagwise.neural.ensemble import split
from tests.naive import neural as naive


def held_out_ratio(y, lags, train):
    """The ensemble's held-out mean square error over that of statsmodels' linear AR."""
    ours = lw.NeuralAR(lags=lags).fit(y[:train]).apply(y).resid[train:]
    theirs = AutoReg(y[:train], lags).fit().apply(y).resid[train - lags :]
    return np.mean(ours**2) / np.mean(theirs**2)


def test_it_beats_a_linear_model_on_sunspots():
    assert held_out_ratio(lw.dataset("sunspots").to_numpy()[:, 0], 9, 220) < 0.9


def test_it_matches_a_linear_model_on_linear_data():
    assert held_out_ratio(naive.autoregression(lambda past: 0.6 * past[0] - 0.3 * past[1], 1300, 0), 2, 300) < 1.02


@given(st.integers(0, 2**32))
def test_shares_are_the_best_on_the_simplex(seed):
    rng = np.random.default_rng(seed)
    errors = rng.standard_normal((4, 30)) + rng.uniform(0, 3, (4, 1)) * rng.standard_normal(30)
    products = errors @ errors.T / 30
    shares = best_shares((errors @ errors.T)[None])[0]
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    theirs = minimize(lambda w: w @ products @ w, np.full(4, 0.25), bounds=[(0, 1)] * 4, constraints=total, tol=1e-12)
    assert_allclose(shares, theirs.x, atol=1e-4)


def test_folds_hold_out_stretches_of_time():
    folds = split(103, np.random.default_rng(0))
    assert_array_equal(np.concatenate([held for _, held in folds]), np.arange(103))
    assert all(sorted([*training, *held]) == list(range(103)) for training, held in folds)


@pytest.mark.parametrize("method", ["ensemble", "single"])
def test_any_number_of_threads_gives_the_same_answer(method, monkeypatch):
    monkeypatch.setattr(problem, "_WORK_FOR_THREADS", 0)
    y = naive.simulate(200, 0)
    results = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(lw.NeuralAR(hidden=2, direct=False, method=method, restarts=3).fit(y).fittedvalues)
    assert_array_equal(*results)


def test_a_long_series_is_fitted_to_the_noise_floor():
    rng = np.random.default_rng(0)
    exog = rng.standard_normal(12_000)
    noise = 0.2 * rng.standard_normal(12_000)
    fit = lw.NeuralAR(lags=0, hidden=3, restarts=1).fit(np.cos(exog) + noise, exog)
    assert fit.resid.std() < 1.02 * noise.std()


def test_it_finds_a_lag_that_matters_only_nonlinearly():
    y = naive.autoregression(lambda past: 1.5 * np.cos(2 * past[2]), 400, seed=0, noise=0.6)
    assert lw.NeuralAR(hidden=0).fit(y).model.lags != 3
    assert lw.NeuralAR(restarts=1).fit(y).model.lags in (3, 4)


@pytest.mark.parametrize("dated", [True, False])
def test_chosen_lags_include_the_season(dated):
    rng = np.random.default_rng(0)
    y = np.tile(3 * rng.standard_normal(52), 8) + rng.standard_normal(416)
    y = pd.Series(y, pd.date_range("2001-01-07", periods=416, freq="W")) if dated else y
    fit = lw.NeuralAR(hidden=1, restarts=1).fit(y)
    assert 52 in fit.model.lags
    assert_array_equal(fit.model.fit(y).fittedvalues, fit.fittedvalues)


def test_it_finds_an_inputs_delay():
    rng = np.random.default_rng(0)
    exog = rng.standard_normal(300)
    y = np.tanh(np.roll(exog, 3)) + 0.1 * rng.standard_normal(300)
    assert lw.NeuralAR(hidden=1, restarts=1).fit(y, exog).model.exog_lags == 4


def test_many_missing_values_shorten_the_lags():
    y = naive.autoregression(lambda past: 0.8 * past[0], 400, seed=0)
    y[np.random.default_rng(0).random(400) < 0.3] = np.nan
    fit = lw.NeuralAR(hidden=1, restarts=1).fit(y)
    assert fit.model.lags <= 2
    assert np.isfinite(fit.fittedvalues[10:]).all()


def test_an_ensemble_says_where_the_weights_are():
    fit = lw.NeuralAR(lags=1, hidden=1, restarts=1).fit(naive.simulate(60, 0))
    assert_allclose(fit.members["share"].sum(), 1)
    with pytest.raises(AttributeError, match='method="single"'):
        _ = fit.weights


def test_the_members_are_scored_against_the_linear_model_and_the_seed_moves_the_networks():
    y = naive.autoregression(lambda past: 2 * np.cos(past[0]), 300, seed=0, noise=0.3)
    first, second = (lw.NeuralAR(lags=1, hidden=2, restarts=1, rng=rng).fit(y) for rng in (0, 1))
    scores = first.members["relative MSE"]
    assert scores["linear"] == pytest.approx(1)
    assert scores.min() == pytest.approx(0.3**2 / AutoReg(y, 1).fit().sigma2, rel=0.25)
    assert 1e-6 < np.nanstd(first.resid - second.resid) < 0.1
