"""Forecasts from many origins in one pass are those of the rows before each origin."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.core.data import prepare
from lagwise.core.fit import Fit
from lagwise.functional import ornstein_uhlenbeck

SCORES = np.array([-1.5, 0, 2])[:, None, None]


def assert_same_as_one_by_one(fit, data, origins, h):
    for ours, theirs in zip(fit._from_origins(data, origins, h), Fit._from_origins(fit, data, origins, h), strict=True):
        assert_allclose(ours.at(SCORES), theirs.at(SCORES), atol=1e-8)


def test_hours_with_inputs_missing_values_and_a_clock_change():
    index = pd.date_range("2021-09-20 05:00", periods=1100, freq="h", tz="Europe/Paris")
    warmth = pd.Series(ornstein_uhlenbeck(50, 24, rng=1).ravel()[:1100], index)
    y = 2 * warmth + np.sin(index.hour / 4) + ornstein_uhlenbeck(50, 24, rng=2).ravel()[:1100]
    y.iloc[[*range(830, 880), 905, 1010]] = np.nan
    fit = lw.FunctionalAR(cycle=7).fit(y[:800], warmth[:800])
    repeated = int(np.flatnonzero(index.tz_localize(None).duplicated())[0])
    origins = [800, 811, 835, 860, 882, 906, repeated - 5, repeated, repeated + 1, 1070]
    assert_same_as_one_by_one(fit, prepare(y, warmth), origins, 30)


@pytest.mark.parametrize("method", ["ensemble", "kernel"])
def test_a_table(method):
    curves = ornstein_uhlenbeck(60, 8, rng=0)
    curves[44, 5:] = curves[50] = np.nan
    assert_same_as_one_by_one(lw.FunctionalAR(method=method).fit(curves[:40]), prepare(curves), [40, 45, 51, 57], 3)


def test_the_ensembles_one_matrix_is_the_sum_of_its_members():
    predictor = lw.FunctionalAR(cycle=3).fit(ornstein_uhlenbeck(60, 8, rng=0) + 5)._predictor
    past = np.random.default_rng(0).standard_normal((4, predictor.depth + 2, 8))
    members = [
        weight * member.predict(past)
        for weight, member in zip(predictor.weights, predictor.members.values(), strict=True)
    ]
    assert predictor._affine_map is not None
    assert_allclose(predictor.predict(past), sum(members), atol=1e-12)
