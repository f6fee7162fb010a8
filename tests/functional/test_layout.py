"""Tables and long series, their calendars, their cycles and their missing values."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw
from lagwise.functional import ornstein_uhlenbeck

CURVES = 5 * np.sin(np.arange(24) / 4) + ornstein_uhlenbeck(80, 24)


def office(index, noise=0.01):
    """A series that follows the wall clock and the weekday, so that any misplaced row shows."""
    values = index.hour + index.minute / 60 + 30.0 * (index.day_of_week >= 5)
    return pd.Series(values + noise * np.random.default_rng(0).standard_normal(len(index)), index)


def test_long_series_and_table_agree():
    table = lw.FunctionalAR().fit(CURVES)
    long = lw.FunctionalAR(period=24).fit(CURVES.ravel())
    assert_allclose(long.forecast(48).mean, table.forecast(2).mean.ravel())
    assert_allclose(long.forecast(48).upper(80), table.forecast(2).upper(80).ravel())
    assert_allclose(long.fittedvalues[::24], table.fittedvalues[:, 0])


@pytest.mark.parametrize("end", [24 * 70, 24 * 70 + 1, 24 * 70 + 23])
def test_fitted_value_of_a_long_series_is_its_one_step_forecast(end):
    y = CURVES.ravel()
    fit = lw.FunctionalAR(period=24).fit(y)
    assert fit.apply(y[:end]).forecast(1).mean[0] == pytest.approx(fit.fittedvalues[end])


@pytest.mark.parametrize(
    ("index", "period"),
    [
        (pd.date_range("2020-01-01 05:00", periods=480, freq="h"), 24),
        (pd.date_range("2020-01-01", periods=480, freq="30min"), 48),
        (pd.date_range("2020-01-01", periods=480, freq="D", tz="Europe/Paris"), 7),
        (pd.date_range("2020-01-01", periods=480, freq="B"), 5),
        (pd.date_range("1950-04-30", periods=480, freq="ME"), 12),
        (pd.date_range("1950-01-01", periods=480, freq="W"), 52),
        (pd.period_range("1900Q2", periods=480, freq="Q"), 4),
    ],
)
def test_dates_supply_the_period_and_keep_the_phase(index, period):
    y = pd.Series(np.arange(480) % period + 0.01 * np.random.default_rng(0).standard_normal(480), index)
    fit = lw.FunctionalAR().fit(y[:400])
    assert fit.model.period == period
    assert_allclose(fit.apply(y[3:471]).forecast(9).mean, y[471:], atol=0.1)


def test_values_supply_the_period():
    assert lw.FunctionalAR().fit(CURVES.ravel()).model.period == 24


@pytest.mark.parametrize("freq", ["h", "30min"])
@pytest.mark.parametrize(
    ("zone", "end"),
    [
        ("Europe/Paris", "2021-03-27 12:00"),
        ("Europe/Paris", "2021-04-02 07:00"),
        ("Europe/Paris", "2021-10-30 21:00"),
        ("Europe/Paris", "2021-10-31 00:00"),  # the first pass of the repeated hour
        ("Europe/Paris", "2021-10-31 01:00"),  # the second
        ("America/Santiago", "2021-04-04 02:00"),  # the repeated hour is the day's last
        ("America/Santiago", "2021-09-05 03:00"),  # midnight is skipped
    ],
)
def test_days_of_23_and_25_hours_follow_the_wall_clock(zone, end, freq):
    start = pd.Timestamp(end, tz="UTC") - pd.Timedelta(days=40)
    y = office(pd.date_range(start, start + pd.Timedelta(days=42), freq=freq).tz_convert(zone))
    past = y[: start + pd.Timedelta(days=40)]
    fit = lw.FunctionalAR().fit(past)
    forecast = fit.forecast(len(y) - len(past))
    assert forecast.index.equals(y.index[len(past) :])
    assert_allclose(forecast.mean, y[len(past) :], atol=0.1)
    assert (forecast.upper(95) - forecast.mean > 0.005).all()
    assert fit.apply(y).resid.abs().max() < 0.1


def test_absent_days_keep_their_weekdays():
    days = pd.bdate_range("2021-01-04", periods=120).delete([11, 30, 31, 77, 103])
    table = pd.DataFrame(ornstein_uhlenbeck(115, 6) + 20 * (days.day_of_week.to_numpy() == 0)[:, None], days)
    with pytest.warns(lw.UnevenTimeWarning):
        fit = lw.FunctionalAR().fit(table)
    mean = fit.forecast(5).mean
    assert fit.model.cycle == 5
    assert_allclose(mean.mean(axis=1), 20 * (mean.index.day_of_week == 0), atol=2)


@pytest.mark.parametrize("cycle", [4, 5, 7, 12])
def test_cycle_is_found_without_dates(cycle):
    effects = 1.5 * np.random.default_rng(cycle).standard_normal((cycle, 24))
    assert lw.FunctionalAR().fit(CURVES + effects[np.arange(80) % cycle]).model.cycle == cycle


def test_no_cycle_is_found_in_noise_trends_or_the_sun():
    rng = np.random.default_rng(0)
    tables = [rng.standard_normal((count, 12)) for count in (12, 20, 45, 200) for _ in range(3)]
    tables += [np.cumsum(table + 0.3, axis=0) for table in tables]
    tables += [lw.dataset("sunspots").to_numpy() + rng.standard_normal((1, 12)), lw.dataset("elnino")]
    assert {lw.FunctionalAR().fit(table).model.cycle for table in tables} == {1}


def test_morning_sharpens_the_afternoon():
    y = (ornstein_uhlenbeck(360, 24, rate=0.3)).ravel()
    fit = lw.FunctionalAR(period=24).fit(y[: 24 * 300])
    errors = {0: [], 12: []}
    widths = {}
    for start in range(24 * 300, len(y), 24):
        for seen in errors:
            forecast = fit.apply(y[: start + seen]).forecast(24 - seen)
            errors[seen].append(forecast.mean[-12:] - y[start + 12 : start + 24])
            widths[seen] = (forecast.upper(95) - forecast.mean)[-12]
    assert np.std(errors[12]) < 0.8 * np.std(errors[0])
    assert widths[12] < 0.5 * widths[0]


def test_filled_completes_the_last_row_as_a_long_series_would():
    table = CURVES.copy()
    table[-1, 10:] = table[30, 5:8] = table[50] = np.nan
    fit = lw.FunctionalAR().fit(table)
    long = lw.FunctionalAR(period=24).fit(table.ravel()[:-14]).forecast(38).mean
    assert_allclose(np.append(fit.filled[-1, 10:], fit.forecast(1).mean), long, atol=1e-3)
    assert_array_equal(fit.filled[~np.isnan(table)], CURVES[~np.isnan(table)])
    assert_allclose(fit.filled[30], CURVES[30], atol=0.6)


def test_a_point_that_is_never_seen_and_a_long_final_missing_value():
    table = CURVES.copy()
    table[:, 3] = table[-30:] = np.nan
    with pytest.warns(lw.DataWarning, match="No curve has a value at 1 of the 24 points"):
        forecast = lw.FunctionalAR(period=24).fit(table.ravel()).forecast(24)
    assert_allclose(forecast.mean, 5 * np.sin(np.arange(24) / 4), atol=1)
    assert (forecast.upper(95) > forecast.mean + 0.5).all()


@given(
    st.sampled_from(["ensemble", "sieve", "fpca", "ridge", "kernel"]),
    st.integers(2, 9),
    st.integers(0, 40),
    st.sampled_from([0, 0.15]),
    st.integers(0, 1000),
)
def test_no_fitted_value_looks_ahead(method, period, extra, missing, seed):
    rng = np.random.default_rng(seed)
    y, exog = rng.standard_normal((2, 20 * period + extra))
    y[rng.random(len(y)) < missing] = np.nan
    fit = lw.FunctionalAR(period=period, method=method).fit(y, exog)
    cut = rng.integers(1, len(y))
    shorter = fit.apply(y[:cut], exog[:cut])
    assert_allclose(shorter.fittedvalues, fit.fittedvalues[:cut], atol=1e-9)
    near = shorter.forecast(1, exog[:1])
    far = shorter.forecast(12, exog[:12])
    assert_allclose([near.mean[0], near.upper(80)[0]], [far.mean[0], far.upper(80)[0]], atol=1e-9)
    assert np.isfinite(far.lower(95, simultaneous=True)).all()


@pytest.fixture(scope="module")
def hours():
    index = pd.date_range("2023-05-01", periods=24 * 30, freq="h", tz="Europe/Paris")
    return pd.Series(10 * np.sin(np.arange(len(index)) * np.pi / 12) + ornstein_uhlenbeck(30, 24).ravel(), index)


def test_absent_rows_in_new_data_leave_the_forecast_at_its_hour(hours):
    fit = lw.FunctionalAR().fit(hours)
    with pytest.warns(lw.UnevenTimeWarning):
        forecast = fit.apply(hours.drop(hours.index[100:106])).forecast(24, level=())
    assert_allclose(forecast.mean, fit.forecast(24).mean, atol=1e-6)


def test_new_data_in_another_time_zone_is_named(hours):
    fit = lw.FunctionalAR().fit(hours)
    with pytest.warns(lw.DataWarning, match="another time zone"):
        fit.apply(hours.tz_convert("UTC"))
    with warnings.catch_warnings(action="error"):
        assert_allclose(fit.apply(hours.tz_convert("Europe/Rome")).forecast(3).mean, fit.forecast(3).mean)


def test_missing_values_before_a_series_do_not_hide_its_period():
    sea = lw.dataset("elnino").to_numpy()[:100, 0]
    assert lw.FunctionalAR().fit(np.r_[np.full(2000, np.nan), sea]).model.period == 12


def test_a_week_that_the_dates_suggest_needs_less_evidence():
    curves = np.random.default_rng(0).standard_normal((70, 4)) + 1.2 * (np.arange(70)[:, None] % 7 > 4)
    assert lw.FunctionalAR().fit(curves).model.cycle == 1
    assert lw.FunctionalAR().fit(pd.DataFrame(curves, pd.date_range("2024-01-01", periods=70))).model.cycle == 7
