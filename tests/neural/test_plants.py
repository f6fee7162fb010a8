"""Compiled paths, free runs, several experiments, and what Auto asks of a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.core.data import prepare
from lagwise.core.numerics.logdet import evaluate
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.neural import simulation
from lagwise.neural.fit import _is_stationary
from lagwise.neural.network import all_links
from lagwise.neural.paths import RecursiveFit
from lagwise.neural.problem import LargeNetworkProblem, NetworkProblem, Sample


def plant(u, start=0.0, noise=None):
    y = np.full(len(u), start)
    for t in range(1, len(u)):
        y[t] = 0.7 * y[t - 1] + np.tanh(1.5 * u[t - 1]) + (0 if noise is None else noise[t])
    return y


@pytest.fixture(scope="module")
def logged():
    u, noise = np.random.default_rng(0).standard_normal((2, 600))
    return plant(u, noise=0.05 * noise), u


@pytest.fixture(scope="module")
def fit(logged):
    y, u = logged
    return lw.NeuralAR(lags=1, exog_lags=[1], hidden=2, restarts=2).fit(y[:300], u[:300])


@pytest.mark.parametrize("paths", [1, 400])
def test_compiled_paths_are_those_of_the_plain_loop(paths, monkeypatch):
    monkeypatch.setattr(simulation, "_CELLS_PER_CALL", 10 * paths)
    rng = np.random.default_rng(0)
    u, noise = rng.standard_normal((2, 220))
    first = plant(u, noise=0.3 * noise * (1 + np.tanh(u)))
    y = np.column_stack([first, np.cumsum(first + rng.standard_normal(220))])
    model = lw.NeuralAR(lags=[1, 2, 5], exog_lags=[0, 7], hidden=2, restarts=1, difference=[False, True])
    fit = model.fit(y[:200], u[:200])
    observed = np.full((13, 2), np.nan)
    observed[1, 0] = observed[2, 1] = 3.0
    shocks = rng.standard_normal((13, 2, paths))
    inputs = 3 * u[200:, None]  # beyond the range fitted
    compiled, plain = (
        [
            np.concatenate(part)
            for part in zip(*run(fit, y[193:200], observed, inputs, iter(shocks), paths), strict=True)
        ]
        for run in (type(fit)._run, RecursiveFit._run)
    )
    for ours, theirs in zip(compiled, plain, strict=True):
        assert_allclose(ours, theirs, atol=1e-9)


def test_a_large_networks_equations_are_the_exact_ones_in_single_precision():
    rng = np.random.default_rng(0)
    sample = Sample(np.vstack([np.ones(2500), rng.standard_normal((4, 2500))]), rng.standard_normal((2, 2500)))
    links = all_links(3, 5, 2, True)
    point = evaluate(NetworkProblem(sample, links), rng.standard_normal(len(links._flat)))
    exact, single = (
        kind(sample, links).normal_equations(point.params, point.residuals, point.whitener)
        for kind in (NetworkProblem, LargeNetworkProblem)
    )
    assert_allclose(single[0], exact[0], atol=1e-5 * exact[0].max())
    assert_allclose(single[1], exact[1], atol=1e-9)


def test_stationarity_without_roots():
    draws = 0.4 * np.random.default_rng(0).standard_normal((100, 6))
    verdicts = [spectral_radius(draw[:, None, None]) < 1 for draw in draws]
    assert 20 < sum(verdicts) < 80
    assert [_is_stationary(draw) for draw in draws] == verdicts


def test_the_response_is_the_plants_noise_free_output(fit, logged):
    u = logged[1][300:]
    truth = plant(u, start=2.0)
    assert np.std(fit.response(u, truth[:1]) - truth) < 0.05
    at_rest = fit.response(np.full(4, 0.3))
    assert_allclose(at_rest, at_rest[0])
    assert at_rest[0] == pytest.approx(np.tanh(0.45) / 0.3, abs=0.1)


def test_a_response_starts_from_fewer_outputs_than_lags_or_says_why_not(logged):
    y, u = logged
    fit = lw.NeuralAR(lags=3, exog_lags=[1], hidden=0).fit(y, u)
    padded = fit.response(np.r_[u[0], u[0], u[:20]], [1.0, 1.0, 1.0])
    assert_allclose(fit.response(u[:20], [1.0]), padded[2:])
    with pytest.raises(lw.InputError, match="no steady state"):
        lw.NeuralAR(lags=1, hidden=0, difference=True).fit(y, u).response(u)


@pytest.mark.parametrize("difference", [False, True])
def test_no_lag_reaches_from_one_experiment_into_the_next(difference):
    inputs = np.random.default_rng(0).standard_normal((5, 40))
    records = [plant(u, start=20.0 * number) for number, u in enumerate(inputs)]
    labels = np.repeat(np.arange(5), 40)
    model = lw.NeuralAR(lags=2, exog_lags=[1], hidden=0, method="single", difference=difference)
    fit = model.fit(np.concatenate(records), inputs.ravel(), experiments=labels)
    depth = 2 + difference
    series = [np.diff(y, prepend=np.nan) if difference else y for y in records]
    rows = [
        [1, x[t - 1], x[t - 2], u[t - 1], x[t]] for x, u in zip(series, inputs, strict=True) for t in range(depth, 40)
    ]
    assert_allclose(fit.params, np.linalg.lstsq(np.array(rows)[:, :-1], np.array(rows)[:, -1])[0], atol=1e-4)
    assert np.isnan(fit.resid).reshape(5, 40).sum(axis=1).tolist() == [depth] * 5
    assert "left out" not in str(fit.summary())
    assert_allclose(fit.forecast(3, [1, 1]).mean, fit.apply(records[-1], inputs[-1]).forecast(3, [1, 1]).mean)


def test_origins_give_the_forecasts_of_the_rows_before_them(fit, logged):
    y, u = logged
    y = y.copy()
    y[449] = np.nan
    for origin, ahead in zip([400, 450], fit._from_origins(prepare(y, u), [400, 450], 4), strict=True):
        expected = fit.apply(y[:origin], u[:origin]).forecast(4, u[origin:])
        assert_allclose(ahead.mean.ravel(), expected.mean, atol=0.01)
        assert_allclose(ahead.quantiles([0.9]).ravel(), expected.quantile(0.9), atol=0.03)


def test_a_refit_learns_from_the_new_rows(fit, logged):
    y, u = logged
    shifted = np.r_[y[:300], plant(u[299:], y[299], np.full(301, 0.2))[1:]]
    warm = fit._refit(prepare(shifted, u))
    cold = fit.model.fit(shifted, u)
    stale = fit.apply(shifted, u)
    errors = [np.nanmean(one.resid**2) for one in (warm, cold, stale)]
    assert errors[0] < 1.1 * errors[1] < 0.7 * errors[2]
    assert warm._noise.errors.shape == (1, 599)


def test_a_refit_uses_the_network_over_the_new_rows_range(logged):
    u = logged[1] * np.repeat([0.2, 1], 300)
    y = plant(u, noise=0.02 * np.random.default_rng(1).standard_normal(600))
    narrow = lw.NeuralAR(lags=1, exog_lags=[1], hidden=2, restarts=1).fit(y[:300], u[:300])
    assert np.nanstd(narrow._refit(prepare(y, u)).resid) < 0.05
