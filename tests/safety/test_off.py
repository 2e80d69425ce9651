"""`hwbeam off` stops a board whatever it holds, and says what it could not do."""

import json
import re
import shlex
from pathlib import Path

import pytest

import hwbeam
from hwbeam.devices.sim.controller import Controller
from hwbeam.targets.protocol import Command
from tests.safety.transmitters import (
    BOARD,
    CODES,
    QUICK,
    Transmitter,
    cut_link,
    details,
    sim,
    use_earlier_firmware,
    watch_simulation,
)
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures("now")
FLASH = f"flash {QUICK} --no-measure --mode"
STORING = {Command.BEGIN, Command.COMMIT, Command.USE_BUILT_IN, Command.START_PARTS}


def change_state(tmp_path, **changes):
    (path,) = [one for one in (tmp_path / "sim").glob("*.json") if one.name != "last-board.json"]
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.mark.parametrize("is_earlier", [False, True], ids=["firmware", "earlier"])
@pytest.mark.parametrize("holding", ["transmit only", "stepping", "live codes", "damaged"])
def test_it_stops_whatever_the_board_holds(cli, monkeypatch, tmp_path, holding, is_earlier):
    cli(FLASH, "tx" if holding == "transmit only" else "both")
    if holding == "stepping":
        cli("select 1 --every 60000")
    if holding in ("live codes", "damaged"):
        change_state(tmp_path, live_codes="00" * 32, live_mode="tx")
    if holding == "damaged":
        change_state(tmp_path, table="00" * 80)
    if is_earlier:
        use_earlier_firmware(monkeypatch)
    assert details().mode == "tx"
    requests, _ = watch_simulation(monkeypatch)
    result = cli("off --json")
    assert vars(details()) == {"mode": "rx", "stepping": 0}
    assert result.json["was_transmitting"] and result.json["device"]["mode"] == "rx"
    assert (
        result.json["transmits_after_reset"]
        == ("after every reset" in result.err)
        == (holding == "transmit only")
    )
    assert ("no time limit" in result.err) == is_earlier
    assert not STORING & {request[0] for request in requests}


@pytest.mark.parametrize(
    ("board", "warning"),
    [("ula8", "is not ula8"), ("gone.toml", "without the board's file"), ("bad.toml", "bad.toml")],
)
def test_a_wrong_board_file_does_not_prevent_it(cli, board, warning):
    Path("bad.toml").write_text("elements = [")
    cli(FLASH, "tx")
    result = cli(f"off --board {board} --port", sim(f"board={BOARD}"))
    assert warning in result.err and "Stopped" in result.out and details().mode == "rx"


def test_the_commands_in_a_warning_reach_the_same_board(cli, monkeypatch):
    port = sim("seed=0")
    monkeypatch.delenv("HWBEAM_PORT")
    cli(FLASH, "both", "--port", port)
    advice = re.findall("`hwbeam (.*?)`", cli("select 1 --persist --port", port).err)
    assert "only the simulated board; for real hardware, give --port" in cli("off").err
    monkeypatch.setenv("HWBEAM_PORT", "no-such-port")
    assert "Stopped" in cli(*shlex.split(advice[0])).out
    assert cli(*shlex.split(advice[1])).err == ""


def test_it_stops_a_simulated_board_that_another_program_has_open(cli):
    with hwbeam.connect(board=BOARD) as device:
        device.set_codes(CODES, "tx")
        cli("off")
        assert device.state().mode == "rx"


def test_earlier_firmware_under_an_external_tr_signal_is_not_reported_as_stopped(cli, monkeypatch):
    text = (ROOT / "boards/adar16-tr.toml").read_text()
    Path("board.toml").write_text(text.replace('tr_control = "spi"', 'tr_control = "external"'))
    cli("flash --board board.toml --quantizer round --no-measure --mode both")
    cli("off --board board.toml")
    use_earlier_firmware(monkeypatch)
    assert "may be transmitting" in cli("off --board board.toml", status=3).err


def test_a_board_that_cannot_transmit_keeps_stepping(cli):
    cli("flash --board ula8 --quantizer round --no-measure --steer -20:20:40")
    cli("select 0 --every 500")
    result = cli("off --json").json
    assert (result["can_transmit"], result["device"]["stepping"]) == (False, 500)


def test_no_confirmation_is_an_error(cli, monkeypatch):
    cli(FLASH, "tx")
    answer = Controller.answer
    monkeypatch.setattr(
        Controller,
        "answer",
        lambda self, request: (
            b"\xa6" + request[1:3] + b"\0" if request[0] == Command.STOP else answer(self, request)
        ),
    )
    assert "may be transmitting" in cli("off", status=3).err
    cut_link(monkeypatch).set()
    assert "may be transmitting" in cli("off --json", status=3).json["error"]
    assert "may be transmitting" in cli("off --port ./no-such-port", status=3).err


def test_a_backend_is_switched_even_if_hwbeam_never_keyed_it():
    unit = Transmitter()
    unit.mode = "tx"
    hwbeam.off(port=unit, board=BOARD)
    assert unit.mode == "rx"
