import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.robust import simulate_contaminated

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.core.errors.LagwiseWarning")

NOISE = np.random.default_rng(0).standard_normal(60)


@pytest.mark.parametrize("rate", [0, 0.05])
@pytest.mark.parametrize(("ar", "d", "ma"), [([0.6], 0, []), ([], 1, [-0.5]), ([1.2, -0.6], 0, []), ([], 2, [-0.5])])
def test_search_finds_the_orders_despite_outliers(ar, d, ma, rate):
    samples = (simulate_contaminated(300, ar, ma, d, rate, rng=seed)["y"] for seed in range(7))
    orders = [lw.RobustARIMA(period=1).fit(y).model.order for y in samples]
    assert orders.count((len(ar), d, len(ma))) >= 4


def test_period_comes_from_the_dates_then_the_values():
    y = lw.dataset("co2").iloc[:, 0]
    assert lw.RobustARIMA().fit(y[:48]).model.period == 12
    assert lw.RobustARIMA().fit(y.to_numpy()[:200]).model.period == 12
    assert lw.RobustARIMA((1, 1, 0)).fit(y.to_numpy()[:200]).model.period == 1
    assert lw.RobustARIMA(period=1).fit(y[:200]).model.seasonal_order == (0, 0, 0)


def test_the_chosen_model_refits_alike():
    y = lw.dataset("co2").iloc[:200, 0]
    fit = lw.RobustARIMA().fit(y)
    again = fit.model.fit(y)
    assert again.model == fit.model
    assert_allclose(again.forecast(12).mean, fit.forecast(12).mean, atol=0.1)


def test_a_long_series_is_searched_at_its_end_and_fitted_whole():
    fit = lw.RobustARIMA(period=1).fit(simulate_contaminated(12_000, [0.7], rate=0.02)["y"])
    assert fit.params["ar.L1"] == pytest.approx(0.7, abs=0.03)
    assert fit.bse["const"] == pytest.approx(1 / 0.3 / np.sqrt(12_000), rel=0.15)


def test_seasonal_dummies_keep_the_search_from_differencing_them_away():
    dummies = np.tile(np.eye(4)[:, 1:], (15, 1))
    fit = lw.RobustARIMA(period=4).fit(NOISE + dummies @ [20, 40, 10], dummies)
    assert_allclose(fit.params[-3:], [20, 40, 10], atol=1)


@pytest.mark.parametrize("power", [0, 0.5, 1])
def test_boxcox_finds_the_power(power):
    steady = np.linspace(0, 100, 600) + np.random.default_rng(0).standard_normal(600)
    y = np.exp(steady / 25) if power == 0 else (20 + steady) ** (1 / power)
    assert lw.RobustARIMA((0, 1, 1), transform="boxcox").fit(y).model.transform == pytest.approx(power, abs=0.15)


def test_log_transform_is_the_model_of_the_logarithm():
    y = np.exp(3 + 0.3 * NOISE)
    logged, plain = lw.RobustARIMA((1, 0, 0), transform="log").fit(y), lw.RobustARIMA((1, 0, 0)).fit(np.log(y))
    assert_allclose(np.log(logged.forecast(3).upper()), plain.forecast(3).upper())
    assert logged.llf == pytest.approx(plain.llf - np.log(y).sum())
    with pytest.raises(lw.InputError, match="above 0"):
        logged.apply(NOISE)


def test_simulated_paths_scatter_as_the_forecast_says():
    y = simulate_contaminated(150, [0.5], [0.3], d=1, rate=0)["y"].to_numpy(copy=True)
    y[-2:] = np.nan
    fit = lw.RobustARIMA((1, 1, 1), method="ml").fit(y)
    paths, forecast = np.array([fit.simulate(4, rng=seed) for seed in range(600)]), fit.forecast(4)
    deviation = (forecast.upper(95) - forecast.mean) / 1.96
    assert_allclose(paths.std(axis=0), deviation, rtol=0.1)
    assert_allclose((paths.mean(axis=0) - forecast.mean) / deviation, 0, atol=0.15)


@pytest.mark.parametrize("y", [np.full(40, 7), np.zeros(40), 3 * np.arange(40), np.tile([1, 5, 2, 9], 10)])
def test_exact_series_continue_exactly(y):
    fit = lw.RobustARIMA().fit(y[:-4])
    assert_allclose(fit.forecast(4).upper(), y[-4:], atol=1e-3)
    assert fit.outliers.empty


def test_a_huge_offset_changes_nothing():
    near, far = (lw.RobustARIMA((1, 0, 0)).fit(NOISE + offset).forecast(2).upper() - offset for offset in (0, 1e11))
    assert_allclose(far, near, atol=1e-3)


@given(
    st.lists(st.sampled_from([0, 0, 1, 2, -3.5, 7, 1e6, np.nan]), min_size=1, max_size=40),
    st.sampled_from([1, 2, 4]),
    st.sampled_from(["mixture", "bmm", "ml"]),
)
def test_any_series_is_fitted_or_refused(values, period, method):
    try:
        fit = lw.RobustARIMA(period=period, method=method).fit(values)
    except lw.InputError:
        assert method == "bmm" or np.isfinite(values).sum() < 4
    else:
        assert np.isfinite(
            np.r_[fit.cleaned, fit.forecast(3).upper(), fit.apply([*values[:1], 1]).forecast(1).mean]
        ).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": (1, 1)}, "three whole numbers"),
        ({"order": (1, 3, 0)}, "order's d is 3"),
        ({"seasonal_order": (0, 1, 1, 12)}, "go in period"),
        ({"seasonal_order": (0, 1, 1), "period": 1}, "no season"),
        ({"order": (1, 0, 1), "method": "tra"}, "method='mixture'"),
        ({"order": (0, 1, 1), "method": "ra"}, "pure moving average"),
        ({"order": (0, 0, 2), "method": "tra", "truncation": 1}, "Pass 2 or more"),
        ({"truncation": 2}, "for method='tra'"),
        ({"order": (0, 2, 1), "intercept": True}, "remove a drift"),
        ({"transform": "sqrt"}, "Box-Cox power"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(lw.InputError, match=message):
        lw.RobustARIMA(**options)


@pytest.mark.parametrize(
    ("options", "y", "exog", "message"),
    [
        ({"order": (3, 1, 3)}, NOISE[:8], None, "8 values, but 11"),
        ({}, pd.DataFrame({"a": NOISE, "b": -NOISE}), None, "columns 'a' and 'b'"),
        ({}, NOISE * 1j, None, "complex"),
        ({"transform": "log"}, [1, 2, 0, 4, 5], None, "0 at row 2"),
        ({"seasonal_order": (0, 1, 1)}, np.sqrt(np.arange(60)), None, "Pass period"),
        ({"order": (0, 0, 1), "method": "tra"}, NOISE, NOISE[::-1], "no exog"),
        ({"order": (0, 2, 1)}, NOISE, np.arange(60), "difference less"),
        ({"order": (0, 1, 1), "method": "bmm"}, np.where(np.arange(60) % 2, NOISE, np.nan), None, "too little"),
    ],
)
def test_bad_data_is_named(options, y, exog, message):
    with pytest.raises(lw.InputError, match=message):
        lw.RobustARIMA(**options).fit(y, exog)


@pytest.mark.parametrize(
    "damage",
    [{"_partials": np.zeros(3)}, {"_partials": np.array([1.5])}, {"_marks": np.full(60, 9)}, {"_deviation": 0.0}],
)
def test_a_damaged_fit_is_refused(damage):
    with pytest.raises(ValueError, match=r"expected|out of range|do not match"):
        dataclasses.replace(lw.RobustARIMA((1, 0, 0)).fit(NOISE), **damage)


@pytest.mark.parametrize("kind", ["additive", "innovation", "level shift"])
def test_simulator_adds_each_kind_as_defined(kind):
    table = simulate_contaminated(20_000, [0.5], kind=kind, rate=0.02)
    effect = table["y"] - table["clean"]
    carried = {"additive": 0, "innovation": 0.5, "level shift": 1}[kind]
    assert_allclose(effect - carried * effect.shift(fill_value=0), table["outlier"], atol=1e-8)
    assert (table["outlier"] != 0).mean() == pytest.approx(0.02, abs=0.004)
    assert table["clean"].var() == pytest.approx(4 / 3, rel=0.05)


@pytest.mark.parametrize("options", [{"ar": [1.0]}, {"ma": "x"}, {"rate": 2}, {"spread": -1}, {"kind": "spike"}])
def test_simulator_names_bad_options(options):
    with pytest.raises(lw.InputError, match=f"^{next(iter(options))} is"):
        simulate_contaminated(10, **options)
