"""Random tables in random dialects read back equal, and damaged ones raise nothing but InputError."""

import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import lagwise as lw
from benchmarks.fuzz_read import attempt, random_file
from tests.files.helpers import read


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_random_table_in_a_random_dialect(seed):
    content, expected = random_file(np.random.default_rng(seed))
    frame = read(content)
    assert list(frame.columns) == list(expected.columns)
    assert frame.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(frame, expected)


def test_damaged_files():
    warnings.simplefilter("ignore", lw.DataWarning)
    assert {attempt(seed) for seed in range(200)} == {"read", "refused"}
