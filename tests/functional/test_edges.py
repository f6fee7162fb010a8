"""Bad input, awkward input, damaged fits, simulators and plots."""

import dataclasses
import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from lagwise.functional import convolution_process, ornstein_uhlenbeck, wiener_noise
from lagwise.functional.methods import METHODS

CURVES = ornstein_uhlenbeck(40, 12)


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({}, CURVES[:3], "3 curves .* needs 4. Pass more rows"),
        ({"period": 12, "lags": 3}, CURVES[:5].ravel(), "needs 6. Pass 72 points or more, or a smaller period"),
        ({"cycle": 30}, CURVES, "needs 60.* smaller cycle"),
        ({}, [[1, 2, 3], [1, 2]], "unequal length"),
        ({}, CURVES + 1j, "takes real values"),
        ({"method": "sieve", "harmonics": 7}, CURVES, "Pass harmonics=6 or fewer"),
        ({"method": "fpca", "components": 13}, CURVES, "Pass components=12 or fewer"),
        ({}, np.random.default_rng(0).standard_normal(300), "Pass period"),
        ({"period": 12}, CURVES, "leave period out"),
        ({"period": 1}, CURVES, "period is 1"),
        ({"method": "spline"}, CURVES, "The choices are"),
        ({"harmonics": 3}, CURVES, "Pass method='sieve'"),
        ({"method": "ridge", "penalty": 0}, CURVES, "above 0"),
        ({"method": "sieve", "centre": False, "cycle": 7}, CURVES, "Leave one out"),
        ({"lags": 60}, np.ones((70, 1000)), "at most 40"),
        ({}, np.ones((5, 5001)), "Average them down"),
    ],
)
def test_refusals_say_what_to_pass(options, y, message):
    with pytest.raises(lw.InputError, match=message):
        lw.FunctionalAR(**options).fit(y)


def test_methods_refuse_what_they_do_not_have():
    with pytest.raises(lw.InputError, match="Only method='sieve'"):
        lw.FunctionalAR().fit(CURVES).kernel(0.5)
    with pytest.raises(lw.InputError, match="not linear"):
        lw.FunctionalAR(method="kernel").fit(CURVES).operator()
    with pytest.raises(lw.InputError, match="lag is 2"):
        lw.FunctionalAR(method="sieve").fit(CURVES).kernel(0.5, lag=2)


def test_too_many_slopes_warn():
    with pytest.warns(lw.IdentificationWarning, match="24 slopes"):
        lw.FunctionalAR(method="fpca", lags=2, components=12).fit(CURVES)


def test_an_explosive_fit_warns_and_then_refuses():
    fit = lw.FunctionalAR(method="ridge", lags=1).fit(1.3 ** np.arange(40)[:, None] + CURVES)
    with pytest.warns(lw.DataWarning, match="explosive"):
        fit.forecast(40)
    with pytest.raises(lw.InputError, match="overflows"):
        fit.forecast(5000)


@pytest.mark.parametrize("method", METHODS)
class TestEachMethod:
    @pytest.mark.parametrize("curve", [np.full(12, 0.1), np.arange(12)])
    def test_a_repeated_curve_is_forecast_exactly(self, method, curve):
        fit = lw.FunctionalAR(period=12, method=method).fit(np.tile(curve, 30)[:-4])
        forecast = fit.forecast(16)
        assert_allclose([forecast.mean, forecast.upper(95)], [np.tile(curve, 2)[8:]] * 2, atol=1e-9)
        assert "Curves" in str(fit.summary())

    @pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-200), (0, 1e140)])
    def test_offset_and_unit_change_nothing(self, method, offset, unit):
        plain, moved = (lw.FunctionalAR(method=method).fit(y).forecast(2) for y in (CURVES, offset + unit * CURVES))
        assert_allclose((moved.upper(95) - offset) / unit, plain.upper(95), atol=1e-4)

    def test_four_curves_of_two_points_are_enough(self, method):
        with pytest.warns(lw.DataWarning, match="only 3 curves"):
            forecast = lw.FunctionalAR(method=method).fit([[1, 4], [2, 3], [1, 5], [3, 4]]).forecast(3)
        assert (np.abs(forecast.mean - [1.75, 4]) < 3).all()
        assert (forecast.upper(95) > forecast.mean).all()

    def test_the_filled_in_model_refits_alike(self, method):
        fit = lw.FunctionalAR(method=method).fit(CURVES)
        assert fit.model.fit(CURVES).model == fit.model
        assert_allclose(fit.model.fit(CURVES).forecast(2).mean, fit.forecast(2).mean, atol=1e-9)

    def test_parts_that_do_not_match_are_refused(self, method):
        fit, other = (lw.FunctionalAR(method=method).fit(y) for y in (CURVES, CURVES[:, :10]))
        for name in ("_predictor", "_baseline", "_held_out", "_data"):
            with pytest.raises(ValueError, match="expected an array"):
                dataclasses.replace(fit, **{name: getattr(other, name)})


def test_a_table_is_summarised_briefly():
    fit = lw.FunctionalAR().fit(ornstein_uhlenbeck(30, 300))
    assert len(str(fit.summary()).splitlines()) < 35
    assert len(fit.diagnostics()) == 9


def test_one_curve_is_drawn_with_both_kinds_of_band():
    forecast = lw.FunctionalAR().fit(CURVES).forecast(1)
    figure = forecast.plot()
    figure.savefig(io.BytesIO(), format="svg")
    lines = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    assert_allclose(lines["forecast"], forecast.mean[0])
    assert_allclose(lines["95% of whole curves"], forecast.lower(95, simultaneous=True)[0])


@pytest.mark.parametrize("terms", [None, 300])
def test_wiener_covariance_is_the_earlier_time(terms):
    t = np.arange(1, 6) / 5
    assert_allclose(np.cov(wiener_noise(8000, 5, terms).T), np.minimum.outer(t, t), atol=0.05)


def test_ornstein_uhlenbeck_is_stationary_across_curves():
    t = np.arange(8) / 4
    pairs = ornstein_uhlenbeck(30_000, 4, rate=2).reshape(-1, 8)
    assert_allclose(np.cov(pairs.T), np.exp(-2 * np.abs(t[:, None] - t)) / 4, atol=0.015)


def test_convolution_process_follows_its_integral():
    t = np.arange(7) / 7
    noise = wiener_noise(5, 7)
    curves = convolution_process(lambda t: t**2, 5, 7, noise)
    operator = (np.round(7 * (t[:, None] - t)) % 7 / 7) ** 2 / 7
    assert_allclose(curves, noise + np.vstack([np.zeros(7), curves[:-1]]) @ operator.T, atol=1e-12)
    with pytest.raises(lw.InputError, match="not stationary"):
        convolution_process(lambda t: 1.5, 5, 7)
