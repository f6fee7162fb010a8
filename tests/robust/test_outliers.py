import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw
from lagwise.robust import simulate_contaminated
from tests.naive import robust as naive


def clean(n=200, **options):
    return simulate_contaminated(n, rate=0, **options)["y"].to_numpy(copy=True)


def seasonal(n=120):
    return 50 + 10 * np.sin(np.arange(n) * np.pi / 6) + 0.5 * clean(n, ma=[-0.4], d=1)


@pytest.mark.parametrize(("kind", "name"), [(1, "additive"), (2, "innovation"), (3, "level shift")])
def test_kinds_are_told_apart(kind, name):
    y = clean(ar=[0.6]) + 12 * naive.effect(kind, 120, [0.6], [], 200)
    fit = lw.RobustARIMA((1, 0, 0)).fit(y)
    assert fit.outliers.loc[120, "kind"] == name
    assert fit.outliers.loc[120, "size"] == pytest.approx(12, abs=2.5)
    assert len(fit.outliers) <= 2
    assert (fit.cleaned[120] == y[120]) == (kind != 1)
    assert fit.forecast(30).mean[-1] == pytest.approx(12 * (kind == 3), abs=1)


def test_the_nile_fell_in_1899():
    fit = lw.RobustARIMA().fit(lw.dataset("nile")["flow"])
    assert fit.outliers.loc[1899, "kind"] == "level shift"
    assert fit.outliers.loc[1899, "size"] == pytest.approx(-248, abs=15)
    assert fit.apply(lw.dataset("nile")["flow"][-40:]).forecast(9).mean.iloc[-1] == pytest.approx(850, abs=40)


@pytest.mark.parametrize("rows", [[0], [3], [60], [60, 61], [60, 61, 62], [60, 72]])
def test_differencing_leaves_each_outlier_one_outlier(rows):
    truth = seasonal()
    y = truth + 9 * np.isin(np.arange(120), rows)
    fit = lw.RobustARIMA((0, 1, 1), (0, 1, 1), 12).fit(y)
    assert list(fit.outliers["kind"][rows]) == ["additive"] * len(rows)
    assert_allclose(fit.cleaned, truth, atol=1.6)


def test_gaps_anywhere_are_filled_and_values_kept():
    truth = seasonal()
    y = np.where(np.isin(np.arange(120), [0, 1, 2, 7, 50, 51, 52, 53, 119]), np.nan, truth)
    fit = lw.RobustARIMA(period=12).fit(y)
    assert_allclose(fit.cleaned, truth, atol=2)
    kept = ~np.isnan(y) & ~np.isin(np.arange(120), fit.outliers.index)
    assert_array_equal(fit.cleaned[kept], y[kept])


@pytest.mark.parametrize("size", [15, 1e9])
def test_a_last_outlier_warns_and_leaves_the_forecast(size):
    y = clean(ar=[0.8])
    fit = lw.RobustARIMA((1, 0, 0)).fit(y)
    y[-1] += size
    for refit in (fit.model.fit, fit.apply):
        with pytest.warns(lw.RecentOutlierWarning, match="row 199.*passing error"):
            mean = refit(y).forecast(1).mean
        assert_allclose(mean, fit.apply(y[:-1]).forecast(2).mean[1], atol=0.1)


def test_a_series_that_runs_away_is_followed():
    y = clean(60, d=1) + np.r_[np.zeros(56), 10, 22, 31, 45]
    with pytest.warns(lw.RecentOutlierWarning):
        assert lw.RobustARIMA((0, 1, 0)).fit(y).forecast(1).mean[0] == pytest.approx(y[-1], abs=3)


def test_apply_discounts_a_spike_and_follows_a_shift():
    y = clean(300, ar=[0.7])
    fit = lw.RobustARIMA((1, 0, 0)).fit(y[:200])
    spoiled = y + 40 * (np.arange(300) == 220) + 20 * (np.arange(300) >= 260)
    later = fit.apply(spoiled)
    assert list(np.flatnonzero(np.abs(later.resid) > 5)) == [220, 260, 261]
    assert later._filtered[220, 0] == later.fittedvalues[220]
    assert_array_equal(later._filtered[:250], fit.apply(spoiled[:250])._filtered)
    assert list(later.outliers["kind"][[220, 260]]) == ["additive", "level shift"]


def test_a_spike_in_the_first_season_does_not_haunt_later_ones():
    y = seasonal()
    y[4] += 30
    assert np.abs(lw.RobustARIMA((0, 1, 1), (0, 1, 1), 12).fit(y).resid[30:]).max() < 4


@pytest.mark.parametrize("method", ["mixture", "bmm", "tra", "ra", "ml"])
def test_intermittent_sales_are_not_outliers(method):
    rng = np.random.default_rng(0)
    y = (1 + rng.poisson(3, 200)) * (rng.random(200) < 0.2)
    fit = lw.RobustARIMA((0, 0, 1), method=method).fit(y)
    assert fit.outliers.empty
    assert fit.forecast(3).mean[-1] == pytest.approx(y.mean(), rel=0.3)
    assert np.isfinite(fit.bse).all()


def test_a_slip_among_intermittent_sales_is_an_outlier():
    y = np.tile([0, 0, 3, 0, 0, 0, 5, 0, 2, 0, 0], 10)
    y[50] = 400
    assert list(lw.RobustARIMA(period=1).fit(y).outliers.index) == [50]


def test_outliers_are_labelled_and_sized_in_the_data_s_units():
    y = pd.Series(1000 * np.exp(0.02 * clean(d=1)), pd.date_range("2000", periods=200, freq="MS"))
    truth = y["2008-03-01"]
    y["2008-03-01"] *= 2
    fit = lw.RobustARIMA(transform="log").fit(y)
    assert fit.outliers.loc["2008-03-01", "size"] == pytest.approx(truth, rel=0.05)
    legend = {text.get_text() for text in fit.plot().axes[0].get_legend().get_texts()}
    assert "additive outlier" in legend
    assert "2008-03-01" in str(fit.summary())
