"""Numbers and users' text, as a reader sees them."""

import math

import pytest

import lagwise as lw
from lagwise.core.errors import listing, warn
from lagwise.core.text import cell_text, column_text


def test_errors_and_warnings_spell_out_control_characters():
    with pytest.raises(lw.InputError, match=r"Cannot read a\\x1b\[2J\\u202eb"):
        lw.read("a\x1b[2J\u202eb")
    with pytest.warns(lw.DataWarning, match=r"^a\\x1bb$"):
        warn(lw.DataWarning, "a\x1bb")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.123456, "0.1235"),
        (123456.7, "123457"),
        (2e12, "2e+12"),
        (7, "7"),
        (math.nan, "-"),
        (None, "-"),
        ("a\n", r"a\n"),
    ],
)
def test_a_cell(value, text):
    assert cell_text(value) == text


def test_a_column_has_equally_many_decimals_and_no_negative_zero():
    assert column_text([371.944, 372.7, math.nan]) == ["371.94", "372.70", "-"]
    assert column_text([-0.001, 12.34], scale=5) == ["0.0", "12.3"]
    assert column_text([1.23456e-7, 2e-7]) == ["1.2346e-07", "2e-07"]


def test_a_listing_is_cut_short():
    assert [listing("abcd"[:count], most=3) for count in range(5)] == [
        "none",
        "'a'",
        "'a' and 'b'",
        "'a', 'b' and 'c'",
        "'a', 'b', 'c' and 1 more",
    ]
