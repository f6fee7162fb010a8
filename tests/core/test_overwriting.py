"""The guards against overwriting look at the file, not at its name."""

import os
import sys
from pathlib import Path

import pytest

import lagwise as lw
from lagwise.cli.output import check_outputs
from lagwise.core.storage.atomic import replacing


@pytest.fixture
def data(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("old\n")
    return path


def write(path, content=b"new\n"):
    with replacing(path) as file:
        file.write(content)


def test_a_read_only_file_is_kept(data):
    data.chmod(0o444)
    with pytest.raises(lw.InputError, match="read-only"):
        write(data)
    assert data.read_text() == "old\n"


def test_a_stream_that_appends_is_appended_to(data):
    with open(data, "ab") as stream:
        write(f"/dev/fd/{stream.fileno()}")
    assert data.read_text() == "old\nnew\n"


def test_standard_output_is_written_to_and_not_replaced(capfd):
    os.write(1, b"old\n")
    write("/dev/stdout")
    assert capfd.readouterr().out == "old\nnew\n"


def test_a_save_clears_the_draft_of_a_killed_one_but_not_of_one_under_way(data):
    data.with_name(".data.csv.0123abcd.tmp").write_text("half")
    with replacing(data) as slow:
        write(data)
        slow.write(b"last\n")
    assert [(path.name, path.read_text()) for path in data.parent.iterdir()] == [("data.csv", "last\n")]


def test_the_input_is_known_through_a_redirection_or_a_link(data, monkeypatch):
    os.link(data, link := data.with_name("link.csv"))
    with pytest.raises(lw.InputError, match="named twice"):
        check_outputs([link], [data])
    with open(data) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        with pytest.raises(lw.InputError, match="named twice"):
            check_outputs([data], ["-"])


def test_printing_onto_the_input_is_refused(data, monkeypatch):
    with open(data, "a") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        with pytest.raises(lw.InputError, match="being read"):
            check_outputs([], [data])


def test_a_device_may_take_several_results():
    check_outputs([Path(os.devnull)] * 2, [])
    write(os.devnull)
    assert Path(os.devnull).is_char_device()
