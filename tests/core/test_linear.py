"""Linear systems, against python-control, SciPy and repeated samples."""

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import signal

import lagwise as lw
from lagwise.core.linear import LinearSystem, Realization
from lagwise.core.linear.continuous import signal_names


class Given(LinearSystem):
    def __init__(self, plant):
        self.plant = plant

    def _signal_names(self):
        outputs, inputs = self.plant.D.shape
        return tuple(f"y{i}" for i in range(outputs)), tuple(f"u.{i}" for i in range(inputs))

    def _realization(self, of_noise):
        identity = np.eye(len(self.plant.C))
        return (
            Realization(0.5 * identity, identity, identity, identity, (0,) * len(identity)) if of_noise else self.plant
        )


def sampled(outputs=2, inputs=2, dead_time=(0, 3), dt=0.1):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((4, 4)) - 3 * np.eye(4)
    matrices = (
        A,
        rng.standard_normal((4, inputs)),
        rng.standard_normal((outputs, 4)),
        rng.standard_normal((outputs, inputs)),
    )
    return matrices, Given(Realization(*signal.cont2discrete(matrices, dt)[:4], dead_time))


def coupled():
    rng = np.random.default_rng(1)
    B = rng.standard_normal((5, 2, 2))
    B[2:, :, 0] = B[:3, :, 1] = 0
    return lw.ARMAXProcess(0.3 * rng.standard_normal((2, 2, 2)), B, 0.2 * rng.standard_normal((3, 2, 2)), delay=2)


@pytest.mark.parametrize("system", [sampled()[1], coupled()])
@pytest.mark.parametrize("source", ["inputs", "noise"])
def test_responses_agree_with_python_control(system, source):
    peer = system.to_control(0.5, source)
    steps = control.step_response(peer, T=0.5 * np.arange(30)).outputs.transpose(2, 0, 1)
    np.testing.assert_allclose(system.step_response(30, source), steps, atol=1e-10)
    np.testing.assert_allclose(system.gain(source), peer.dcgain(), atol=1e-10)
    np.testing.assert_allclose(system.frequency_response(0.1, source)[0], peer(np.exp(0.2j * np.pi)), atol=1e-10)
    for i, j in np.ndindex(2, 2):
        path = signal.lfilter(*system.transfer_function(i, j, source), np.ones(30))
        np.testing.assert_allclose(path, steps[:, i, j], atol=1e-10)
    both = system.to_control(0.5, "both").dcgain()
    np.testing.assert_allclose(both[:, 2:] if source == "noise" else both[:, :2], peer.dcgain(), atol=1e-10)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_poles_and_zeros_leave_out_the_delay_and_ignore_units(unit):
    process = lw.ARMAXProcess(A=[1.3, -0.4], B=[2 * unit, unit], C=[0.1, 0.0, 0.2], delay=15)
    np.testing.assert_allclose(process.poles(), [0.8, 0.5])
    np.testing.assert_allclose(process.zeros(), [-0.5])
    np.testing.assert_allclose(process.gain(), [[30 * unit]])
    np.testing.assert_allclose(np.poly(process.zeros("noise")), [1, 0.1, 0, 0.2], atol=1e-12)


def test_transmission_zeros():
    square = sampled(dead_time=(0, 0))[1]
    np.testing.assert_allclose(np.poly(square.zeros()), np.poly(square.to_control().zeros()))
    assert not len(sampled(inputs=1, dead_time=(0,))[1].zeros())
    shared = lw.ARMAXProcess(A=np.diag([0.5, 0.2]), B=[[[1.0], [2.0]], [[-0.7], [-1.4]]])
    np.testing.assert_allclose(shared.zeros(), [0.7])


def test_an_integrator_makes_only_its_own_gain_infinite():
    assert lw.ARMAXProcess(A=np.diag([1, 0.5]), B=np.eye(2)).gain().tolist() == [[np.inf, 0], [0, 2]]


def test_a_transfer_function_prints_its_formula():
    process = lw.ARMAXProcess(A=[0.5], B=[2.0, -1.5], delay=3, names=["level"], exog_names=["valve"])
    assert str(process.transfer_function("level", "valve")) == "(2 z^-3 - 1.5 z^-4) / (1 - 0.5 z^-1)"
    with pytest.raises(lw.InputError, match="valve"):
        process.transfer_function(input="pump")


def test_continuous_time_undoes_sampling():
    matrices, system = sampled()
    held = system.to_continuous(0.1)
    for ours, truth in zip(held[:4], matrices, strict=True):
        np.testing.assert_allclose(ours, truth, atol=1e-9)
    np.testing.assert_allclose(held.dead_time, [0, 0.3])
    np.testing.assert_allclose(held.to_control()(1j), control.ss(*matrices)(1j) * np.exp([0, -0.3j]), atol=1e-7)
    again = signal.cont2discrete(system.to_continuous(0.1, "tustin")[:4], 0.1, "bilinear")
    np.testing.assert_allclose(control.ss(*again)(1j), control.ss(*system.plant[:4], 0.1)(1j))


def test_a_first_order_lag_has_its_time_constant_and_dead_time():
    lag = lw.ARMAXProcess(A=[np.exp(-2 / 30)], B=[1.0], delay=6).to_continuous(dt=2)
    np.testing.assert_allclose([-1 / lag.A.item(), *lag.dead_time], [30, 10])
    with pytest.raises(lw.InputError, match=r"pole at -0\.5.*tustin"):
        lw.ARMAXProcess(A=[-0.5], B=[1.0]).to_continuous()


def test_the_band_of_the_step_response_is_as_wide_as_the_estimates_vary():
    truth = lw.ARMAXProcess(A=[0.7], B=[1.0], C=[0.4])
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(150):
        u = rng.standard_normal(300)
        process = lw.ARMAX(ar=1, ma=1, exog_lags=1, delay=1).fit(truth.simulate(300, u, rng), u).process
        lower, upper = process.step_interval(15, level=80)
        covered.append(((lower <= truth.step_response(15)) & (truth.step_response(15) <= upper)).ravel())
    np.testing.assert_allclose(np.mean(covered, axis=0)[[1, 4, 14]], 0.8, atol=0.08)
    for kind, bands in (("step", 1), ("frequency", 2)):
        assert sum(len(axes.collections) for axes in process.plot_response(kind, figure=Figure()).axes) == bands
    with pytest.raises(lw.InputError, match="no standard errors"):
        truth.step_interval()


@pytest.mark.parametrize(
    ("A", "B", "gain"),
    [
        ([1.0], [-1.0], -np.inf),
        ([1.9, -0.9], [0.5], np.inf),
        ([2.0, -1.0], [-1.0], -np.inf),
        ([1.3, -0.3], [1.0, -1.0], 1 / 0.7),
        ([1.3, -0.3], [1.0, -2.0, 1.0], 0),
    ],
)
def test_the_gain_at_an_integrator_is_the_limit(A, B, gain):
    assert lw.ARMAXProcess(A=A, B=B, delay=2).gain().item() == pytest.approx(gain)


def test_too_many_lags_for_continuous_time_are_named():
    with pytest.raises(lw.InputError, match="exog_lags no more than ar"):
        lw.ARMAXProcess(A=[0.8], B=[1.0, 0.5], delay=3).to_continuous()


def test_names_that_differ_by_a_dot_stay_apart():
    assert signal_names(["a.b", "a_b", "c.d"]) == ["a_b_", "a_b", "c_d"]


def test_the_bode_band_at_the_lowest_frequency_is_that_of_the_settled_step():
    u = np.random.default_rng(0).standard_normal(300)
    process = lw.ARMAX(1, 0, 1, 1).fit(lw.ARMAXProcess(A=[0.5], B=[1.0]).simulate(300, u, rng=1), u).process
    corners = process.plot_response("frequency", figure=Figure()).axes[0].collections[0].get_paths()[0].vertices
    decibels = corners[corners[:, 0] == corners[:, 0].min(), 1]
    settled = [bound[-1].item() for bound in process.step_interval()]
    np.testing.assert_allclose(10 ** (np.array([decibels.min(), decibels.max()]) / 20), settled, rtol=1e-3)


def test_the_phase_of_a_long_dead_time_keeps_falling():
    figure = lw.ARMAXProcess(A=[0.99], B=[1.0], delay=200).plot_response("frequency", figure=Figure())
    assert figure.axes[1].lines[0].get_ydata()[-1] == pytest.approx(-180 * 200)
