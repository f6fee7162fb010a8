"""What needs neither the extra nor the network."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import lagwise as lw
from lagwise.pretrained import batching, weights
from tests.formats.kinds import FOLDER
from tests.many.samples import long


def test_nothing_is_imported_by_naming_or_loading_a_model():
    code = "import sys, lagwise as lw; lw.Pretrained(); print(lw.load(sys.argv[1]).model.revision, *sys.modules)"
    saved = FOLDER / "version2" / "pretrained.lw"
    revision, *modules = subprocess.check_output([sys.executable, "-c", code, saved], text=True).split()
    assert len(revision) == 40
    assert not {"torch", "chronos", "transformers", "huggingface_hub"} & set(modules)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(weights, "find_spec", {}.get)
    with pytest.raises(lw.InputError, match=r"pip install 'lagwise\[pretrained\]'"):
        lw.Pretrained().fit([1, 2, 3])
    with pytest.raises(lw.InputError, match=r"pip install 'lagwise\[pretrained\]'"):
        lw.Auto(pretrained=True).fit(lw.dataset("nile"))


def test_a_hub_out_of_reach_is_tried_once_for_a_whole_panel(monkeypatch):
    calls = []

    def refuse(*arguments, **options):
        calls.append(arguments)
        raise ConnectionError

    monkeypatch.setattr(weights, "find_spec", str)
    monkeypatch.setattr(weights, "_failures", {})
    monkeypatch.setitem(sys.modules, "huggingface_hub", SimpleNamespace(hf_hub_download=refuse))
    with pytest.raises(lw.InputError, match=r"Check the name and the network, or .* pass its folder"):
        lw.forecast_many(long(), lw.Pretrained("some/model"), 1, n_jobs=1)
    assert calls == [("some/model", "config.json")]


def test_a_wrong_folder_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(weights, "find_spec", str)
    with pytest.raises(lw.InputError, match=r"has no config\.json"):
        lw.Pretrained(tmp_path).fit([1, 2, 3])
    with pytest.raises(lw.InputError, match="There is no folder"):
        lw.Pretrained(tmp_path / "absent").fit([1, 2, 3])


@pytest.mark.parametrize("ar", [0, 0.7, 1])
def test_paths_have_the_correlation_of_the_process_whose_intervals_they_have(ar):
    weights = np.tril(ar ** np.abs(np.subtract.outer(np.arange(6), np.arange(6))))
    covariance = weights @ weights.T
    deviation = np.sqrt(np.diag(covariance))
    quantiles = np.linspace(-1, 1, 9)[:, None, None] * deviation[:, None]
    scores = batching._implied_scores(quantiles, 20_000, np.random.default_rng(0))[:, :, 0]
    np.testing.assert_allclose(np.cov(scores.T), covariance / np.outer(deviation, deviation), atol=0.04)


@pytest.mark.parametrize("options", [{"name": 2}, {"name": " "}, {"revision": 3}, {"context": 1}])
def test_bad_options_are_named(options):
    with pytest.raises(lw.InputError, match=f"^{next(iter(options))} is"):
        lw.Pretrained(**options)
