"""Benches and rooms."""

import numpy as np

from tests.combinations.antenna import FAR_WL, along_theta
from tests.combinations.axes.registry import value
from tests.combinations.case import WAVELENGTH_M
from tests.combinations.unit import polar


@value("bench")
def power_meter(case):
    """Over SCPI, where one frequency is enough: hwbeam cannot tune the source that a real meter hears."""
    case.is_over_scpi = len(case.ratios) == 1 and np.size((case.calibration or {}).get("frequency_hz")) == 1


@value("bench")
def network_analyser(case):
    case.detector |= {"coherent": True, "noise_db": 0.02, "floor_db": -85.0}


@value("bench")
def noisy_detector(case):
    case.detector |= {"noise_db": 0.2, "floor_db": -42.0}


@value("bench")
def one_axis(case):
    case.axes = 1


@value("bench")
def short_reach(case):
    case.reach_deg = float(case.rng.choice([45, 60]))
    case.positioner["reach_deg"] = case.reach_deg


@value("bench")
def coarse_steps(case):
    case.axes = 1
    case.positioner["step_deg"] = float(case.rng.choice([3, 5, 10]))


@value("bench")
def no_turntable(case):
    case.axes = 0
    case.positioner["kind"] = "none"


@value("room")
def chamber(case):
    pass


@value("room")
def backlash(case):
    case.backlash_deg = case.rng.uniform(1, 3)
    case.positioner |= {"approach_deg": 4.0, "reach_deg": case.reach_deg + 4, "backlash_deg": 0.0}


@value("room")
def unstated_coupling(case):
    places = case.antenna.centres
    distances = np.linalg.norm(places[:, None] - places, axis=-1) + np.eye(case.count)
    case.mutual = 0.012 / distances * np.exp(-2j * np.pi * distances + 0.9j) * (1 - np.eye(case.count))


@value("room")
def near_source(case):
    """A focused array is measured at its focus."""
    size_wl = 2 * np.linalg.norm(case.antenna.positions, axis=1).max()
    is_focused = case.antenna.distance_wl < FAR_WL
    case.distance_wl = case.antenna.distance_wl if is_focused else case.rng.uniform(3, 6) * size_wl
    if case.antenna.frames is not None and case.array.get("element") == "dipole:y":
        # From close by, a cylinder's dipoles share no polarization, so the probe's must be stated.
        case.array["polarization"] = "theta"
        case.antenna.probe = along_theta
    case.distance = {"source_distance_m": case.distance_wl * WAVELENGTH_M}


@value("room")
def wall_echo(case):
    level = polar(case.rng.uniform(-26, -20), case.rng.uniform(0, 360))
    angle_deg = case.rng.choice([-1, 1]) * case.rng.uniform(25, 70)
    case.echoes = [(level, angle_deg, case.rng.uniform(20, 100))]
