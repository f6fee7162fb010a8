"""Structural on rows within the day, where a holiday borrows Sunday's shape from the week."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw


def test_on_hours_a_holiday_takes_its_effect_out_of_the_week():
    hours = pd.date_range("2024-04-08", "2024-05-26 23:00", freq="2h")
    off = hours.normalize().isin(pd.to_datetime(["2024-05-01", "2024-05-09", "2024-05-20"]))
    at_work = (hours.day_of_week < 5) & hours.hour.isin(range(8, 18))
    noise = np.random.default_rng(0).standard_normal(len(hours))
    y = pd.Series(100 + 100 * (at_work & ~off) + noise, hours)
    fit = lw.Structural(holidays="DE", transform="none").fit(y)
    noons = fit.components().loc[["2024-05-01 12:00", "2024-05-15 12:00"]]
    assert_allclose(noons["holidays"], [-100, 0], atol=5)
    assert np.ptp(noons["week"]) < 3
    assert fit.effects.loc["holidays", "percent"] == pytest.approx(-100 * 5 / 17, abs=2)  # 5 of a day's 12 rows halve
