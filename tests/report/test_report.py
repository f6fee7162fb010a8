import base64
import json
import os
import re
import shutil
import subprocess
from html import unescape
from xml.etree import ElementTree

import numpy as np
import pytest

import lagwise as lw

NAME = "<script>alert(1)</script> $a_1$ [b] & 温度"

# Loads the page in frames as wide as a phone and a desk, and writes what the browser made of it.
PROBE = """<!doctype html><body>
<iframe src="report.html" width="360"></iframe><iframe src="report.html" width="1100"></iframe>
<script>onload = () => {
document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
  const page = frame.contentDocument, root = page.documentElement;
  return { title: page.querySelector("h1").textContent, overflow: root.scrollWidth - root.clientWidth,
           scripts: page.scripts.length, widths: [...page.images].map(image => image.naturalWidth),
           fetched: frame.contentWindow.performance.getEntriesByType("resource").map(entry => entry.name) };
})); };</script>"""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    lw.write_report(lw.Auto().fit(lw.dataset("nile")["flow"].rename(NAME)), path, 5)
    return path


def test_the_sections_come_in_order_and_hold_the_results(page):
    html = page.read_text("utf-8")
    assert re.findall(r'<section id="(\w+)"', html) == [
        "forecast",
        "findings",
        "backtest",
        "outliers",
        "residuals",
        "parameters",
    ]
    expected = lw.Auto().fit(lw.dataset("nile")).forecast(5).mean.iloc[-1, 0]
    assert f"for 1975 is {expected:.0f}" in html
    assert "a lasting shift" in html


def test_names_appear_as_typed_in_the_text_and_the_pictures(page):
    html = page.read_text("utf-8")
    assert "<script" not in html
    assert NAME in unescape(html)
    drawing = ElementTree.fromstring(base64.b64decode(re.search(r'src="data:[^,]*,([^"]*)"', html)[1]))
    assert NAME in [element.text for element in drawing.iter()]


def test_a_browser_shows_it_whole_on_a_phone_and_a_desk_and_fetches_nothing(page, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        assert not os.environ.get("CI"), "CI must install chromium"
        pytest.skip("chromium is not installed")
    page.with_name("probe.html").write_text(PROBE)
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", "--allow-file-access-from-files", *(f"--disable-{name}" for name in quiet)]
    flags += [f"--user-data-dir={tmp_path}", *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)]
    shown = subprocess.run(
        [chromium, *flags, "--dump-dom", page.with_name("probe.html").as_uri()],
        capture_output=True,
        timeout=200,
        check=True,
    )
    phone, desk = json.loads(unescape(re.search(r"<body>(.*)</body>", shown.stdout.decode(), re.DOTALL)[1]))
    for view in (phone, desk):
        assert (view["title"], view["overflow"], view["scripts"], view["fetched"]) == (f"Forecast of {NAME}", 0, 0, [])
    assert len(phone["widths"]) == 3
    assert 0 < min(phone["widths"]) <= max(phone["widths"]) < min(desk["widths"])


def test_several_outputs_with_inputs_and_no_intervals(tmp_path):
    macro = lw.dataset("macro")
    fit = lw.ARMAX(2, 0, 1, 0).fit(macro[["unemployment", "inflation"]], macro["interest"])
    lw.write_report(fit, tmp_path / "page.html", 2, [0.1, 0.2], level=())
    html = (tmp_path / "page.html").read_text("utf-8")
    assert "exog.L0.interest-&gt;inflation" in html
    assert "inputs that really followed" in html


def test_a_series_too_short_to_backtest_still_gets_its_page(tmp_path):
    lw.write_report(lw.Auto().fit(np.array([3.0, 1, 4, 1, 5])), tmp_path / "page.html", 2)
    assert "could not be tested" in (tmp_path / "page.html").read_text("utf-8")
