"""The drivers over real sockets and ptys, against simulated instruments that look at a simulated array."""

import io
import time
from pathlib import Path

import numpy as np
import pytest

from hwbeam.devices.sim.server import Server
from tests.instruments.lab import FLASH
from tests.support import HWBEAM, serving


@pytest.mark.parametrize("lab", ["unit=raw&seed=4"], indirect=True)
@pytest.mark.parametrize(
    ("detector", "more", "method"),
    [
        ("scpi-vna", "", "hadamard"),
        ("tinysa", "", "power"),
        ("scpi-spectrum", "", "power"),
        ("nanovna", "", "hadamard"),
    ],
)
def test_each_detector_calibrates_a_raw_unit(cli, lab, detector, more, method):
    options = lab.options(detector, more=more, turning="step_deg = 3")
    cli(FLASH, *options, status=1)
    assert cli("calibrate --source-angle 14 --json", *options).json["method"] == method
    measured = cli(FLASH, *options).json["beams"][0]["measured"]
    assert len(measured["angles_deg"]) == 61 and measured["metrics"]["peak_deg"] == pytest.approx(20, abs=1.5)
    assert not lab.turntable.angles_deg.any()


def test_the_served_bench_works_at_another_frequency(cli):
    with serving(
        *HWBEAM,
        "sim",
        "--port",
        "sim://?unit=raw&state=:memory:",
        "--bench",
        "b.toml",
        "--detector",
        "nanovna",
    ) as (port, _):
        options = ("--frequency", "2.3GHz", "--bench", "b.toml", "--port", port)
        cli("calibrate --source-angle 40", *options)
        assert "NanoVNA" in cli(FLASH, *options).json["bench"]["detector"]
        cli("diagnose", *options)


def test_the_turntable_goes_round_once_for_all_beams(cli, lab):
    cli("flash --board ula8 --steer -20:20:20", *lab.options(turning="step_deg = 5\nreach_deg = 60"))
    moves = [float(line.split()[1][1:]) for line in lab.lines if line.startswith("G1")]
    assert moves == [*range(-60, 61, 5), 0]


def test_a_turntable_that_runs_backwards_shows_as_a_mirror(cli, lab):
    assert cli(FLASH, *lab.options(turning="units_per_deg = -1"), status=1).json["beams"][0]["measured"][
        "looks_mirrored"
    ]


@pytest.mark.parametrize(
    ("lab", "status"),
    [("source=15", 0), ("source=15&fault=dead:2", 1), ("source=15&fault=swap:0,5", 1)],
    indirect=["lab"],
)
def test_with_no_positioner_the_beam_is_swept(cli, lab, status):
    options = lab.options("scpi-spectrum", "none")
    Path("bench.toml").write_text("source_deg = 15\n" + Path("bench.toml").read_text())
    result = cli(FLASH, *options, status=status).json
    assert "electronically" in result["bench"]["positioner"] and result["device"]["active_beam"] == 0
    assert status or result["beams"][0]["measured"]["metrics"]["peak_deg"] == pytest.approx(20, abs=1.5)


def test_turning_by_hand(cli, lab, monkeypatch):
    class Person:
        angles = iter(range(-90, 91, 10))

        def readline(self):
            lab.radio.turn(next(self.angles), 0)
            return "\n"

    monkeypatch.setattr("sys.stdin", Person())
    result = cli(FLASH, *lab.options(positioner="manual"))
    assert result.err.count("press Enter") == 19 and "source is at -80 degrees" in result.err
    monkeypatch.setattr("sys.stdin", io.StringIO())
    from hwbeam.app.cli import run

    assert run(["verify", *lab.options(positioner="manual")]) == 2


def test_a_planar_array_on_one_axis_is_measured_in_one_cut(cli):
    with serving(
        *HWBEAM, "sim", "--board", "ura6x2", "--port", "sim://?state=:memory:", "--bench", "b.toml"
    ) as (port, _):
        Path("one.toml").write_text(Path("b.toml").read_text().replace('phi_axis = "Y"', ""))
        result = cli(
            "flash --board ura6x2 --steer 20,0 --bench one.toml --plot p.png --json --port", port
        ).json
    assert result["beams"][0]["measured"]["metrics"]["peak_deg"] == pytest.approx(20, abs=1.5)


def test_settling_and_averaging(cli, lab, monkeypatch):
    waits = []
    monkeypatch.setattr("hwbeam.devices.instruments.bench.time", type("Clock", (), {"sleep": waits.append}))
    spreads = [
        np.mean(
            cli(
                "calibrate --method power --json",
                *lab.options("scpi-spectrum", more=f"noise_db = 0.3\n{more}"),
            ).json["phase_uncertainty_deg"]
        )
        for more in ("", "averages = 4\nsettle_s = 0.25")
    ]
    assert lab.lines.count(":INIT:IMM") == 128 * 5 and waits == [0.25] * 128
    assert spreads[1] < 0.8 * spreads[0]


@pytest.mark.parametrize(
    ("detector", "more", "turning", "cause"),
    [
        ("scpi-vna", 'setup = [":NO:SUCH 1"]', "", "-113"),
        ("scpi-vna", 'query = ":NO:SUCH?"\ntimeout_s = 0.3', "", "did not answer :NO:SUCH?"),
        ("scpi-vna", 'query = "*IDN?"', "", "no reading"),
        ("scpi-spectrum", "frequency_hz = 40e9", "", "check its range"),
        ("nanovna", "frequency_hz = 40e9", "", "outside the range"),
        ("board", "", "units_per_deg = 2", "limit switch"),
        ("board", "", 'axis = "A"', "no such axis"),
    ],
)
def test_an_instruments_error_is_named_and_the_beam_is_restored(cli, lab, detector, more, turning, cause):
    cli("flash --board ula8 --steer 0:10:10 --no-measure --port", lab.port)
    cli("select 1 --port", lab.port)
    assert cause in cli("verify", *lab.options(detector, more=more, turning=turning), status=3).err
    assert cli("read --json --port", lab.port).json["device"]["active_beam"] == 1


def test_silent_locked_and_absent_instruments(cli, lab, monkeypatch):
    lab.turntable.state = "Alarm"
    assert "$X" in cli(FLASH, *lab.options(), status=3).err
    assert cli("read --json --port", lab.port).json["device"]["table_source"] == "built-in"
    cli(FLASH, *lab.options(turning='setup = ["$X"]'))
    monkeypatch.setattr(lab.nanovna, "answer", lambda line: "")
    started = time.monotonic()
    assert "did not answer" in cli(FLASH, *lab.options("nanovna", more="timeout_s = 0.2"), status=3).err
    assert time.monotonic() > started + 0.2
    with Server() as closed:
        lab.addresses["scpi-vna"] = f'resource = "TCPIP::127.0.0.1::{closed.add_socket(bytes)}::SOCKET"'
    assert "cannot reach" in cli(FLASH, *lab.options("scpi-vna"), status=3).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[detector]\nkind = "nanovna"', "needs a port"),
        ('[detector]\nsetup = ["A\\nB"]', "setup"),
        ('[positioner]\nkind = "grbl"', "port"),
        ('[detector]\nkind = "scpi-vna"\nresource = "x"\ndialect = "fieldfux"', "did you mean 'fieldfox'"),
        ('[detector]\nkind = "scpi-vna"\nresource = "x"\ndialect = "rigol"', "kind scpi-spectrum"),
        ("[detektor]", "did you mean 'detector'"),
    ],
)
def test_a_bad_bench_file(cli, text, cause):
    Path("bench.toml").write_text(f"format_version = 1\n{text}")
    assert cause in cli("calibrate --bench bench.toml", status=2).err
