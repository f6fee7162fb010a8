"""Whatever a release saved opens, whole, in every later one."""

import json
import re
import zipfile

import pytest
from numpy.testing import assert_allclose

import lagwise as lw
from benchmarks import fuzz_load
from lagwise.core.saving import FORMAT_VERSION
from lagwise.core.storage import codec
from tests.formats.kinds import FOLDER, forecast_numbers

FILES = sorted(FOLDER.glob("version*/*.lw"))
pytestmark = pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_file_gives_the_forecast_that_it_gave(path):
    expected, found = (
        json.loads((path.parent / "forecasts.json").read_text())[path.stem],
        forecast_numbers(lw.load(path)),
    )
    assert found["ds"] == expected["ds"]
    assert_allclose(found["numbers"], expected["numbers"], rtol=1e-6, atol=1e-9)


def test_every_version_has_files_and_every_saved_class_is_in_one():
    assert {path.parent.name for path in FILES} == {f"version{number + 1}" for number in range(FORMAT_VERSION)}
    kinds = set()
    for path in FOLDER.glob(f"version{FORMAT_VERSION}/*.lw"):
        lw.load(path)
        with zipfile.ZipFile(path) as archive:
            kinds |= set(re.findall(r'"object": \["([\w.]+)"', archive.read("model.json").decode()))
    assert kinds == set(codec.CLASSES)


def test_altered_files_load_or_are_refused(tmp_path):
    assert [fault for seed in range(300) if (fault := fuzz_load.attempt(seed, tmp_path))] == []
