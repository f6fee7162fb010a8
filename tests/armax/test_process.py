import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal
from statsmodels.tsa.arima_process import ArmaProcess

import lagwise as lw
from tests.naive import armax as naive


def with_modes(*modes):
    return lw.ARMAXProcess(A=-np.real_if_close(np.poly(modes))[1:])


@pytest.mark.parametrize(
    ("modes", "expected"),
    [
        ((0.5,), "stable"),
        ((0.999999,), "stable"),
        ((1,), "unit root"),
        ((1, 1, 1, 0.5), "unit root"),
        ((np.exp(0.7j), np.exp(-0.7j)) * 2, "unit root"),
        ((1.000001,), "explosive"),
        ((1.2, -1.1), "explosive"),
        ((1.2, 0.5), "mixed"),
        ((1.005, 1), "mixed"),
        ((1.0005, 0.9995), "mixed"),
    ],
)
def test_stability(modes, expected):
    assert with_modes(*modes).stability == expected


def test_properties_do_not_depend_on_the_outputs_units():
    units = np.array([1e-6, 1e6])
    process = lw.ARMAXProcess(A=naive.VECTOR[0] * units / units[:, None], C=naive.VECTOR[2] * units / units[:, None])
    assert (process.stability, process.invertible, process.irreducible) == ("stable", True, True)


def test_white_noise_has_every_good_property():
    process = lw.ARMAXProcess()
    assert (process.stability, process.passive, process.regular, process.irreducible) == ("stable", True, True, True)
    assert len(process.roots) == 0


@given(st.lists(st.floats(-1.5, 1.5), min_size=1, max_size=3))
def test_passivity_is_positive_realness(C):
    inverse = 1 / np.polyval([*C[::-1], 1], np.exp(2j * np.pi * (np.arange(20_000) + 0.5) / 20_000))
    margin = inverse.real.min() - 0.5
    if abs(margin) > 1e-3:
        assert lw.ARMAXProcess(C=C).passive == (margin > 0)


def test_regularity():
    assert lw.ARMAXProcess(A=[[1.1, 1], [0, 1.1]]).regular
    assert lw.ARMAXProcess(A=[[0.5, 0], [0, 0.5]]).regular
    assert not lw.ARMAXProcess(A=np.diag([1.1, 1.1, 1.3])).regular


def test_irreducibility():
    assert lw.ARMAXProcess(A=[0.5], C=[0.5]).irreducible
    assert not lw.ARMAXProcess(A=[1.0, -0.25], C=[-0.5]).irreducible
    common = naive.VECTOR[0][0]
    P = naive.VECTOR[0][1]
    Q = naive.VECTOR[2][0]
    # (I − Mz)(I − Pz) and (I − Mz)(I + Qz) share a left factor; with it on the right of one, they do not.
    assert not lw.ARMAXProcess(A=[common + P, -common @ P], C=[Q - common, -common @ Q]).irreducible
    assert lw.ARMAXProcess(A=[common + P, -P @ common], C=[Q - common, -common @ Q]).irreducible


def test_the_companion_form_is_a_first_order_autoregression():
    A = naive.VECTOR[0]
    C = np.array([naive.VECTOR[2][0], [[0.1, 0], [0.2, -0.1]]])
    y, _, e = naive.simulate((A, np.zeros((0, 2, 0)), C), 30, np.random.default_rng(0))
    B, D, shifts = lw.ARMAXProcess(A=A, C=C).companion_form()
    xi = np.hstack([e, np.zeros_like(e)])
    Z = [np.r_[y[n], y[n - 1]] + shifts[0] @ xi[n] + shifts[1] @ xi[n - 1] for n in (20, 21)]
    assert_allclose(Z[1], B @ Z[0] + D @ xi[21])


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_scalar_responses_are_scipys(delay):
    process = lw.ARMAXProcess(*naive.SCALAR, delay=delay, intercept=9)
    frequencies = np.linspace(0, 0.5, 7)
    numerator = [0] * delay + [0.8, -0.3]
    denominator = [1, -1.2, 0.5]
    assert_allclose(process.step_response(20).ravel(), signal.lfilter(numerator, denominator, np.ones(20)))
    assert_allclose(
        process.frequency_response(frequencies).ravel(), signal.freqz(numerator, denominator, frequencies, fs=1)[1]
    )
    assert_allclose(
        process.impulse_response(20, "noise").ravel(), signal.lfilter([1, 0.4, 0.25], denominator, np.eye(20)[0])
    )


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_the_state_space_simulates_the_same_series(delay):
    y, u, e = naive.simulate(naive.VECTOR, 50, np.random.default_rng(1), delay)
    process = lw.ARMAXProcess(*naive.VECTOR, delay=delay)
    assert_allclose(signal.dlsim(process.to_state_space("both"), np.hstack([u, e]))[1], y, atol=1e-10)
    parts = signal.dlsim(process.to_state_space(), u)[1] + signal.dlsim(process.to_state_space("noise"), e)[1]
    assert_allclose(parts, y, atol=1e-10)


def test_a_simulation_is_stationary_from_its_first_row():
    process = lw.ARMAXProcess(A=[0.9], C=[0.5], noise_cov=4.0, intercept=1)
    firsts = [process.simulate(1, rng=rng)[0] for rng in range(800)]
    assert np.mean(firsts) == pytest.approx(10, abs=0.7)
    assert np.var(firsts) == pytest.approx(4 * ArmaProcess([1, -0.9], [1, 0.5]).acovf(1)[0], rel=0.15)


def test_noise_has_the_given_covariance():
    covariance = np.array([[2, 0.6 + 0.8j], [0.6 - 0.8j, 1]])
    noise = lw.ARMAXProcess(noise_cov=covariance).simulate(40_000)
    assert_allclose(noise.T @ noise.conj() / len(noise), covariance, atol=0.04)


@pytest.mark.parametrize("kind", ["step", "impulse", "frequency"])
def test_plots_have_a_panel_for_each_pair(kind):
    figure = lw.ARMAXProcess(*naive.COMPLEX, names=["a$", "$b"], exog_names=["$u"]).plot_response(kind)
    figure.savefig(io.BytesIO())
    assert [axes.get_title("left") for axes in figure.axes if axes.get_title("left")] == [r"\$u → a\$", r"\$u → \$b"]


def test_the_convergence_plot_ends_at_the_estimates():
    fit = lw.ARMAX(2, 0, method="els").fit(lw.dataset("sunspots"))
    assert_allclose([line.get_ydata()[-1] for line in fit.convergence().plot().axes[0].lines], fit.A.ravel())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lw.ARMAXProcess(A=[np.eye(2)], C=[0.5]), "C has matrices of shape"),
        (lambda: lw.ARMAXProcess(A=["x"]), "finite numbers"),
        (lambda: lw.ARMAXProcess(noise_cov=-1), "not a covariance"),
        (lambda: lw.ARMAXProcess(B=[1]).simulate(5), "Pass 5 rows of 1 column"),
        (lambda: lw.ARMAXProcess(A=[0.5]).step_response(source="inputs"), "has none"),
        (lambda: lw.ARMAXProcess(C=[0.5]).companion_form(), "invertible last matrix"),
        (lambda: lw.ARMAXProcess(A=[2]).simulate(5000), "overflows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(lw.InputError, match=message):
        call()
