import datetime
import json
import os
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagwise as lw
from lagwise.core import saving
from lagwise.core.storage.atomic import replacing

Y = np.random.default_rng(0).standard_normal((20, 2))


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.lw"
    lw.ARMAX(1, 1).fit(Y[:, 0]).save(path)
    return path


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return target


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-25", periods=20, tz="Europe/Paris", name="when"),
        pd.date_range("2024-03-25", periods=20, freq="h", tz=datetime.timezone(datetime.timedelta(hours=5.5))),
        pd.date_range(
            "2024-12-01", periods=20, freq=pd.offsets.CustomBusinessDay(holidays=["2024-12-25", "2025-01-01"])
        ),
        pd.date_range("2024-01-15", periods=20, freq=pd.DateOffset(months=1)),
        pd.period_range("2020Q1", periods=20, freq="Q"),
        pd.timedelta_range(0, periods=20, freq="5s"),
        pd.Index(np.arange(20) / 4),
        pd.Index([f"run {i}" for i in range(20)]),
        pd.Index([datetime.date(2020, 1, day) for day in range(1, 21)]),
    ],
    ids=lambda index: str(index[0]),
)
@pytest.mark.parametrize("columns", [["é", 3], [("a", 1), ("a", 2)], [datetime.time(1), pd.Timestamp("2020")]], ids=str)
def test_labels_survive(index, columns, tmp_path):
    fit = lw.ARMAX(1, 0).fit(pd.DataFrame(Y, index, pd.Index(columns)))
    fit.save(tmp_path / "model.lw")
    loaded = lw.load(tmp_path / "model.lw")
    pd.testing.assert_frame_equal(loaded.resid, fit.resid)
    pd.testing.assert_frame_equal(loaded.forecast(5).mean, fit.forecast(5).mean)


def test_the_file_holds_only_json_and_plain_arrays(model_file):
    with zipfile.ZipFile(model_file) as archive:
        assert json.loads(archive.read("model.json"))["version"] == saving.FORMAT_VERSION
        arrays = [np.load(archive.open(name), allow_pickle=False) for name in archive.namelist()[1:]]
    assert any(np.array_equal(array, Y[:, :1]) for array in arrays)


@given(data=st.data())
def test_damage_is_refused_or_harmless(model_file, data):
    content = bytearray(model_file.read_bytes())
    place = data.draw(st.integers(0, len(content) - 1))
    content[place] ^= data.draw(st.integers(1, 255))
    damaged = model_file.with_name("damaged.lw")
    damaged.write_bytes(content[: data.draw(st.sampled_from([place, None]))])
    try:
        loaded = lw.load(damaged)
    except lw.InputError:
        return
    assert loaded.params.equals(lw.load(model_file).params)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 2', b'"version": 99', "newer lagwise"),
        (b'"armax.ARMAXFit": ', b'"armax.ARMAXFit": 9', "newer lagwise"),
        (b'"ar": 1', b'"ar": 9', "damaged"),
        (b"armax.ARMAXFit", b"os.system", "newer lagwise"),
        (b'["armax.ARMAXFit"', b'["os.system"', "damaged"),
        (b"(20, 1), }       ", b"(20000000000, 1)}", "damaged"),
        (b"'<f8'", b"'|O' ", "damaged"),
    ],
)
def test_an_altered_file_is_refused(model_file, tmp_path, old, new, message):
    with pytest.raises(lw.InputError, match=message):
        lw.load(rewritten(model_file, tmp_path / "altered.lw", lambda _, content: content.replace(old, new)))


def test_a_file_that_unpacks_past_the_limit_is_refused_unread(model_file, tmp_path):
    padded = rewritten(
        model_file, tmp_path / "big.lw", lambda name, content: content + b" " * 2**26 * (name == "model.json")
    )
    with pytest.raises(lw.InputError, match="unpacks to more"):
        lw.load(padded)


def test_missing_files_and_folders_are_named(tmp_path):
    with pytest.raises(lw.InputError, match="Cannot open"):
        lw.load(tmp_path / "absent.lw")
    with pytest.raises(lw.InputError, match="does not exist"):
        lw.ARMAX(1, 0).fit(Y).save(tmp_path / "absent" / "model.lw")


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    def write_half():
        with replacing(tmp_path / "out") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "old")]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real").write_text("old")
    (tmp_path / "real").chmod(0o600)
    os.symlink(tmp_path / "real", tmp_path / "link")
    with replacing(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600
