"""Every kind of report, in headless Chromium."""

import html
import json
import re
import shlex
import subprocess
from pathlib import Path
from urllib.parse import unquote

import pytest

from tests.support import EXAMPLES, need_tool

REPORTS = {
    "design": ("design --board ula8 --method taylor --steer 20", "DESIGN ONLY"),
    "flash": ("flash --board ula8 --method kaiser --steer -20:20:40", "PASS"),
    "verify": ("verify --board ula8 --port sim://?state=:memory:&fault=dead:3", "FAIL"),
    "calibrate": ("calibrate --board ula8 --port sim://?state=:memory:&unit=raw", "PASS"),
    "compare": ("compare --board ula8 --method taylor --steer 20 --fit-offset", "PASS"),
    "study": ("study --elements 16 --method hann --phase-bits 3,6 --require-sidelobe 25 --trials 50", "PASS"),
}
# A page may run no script, so this one frames it and looks in.
INSPECTOR = """<!doctype html><iframe src="report.html" width="900" height="900"></iframe><script>
onload = () => {
  const page = frames[0].document;
  document.title = encodeURIComponent(JSON.stringify({
    text: page.body.innerText,
    pictures: [...page.images].map(image => image.naturalWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    requests: frames[0].performance.getEntriesByType("resource").map(entry => entry.name),
  }));
};
</script>"""


def open_in_browser(folder):
    """What the page shows, and the lines of its console."""
    need_tool("chromium")
    Path("inspector.html").write_text(INSPECTOR)
    options = (
        "--headless --no-sandbox --disable-gpu --disable-dev-shm-usage --allow-file-access-from-files "
        "--disable-background-networking --enable-logging=stderr --dump-dom"
    )
    command = [
        "chromium",
        *options.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={folder}",
    ]
    run = subprocess.run(
        [*command, Path("inspector.html").resolve().as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    )
    shown = json.loads(unquote(re.search("<title>(.*?)</title>", run.stdout)[1]))
    return shown, [line for line in run.stderr.splitlines() if ":CONSOLE" in line]


@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_opens_offline_with_its_verdict_first(cli, kind, tmp_path):
    command, verdict = REPORTS[kind]
    measured = [EXAMPLES / "chamber.csv"] * (kind == "compare")
    cli(f"{command} --report report.html", *measured, status=int(verdict == "FAIL"))
    shown, console = open_in_browser(tmp_path / "profile")
    assert (console, shown["requests"], shown["overflow"]) == ([], [], 0)
    assert min(shown["pictures"]) > 100
    assert verdict in " ".join(shown["text"].splitlines()[:3])
    assert f"hwbeam {kind} " in shown["text"]
    assert ("SIMULATED" in shown["text"]) == (kind in ("flash", "verify", "calibrate"))


def test_the_browser_would_tell_of_a_request(cli, tmp_path):
    cli("design --elements 4 --report report.html")
    page = Path("report.html")
    page.write_text(
        page.read_text(encoding="utf-8").replace("</h1>", '</h1><img src="beside.png">'), encoding="utf-8"
    )
    assert "beside.png" in "".join(open_in_browser(tmp_path / "profile")[1])


def test_the_command_in_a_report_reproduces_it(cli):
    found = cli("flash --board ula8 --method kaiser:beta=3 --steer 20 --report report.html --json").json
    page = Path("report.html").read_text(encoding="utf-8")
    assert found["table"]["crc32"] in page
    command = shlex.split(html.unescape(re.search(r"hwbeam (flash .*?)<", page)[1]))
    cli("", *command)
    assert found["table"] == cli("read --json").json["table"]
