"""Every example runs and prints what its page shows, and the manual names only things that exist."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
import typer.main

import lagwise as lw
from lagwise.cli.app import app
from lagwise.core.registry import FAMILIES
from tests import manual
from tests.manual import PAGES, ROOT

LARGEST_PICTURE = 100_000  # bytes; each remaking adds the picture to the history

pytestmark = pytest.mark.filterwarnings("ignore::lagwise.LagwiseWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if manual.examples(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_a_page_shows_what_its_examples_print_and_draw(page, tmp_path):
    remedy = f"If the change is meant, run: make manual PAGES={page.relative_to(ROOT)}"
    for example, printed in zip(manual.examples(page), manual.run(page, tmp_path), strict=True):
        shown = example["shown"] or ""
        assert manual.agrees(shown, printed, manual.tolerance(example)), (
            f"The page shows\n{shown}\nbut its code prints\n{printed}\n{remedy}"
        )
    for picture in manual.pictures(page):
        assert manual.source_of(picture, tmp_path), f"The page's code does not save {picture.name}."
        assert picture.stat().st_size < LARGEST_PICTURE


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("mean  23.6\n----", "mean 23.9\n-----", True),
        ("0.03 -0.0 1,204 1.0e-05", "0.04 0.0 1,211 1.1e-05", True),
        ("23.6", "24.6", False),
        ("0.5", "-0.5", False),
        ("a level shift", "an outlier", False),
        ("ARIMA(1, 1, 0)", "ARIMA(2, 1, 0)", False),
        ("a shift in 1899", "a shift in 1900", False),
        ("2024-03-11", "2024-03-12", False),
        ("", "0.5", False),
    ],
)
def test_outputs_may_differ_in_spacing_and_last_digits_only(shown, printed, same):
    assert manual.agrees(shown, printed) == same


def test_remaking_a_page_writes_its_output_and_pictures(tmp_path):
    draws = "```python\nimport matplotlib.pyplot as plt\nplt.figure().savefig('empty.png')\n```\n"
    prints = "```python\nprint(6 * 7)\n```\n\n<!-- tolerance: 10% -->\n"
    picture = "\n![Nothing](pictures/empty.png)\n"
    page = tmp_path / "page.md"
    page.write_text(f"{draws}\n```text\nstale\n```\n{prints}{picture}")
    manual.remake(page)
    assert page.read_text() == f"{draws}{prints}\n```text\n42\n```\n{picture}"
    assert [manual.tolerance(example) for example in manual.examples(page)] == [None, 0.1]
    assert (tmp_path / "pictures/empty.png").read_bytes().startswith(b"\x89PNG")


def test_command_examples_run(lagwise):
    lw.dataset("macro").to_csv("macro.csv")
    exec(blocks(ROOT / "docs/tutorials/plant.md", "python")[0], {})  # writes heater.csv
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


def test_the_citation_gives_this_version():
    assert f"\nversion: {lw.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_the_page_on_the_command_names_every_model_and_no_flag_that_is_gone():
    text = (ROOT / "docs/command.md").read_text("utf-8")
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)) - flags == {"--help"}
    assert [family.name for family in FAMILIES if f"`{family.name}`" not in text] == []
