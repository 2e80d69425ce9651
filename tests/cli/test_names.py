"""A name that is code in every language that hwbeam writes must stay text."""

import csv
import html
import json
import subprocess
from pathlib import Path

import pytest

from tests.support import ROOT, STRICT, need_tool

NAME = '*/ <script> =1+1 "x"\n#error =2+2 `ifdef \\\n\x1b[2J??/'
FORMULA = '=1+1 "x"\n=2+2'


def design_for(board, name=NAME):
    text = (ROOT / "boards" / f"{board}.toml").read_text(encoding="utf-8")
    Path("board.toml").write_text(text.replace(f'name = "{board}"', f"name = {json.dumps(name)}"))
    Path("design.toml").write_text(
        f'format_version = 1\nname = {json.dumps(name)}\nboard = "board.toml"\n'
        f'[quantizer]\nname = "round"\n[[beams]]\nname = {json.dumps(name)}\nsteer_deg = 10\n'
    )


def succeeds(*command):
    need_tool(command[0])
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize("board", ["ula8", "fpga16", "nested29"])
def test_in_generated_sources(cli, board):
    design_for(board)
    cli("generate --design design.toml --format c,verilog,vhdl,mem,coe,mif --name t -o .")
    succeeds("gcc", "-std=c99", *STRICT, "-c", "t.c")
    succeeds("verilator", "--lint-only", "-Wall", "t.v")
    succeeds("ghdl", "-a", *map(str, Path().glob("*.vhd")))
    for suffix, comment in (("mem", "//"), ("coe", ";"), ("mif", "--")):
        lines = [line for line in Path(f"t.{suffix}").read_text().splitlines() if "+" in line and "=" in line]
        assert lines
        assert all(line.startswith(comment) for line in lines)


def test_in_firmware(cli):
    need_tool("gcc")
    design_for("ula8")
    cli("build --design design.toml --target host -o firmware")
    assert Path("firmware/firmware.elf").exists()


@pytest.mark.parametrize("name", [NAME, FORMULA])
def test_in_spreadsheets(cli, name):
    design_for("ula8", name)
    cli("generate --design design.toml --format csv --name t -o .")
    cli("study --design design.toml --trials 5 --csv s.csv")
    for path, count in ((Path("t.csv"), 8), (Path("s.csv"), 1)):
        lines = path.read_text(encoding="utf-8").splitlines()
        cells = [cell for row in csv.reader(lines) for cell in row if "1+1" in cell]
        assert len(lines) == count + 1
        assert len(cells) >= count
        assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)


@pytest.mark.parametrize(
    "command",
    [
        "design --design design.toml",
        "flash --design design.toml",
        "verify --board board.toml",
        "calibrate --board board.toml",
        "study --design design.toml --trials 5",
    ],
)
def test_in_the_terminal_and_the_report(cli, command):
    design_for("ula8")
    result = cli(f"{command} --report r.html")
    shown = result.out + result.err + cli("boards board.toml").out
    assert '*/ <script> =1+1 "x"' in shown
    assert "\x1b" not in shown
    assert "\n#error" not in shown
    page = Path("r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert '*/ <script> =1+1 "x"' in html.unescape(page)
