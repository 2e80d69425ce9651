"""Checks that only a misbehaving unit or a subtle mistake reaches."""

import numpy as np
import pytest

import hwbeam
from hwbeam.devices.link.transport import Transport
from hwbeam.targets.protocol import Command
from tests.api.test_own_hardware import Radio, Receiver
from tests.support import rounded_table


def garble(monkeypatch, command):
    """From now on, one bit of every reply to this command is wrong."""
    stream = Transport.stream

    def garbled(self, sent, *arguments):
        for reply in stream(self, sent, *arguments):
            yield reply[:-1] + bytes([reply[-1] ^ 1]) if sent == command else reply

    monkeypatch.setattr(Transport, "stream", garbled)


def test_a_first_beam_that_is_not_applied_fails_the_flash(ula8, monkeypatch):
    garble(monkeypatch, Command.GET_CODES)
    with pytest.raises(hwbeam.RequirementError, match="first beam"):
        hwbeam.flash(ula8, quantizer="round", measure=False)


def test_a_table_is_not_taken_as_held_on_its_checksum_alone(ula8, monkeypatch):
    with hwbeam.connect(None, ula8) as device:
        device.flash(rounded_table(ula8))
        garble(monkeypatch, Command.READ)
        with pytest.raises(hwbeam.RequirementError, match="differs"):
            device.flash(rounded_table(ula8))


def test_a_backend_is_not_given_a_table_for_other_wiring(ula8):
    radio = Radio()
    with hwbeam.connect(radio, ula8) as device, pytest.raises(hwbeam.LinkError, match="another board"):
        device.flash(rounded_table(hwbeam.make_board(board=ula8, phase_bits=5)))
    assert not radio.gains.any()


def test_chips_that_hold_other_bytes_fail_the_verdict():
    class DeafChips:
        def set_codes(self, codes):
            pass

        def chip_registers(self, chip, addresses):
            return bytes(len(addresses))

    result = hwbeam.flash("adar8", quantizer="round", port=DeafChips())
    assert (result.passed, result.verified) == (False, "readback")


def test_requirements_are_checked_before_anything_is_written(ula8):
    before = hwbeam.read(board=ula8).table
    with pytest.raises(hwbeam.RequirementError, match="simulated"):
        hwbeam.flash(ula8, "hann", quantizer="round", require_hardware=True)
    assert hwbeam.read(board=ula8).table == before
    with pytest.raises(hwbeam.InputError, match="exact amplitude"):
        hwbeam.flash(None, "hann", elements=8, phase_bits=6)


def test_more_beams_get_wider_limits(ula8):
    """The false-alarm rate is for the whole table."""
    limits = [
        hwbeam.flash(ula8, steer_deg=angles, quantizer="round").to_dict()["beams"][0]["measured"]["checks"][0]
        for angles in ([0], [0, 10, 20, 30])
    ]
    assert 1.01 < limits[1]["limit"] / limits[0]["limit"] < 1.1


def test_small_changes_of_spacing_and_frequency_count(ula8):
    """One percent of either moves a beam at 60 degrees by a degree."""
    parts = {"phase_bits": 6, "atten_bits": 6, "frequency_hz": 2.45e9}
    board, wider = (hwbeam.make_board(8, spacing_wl=spacing, **parts) for spacing in (0.5, 0.505))
    calibration = hwbeam.calibrate(None, board=board)
    with pytest.raises(hwbeam.InputError, match="geometry"):
        wider.calibrated(calibration)
    with pytest.raises(hwbeam.InputError, match="other element positions"):
        hwbeam.design(wider, table=rounded_table(board))
    with pytest.raises(hwbeam.InputError, match="Hz"):
        board.at_frequency(2.455e9).calibrated(calibration)


def test_predicting_with_another_calibration_draws_a_warning(ula8):
    calibration = hwbeam.calibrate(None, board=ula8, store=None)
    warnings = hwbeam.verify(None, board=ula8, calibration=calibration, measure=False).warnings
    assert any("another calibration" in text for text in warnings)


@pytest.mark.parametrize(
    ("fault", "message"),
    [("weak", "element 3"), ("erratic", "noise"), ("noisy", "uncertain")],
)
def test_readings_that_support_no_calibration_store_none(fault, message):
    radio, rng = Radio(), np.random.default_rng(2)
    radio.errors[3] *= 0.1 if fault == "weak" else 1

    class Meter(Receiver):
        noise_db = 5 if fault == "noisy" else 0.1

        def read(self):
            return super().read() * 10 ** (rng.normal(0, {"erratic": 2, "noisy": 5}.get(fault, 0)) / 20)

    with pytest.raises(hwbeam.RequirementError, match=message):
        hwbeam.calibrate(radio, elements=8, phase_bits=6, atten_bits=6, detector=Meter(radio))
    assert hwbeam.CalibrationStore().calibrations() == []


def test_the_required_yield_decides():
    def study(share):
        return hwbeam.study(
            "ula8", "chebyshev", quantizer="round", trials=200, require_sidelobe_db=26, require_yield=share
        )

    reached = study(0).cases[0]["yield"]["value"]
    assert 0.2 < reached < 0.95
    assert (study(reached).passed, study(reached + 0.01).passed) == (True, False)


@pytest.mark.parametrize("command", ["verify", "flash --table old.hwbt"])
def test_another_calibration_does_not_pass_the_wrong_beam_that_it_predicts(cli, command):
    unit = "--board ula8 --port sim://?unit=raw"
    cli(f"flash {unit} --method taylor --quantizer round --no-measure --save-table old.hwbt")
    cli(f"calibrate {unit} -o new.json")
    assert "made to give" in cli(f"{command} {unit} --calibration new.json", status=1).err
    cli(f"{command} {unit} --calibration new.json --force")


@pytest.mark.parametrize("command", ["verify", "flash --table made.hwbt"])
@pytest.mark.parametrize("choice", ["--no-calibration", "--calibration new.json"])
def test_a_table_whose_calibration_is_on_another_computer_is_judged_by_the_chosen_one(
    cli, command, choice, monkeypatch
):
    unit = "--board ula8 --port sim://"
    cli(f"calibrate {unit}")
    cli(f"flash {unit} --method taylor --quantizer round --no-measure --save-table made.hwbt")
    monkeypatch.setenv("HWBEAM_CALIBRATIONS", "elsewhere")
    cli(f"calibrate {unit} --readings 12 -o new.json")
    assert "shows only that the unit matches" in cli(f"{command} {unit} {choice}").err
    assert "not on this computer" in cli(f"{command} {unit}", status=2).err


@pytest.mark.parametrize(("query", "status"), [("", 0), ("&unit=raw", 1)])
def test_another_units_table_is_judged_by_its_beams_if_no_calibration_is_chosen(cli, query, status):
    first = f"--board ula8 --port sim://?seed=1{query}"
    cli(f"label A-1 {first}")
    cli(f"calibrate {first}")
    cli(f"flash {first} --method taylor --quantizer round --no-measure --save-table made.hwbt")
    second = "--board ula8 --port sim://?seed=2"
    cli(f"label B-2 {second}")
    assert "made to give" in cli(f"flash --table made.hwbt {second} --no-calibration", status=status).err
