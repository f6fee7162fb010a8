"""Every example in the README, the manual and examples/ runs, and the manual names only things that exist."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

import lagwise as lw

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)


def test_command_examples_run(lagwise):
    lw.dataset("macro").to_csv("macro.csv")
    lines = [line for block in blocks(ROOT / "docs/command.md", "sh") for line in block.splitlines()]
    assert lines
    for line in lines:
        command, _, source = line.partition(" < ")
        result = lagwise("", *shlex.split(command)[1:], stdin=Path(source).read_text() if source else "")
        assert result.status == 0, result.err


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_example_scripts_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def test_the_table_of_papers_names_real_code_and_tests():
    text = (ROOT / "docs/papers.md").read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/*/test_*.py"))
    named_tests, named_files = re.findall(r"`(test_\w+)`", text), re.findall(r"`(\w+/\w+\.py)`", text)
    assert min(len(named_tests), len(named_files)) > 20
    assert [name for name in named_tests if f"def {name}(" not in tests] == []
    assert [name for name in named_files if not (ROOT / "src/lagwise" / name).exists()] == []
