"""Directions, and the text that users write for them."""

import math
import re
from dataclasses import dataclass
from typing import Self

from hwbeam.base.errors import InputError, require_range

MAX_RANGE_STEPS = 65534
_FREQUENCY_UNITS = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}


@dataclass(frozen=True)
class Direction:
    """Direction cosines. On a linear array u = sin(angle from broadside) and v = 0."""

    u: float = 0.0
    v: float = 0.0

    @classmethod
    def from_angles(cls, theta_deg: float, phi_deg: float = 0.0) -> Self:
        require_range("an angle from broadside, in degrees,", theta_deg, -90, 90)
        require_range("phi, in degrees,", phi_deg, -360, 360)
        radius, phi = math.sin(math.radians(theta_deg)), math.radians(phi_deg)
        return cls(radius * math.cos(phi), radius * math.sin(phi))

    @property
    def angle_deg(self) -> float:
        """The signed angle of a linear array."""
        return math.degrees(math.asin(max(-1.0, min(1.0, self.u))))

    @property
    def theta_deg(self) -> float:
        return math.degrees(math.asin(min(1.0, math.hypot(self.u, self.v))))

    @property
    def phi_deg(self) -> float:
        return round(math.degrees(math.atan2(self.v, self.u)), 9) % 360 if self.theta_deg > 1e-5 else 0.0

    def degrees_to(self, other: "Direction") -> float:
        chord = math.dist(self._unit_vector(), other._unit_vector())
        return math.degrees(2 * math.asin(min(1.0, chord / 2)))

    def angles_deg(self, planar: bool) -> float | list[float]:
        """As JSON gives a direction: [theta, phi], or a linear array's signed angle."""
        if planar:
            return [round(self.theta_deg, 6), round(self.phi_deg, 6)]
        return round(self.angle_deg, 6) + 0.0

    def text(self, planar: bool) -> str:
        if planar:
            return f"{round(self.theta_deg, 3):g},{round(self.phi_deg, 3):g}"
        return f"{round(self.angle_deg, 3) + 0.0:g}"

    def _unit_vector(self) -> tuple[float, float, float]:
        return self.u, self.v, math.sqrt(max(0.0, 1 - self.u**2 - self.v**2))


BROADSIDE = Direction()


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
    hertz = parse_number(match[1] or text, "frequency") * _FREQUENCY_UNITS[match[2]]
    if hertz < lowest_bare_hz and not (match[3] and hertz >= 1):
        raise InputError(
            f"the frequency {text} is under {lowest_bare_hz:g} Hz; give its unit, as in 2.45GHz or 500Hz"
        )
    return round(hertz, 3)


def parse_range(text: str, what: str) -> list[float]:
    """One number, or START:STOP:STEP with both ends included."""
    numbers = [parse_number(part, what) for part in text.split(":")]
    if len(numbers) == 1:
        return numbers
    if len(numbers) != 3 or numbers[2] == 0 or (numbers[1] - numbers[0]) / numbers[2] < 0:
        raise InputError(f"{what}: write {text!r} as START:STOP:STEP, with a step that leads to STOP")
    start, stop, step = numbers
    steps = (stop - start) / step + 1e-9
    if steps >= MAX_RANGE_STEPS:
        raise InputError(f"{what}: {text!r} gives more values than the limit of {MAX_RANGE_STEPS}")
    return [round(start + index * step, 9) for index in range(int(steps) + 1)]


def split_theta_phi(text: str, planar: bool, what: str) -> tuple[str, str]:
    theta, comma, phi = text.partition(",")
    if comma and not planar:
        raise InputError(
            f"{what} {text}: a comma means THETA,PHI, and this array is linear; "
            "repeat the option for several angles, and write decimals with a point"
        )
    if "," in phi:
        raise InputError(f"{what} {text}: a direction is THETA,PHI; repeat the option for several")
    return theta, phi if comma else "0"


def parse_directions(text: str, planar: bool, what: str) -> list[Direction]:
    """ANGLE or THETA,PHI, where each may be a range."""
    thetas, phis = (parse_range(part, what) for part in split_theta_phi(text, planar, what))
    if len(thetas) * len(phis) > MAX_RANGE_STEPS:
        raise InputError(f"{what}: {text!r} gives more directions than the limit of {MAX_RANGE_STEPS}")
    try:
        return [Direction.from_angles(theta, phi) for phi in phis for theta in thetas]
    except InputError as error:
        raise InputError(f"{what}: {error}") from error
