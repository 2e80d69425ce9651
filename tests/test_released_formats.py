"""One sample of each stored format. These files never change: a later release must open them as they are."""

import shutil
from pathlib import Path

import hwbeam
from tests.support import FIXTURES, serving

V1 = FIXTURES / "v1"


def test_board_and_part_files():
    board = hwbeam.load_board(V1 / "board.toml")
    assert (board.fingerprint, len(board.array), board.dead_elements, board.tolerances.phase_deg) == (
        0xB50A4F9F,
        4,
        (3,),
        1.5,
    )
    assert hwbeam.load_board("ula8").fingerprint == 0x9D5E3658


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


def test_firmware_flash(host_firmware):
    shutil.copy(V1 / "flash.bin", "flash.bin")
    with serving(host_firmware) as (port, _):
        assert_holds_the_sample(port)


def test_simulated_boards_state():
    shutil.copytree(V1 / "sim", "sim")
    assert_holds_the_sample("sim://?state=sim")


def test_study_columns_are_only_ever_appended(cli):
    shutil.copy(V1 / "study.csv", "study.csv")
    cli("study --board ula8 --trials 5 --csv study.csv")
    assert Path("study.csv").read_text().startswith((V1 / "study.csv").read_text().splitlines()[0])
