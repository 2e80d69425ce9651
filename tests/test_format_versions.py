"""Every version of every stored format has a sample and a row in the manual, and the small ones open."""

import json
import re
import shutil
from pathlib import Path

import pytest

import hwbeam
from hwbeam.beams.studies.csvfile import CSV_FORMAT_VERSION
from hwbeam.devices.instruments.benchfile import BENCH_FORMAT_VERSION
from hwbeam.devices.instruments.dialect import DIALECT_FORMAT_VERSION
from hwbeam.devices.instruments.turntable import Journey
from hwbeam.devices.link.recording import RECORDING_VERSION
from hwbeam.devices.link.unit_file import UNIT_FORMAT_VERSION
from hwbeam.devices.sim.memory import LAST_BOARD_FORMAT_VERSION, MEMORY_FORMAT_VERSION
from hwbeam.files.plans import PLAN_FORMAT_VERSION
from hwbeam.hardware.boardfile import BOARD_FORMAT_VERSION
from hwbeam.hardware.calibration import CALIBRATION_FORMAT_VERSION
from hwbeam.hardware.parts import PART_FORMAT_VERSION
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.measuring.readings import _COLUMNS as READINGS_COLUMNS
from hwbeam.targets.fpga.pins import DEV_BOARD_FORMAT_VERSION
from hwbeam.targets.steering.layout import STEERING_VERSION
from hwbeam.targets.table.design_format import DESIGN_FORMAT_VERSION
from hwbeam.targets.table.image import IMAGE_VERSION
from hwbeam.targets.table.record import RECORD_FORMAT_VERSION
from tests.support import FIXTURES, ROOT

# By its name in docs/formats.md: the newest version, and a sample of each. With no folder, that is v1, v2...
FORMATS = {
    "Board file": (BOARD_FORMAT_VERSION, "board.toml board.toml conformal-board.toml board.toml"),
    "Part file": (PART_FORMAT_VERSION, "part.toml v3/swept-part.toml banded-part.toml"),
    "Design file": (DESIGN_FORMAT_VERSION, "design.toml " * 4),
    "Table image": (IMAGE_VERSION, "table.hwbt " * 3),
    "Steering data": (STEERING_VERSION, "steering.bin"),
    "Table's record": (RECORD_FORMAT_VERSION, "table-intent.json table-record.json"),
    "Calibration": (CALIBRATION_FORMAT_VERSION, "calibration.toml " * 5),
    "Readings": (max(READINGS_COLUMNS), "readings.csv " * 2),
    "Plan": (PLAN_FORMAT_VERSION, "plan.csv"),
    "Bench file": (BENCH_FORMAT_VERSION, "bench.toml " * 4),
    "Dialect file": (DIALECT_FORMAT_VERSION, "dialect.toml " * 2),
    "Development board": (DEV_BOARD_FORMAT_VERSION, "dev-board.toml"),
    "Recording": (RECORDING_VERSION, "recording.txt"),
    "Unit without storage": (UNIT_FORMAT_VERSION, "v3/units/spidev-0.0-201a26.json"),
    "Study's CSV": (CSV_FORMAT_VERSION, "study.csv"),
    "Simulated board's memory": (MEMORY_FORMAT_VERSION, "sim/9d5e3658.json sim/49559d14.json"),
    "Last simulated board": (
        LAST_BOARD_FORMAT_VERSION,
        "sim/last-board.json v3/transceiver/sim/last-board.json sim/last-board.json",
    ),
}


def stated_version(path):
    data = path.read_bytes()
    if path.suffix in (".hwbt", ".bin"):
        return data[4 if path.suffix == ".hwbt" else 0]
    return int(re.search(rb"(?:format_version\W+|_format,.*\n)(\d+)", data)[1])


@pytest.mark.parametrize("name", FORMATS)
def test_each_version_has_a_sample_and_the_manual_gives_the_newest(name):
    newest, samples = FORMATS[name]
    paths = [
        FIXTURES / (one if re.match(r"v\d/", one) else f"v{version}/{one}")
        for version, one in enumerate(samples.split(), 1)
    ]
    assert [stated_version(path) for path in paths] == list(range(1, newest + 1))
    manual = (ROOT / "docs" / "formats.md").read_text(encoding="utf-8")
    row = re.search(rf"^\| \[{name}\]\S+ \|[^|]*\|[^|]*\| (\d+) \|", manual, re.MULTILINE)
    assert int(row[1]) == newest


def test_a_simulated_board_with_a_time_limit():
    shutil.copytree(FIXTURES / "v2" / "sim", "sim")
    found = hwbeam.read(port="sim://?state=sim", board="adar16-tr")
    assert (found.to_dict()["device"]["serial"], len(found.table)) == ("SN-9", 2)


def test_a_simulated_board_of_subarrays(cli):
    shutil.copytree(FIXTURES / "v3" / "sim", "sim")
    board = FIXTURES / "v4" / "subarray-board.toml"
    with hwbeam.connect("sim://?state=sim") as device:
        assert device.read().codes.shape == (1, 9, 2)
    (beam,) = cli("verify --json --port sim://?state=sim --board", board).json["beams"]
    assert beam["measured"]["metrics"]["peak_deg"] == pytest.approx(25, abs=1)


@pytest.mark.parametrize(("mode", "version"), [("rx", 1), ("tx", 2)])
def test_a_simulated_boards_memory_has_later_keys_only_in_a_later_version(cli, mode, version):
    cli(f"flash --board adar16-tr --mode {mode} --quantizer round --port sim://?state=sim")
    memory = json.loads(Path("sim/49559d14.json").read_text())
    first = json.loads((FIXTURES / "v1" / "sim" / "9d5e3658.json").read_text())
    later_keys = memory.keys() - first.keys() - {"live_mode", "other_serials", "boot_stepping", "stepping"}
    assert (memory["format_version"], bool(later_keys)) == (version, version == 2)


def test_the_beam_before_a_killed_run(cli, ula8):
    cli("flash --board ula8 --steer -10:10:10 --quantizer round --no-measure")
    cli("label SN-1")
    with hwbeam.connect(board=ula8) as device:
        table = device.read()
        device.set_codes(table.codes[1])
    sample = json.loads((FIXTURES / "v1" / "beam-before-run.json").read_text())
    folder = CalibrationStore().unit_folder(ula8.fingerprint, "SN-1")
    folder.mkdir(parents=True)
    (folder / "beam-before-run.json").write_text(json.dumps(sample | {"table_crc32": table.crc32}))
    cli("calibrate --board ula8 --method hadamard")
    assert cli("read --json").json["device"]["active_beam"] == 0


def test_a_turntables_place():
    journey = Journey.model_validate_json((FIXTURES / "v1" / "turntable.json").read_bytes())
    assert (journey.broadside, journey.start, journey.end) == ({"X": -12}, {"X": 20}, {"X": 26})


def test_a_generated_file_with_no_mark_is_known_by_its_hash(cli):
    shutil.copytree(FIXTURES / "v1" / "unmarked", "tables")
    command = "generate --board ula6 --steer 20 --quantizer round --format hex -o tables"
    assert "generate them once more" in cli(f"{command} --check", status=1).out
    cli(command)
    cli(f"{command} --check")
    assert (
        Path("tables/hwbeam_table.hex").read_bytes()
        != (FIXTURES / "v1/unmarked/hwbeam_table.hex").read_bytes()
    )
