from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw
from lagwise.statespace import identify
from lagwise.statespace.nonlinear import Trial
from tests.naive import statespace as naive


@pytest.fixture(scope="module")
def fit():
    return lw.StateSpace(order=1, hidden=3).fit(*naive.tank(np.random.default_rng(0)))


@pytest.fixture(scope="module")
def fresh():
    return naive.tank(np.random.default_rng(1))


def test_units_simulate_a_fresh_record_far_better_than_a_linear_plant(fit, fresh):
    linear = lw.StateSpace(order=1, hidden=0).fit(fit._data.y, fit._data.exog)
    assert fit.compare(*fresh).rmse["y"] < 0.3 * linear.compare(*fresh).rmse["y"]


@pytest.mark.parametrize("inflow", [0.8, 1.4])
def test_the_linearisation_follows_torricellis_law(fit, inflow):
    process = fit.linearize(inflow)
    assert_allclose(process.operating_y, inflow**2, rtol=0.05)
    assert_allclose(process.gain(), 2 * inflow, rtol=0.1)
    assert_allclose(process.poles(), 1 - 0.2 / inflow, atol=0.03)
    assert_allclose(fit.response(np.full(3, inflow)), inflow**2, rtol=0.05)


def test_a_linear_plant_gets_no_units():
    fit = lw.StateSpace(order=2).fit(*naive.resonance(np.random.default_rng(0), 300))
    assert (fit.model.hidden, fit.model.delay, fit.model.focus) == (0, 3, "prediction")


def test_forecasts_cover_a_fresh_record_and_survive_a_file(fit, fresh, tmp_path):
    y, u = fresh
    forecast = fit.apply(y[:100], u[:100]).forecast(200, u[100:])
    assert np.mean((forecast.lower(95) < y[100:]) & (y[100:] < forecast.upper(95))) > 0.8
    fit.save(tmp_path / "tank.lw")
    assert_array_equal(lw.load(tmp_path / "tank.lw").response(u, y[:5]), fit.response(u, y[:5]))
    assert "median of 18 networks" in str(fit.summary())


def test_extrapolation_and_divergence_are_named(fit):
    with pytest.raises(lw.InputError, match="linearize"):
        _ = fit.process
    with pytest.warns(lw.DataWarning, match="beyond the range"):
        fit.response(np.full(9, 5.0))
    u, sound = np.linspace(1, 2, 3000), fit._members[0]
    unstable = replace(sound, weights=sound.weights + 3 * np.eye(*sound.weights.shape))
    outvoted = replace(fit, _members=(sound, sound, unstable), _guesses=fit._guesses[:3])
    assert np.isfinite(outvoted.response(u)).all()
    with pytest.raises(lw.InputError, match="diverges by row"):
        replace(outvoted, _members=(sound, unstable, unstable)).response(u)


def test_an_integrated_load_is_not_fitted_at_the_cost_of_the_dynamics():
    y, u, truth = naive.drive(np.random.default_rng(0), load=0.003)
    speeds = np.diff(lw.StateSpace(2, 2, 1).fit(y, u).response(u, y[:20]))
    assert np.std(speeds - np.diff(truth)) < 0.07 * np.std(np.diff(truth))  # a fit to the levels has 0.15


def test_an_integrator_may_be_measured_in_every_other_row():
    rng = np.random.default_rng(0)
    y, u, truth = naive.drive(rng, 300)
    y = np.where(np.arange(300) % 2, y + 0.02 * rng.standard_normal(300), np.nan)
    assert lw.StateSpace(2, 2, 1).fit(y, u).compare(truth, u).fit_percent["y"] > 95


def test_a_plant_too_large_for_a_search_says_so(monkeypatch):
    monkeypatch.setattr(identify, "_MOST_WORK", 10)
    with pytest.warns(lw.IdentificationWarning, match="so the fit is linear"):
        assert lw.StateSpace(order=1).fit(*naive.tank(np.random.default_rng(0))).model.hidden == 0


def test_a_larger_network_must_win_by_more_than_luck():
    smaller = Trial(None, [], np.array([0.1, 0.2, 0.3, 0.2]), fitted=0.03)
    lucky = smaller._replace(scores=np.array([0.12, 0.08, 0.3, 0.2]), fitted=0.025)
    assert lucky.held_out < 0.9 * smaller.held_out
    assert not lucky.beats(smaller)
    assert lucky._replace(fitted=0.01).beats(smaller)
    assert lucky._replace(scores=smaller.scores * [0.8, 0.85, 0.9, 0.85]).beats(smaller)
