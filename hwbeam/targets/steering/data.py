"""A unit's steering data as the host uses it: its ranges, and the codes that the controller computes."""

from collections.abc import Sequence

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import (
    TEMPERATURE_STEPS_PER_C,
    Mode,
    OperatingPoint,
    checked_temperature,
    covers_frequency,
    temperature_text,
)
from hwbeam.base.text import frequency_text
from hwbeam.hardware.channels import CodeField
from hwbeam.targets.steering.layout import MDEG_PER_DEG, Layout
from hwbeam.targets.steering.model import NO_TEMPERATURE, Request, Status, compute

UNSTATED_FREQUENCY_HZ = 1  # stands for that of an array that is given in wavelengths alone
_CODES_AT_ONCE = 2**18  # requests times elements, which keeps the model's arrays to some tens of megabytes


class Steering:
    """What a controller needs to compute one beam in any direction. Two are equal when their bytes are."""

    def __init__(self, data: bytes) -> None:
        self.data = bytes(data)
        self.layout = Layout.unpack(self.data)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Steering) and self.data == other.data

    def __hash__(self) -> int:
        return hash(self.data)

    def __repr__(self) -> str:
        return f"<Steering: {self.elements} elements, {self.coverage}>"

    @property
    def elements(self) -> int:
        return len(self.layout.positions)

    @property
    def fields(self) -> tuple[CodeField, ...]:
        return self.layout.fields

    @property
    def modes(self) -> tuple[Mode, ...]:
        return self.layout.modes

    @property
    def planar(self) -> bool:
        """Whether a direction takes two angles."""
        return bool(self.layout.positions.shape[1] > 1)

    @property
    def theta_deg(self) -> tuple[float, float]:
        """The lowest and the highest angle from broadside: signed on a line, and otherwise at any phi."""
        lowest, highest = self.layout.theta_mdeg
        return lowest / MDEG_PER_DEG, highest / MDEG_PER_DEG

    @property
    def frequencies_hz(self) -> list[int]:
        """Those that are stored, rising. The first and the last are the ends of the band."""
        return [self._hertz(stored) for stored in self.layout.frequencies.tolist()]

    def _hertz(self, stored: int) -> int:
        """A stored frequency stands for a span of a few parts in 10^9. This is the roundest value in it."""
        shift = self.layout.frequency_shift
        lowest = -(-(stored << 32) >> shift)
        highest = max(lowest, ((stored + 1 << 32) - 1) >> shift)
        candidates = (highest - highest % 10**digits for digits in reversed(range(len(str(highest)))))
        return int(next(hertz for hertz in candidates if hertz >= lowest))

    @property
    def temperatures_c(self) -> list[float]:
        """Those that are stored, rising. Empty where the data is the same at any temperature."""
        if self.layout.any_temperature:
            return []
        return [centi / TEMPERATURE_STEPS_PER_C for centi in self.layout.temperatures_centi.tolist()]

    @property
    def coverage(self) -> str:
        """Its ranges, for a message."""
        ranges = [self._directions_text, self._band_text, self._modes_text]
        if self.temperatures_c:
            ranges.append(temperature_text(self.temperatures_c))
        return ", ".join(ranges)

    @property
    def _directions_text(self) -> str:
        return "{:g} to {:g} degrees from broadside".format(*self.theta_deg)

    @property
    def _band_text(self) -> str:
        stored_hz = self.frequencies_hz
        if stored_hz == [UNSTATED_FREQUENCY_HZ]:
            return "no stated frequency"
        return " to ".join(map(frequency_text, sorted({stored_hz[0], stored_hz[-1]})))

    @property
    def _modes_text(self) -> str:
        return " and ".join(str(OperatingPoint(None, mode)) for mode in self.modes)

    @property
    def reaches_behind(self) -> bool:
        return self.theta_deg[1] > 90

    @property
    def c_defines(self) -> dict[str, int]:
        """What hwb_steer_config.h must define for this data."""
        return c_defines(self.elements, self.fields)

    def request(self, direction: Direction, point: OperatingPoint) -> Request:
        """In the integers that a controller takes. What it would refuse is refused here, by name."""
        request = self._request([direction], point)
        self._compute([direction], point, request)
        return Request(**{name: int(np.ravel(value)[0]) for name, value in vars(request).items()})

    def codes(self, directions: Sequence[Direction], point: OperatingPoint) -> Ints:
        """What the controller computes, with shape (directions, elements, fields)."""
        count = max(1, _CODES_AT_ONCE // self.elements)
        groups = [directions[start : start + count] for start in range(0, len(directions), count)]
        none = np.zeros((0, self.elements, len(self.fields)), np.int64)
        return np.concatenate(
            [none, *(self._compute(group, point, self._request(group, point)) for group in groups)]
        )

    def _request(self, directions: Sequence[Direction], point: OperatingPoint) -> Request:
        if self.planar:
            angles_deg = np.array([(one.theta_deg, one.phi_deg) for one in directions])
        else:
            angles_deg = np.array([(one.angle_deg, 0.0) for one in directions])
        theta_mdeg, phi_mdeg = np.rint(MDEG_PER_DEG * angles_deg.T).astype(np.int64)
        temperature_centi = NO_TEMPERATURE
        if point.temperature_c is not None:
            temperature_centi = round(checked_temperature(point.temperature_c) * TEMPERATURE_STEPS_PER_C)
        frequency_hz = self._frequency_in_band(point.frequency_hz)
        return Request(frequency_hz, theta_mdeg, phi_mdeg, temperature_centi, int(point.mode == "tx"))

    def _frequency_in_band(self, frequency_hz: float | None) -> int:
        """A frequency that the host takes for the same as an end of the band is moved onto that end."""
        stored_hz = self.frequencies_hz
        if frequency_hz is None and len(stored_hz) == 1:
            return stored_hz[0]
        if frequency_hz is None:
            raise InputError(f"the steering data is for {self._band_text}; give {argument('frequency_hz')}")
        if not covers_frequency(stored_hz[0], stored_hz[-1], frequency_hz):
            raise _outside(f"the frequency {frequency_text(frequency_hz)}", self._band_text)
        return min(max(round(frequency_hz), stored_hz[0]), stored_hz[-1])

    def _compute(self, directions: Sequence[Direction], point: OperatingPoint, request: Request) -> Ints:
        status, codes = compute(self.layout, request)
        if Status.BAD_DIRECTION in status:
            outside = directions[int(np.argmax(status == Status.BAD_DIRECTION))]
            raise _outside(f"the direction {outside.text(self.planar)}", self._directions_text)
        if Status.BAD_MODE in status:
            raise _outside(str(OperatingPoint(None, point.mode)), self._modes_text)
        if Status.BAD_TEMPERATURE in status:
            raise _outside(
                f"the temperature {point.temperature_c:g} C", temperature_text(self.temperatures_c)
            )
        if status.any():
            raise _outside(str(point), self.coverage)
        return codes


def c_defines(elements: int, fields: Sequence[CodeField]) -> dict[str, int]:
    """What hwb_steer_config.h must define for a board with these codes."""
    bits = {field.name: field.bits for field in fields}
    return {
        "HWB_STEER_ELEMENTS": elements,
        "HWB_STEER_PHASE_BITS": bits.get("phase", 0),
        "HWB_STEER_ATTEN_BITS": bits.get("atten", 0),
        "HWB_STEER_IQ_BITS": bits.get("i", 0),
    }


def _outside(asked: str, stored: str) -> InputError:
    return InputError(f"{asked} is outside the steering data, which is for {stored}")
