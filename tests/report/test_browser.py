"""The page in a real browser, at the widths of a phone, a tablet and a desktop."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
import yaml

from nomamec import report
from tests.report.runs import sweep
from tests.report.test_command import PLUGIN

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")]
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
WIDTHS = (320, 390, 920, 1280)
# The page allows no script, so another page holds it in frames and measures it.
MEASURE = """<script>
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    spare: page.documentElement.clientWidth - page.documentElement.scrollWidth,
    firstFigure: page.querySelector("img").getBoundingClientRect().top,
    pictures: [...page.images].map(image => image.naturalWidth),
    cellsInView: [...page.querySelectorAll("td")].map(cell => {
      const box = cell.getBoundingClientRect();
      return box.width > 0 && box.right <= page.documentElement.clientWidth;
    }),
    configuration: [...page.querySelectorAll("pre")].at(-1).innerText,
  }));
  document.body.textContent = JSON.stringify(found);
};
</script>"""


def test_the_results_are_in_view_at_every_width(tmp_path, monkeypatch):
    (tmp_path / "report_in_browser.py").write_text(PLUGIN, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    searches = "matching=fs_urhsm,optimal,report_in_browser.Draws matching.n_draws=1,4"
    report.write_report(sweep(tmp_path / "run", searches, "n_ues=2,3 n_trials=3"))
    frames = (f'<iframe src="run/report/index.html" width={w} height=700></iframe>' for w in WIDTHS)
    (tmp_path / "frames.html").write_text(MEASURE + "".join(frames))
    command = [CHROMIUM, *FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "frames.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))
    for width, page in zip(WIDTHS, found, strict=True):
        assert page["spare"] == 0 and page["cellsInView"] == [True] * 8 * 8, width
        assert page["pictures"] == [1050] * 5 and page["firstFigure"] < 400, width
    searches = {s["name"]: set(s) for s in yaml.safe_load(page["configuration"])["matching"]}
    assert searches["draws"] == {"name", "_target_", "n_draws"} and "gap" in searches["optimal"]
