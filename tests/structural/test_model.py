"""Structural on series whose truth is known."""

import io
import re
import warnings

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import lagwise as lw

WEEK = np.array([-15, -20, -10, 0, 20, 45, -20.0])
DAYS = pd.date_range("2021-01-01", periods=900)
FAIRS = DAYS[25::47]


def noise(rows, seed=0):
    return np.random.default_rng(seed).standard_normal(rows)


def said(fit):
    return " ".join(fit._findings())


@pytest.fixture(scope="module")
def shop():
    """Daily sales, their inputs and their true parts."""
    off = holidays.country_holidays("DE", years=range(2021, 2024))
    inputs = pd.DataFrame({"promotion": noise(900, 1) > 1.2, "heat": 5 * noise(900, 2)}, DAYS).astype(float)
    parts = {
        "trend": 300 + 0.03 * np.arange(900),
        "week": WEEK[DAYS.day_of_week],
        "year": 30 * np.sin(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25),
        "holidays": -60.0 * np.array([day in off for day in DAYS]),
        "fair": 40.0 * DAYS.isin(FAIRS),
        "promotion": 25 * inputs["promotion"],
        "heat": 2 * inputs["heat"],
    }
    parts = pd.DataFrame(parts, DAYS)
    y = parts.sum(axis=1) + lfilter([5], [1, -0.5], noise(900))
    y.iloc[[100, 300, 301]] = 600, np.nan, np.nan
    return y.rename("sales"), inputs, parts


@pytest.fixture(scope="module")
def fit(shop):
    return lw.Structural(holidays="DE", events={"fair": FAIRS}).fit(shop[0][:820], shop[1][:820])


def test_components_are_the_true_ones_and_add_up(shop, fit):
    found = fit.components()
    assert_allclose(found.sum(axis=1, skipna=False), shop[0][:820])
    for name, part in shop[2][:820].drop(columns="trend").items():
        assert np.std(found[name] - part) < 0.15 * np.std(part), name


def test_a_forecast_across_easter_and_its_components(shop, fit):
    ahead = fit.forecast(80, shop[1][820:])
    assert np.sqrt(np.mean((ahead.mean - shop[2].sum(axis=1)[820:]) ** 2)) < 4
    assert shop[0][820:].between(ahead.lower(95), ahead.upper(95)).mean() > 0.85
    assert_allclose(ahead.components().sum(axis=1), ahead.mean)
    assert ahead.components().loc["2023-04-10", "holidays"] == pytest.approx(-60, abs=6)


def test_effects_hold_the_truth_and_are_told(fit):
    for name, truth in {"holidays": -60, "Good Friday": -60, "fair": 40, "promotion": 25, "heat": 2}.items():
        row = fit.effects.loc[name]
        assert abs(row["effect"] - truth) < 0.75 * (row["hi-95"] - row["lo-95"]) < 0.25 * abs(truth), name
    for words in ("Public holidays lower sales by about", "highest on Saturdays", "Over the year", "more of heat"):
        assert words in said(fit)
    assert list(fit._outliers().index) == [DAYS[100]]


def test_forecasts_from_origins_are_those_of_the_rows_before(shop, fit):
    data = fit.apply(*shop[:2])._data
    for origin, ours in zip([302, 850], fit._from_origins(data, [302, 850], 9), strict=True):
        theirs = fit._on(data.rows(stop=origin))._distribution(9, data.exog[origin:])
        assert_allclose(ours.quantiles([0.1, 0.5]), theirs.quantiles([0.1, 0.5]))


def test_a_later_stretch_keeps_its_trend(shop, fit):
    later = fit.apply(shop[0][400:820], shop[1][400:820])
    assert_allclose(later.forecast(5, shop[1][820:]).mean, fit.forecast(5, shop[1][820:]).mean, atol=0.5)
    with pytest.raises(lw.InputError, match="no dates"):
        fit.apply(shop[0].to_numpy(), shop[1].to_numpy())


def test_holidays_are_hinted_at_and_never_guessed(shop):
    fit = lw.Structural().fit(*shop[:2])
    assert "holidays='DE'" in said(fit)
    assert "holidays" not in fit.components()
    assert "public holidays" not in said(lw.Structural().fit(shop[0] - shop[2]["holidays"], shop[1]))


@pytest.mark.parametrize("rows", [800, 1500])
@pytest.mark.parametrize(("name", "date"), [("Christmas Day", "12-25"), ("Independence Day", "07-04")])
def test_a_holiday_on_a_fixed_date_is_not_credited_to_the_year(rows, name, date):
    days = pd.date_range("2018-01-01", periods=rows)
    y = pd.Series(500 + WEEK[days.day_of_week] - 200 * (days.strftime("%m-%d") == date) + 8 * noise(rows), days)
    fit = lw.Structural(holidays="US").fit(y)
    assert fit.effects.loc[name, "effect"] == pytest.approx(-200, abs=20)
    assert fit.components()["year"].abs().max() < 20


def test_a_holiday_matters_most_by_its_share_and_not_by_its_weekday():
    off = holidays.country_holidays("DE", years=range(2021, 2024))
    shares = np.where([day in off for day in DAYS], 0.6, 1)
    y = pd.Series(np.where(DAYS.day_of_week == 4, 600, 300) * shares * np.exp(0.02 * noise(900)), DAYS)
    assert "matters most" not in said(lw.Structural(holidays="DE").fit(y))
    y[["2021-04-05", "2022-04-18", "2023-04-10"]] /= 6
    assert "Easter Monday matters most" in said(lw.Structural(holidays="DE").fit(y))


def test_under_the_log_parts_grow_with_the_level():
    months = pd.period_range("2000", periods=144, freq="M")
    trend, season = 100 * 1.015 ** np.arange(144), np.exp(0.3 * np.cos(2 * np.pi * months.month.to_numpy() / 12))
    fit = lw.Structural().fit(pd.Series(trend * season * np.exp(0.02 * noise(144)), months))
    assert fit.model == lw.Structural(periods=12, transform="log")
    assert_allclose(fit.components()["year"] / trend, season - 1, atol=0.03)


def test_office_hours_keep_to_the_local_clock():
    hours = pd.date_range("2024-10-01", "2024-10-29 23:00", freq="h", tz="Europe/Berlin")
    truth = pd.Series(20 + 80.0 * hours.hour.isin(range(8, 17)), hours)
    assert_allclose(lw.Structural().fit((truth + 2 * noise(len(hours)))[:-90]).forecast(90).mean, truth[-90:], atol=5)


@pytest.mark.parametrize(
    ("period", "shape"), [(45, lambda phase: 30 * phase), (12.42, lambda p: 9 * np.sin(2 * np.pi * p))]
)
def test_a_cycle_that_the_dates_do_not_suggest(period, shape):
    truth = 50 + shape(np.arange(430) / period % 1)
    fit = lw.Structural().fit(pd.Series(truth + 0.5 * noise(430), DAYS[:430])[:400])
    assert min(abs(found - period) for found in fit.model.periods) < 0.01
    assert np.abs(fit.forecast(30).mean - truth[400:]).mean() < 0.6


def test_other_unlabelled_values_find_their_place_in_the_cycle():
    truth = 100 + 30 * np.sin(2 * np.pi * np.arange(150) / 12)
    fit = lw.Structural().fit(truth + noise(150))
    assert_allclose(fit.apply((truth + noise(150, 1))[29:146]).forecast(4).mean, truth[146:], atol=2)


def test_a_date_on_weekly_rows_and_a_day_of_the_month():
    weeks = pd.date_range("2016-01-04", periods=420, freq="W-MON")
    truths = [
        1000 + 500.0 * ((weeks.month == 11) & weeks.day.isin(range(22, 29))),
        200 + 400.0 * (DAYS[:420].day == 25),
    ]
    for index, truth in zip((weeks, DAYS[:420]), truths, strict=True):
        ahead = lw.Structural().fit(pd.Series(truth + 10 * noise(420), index)[:-52]).forecast(52)
        assert_allclose(ahead.mean, truth[-52:], atol=30)


def test_a_late_step_is_kept_and_a_late_outlier_is_not():
    base, rows = 100 + WEEK[DAYS[:154].day_of_week], np.arange(154)
    for change, lasting in ((200.0 * (rows >= 134), 200), (200.0 * (rows == 139), 0)):
        fit = lw.Structural().fit(pd.Series(base + change + 3 * noise(154), DAYS[:154])[:140])
        assert_allclose(fit.forecast(14).mean, base[140:] + lasting, atol=6)
        assert ("stepped up" in said(fit)) == bool(lasting)


def test_shut_days_are_zero_and_inputs_may_be_untidy():
    is_open = (noise(160, 3) < 1.3) & (DAYS[:160].day_of_week < 6)
    y = pd.Series((200 + 10 * noise(160)) * is_open, DAYS[:160])
    inputs = pd.DataFrame(
        {"open": is_open, "week": np.resize(["a", "b", "c"], 160), "trend": noise(160, 4), "still": 1}, y.index
    )
    with pytest.warns(lw.DataWarning, match="Setting aside 'still'"):
        fit = lw.Structural().fit(y[:140], inputs[:140])
    ahead = fit.forecast(20, inputs[140:])
    assert_allclose(ahead.mean, 200 * is_open[140:], rtol=0.05)
    assert {"open", "week=b", "input trend"} < set(ahead.components())
    assert fit.effects.loc["open", "effect"] == pytest.approx(200, abs=8)


def test_later_rows_may_leave_the_domain_of_the_log():
    fit = lw.Structural(transform="log").fit(3 + 0.5 * noise(60))
    later = fit.apply(np.r_[3 + 0.5 * noise(60), -9 + 0.5 * noise(30)])
    assert later.forecast(1).median[0] < 0
    assert fit._refit(later._data).forecast(1).median[0] == pytest.approx(-9, abs=1)
    before, after = fit._from_origins(later._data, [60, 80], 2)
    assert_allclose(before.median, 3, atol=0.5)
    assert_allclose(after.median, -9, atol=1)


@pytest.mark.parametrize("transform", ["none", "sqrt", "log", "asinh"])
@pytest.mark.parametrize("level", [0, 500])
def test_later_rows_may_leave_the_range_that_was_fitted(transform, level):
    y = np.r_[30 + noise(60), np.abs(level + noise(40, 1))]
    fit = lw.Structural(transform=transform).fit(y[:60])
    later = fit.apply(y)
    for forecast in (later._distribution(1, np.empty((1, 0))), *fit._from_origins(later._data, [99], 1)):
        assert forecast.median[0, 0] == pytest.approx(level, abs=5)
    assert fit._refit(later._data).forecast(1).median[0] == pytest.approx(level, abs=5)


@pytest.mark.parametrize("rows", [slice(0, 290), slice(97, 290), slice(170, 290), slice(246, 290)])
def test_unlabelled_rows_keep_their_phase_when_they_open_with_zeros(rows):
    """The stretch begins before the fitted rows, among them or after them, and at night."""
    truth = 100 * np.maximum(np.sin(2 * np.pi * (np.arange(314) - 12) / 24), 0).round(6)
    y = truth * np.exp(0.03 * noise(314))
    later = lw.Structural(periods=24).fit(y[48:240]).apply(y[rows])
    assert_allclose(later.forecast(24).mean, truth[290:], atol=8)


def test_the_shape_of_the_errors_may_differ_by_the_hour():
    """Mornings have a long upper tail and afternoons a long lower one, which no single shape can give."""
    hours = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
    sign = np.where(hours.hour < 12, 1, -1)
    y = pd.Series(100 + 10 * sign * np.random.default_rng(0).exponential(size=len(hours)) ** 2, hours)
    ahead = lw.Structural(periods=24, transform="none").fit(y).forecast(24)
    skew = (ahead.quantile(0.9) + ahead.quantile(0.1) - 2 * ahead.median).to_numpy()
    assert skew[:12].mean() > 0 > skew[12:].mean()
    assert skew[:12].mean() - skew[12:].mean() > 8  # one shape gives about 0; the climatology has a fraction of a vote


def test_a_job_that_runs_every_twenty_minutes():
    index = pd.date_range("2024-03-04", periods=700, freq="5min")
    truth = pd.Series(20 + 10 * np.sin(2 * np.pi * np.arange(700) / 288) + 8 * (index.minute % 20 == 0), index)
    fit = lw.Structural().fit((truth + noise(700))[:-24])
    assert fit.model.periods == (4, 288)
    assert_allclose(fit.forecast(24).mean, truth[-24:], atol=1.5)


def test_intervals_widen_after_a_gap():
    y = noise(200).cumsum()
    fit = lw.Structural(transform="none").fit(y)
    assert_allclose(fit.apply(np.r_[y, [np.nan] * 20]).forecast(1).upper(), fit.forecast(21).upper()[-1])


@pytest.mark.parametrize("y", [np.zeros(30), np.full(30, 5.0), np.arange(30.0), np.resize([0, 1, 5.0], 30)])
def test_an_exact_pattern_goes_on(y):
    assert_allclose(lw.Structural().fit(y[:27]).forecast(3).mean, y[27:], atol=0.01)


def test_bad_options_are_named(shop):
    with pytest.raises(lw.InputError, match="A period is 1"):
        lw.Structural(periods=[7, 1])
    with pytest.raises(lw.InputError, match="Holidays need dates"):
        lw.Structural(holidays="DE").fit(noise(50))
    with pytest.raises(lw.InputError, match="Pass 'asinh'"):
        lw.Structural(transform="log").fit(noise(50))
    with pytest.warns(lw.DataWarning, match="List its past dates"):
        lw.Structural(events={"sale": "2030-01-01"}).fit(shop[0][:50])


def test_names_in_the_picture_stay_text(shop):
    figure = lw.Structural(events={"$5 off$": FAIRS}).fit(shop[0][:90]).plot_components()
    figure.savefig(io.BytesIO(), format="svg")
    assert r"\$5 off\$" in [axes.get_title("left") for axes in figure.axes]


def test_the_picture_names_weekdays_and_leaves_out_a_season_lost_in_noise(fit):
    panels = {axes.get_title("left").partition(",")[0]: axes for axes in fit.plot_components().axes}
    assert "year" in panels
    assert "month" not in panels
    week = panels["week"]
    assert week.figure.get_supxlabel() == "Smaller, and not shown: month"
    assert week.get_xticklabels()[week.lines[-1].get_ydata().argmax()].get_text() == "Sa"


def test_the_command_takes_holidays_and_events(lagwise, shop, tmp_path):
    shop[0][:300].rename_axis("date").to_csv(tmp_path / "shop.csv")
    events = tmp_path / "events.csv"
    events.write_text("event;date\n" + "".join(f"fair;{day:%Y-%m-%d}\n" for day in FAIRS))
    flags = ["forecast", str(tmp_path / "shop.csv"), "--model", "structural", "--events", str(events), "--holidays"]
    result = lagwise("", *flags, "de", "--period", "7", "--report", str(tmp_path / "shop.html"))
    assert "Each day with fair raises sales" in result.err
    page = (tmp_path / "shop.html").read_text("utf-8")
    assert "What the series is made of" in page
    assert "pvalue" not in page
    assert "'DE' (Germany)" in lagwise("", *flags, "Germny").err
    events.write_text("event,date\nfair,03/04/2021\n")
    assert "Cannot read the events in" in lagwise("", *flags, "DE").err


@pytest.mark.parametrize(
    ("usual", "offer", "kind", "effect", "words"),
    [(0, 20, "flag", 50, "Each day with x raises"), (4.5, 4, "input", -100, "One unit more of x lowers")],
)
def test_an_input_of_two_values_is_told_as_what_it_is(usual, offer, kind, effect, words):
    on = noise(120, 1) > 1
    inputs = pd.DataFrame({"x": np.where(on, offer, usual)}, DAYS[:120])
    fit = lw.Structural().fit(pd.Series(300 + 50 * on + noise(120), DAYS[:120]), inputs)
    assert fit.effects.loc["x", ["kind", "effect"]].tolist() == [kind, pytest.approx(effect, abs=2)]
    assert words in said(fit)


def test_shut_rows_do_not_water_down_an_effect():
    off = holidays.country_holidays("DE", years=2021)
    is_open = (DAYS[:140].day_of_week < 5) & np.array([day not in off for day in DAYS[:140]])
    inputs = pd.DataFrame({"open": is_open, "promotion": noise(140, 1) > 0.5}, DAYS[:140])
    fit = lw.Structural(holidays="DE").fit((300 + 50 * inputs["promotion"] + noise(140)) * is_open, inputs)
    assert fit.effects["effect"].to_dict() == pytest.approx({"open": 315, "promotion": 50}, rel=0.03)
    assert "was always zero when open was 0" in said(fit)
    assert "holidays" not in said(fit)


def test_an_input_that_works_both_ways_is_told_so():
    heat = pd.DataFrame({"heat": 5 * noise(200, 1)})
    fit = lw.Structural(transform="none").fit(100 + 10 * heat["heat"].abs() + noise(200), heat)
    slopes = re.search(
        r"heat is low, one unit more lowers .* about (\S+)\. .* high, .* raises .* about (\S+)\.", said(fit)
    )
    assert_allclose(np.array(slopes.groups(), float), 10, atol=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_random_walk_is_not_said_to_follow_the_year(seed):
    assert "Over the year" not in said(lw.Structural().fit(pd.Series(100 + noise(900, seed).cumsum(), DAYS)))


@pytest.mark.parametrize("y", [20 + 4 * noise(50), 100 + 0.1 * noise(200, 3).cumsum().cumsum()])
def test_empty_rows_before_the_first_value_change_next_to_nothing(y):
    padded = pd.Series(np.r_[np.full(150, np.nan), y], DAYS[: 150 + len(y)])
    fit, plain = lw.Structural().fit(padded), lw.Structural().fit(padded[150:])
    assert (fit.model, said(fit), len(fit._outliers())) == (plain.model, said(plain), 0)
    assert_allclose(fit.forecast(10).upper(80), plain.forecast(10).upper(80), rtol=0.02)


@pytest.mark.parametrize("level", [20, -20])
def test_a_code_for_a_missing_value_is_an_outlier_like_any_other(level):
    y = level + noise(100)
    y[50] = 999_999_999
    assert_allclose(lw.Structural().fit(y).forecast(3).mean, level, atol=1)


def test_the_hint_gives_no_warning_on_old_dates():
    y = pd.Series(100 + noise(400) - 50 * (np.arange(400) % 37 == 0), pd.date_range("1987-01-01", periods=400))
    with warnings.catch_warnings(action="error"):
        assert "public holidays" not in said(lw.Structural(periods=7).fit(y))


def test_a_spell_of_drops_does_not_multiply_the_upper_bounds():
    """Values near zero are huge errors in logarithms, but no reason to expect a record. Unbounded, the ratio is 1.8."""
    hours = pd.date_range("2024-01-01", periods=24 * 60, freq="h")
    y = pd.Series((300 + 1000 * np.exp(-((hours.hour - 12) ** 2) / 10)) * np.exp(0.1 * noise(len(hours))), hours)
    for start in (300, 700, 1000, len(y) - 60):
        y.iloc[start : start + 60 : 3] *= 0.02
    assert lw.Structural(transform="log").fit(y).forecast(24).upper(95).max() < 1.6 * y.max()
