import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lagwise as lw
from tests.naive import neural as naive

Y = naive.simulate(1500, 0)


@pytest.fixture(scope="module")
def fit():
    return lw.NeuralAR(lags=2, method="stepwise").fit(pd.DataFrame(Y, columns=["$a$", "b"]))


def test_it_finds_the_true_links(fit):
    assert_array_equal(fit.weights.hidden != 0, naive.HIDDEN != 0)
    assert_array_equal(fit.weights.output != 0, naive.OUTPUT != 0)
    assert_array_equal(fit.weights.linear != 0, naive.LINEAR != 0)
    assert_array_equal(fit.weight_errors.hidden != 0, naive.HIDDEN != 0)
    assert fit.model.hidden == 2


def test_the_path_ends_at_the_fits_criterion(fit):
    path = fit.path
    rows = len(Y) - 2
    assert list(path["change"][:3]) == ["start", "add unit", "add unit"]
    assert "drop h2 -> $a$" in set(path["change"]) or "drop h1 -> $a$" in set(path["change"])
    assert (np.diff(path["criterion"]) < 0).all()
    contrast = naive.contrast(fit.resid.to_numpy()[2:] / Y.std(axis=0))
    assert_allclose(path["criterion"].iloc[-1], contrast + len(fit.params) * np.log(rows) / rows, atol=1e-5)


def test_linear_data_gets_no_unit_and_keeps_its_intercept():
    y = naive.autoregression(lambda past: 0.5 * past[0] - 0.3 * past[2], 800, seed=1)
    assert list(lw.NeuralAR(lags=4, method="stepwise").fit(y).params.index) == ["bias -> y", "y.L1 -> y", "y.L3 -> y"]


@pytest.mark.parametrize(("offset", "pruned"), [(0, True), (100, False)])
def test_a_bias_is_pruned_only_where_zero_means_something(offset, pruned):
    y = naive.autoregression(lambda past: 0.5 - 2 * np.tanh(1.5 * past[0]), 1000, seed=0)
    fit = lw.NeuralAR(lags=1, method="stepwise").fit(y + offset)
    assert (fit.weights.hidden[0, 0] == 0) == pruned
    assert_allclose(fit.weights.hidden[0, 1], 1.5, atol=0.3)


def test_a_large_penalty_leaves_only_the_intercepts():
    fit = lw.NeuralAR(lags=2, method="stepwise", penalty=1e3).fit(Y[:300])
    assert_allclose(fit.params, Y[2:300].mean(axis=0), atol=1e-3)
    assert fit.plot_network().axes[0].texts


def test_single_without_a_size_grows_but_does_not_prune():
    fit = lw.NeuralAR(lags=2, direct=False, method="single", restarts=3).fit(Y)
    assert fit.model.hidden == 2
    assert fit.weights.hidden.all()
    assert fit.model.fit(Y).path.empty


def test_the_diagram_has_a_line_for_each_link(fit):
    figure = fit.plot_network()
    figure.savefig(io.BytesIO(), format="svg")
    assert len(figure.axes[0].patches) == np.count_nonzero(naive.HIDDEN[:, 1:]) + np.count_nonzero(naive.OUTPUT)
    assert r"\$a\$.L1" in [text.get_text() for text in figure.axes[0].texts]


def test_the_lag_plot_is_flat_where_a_lag_was_pruned(fit):
    panels = fit.plot_lags().axes
    spans = [np.ptp(axes.lines[0].get_ydata()) for axes in panels[:4]]
    assert [axes.get_xlabel() for axes in panels[:2]] == [r"\$a\$.L1", "b.L1"]
    assert [span > 1e-9 for span in spans] == [True, False, True, False]


@pytest.mark.parametrize("rng", range(3))
def test_it_finds_a_unit_that_pays_only_once_pruned(rng):
    sunspots = lw.dataset("sunspots")
    linear, found = (lw.NeuralAR(9, hidden, method="stepwise", rng=rng).fit(sunspots) for hidden in (0, None))
    assert found.path["criterion"].iloc[-1] < linear.path["criterion"].iloc[-1]
    assert found.model.hidden > 0
