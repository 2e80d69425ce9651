"""Directions, and the text that users write for them."""

import math
import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.orientation import likely_up
from hwbeam.array.vectors import to_uv, unit_vectors
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Floats
from hwbeam.base.units import DEGREES, HERTZ, parse_quantity, unit_in

MAX_RANGE_STEPS = 65534
_ARC_STEP_DEG = 2.5  # a chord this long stays within 0.0003 of its arc, in u and v
_NAMED_ANGLES = {"az": "az", "azimuth": "az", "el": "el", "elevation": "el", "theta": "theta", "phi": "phi"}

Place = float | list[float] | str


@dataclass(frozen=True)
class Direction:
    """Direction cosines. On a linear array u = sin(angle from broadside) and v = 0.

    Behind the x-y plane their radius is 2 - sin(theta); see `array.vectors`.
    """

    u: float = 0.0
    v: float = 0.0

    @classmethod
    def from_angles(cls, theta_deg: float, phi_deg: float = 0.0, whole_sphere: bool = False) -> Self:
        limit = 180 if whole_sphere else 90
        require_range("an angle from broadside, in degrees,", theta_deg, -limit, limit)
        require_range("phi, in degrees,", phi_deg, -360, 360)
        radius = math.sin(math.radians(theta_deg))
        phi = math.radians(phi_deg)
        if abs(theta_deg) > 90:
            radius = math.copysign(2, theta_deg) - radius
        return cls(radius * math.cos(phi), radius * math.sin(phi))

    @classmethod
    def toward(cls, vector: Floats) -> Self:
        u, v = to_uv(vector / np.linalg.norm(vector))
        return cls(float(u), float(v))

    @property
    def unit_vector(self) -> Floats:
        return unit_vectors(self.u, self.v)

    @property
    def angle_deg(self) -> float:
        """The signed angle of a linear array."""
        return math.degrees(math.asin(max(-1.0, min(1.0, self.u))))

    @property
    def theta_deg(self) -> float:
        radius = math.hypot(self.u, self.v)
        if radius > 1 + 1e-12:
            return 180 - math.degrees(math.asin(max(0.0, 2 - radius)))
        return math.degrees(math.asin(radius)) if radius < 1 - 1e-15 else 90.0

    @property
    def phi_deg(self) -> float:
        return round(math.degrees(math.atan2(self.v, self.u)), 9) % 360 if self.theta_deg > 1e-5 else 0.0

    def degrees_to(self, other: "Direction") -> float:
        chord = math.dist(self.unit_vector, other.unit_vector)
        return math.degrees(2 * math.asin(min(1.0, chord / 2)))

    def angles_deg(self, array: Array | bool) -> float | list[float]:
        """As JSON gives a direction: [theta, phi], or a linear array's signed angle."""
        if takes_two_angles(array):
            return [round(self.theta_deg, 6), round(self.phi_deg, 6)]
        return round(self.angle_deg, 6) + 0.0

    def text(self, array: Array | bool, decimals: int = 3) -> str:
        if takes_two_angles(array):
            return f"{round(self.theta_deg, decimals):g},{round(self.phi_deg, decimals) % 360:g}"
        return f"{round(self.angle_deg, decimals) + 0.0:g}"


BROADSIDE = Direction()


def takes_two_angles(array: Array | bool) -> bool:
    return array.planar if isinstance(array, Array) else array


def focus_direction(array: Array) -> Direction | None:
    if array.focus_wl is None:
        return None
    toward = Direction.toward(array.focus_wl)
    return toward if array.planar else Direction(float(toward.unit_vector[0]))


def parse_number(text: str, what: str) -> float:
    try:
        value = float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what}: {text!r} is not a finite number")
    return value


def parse_frequency(text: str, lowest_bare_hz: float = 1e3) -> float:
    """2.45e9, 2.45GHz or '2450 MHz'. A small number with no unit is more likely gigahertz than hertz."""
    match = re.fullmatch(r"(.*?)\s*([kmgt]?)(hz)?", text.strip().lower(), re.DOTALL)
    assert match is not None
    hertz = parse_quantity(match[1] or text, "frequency") * HERTZ[f"{match[2]}hz"]
    if hertz < lowest_bare_hz and not (match[3] and hertz >= 1):
        raise InputError(
            f"the frequency {text} is under {lowest_bare_hz:g} Hz; give its unit, as in 2.45GHz or 500Hz"
        )
    return round(hertz, 3)


def parse_range(text: str, what: str) -> list[float]:
    """One number, or START:STOP:STEP with both ends included."""
    return _range([parse_number(part, what) for part in text.split(":")], text, what)


def parse_angle(text: str, what: str) -> float:
    """In degrees, unless it has another unit."""
    return parse_quantity(text, what, DEGREES)


def parse_angle_range(text: str, what: str) -> list[float]:
    """As `parse_range`. A unit on the last number serves those that have none."""
    parts = text.split(":")
    unit = unit_in(parts[-1])
    numbers = [parse_angle(part if unit_in(part) else part + unit, what) for part in parts]
    if len(numbers) == 3:
        _check_order(numbers, text, what)
    return _range(numbers, text, what)


def _check_order(numbers: list[float], text: str, what: str) -> None:
    """MATLAB writes a range as START:STEP:STOP."""
    start, stop, step = numbers
    steps = (stop - start) / (step or math.inf)
    steps_in_matlab = (step - start) / (stop or math.inf)
    if steps_in_matlab < 1 or start == stop == step:
        return
    advice = f"ranges are START:STOP:STEP, so for MATLAB's {text} write {start:g}:{step:g}:{stop:g}"
    if steps < 1 - 1e-9 and abs(steps_in_matlab - round(steps_in_matlab)) < 1e-6:
        raise InputError(
            f"{what} {text}: the step {step:g} does not lead from {start:g} to {stop:g}; {advice}"
        )
    if abs(steps - round(steps)) > 1e-6 and steps_in_matlab > steps:
        warn(f"{what} {text}: steps of {step:g} from {start:g} never land on {stop:g}; {advice}")


def _range(numbers: list[float], text: str, what: str) -> list[float]:
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3 or numbers[2] == 0 or (numbers[1] - numbers[0]) / numbers[2] < 0:
        raise InputError(f"{what}: write {text!r} as START:STOP:STEP, with a step that leads to STOP")
    start, stop, step = numbers
    steps = (stop - start) / step + 1e-9
    if steps >= MAX_RANGE_STEPS:
        raise InputError(f"{what}: {text!r} gives more values than the limit of {MAX_RANGE_STEPS}")
    return [round(start + index * step, 9) for index in range(int(steps) + 1)]


def split_theta_phi(text: str, array: Array | bool, what: str) -> tuple[str, str]:
    theta, comma, phi = text.partition(",")
    if comma and not takes_two_angles(array):
        raise InputError(
            f"{what} {text}: a comma means THETA,PHI, and this array is linear; "
            "repeat the option for several angles, and write decimals with a point"
        )
    if "," in phi:
        raise InputError(f"{what} {text}: a direction is THETA,PHI; repeat the option for several")
    return theta, phi if comma else "0"


def as_directions(given: Place, array: Array | bool, what: str) -> list[Direction]:
    """From an angle or [theta, phi], in degrees, or from text in the command line's syntax."""
    if isinstance(given, str):
        return parse_directions(given, array, what)
    angles = given if isinstance(given, list) else [given]
    if not all(map(math.isfinite, angles)):
        raise InputError(f"{what}: {given} is not a finite number")
    if len(angles) not in (1, 2):
        raise InputError(f"{what} {given}: a direction is one angle, or theta and phi")
    if len(angles) == 2 and not takes_two_angles(array):
        raise InputError(f"{what} {given}: a pair is theta and phi, and this array is linear")
    phi_deg = angles[1] if len(angles) == 2 else 0.0
    return _from_angles([(angles[0], phi_deg)], array, what)


def parse_directions(text: str, array: Array | bool, what: str) -> list[Direction]:
    """ANGLE, THETA,PHI or az=AZIMUTH,el=ELEVATION, where each angle may be a range."""
    named = _named_angles(text, what) if "=" in text else {}
    is_azimuth = bool(named.keys() & {"az", "el"})
    if named:
        texts = tuple(named.get(name, "0") for name in (("az", "el") if is_azimuth else ("theta", "phi")))
    else:
        texts = split_theta_phi(text, array, what)
    firsts, seconds = (parse_angle_range(part, what) for part in texts)
    if len(firsts) * len(seconds) > MAX_RANGE_STEPS:
        raise InputError(f"{what}: {text!r} gives more directions than the limit of {MAX_RANGE_STEPS}")
    if any(seconds) and not takes_two_angles(array):
        raise InputError(f"{what} {text}: this array is linear, so it takes only one angle, from broadside")
    angles = [(first, second) for second in seconds for first in firsts]
    return _from_angles(angles, array, what, is_azimuth)


def _from_angles(
    angles: list[tuple[float, float]], array: Array | bool, what: str, is_azimuth: bool = False
) -> list[Direction]:
    whole_sphere = isinstance(array, Array) and array.whole_sphere
    try:
        if is_azimuth:
            up = _vertical_axis(array)
            angles = [_theta_phi(*pair, up, whole_sphere) for pair in angles]
        if takes_two_angles(array) and not whole_sphere:
            _require_in_front(max(abs(theta) for theta, _ in angles), array)
        return [Direction.from_angles(theta, phi, whole_sphere) for theta, phi in angles]
    except InputError as error:
        raise InputError(f"{what}: {error}") from error


def parse_sector(text: str, array: Array | bool, what: str) -> list[Direction] | None:
    """Directions along a sector, where one angle is FROM:TO; None where none is.

    Neighbours are joined by straight lines in u and v. A sector in theta is one, and an arc is many.
    """
    parts = text.split(",")
    places = [index for index, part in enumerate(parts) if ":" in part]
    if not any(parts[index].count(":") == 1 for index in places):
        return None
    if len(places) > 1:
        raise InputError(f"{what} {text}: a sector has FROM:TO in one angle, and one number in the other")
    name, equals, span = parts[places[0]].rpartition("=")
    first, last = span.split(":")
    low, high = sorted(
        parse_angle(end if unit_in(end) else end + unit_in(last), what) for end in (first, last)
    )
    require_range(f"{what}: the width of a sector, in degrees,", high - low, 0, 360)
    is_straight = not takes_two_angles(array) or name.strip().lower() == "theta" or not (equals or places[0])
    pieces = 1 if is_straight else math.ceil((high - low) / _ARC_STEP_DEG)
    found = []
    for angle in dict.fromkeys(np.linspace(low, high, pieces + 1).tolist()):
        parts[places[0]] = f"{name}{equals}{angle!r}"
        found += parse_directions(",".join(parts), array, what)
    return found


def _named_angles(text: str, what: str) -> dict[str, str]:
    items = [item.partition("=") for item in text.lower().split(",")]
    named = {_NAMED_ANGLES.get(name.strip(), ""): value for name, _, value in items}
    if len(named) < len(items) or not (named.keys() <= {"az", "el"} or named.keys() <= {"theta", "phi"}):
        raise InputError(f"{what} {text}: name the angles as az=20,el=10 or as theta=20,phi=90")
    return named


def _vertical_axis(array: Array | bool) -> str:
    if not isinstance(array, Array):
        if array:
            raise InputError("give this direction as THETA,PHI")
        return "y"
    up = likely_up(array)
    # A square of four is a grid as much as it is a ring.
    if array.up is None and array.planar and (array.lattice is None or len(array) <= 4):
        meaning = "in the x-y plane, from +x toward +y" if up == "z" else "from +z toward +x, as on a panel"
        warn(f"azimuth is taken {meaning}; say which axis is vertical with {argument('up', up)} or the other")
    return up


def _theta_phi(azimuth_deg: float, elevation_deg: float, up: str, whole_sphere: bool) -> tuple[float, float]:
    require_range("the azimuth, in degrees,", azimuth_deg, -360, 360)
    require_range("the elevation, in degrees,", elevation_deg, -90, 90)
    if up == "z":
        return 90 - elevation_deg, azimuth_deg
    if elevation_deg == 0 and abs(azimuth_deg) <= (180 if whole_sphere else 90):
        return azimuth_deg, 0.0
    azimuth = math.radians(azimuth_deg)
    elevation = math.radians(elevation_deg)
    x = math.cos(elevation) * math.sin(azimuth)
    y = math.sin(elevation)
    z = math.cos(elevation) * math.cos(azimuth)
    return round(math.degrees(math.atan2(math.hypot(x, y), z)), 9), math.degrees(math.atan2(y, x))


def _require_in_front(theta_deg: float, array: Array | bool) -> None:
    if 90 < theta_deg <= 180:
        is_curved = isinstance(array, Array) and array.has_depth
        remedy = (
            "set whole_sphere = true under [array]"
            if is_curved
            else f"its mirror image is at {180 - theta_deg:g}"
        )
        raise InputError(
            f"theta = {theta_deg:g} degrees is behind the array, whose angles end at 90; {remedy}"
        )
