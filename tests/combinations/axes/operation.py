"""Operating points, calibrations and dead elements."""

from tests.combinations.axes.registry import value
from tests.combinations.unit import DESIGN_HZ


def _tune(case, *ratios):
    case.ratios = ratios
    case.point = {"frequency_hz": [ratio * DESIGN_HZ for ratio in ratios]}


@value("frequency")
def design_frequency(case):
    pass


@value("frequency")
def other_frequency(case):
    _tune(case, float(case.rng.choice([0.94, 1.05])))


@value("frequency")
def two_frequencies(case):
    _tune(case, 0.96, 1.07)


@value("mode")
def receive(case):
    pass


@value("mode")
def transmit(case):
    case.modes = ("tx",)
    case.point["mode"] = "tx"


@value("mode")
def both_modes(case):
    case.modes = ("rx", "tx")
    case.point["mode"] = "both"


@value("calibration")
def uncalibrated(case):
    pass


@value("calibration")
def calibrated(case):
    case.is_raw = True
    case.calibration = dict(case.point)


@value("calibration")
def interpolated(case):
    case.is_raw = True
    case.calibration = case.point | {"frequency_hz": [0.93 * DESIGN_HZ, 1.01 * DESIGN_HZ, 1.08 * DESIGN_HZ]}


@value("calibration")
def over_temperature(case):
    calibrated(case)
    case.calibrated_c = (70, -20)
    case.temperature = {"temperature_c": round(case.rng.uniform(-5, 55), 1)}


@value("dead")
def all_alive(case):
    pass


@value("dead")
def known_dead(case):
    case.dead = (int(case.rng.integers(case.count)),)
    case.board["channel"]["dead_elements"] = list(case.dead)


@value("dead")
def unknown_dead(case):
    case.dies = (int(case.rng.integers(case.count)),)
