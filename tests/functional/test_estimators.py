import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import burg as statsmodels_burg
from statsmodels.tsa.api import VAR

import lagwise as lw
from lagwise.functional import convolution_process, ornstein_uhlenbeck, wiener_noise
from lagwise.functional.algebra import ridge, ridge_by_point
from lagwise.functional.burg import LongAutoregression, burg
from lagwise.functional.ensemble import stacking_weights
from lagwise.functional.pointwise import Design, pooled
from lagwise.functional.predictor import Sample
from lagwise.functional.sieve import sieve
from tests.naive import functional as naive

T = np.arange(24) / 24
FORMULAS = {"full": naive.all_equations, "cosine": naive.theorem_2_1, "even": naive.theorem_1_3}


def asymmetric(t):
    return 0.3 + 0.8 * np.cos(2 * np.pi * t) + 0.6 * np.sin(2 * np.pi * t) - 0.4 * np.sin(4 * np.pi * t)


def next_curve(curves, **options):
    return lw.FunctionalAR(**options).fit(curves).forecast(1, level=()).mean[0]


@pytest.mark.parametrize("equations", FORMULAS)
@pytest.mark.parametrize("multiplier", [0, 0.7])
@pytest.mark.parametrize("centre", [True, False])
def test_sieve_is_the_thesis_formula(equations, multiplier, centre):
    curves = 2 + 3 * convolution_process(asymmetric, 60, 24)
    fit = lw.FunctionalAR(method="sieve", harmonics=3, equations=equations, penalty=multiplier, centre=centre).fit(
        curves
    )
    mean = centre * curves.mean(axis=0)
    kernel = naive.sieve_kernel(curves - mean, 3, multiplier, FORMULAS[equations], T)
    assert_allclose(fit.kernel(T), kernel, atol=1e-10)
    operator = kernel[(np.arange(24)[:, None] - np.arange(24)) % 24] / 24
    assert_allclose(fit.operator(), operator, atol=1e-10)
    assert_allclose(fit.forecast(1).mean[0], mean + operator @ (curves[-1] - mean), atol=1e-9)


@pytest.mark.parametrize("equations", FORMULAS)
def test_multiplier_meets_the_constraint_with_equality(equations):
    curves = 5 * convolution_process(lambda t: 1.6 * np.cos(6 * np.pi * t), 300, 24)
    fit = lw.FunctionalAR(method="sieve", harmonics=3, equations=equations).fit(curves)
    table = fit.summary().tables["Kernel"]
    assert np.arange(4) ** 2 @ (table**2).sum(axis=1) == pytest.approx(3)
    expected = naive.sieve_kernel(curves - curves.mean(axis=0), 3, fit.model.penalty, FORMULAS[equations], T)
    assert_allclose(fit.kernel(T), expected, atol=1e-9)


def test_multiplier_is_zero_where_the_constraint_is_slack():
    assert lw.FunctionalAR(method="sieve").fit(wiener_noise(1000, 6)).model.penalty == 0


def test_sieve_and_its_predictor_converge():
    """Theorems 2.3 and 2.4, with the sieve growing as the cube root of the sample."""
    operator = asymmetric(T)[(np.arange(24)[:, None] - np.arange(24)) % 24] / 24
    errors = []
    for count in (50, 500, 5000):
        found = []
        for seed in range(6):
            curves = convolution_process(asymmetric, count, 24, rng=seed)
            fit = lw.FunctionalAR(method="sieve").fit(curves)
            missed = fit.forecast(1, level=()).mean[0] - operator @ curves[-1]
            found.append([np.mean((fit.kernel(T) - asymmetric(T)) ** 2), np.mean(missed**2)])
        errors.append(np.mean(found, axis=0))
    assert (np.array(errors[1:]) < 0.5 * np.array(errors[:-1])).all()
    assert errors[-1][0] < 0.02


@pytest.mark.parametrize("equations", FORMULAS)
def test_nyquist_harmonic_has_half_the_weight(equations):
    noise = np.random.default_rng(0).standard_normal((8000, 4))
    curves = convolution_process(lambda t: 0.5 * np.cos(4 * np.pi * t), 8000, 4, noise)
    fit = lw.FunctionalAR(method="sieve", harmonics=2, equations=equations).fit(curves)
    assert_allclose(fit.kernel(np.arange(8) / 8), 0.5 * np.cos(np.pi * np.arange(8) / 2), atol=0.1)


def test_sieve_separates_two_lags():
    curves = np.random.default_rng(0).standard_normal((4000, 24))
    operator = 0.8 * np.sin(2 * np.pi * (T[:, None] - T)) / 24
    for row in range(2, len(curves)):
        curves[row] += operator @ curves[row - 2]
    fit = lw.FunctionalAR(method="sieve", lags=2, harmonics=2).fit(curves)
    assert_allclose(fit.kernel(T, lag=2), 0.8 * np.sin(2 * np.pi * T), atol=0.12)
    assert_allclose(fit.kernel(T), 0, atol=0.12)


@pytest.mark.parametrize("shape", [(50, 12), (15, 40)])
def test_fpca_is_bosq_estimator(shape):
    curves = ornstein_uhlenbeck(*shape)
    assert_allclose(next_curve(curves, method="fpca", lags=1, components=3), naive.bosq_forecast(curves, 3))


def test_fpca_with_more_lags_is_a_var_on_the_scores():
    curves = ornstein_uhlenbeck(80, 12)
    mean = curves.mean(axis=0)
    axes = np.linalg.svd(curves - mean)[2][:3]
    scores = (curves - mean) @ axes.T
    forecast = lw.FunctionalAR(method="fpca", lags=2, components=3).fit(curves).forecast(4).mean
    assert_allclose(forecast, mean + VAR(scores).fit(2).forecast(scores[-2:], 4) @ axes)


def test_ffpe_finds_a_second_lag_and_follows_a_trend():
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((400, 2))
    for row in range(2, 400):
        scores[row] += 0.7 * scores[row - 2]
    model = lw.FunctionalAR(method="fpca").fit(scores @ rng.standard_normal((2, 10))).model
    assert (model.lags, model.components) == (2, 2)
    line = np.arange(41 * 12).reshape(41, 12) + rng.standard_normal((41, 12))
    assert_allclose(next_curve(line[:-1], method="fpca"), line[-1], atol=5)


@pytest.mark.parametrize("shape", [(50, 6), (12, 30)])
def test_ridge_solves_the_penalised_equations(shape):
    curves = ornstein_uhlenbeck(*shape)
    x = np.hstack([curves[1:], curves[:-1]])
    penalty = 0.05 * np.sum((x[:-1] - x[:-1].mean(axis=0)) ** 2)
    expected = naive.ridge_forecast(x[:-1], curves[2:], x[-1], penalty)
    assert_allclose(next_curve(curves, method="ridge", lags=2, penalty=0.05), expected)


def test_ridge_errors_are_those_of_refitting_without_each_row():
    x, y = np.random.default_rng(0).standard_normal((2, 20, 5))
    y += x
    fit = ridge(x, y, np.zeros(20))
    refits = [naive.ridge_forecast(np.delete(x, i, 0), np.delete(y, i, 0), x[i], fit.penalty) for i in range(20)]
    assert_allclose(fit.errors, y - refits)


def test_ridge_by_point_finds_each_points_slopes():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, 500, 2)) * [1, 100]
    slopes = rng.standard_normal((3, 2)) / [1, 100]
    found, errors = ridge_by_point(
        x, np.einsum("prf,pf->pr", x, slopes) + 0.01 * rng.standard_normal((3, 500)), np.zeros(500)
    )
    assert_allclose(found * [1, 100], slopes * [1, 100], atol=0.003)
    assert errors.std() == pytest.approx(0.01, rel=0.1)


@pytest.mark.parametrize("count", [7, 12, 150])
def test_pooled_errors_on_noise_are_no_smaller_than_the_noise(count):
    """With few curves the levels can fit every curve, and centring then gives the one left out away."""
    found = []
    for curves in np.random.default_rng(0).standard_normal((20, count, 3)):
        sample = Sample(curves - curves.mean(axis=0), np.arange(1, count), np.full(count - 1, 1 / count))
        found.append(pooled(Design(sample, (1,))).errors)
    assert 0.95 < np.std(found) < 1.2


@pytest.mark.parametrize("count", [4, 6, 8, 12])
def test_few_curves_do_not_make_the_ensemble_explode(count):
    for points in (2, 5, 12):
        for curves in np.random.default_rng(count).standard_normal((6, count, points)):
            assert np.abs(lw.FunctionalAR().fit(curves).forecast(9, level=()).mean).mean() < 3


def test_kernel_is_nadaraya_watson():
    curves = 7 * ornstein_uhlenbeck(40, 10)
    width = 0.5 * np.sqrt(np.mean((curves - curves.mean(axis=0)) ** 2))
    assert_allclose(
        next_curve(curves, method="kernel", lags=1, bandwidth=0.5), naive.nadaraya_watson_forecast(curves, width)
    )


def test_kernel_learns_what_no_linear_map_can():
    level = [0.3]
    for _ in range(299):
        level.append(3.9 * level[-1] * (1 - level[-1]))
    curves = np.outer(level, 1 + T)
    kernel, linear = (
        lw.FunctionalAR(method=method).fit(curves[:200]).apply(curves).resid[200:] for method in ("kernel", "ridge")
    )
    assert kernel.std() < 0.2 * linear.std()


def test_burg_agrees_with_statsmodels():
    x = ornstein_uhlenbeck(30, 10).ravel()
    assert_allclose(burg(x, 15, choose=False), statsmodels_burg(x, 15, demean=False)[0], atol=1e-9)
    assert len(burg(x, 15)) < 4


@pytest.mark.parametrize("span", [0, 2])
def test_recursion_leaps_as_it_would_step(span):
    rng = np.random.default_rng(0)
    coefficients = 0.2 * rng.standard_normal(7)
    past = rng.standard_normal((1, 6, 4))
    x = list(past.ravel())
    for _ in range(4):
        changes = np.array(x[8:]) - x[:-8] - 0.3 if span else np.array(x)
        x.append(coefficients @ changes[:-8:-1] + (x[-8] + 0.3 if span else 0))
    assert_allclose(LongAutoregression(coefficients, span, 0.3, 4).predict(past)[0], x[-4:])


def test_stacking_weighs_independent_members_by_precision():
    errors = np.random.default_rng(0).standard_normal((3, 3000, 10)) * np.array([1, 2, 0.1])[:, None, None]
    errors[2] += 3 * errors[0]
    assert_allclose(stacking_weights(list(errors)), [0.8, 0.2, 0], atol=0.02)


@pytest.mark.parametrize("method", ["ensemble", "ridge"])
def test_ornstein_uhlenbeck_operator_reads_the_last_point(method):
    curves = ornstein_uhlenbeck(4000, 6)
    expected = np.outer(np.exp(-np.arange(1, 7) / 6), np.eye(6)[-1])
    assert_allclose(lw.FunctionalAR(method=method).fit(curves).operator(), expected, atol=0.08)


@pytest.mark.parametrize("method", ["ensemble", "ridge"])
@pytest.mark.parametrize("shape", [(8, 100), (14, 12), (20, 12)])
def test_few_curves_of_noise_are_not_fitted_exactly(method, shape):
    noise = np.random.default_rng(0).standard_normal((5, *shape))
    forecasts = [lw.FunctionalAR(method=method).fit(curves).forecast(1) for curves in noise]
    assert np.std([forecast.mean for forecast in forecasts]) < 0.6
    assert 1.7 < np.mean([forecast.upper(95) - forecast.mean for forecast in forecasts]) < 3.2


@pytest.mark.parametrize(("name", "skip"), [("elnino", 0), ("co2", 10)])
def test_default_is_ahead_of_fpca_with_a_var_on_real_curves(name, skip):
    values = lw.dataset(name).iloc[skip:, 0].interpolate().to_numpy()
    curves = values[: len(values) // 12 * 12].reshape(-1, 12)
    ours, theirs = (
        np.mean([(forecast(curves[:end]) - curves[end]) ** 2 for end in range(len(curves) - 15, len(curves))])
        for forecast in (next_curve, naive.fpca_var_forecast)
    )
    assert ours < theirs


def test_stacking_favours_the_member_that_has_been_better_lately():
    errors = np.random.default_rng(0).standard_normal((2, 600, 10))
    errors[0, :300] *= 2
    errors[1, 300:] *= 2
    assert stacking_weights(list(errors))[0] > 0.58


def test_sieve_errors_are_those_of_refitting_without_each_curve():
    curves = convolution_process(asymmetric, 12, 24)
    rows = np.arange(1, 12)

    def fitted(kept):
        return sieve(Sample(curves, kept, np.zeros(len(kept))), (1,), 3, "full", 0.0)[0]

    refits = [fitted(rows[rows != row]).predictor.predict(curves[None, :row])[0] for row in rows]
    assert_allclose(fitted(rows).errors, curves[1:] - refits, atol=1e-9)
