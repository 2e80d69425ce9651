"""The controller's beams beside the host's rounding, judged by what a raw simulated unit truly radiates."""

import numpy as np

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.array.metrics import find_peak, peak_sidelobe_db
from hwbeam.base.numeric import to_db
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.targets.table.image import pack_codes
from tests.steering.units import KU64, KU_BAND, TAYLOR, THREE_C, with_calibration


def raw_unit(celsius):
    return f"sim://?unit=raw&temperature={celsius}"


def calibrated_on_the_bench():
    """As a user would, with one run at each temperature."""
    board = hwbeam.load_board(KU64)
    for celsius in THREE_C:
        port = raw_unit(celsius)
        run = hwbeam.calibrate(port, board=board, frequency_hz=KU_BAND, temperature_c=celsius)
    return board.calibrated(hwbeam.load_calibration(run.to_dict()["joined"]["file"]))


def calibrated_with_true_errors():
    """The same points, without the thousands of readings."""
    board = hwbeam.load_board(KU64)
    points = []
    for celsius in THREE_C:
        radio = RadioUnit(board, parse_url(raw_unit(celsius)))
        for hertz in KU_BAND:
            radio.tune(hertz)
            errors = radio.channel_errors
            point = {"frequency_hz": hertz, "temperature_c": celsius}
            points.append(
                point | {"gain_db": to_db(errors).tolist(), "phase_deg": np.angle(errors, deg=True).tolist()}
            )
    return with_calibration(board, points)


def compare(board, count, seed=0):
    """For the controller and then the host: the peak sidelobes in dB, and the pointing errors in degrees.

    The codes do not depend on how warm the unit really is, so one connection gives them all.
    """
    rng = np.random.default_rng(seed)
    figures = np.zeros((2, 2, count))
    with hwbeam.connect(raw_unit(25), board) as device:
        device.label(board.calibration.serial)
        steerable = {"steerable": True, "steer_deg": "0:60", "frequency_hz": "10.7GHz:12.7GHz"}
        hwbeam.flash(board, **TAYLOR, **steerable, port=device, measure=False, force=True, store=False)
        for index in range(count):
            request = {
                "steer_deg": (
                    round(np.degrees(np.arccos(rng.uniform(0.5, 1))), 3),
                    round(rng.uniform(0, 360), 3),
                ),
                "frequency_hz": round(rng.uniform(10.7e9, 12.7e9)),
                "temperature_c": round(rng.uniform(-20, 70), 2),
            }
            computed = [
                list(one.values()) for one in hwbeam.select(port=device, **request).to_dict()["codes"]
            ]
            rounded = hwbeam.design(board, **TAYLOR, **request, quantizer="round").table.codes[0]
            for who, codes in enumerate([np.array(computed), rounded]):
                figures[who, :, index] = _true_figures(board, codes, **request)
    return figures


def _true_figures(board, codes, steer_deg, frequency_hz, temperature_c):
    radio = RadioUnit(board, parse_url(raw_unit(temperature_c)))
    radio.tune(frequency_hz)
    radio.latch(pack_codes(codes, board.channel.fields))
    array = board.array.scaled(frequency_hz / board.frequency_hz)
    direction = Direction.from_angles(*steer_deg)
    peak = find_peak(array, radio.gains, direction)[0]
    return peak_sidelobe_db(array, radio.gains, direction), direction.degrees_to(peak)
