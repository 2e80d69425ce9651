"""The axes of the test of combinations.

To add a value, write a function under `@value(AXIS)` that tells hwbeam of it and makes it true in the model.
A new name for AXIS adds an axis. The cases that cover every pair follow from these.
"""

import tomllib
from functools import cache, wraps
from pathlib import Path

import numpy as np

from tests.combinations import antenna as elements
from tests.combinations import commands
from tests.combinations.antenna import FAR_WL, Antenna, normalized, toward
from tests.combinations.case import WAVELENGTH_M
from tests.combinations.unit import DESIGN_HZ, polar

AXES = {}


def value(axis):
    def register(function):
        AXES.setdefault(axis, {})[function.__name__] = function
        return function

    return register


for _command in commands.ALL:
    value("command")(wraps(_command)(lambda case, command=_command: setattr(case, "command", command)))


def _place(case, points, **keys):
    points = np.pad(np.asarray(points, float), ((0, 0), (0, 3 - len(points[0]))))
    case.antenna = Antenna((points - points.mean(axis=0)).round(12))
    case.board["array"] = keys
    if case.antenna.is_line:
        case.steer_deg = (round(case.rng.uniform(-55, 55), 1), 0.0)
    else:
        theta_deg = case.rng.uniform(65, 85) if case.antenna.has_depth else case.rng.uniform(3, 42)
        phi_deg = case.rng.choice([0, 180, *case.rng.uniform(0, 360, 3)])  # some lie in a turntable's cut
        case.steer_deg = (round(theta_deg, 1), round(float(phi_deg), 1))


def _circle(count, spacing_wl):
    angles = 2 * np.pi * np.arange(count) / count
    return spacing_wl / (2 * np.sin(np.pi / count)) * np.column_stack([np.cos(angles), np.sin(angles)])


@value("geometry")
def line(case):
    count = int(case.rng.integers(7, 13))
    spacing_wl = round(case.rng.uniform(0.44, 0.56), 3)
    _place(case, spacing_wl * np.arange(count)[:, None], elements=count, spacing_wl=spacing_wl)


@value("geometry")
def uneven_line(case):
    places = np.cumsum(case.rng.uniform(0.4, 0.6, 9)).round(3)
    _place(case, places[:, None], positions_wl=[[x, 0.0] for x in places.tolist()])


@value("geometry")
def rectangle(case):
    points = [(0.48 * column, 0.55 * row) for row in range(3) for column in range(5)]
    _place(case, points, elements=[5, 3], spacing_wl=[0.48, 0.55])


@value("geometry")
def triangular(case):
    points = [(column + row % 2 / 2, row * np.sqrt(0.75)) for row in range(3) for column in range(4)]
    _place(case, 0.56 * np.array(points), elements=[4, 3], spacing_wl=0.56, layout="triangular")


@value("geometry")
def ring(case):
    _place(case, _circle(9, 0.5), elements=9, spacing_wl=0.5, layout="ring")


@value("geometry")
def cylinder(case):
    points = [(x, y, 0.5 * row) for row in range(2) for x, y in _circle(7, 0.5)]
    _place(case, points, elements=[7, 2], spacing_wl=0.5, layout="cylinder")
    outward = normalized(case.antenna.positions * [1, 1, 0])
    upward = np.broadcast_to([0.0, 0, 1], outward.shape)
    case.antenna.frames = np.stack([np.cross(upward, outward), upward, outward], axis=1)
    case.source_deg = (40.0, 0.0)


@value("element")
def isotropic(case):
    pass


@value("element")
def cosine(case):
    exponent = round(case.rng.uniform(1, 3), 1)
    case.array["element"] = f"cos:{exponent}"
    case.antenna.element = elements.cosine(exponent)


@value("element")
def patch(case):
    case.array["element"] = "patch"
    case.antenna.element = elements.patch
    if case.antenna.frames is not None and case.command in commands.MEASURING:
        # Near its axis a cylinder's patches share no polarization, so the probe's must be stated.
        case.array["polarization"] = "theta"
        case.antenna.probe = elements.along_theta


@value("element")
def dipole(case):
    case.array["element"] = "dipole:y"
    case.antenna.element = elements.short_dipole([0.0, 1, 0])


@value("element")
def coupled(case):
    places = case.antenna.positions
    distances = np.linalg.norm(places[:, None] - places, axis=-1) + np.eye(case.count)
    s_matrix = 0.05 / distances * np.exp(-2j * np.pi * distances + 0.8j)
    np.fill_diagonal(s_matrix, polar(-20, case.rng.uniform(0, 360, case.count)))
    rows = "\n".join(" ".join(f"{one.real:.9f} {one.imag:.9f}" for one in row) for row in s_matrix)
    name = f"array.s{case.count}p"
    case.files[name] = f"# GHz S RI R 50\n9 {rows}\n11 {rows}\n"
    case.array["coupling"] = name
    case.antenna.s_matrix = s_matrix


@value("element")
def embedded(case):
    case.antenna.element = elements.embedded(case.rng.normal(0, 0.08, case.count) * polar(0, 50))
    angles_deg = np.arange(-90, 90.1, 0.5)
    fields = case.antenna.fields(toward(angles_deg), 1.0)[:, 0]
    header = ",".join(f"re{number},im{number}" for number in range(case.count))
    rows = [
        f"{angle}," + ",".join(f"{one.real:.7f},{one.imag:.7f}" for one in row)
        for angle, row in zip(angles_deg, fields, strict=True)
    ]
    case.files["elements.csv"] = "\n".join([f"rotor,{header}", *rows])
    # This ties them to the design frequency.
    case.board["array"]["element_patterns"] = "elements.csv#angle=rotor:deg"


def _away_from_beam(case):
    """A direction among the sidelobes. A turntable that sees the beam sees it too."""
    theta_deg, phi_deg = case.steer_deg
    if case.antenna.is_line:
        return (round(theta_deg - np.sign(theta_deg or 1) * case.rng.uniform(36, 52), 1), 0.0)
    return (round(case.rng.uniform(45, 60), 1), (phi_deg + 180) % 360)


@value("beam")
def uniform(case):
    case.beam["method"] = "uniform"


@value("beam")
def taper_with_nulls(case):
    theta_deg, phi_deg = _away_from_beam(case)
    case.nulls_deg = [
        (theta_deg, phi_deg),
        (round(theta_deg + np.copysign(17, theta_deg - case.steer_deg[0]), 1), phi_deg),
    ]
    case.beam |= {"method": "taylor", "sidelobe_db": 24, "nulls_deg": list(map(case.angle, case.nulls_deg))}


@value("beam")
def max_directivity(case):
    case.beam |= {"method": "max-directivity", "loading": 0.05}


@value("beam")
def mvdr(case):
    angles = ",".join(map(str, np.atleast_1d(case.angle(_away_from_beam(case)))))
    case.beam |= {"method": "mvdr", "interferers": [f"{angles}:25"]}


@value("beam")
def difference(case):
    case.beam["method"] = "difference"
    case.kind = "difference"


@value("beam")
def sector(case):
    case.beam["method"] = "least-squares"
    case.steer_deg = (
        case.steer_deg[0] if case.antenna.has_depth else round(case.steer_deg[0] / 3, 1),
        case.steer_deg[1],
    )
    case.kind = "shaped"


@value("beam")
def own_weights(case):
    """A lopsided beam at broadside, which is then steered. hwbeam tells its kind from its pattern."""
    case.beam["weights"] = case.rng.uniform(0.5, 1, case.count) * polar(
        0, -360 * case.antenna.positions[:, 2]
    )
    case.kind = None


def _point_m(case, point_wl):
    """In the coordinates of the positions that the board file gives."""
    origin = np.mean(case.board["array"].get("positions_wl", [[0, 0]]), axis=0)
    return (WAVELENGTH_M * (point_wl + np.append(origin, 0))).tolist()


@value("feed")
def corporate(case):
    pass


@value("feed")
def feed_lines(case):
    loss_db = case.rng.uniform(0, 1.5, case.count)
    phase_deg = case.rng.choice([0.0, 180.0, 35.0], case.count)
    lengths_wl = case.rng.uniform(0, 2, case.count)
    case.board["array"] |= {
        "feed_loss_db": loss_db.tolist(),
        "feed_phase_deg": phase_deg.tolist(),
        "feed_delay_ps": (1e12 * lengths_wl / DESIGN_HZ).tolist(),
    }
    case.antenna.line_gains = polar(-loss_db, phase_deg)
    case.antenna.line_lengths_wl = lengths_wl


def _toward_source(case, theta_deg):
    """A cylinder is lit on the side that its beam leaves from."""
    if case.antenna.has_depth:
        return [90 - theta_deg, case.steer_deg[1] + 25]
    return [-theta_deg, 0.0] if case.antenna.is_line else [theta_deg, 200.0]


@value("feed")
def horn(case):
    case.antenna.feed_point = case.rng.uniform(4, 6) * toward(*_toward_source(case, 18))
    case.antenna.feed_exponent = 5.0
    case.array |= {"feed_m": _point_m(case, case.antenna.feed_point), "feed_exponent": 5.0}


@value("feed")
def incident_wave(case):
    angles_deg = _toward_source(case, round(case.rng.uniform(10, 35), 1))
    case.antenna.feed_point = FAR_WL * toward(*angles_deg)
    case.array["incident_deg"] = angles_deg


@value("feed")
def focus(case):
    case.antenna.distance_wl = case.rng.uniform(8, 14)
    case.array["focus_m"] = _point_m(case, case.antenna.distance_wl * case.aim)


def _part(case, name, **keys):
    case.files[name] = commands.as_toml({"format_version": 2, "name": name, **keys})
    return name


def _behind_shift_registers(case, *parts):
    case.board |= {"channel": {"parts": list(parts)}, "bus": {"behind": "shift-register"}}


@value("hardware")
def shifter_and_attenuator(case):
    _behind_shift_registers(case, "maps-010164", "pe4312")
    case.law = lambda codes, ratio: polar(-0.5 * codes[:, 1], -5.625 * codes[:, 0])


@value("hardware")
def three_phase_bits(case):
    _behind_shift_registers(case, _part(case, "shifter.toml", kind="phase-shifter", bits=3, step_deg=45))
    case.law = lambda codes, ratio: polar(0, 45 * codes[:, 0])


@value("hardware")
def measured_states(case):
    """A switched-line shifter, whose phases grow with frequency; and an attenuator that shifts the phase."""
    phase_deg = np.append(0, -22.5 * np.arange(1, 16) + case.rng.normal(0, 3, 15))
    gain_db = np.append(0, -case.rng.uniform(0, 1, 15))
    tables = [
        {
            "frequency_hz": ratio * DESIGN_HZ,
            "phase_deg": (ratio * phase_deg).tolist(),
            "gain_db": gain_db.tolist(),
        }
        for ratio in (0.9, 1.0, 1.1)
    ]
    own = {"phase_deg": phase_deg.tolist(), "gain_db": gain_db.tolist(), "by_frequency": tables}
    shifter = _part(case, "shifter.toml", kind="phase-shifter", bits=4, step_deg=-22.5, **own)
    shifts_deg = [0.8 * code for code in range(32)]
    attenuator = _part(case, "attenuator.toml", kind="attenuator", bits=5, step_db=1, phase_deg=shifts_deg)
    _behind_shift_registers(case, shifter, attenuator)
    case.law = lambda codes, ratio: polar(
        gain_db[codes[:, 0]] - codes[:, 1], ratio * phase_deg[codes[:, 0]] + 0.8 * codes[:, 1]
    )


@cache
def _adar1000_gains():
    """The measured gain law, from the part's file. The last state is off."""
    chip = tomllib.loads((Path(__file__).parents[2] / "boards/parts/adar1000.toml").read_text("utf-8"))
    return np.append(polar(chip["atten"]["gain_db"], 0), 0)


@value("hardware")
def adar1000(case):
    channels = [*range(case.count), -1, -1, -1]
    chips = [
        {"select": 0, "address": first // 4, "elements": channels[first : first + 4]}
        for first in range(0, case.count, 4)
    ]
    case.board |= {
        "channel": {"parts": ["adar1000"]},
        "bus": {"chips": chips, "amplifiers": {"kind": "none"}},
    }
    case.law = lambda codes, ratio: polar(0, 2.8125 * codes[:, 0]) * _adar1000_gains()[codes[:, 1]]


@value("hardware")
def iq_words(case):
    case.board["channel"] = {"word_bits": 8}
    case.tolerances |= {"state_gain_db": 0.0, "state_phase_deg": 0.0}
    case.law = lambda codes, ratio: (codes[:, 0] + 1j * codes[:, 1]) / 128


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
    places = case.antenna.positions
    distances = np.linalg.norm(places[:, None] - places, axis=-1) + np.eye(case.count)
    case.mutual = 0.012 / distances * np.exp(-2j * np.pi * distances + 0.9j) * (1 - np.eye(case.count))


@value("room")
def near_source(case):
    """A focused array is measured at its focus."""
    size_wl = 2 * np.linalg.norm(case.antenna.positions, axis=1).max()
    is_focused = case.antenna.distance_wl < FAR_WL
    case.distance_wl = case.antenna.distance_wl if is_focused else case.rng.uniform(3, 6) * size_wl
    case.distance = {"source_distance_m": case.distance_wl * WAVELENGTH_M}


@value("room")
def wall_echo(case):
    level = polar(case.rng.uniform(-26, -20), case.rng.uniform(0, 360))
    angle_deg = case.rng.choice([-1, 1]) * case.rng.uniform(25, 70)
    case.echoes = [(level, angle_deg, case.rng.uniform(20, 100))]
