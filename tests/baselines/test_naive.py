import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import lagwise as lw
from tests.contract import Case, Contract


def walks(rows=60, correlation=0.8):
    steps = np.random.default_rng(0).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], rows)
    return steps.cumsum(axis=0)


class TestNaive(Contract):
    @pytest.fixture(scope="class")
    @classmethod
    def case(cls):
        y = walks() * (1 + 2j) + walks()[::-1]
        y[[3, 59], 0] = np.nan
        return Case(lw.Naive(3), y)


def test_a_season_is_repeated_with_a_seasonal_random_walks_intervals():
    ahead = lw.Naive(2).fit([1, 5, 2, 7, np.nan, 9]).forecast(5)
    assert_array_equal(ahead.mean, [2, 9, 2, 9, 2])
    assert_allclose(ahead.quantile(norm.cdf(1)) - ahead.mean, np.sqrt(3 * np.array([2, 1, 3, 2, 4])))


def test_paths_keep_the_correlation_of_steps_and_of_outputs():
    paths = lw.Naive(2).fit(walks(2000)).forecast(4).sample(4000)
    correlation = np.corrcoef([paths[:, 0, 0], paths[:, 0, 1], paths[:, 1, 0], paths[:, 2, 0]])[0]
    assert_allclose(correlation, [1, 0.8, 0, np.sqrt(0.5)], atol=0.05)


def test_a_constant_output_stays_constant():
    assert_array_equal(lw.Naive().fit(np.c_[walks(), np.ones(60)]).forecast(3).sample(5)[..., 2], 1)


def test_the_period_can_come_from_the_dates():
    y = pd.Series(walks()[:, 0], pd.date_range("2020-01-01", periods=60))
    assert lw.Naive(None).fit(y).model == lw.Naive(7)


def test_a_period_longer_than_the_series_is_refused():
    with pytest.raises(lw.InputError, match="period=12 needs 13"):
        lw.Naive(12).fit(np.arange(12.0))


def test_errors_that_cannot_be_measured_are_refused():
    with pytest.raises(lw.InputError, match="no two values 1 row apart"):
        lw.Naive().fit([1, np.nan, 5, np.nan, 2])
    with pytest.raises(lw.InputError, match="only missing values"):
        lw.Naive().fit([1, 5, 2]).apply([np.nan] * 3)


@pytest.mark.parametrize(("period", "missing"), [(1, 5), (4, 3), (4, 6)])
def test_missing_values_at_the_end_are_steps_already_forecast(period, missing):
    y = walks()[:, 0]
    late = lw.Naive(period).fit(np.r_[y, [np.nan] * missing]).forecast(9)
    early = lw.Naive(period).fit(y).forecast(missing + 9)
    assert_allclose(late.upper(), early.upper()[missing:])
    totals = late.sample(4000).sum(axis=1), early.sample(4000)[:, missing:].sum(axis=1)
    assert totals[0].std() == pytest.approx(totals[1].std(), rel=0.06)


def test_apply_refuses_data_too_short_to_give_the_intervals_a_width():
    with pytest.raises(lw.InputError, match="period=4 needs 5"):
        lw.Naive(4).fit(walks()).apply(walks()[:4])
