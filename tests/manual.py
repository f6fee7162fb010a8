"""Runs the manual's examples: to check what they print, or to write their output and pictures into the pages.

    python -m tests.manual [PAGE ...]

A page's python blocks run in order, in one namespace and an empty folder. The text block straight after one shows what
it prints. A picture that the page links to is the PNG of that name that the code saved, or a screenshot of the HTML
file of that name.
"""

import contextlib
import io
import math
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from decimal import Decimal
from pathlib import Path

import matplotlib
import pandas as pd
from PIL import Image

import lagwise as lw

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

TOLERANCE = 0.02  # an optimiser stops at a slightly different point under another BLAS; a changed method moves more
COLOURS = 128  # enough for smoothed lines over shaded bands, at about a third of the bytes of full colour
SCREEN = "1000,900"  # pixels: the top of a report, about as wide as the manual's column

EXAMPLE = re.compile(
    r"(?P<block>^```python\n(?P<code>.*?)^```\n)"
    r"(?P<remark>\n*<!-- tolerance: (?P<percent>[\d.]+)% -->\n)?"
    r"(?:\n*```text\n(?P<shown>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
TOKEN = re.compile(
    r"(?P<moment>\d{4}-\d\d[-\d]*|\d\d:\d\d[:\d]*)"
    r"|(?P<number>[-+]?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d*)?(?:e[-+]?\d+)?)"
    r"|(?P<rule>[-=─━]{2,})"
    r"|(?P<word>\w+|\S)"
)


def examples(page):
    return list(EXAMPLE.finditer(page.read_text("utf-8")))


def tolerance(example):
    """The share by which the example's numbers may differ, if the page states one."""
    return float(example["percent"]) / 100 if example["percent"] else None


def pictures(page):
    return [page.parent / link for link in re.findall(r"!\[[^\]]*\]\(([^):]+\.png)\)", page.read_text("utf-8"))]


def source_of(picture, folder):
    """The file that the page's code saved for this picture, or None."""
    saved = [folder / picture.name, folder / picture.with_suffix(".html").name]
    return next((path for path in saved if path.exists()), None)


def run(page, folder):
    """What each of the page's examples prints."""
    names = {"__name__": __name__}
    printed = []
    table_width = pd.option_context("display.width", 120, "display.max_columns", 20)  # or the terminal would decide
    with contextlib.chdir(folder), table_width, matplotlib.rc_context(), warnings.catch_warnings():
        warnings.simplefilter("ignore", lw.LagwiseWarning)
        for example in examples(page):
            lines_above = example.string.count("\n", 0, example.start("code"))
            with contextlib.redirect_stdout(io.StringIO()) as output:
                exec(compile("\n" * lines_above + example["code"], str(page), "exec"), names)
            printed.append("\n".join(line.rstrip() for line in output.getvalue().splitlines()).strip("\n"))
    return printed


def agrees(shown, printed, share=None):
    """Whether two outputs have the same words and dates, and nearly the same numbers. Spacing does not count."""
    expected = list(TOKEN.finditer(shown))
    found = list(TOKEN.finditer(printed))
    return len(expected) == len(found) and all(_same(a, b, share) for a, b in zip(expected, found, strict=True))


def _same(expected, found, share):
    if expected["rule"] and found["rule"]:
        return True
    if not (expected["number"] and found["number"]):
        return expected[0] == found[0]
    shown = Decimal(expected[0].replace(",", ""))
    printed = Decimal(found[0].replace(",", ""))
    if share is None and re.fullmatch(r"\d|(1[6-9]|20)\d\d", expected[0]):  # an order, a lag or a year
        return shown == printed
    last_digit = Decimal(1).scaleb(shown.as_tuple().exponent)
    return abs(shown - printed) <= last_digit or math.isclose(shown, printed, rel_tol=share or TOLERANCE)


def remake(page):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        outputs = iter(run(page, folder))
        page.write_text(
            EXAMPLE.sub(lambda example: _with_output(example, next(outputs)), page.read_text("utf-8")), "utf-8"
        )
        for picture in pictures(page):
            source = source_of(picture, folder)
            if source is None:
                sys.exit(f"{page} shows {picture.name}, but its code saves no file of that name.")
            _shrink(_screenshot(source) if source.suffix == ".html" else source, picture)


def _with_output(example, printed):
    kept = example["block"] + (example["remark"] or "")
    return f"{kept}\n```text\n{printed}\n```\n" if printed else kept


def _screenshot(html):
    browser = shutil.which("chromium") or sys.exit(f"The picture of {html.name} needs Chromium on the PATH.")
    picture = html.with_suffix(".png")
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", f"--window-size={SCREEN}", f"--screenshot={picture}"]
    subprocess.run([browser, *flags, html.as_uri()], check=True, capture_output=True, timeout=120)
    return picture


def _shrink(source, target):
    target.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(source) as image:
        # Unlike the median cut, this method keeps the colour of a thin line.
        small = image.convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(target, optimize=True)


if __name__ == "__main__":
    matplotlib.use("Agg")
    import matplotlib.pyplot as plt

    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        if examples(page):
            print(page.relative_to(ROOT), flush=True)
            remake(page)
            plt.close("all")
