import logging
import warnings

import pytest

import lagwise as lw


@pytest.fixture(autouse=True)
def _strict(caplog):
    """Guesses are captured, and a warning that a test does not expect fails it."""
    caplog.set_level(logging.INFO, "lagwise")
    with warnings.catch_warnings():
        warnings.simplefilter("error", lw.DataWarning)
        yield
