import os
import subprocess
import sys
from pathlib import Path

import pytest

from hwbeam.app.cli.commands import COMMANDS
from hwbeam.beams.synthesis.registry import all_methods
from tests.support import EXAMPLES, ROOT

NEEDS = {
    "lcmv": ["--board", "ula8", "--interferer", "40:20", "--null", -30],
    "mvdr": ["--board", "ula8", "--interferer", "40:20"],
    "riblet": ["--elements", 7, "--spacing", 0.45, "--phase-bits", 6, "--atten-bits", 6],
    "schelkunoff": ["--board", "ula8", "--null", -30],
    "weights": ["--board", "ula8", "--weights", EXAMPLES / "weights.csv"],
}


@pytest.mark.parametrize("method", all_methods())
def test_every_method_goes_through_flash(cli, method, monkeypatch):
    aim = "--param cover=-20:20 --param beams=2" if method == "codebook" else "--steer 5"
    found = cli(
        f"flash --method {method} {aim} --effort 0.2 --json", *NEEDS.get(method, ["--board", "ula8"])
    ).json
    assert (found["passed"], found["verified"], found["simulated"]) == (True, "pattern", True)
    assert [beam["quantized"]["codes"] for beam in cli("read --json").json["beams"]] == [
        beam["quantized"]["codes"] for beam in found["beams"]
    ]
    described = cli(f"methods {method}").out
    assert "Source: " in described
    monkeypatch.chdir(ROOT)
    cli(described.split("Example: hwbeam ")[1].splitlines()[0], "--quantizer", "round")


def test_the_json_contract(cli):
    found = cli("flash --board ula8 --method kaiser --steer 20 --json").json
    assert {"positions_wl", "beams", "table", "simulated", "verified", "passed"} <= set(found)
    assert (found["table"]["bytes"], found["table"]["crc32"][:2]) == (60, "0x")
    (beam,) = found["beams"]
    for stage in ("ideal", "quantized", "measured"):
        assert {"hpbw_deg", "hpbw_u", "bwnn_u", "peak_sidelobe_db", "directivity", "directivity_dbi"} <= set(
            beam[stage]["metrics"]
        )
        assert beam[stage]["metrics"]["peak_deg"] == pytest.approx(20, abs=1.7)
    assert len(beam["measured"]["angles_deg"]) == len(beam["measured"]["level_db"]) == 181
    assert list(beam["quantized"]["codes"][0]) == ["phase", "atten"]
    planar = cli("flash --board ura6x2 --steer 30,120 --quantizer round --json").json["beams"][0]
    for stage in ("ideal", "quantized", "measured"):
        assert (
            planar[stage]["metrics"]["peak_theta_deg"],
            planar[stage]["metrics"]["peak_phi_deg"],
        ) == pytest.approx((30, 120), abs=2)
    assert cli("design --elements 0 --json", status=2).json["exit_status"] == 2


def test_a_board_keeps_its_table_serial_and_beam_between_commands(cli):
    flashed = cli("flash --board ula6 --steer -10:10:10 --save-table t.hwbt --json").json
    cli("label", "SN 001")
    cli("select 2 --persist")
    cli("select 1")
    assert "beams 0 to 2" in cli("select 3", status=2).err
    assert "ASCII" in cli("label", "x" * 17, status=2).err
    verified = cli("verify --json").json
    assert (verified["table"], verified["board"]) == (flashed["table"], "ula6")
    assert [verified["device"][key] for key in ("serial", "active_beam", "boot_beam")] == ["SN 001", 1, 2]
    assert (
        "In use: beam 2"
        in cli("read --save-table back.hwbt --port", os.environ["HWBEAM_PORT"] + "&reset=1").out
    )
    assert Path("back.hwbt").read_bytes() == Path("t.hwbt").read_bytes()
    assert (
        cli("verify --json --port", os.environ["HWBEAM_PORT"] + "&fault=dead:2", status=1).json["passed"]
        is False
    )


def test_saved_codes_are_flashed_as_they_are(cli):
    saved = cli("generate --format image -o . --board ula8 --method taylor --seed 9 --json").json
    assert cli("flash --table hwbeam_table.hwbt --json").json["table"] == saved["table"]
    assert "another board" in cli("flash --table hwbeam_table.hwbt --board ula6", status=2).err
    assert "drop --steer" in cli("flash --table hwbeam_table.hwbt --steer 3", status=2).err


def test_a_board_that_cannot_measure_says_so(cli):
    port = "sim://?state=:memory:&detector=0"
    found = cli("flash --board ula8 --json --port", port).json
    assert (found["verified"], found["passed"], "measured" in found["beams"][0]) == ("readback", True, False)
    assert "read back; the pattern was not measured" in cli("flash --board ula8 --port", port).out


def test_the_default_port_is_the_simulated_board(cli, monkeypatch):
    monkeypatch.delenv("HWBEAM_PORT")
    assert cli("ports --json").json["default"] == "sim://"
    assert "Port sim://: a SIMULATED board" in cli("read").out


def test_methods_are_compared_in_one_table_and_options_go_to_those_that_take_them(cli):
    options = (
        "design --elements 11 --method hann --method kaiser "
        "--method chebyshev --method kaiser:beta=3 --param beta=6"
    )
    levels = [beam["ideal"]["metrics"]["peak_sidelobe_db"] for beam in cli(f"{options} --json").json["beams"]]
    assert levels == pytest.approx([-31.36, -44.41, -30, -23.69], abs=0.01)
    assert all(f"{level:.2f}" in cli(options).out for level in levels)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_offers_json(cli, command):
    assert "--json" in cli(f"{command} --help").out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("flsh", "did you mean 'flash'"),
        ("boards ula9", "did you mean 'ula"),
        ("design", "no array"),
        ("flash --elements 8", "no hardware"),
        ("flash --elements 8 --phase-bits 4 --method hann", "--atten-bits"),
        ("design --board ula8 --elements 4", "not both"),
        ("design --board ula8 --method kaizer", "did you mean 'kaiser'"),
        ("design --board ula8 --method kaiser --param bta=3", "did you mean 'beta'"),
        ("design --board ula8 --method kaiser --param beta=nan", "beta"),
        ("design --board ula8 --method kaiser --param beta=3 --sidelobe 30", "one or the other"),
        ("design --board ula8 --method hann --sidelobe 30", "does not use --sidelobe"),
        ("design --board ula8 --method taylor --sidelobe 0", "sidelobe level"),
        ("design --board ula8 --method taylor --sidelobe inf", "sidelobe"),
        ("design --board ula8 --steer 91", "-90 to 90"),
        ("design --board ula8 --steer 10,5", "THETA,PHI"),
        ("design --board ula8 --steer 0:10:0", "START:STOP:STEP"),
        ("design --board ula8 --steer -60:60:1e-9", "limit"),
        ("design --board ula8 --frequency 2.45", "GHz"),
        ("design --board ula8 --plot p.doc", ".png"),
        ("design --board ula8 --seed -1", "seed"),
        ("design --elements 8 --phase-bits -1", "phase bits"),
        ("design --elements 8 --word-bits 8 --phase-bits 4", "excludes"),
        ("design --elements 8 --spacing 0", "spacing"),
        ("design --elements 100000x100000", "16384"),
        ("design --elements 4096 --method least-squares", "1024"),
        ("design --elements 4096 --steer -60:60:0.01", "limit"),
        ("design --elements 8 --weights missing.csv", "cannot read"),
        ("study --elements 8 --trials 0", "trials"),
        ("study --elements 8 --scheduler nonsense", "scheduler address"),
        ("study --elements 8 --trials 99999999999", "trials"),
        ("study --elements 8 --phase-bits 3,4.5", "whole"),
        ("study --elements 8 --phase-error -1", "phase_error"),
        ("study --elements 8 --quantizer rund", "did you mean 'round'"),
    ],
)
def test_bad_input_exits_2_with_one_line(cli, options, cause):
    assert cause in cli(options, status=2).err


def test_the_main_job_loads_nothing_heavy_and_nothing_posix_only():
    blocked = ["scipy", "matplotlib", "jinja2", "distributed", "multiprocessing", "tty", "pty", "resource"]
    code = (
        f"import sys; sys.modules.update(dict.fromkeys({blocked})); from hwbeam.app.cli import main; main()"
    )
    arguments = ["flash", "--board", "ula8", "--method", "kaiser"]
    run = subprocess.run(
        [sys.executable, "-c", code, *arguments],
        capture_output=True,
        env=os.environ | {"PATH": "", "PYTHONIOENCODING": "ascii"},
    )
    assert (run.returncode, run.stderr) == (0, b"")
    assert b"PASS" in run.stdout
