"""Commands as cmd.exe, PowerShell and a POSIX shell hand them over. tests/windows uses a real cmd.exe."""

import html
import json
import os
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.app.cli.command import CallCommand
from hwbeam.app.cli.typed import as_meant
from hwbeam.base import shell
from tests.cli.shown_commands import in_blocks, shown_commands
from tests.support import db, line, plain_sum, sine

# From the shells' own documents, and apart from hwbeam's quoting. PowerShell splits -a.b and -a:b.
BARE = r"(?!-[a-zA-Z]\S*[.:])[\w./*-][\w./*:=+@#-]*(,[\w.-][\w./:=+-]*)*"
QUOTED = r'"[^"$`%!\\]+"'
PORTABLE = re.compile(rf"(hwbeam|python|pip|iceprog)( ({BARE}|{QUOTED}))*")


def test_every_command_that_is_shown_is_read_alike_by_every_shell():
    commands = shown_commands()
    assert len(commands) > 300
    assert [command for command in commands if not PORTABLE.fullmatch(command)] == []


@pytest.mark.parametrize(
    "typed",
    [
        "hwbeam verify --port 'sim://?seed=1'",
        "hwbeam verify --port sim://?seed=1&unit=raw",
        "hwbeam design \\",
        "hwbeam read # the table",
        "hwbeam sim &",
        'hwbeam label "$(date)"',
        "hwbeam plan -oplan.csv",
        "HWBEAM_PORT=COM3 hwbeam read",
        "cp a b",
    ],
)
def test_that_check_finds_what_only_some_shells_read(typed):
    assert list(in_blocks(f"Run:\n\n```sh\n{typed}\n```\n")) == [typed]
    assert not PORTABLE.fullmatch(typed)


@pytest.fixture
def on_windows(monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", True)


@pytest.fixture
def home(tmp_path, monkeypatch):
    folder = tmp_path / "my home"
    folder.mkdir()
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("USERPROFILE", str(folder))
    return folder


def make(*names):
    for name in names:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()


def meant(command, *words):
    return [word.replace(os.sep, "/") for word in as_meant(CallCommand(command), words)]


@pytest.mark.parametrize(
    ("typed", "names"),
    [
        ("b*.csv", ["b1.csv", "b2.csv", "b10.csv", "b[1].csv"]),
        ("b?.csv#level=3:db", ["b1.csv#level=3:db", "b2.csv#level=3:db"]),
        ("b[1].csv", ["b[1].csv"]),
        ("b[2-9].csv", ["b2.csv"]),
        ("run [2]/*.csv", ["run [2]/a.csv", "run [2]/c.csv"]),
        ("run [2]/[ab].csv", ["run [2]/a.csv"]),
        ("*.txt", ["./-x.txt"]),
        ("'b1.*'", ["b1.csv"]),
        ("c[1].csv", ["c[1].csv"]),
    ],
)
def test_wildcards_give_the_files_in_the_order_of_their_numbers(typed, names, on_windows):
    make("b2.csv", "b10.csv", "b[1].csv", "b1.csv", "run [2]/c.csv", "run [2]/a.csv", ".hidden.txt", "-x.txt")
    assert meant("fit", "--board", "ula8", typed, "--json") == ["--board", "ula8", *names, "--json"]


def test_only_the_names_of_files_are_expanded(on_windows):
    make("a1.csv", "out1.png")
    words = ["--serial", "a*", "--plot", "out[1].png", "--save-patterns=a[1].csv"]
    assert meant("fit", *words) == words
    assert meant("label", "~/a*", "--port", "sim://?seed=1") == ["~/a*", "--port", "sim://?seed=1"]
    assert meant("design", "--weights=a*.csv") == ["--weights=a1.csv"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "x*.csv"], "no file matches x*.csv"),
        (["design", "--weights", "a?.csv"], "a?.csv matches 2 files"),
        (["verify", "--port", "'sim://?unit=raw"], "ends a command at an &; put the value in double quotes"),
        (["import", "states", "a1.csv", "--name", "'My", "own", "part'"], 'write "My own part"'),
        (["read", "#", "the", "table"], "leave out # the table"),
        (["generate", "-o", 'my out" --board ula8'], 'write "my out", with no last \\'),
    ],
)
def test_what_cmd_has_spoilt_is_refused(cli, words, message, on_windows):
    make("a1.csv", "a2.csv")
    assert message in cli("", *words, status=2).err


def test_single_quotes_come_off_and_the_report_gives_a_command_for_any_shell(cli):
    flags = "flash --board ula8 --quantizer round --steer='-10:10:20' --port 'sim://?fault=dead:3' --json"
    assert len(json.loads(cli(flags, "--report", "r.html", status=1).out)["beams"]) == 2
    command = 'hwbeam flash --board ula8 --quantizer round --steer=-10:10:20 --port "sim://?fault=dead:3"'
    assert command in html.unescape(Path("r.html").read_text(encoding="utf-8"))


def test_apostrophes_that_are_meant_stay(monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", False)
    make("'a.csv'")
    assert meant("fit", "'a.csv'", "--serial", "'7'") == ["'a.csv'", "--serial", "'7'"]
    for words in (["--plot", "'90s.png", "--serial", "7'"], ["--report", "'r'"], ["--serial", "'a://b'"]):
        assert meant("fit", *words) == words
    assert meant("label", "#", "--json") == ["#", "--json"]
    monkeypatch.setattr(shell, "IS_WINDOWS", True)
    assert meant("fit", "--serial", "'7'") == ["--serial", "7"]
    assert meant("fit", "--serial", "'90s unit") == ["--serial", "'90s unit"]


def test_a_variable_may_keep_the_quotes_that_cmd_leaves(cli, monkeypatch):
    monkeypatch.setenv("HWBEAM_PORT", '"sim://?board=ula6" ')
    assert "ula6" in cli("read").out


def test_the_tilde_is_the_home_folder_on_the_command_line(cli, home):
    advice = cli("boards new ~/mine.toml --elements 5").out.partition("check it with: ")[2]
    assert "5 elements" in cli("", *shlex.split(advice)[1:]).out
    cli("design --board=~/mine.toml --quantizer round --save-table=~/t.hwbt")
    cli("generate --board ~/mine.toml --table ~/t.hwbt --format csv -o~/out")
    assert {"mine.toml", "t.hwbt", "out"} <= {path.name for path in home.iterdir()}
    assert not Path("~").exists()


def test_the_tilde_is_the_home_folder_in_python(home):
    (home / "w.csv").write_text("amplitude,phase_deg\n1,0\n0.5,0\n0.25,0\n")
    weights = hwbeam.design(elements=3, weights=Path("~/w.csv#amplitude=1,phase=2:deg")).weights
    assert abs(weights / weights[0, 0]).ravel() == pytest.approx([1, 0.5, 0.25])
    hwbeam.new_board("~/mine.toml", elements=5)
    design = hwbeam.design(hwbeam.load_board("~/mine.toml"), quantizer="round")
    assert design.save("~/d.toml") == home / "d.toml"
    design.table.save("~/t.hwbt")
    assert hwbeam.load_table("~/t.hwbt").image == design.table.image
    hwbeam.connect("sim://", record="~/frames.txt").close()
    hwbeam.connect("replay://~/frames.txt").close()
    assert hwbeam.CalibrationStore("~/units").folder == home / "units"
    assert not Path("~").exists()


def test_what_an_earlier_release_stored_under_a_folder_named_tilde_is_still_found(home):
    Path("~/units").mkdir(parents=True)
    with pytest.warns(hwbeam.HwbeamWarning, match="for the home folder, write"):
        assert hwbeam.CalibrationStore("~/units").folder == Path("~/units")


@pytest.mark.parametrize("name", ["e{}.ffd", "port{}/field.ffd"])
def test_a_wildcard_gives_the_order_of_the_numbers_and_a_list_keeps_its_own(cli, name):
    names = [name.format(element) for element in range(12)]
    make(*names)
    for element, file in enumerate(names):
        field = f"{1 - element / 20} 0 0 0\n" * 185
        Path(file).write_text(f"0 180 37\n0 360 5\nFrequencies 1\nFrequency 2.45e9\n{field}")
    assert "as given" not in cli("import patterns -o any.csv", name.format("*")).err
    assert "as given" not in cli("import patterns -o listed.csv", *names).err
    assert Path("any.csv").read_text() == Path("listed.csv").read_text()

    warning = cli("import patterns -o sorted.csv", *sorted(names)).err
    assert f"as given, with {Path(names[11])} before {Path(names[2])}" in warning
    copies = [
        shutil.copy(file, f"{letter}.ffd") for file, letter in zip(sorted(names), "abcdefghijkl", strict=True)
    ]
    cli("import patterns -o copies.csv", *copies)
    assert Path("sorted.csv").read_text() == Path("copies.csv").read_text() != Path("any.csv").read_text()


def test_twelve_beams_are_fitted_from_a_wildcard_or_from_a_list_in_the_order_of_its_codes(cli, ula8):
    table = hwbeam.plan(ula8, "plan.csv", readings=4).table
    hwbeam.design(ula8, codes=table.codes[1:13]).write(table="beams.hwbt")
    angles = np.arange(-90, 91, 3)
    codes = {f"beam{index}.csv": one for index, one in enumerate(table.codes[1:13])}
    for name, weights in zip(codes, table.gains(ula8)[1:13], strict=True):
        cut = np.column_stack([angles, db(plain_sum(line(8), weights, sine(angles)))])
        np.savetxt(name, cut, delimiter=",", header="angle_deg,level_db", comments="")
    fitted = json.loads(cli("fit beam*.csv --board ula8 --table beams.hwbt --json").out)
    assert fitted["phase_deg"] == pytest.approx([0] * 8, abs=0.5)

    names = sorted(codes)
    with pytest.warns(hwbeam.HwbeamWarning, match="taken as given"):
        fitted = hwbeam.fit(names, board=ula8, codes=[codes[name] for name in names]).to_dict()
    assert fitted["phase_deg"] == pytest.approx([0] * 8, abs=0.5)
