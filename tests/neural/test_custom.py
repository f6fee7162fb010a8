import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

import lagwise as lw
from lagwise.neural import NonlinearAR
from tests.naive import neural as naive


def exponential(p, x):
    return (p[0] + p[1] * np.exp(-p[2] * x[:, 0] ** 2)) * x[:, 0]


def its_jacobian(p, x):
    bump = np.exp(-p[2] * x[:, 0] ** 2) * x[:, 0]
    return np.column_stack([x[:, 0], bump, -p[1] * x[:, 0] ** 2 * bump])


Y = naive.autoregression(lambda past: exponential([0.5, -2, 1], past[None])[0], 1000, seed=0, noise=0.5)


@pytest.mark.parametrize("jacobian", [None, its_jacobian])
def test_it_matches_scipy_and_the_naive_sandwich(jacobian):
    fit = NonlinearAR(exponential, {"a": 0, "b": -1, "c": 0.5}, jacobian=jacobian).fit(Y)
    theirs = least_squares(lambda p: Y[1:] - exponential(p, Y[:-1, None]), [0, -1, 0.5], xtol=1e-12, ftol=1e-12)
    assert list(fit.params.index) == ["a", "b", "c"]
    assert_allclose(fit.params, theirs.x, atol=1e-4)
    assert_allclose(fit.cov_params(), naive.sandwich(theirs.jac[:, None], theirs.fun[:, None], np.eye(1)), rtol=1e-3)
    assert_allclose(fit.forecast(3).mean[0], exponential(theirs.x, Y[-1:, None])[0], atol=1e-4)
    assert "Fitted on" in fit.summary().facts
    assert len(fit.plot_lags().axes) == 1


@pytest.mark.parametrize("loss", ["logdet", "squares"])
def test_a_network_written_by_hand_gives_the_same_fit(loss):
    y = naive.simulate(400, 0) * [1, 4]

    def network(p, x):
        return (
            p[14:] + np.tanh(p[:10].reshape(2, 5)[:, 0] + x @ p[:10].reshape(2, 5)[:, 1:].T) @ p[10:14].reshape(2, 2).T
        )

    theirs = lw.NeuralAR(2, 2, direct=False, method="single", loss=loss).fit(y)
    ours = NonlinearAR(network, 1.1 * theirs.params, lags=2, loss=loss).fit(y)
    assert (np.abs(ours.params - theirs.params) < 0.05 * theirs.bse).all()
    assert_allclose(ours.bse, theirs.bse, rtol=0.02)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_units_do_not_matter(factor):
    model = NonlinearAR(lambda p, x: p[0] + p[1] * x[:, 0], [0, 0])
    assert_allclose(model.fit((Y + 3) * factor).params / [factor, 1], model.fit(Y + 3).params, rtol=1e-4)


def test_runaway_paths_are_held_with_one_warning():
    y = naive.autoregression(lambda past: 0.1 * past[0] ** 2, 200, seed=0)
    fit = NonlinearAR(lambda p, x: p[0] * x[:, 0] ** 2, [0.0]).fit(y)
    with pytest.warns(lw.ConvergenceWarning, match="run away") as caught:
        assert fit.apply([30.0]).forecast(50).upper(95).max() < 12 * np.ptp(y)
    assert len(caught) == 1


def test_parameters_that_cannot_be_told_apart_are_named():
    with pytest.warns(lw.IdentificationWarning, match="apart"):
        NonlinearAR(lambda p, x: p[0] * p[1] * x[:, 0], [1, 1]).fit(Y)


@pytest.mark.parametrize(
    ("function", "start", "message"),
    [
        ("tanh", [1], "function is 'tanh'"),
        (exponential, [], "start is"),
        (exponential, {"a": "one"}, "start is"),
        (lambda p, x: p[0], [1], r"Return real numbers of shape \(999,\)"),
        (lambda p, x: np.log(p[0] * x[:, 0]), [1], "at start"),
        (lambda p, x: np.sqrt(p[0]) * x[:, 0], [0], "no finite derivative"),
    ],
)
def test_bad_functions_are_named(function, start, message):
    with pytest.raises(lw.InputError, match=message):
        NonlinearAR(function, start).fit(Y)


def test_saving_is_refused(tmp_path):
    with pytest.raises(lw.InputError, match="holds no code"):
        NonlinearAR(exponential, [0, -1, 1]).fit(Y).save(tmp_path / "model.lw")
