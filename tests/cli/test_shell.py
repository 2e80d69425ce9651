"""hwbeam among other programs: help, completion, colour, pipes and signals."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.app.cli.commands import COMMANDS
from tests.recordings.signals import encoded, write_sigmf
from tests.support import EXAMPLES, HWBEAM, db, line, need_tool, plain_sum, serving, sine


def example_of(cli, command):
    return shlex.split(cli(f"{command} --help").out.split("Example:")[1].split(">")[0])[1:]


def make_the_files_that_examples_name():
    Path("chamber.csv").write_bytes((EXAMPLES / "chamber.csv").read_bytes())
    Path("shifter.csv").write_text("state,phase_deg,gain_db\n0,0,-4\n1,-88,-4.1\n2,-181,-4\n3,-272,-4.3\n")
    for name in ("element0.ffd", "element1.ffd"):
        Path(name).write_text("0 180 37\n0 360 5\nFrequencies 1\nFrequency 2.45e9\n" + "1 0 0 0\n" * 185)
    Path("cables.csv").write_text("length_mm\n" + "300\n450\n" * 4)
    write_sigmf("reference", encoded(np.exp(0.3j * np.arange(200)).repeat(16), "<f4"), num_channels=16)
    Path("array.s8p").write_text("# GHz S RI R 50\n2.45 " + "0.01 0 0.01 0 0.01 0 0.01 0\n" * 16)
    Path("CN0566_1234.txt").write_text(
        f"Gain Calibration:\n{[1.0, 0.9] * 4}\nPhase Calibration:\n{[0, 45] * 4}\n"
    )


def make_the_files_of_a_chamber():
    """The readings of a plan, and the patterns of its first rows."""
    board, angles = hwbeam.load_board("ula8"), np.arange(-90, 91, 3)
    table = hwbeam.plan(board, "plan.csv", readings=4).table
    gains = table.gains(board)
    np.savetxt("chamber.csv", db(gains.sum(axis=1)), header="level_db", comments="")
    hwbeam.design(board, codes=table.codes[1:7]).write(table="beams.hwbt")
    for index, weights in enumerate(gains[1:7]):
        cut = np.column_stack([angles, db(plain_sum(line(8), weights, sine(angles)))])
        np.savetxt(f"beam{index}.csv", cut, delimiter=",", header="angle_deg,level_db", comments="")


@pytest.mark.parametrize("command", sorted({*COMMANDS, "import", "completion"} - {"sim", "serve"}))
def test_the_example_in_each_help_runs(cli, command):
    if command in ("fit", "import readings"):
        make_the_files_of_a_chamber()
    else:
        make_the_files_that_examples_name()
    assert command.split()[0] in cli("--help").out
    assert cli("", *example_of(cli, command)).out


def test_the_example_of_sim_serves_a_bench(cli):
    with serving(*HWBEAM, *example_of(cli, "sim")) as (port, _):
        assert cli("read --json --port", port).json["simulated"]


def test_version(cli):
    assert cli("--version").out.split()[-1] == hwbeam.__version__


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("fl", {"flash"}),
        ("flash --board ada", {"adar8", "adar16", "adar16-tr"}),
        ("design --method kai", {"kaiser"}),
        ("generate --format v", {"verilog", "vhdl"}),
        ("import st", {"states"}),
        ("study --tri", {"--trials"}),
    ],
)
def test_bash_completes(cli, typed, offered):
    need_tool("bash")
    Path("hwbeam").write_text(f'#!/bin/sh\nexec {shlex.join(HWBEAM)} "$@"\n')
    Path("hwbeam").chmod(0o755)
    script = cli("completion bash").out + (
        f"COMP_WORDS=(hwbeam {typed}); COMP_CWORD={len(typed.split())}\n"
        '_hwbeam_completion ./hwbeam; echo "${COMPREPLY[@]}"'
    )
    assert set(subprocess.check_output(["bash", "-c", script], text=True).split()) == offered


def on_a_terminal(arguments, until=None, **variables):
    """What it showed, and its exit status. Once it shows `until`, it gets a Ctrl-C."""
    near, far = pytest.importorskip("pty").openpty()
    plain = {name: value for name, value in os.environ.items() if "COLOR" not in name}
    environment, shown = plain | {"TERM": "xterm"} | variables, b""
    with subprocess.Popen([*HWBEAM, *arguments.split()], stdout=far, stderr=far, env=environment) as process:
        os.close(far)
        with contextlib.suppress(OSError):  # how a pty ends
            while data := os.read(near, 4096):
                shown += data
                if until and until in shown:
                    process.send_signal(signal.SIGINT)
                    until = None
    os.close(near)
    return shown, process.returncode


def test_colour_is_for_a_terminal_that_wants_it():
    colour = re.compile(rb"\x1b\[[0-9;]*m")
    assert colour.search(on_a_terminal("flash --board ula8")[0])
    shown, status = on_a_terminal("flash --board ula8", NO_COLOR="1")
    assert (colour.search(shown), b"PASS" in shown, status) == (None, True, 0)
    piped = subprocess.run([*HWBEAM, "flash", "--board", "ula8"], capture_output=True)
    assert (piped.stderr, b"\x1b" in piped.stdout, piped.stdout.isascii()) == (b"", False, True)


def test_long_work_shows_a_bar_and_stops_at_ctrl_c():
    shown, status = on_a_terminal(
        "design --board ula8 --steer 0:60:0.5 --workers 1 --plot p.png", b"Searching"
    )
    assert (status, b"error: interrupted" in shown, b"Traceback" in shown) == (130, True, False)
    assert not list(Path().iterdir())


def test_a_pipe_that_closes_is_no_error_to_show():
    command = [*HWBEAM, "design", "--elements", "4096", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@pytest.mark.parametrize("arguments", ["boards", "design --elements 4 --json"])
def test_output_to_a_full_disk(arguments):
    with Path("/dev/full").open("w") as full:
        run = subprocess.run([*HWBEAM, *arguments.split()], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (run.returncode, run.stderr) == (2, "error: cannot use the output: No space left on device\n")
