"""The hidden Markov model against known truths, and its filter against matrix products."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import lagwise as lw
from lagwise.core.data import prepare
from lagwise.core.fit import Fit
from lagwise.intermittent.counts import EDGES, bins_for, negative_binomial
from lagwise.intermittent.estimation import Table
from lagwise.intermittent.pauses import find_pauses

WEEK = np.array([1, 1, 1, 1.5, 2.5, 0, 1])  # from Monday; closed on Saturdays
STEADY = lw.Intermittent(period=1)


def daily(values, start="2024-01-01"):
    return pd.Series(values, pd.date_range(start, periods=len(values)), dtype=float)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_filter_is_the_forward_algorithm(rng):
    y = np.concatenate([rng.poisson(3, 30), np.zeros(25), [np.nan], rng.poisson(8, 10), np.zeros(5)])
    table = Table(y, np.zeros(len(y)))
    chain, rows = table.chains[4], table.rows
    matrix, expected, logs = chain.transition(), chain.start(), 0.0
    assert_allclose(matrix.sum(axis=1), 1)
    for value in y:
        if not np.isnan(value):
            selling = stats.nbinom.pmf(value, 8, 8 / (8 + chain.levels))
            selling += 0.005 * stats.pareto.pdf(value, 1, scale=1 + chain.levels)
            expected = expected * np.append(selling, np.full(len(selling) + 1, value == 0))
            logs += np.log(expected.sum())
        expected = expected / expected.sum() @ matrix
    state = chain.start()
    assert chain.filter(state, rows.codes, table.likelihoods[2], rows.silent)[0] == pytest.approx(logs)
    assert_allclose(state, expected, atol=1e-6)


def test_the_level_moves_as_an_ornstein_uhlenbeck_process(rng):
    chain = Table(rng.poisson(np.geomspace(0.1, 30, 200)).astype(float), np.zeros(200)).chains[3]
    logs, centre = np.log(chain.levels), np.abs(np.log(chain.levels / chain.usual) + 0.5).argmin()
    assert chain.moves[centre] @ (logs - logs[centre]) ** 2 == pytest.approx(0.12**2, rel=0.03)
    assert np.linalg.matrix_power(chain.moves, 4096)[centre] @ chain.levels == pytest.approx(chain.usual, rel=0.03)


@pytest.mark.parametrize(("mean", "shape"), [(0.3, 300), (12, 0.4), (5000, 300)])
def test_the_bins_hold_the_negative_binomial(mean, shape):
    bins = np.arange(bins_for(mean, shape))
    exact = stats.nbinom.cdf(EDGES[bins + 1] - 1, shape, shape / (shape + mean))
    assert_allclose(negative_binomial(bins, np.array(mean), shape).cumsum(), exact, atol=0.01)
    assert exact[-1] > 1 - 1e-5


@pytest.mark.parametrize("level", [0.4, 4, 400])
def test_steady_poisson_counts_get_their_mean_and_quantiles(rng, level):
    ahead = STEADY.fit(rng.poisson(level, 600)).forecast(4)
    assert_allclose(ahead.mean, level, rtol=0.1)
    for q in (0.1, 0.5, 0.9):
        assert_allclose(ahead.quantile(q), stats.poisson.ppf(q, level), atol=level > 1, rtol=0.04)


def test_lumpy_demand_keeps_its_sizes_and_its_mean(rng):
    y = (rng.random(400) < 0.3) * rng.choice([1, 24, 25], 400)
    ahead = STEADY.fit(y).forecast(10)
    paths = ahead.sample(2000)
    assert_allclose(ahead.mean, y.mean(), rtol=0.15)
    assert_array_equal(ahead.quantile(0.9) // 2, 12)
    assert_array_equal(paths, paths.round())


def test_sales_in_packs_are_forecast_in_packs(rng):
    assert not (STEADY.fit(6 * rng.poisson(1, 60)).forecast(5).sample(100) % 6).any()


def test_the_weekday_is_followed_also_from_another_start(rng):
    y = daily(rng.poisson(2 * np.resize(WEEK, 350)))
    fit = lw.Intermittent().fit(y)
    ahead = fit.forecast(7)
    assert_allclose(ahead.mean, 2 * WEEK, rtol=0.25, atol=0.02)
    assert ahead.quantile(0.99).iloc[5] == 0
    assert "always zero in 1 of every 7" in fit._findings()[0]
    for stretch in (y[101:], y.to_numpy()[101:], y.shift(700, "D")[3:]):
        assert_allclose(fit.apply(stretch).forecast(7).mean, ahead.mean, rtol=0.1)


def test_a_promotions_effect_is_found(rng):
    promotion = (rng.random(400) < 0.15).astype(float)
    fit = STEADY.fit(rng.poisson(1 + 2 * promotion), pd.DataFrame({"promotion": promotion}))
    assert_allclose(fit.forecast(2, [0, 1]).mean, [1, 3], rtol=0.15)
    assert "times as high at the highest value of promotion" in fit._findings()[0]


def test_a_stopped_product_stays_stopped_and_one_out_of_stock_returns(rng):
    stopped = STEADY.fit(np.append(rng.poisson(2, 200), np.zeros(40)))
    ahead = stopped.forecast(100)
    assert stopped.stop_probability > 0.9
    assert ahead.mean.max() < 0.15
    assert not ahead.quantile(0.9).any()
    assert "zero for 40 rows" in stopped._findings()[0]

    spells = [part for rows in (12, 30, 18, 25, 10) for part in (rng.poisson(4, 60), np.zeros(rows))]
    paused = STEADY.fit(np.concatenate(spells)).forecast(60)
    assert paused.median[0] == 0
    assert paused.mean[-1] > 2


def test_a_stray_zero_is_no_pause_so_a_short_series_can_stop():
    y = np.concatenate([np.resize([5, 7, 2, 9, 6], 36), np.zeros(12)])
    y[11] = 0
    assert find_pauses(y, np.ones(48)).rows.tolist() == [False] * 36 + [True] * 12
    assert STEADY.fit(y).forecast(6).mean.max() < 0.3


def test_a_jump_and_an_outbreak_are_followed(rng):
    jumped = STEADY.fit(np.append(rng.poisson(0.5, 300), rng.poisson(20, 5))).forecast(1)
    assert 15 <= jumped.median[0] <= 25
    wave = 40 * np.exp(-((np.arange(60) - 40) ** 2) / 30) + 0.2
    ahead = STEADY.fit(rng.poisson(np.resize(wave, 280))).forecast(40)
    assert 25 <= ahead.median[0] <= 45
    assert ahead.median[-1] < 10


def test_paths_give_the_demand_over_a_lead_time(rng):
    """The level wanders, so that independent steps would give too narrow an interval for the total."""
    held, narrow = [], []
    for _ in range(40):
        y = rng.poisson(5 * np.exp(0.12 * rng.standard_normal(120).cumsum()))
        paths = STEADY.fit(y[:100]).forecast(20).sample(200, rng)
        for outcomes, drawn in ((held, paths), (narrow, rng.permuted(paths, axis=0))):
            low, high = np.quantile(drawn.sum(axis=1), [0.1, 0.9])
            outcomes.append(low <= y[100:].sum() <= high)
    assert np.mean(narrow) < 0.6 < np.mean(held) < 0.95


def test_one_pass_gives_each_origins_forecast_and_the_fitted_values(rng):
    y = daily(rng.poisson(np.resize(WEEK, 120)))
    fit, data, origins = lw.Intermittent().fit(y[:90]), prepare(y[2:]), [5, 90, 91, 110]
    fitted = fit.apply(y[2:]).fittedvalues.to_numpy()
    pairs = zip(fit._from_origins(data, origins, 8), Fit._from_origins(fit, data, origins, 8), strict=True)
    for origin, (ours, plain) in zip(origins, pairs, strict=True):
        assert_allclose(ours.mean, plain.mean)
        assert_array_equal(ours.quantiles([0.5, 0.9]), plain.quantiles([0.5, 0.9]))
        assert ours.mean[0, 0] == pytest.approx(fitted[origin], rel=1e-3)


def test_a_new_product_borrows_the_panels_week(rng):
    parts = [daily(rng.poisson(2 * np.resize(WEEK, 70)))[start:] for start in range(12)]
    parts.append(daily([2], "2024-03-10"))
    frame = pd.concat(dict(enumerate(parts)), names=["unique_id", "ds"]).rename("y").reset_index()
    table = lw.forecast_many(frame, lw.Intermittent(), 7, n_jobs=1)
    assert_allclose(table["mean"][-7:], 2 * WEEK, rtol=0.3, atol=0.02)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([np.nan, 0.0, 0.0, 1.0, 3.0, 0.25, 1e-9, 1e15]), max_size=30),
    st.sampled_from([lw.Intermittent(period=3), lw.Intermittent(period=13), lw.Intermittent("sba")]),
)
def test_any_demand_gives_a_finite_forecast_from_zero_up(values, model):
    ahead = model.fit([0, *values, 0]).forecast(4)
    numbers = np.array([ahead.mean, ahead.lower(99), ahead.upper(99), *ahead.sample(2)])
    assert np.isfinite(numbers).all()
    assert numbers.min() >= 0


def test_a_negative_value_is_named():
    with pytest.raises(lw.InputError, match="y is -2 at row 1"):
        STEADY.fit([0, -2, 1])
    with pytest.raises(lw.InputError, match="y is -2 at row 1"):
        STEADY.fit([0, 2, 1]).apply([0, -2, 1])


@pytest.mark.parametrize(("rate", "order"), [(0.3, 18), (2, 15), (2, 150), (20, 215)])
def test_one_bulk_order_is_no_new_level_and_four_are(rng, rate, order):
    usual = rng.poisson(rate, 200)
    assert STEADY.fit(np.r_[usual, order]).forecast(14).mean.mean() == pytest.approx(rate, abs=0.05 * order)
    assert STEADY.fit(np.r_[usual, [order] * 4]).forecast(1).mean[0] > 0.5 * order


@pytest.mark.parametrize("pooled", [False, True])
def test_promotions_at_weekends_are_not_credited_to_the_week(rng, pooled):
    promoted = daily((np.arange(350) % 7 > 4) & (rng.random(350) < 0.6)).to_frame("promotion")
    series = [prepare(daily(rng.poisson(10 + 20 * promoted["promotion"])), promoted) for _ in range(3)]
    model = lw.Intermittent()._pooled(series) if pooled else lw.Intermittent()
    plan = pd.DataFrame({"promotion": np.repeat([0, 1], 7)})
    assert_allclose(model._fit_data(series[0]).forecast(14, plan).mean, 10 + 20 * plan["promotion"], rtol=0.15)


def test_inputs_of_pure_noise_are_no_finding(rng):
    assert STEADY.fit(rng.poisson(0.5, 200), rng.normal(size=(200, 4)))._findings() == ()


def test_a_future_input_counts_only_within_its_past_range(rng):
    discount = rng.random(300)
    fit = STEADY.fit(rng.poisson(2 * 3**discount), pd.DataFrame({"discount": discount}))
    assert_allclose(fit.forecast(2, [1, 50]).mean, 6, rtol=0.15)
