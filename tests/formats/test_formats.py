"""Whatever a release saved opens, whole, in every later one."""

import hashlib
import json
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from benchmarks import fuzz_load
from lagwise.core.saving import FORMAT_VERSION
from lagwise.core.storage import schema
from tests.formats.kinds import FOLDER, forecast_numbers

FILES = sorted(FOLDER.glob("version*/*.lw"))
pytestmark = pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")


def forecast_given(path):
    if path.parent.name == "version1":
        return json.loads((path.parent / "forecasts.json").read_text())[path.stem]
    return json.loads(path.with_suffix(".json").read_text())


def case(path):
    """The forecast of a file that names a pretrained network needs its weights."""
    return pytest.param(path, marks=[pytest.mark.pretrained] if "pretrained" in path.stem else [])


def is_single_precision(path):
    """Whether the file holds a network in 32 bits, whose last digits depend on NumPy's version and on the processor."""
    with zipfile.ZipFile(path) as archive:
        kinds = json.loads(archive.read("model.json")).get("kinds", ())
    return any(kind.startswith(("quantile.", "pretrained.")) and "Fit" in kind for kind in kinds)


@pytest.mark.parametrize("path", [case(path) for path in FILES], ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_file_gives_the_forecast_that_it_gave(path):
    # On a log scale, and where Auto cut a forecast off at zero, version 1's centre was the median.
    centre = "0.5" if path.parent.name == "version1" and path.stem in {"robust-seasonal", "auto-inputs"} else "mean"
    expected, found = forecast_given(path), forecast_numbers(lw.load(path), centre)
    assert found["ds"] == expected["ds"]
    share = 1e-4 if is_single_precision(path) else 1e-6
    typical = np.median(np.abs(expected["numbers"]))  # a bound near zero is a difference of numbers of this size
    assert_allclose(found["numbers"], expected["numbers"], rtol=share, atol=1e-9 + share * typical)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION))
def test_the_files_of_earlier_versions_are_never_rewritten(version):
    folder = FOLDER / f"version{version}"
    pinned = {name: digest for digest, name in map(str.split, (folder / "SHA256SUMS").read_text().splitlines())}
    files = [path for path in folder.iterdir() if path.name != "SHA256SUMS"]
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files} == pinned


def test_every_version_has_files_and_every_saved_class_is_in_one():
    assert {path.parent.name for path in FILES} == {f"version{number + 1}" for number in range(FORMAT_VERSION)}
    kinds = set()
    for path in FOLDER.glob(f"version{FORMAT_VERSION}/*.lw"):
        lw.load(path)
        with zipfile.ZipFile(path) as archive:
            kinds |= set(re.findall(r'"object": \["([\w.]+)"', archive.read("model.json").decode()))
    assert kinds == {written.kind for written in schema.BY_CLASS.values()}


def test_altered_files_load_or_are_refused(tmp_path):
    assert [fault for seed in range(300) if (fault := fuzz_load.attempt(seed, tmp_path))] == []
