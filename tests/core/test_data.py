from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import lagwise as lw
from lagwise.core.data import prepare

DATES = pd.date_range("2020-01-01", periods=40)
TABLE = pd.DataFrame(np.random.default_rng(0).standard_normal((40, 3)), DATES, ["y", "a", "b"])


@pytest.fixture(scope="module")
def fit():
    return lw.ARMAX(1, 0, 1, 0).fit(TABLE["y"][:30], TABLE[["a", "b"]][:30])


@pytest.mark.parametrize(
    "y",
    [
        [1, None, 3],
        (1, np.nan, Decimal(3)),
        np.array([1, np.nan, 3], np.float32),
        np.ma.array([1, 2, 3], mask=[0, 1, 0]),
        pd.Series([1, pd.NA, 3], dtype="Int64"),
        pd.Series([1, None, 3], dtype=object),
        pd.DataFrame({"a": pd.array([1, None, 3], dtype="Float64")}),
        {"a": [1, None, 3]},
    ],
    ids=lambda y: type(y).__name__,
)
def test_every_form_gives_the_same_array(y):
    values = prepare(y).y
    assert values.dtype == np.float64
    assert_array_equal(values, [[1], [np.nan], [3]])


@pytest.mark.parametrize(
    ("y", "exog", "message"),
    [
        ([], None, "empty"),
        ("sales.csv", None, "lagwise.read"),
        ([1, "two", 3], None, "'two' at row 1"),
        (pd.DataFrame({"a": [1, 2], "b": ["x", "y"]}), None, "column 'b' holds 'x'"),
        (pd.DataFrame({"when": DATES, "a": 1.0}), None, r"set_index\('when'\)"),
        ([[1, 2], [3]], None, "unequal length"),
        (np.zeros((2, 2, 2)), None, "two dimensions"),
        (TABLE.replace(TABLE.iloc[3, 1], -np.inf), None, "infinite at row 2020-01-04.* in column 'a'"),
        ([1e200, 1], None, "larger units"),
        (TABLE[["a", "a"]], None, "more than one column named 'a'"),
        (TABLE[::-1], None, "sort_index"),
        (TABLE.iloc[[0, 1, 1]], None, "repeats 2020-01-02"),
        ([1, 2, 3], [1, 2], "y has 3 rows, but exog has 2"),
        ([1, 2, 3], [1, np.nan, 2], "exog has a missing value at row 1"),
        (TABLE["y"][1:], TABLE["a"][:-1], "different indexes"),
    ],
)
def test_refusals_name_the_place(y, exog, message):
    with pytest.raises(lw.InputError, match=message):
        prepare(y, exog)


def test_inputs_are_matched_by_name_and_by_date(fit):
    expected = fit.forecast(3, TABLE[["a", "b"]][30:].to_numpy()).mean
    assert_array_equal(fit.forecast(3, TABLE[["b", "a"]][30:]).mean, expected)
    assert_array_equal(fit.forecast(3, TABLE[["a", "b"]]).mean, expected)
    assert_array_equal(fit.apply(TABLE["y"][:30], TABLE[["b", "a"]][:30]).resid, fit.resid)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (TABLE[["a", "b"]][32:], "where the forecast needs 2020-01-31"),
        (TABLE[["a", "y"]][30:], "needs 'a' and 'b'"),
        (np.ones(3), "1 column"),
        (np.ones((3, 2)) * 1j, "complex"),
    ],
)
def test_the_wrong_future_inputs_are_refused(fit, exog, message):
    with pytest.raises(lw.InputError, match=message):
        fit.forecast(3, exog)


def test_a_level_that_was_not_asked_for_beforehand_is_given(fit):
    assert fit.forecast(1, [[0, 0]], level=[99.5, 50]).lower(95).equals(fit.forecast(1, [[0, 0]]).lower(95))


def test_a_simulation_finds_its_inputs_by_date(fit):
    assert_array_equal(fit.simulate(3, TABLE[["a", "b"]]), fit.simulate(3, TABLE[["a", "b"]][30:].to_numpy()))


def test_a_long_plan_is_read_from_its_first_row_and_a_whole_column_from_the_future():
    table = TABLE.reset_index(drop=True)
    fit, plan = lw.ARMAX(1, 0, 1, 0).fit(table["y"][:20], table["a"][:20]), table["b"].rename("a")
    assert_array_equal(fit.forecast(3, plan).mean, fit.forecast(3, plan.to_numpy()).mean)
    assert_array_equal(fit.forecast(3, table["a"]).mean, fit.forecast(3, table["a"].to_numpy()[20:]).mean)


def test_other_names_are_taken_by_position_with_a_warning(fit):
    with pytest.warns(lw.DataWarning, match="'B' and 'A' are taken, in this order, for 'a' and 'b'"):
        fit.forecast(1, {"B": [1], "A": [2]})


def test_a_fit_is_not_applied_to_another_frequency():
    with pytest.raises(lw.InputError, match="each quarter, but the model was fitted to one each month"):
        lw.ARMAX(1, 0).fit(lw.dataset("elnino")).apply(lw.dataset("macro")["inflation"])


def test_sizes_are_limited_as_products():
    fit = lw.ARMAX(ar=1, ma=0).fit(np.random.default_rng(0).normal(size=(200, 12)))
    wide = np.ones(20_000)
    for work in (lambda: fit.simulate(10**8), lambda: fit.forecast(10**6), lambda: lw.ARMAX(0, 0).track().update(wide)):
        with pytest.raises(lw.InputError, match=r"× \d.* the limit is"):
            work()


def test_a_printed_forecast_spells_out_control_characters():
    y = pd.Series(np.random.default_rng(0).normal(size=30), name="a\x1b[2Jb")
    assert "a\\x1b[2Jb" in repr(lw.ARMAX(ar=1, ma=0).fit(y).forecast(1))


def test_categories_become_indicators_unless_they_are_numbers():
    sizes = pd.Series([1, 2, 2, 4], dtype="category", name="size")
    for exog in (sizes, sizes.to_frame()):
        assert_array_equal(prepare([0.0] * 4, exog).exog, [[1], [2], [2], [4]])
    named = prepare([0.0] * 4, sizes.cat.rename_categories(str))
    assert named.exog_names == ("size=1", "size=4")
    assert_array_equal(named.exog, [[1, 0], [0, 0], [0, 0], [0, 1]])


def test_missing_inputs_are_interpolated_and_missing_flags_take_the_commoner_value():
    with pytest.warns(lw.DataWarning, match="Filled 2 missing values"):
        data = prepare([0.0] * 5, [[1, 0], [2, 1], [np.nan, np.nan], [6, 1], [7, 1]], fill_inputs=True)
    assert_array_equal(data.exog[2], [4, 1])
