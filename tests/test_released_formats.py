"""One sample of each stored format. These files never change: a later release must open them as they are."""

import re
import shutil
import subprocess
import zlib
from pathlib import Path

import pytest

import hwbeam
from hwbeam.devices.instruments.benchfile import load_bench_file
from hwbeam.lab.measuring.readings import read_journal
from hwbeam.targets.fpga.pins import load_dev_board
from hwbeam.targets.table.design_format import with_version
from tests.support import FIXTURES, serving

V1, V2 = FIXTURES / "v1", FIXTURES / "v2"


def test_board_and_part_files():
    board = hwbeam.load_board(V1 / "board.toml")
    assert (board.fingerprint, len(board.array), board.dead_elements, board.tolerances.phase_deg) == (
        0xB50A4F9F,
        4,
        (3,),
        1.5,
    )
    assert hwbeam.load_board("ula8").fingerprint == 0x9D5E3658


def test_second_board_format_and_chip_files():
    groups, chips, broadband = (
        hwbeam.load_board(V2 / f"{name}.toml") for name in ("board", "chip-board", "broadband-board")
    )
    assert (groups.fingerprint, groups.firmware.baud, groups.firmware.stepping) == (0x07675934, 57600, 250)
    assert (chips.fingerprint, len(chips.array)) == (0x85504AEC, 7)
    assert (broadband.fingerprint, broadband.datapath.rounding) == (0xB2F3DA75, "floor")


def test_fourth_board_format():
    board = hwbeam.load_board(FIXTURES / "v4" / "board.toml")
    assert (board.fingerprint, board.bus.power_good_level) == (0x8C420FA2, 0)
    assert (board.bus.amplifiers.gate_upper_limit_v, board.firmware.uno.power_good_pin) == (-0.4, "A2")
    assert hwbeam.load_board("adar16-tr").fingerprint == 0x49559D14  # as before it had an upper limit


def test_fourth_board_format_with_converters():
    board = hwbeam.load_board(FIXTURES / "v4" / "converter-board.toml")
    assert (board.firmware.fpga.samples_per_clock, board.datapath_spec.alignment) == (4, "msb")
    assert board.fingerprint == 0xB2CA8DC9


def test_filter_table_image(cli):
    table = hwbeam.load_table(V1 / "taps.hwbt")
    assert (table.codes.shape, table.image) == ((1, 7, 15), (V1 / "taps.hwbt").read_bytes())
    found = cli("flash --json --table", V1 / "taps.hwbt", "--board", V2 / "broadband-board.toml").json
    assert found["beams"][0]["quantized"]["metrics"]["peak_deg"] == pytest.approx(10, abs=1)


def test_calibration_and_its_readings(cli):
    calibration = hwbeam.load_calibration(V1 / "calibration.toml")
    assert (calibration.serial, calibration.id, calibration.phase_deg[3]) == ("SN-1", 0x2C8C3712, 109.68)
    assert len(calibration.states["phase"].gain_db[5]) == 64
    cli("design --board ula6 --calibration", V1 / "calibration.toml")
    rows = read_journal(V1 / "readings.csv")
    assert (len(rows), rows[0][0], len(rows[0][2].split())) == (10, 0, 12)


def test_bench_file():
    bench = load_bench_file(V1 / "bench.toml")
    assert (bench.detector.dialect, bench.positioner.units_per_deg, bench.source_deg) == ("ena", -0.5, 10)


def test_recording(cli):
    assert (
        cli("read --json --port", f"replay://{V1 / 'recording.txt'}").json["table"]["crc32"] == "0xbc98aa43"
    )


def test_design_file(cli):
    beams = cli("design --json --design", V1 / "design.toml").json["beams"]
    assert [
        [list(code.values()) for code in beam["quantized"]["codes"]] for beam in beams
    ] == hwbeam.load_table(V1 / "table.hwbt").codes.tolist()


def test_table_image(cli):
    table = hwbeam.load_table(V1 / "table.hwbt")
    assert (table.image, table.frequency_hz, len(table)) == (
        (V1 / "table.hwbt").read_bytes(),
        2_400_000_000,
        5,
    )
    assert cli("flash --table", V1 / "table.hwbt").status == 0


def assert_holds_the_sample(port):
    with hwbeam.connect(port) as device:
        assert (device.read(), device.identity.serial, device.state().boot_beam) == (
            hwbeam.load_table(V1 / "table.hwbt"),
            "SN-1",
            2,
        )


@pytest.mark.parametrize(("version", "stepping"), [(V1, "trigger"), (V2, 60000)])
def test_firmware_flash(host_firmware, version, stepping):
    shutil.copy(version / "flash.bin", "flash.bin")
    with serving(host_firmware) as (port, _):
        assert_holds_the_sample(port)
        with hwbeam.connect(port) as device:
            assert device.state().boot_stepping == stepping


def test_simulated_boards_state():
    shutil.copytree(V1 / "sim", "sim")
    assert_holds_the_sample("sim://?state=sim")


def test_study_columns_are_only_ever_appended(cli):
    shutil.copy(V1 / "study.csv", "study.csv")
    cli("study --board ula8 --trials 5 --csv study.csv")
    assert Path("study.csv").read_text().startswith((V1 / "study.csv").read_text().splitlines()[0])


def test_table_columns_are_only_ever_appended(cli):
    cli("generate --format csv -o . --table", V1 / "table.hwbt")
    rows = zip(
        *(path.read_text().splitlines() for path in (Path("hwbeam_table.csv"), V1 / "table.csv")), strict=True
    )
    assert all(now.startswith(then) for now, then in rows)


def test_a_design_of_version_4_is_steerable(cli):
    steering = cli("design --json --design", FIXTURES / "v4" / "design.toml").json["steering"]
    assert steering["theta_deg"] == [-20, 35]
    assert steering["frequencies_hz"] == [2_400_000_000, 2_500_000_000]
    assert [one["result"] for one in steering["requirements"]] == ["met"]


def test_a_design_of_version_3_holds_the_rules_of_its_specification(cli):
    sample = FIXTURES / "v3" / "design.toml"
    cli("flash --design", sample)
    cli("flash --judge -90:90 --design", sample, status=1)


@pytest.mark.parametrize(
    ("keys", "version"), [("require_hpbw_deg = 30", 2), ('judge_deg = "-30:90"', 3), ("guard_band = true", 3)]
)
def test_a_saved_design_states_the_oldest_version_that_has_its_keys(cli, keys, version):
    Path("first.toml").write_text(f'format_version = 2\nboard = "ula8"\n{keys}\n[[beams]]\nmethod = "hann"\n')
    table = cli("design --design first.toml --json --save-design saved.toml").json["table"]
    assert f"\nformat_version = {version}\n" in Path("saved.toml").read_text(encoding="utf-8")
    assert cli("design --design saved.toml --json").json["table"]["design_hash"] == table["design_hash"]


@pytest.mark.parametrize(
    ("keys", "version"),
    [
        ({"beams": [{"method": "kaiser", "params": {"beta": 3}}]}, 2),
        ({"beams": [{"method": "mvdr"}, {"raw_samples": True}]}, 3),
        ({"hardware": {"phase_bits": 4, "later": 1}}, 3),
        ({"beams": [{"mask": {"rows": [], "later": 1}}]}, 3),
    ],
)
def test_a_new_key_in_any_table_of_a_design_raises_its_version(keys, version):
    assert with_version({"format_version": 1, **keys}) == {"format_version": version, **keys}


def from_the_future(sample, name=None):
    path = Path(name or sample.name)
    text, count = re.subn(r"(format_version\W+)\d", r"\g<1>99", sample.read_text(encoding="utf-8"), count=1)
    assert count
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("sample", "command"),
    [
        (V2 / "board.toml", "boards {}"),
        (V1 / "part.toml", "parts {}"),
        (V1 / "chip.toml", "parts {}"),
        (V1 / "design.toml", "design --design {}"),
        (V1 / "calibration.toml", "design --board ula6 --calibration {}"),
        (V1 / "bench.toml", "verify --bench {}"),
        (V1 / "recording.txt", "read --port replay://{}"),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_newer_file_is_refused(cli, sample, command):
    message = cli(command.format(from_the_future(sample)), status=2).err
    assert all(words in message for words in (sample.name, "99", "upgrade hwbeam"))


def test_newer_readings_images_and_boards_memories_are_refused(cli, host_firmware):
    with pytest.raises(hwbeam.InputError, match="newer hwbeam"):
        read_journal(from_the_future(V1 / "readings.csv"))

    image = bytearray((V1 / "table.hwbt").read_bytes()[:-4])
    image[4] = 99
    Path("t.hwbt").write_bytes(image + zlib.crc32(image).to_bytes(4, "little"))
    assert "upgrade hwbeam" in cli("flash --table t.hwbt", status=2).err

    shutil.copytree(V1 / "sim", "sim")
    from_the_future(V1 / "sim" / "9d5e3658.json", "sim/9d5e3658.json")
    assert "newer hwbeam" in cli("read --port sim://?state=sim", status=3).err

    flash = (V2 / "flash.bin").read_bytes().replace(b"v1", b"v9", 1)
    Path("flash.bin").write_bytes(flash)
    refusal = subprocess.run([host_firmware], capture_output=True, text=True, timeout=20)
    assert (refusal.returncode > 0, Path("flash.bin").read_bytes()) == (True, flash)
    assert "flash.bin" in refusal.stderr


def test_a_design_and_its_image_over_frequencies_and_modes(cli):
    table = hwbeam.load_table(V2 / "table.hwbt")
    assert table.image == (V2 / "table.hwbt").read_bytes()
    points = [(10e9, "rx"), (11e9, "rx"), (10e9, "tx"), (11e9, "tx")]
    beams = cli("flash --json --design", V2 / "design.toml").json["beams"]
    assert [(beam["frequency_hz"], beam["mode"]) for beam in beams] == points
    assert [one["limit"] for one in beams[0]["measured"]["requirements"]] == [1.5]
    assert hwbeam.read().table.codes.tolist() == table.codes.tolist()
    stored = cli("design --json --table", V2 / "table.hwbt").json["beams"]
    assert [(beam["frequency_hz"], beam["mode"]) for beam in stored] == points


def test_a_development_boards_pins():
    board = load_dev_board("dev-board.toml", V1)
    assert (board.target, board.clock_hz, board.pins["clk"]) == ("ice40", 12e6, "35")


def test_a_delay_part_with_its_board_design_and_image():
    table = hwbeam.load_table(V1 / "delay-table.hwbt")
    assert (table.field_names, table.fingerprint) == (("phase", "delay", "atten"), 0xDDD4BD48)
    assert table.codes[:, :, 1].tolist() == [[15, 10, 5, 0], [0, 2, 4, 6]]
    designed = hwbeam.design(design=FIXTURES / "v4" / "delay-design.toml")
    assert designed.table.codes.tolist() == table.codes.tolist()
    assert designed.to_dict()["beams"][0]["band"]["bandwidth_hz"] == 4e8
