"""The controller's beams beside the host's rounding, judged by what a raw simulated unit truly radiates."""

import tempfile

import numpy as np

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.array.metrics import find_peak, peak_sidelobe_db
from hwbeam.base.numeric import to_db
from hwbeam.base.operating import OperatingPoint
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.designer import design_all
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.targets.steering.build import build_steering
from hwbeam.targets.steering.taper import taper_of
from hwbeam.targets.table.image import pack_codes
from tests.steering.units import KU64, KU_BAND, TAYLOR, THREE_C, with_calibration


def raw_unit(celsius):
    return f"sim://?unit=raw&temperature={celsius}"


def calibrated_on_the_bench():
    board = hwbeam.load_board(KU64)
    with tempfile.TemporaryDirectory() as folder:
        runs = [
            hwbeam.calibrate(
                f"{raw_unit(celsius)}&state={folder}",
                board=board,
                frequency_hz=KU_BAND,
                temperature_c=celsius,
                store=False,
            )
            for celsius in THREE_C
        ]
    return board.calibrated(runs[0].with_points([one for run in runs for one in run.measured]))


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
    """For the controller and then the host: the peak sidelobes in dB, and the pointing errors in degrees."""
    steering = build_steering(board, taper_of(board.array, BeamSpec(**TAYLOR)), KU_BAND, theta_deg=(0, 60))
    rng = np.random.default_rng(seed)
    figures = np.zeros((2, 2, count))
    for index in range(count):
        theta_deg = round(np.degrees(np.arccos(rng.uniform(0.5, 1))), 3)
        phi_deg = round(rng.uniform(0, 360), 3)
        direction = Direction.from_angles(theta_deg, phi_deg)
        point = OperatingPoint(round(rng.uniform(10.7e9, 12.7e9)), "rx", round(rng.uniform(-20, 70), 2))
        there = board.at(point)
        (beam,) = design_all(there.array, [BeamSpec(**TAYLOR, steer_deg=f"{theta_deg},{phi_deg}")]).beams
        radio = RadioUnit(board, parse_url(raw_unit(point.temperature_c)))
        radio.tune(point.frequency_hz)
        for who, codes in enumerate([steering.codes([direction], point)[0], Problem(there, beam).rounded]):
            radio.latch(pack_codes(codes, steering.fields))
            figures[who, 0, index] = peak_sidelobe_db(there.array, radio.gains, direction)
            figures[who, 1, index] = direction.degrees_to(find_peak(there.array, radio.gains, direction)[0])
    return figures
