import shutil
from pathlib import Path

import numpy as np
import pytest

from hwbeam import InputError, load_board
from hwbeam.hardware.drivers import bus_driver
from hwbeam.hardware.partfile import load_part
from hwbeam.hardware.parts import shipped_parts
from hwbeam.hardware.steps import SetControl, Transfer
from tests.emulators.adar1000 import IQ_STATES, VGA_DB
from tests.support import FIXTURES, ROOT, db

ADAR = load_part("adar1000", Path())


def changed(source, old, new):
    text = (ROOT / "boards" / source).read_text()
    assert old in text
    Path("changed.toml").write_text(text.replace(old, new, 1))
    return "changed.toml"


@pytest.mark.parametrize("name", shipped_parts())
def test_each_part_says_where_its_facts_are_from(cli, name):
    out = cli("parts", name).out
    assert "Source: " in out and "Unconfirmed: " in out


def test_the_adar1000s_tables_are_the_published_ones():
    assert list(zip(ADAR.lookup("i"), ADAR.lookup("q"), strict=True)) == IQ_STATES
    by_register = dict(zip(ADAR.atten.words, ADAR.atten.gain_db, strict=True))
    assert {code: by_register[0x80 | code] for code in VGA_DB} == VGA_DB


@pytest.mark.parametrize(("state", "wrong"), [(22, 0x03), (65, 0x20), (73, 0x0B)])
def test_the_three_published_misprints_are_caught(state, wrong):
    q = list(ADAR.vector_modulator.q)
    q[state] = wrong
    with pytest.raises(ValueError, match=f"state {state} "):
        ADAR.vector_modulator.model_copy(update={"q": q}).check(ADAR.phase)


def test_a_write_to_the_transmit_bias_is_refused():
    with pytest.raises(InputError, match="0x029 is in never_write"):
        load_part(changed("parts/adar1000.toml", "address = 0x034", "address = 0x029"), Path())


def test_adar_rounding_takes_the_nearest_state_even_across_zero():
    channel = load_board("adar8").channel
    wanted = 10 ** (-np.linspace(0, 34, 200) / 20) * np.exp(1j * np.radians(np.linspace(0, 359.9, 200)))
    codes = channel.nearest(wanted)
    error = channel.gains(codes) / wanted
    assert np.abs(db(error)).max() < 0.32 and np.abs(np.angle(error, deg=True)).max() <= 1.41
    assert codes[-1, 0] == 0
    assert (channel.gains(channel.nearest(np.array([0.0095, 0.0101]))) == 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("board", "old", "new", "cause"),
    [
        ("adar8", "select = 1", "select = 0", "two chips have address 0"),
        ("adar8", "select = 1", "select = 2", "no gap"),
        ("adar8", "[2, 3, 0, 1]", "[2, 3, 8, 1]", "count from 0"),
        ("adar8", "[2, 3, 0, 1]", "[2, 3, 0]", "lists 4 elements"),
        ("adar8", "1e6", "30e6", "spi_clock_hz is over"),
        ("adar16", "address = 3", "address = 4", "from 0 to 3"),
        ("pe8", '"separate-latches"', '"shift-chain"', "PE43711 has no serial output"),
        ("pe8", "6, 7]", "6, 6]", "no two alike"),
        ("pe8", "6, 7]", "6, 16]", "addresses 0 to 15"),
        ("pe8", 'word = ["atten"]', 'word = ["atten"]\nwiring = [0, 1]', "2 is missing"),
        ("pe8", "# Neither", '[bus]\nsettings = { op = "0" }\n#', "none of the parts"),
    ],
)
def test_wiring_that_cannot_work_is_refused(board, old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_board(changed(f"{board}.toml", old, new))


@pytest.mark.parametrize("board", ["adar8", "adar16", "pe8"])
def test_the_new_boards_pass_on_the_simulator_and_fail_with_a_fault(cli, board):
    command = f"flash --board {board} --method taylor --steer 20 --json --port"
    assert cli(command, "sim://?state=:memory:").json["verified"] == "pattern"
    cli(command, "sim://?state=:memory:&fault=swap:1,2", status=1)


def test_a_new_board_file_works_as_written_and_is_never_replaced(cli):
    cli("boards new mine --elements 5 --frequency 5.8GHz")
    assert cli("flash --board mine.toml --steer 10 --json").json["frequency_hz"] == 5.8e9
    assert not cli("build --target library --board mine.toml").err
    assert "exists" in cli("boards new mine.toml", status=2).err


def test_the_samples_of_boards_with_amplifiers_and_dacs(cli):
    """These files never change, and neither do their fingerprints."""
    folder = FIXTURES / "v3" / "transceiver"
    boards = [load_board(name) for name in (folder / "board.toml", folder / "dac-board.toml", "adar16-tr")]
    assert [board.fingerprint for board in boards] == [0x7DE0ADFA, 0xED94C52F, 0x49559D14]
    shutil.copytree(folder / "sim", "sim")
    assert cli("select 1 --json --port sim://?state=sim").json["device"]["mode"] == "tx"


def test_each_bias_setting_reaches_its_register():
    board = load_board(FIXTURES / "v3" / "transceiver" / "board.toml")
    steps = bus_driver(board).start()
    writes = [step.data for step in steps if isinstance(step, Transfer) and not step.reads]
    registers = {int.from_bytes(data[:2]): data[2] for data in writes}
    volts = [-4.8 / 255 * registers[address] for address in (0x029, 0x02A, 0x02B, 0x02C, 0x046, 0x02D, 0x04A)]
    assert volts == pytest.approx([-1.2, -1.1, -1.0, -2.5, -2.5, -0.5, -2], abs=0.01)
    assert (registers[0x030], registers[0x031]) == (0xD0, 0x14)
    assert [step.level for step in steps if isinstance(step, SetControl) and step.line == "drain"] == [1, 0]
