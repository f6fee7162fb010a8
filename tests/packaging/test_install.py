"""Install lagwise as a user would, outside the checkout and with no extras, and run the command there."""

import csv
import io
import math
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from uv import find_uv_bin

ROOT = Path(__file__).parents[2]
MODELS = ["auto", "armax", "robust", "neural", "functional"]
# File permissions do not bind root, unless it gives up the capability that overrides them.
OBEDIENT = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if os.geteuid() == 0 else []


def succeed(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


class Installation:
    def __init__(self, folder):
        self.prefix, self.home = folder / "environment", folder / "home"
        self.home.mkdir()
        shutil.copy(ROOT / "src/lagwise/datasets/co2.csv", self.home)

    def run(self, program, *arguments, **variables):
        settings = {"PATH": os.environ["PATH"], "HOME": self.home, "PYTHONPYCACHEPREFIX": self.home / "bytecode"}
        command = *OBEDIENT, self.prefix / "bin" / program, *arguments
        return succeed(*command, cwd=self.home, env=settings | {"OMP_NUM_THREADS": "1"} | variables)

    def set_folder_modes(self, mode):
        """Only the folders': uv links the files to its cache, where other environments share them."""
        for folder, _, _ in os.walk(self.prefix):
            os.chmod(folder, mode)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the source distribution, which must therefore be whole too."""
    folder = tmp_path_factory.mktemp("dist")
    succeed(find_uv_bin(), "build", "--python", sys.executable, "--out-dir", folder, ROOT)
    return next(folder.glob("*.whl"))


@pytest.fixture(
    scope="module", params=[pytest.param("wheel", marks=pytest.mark.wheel), pytest.param("git", marks=pytest.mark.git)]
)
def installed(request, tmp_path_factory):
    place = Installation(tmp_path_factory.mktemp(request.param))
    if request.param == "wheel":
        succeed(find_uv_bin(), "venv", "--python", sys.executable, place.prefix)
        succeed(find_uv_bin(), "pip", "install", "--python", place.prefix, request.getfixturevalue("wheel"))
    else:
        succeed(sys.executable, "-m", "venv", place.prefix)
        succeed(place.prefix / "bin/pip", "install", "--no-compile", f"git+{ROOT.as_uri()}")
    place.set_folder_modes(0o555)
    yield place
    place.set_folder_modes(0o755)


@pytest.mark.wheel
def test_the_wheel_has_its_data_its_licence_and_its_metadata(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        metadata, licence = (
            archive.read(next(name for name in names if name.endswith(end))).decode()
            for end in ("/METADATA", "/LICENSE")
        )
    source = {path for path in (ROOT / "src/lagwise").rglob("*") if path.is_file() and "__pycache__" not in path.parts}
    assert {name for name in names if ".dist-info/" not in name} == {
        path.relative_to(ROOT / "src").as_posix() for path in source
    }
    assert {"lagwise/py.typed", "lagwise/datasets/CREDITS.md"} <= set(names)
    assert "License-Expression: MIT" in metadata
    assert "Requires-Python: >=3.11" in metadata
    assert "Permission is hereby granted" in licence


def test_it_is_read_only_and_has_no_extras(installed):
    script = """
import importlib.util, pathlib, lagwise
print(lagwise.__file__)
print([name for name in ("dask", "polars", "pyarrow", "sktime", "statsforecast") if importlib.util.find_spec(name)])
try:
    pathlib.Path(lagwise.__file__).with_name("written").touch()
except PermissionError:
    print("refused")
"""
    place, extras, *writing = installed.run("python", "-c", script).stdout.splitlines()
    assert Path(place).is_relative_to(installed.prefix)
    assert (extras, writing) == ("[]", ["refused"])


def test_the_demo(installed):
    installed.run("lagwise", "demo", "--out", "shown")
    assert any(path.stat().st_size > 1000 for path in (installed.home / "shown").iterdir())


def assert_forecasts_co2(output):
    rows = list(csv.DictReader(io.StringIO(output)))
    assert [row["ds"][:7] for row in rows] == ["2002-01", "2002-02"]
    assert all(math.isclose(float(row["mean"]), 372, abs_tol=5) for row in rows), output


@pytest.mark.parametrize("model", MODELS)
def test_every_model(installed, model):
    assert_forecasts_co2(installed.run("lagwise", "forecast", "co2.csv", "--model", model, "--horizon", "2").stdout)


def test_kernels_are_kept_in_the_users_cache(installed):
    command = "lagwise", "forecast", "co2.csv", "--model", "armax", "--horizon", "2"
    installed.run(*command)
    assert any(installed.home.rglob("*.nbi"))
    assert "Compiling" not in installed.run(*command).stderr


def test_with_no_writable_cache_either(installed):
    command = "lagwise", "forecast", "co2.csv", "--model", "armax", "--horizon", "2"
    done = installed.run(*command, HOME=installed.prefix)
    assert_forecasts_co2(done.stdout)
    assert "NUMBA_CACHE_DIR" in done.stderr
