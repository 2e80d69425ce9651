"""Released firmware under today's host, and a released host on today's firmware, on the host target."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.emulators.machines import Program, wait_for
from tests.releases.corpus import RECORDED, read_recorded
from tests.releases.record import unpack
from tests.support import need_tool

# One process serves every command of a release. It answers each with its status and its output.
RELEASED_HOST = """
import contextlib, io, json, sys
import hwbeam.cli, hwbeam.link.transport
hwbeam.link.transport.PATIENCE_S = 60.0
print(json.dumps(hwbeam.__version__), flush=True)
for line in sys.stdin:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        status = hwbeam.cli.run(json.loads(line))
    print(json.dumps([status, output.getvalue()]), flush=True)
"""


@contextmanager
def released_host(release, folder):
    """Yields a function that runs one of the release's commands, and returns its JSON."""
    commit = next(iter(read_recorded(RECORDED / f"{release}.jsonl").values()))["commit"]
    try:
        unpack(commit, folder)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"git or the history is missing: {release} is commit {commit}")
    command = [sys.executable, "-c", RELEASED_HOST]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        assert json.loads(process.stdout.readline()) == release

        def run(line):
            print(json.dumps([*line.split(), "--json"]), file=process.stdin, flush=True)
            status, output = json.loads(process.stdout.readline())
            assert status == 0, output
            return json.loads(output)

        yield run


def held(host, firmware, board):
    device = host(f"read --board {board} --port {firmware.port} --save-table held.hwbt")["device"]
    return Path("held.hwbt").read_bytes(), device["serial"], device["active_beam"]


def store_a_table(host, firmware, board, modes, serial, beam):
    """Returns what the board must hold from then on."""
    place = f"--board {board} --port {firmware.port}"
    beams = f"--mode {modes}" if modes else ""
    beams += f" --method hann --steer -20:{10 * beam}:10 --quantizer round"
    host(f"label {serial} {place}")
    host(f"flash {beams} --no-measure --save-table sent.hwbt {place}")
    host(f"select {beam} --hold --persist {place}")
    return Path("sent.hwbt").read_bytes(), serial, beam


@pytest.mark.parametrize(
    ("release", "board", "modes"), [("0.1.0", "ula8", ""), ("0.2.0", "adar16-tr", "both")]
)
def test_each_host_drives_the_others_firmware(cli, compiled, tmp_path, release, board, modes):
    def today(line):
        return cli(f"{line} --json").json

    def assert_both_read(expected):
        firmware.power_up()
        assert held(released, firmware, board) == held(today, firmware, board) == expected

    def assert_off_stops_what_was_selected_by(host):
        if modes:
            host(f"select 7 --board {board} --port {firmware.port}")
            assert today(f"read --port {firmware.port}")["device"]["mode"] == "tx"
        today(f"off --port {firmware.port}")
        assert today(f"read --port {firmware.port}")["device"]["mode"] == "rx"

    need_tool("gcc")
    with released_host(release, tmp_path / "release") as released:
        released(f"build --board {board} --target host -o released")
        with Program("released/firmware.elf") as firmware:
            assert_both_read(store_a_table(released, firmware, board, modes, "SN-1", 1))
            stored = store_a_table(today, firmware, board, modes, "SN-2", 2)
            assert_off_stops_what_was_selected_by(today)
            refusal = cli(f"flash --board {board} --steerable --port {firmware.port}", status=3).err
            assert "cannot steer" in refusal
            assert_both_read(stored)

        with Program(compiled("host", board)) as firmware:  # an upgrade: it finds the same flash.bin
            assert_both_read(stored)
            stored = store_a_table(released, firmware, board, modes, "SN-3", 3)
            assert_off_stops_what_was_selected_by(released)
            assert_both_read(stored)
            released(f"select 0 --on-trigger --board {board} --port {firmware.port}")
            firmware.trigger()
            wait_for(lambda: held(released, firmware, board)[2] == 1)
