"""Runs a page's console blocks in an empty folder, and brings its figures and pictures up to date.

    python -m docs.walk_through docs/guides/*.md

A command is followed by some lines of its output, with "..." for the rest. "(exit status 1)" ends those
of one that fails. `hwbeam sim` keeps running, and its first line is its address. The tests run every page so.
A picture NAME.png is the plot that a command drew, or else the top of the report NAME.html in Chromium.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir
from pathlib import Path

HWBEAM = [sys.executable, "-m", "hwbeam"]
FAILS = "(exit status 1)"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def steps(page):
    """Each command, with the lines of output that are shown for it."""
    for block in blocks(page, "console"):
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, *shown = step.splitlines()
            yield command, [line for line in shown if line.strip() not in ("", "...")]


def without_figures(text):
    """Figures may differ between machines, and with them the spacing of a table. The words may not."""
    text = re.sub(r"0x[0-9a-f]+|unit-[0-9a-f]{8}|[-+]?\d+(\.\d+)?(e[-+]?\d+)?", "#", text)
    return re.sub(r"-{3,}", "---", re.sub(r"[ \t]+", " ", text)).strip()


def follow(page, run):
    """`run(arguments, status)` runs hwbeam in the working folder, and returns all that it printed.

    Returns the page's text with the figures that were printed.
    """
    addresses, text, place = {}, page.read_text(encoding="utf-8"), 0
    with ExitStack() as servers:
        for command, shown in steps(page):
            for documented, real in addresses.items():
                command = command.replace(documented, real)
            program, *words = shlex.split(command)
            assert program == "hwbeam", command
            if words[0] == "sim":
                words[words.index("--tcp") + 1] = "0"
                server = servers.enter_context(subprocess.Popen([*HWBEAM, *words], stdout=subprocess.PIPE))
                servers.callback(server.terminate)
                addresses[shown[0]] = server.stdout.readline().decode().strip()
                assert without_figures(addresses[shown[0]]) == without_figures(shown[0])
                continue
            printed = run(words, int(FAILS in shown))
            for line in (one for one in shown if one != FAILS):
                real = _real_line(line, printed)
                place = text.index(f"\n{line}\n", place) + 1
                text = text[:place] + real + text[place + len(line) :]
    return text


def _real_line(line, printed):
    for part in line.split("..."):
        assert without_figures(part) in without_figures(printed), f"{line!r} is not in:\n{printed}"
    alike = [one for one in printed.splitlines() if without_figures(one) == without_figures(line)]
    # The rows of a table are told apart by their first columns.
    return max(alike, key=lambda one: list(map(str.__eq__, one.split(), line.split())), default=line)


def _run(arguments, status):
    done = subprocess.run([*HWBEAM, *arguments], capture_output=True, text=True)
    print(f"$ hwbeam {shlex.join(arguments)}\n{done.stdout}{done.stderr}")
    assert done.returncode == status, f"it exited {done.returncode}"
    return done.stdout + done.stderr


def _photograph(report, picture):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        options = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=options)
        tab = browser.new_page(viewport={"width": 1000, "height": 1100})
        tab.goto(report.resolve().as_uri())
        tab.screenshot(path=picture)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            for name in ("HWBEAM_PORT", "HWBEAM_BENCH"):
                os.environ.pop(name, None)
            os.environ |= {"XDG_STATE_HOME": f"{folder}/.state", "HWBEAM_CALIBRATIONS": "calibrations"}
            os.environ["WIN_PD_OVERRIDE_LOCAL_APPDATA"] = os.environ["XDG_STATE_HOME"]
            page.write_text(follow(page, _run), encoding="utf-8")
            for name in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8")):
                if not Path(name).exists() and Path(name).with_suffix(".html").exists():
                    _photograph(Path(name).with_suffix(".html"), name)
                if Path(name).exists():
                    shutil.copy(name, page.parent / name)
