"""The manual's commands and printed ones, as cmd.exe hands them to a program."""

import html
import json
import re
import shlex
from pathlib import Path

from hwbeam.base import shell
from tests.base.test_quoting import awkward_words
from tests.cli.shown_commands import shown_commands
from tests.cli.test_shell import make_the_files_of_a_chamber
from tests.windows.wine import TIMEOUT_S, windows_path

LONGEST_LINE = 2000  # well within cmd.exe's limit


def received(windows, pieces):
    """The words that a program gets, where these pieces are typed after its name at the prompt."""
    Path("words.py").write_text("import json, sys\nprint(json.dumps(sys.argv[1:]), file=open('got', 'a'))\n")
    lines = [""]
    for piece in pieces:  # many to a line, as each start of Python takes a moment
        if len(lines[-1]) + len(piece) > LONGEST_LINE:
            lines.append("")
        lines[-1] += f" {piece}"
    for line in lines:  # from a pipe, Wine's cmd.exe takes only one
        with windows.start("cmd") as prompt:
            prompt.communicate(f"python -I -S words.py{line}\n", TIMEOUT_S)
    return [word for line in Path("got").read_text().splitlines() for word in json.loads(line)]


def test_every_command_that_is_shown_arrives_as_in_a_posix_shell(windows):
    commands = shown_commands()
    assert received(windows, commands) == [word for command in commands for word in shlex.split(command)]


def test_printed_words_arrive_as_they_were(windows, monkeypatch):
    monkeypatch.setattr(shell, "IS_WINDOWS", True)
    words = [word for word in awkward_words(600) if word.isascii()]
    words += ["%PATH%", "a %OS% b", "$HOME", "cost$5", "C:\\my out\\", r"\\lab\c$\a.csv", 'say "hi" & exit']
    # A backtick is for PowerShell. cmd.exe has only to leave it, and the rest of the word, alone.
    got = received(windows, map(shell.quoted, words))
    assert len(got) == len(words)
    for word, arrived in zip(words, got, strict=True):
        if "`" in shell.quoted(word):
            assert arrived.replace("`", "") == word.replace("`", "")
        else:
            assert arrived == word


def test_wildcards_and_the_tilde_are_expanded_and_the_report_can_be_repeated(windows):
    folder = Path("run [2] & more")
    folder.mkdir()
    make_the_files_of_a_chamber()
    for path in list(Path().glob("beam?.csv")):
        path.rename(folder / path.name)
    fit = f'hwbeam fit "{folder}\\beam*.csv" --board ula8 --table=~\\beams.hwbt --json --report fit.html'
    first = json.loads(windows.cmd(f'set "USERPROFILE={windows_path(Path())}" & {fit}').out)
    assert max(map(abs, first["phase_deg"])) < 0.5
    command = re.search("hwbeam fit [^<]*--json", html.unescape(Path("fit.html").read_text("utf-8")))[0]
    files = [f"{folder}\\beam{index}.csv" for index in range(6)]
    table = f"--table={windows_path('beams.hwbt')}"
    assert received(windows, [command]) == ["hwbeam", "fit", *files, "--board", "ula8", table, "--json"]


def test_single_quotes_give_the_right_result_or_a_message(windows):
    assert "ula6" in windows.cmd("hwbeam read --port 'sim://?board=ula6'").out
    # cmd.exe runs what follows the & as a command, whose status would hide hwbeam's.
    cut = windows.cmd("hwbeam read --port 'sim://?board=ula6&exit /b 2'", status=2)
    assert "put the value in double quotes" in cut.err
    assert not cut.out
