"""The optimiser, the residual tests and the search for a season."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import lagwise as lw
from lagwise.core.numerics import logdet
from lagwise.core.numerics.diagnostics import residual_tests
from lagwise.core.numerics.linalg import qr_triangle
from lagwise.core.numerics.polynomial import spectral_radius
from lagwise.core.time.season import find_period, season_pvalue


@pytest.mark.parametrize("rows", [2, 40, 30_000])
@pytest.mark.parametrize("unit", [1, 1j])
def test_the_triangle_holds_the_products_of_the_columns(rows, unit):
    real, other = np.random.default_rng(0).standard_normal((2, rows, 2))
    whole, triangle = np.hstack([real, unit * other]), qr_triangle(real, unit * other)
    assert_allclose(triangle.conj().T @ triangle, whole.conj().T @ whole, atol=1e-9)
    assert not np.tril(triangle, -1).any()


@pytest.mark.parametrize("coefficients", [[1.2, -0.9], [0.3, 0.5, -0.1], [0.5j, 0.2]])
def test_the_spectral_radius_is_that_of_the_largest_root(coefficients):
    largest = np.abs(np.roots([1, *np.negative(coefficients)])).max()
    assert spectral_radius(np.reshape(coefficients, (-1, 1, 1))) == pytest.approx(largest)


class Linear(logdet.Problem):
    def __init__(self, design, y):
        self.design, self.y = design, y

    def residuals(self, params):
        return self.y - self.design @ params

    def jacobian_blocks(self, params, whitener):
        return iter(np.array_split(whitener @ self.design, 3))


def test_one_output_gives_least_squares_with_whites_errors():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((200, 3))
    y = x @ [1, 2, 3] + x[:, 0] * rng.standard_normal(200)
    problem, theirs = Linear(x[:, None, :], y[:, None]), sm.OLS(y, x).fit(cov_type="HC1")
    solution = logdet.minimise(problem, np.zeros(3), tolerance=1e-12)
    assert_allclose(solution.params, theirs.params, atol=1e-6)
    assert_allclose(logdet.sandwich(problem, solution).matrix, theirs.cov_params(), rtol=1e-4)


@pytest.mark.parametrize("loss", ["logdet", "squares"])
def test_several_outputs_reach_the_minimum_that_scipy_finds(loss):
    rng = np.random.default_rng(1)
    design, penalty = rng.standard_normal((100, 2, 3)), np.array([0.0, 5.0, 20.0])
    problem = Linear(design, design @ [1, -1, 0.5] + rng.standard_normal((100, 2)) @ [[1, 0.9], [0, 0.3]])

    def cost(params):
        errors = problem.residuals(params)
        spread = np.linalg.det(errors.T @ errors / 100) if loss == "logdet" else np.mean(errors**2) ** 2
        return 50 * np.log(spread) + penalty @ params**2 / 2

    ours, theirs = (
        logdet.minimise(problem, np.zeros(3), penalty, loss, tolerance=1e-10),
        optimize.minimize(cost, np.zeros(3)),
    )
    assert_allclose(ours.params, theirs.x, atol=1e-5)
    assert ours.cost == pytest.approx(theirs.fun)


def test_residual_tests_are_statsmodels_and_scipys():
    errors = np.random.default_rng(2).standard_t(5, 300)
    ours = residual_tests(np.r_[np.nan, errors][:, None], ["y"], fitted_lags=2)[["statistic", "pvalue"]]
    theirs = [
        acorr_ljungbox(errors, [10], model_df=2).iloc[0],
        acorr_ljungbox(errors**2, [10]).iloc[0],
        stats.jarque_bera(errors),
    ]
    assert_allclose(ours, [list(result) for result in theirs], rtol=1e-8)


@pytest.mark.parametrize("period", [4, 7, 12, 37, 96])
def test_a_season_is_found_through_a_trend_outliers_and_gaps(period):
    rng, time = np.random.default_rng(period), np.arange(20 * period + 100)
    y = 0.1 * time + 3 * np.sin(2 * np.pi * time / period) + rng.standard_normal(len(time))
    y[rng.choice(len(y), 4)], y[rng.choice(len(y), 4)] = 500, np.nan
    assert find_period(y) == period


def test_a_quasi_cycle_is_no_season():
    samples = signal.lfilter([1], [1, -1.5, 0.75], np.random.default_rng(3).standard_normal((200, 240)))
    assert np.mean([season_pvalue(y, 12) < 0.05 for y in samples]) < 0.09
    assert not any(find_period(y) for y in samples[:30])
    assert find_period(lw.dataset("sunspots")["sunspots"].to_numpy()) is None
