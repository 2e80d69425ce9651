"""Files that are open in another program, on another drive, or named as Windows forbids."""

import shutil
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support import ROOT
from tests.windows.wine import PREFIX, PYTHON, windows_path

GENERATE = "generate --board ula8 --quantizer round --format c,csv,coe,verilog,vhdl -o out"
BUILD = "build --board ula8 --quantizer round --target host -o out"
# Python opens a file as a spreadsheet does: others may read it, and may not replace it.
HOLDER = "import sys; file = open(sys.argv[1]); print('open', flush=True); sys.stdin.read()"


@contextmanager
def open_elsewhere(windows, path):
    with windows.start(PYTHON, "-c", HOLDER, windows_path(path)) as holder:
        assert holder.stdout.readline() == "open\n"
        yield


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_one_open_output_keeps_them_all_old_and_once_it_is_closed_they_are_those_of_linux(windows, cli):
    cli(GENERATE)
    old = contents("out")
    (held,) = Path("out").glob("*.csv")
    with open_elsewhere(windows, held):
        refusal = windows.hwbeam(GENERATE, "--steer", "20", status=2).err
    assert f"out\\{held.name}: it is open in another program" in refusal
    assert contents("out") == old

    windows.hwbeam(GENERATE, "--steer", "20")
    new = contents("out")
    assert new[held.name] != old[held.name]
    shutil.rmtree("out")
    cli(GENERATE, "--steer", "20")
    assert new == contents("out")


def test_an_open_program_keeps_the_sources_that_it_was_built_from(windows, cli):
    cli(BUILD)
    old = contents("out")
    with open_elsewhere(windows, "out/firmware.elf"):
        refusal = windows.hwbeam(BUILD, "--steer", "20", status=2).err
    assert "firmware.elf: it is open in another program" in refusal
    assert contents("out") == old


def test_a_state_file_that_another_command_is_reading_is_waited_for(windows):
    # The reader closes the file when the writer first waits, so that no timing matters.
    program = """
import pathlib, time
import hwbeam

hwbeam.label("first", port="sim://?state=unit", board="ula8")
readers = [path.open() for path in pathlib.Path("unit").glob("????????.json")]
time.sleep = lambda seconds: readers and readers.pop().close()
hwbeam.label("second", port="sim://?state=unit", board="ula8")
print(len(readers), hwbeam.connect("sim://?state=unit", "ula8").identity.serial)
"""
    assert windows.python(program).out.split() == ["0", "second"]


def test_names_that_windows_cannot_hold_are_refused_before_anything_is_made(windows):
    program = """
import sys
from pathlib import Path
from hwbeam.base.errors import InputError
from hwbeam.base.writing import write_files

for name in sys.argv[1:]:
    try:
        write_files({Path("out/first.csv"): "1", Path(name): "2"})
    except InputError as error:
        print(error)
"""
    causes = {
        "run 12:30.html": "no ':'",
        "out/Aux.c": "name Aux",
        "a?/b.csv": "no '?'",
        "out/first.csv.": "drops a dot",
        "Q:/a.csv": "no drive",
    }
    refusals = windows.python(program, *causes).out.splitlines()
    for cause, refusal in zip(causes.values(), refusals, strict=True):
        assert cause in refusal
    assert not list(Path().iterdir())


def test_a_folder_is_not_taken_for_an_open_file(windows):
    program = """
from pathlib import Path
from hwbeam.base.reading import read_bytes

read_bytes(Path.cwd())
"""
    assert windows.python(program, status=1).err.endswith("work: Is a directory\n")


@pytest.fixture
def on_drive_c(tmp_path):
    """The current folder is on drive Z."""
    folder = PREFIX / "drive_c" / f"Mes données {tmp_path.name}"
    folder.mkdir(exist_ok=True)
    yield folder
    shutil.rmtree(folder)


def test_a_new_board_finds_its_part_on_another_drive(windows, on_drive_c):
    shutil.copy(next((ROOT / "boards").rglob("maps-010164.toml")), "mine.toml")
    board = on_drive_c / "board.toml"
    windows.hwbeam("boards new --elements 4 --frequency 2.45GHz --part mine.toml", windows_path(board))
    (part,) = tomllib.loads(board.read_text(encoding="utf-8"))["channel"]["parts"]
    assert part == windows_path("mine.toml").replace("\\", "/")


def test_the_compiler_keeps_its_backslashes_and_spaces(windows, on_drive_c):
    # It stands in for a compiler, and writes its first argument as the program.
    compiler = on_drive_c / "cc.bat"
    compiler.write_text("@echo %1> firmware.elf\n")
    program = """
import os, pathlib, sys
import hwbeam

for os.environ["CC"] in sys.argv[1:]:
    hwbeam.build("ula8", target="host", quantizer="round", folder="out")
    print(pathlib.Path("out/firmware.elf").read_text().strip())
"""
    name = windows_path(compiler)
    bare, with_option = windows.python(program, name, f'"{name}" -I..\\inc').out.splitlines()
    assert bare.startswith("-std")
    assert with_option == "-I..\\inc"
