"""A monopulse pair from its design to a unit, and its discriminator table through a C compiler."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import hwbeam
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.targets.firmware.targets import STRICT_FLAGS
from tests.support import FIXTURES, need_tool, plain_sum, sine, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

FOUND, OUTSIDE, NO_PAIR = 0, 1, -1
PAIRS = {"method": "monopulse", "sidelobe_db": 25, "effort": 0.1, "workers": 1}


class Firmware:
    """The generated look-up, compiled so that undefined behaviour stops it."""

    def __init__(self, source, name):
        need_tool("gcc")
        library = Path(source).with_suffix(".so").resolve()
        traps = ["-fsanitize=undefined", "-fsanitize-undefined-trap-on-error"]
        flags = ["-std=c99", *STRICT_FLAGS, "-Wconversion", *traps, "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, source, "-o", library], check=True)
        loaded = ctypes.CDLL(str(library))
        self.ratio = loaded[f"{name}_monopulse_ratio"]
        self._angles = loaded[f"{name}_monopulse_angles"]

    def angles(self, sum_beam, ratios):
        angles_mdeg = (ctypes.c_int32 * len(ratios))()
        status = self._angles(sum_beam, (ctypes.c_int32 * len(ratios))(*ratios), angles_mdeg)
        return status, np.array(angles_mdeg) / 1000

    def find(self, sum_beam, fields):
        """From the beams' outputs, as a 16-bit converter gives them."""
        scaled = np.array(fields) * 20000 / np.abs(fields).max()
        total, *differences = [(round(one.real), round(one.imag)) for one in scaled]
        return self.angles(sum_beam, [self.ratio(*total, *one) for one in differences])


BOARD = """
format_version = 2
name = "sixteen"
frequency_hz = 2.45e9
array = {elements = 16, spacing_wl = 0.5}
channel = {parts = ["four-bits.toml", "pe4312"]}
bus = {kind = "shift-chain", behind = "shift-register", word = ["0000", "phase", "00", "atten"]}
"""
PART = 'format_version = 2\nname = "four-bits"\nkind = "phase-shifter"\nbits = 4\nstep_deg = 22.5\n'


def test_the_exported_table_finds_a_source_on_a_simulated_unit():
    """The unit's channels have any phase until it is calibrated, and other ones at each frequency."""
    Path("board.toml").write_text(BOARD)
    Path("four-bits.toml").write_text(PART)
    url = "sim://?unit=raw&seed=5"
    request = {"board": "board.toml", "frequency_hz": [2.35e9, 2.45e9]}
    hwbeam.calibrate(**request, port=url, method="hadamard", output="unit.toml")
    request |= PAIRS | {"steer_deg": [-45, 12], "calibration": "unit.toml"}
    files = hwbeam.generate(**request, folder="out", name="t")
    firmware = Firmware("out/t.c", "t")
    unit = RadioUnit(hwbeam.load_board("board.toml"), parse_url(url))
    pairs = files.to_dict()["discriminator"]
    assert [(one["frequency_hz"], one["steer_deg"]) for one in pairs] == [
        (hertz, angle) for hertz in (2.35e9, 2.45e9) for angle in (-45, 12)
    ]
    for pair in pairs:
        unit.tune(pair["frequency_hz"])
        width_deg = np.ptp(pair["axes"][0]["angle_deg"])
        for source_deg in pair["steer_deg"] + width_deg * np.linspace(-0.5, 0.5, 9):
            unit.turn(source_deg, 0)
            fields = []
            for beam in (pair["sum_beam"], pair["sum_beam"] + 1):
                unit.latch(files.table.codes[beam].astype(np.uint8).tobytes())
                fields.append(unit.detect_field())
            status, (found_deg,) = firmware.find(pair["sum_beam"], fields)
            assert status == FOUND
            assert found_deg == pytest.approx(source_deg, abs=width_deg / 20)


def test_on_a_sheared_plane_the_two_angles_are_found_together():
    """Each ratio then depends on both angles, so two separate curves would be wrong."""
    x, y = (0.5 * one.ravel() for one in np.meshgrid(range(6), range(5)))
    x = x + 0.45 * y
    request = {"positions": np.column_stack([x, y]), "word_bits": 8, "steer_deg": (20, 140)}
    request |= {"method": "monopulse", "taper": "uniform", "quantizer": "round"}
    hwbeam.generate(**request, folder="out", name="t")
    firmware = Firmware("out/t.c", "t")
    weights = np.array([weights_of(one["quantized"]) for one in hwbeam.design(**request).to_dict()["beams"]])
    aim = sine(20) * np.array([-sine(50), sine(40)])
    for u, v in aim + np.random.default_rng(1).uniform(-0.11, 0.11, (30, 2)):
        status, found_deg = firmware.find(0, plain_sum(x, weights.T, u, y, v))
        assert status == FOUND
        assert sine(found_deg) == pytest.approx([u, v], abs=0.004)  # the beam is 0.3 wide


def test_the_look_up_says_what_it_cannot_tell():
    files = hwbeam.generate("ula8", folder="out", name="t", steer_deg=10, **PAIRS)
    firmware = Firmware("out/t.c", "t")
    low_deg, high_deg = files.to_dict()["discriminator"][0]["axes"][0]["range_deg"]
    assert firmware.angles(0, [2**31 - 1]) == (OUTSIDE, pytest.approx([high_deg]))
    assert firmware.angles(0, [-(2**31)]) == (OUTSIDE, pytest.approx([low_deg]))
    assert firmware.angles(0, [firmware.ratio(0, 0, 0, 0)])[0] == OUTSIDE
    assert [firmware.angles(beam, [0])[0] for beam in (-1, 1, 2)] == [NO_PAIR] * 3
    assert firmware.ratio(0, 100, -50, 7) == 2048  # (-50 + 7j) / 100j
    assert firmware.ratio(-(2**31), -(2**31), -(2**31), 2**31 - 1) == pytest.approx(-4096, abs=1)


def test_a_pair_that_cannot_tell_directions_apart_is_left_out():
    diagonal = 0.35 * np.column_stack([range(8), range(8)])
    files = hwbeam.generate(
        positions=diagonal, word_bits=8, method="monopulse", quantizer="round", folder="out"
    )
    assert any("left out of the discriminator table" in one for one in files.warnings)
    assert "monopulse_angles" not in Path("out/hwbeam_table.h").read_text()


def test_the_pair_survives_a_design_file_a_saved_table_and_a_unit(cli, tmp_path):
    design = hwbeam.design("ula8", steer_deg=[-15, 20], **PAIRS)
    design.write(design="pair.toml", table="pair.hwbt")
    expected = design.to_dict()["discriminator"]
    assert cli("design --design pair.toml --json").json["discriminator"] == expected
    assert cli("design --board ula8 --table pair.hwbt --json").json["discriminator"] == expected

    assert "Monopulse discriminator" in cli("flash --design pair.toml --port sim:// --beam 1").out
    assert cli("select --steer 20 --port sim:// --json").json["device"]["active_beam"] == 2
    verified = cli("verify --port sim:// --steer -15 --steer 20 --json").json
    assert verified["passed"]
    assert verified["discriminator"] == expected
    assert [(one["request"]["kind"], one["request"]["steer_deg"]) for one in verified["beams"]] == [
        (kind, angle) for angle in (-15, 20) for kind in ("pencil", "difference")
    ]

    # Without the table's record, the pairs are told from the codes.
    shutil.rmtree(next(tmp_path.rglob("tables")))
    inferred = cli("generate --board ula8 --table pair.hwbt -o out --json").json["discriminator"]
    assert [one["sum_beam"] for one in inferred] == [0, 2]
    assert [one["steer_deg"] for one in inferred] == pytest.approx([-15, 20], abs=0.1)
    assert "hwbeam_table_monopulse_angles" in Path("out/hwbeam_table.h").read_text()


def test_a_stored_record_of_pairs_opens(cli, tmp_path):
    """Rounding puts these nulls at +-20.37 degrees, so only the record knows what was asked for."""
    pair = "--method monopulse --steer -20:20:40 --quantizer round --sidelobe 25"
    cli(f"design --board ula8 {pair} --save-table t.hwbt")
    shutil.copy(FIXTURES / "v2" / "table-record-monopulse.json", next(tmp_path.rglob("tables/*.json")))
    pairs = cli("generate --board ula8 --table t.hwbt -o out --json").json["discriminator"]
    assert [one["steer_deg"] for one in pairs] == pytest.approx([-20, 20])


def test_build_writes_the_table_and_removes_it_with_the_pairs():
    need_tool("gcc")
    hwbeam.build("ula8", target="library", folder="lib", steer_deg=-10, **PAIRS)
    status, angles_deg = Firmware("lib/hwb_monopulse.c", "hwb").angles(0, [0])
    assert (status, angles_deg) == (FOUND, pytest.approx([-10], abs=0.1))
    assert b"hwb_monopulse_angles" in Path("lib/libhwbeam.a").read_bytes()
    hwbeam.build("ula8", target="library", folder="lib")
    assert not list(Path("lib").glob("hwb_monopulse.[ch]"))


def test_the_plot_shows_the_reported_curve():
    design = hwbeam.design("ula8", steer_deg=20, **PAIRS)
    (axis,) = design.to_dict()["discriminator"][0]["axes"]
    offsets_deg, ratios = design.plot(Figure().add_subplot(), "discriminator").lines[0].get_data()
    assert np.interp(axis["angle_deg"], 20 + offsets_deg, ratios) == pytest.approx(axis["ratio"], abs=1e-3)
    with pytest.raises(hwbeam.InputError, match="needs the beams of"):
        hwbeam.design("ula8", quantizer="round").plot(Figure().add_subplot(), "discriminator")


def test_a_pass_says_that_the_pair_was_not_measured(cli):
    pair = "--board ula8 --method monopulse --sidelobe 25 --steer 20 --port sim://"
    verdict = cli(f"flash {pair} --effort 0.1").out.splitlines()[-1]
    assert verdict.startswith("PASS")
    assert verdict.endswith("the phase between monopulse beams and their discriminator were not measured.")
    assert cli("verify --port sim:// --json").json["discriminator"][0]["is_measured"] is False
    # Rounding puts this null at 20.37 degrees.
    assert "predicted to miss a limit in 1 of 1 pair" in cli(f"flash {pair} --quantizer round").out


def test_the_sum_beam_gives_up_no_requirement_for_its_pair():
    three_bits = PART.replace("bits = 4", "bits = 3").replace("22.5", "45")
    Path("four-bits.toml").write_text(three_bits)
    Path("board.toml").write_text(BOARD.replace("elements = 16", "elements = 6").replace("0000", "00000"))
    request = {"method": "monopulse", "steer_deg": -23.7, "effort": 0.3, "workers": 1}
    moved = hwbeam.design("board.toml", **request).to_dict()
    level_db = moved["beams"][0]["quantized"]["metrics"]["peak_sidelobe_db"]
    assert moved["discriminator"][0]["axes"][0]["keeps_limits"]
    limit = {"require_sidelobe_db": 0.3 - level_db, "port": "sim://?unit=ideal"}
    held = hwbeam.flash("board.toml", **request, **limit).to_dict()
    assert held["beams"][0]["quantized"]["metrics"]["peak_sidelobe_db"] < level_db - 0.3
