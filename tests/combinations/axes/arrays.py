"""Geometries, elements and feeds."""

from dataclasses import replace

import numpy as np

from tests.combinations import antenna as elements
from tests.combinations import commands
from tests.combinations.antenna import FAR_WL, Antenna, normalized, toward
from tests.combinations.axes.registry import value
from tests.combinations.case import WAVELENGTH_M
from tests.combinations.unit import DESIGN_HZ, polar

_NEAR_A_NULL = 0.18  # -15 dB: hwbeam refuses -20 dB, and at another frequency the null moves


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


def _group(case, groups, tilt_deg, most_deg):
    """The beam is steered up to `most_deg` from the tilt, so that its grating lobes stay well below it."""
    model = case.antenna
    radiators = range(len(model.positions))
    model.wiring = np.array([[number in group for group in groups] for number in radiators], float)
    model.taper = case.rng.uniform(0.7, 1, len(radiators)).round(2)
    model.taper[0] = 1
    model.tilt_lengths_wl = (model.positions - model.wiring @ model.centres) @ toward(tilt_deg)
    case.board["array"] |= {"subarray_taper": model.taper.tolist(), "subarray_tilt_deg": tilt_deg}
    case.steer_deg = (round(tilt_deg + case.rng.uniform(0, most_deg), 1), case.steer_deg[1])


@value("geometry")
def unequal_subarrays(case):
    groups = [one.tolist() for one in np.split(np.arange(18), [3, 5, 7, 8, 10, 12, 14, 16])]
    _place(case, 0.47 * np.arange(18)[:, None], elements=18, spacing_wl=0.47, subarray_groups=groups)
    _group(case, groups, -8.0, 12)


@value("geometry")
def subarrayed_plane(case):
    points = [(0.46 * column, 0.52 * row) for row in range(3) for column in range(8)]
    _place(case, points, elements=[8, 3], spacing_wl=[0.46, 0.52], subarray=[2, 1])
    _group(case, np.arange(24).reshape(12, 2).tolist(), 3.0, 9)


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
    count = len(places)
    distances = np.linalg.norm(places[:, None] - places, axis=-1) + np.eye(count)
    s_matrix = 0.05 / distances * np.exp(-2j * np.pi * distances + 0.8j)
    np.fill_diagonal(s_matrix, polar(-20, case.rng.uniform(0, 360, count)))
    rows = "\n".join(" ".join(f"{one.real:.9f} {one.imag:.9f}" for one in row) for row in s_matrix)
    name = f"array.s{count}p"
    case.files[name] = f"# GHz S RI R 50\n9 {rows}\n11 {rows}\n"
    case.array["coupling"] = name
    case.antenna.s_matrix = s_matrix


@value("element")
def embedded(case):
    count = len(case.antenna.positions)
    case.antenna.element = elements.embedded(case.rng.normal(0, 0.08, count) * polar(0, 50))
    angles_deg = np.arange(-90, 90.1, 0.5)
    fields = replace(case.antenna, wiring=None).fields(toward(angles_deg), 1.0)[:, 0]
    header = ",".join(f"re{number},im{number}" for number in range(count))
    rows = [
        f"{angle}," + ",".join(f"{one.real:.7f},{one.imag:.7f}" for one in row)
        for angle, row in zip(angles_deg, fields, strict=True)
    ]
    case.files["elements.csv"] = "\n".join([f"rotor,{header}", *rows])
    # This ties them to the design frequency.
    case.board["array"]["element_patterns"] = "elements.csv#angle=rotor:deg"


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
    if case.antenna.wiring is not None and case.antenna.is_line:
        _keep_source_out_of_nulls(case)


def _keep_source_out_of_nulls(case):
    """A horn's slant can turn an outer subarray's null to broadside, from where no calibration is made."""
    angles_deg = [0.0, -10.0, 10.0, -20.0, 20.0]
    levels = np.linalg.norm(case.antenna.fields(toward(angles_deg), 1.0), axis=1)
    weakest = levels.min(axis=1) / levels.max(axis=1)
    if weakest[0] < _NEAR_A_NULL:
        case.source_deg = (angles_deg[weakest.argmax()], 0.0)


@value("feed")
def incident_wave(case):
    # Subarrays reflect toward the mirror direction, and the beams must stay clear of their nulls.
    most_deg = 35 if case.antenna.wiring is None else 14
    angles_deg = _toward_source(case, round(case.rng.uniform(10, most_deg), 1))
    case.antenna.feed_point = FAR_WL * toward(*angles_deg)
    case.array["incident_deg"] = angles_deg


@value("feed")
def focus(case):
    case.antenna.distance_wl = case.rng.uniform(8, 14)
    case.array["focus_m"] = _point_m(case, case.antenna.distance_wl * case.aim)
