import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lagwise.core.numerics.logdet import evaluate
from lagwise.neural.network import Weights, activations, all_links, blend, canonical, outputs_of
from lagwise.neural.problem import NetworkProblem, Sample
from tests.naive import neural as naive

SEEDS = st.integers(0, 2**32)


def random_network(rng, units, width, outputs):
    return Weights(*(rng.standard_normal(shape) for shape in ((units, width), (outputs, units), (outputs, width))))


def random_x(rng, width, rows):
    return np.vstack([np.ones(rows), rng.standard_normal((width - 1, rows))])


def test_tanh_is_right_to_rounding():
    z = np.r_[np.linspace(-30, 30, 20001), 1e-300, 1e-9, 1e300, -np.inf, np.nan]
    assert_allclose(activations(np.array([[0.0, 1]]), np.vstack([np.ones(len(z)), z]))[0, :-2], np.tanh(z[:-2]), 2e-15)
    assert np.isnan(activations(np.array([[0.0, 1]]), np.array([[1], [np.nan]]))).all()


@given(SEEDS, st.integers(0, 4), st.integers(2, 7), st.integers(1, 4), st.sampled_from([1, 255, 256, 257, 600]))
def test_predictions_follow_the_formula(seed, units, width, outputs, rows):
    rng = np.random.default_rng(seed)
    net = random_network(rng, units, width, outputs)
    x = random_x(rng, width, rows)
    assert_allclose(outputs_of(net, x), naive.network(net.hidden, net.output, net.linear, x), atol=1e-12)


@given(SEEDS, st.integers(0, 3), st.integers(2, 5), st.integers(1, 4), st.booleans(), st.booleans())
def test_derivatives_match_finite_differences(seed, units, width, outputs, direct, squares):
    rng = np.random.default_rng(seed)
    loss, output_scale = ("squares", rng.uniform(0.2, 1, outputs)) if squares else ("logdet", None)
    sample = Sample(random_x(rng, width, 300), rng.standard_normal((outputs, 300)), loss, output_scale)
    links = all_links(units, width, outputs, direct)
    links.hidden[:, 1:] = rng.random((units, width - 1)) < 0.7
    problem = NetworkProblem(sample, links)
    params = rng.standard_normal(len(problem.free))
    point = evaluate(problem, params, loss=loss)
    jacobian = point.whitener @ -naive.differences(problem.residuals, params)

    hessian, score = problem.normal_equations(params, point.residuals, point.whitener)
    assert_allclose(np.concatenate(list(problem.jacobian_blocks(params, point.whitener))), jacobian, atol=1e-7)
    assert_allclose(hessian, np.einsum("tip,tiq->pq", jacobian, jacobian), atol=1e-5)
    assert_allclose(-score, naive.differences(lambda p: evaluate(problem, p, loss=loss).cost, params), atol=1e-4)


def test_sampled_curvature_keeps_the_exact_score():
    rng = np.random.default_rng(0)
    sample = Sample(random_x(rng, 3, 6000), rng.standard_normal((1, 6000)))
    links = all_links(2, 3, 1, True)
    params = rng.standard_normal(len(links._flat))
    point = evaluate(NetworkProblem(sample, links), params)
    (hessian, score), (rough, same) = (
        NetworkProblem(sample, links, rows).normal_equations(params, point.residuals, point.whitener)
        for rows in (None, 2000)
    )
    assert_allclose(same, score)
    assert 0 < np.linalg.norm(rough - hessian) < 0.1 * np.linalg.norm(hessian)


@given(SEEDS, st.integers(1, 4), st.integers(1, 3))
def test_equal_functions_have_equal_canonical_weights(seed, units, outputs):
    rng = np.random.default_rng(seed)
    net = random_network(rng, units, 4, outputs)
    x = random_x(rng, 4, 20)
    idle = rng.standard_normal(4)
    constant = np.array([0.7, 0, 0, 0])
    part = rng.standard_normal((outputs, 1))
    hidden = np.vstack([net.hidden, -net.hidden[0], idle, constant])
    output = np.hstack([net.output, part, 0 * part, part])
    output[:, :1] += part
    linear = net.linear - np.tanh(0.7) * part * np.eye(1, 4)
    order = rng.permutation(units + 3)
    signs = rng.choice([-1, 1], units + 3)
    disguised = Weights(hidden[order] * signs[:, None], output[:, order] * signs, linear)

    assert_allclose(outputs_of(disguised, x), outputs_of(net, x), atol=1e-12)
    assert_allclose(outputs_of(canonical(net), x), outputs_of(net, x), atol=1e-12)
    assert_allclose(canonical(disguised)._flat, canonical(net)._flat, atol=1e-12)


def test_a_blend_predicts_the_weighted_sum():
    rng = np.random.default_rng(1)
    first = random_network(rng, 0, 3, 2)
    second = random_network(rng, 3, 3, 2)
    x = random_x(rng, 3, 9)
    expected = 0.3 * outputs_of(first, x) + 0.7 * outputs_of(second, x)
    assert_allclose(outputs_of(blend([first, second], [0.3, 0.7]), x), expected)


def test_mismatched_layers_are_refused():
    with pytest.raises(ValueError, match="shape"):
        Weights(np.ones((2, 3)), np.ones((1, 3)), np.ones((1, 3)))
