import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lagwise.robust import kalman
from lagwise.robust.filters import complete_errors, mixture_log_densities, outlier_statistics, run_filter
from lagwise.robust.orders import Orders
from lagwise.robust.state_space import coefficients, moments, partials_of, state_space, with_diffuse_level
from tests.naive import robust as naive

factors = st.lists(st.floats(-0.85, 0.85), max_size=2)


@given(factors, factors, factors, factors, st.integers(2, 4))
def test_both_filters_give_the_dense_likelihood(p, q, P, Q, period):
    orders, partials = Orders(len(p), 0, len(q), len(P), 0, len(Q), period), np.array([p + q + P + Q], float)
    (ar,), (ma,), _, _ = moments(orders, partials)
    y = np.random.default_rng(0).standard_normal((1, 60))
    root = np.linalg.cholesky(naive.covariance(-ar[1:], ma[1:], 60))
    expected = np.linalg.solve(root, y[0])

    errors, logdet = complete_errors(orders, partials, y)
    assert_allclose(errors[0], expected, atol=1e-4)
    assert_allclose(logdet[0], 2 * np.log(root.diagonal()).sum(), atol=1e-4)
    predictions, variances, *_ = run_filter(state_space(orders, partials), y, np.zeros(60, np.int64))
    assert_allclose(((y - predictions) / np.sqrt(variances))[0], expected, atol=1e-4)


@given(st.lists(st.floats(-0.95, 0.95), min_size=1, max_size=5))
def test_partials_and_coefficients_are_inverses(partials):
    ar = coefficients(Orders(p=len(partials)), np.array([partials]))[0]
    assert_allclose(partials_of(ar), partials, atol=1e-7)
    assert np.abs(np.roots(np.r_[1, -ar])).max(initial=0) < 1


@pytest.mark.parametrize("kind", [kalman.ADDITIVE, kalman.INNOVATION, kalman.SHIFT])
@pytest.mark.parametrize("marked", [False, True])
def test_outlier_evidence_is_generalised_least_squares(kind, marked):
    n, row, ar, ma = 40, 22, [0.6], [0.3]
    y = np.random.default_rng(1).standard_normal(n) + 3 * naive.effect(kind, row, ar, ma, n)
    y[[5, 24]] = np.nan
    kinds = np.zeros(n, np.int64)
    kinds[[10, 20, 30, row]] = kalman.SHIFT, kalman.ADDITIVE, kalman.INNOVATION, kind * marked
    others = [naive.effect(kinds[other], other, ar, ma, n) for other in (10, 20, 30)]
    regressors = [np.ones(n), *others, naive.effect(kind, row, ar, ma, n)]

    found = outlier_statistics(with_diffuse_level(Orders(1, 0, 1), np.array([[0.6, -0.3]])), y, kinds)
    size, score = naive.last_regressor(y, regressors, naive.covariance(ar, ma, n))
    assert_allclose([found.sizes[row], found.scores[kind - 1, row]], [size if marked else 0, score], rtol=5e-3)


@pytest.mark.parametrize(("rows", "tolerance"), [(2, 1e-9), (6, 0.02)])
def test_mixture_filter_is_exact_for_two_rows_and_close_after(rows, tolerance):
    y, law = np.array([0.3, 5.2, 1.0, -0.4, -4.5, 0.2])[:rows], [0.1, 0.05, 4.0, 2.0]
    law = law if rows > 2 else [0.1, 0.0, 4.0, 2.0]  # two signs share one state, which is an approximation
    space = state_space(Orders(1, 0, 1), np.array([[0.5, -0.4]]))
    ours = mixture_log_densities(space, y[None], np.array([[*law, 0, 0, 0]])).sum() - rows / 2 * np.log(2 * np.pi)
    assert ours == pytest.approx(
        naive.mixture_log_likelihood(y, naive.covariance([0.5], [0.4], rows), *law), abs=tolerance
    )
