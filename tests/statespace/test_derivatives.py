import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from lagwise.statespace import problem
from lagwise.statespace.plant import Plant, pulled_in
from lagwise.statespace.problem import Estimate, SimulationError
from lagwise.statespace.records import Record
from tests.naive import statespace as naive

SIZES = st.tuples(st.integers(1, 3), st.integers(0, 3), st.integers(1, 2), st.integers(1, 2), st.integers(0, 99))


def random_plant(order, hidden, inputs, outputs, seed):
    rng = np.random.default_rng(seed)
    weights = 0.15 * rng.standard_normal((order + outputs, order + inputs + 1 + hidden))
    units = rng.standard_normal((hidden, order + inputs + 1))
    return Plant(weights, units, rng.random(inputs) < 0.5, np.zeros(outputs, bool)), rng


@given(SIZES)
def test_the_kernel_is_the_equation_in_any_basis(sizes):
    plant, rng = random_plant(*sizes)
    u, (state, origin) = rng.standard_normal((20, sizes[2])), rng.standard_normal((2, plant.order))
    expected, basis = naive.simulate(plant.weights, plant.units, u, state), np.tri(plant.order) * 2
    assert_allclose(plant.run(u, state).y, expected, atol=1e-12)
    assert_allclose(plant.rebased(basis, origin).run(u, np.linalg.solve(basis, state - origin)).y, expected, atol=1e-10)


@given(SIZES)
def test_a_delayed_input_cannot_reach_the_outputs_at_once(sizes):
    plant, rng = random_plant(*sizes)
    plant = plant.with_values(plant.values() * plant.free())
    direct = plant.slopes(rng.standard_normal(plant.order), np.zeros(sizes[2]))[plant.order :, plant.order :]
    assert direct.any(axis=0).tolist() == plant.direct.tolist()


@given(SIZES, st.integers(0, 2), st.booleans(), st.booleans())
def test_both_derivatives_match_finite_differences(sizes, lags, fit_noise, skips):
    """With two records, gaps, a noise filter that may skip a lag, and several blocks."""
    (plant, rng), outputs = random_plant(*sizes), sizes[3]
    records = [Record(rng.standard_normal((rows, outputs)), rng.standard_normal((rows, sizes[2]))) for rows in (70, 9)]
    records[0].y[[5, 62], 0] = np.nan
    start = Estimate(plant, rng.standard_normal((2, plant.order)), 0.3 * rng.standard_normal((lags, outputs, outputs)))
    start.noise[: lags - 1 if skips else 0] = 0
    errors, whitener = SimulationError(records, start, fit_noise=fit_noise), np.tri(outputs)
    params, block = errors.pack(start), problem.BLOCK
    problem.BLOCK = 1
    try:
        jacobian = np.concatenate([part.copy() for part in errors.jacobian_blocks(params, whitener)])
    finally:
        problem.BLOCK = block
    step = 1e-6 * rng.standard_normal(len(params))
    change = (errors.residuals(params - step) - errors.residuals(params + step)) @ whitener.T / 2
    assert_allclose(jacobian @ step, change, atol=1e-11)
    expected = np.einsum("tip,ti->p", jacobian, change @ whitener.T)
    assert_allclose(errors.pull_back(params, change, whitener), expected, atol=1e-14)


def test_only_the_poles_beyond_the_radius_are_pulled_in():
    A = np.linalg.eigvals(pulled_in(np.polynomial.polynomial.polycompanion(np.poly([2j, -2j, 1.1, 0.5])[::-1]), 0.9))
    assert_allclose(np.sort_complex(A.round(9)), [-0.9j, 0.9j, 0.5, 0.9])
