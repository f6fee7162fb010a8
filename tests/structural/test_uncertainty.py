"""Structural's prediction intervals and sample paths, on series whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import lagwise as lw


def test_paths_of_a_random_walk_keep_their_errors():
    y = np.random.default_rng(0).normal(size=400).cumsum()
    paths = lw.Structural(transform="none").fit(y).forecast(8).sample(2000)
    assert np.corrcoef(paths[:, 0], paths[:, 7])[0, 1] == pytest.approx(np.sqrt(1 / 8), abs=0.1)


def test_an_input_far_from_its_past_widens_the_interval_by_its_coefficients_error():
    """The slope's standard error is 1 / sqrt(50), so at 50 it adds a standard deviation of 7 to the noise's 1."""
    x, noise = np.random.default_rng(0).normal(size=(2, 50))
    ahead = lw.Structural(transform="none").fit(noise, pd.DataFrame({"x": x})).forecast(2, [0, 50])
    near, far = ahead.upper(80) - ahead.lower(80)
    assert far / near == pytest.approx(np.hypot(1, 7), rel=0.3)
