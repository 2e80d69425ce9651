"""Every way out of a job ends in receive, except a request for a transmit beam that succeeded."""

import signal
from functools import partial

import pytest

import hwbeam
from hwbeam.app.cli import run
from hwbeam.devices.sim.controller import Controller
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.protocol import Command, Fault
from hwbeam.targets.table.image import beam_modes
from tests.firmware.test_transmit import random_table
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

FLASH_BOTH = f"flash {QUICK} --mode both --no-measure"
FLASH_TX = f"flash {QUICK} --mode tx --no-measure"
JOBS = {
    "flash": lambda **more: hwbeam.flash(BOARD, mode="tx", quantizer="round", **more),
    "trim": lambda **more: hwbeam.flash(BOARD, mode="tx", quantizer="round", trim=100, **more),
    "verify": lambda **more: hwbeam.verify(board=BOARD, **more),
    "calibrate": lambda **more: hwbeam.calibrate(board=BOARD, mode="tx", **more),
    "diagnose": lambda **more: hwbeam.diagnose(board=BOARD, mode="tx", **more),
}


@pytest.fixture(params=["simulated", "earlier firmware", "backend"])
def unit(request, monkeypatch, now):
    """A port, and what tells its mode."""
    if request.param == "backend":
        backend = Transmitter()
        return backend, lambda: backend.mode
    if request.param == "earlier firmware":
        use_earlier_firmware(monkeypatch)
    return sim(), lambda: details().mode


@pytest.mark.parametrize(
    ("job", "error"), list(zip(JOBS, [KeyboardInterrupt, SystemExit, OSError] * 2, strict=False))
)
def test_an_interrupted_job_ends_in_receive_though_the_board_was_transmitting(unit, job, error):
    port, mode = unit
    hwbeam.flash(BOARD, mode="tx", quantizer="round", measure=False, port=port)
    seen = [mode()]

    def interrupt(stage, done, total):
        if done == 3 and stage not in ("Reading", "Writing"):
            seen.append(mode())
            raise error

    with pytest.raises(error):
        JOBS[job](port=port, progress=interrupt)
    assert [*seen, mode()] == ["tx", "tx", "rx"]


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_a_calibration_never_puts_a_transmit_beam_back(mode):
    unit = Transmitter()
    assert "`hwbeam.off(backend)`" in hwbeam.flash(mode="tx", quantizer="round", port=unit).warnings[-1]
    assert unit.mode == "tx"
    unit.modes_read.clear()
    assert "was transmitting" in hwbeam.calibrate(unit, mode=mode).warnings[0]
    assert (set(unit.modes_read), unit.mode) == ({mode}, "rx")


def test_a_receive_beam_is_put_back_after_a_measurement_in_transmit(cli):
    cli(f"{FLASH_BOTH} --steer -20:20:40")
    cli("select 1")
    device = cli("verify --beam 3 --json").json["device"]
    assert (device["active_beam"], details().mode) == (1, "rx")


def test_a_failed_verdict_is_not_left_transmitting(cli):
    result = cli(f"flash {QUICK} --mode tx --port", sim("fault=mirror"), "--steer", "20", status=1)
    assert details().mode == "rx"
    assert "after every reset" in result.err and "is transmitting" not in result.err


def test_ctrl_c_while_the_report_of_a_flash_is_written_ends_in_receive(monkeypatch, now):
    def interrupt(self, **files):
        raise KeyboardInterrupt

    monkeypatch.setattr(hwbeam.Verification, "write", interrupt)
    assert run([*FLASH_TX.split(), "--report", "r.html"]) == 130
    assert details().mode == "rx"


def test_ctrl_c_after_a_transmit_table_was_stored_says_what_a_reset_will_do(now):
    def interrupt(stage, done, total):
        if done == 3 and stage not in ("Reading", "Writing"):
            raise KeyboardInterrupt

    with pytest.warns(match="after every reset"), pytest.raises(KeyboardInterrupt):
        JOBS["flash"](progress=interrupt)


def test_sys_exit_in_a_with_block_says_that_it_has_stopped_the_board():
    unit = Transmitter()
    hwbeam.flash(mode="tx", quantizer="round", measure=False, port=unit)
    with pytest.warns(match="switched to receive"), pytest.raises(SystemExit), hwbeam.connect(unit):
        raise SystemExit
    assert unit.mode == "rx"


def test_a_with_block_keeps_only_a_selected_beam_and_only_if_it_ends_well(unit):
    port, mode = unit
    with pytest.warns(match="stops transmitting now"), hwbeam.connect(port, BOARD) as device:
        device.set_codes(CODES, "tx")
        assert mode() == "tx"
    assert mode() == "rx"
    with pytest.warns(match="is transmitting.*hwbeam.off"), hwbeam.connect(port, BOARD) as device:
        device.flash(random_table(device.board, ["rx", "tx"]))
        device.select(1)
    assert mode() == "tx"
    with pytest.raises(ZeroDivisionError), hwbeam.connect(port, BOARD):
        raise ZeroDivisionError
    assert mode() == "rx"


def test_an_error_in_a_method_ends_in_receive(unit):
    port, mode = unit
    with hwbeam.connect(port, BOARD) as device:
        for mistake in (partial(device.select, 9), partial(device.set_codes, CODES - 1, "tx")):
            device.set_codes(CODES, "tx")
            with pytest.raises(hwbeam.InputError, match="The board has been switched to receive"):
                mistake()
            assert mode() == "rx"


def test_sigterm_in_a_with_block_ends_in_receive(request):
    unit = Transmitter()
    request.addfinalizer(
        partial(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.SIG_DFL))
    )
    with pytest.raises(SystemExit), hwbeam.connect(unit) as device:
        device.set_codes(CODES, "tx")
        signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)
    assert (unit.mode, signal.getsignal(signal.SIGTERM)) == ("rx", signal.SIG_DFL)


def test_sigterm_is_heard_until_the_last_of_two_devices_is_closed(request):
    request.addfinalizer(
        partial(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.SIG_DFL))
    )
    first, second = hwbeam.connect(Transmitter()), hwbeam.connect(Transmitter())
    for device in (first, second):
        device.set_codes(CODES, "tx")
    first.close()
    assert callable(signal.getsignal(signal.SIGTERM))
    second.close()
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_off_does_not_call_a_backend_in_the_middle_of_a_reading_in_receive():
    def stop(number):
        applied = unit.applied
        device.off()
        assert unit.applied is applied

    unit = Transmitter(stop)
    with hwbeam.connect(unit) as device:
        hwbeam.calibrate(device, mode="rx")
    assert len(unit.modes_read) > 16


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_a_reading_during_a_brown_out_that_the_firmware_has_yet_to_find_is_not_kept(monkeypatch, mode):
    answer, readings = Controller.answer, []

    def browning_out(self, request):
        reply = answer(self, request)
        if request[0] in (Command.DETECT, Command.FIELD):
            readings.append(reply)
        return reply[:4] + b"\0" if request[0] == Command.READ_CHIP and len(readings) == 10 else reply

    monkeypatch.setattr(Controller, "answer", browning_out)
    with pytest.raises(hwbeam.LinkError, match=r"brown-out.*not used"):
        hwbeam.calibrate(board=BOARD, mode=mode)
    monkeypatch.setattr(Controller, "answer", answer)
    assert hwbeam.calibrate(board=BOARD, mode=mode).to_dict()["resumed_readings"] == 9


def test_reading_and_labelling_leave_a_transmitting_board_alone(cli, now):
    cli(FLASH_TX)
    assert cli("read --json").json["device"]["mode"] == "tx"
    assert "transmitting" in cli("label SN-1").out
    assert details().mode == "tx"


def test_stepping_that_reaches_a_transmit_beam_is_announced_and_not_resumed(cli):
    cli(FLASH_BOTH)
    warnings = cli("select 0 --every 60000 --persist").err
    assert "transmits on each of its transmit beams" in warnings and "after every reset" in warnings
    assert "transmits on each of its transmit beams" in cli("select 0").err
    assert "--every 60000` starts it again" in cli("verify --no-measure").err
    assert vars(details()) == {"mode": "rx", "stepping": 0}
    cli(f"flash {QUICK} --no-measure --steer -20:20:40")
    assert cli("select 0 --every 60000 --persist").err == ""
    assert cli("verify --no-measure").err == "" and details().stepping == 60000


def test_storing_a_beam_that_transmits_at_power_up_draws_a_warning(cli, now):
    assert "after every reset" in cli(FLASH_TX).err
    assert cli(FLASH_BOTH).err == ""
    assert "after every reset" not in cli("select 1").err
    assert "hwbeam select 0 --hold --persist" in cli("select 1 --persist").err
    assert cli("select 0 --hold --persist").err == ""


def test_a_killed_runs_transmit_beam_is_not_restored_by_the_next(cli, now):
    cli(FLASH_TX)
    cli("label SN-1")
    cli("off")
    crc = int(cli("read --json").json["table"]["crc32"], 16)
    folder = CalibrationStore().unit_folder(hwbeam.load_board(BOARD).fingerprint, "SN-1")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "beam-before-run.json").write_text(f'{{"table_crc32":{crc},"beam":0,"stepping":60000}}')
    result = cli(f"calibrate --board {BOARD}")
    assert "transmit" not in result.err and vars(details()) == {"mode": "rx", "stepping": 0}


@pytest.mark.parametrize("frames", range(4, 60, 5))
def test_a_link_that_is_cut_is_opened_again_to_stop_the_board(cli, now, monkeypatch, frames):
    use_earlier_firmware(monkeypatch)  # so that no time limit does it
    cli(FLASH_TX)
    with pytest.raises(hwbeam.LinkError, match="does not answer") as caught:
        JOBS["flash"](port=sim(f"cut={frames}"))
    assert details().mode == "rx" or "may be transmitting" in str(caught.value)
    assert details().mode == "rx" or frames < 10  # the new link is cut as early as the first


@pytest.mark.parametrize("error", [hwbeam.LinkError, KeyboardInterrupt])
def test_a_board_that_cannot_be_reached_may_be_transmitting(monkeypatch, now, error):
    is_cut = cut_link(monkeypatch)

    def pull_the_cable(stage, done, total):
        if done == 3:
            is_cut.set()
            if error is KeyboardInterrupt:
                raise error

    with pytest.warns() as warned, pytest.raises(error) as caught:
        JOBS["calibrate"](progress=pull_the_cable)
    said = [str(caught.value), *(str(one.message) for one in warned)]
    assert sum(text.count("may be transmitting") for text in said) == 1


def test_a_backend_that_fails_half_way_is_switched_back_or_named():
    unit = Transmitter()

    def fail(codes):
        unit.mode = "tx"
        raise hwbeam.LinkError("the bus is stuck")

    unit.set_transmit_codes = fail
    with pytest.raises(hwbeam.LinkError, match=r"stuck\. The board is in receive"):
        JOBS["calibrate"](port=unit)
    assert unit.mode == "rx"
    unit.set_codes = fail
    with pytest.raises(hwbeam.LinkError, match=r"stuck.*may be transmitting"):
        JOBS["calibrate"](port=unit)


def test_a_latched_fault_is_explained_until_a_restart(cli, monkeypatch, now):
    _, controllers = watch_simulation(monkeypatch)
    with hwbeam.connect(board=BOARD) as device:
        device.set_codes(CODES, "tx")
        controllers[-1].fail(Fault.GATE_SUPPLY)
        with pytest.raises(hwbeam.LinkError, match="refuses beams: the supply of the amplifiers' gates"):
            device.set_codes(CODES, "tx")
    result = cli("read --json")
    assert (result.json["device"]["parts_ready"], result.json["device"]["fault"]) == (False, "gate-supply")
    assert "gates is not good" in result.err and "fault: gate-supply" in cli("read").out
    assert cli("off --json").json["device"]["fault"] == "gate-supply"
    result = cli("select 0 --json")
    assert "gates is not good" in result.err and result.json["device"]["fault"] is None


@pytest.mark.parametrize("is_earlier", [False, True])
def test_select_fails_on_chips_that_reset_on_entering_transmit(cli, monkeypatch, now, is_earlier):
    """Firmware finds it with its next check, 100 ms later. Earlier firmware only starts them again."""
    cli(FLASH_BOTH)
    answer, selected_at = Controller.answer, []

    def browning_out(self, request):
        if request[0] == Command.SELECT:
            selected_at.append(now[0])
        if is_earlier and selected_at and request[0] == Command.READ_CHIP:
            return answer(self, request)[:4] + b"\0"
        if not is_earlier and selected_at and now[0] >= selected_at[0] + 0.1:
            self.fail(Fault.CHIP_RESET)
        return answer(self, request)

    monkeypatch.setattr(Controller, "answer", browning_out)
    if is_earlier:
        use_earlier_firmware(monkeypatch)
    assert "brown-out" in cli("select 1", status=3).err
    assert details().mode == "rx"


@pytest.mark.parametrize("modes", [["rx"] * 3, ["tx"], ["rx", "tx", "tx"] + ["rx"] * 7 + ["tx"]])
def test_the_modes_come_from_the_head_of_a_table(modes):
    image, asked = random_table(hwbeam.load_board(BOARD), modes).image, []
    assert list(beam_modes(lambda size: asked.append(size) or image[:size], len(image))) == modes
    assert max(asked) <= 42


def test_a_run_whose_link_was_lost_and_opened_again_replays(now):
    errors = []
    for port, record in ((sim("cut=40"), "run.txt"), ("replay://run.txt", None)):
        with pytest.raises(hwbeam.LinkError) as caught:
            JOBS["flash"](port=port, record=record)
        errors.append(str(caught.value).partition(" ")[2].partition("(")[0])
        assert "switched to receive" in str(caught.value) and "after every reset" in str(caught.value)
    assert errors[0] == errors[1]
