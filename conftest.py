"""Settings for the tests and for the examples in docstrings."""

import os
import sys

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
pytest.register_assert_rewrite("tests.contract")

settings.register_profile("lagwise", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("lagwise")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
