"""On real weights, which `make test-pretrained` downloads."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from tests.contract import Case, Contract
from tests.many.samples import long, one_by_one, split

pytestmark = pytest.mark.pretrained

BOLT = lw.Pretrained("amazon/chronos-bolt-small")
SEA = lw.dataset("elnino")["temperature"]
DECILES = [step / 10 for step in range(1, 10)]


def promoted(rows):
    rng = np.random.default_rng(0)
    offer = (rng.random((rows + 5, 1)) < 0.3).astype(float)
    return 20 + 10 * offer[:rows, 0] + rng.standard_normal(rows), offer


@pytest.fixture
def passes(monkeypatch):
    """The size of each batch that goes through the network."""
    from lagwise.pretrained import network

    sizes, real = [], network.predict
    monkeypatch.setattr(network, "predict", lambda *given: sizes.append(len(given[1])) or real(*given))
    return sizes


class TestContract(Contract):
    @pytest.fixture(scope="class", params=["bolt", "chronos-2"])
    @classmethod
    def case(cls, request):
        if request.param == "bolt":
            return Case(BOLT, np.column_stack([SEA[:40], SEA[100:140]]), freq="MS")
        return Case(lw.Pretrained(), *promoted(12))

    def test_apply_never_looks_ahead(self, case, fit):
        """As for other models, but to single precision, since the batches differ."""
        cut = 3 * len(case.y) // 4
        shorter = fit.apply(case.y[:cut], None if case.exog is None else case.exog[:cut])
        assert np.isfinite(shorter.fittedvalues[1:]).all()
        assert_allclose(shorter.fittedvalues, fit.fittedvalues[:cut], rtol=1e-5)


def test_the_quantiles_are_those_of_the_library():
    from chronos import BaseChronosPipeline

    past, future = split(long(3, inputs=True), 4)
    past = past.assign(y=past["y"].mask(past.index == 30))
    names = {"id_column": "unique_id", "timestamp_column": "ds", "target": "y", "prediction_length": 4}
    for model, later in ((lw.Pretrained(), future), (BOLT, None)):
        frame = past.drop(columns="price") if later is None else past
        pipeline = BaseChronosPipeline.from_pretrained(model.name)
        theirs = pipeline.predict_df(frame, **names, **({} if later is None else {"future_df": later}))
        ours = lw.forecast_many(frame, model, 4, n_jobs=1, future=later, quantiles=DECILES)
        columns = list(map(str, DECILES))
        assert_allclose(ours[columns], np.sort(theirs[columns], axis=1), atol=1e-3)


def test_an_input_moves_the_forecast_and_a_constant_one_does_not():
    y, offer = promoted(100)
    plan = np.array([[0.0], [1], [0], [1]])
    ahead = lw.Pretrained().fit(y, offer[:100]).forecast(4, plan)
    assert_allclose(ahead.median, [20, 30, 20, 30], atol=1.5)
    with pytest.warns(lw.DataWarning, match="Setting aside"):
        fit = lw.Pretrained().fit(y, np.column_stack([offer[:100], np.ones(100)]))
    assert_allclose(fit.forecast(4, np.hstack([plan, 0 * plan])).median, ahead.median)


def test_a_panel_and_its_origins_go_in_batches(passes, monkeypatch):
    monkeypatch.setattr("lagwise.workflow.many.batches._BATCH_SECONDS", 1e6)  # or a busy machine makes them small
    frame = long(30)
    table = lw.forecast_many(frame, BOLT, 3, n_jobs=1)
    assert sum(passes) == 30
    assert len(passes) < 15
    pd.testing.assert_frame_equal(table, one_by_one(frame, BOLT, 3), atol=1e-4)

    fit = BOLT.fit(SEA[:200])
    passes.clear()
    medians = [ahead.median[:, 0] for ahead in fit._from_origins(fit._data, range(180, 190), 3)]
    lw.backtest(BOLT, SEA[:200], h=3, windows=10, n_jobs=1)
    assert passes == [10, 1, 9]
    assert_allclose(medians[4], BOLT.fit(SEA[:184]).forecast(3).median, rtol=1e-5)


def test_only_the_context_is_read():
    short = lw.Pretrained(BOLT.name, context=64)
    assert_allclose(short.fit(SEA).forecast(3).mean, BOLT.fit(SEA[-64:]).forecast(3).mean)
    assert short.fit(SEA).resid.count() == 48
    with pytest.raises(lw.InputError, match="no value in the last 64 rows"):
        short.fit(SEA.where(np.arange(len(SEA)) < 100)).forecast(1)


def test_a_large_level_and_a_constant_series():
    y = SEA.to_numpy()[:100]
    assert_allclose(BOLT.fit(y + 1e9).forecast(3).upper(80) - 1e9, BOLT.fit(y).forecast(3).upper(80), atol=1e-3)
    assert_allclose(BOLT.fit([0.1] * 30).forecast(3).sample(5), 0.1)


def test_paths_of_a_random_walk_hang_together_more_than_those_of_noise():
    noise = np.random.default_rng(0).standard_normal(500)
    fits = (lw.Pretrained().fit(y) for y in (noise, noise.cumsum()))
    loose, close = (np.corrcoef(fit.forecast(10).sample(2000)[:, -2:].T)[0, 1] for fit in fits)
    assert abs(loose) < 0.3
    assert close > 0.7


def test_past_the_trained_horizon_it_warns():
    with pytest.warns(lw.DataWarning, match="trained for 64 steps") as caught:
        assert np.isfinite(BOLT.fit(SEA[:100]).forecast(70).mean).all()
    assert len(caught) == 1


def test_a_folder_is_pinned_by_its_files(tmp_path):
    from lagwise.pretrained.weights import find_weights

    folder = shutil.copytree(find_weights(BOLT.name, None).folder, tmp_path / "bolt")
    fit = lw.Pretrained(folder).fit(SEA)
    fit.save(tmp_path / "fit.lw")
    assert (tmp_path / "fit.lw").stat().st_size < 50_000
    assert_allclose(lw.load(tmp_path / "fit.lw").forecast(3).mean, BOLT.fit(SEA).forecast(3).mean)
    (folder / "model.safetensors").write_bytes(b"cut")
    with pytest.raises(lw.InputError, match=f"not those of revision {fit.model.revision}"):
        lw.load(tmp_path / "fit.lw").forecast(3)
    with pytest.raises(lw.InputError, match="cannot be loaded"):
        lw.Pretrained(folder).fit(SEA).forecast(3)
    (folder / "config.json").write_text(json.dumps({"model_type": "bert"}))
    with pytest.raises(lw.InputError, match="neither a Chronos-2 nor"):
        lw.Pretrained(folder).fit(SEA)


def test_bad_input_is_named():
    with pytest.raises(lw.InputError, match="takes no inputs"):
        BOLT.fit(SEA, SEA)
    with pytest.raises(lw.InputError, match="at most 2,048 rows"):
        lw.Pretrained(BOLT.name, context=3000).fit(SEA)


def test_auto_takes_it_when_asked(tmp_path):
    fit = lw.Auto(pretrained=True).fit(lw.dataset("nile")["flow"])
    assert fit.leaderboard.loc["Chronos-2", "weight"] > 0
    fit.save(tmp_path / "auto.lw")
    assert_allclose(lw.load(tmp_path / "auto.lw").forecast(3).mean, fit.forecast(3).mean)


def test_the_command(lagwise):
    SEA.to_csv("sea.csv")
    table = lagwise(f"forecast sea.csv --model pretrained --name {BOLT.name} --horizon 3").table
    assert_allclose(table["mean"], BOLT.fit(SEA).forecast(3).mean, rtol=1e-5)
