"""Programs written against a release keep working. Each folder holds a release's surface and its manual's examples."""

import re
import shlex
from pathlib import Path

import pytest

import lagwise as lw
from tests.test_public import surface

FOLDER = Path(__file__).parent

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")


def files(pattern):
    paths = sorted(FOLDER.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}/{path.name}")


@files("*.py.txt")
def test_the_released_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(path.read_text("utf-8"), str(path), "exec"), {"__name__": __name__})


@files("commands.txt")
def test_the_released_commands_run(path, lagwise):
    lw.dataset("macro").to_csv("macro.csv")
    for line in path.read_text("utf-8").splitlines():
        command, _, source = line.partition(" < ")
        result = lagwise("", *shlex.split(command)[1:], stdin=Path(source).read_text() if source else "")
        assert result.status == 0, result.err


def extends(now, released):
    """Whether a signature is the released one, with nothing added but arguments at its end that have defaults."""
    if now == released:
        return True
    if not (released.endswith(")") and now.startswith(released[:-1])):
        return False
    added = re.sub(r"\([^()]*\)", "", now[len(released) - 1 : -1])
    parts = [part.strip() for part in added.split(",") if part.strip()]
    return all(part == "*" or "=" in part for part in parts) and (added[0] == "," or released.endswith("()"))


@files("public.txt")
def test_the_released_surface_has_only_grown(path):
    today = {line.partition("(")[0]: line for line in surface()}
    released = path.read_text("utf-8").splitlines()
    assert [line for line in released if not extends(today.get(line.partition("(")[0], ""), line)] == []


@pytest.mark.parametrize("now", ["f(a, b=2)", "f(a, b=10)", "f(b=1, a)", "f(a, b=1, c)", "f(a)", ""])
def test_a_changed_signature_is_noticed(now):
    assert not extends(now, "f(a, b=1)")
