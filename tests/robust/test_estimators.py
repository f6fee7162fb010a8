import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import lagwise as lw
from lagwise.robust import simulate_contaminated
from lagwise.robust.bmm import m_scale, rho, weight
from lagwise.robust.tra import equation_terms
from tests.naive import robust as naive

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.core.errors.RecentOutlierWarning")


def series(n, **options):
    return simulate_contaminated(n, **options)["y"].to_numpy(copy=True)


def theta(y, method="mixture", **options):
    return lw.RobustARIMA((0, 0, 1), method=method, **options).fit(y).params["ma.L1"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("gaps", [[], [20, 21, 70, 149]])
@pytest.mark.parametrize(
    ("order", "seasonal"), [((2, 0, 1), (0, 0, 0)), ((1, 1, 0), (0, 1, 1)), ((0, 1, 1), (1, 0, 0))]
)
def test_maximum_likelihood_agrees_with_statsmodels(order, seasonal, gaps):
    exog = np.random.default_rng(0).standard_normal((156, 1))
    y = series(150, ar=[0.5, -0.3], ma=[0.4], d=order[1], rate=0) + 2 * exog[:150, 0] + 3
    y[gaps] = np.nan
    ours = lw.RobustARIMA(order, seasonal, 4, "ml", intercept=not order[1]).fit(y, exog[:150])
    peer = ARIMA(y, exog[:150], order, (*seasonal, 4 * any(seasonal)))
    same = peer.smooth([*ours.params.rename({"u": "x1"})[peer.param_names[:-1]], ours.noise_cov[0, 0]], cov_type="oim")
    assert ours.llf == pytest.approx(same.llf, abs=5e-3)
    assert ours.llf > peer.fit().llf - 5e-3
    theirs, forecast = same.get_forecast(6, exog=exog[150:]), ours.forecast(6, exog[150:])
    assert_allclose(np.c_[forecast.lower(), forecast.upper()], theirs.conf_int(), atol=1e-3)
    assert_allclose(ours.fittedvalues[6:], same.fittedvalues[6:], atol=1e-3)
    assert ours.bse["u"] == pytest.approx(same.bse[peer.param_names.index("x1")], rel=0.1)


@pytest.mark.parametrize(
    ("ma", "k"), [([0.7], 1), ([0.7], 3), ([-0.6, 0.3], 2), ([0.5, 0.2, -0.3], 4), ([0.5, 0.2], None)]
)
def test_fast_equations_equal_the_double_sum(ma, k):
    y = series(45, ma=ma)
    assert_allclose(equation_terms(y, np.array(ma), k)[0].sum(axis=1), naive.tra_equations(y, ma, k), atol=1e-9)


@pytest.mark.parametrize(("method", "k"), [("tra", 3), ("ra", None)])
def test_estimate_is_a_root_of_the_double_sum(method, k):
    y = series(80, ma=[-0.5, 0.2], rate=0.03)
    fit = lw.RobustARIMA((0, 0, 2), method=method).fit(y)
    assert fit.model.truncation == k
    assert_allclose(naive.tra_equations(y - fit.params["const"], fit.params[:2].to_numpy(), k), 0, atol=1e-3)


def test_truncation_ignores_wild_points_but_not_moderate_ones():
    wild = series(10_000, ma=[0.8], rate=0.05, size=1000, spread=0, symmetric=True)
    assert theta(wild, "tra") == pytest.approx(0.8, abs=0.04)
    assert theta(wild, "ra") < 0.5
    assert theta(series(10_000, ma=[0.8], size=4, spread=0), "tra") == pytest.approx(0.38, abs=0.04)


def test_equations_without_a_root_warn():
    with pytest.warns(lw.ConvergenceWarning, match="no root"):
        theta(series(60, ma=[0.95], rate=0, rng=3), "tra")


def test_bmm_loss_has_its_derivative_and_a_consistent_scale():
    x = np.linspace(-4, 4, 41) + 0.013
    assert_allclose((rho(x + 1e-6) - rho(x - 1e-6)) / 2e-6, x * weight(x), atol=1e-6)
    assert m_scale(3 * np.random.default_rng(0).standard_normal(50_000)) == pytest.approx(3, rel=0.02)


def test_bmm_resists_outliers():
    fit = lw.RobustARIMA((1, 0, 1), method="bmm").fit(series(1500, ar=[0.7], ma=[0.4], rate=0.05))
    assert_allclose(fit.params, [0.7, 0.4, 0], atol=0.15)


@pytest.mark.parametrize("law", [{}, {"size": 4, "spread": 0}, {"size": 4, "spread": 0, "symmetric": True}])
def test_mixture_recovers_the_process(law):
    fit = lw.RobustARIMA((0, 0, 1)).fit(series(4000, ma=[0.8], **law))
    assert fit.params["ma.L1"] == pytest.approx(0.8, abs=0.04)
    assert fit.noise_cov[0, 0] == pytest.approx(1, abs=0.1)


def test_mixture_is_maximum_likelihood_on_clean_data():
    y = series(300, ma=[0.6], rate=0)
    assert theta(y) == pytest.approx(theta(y, "ml"), abs=1e-3)


def test_heavy_tailed_noise_costs_nothing():
    noises = np.random.default_rng(0).standard_t(3, (30, 201))
    errors = [[theta(e[1:] + 0.8 * e[:-1], method) - 0.8 for e in noises] for method in ("mixture", "ml")]
    assert np.linalg.norm(errors[0]) < 1.05 * np.linalg.norm(errors[1])


@pytest.mark.parametrize(("method", "rate"), [("ml", 0), ("ra", 0), ("tra", 0), ("bmm", 0), ("mixture", 0.1)])
def test_standard_errors_match_the_scatter(method, rate):
    model = lw.RobustARIMA((0, 0, 1), method=method)
    fits = [model.fit(series(300, ma=[0.5], rate=rate, rng=seed)) for seed in range(50)]
    scores = np.array([(fit.params - [0.5, 0]) / fit.bse for fit in fits])
    assert_allclose(np.sqrt(np.mean(scores**2, axis=0)), 1, atol=0.3)


def test_regression_and_drift_are_in_the_data_s_units():
    exog = 500 + 30 * np.random.default_rng(1).standard_normal((400, 1))
    stationary = lw.RobustARIMA((1, 0, 0)).fit(series(400, ar=[0.5]) + 40 + 0.2 * exog[:, 0], exog)
    assert (np.abs(stationary.params - [0.5, 40, 0.2]) < 3 * stationary.bse).all()
    walk = lw.RobustARIMA((0, 1, 0)).fit(series(400, d=1) + 0.5 * np.arange(400) + 0.2 * exog[:, 0], exog)
    assert (np.abs(walk.params[["drift", "u"]] - [0.5, 0.2]) < 3 * walk.bse).all()
    assert walk.bse["drift"] == pytest.approx(1 / 20, rel=0.2)
