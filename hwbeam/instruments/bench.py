"""A board with the instruments around it."""

import cmath
import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

import numpy as np

from hwbeam.array.directions import Direction, parse_directions
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.tomlfile import validate
from hwbeam.hardware.board import Board
from hwbeam.instruments.benchfile import BenchFile, DetectorSpec, load_bench_file
from hwbeam.instruments.positioners import BoardTurntable, ByHand, GivenPositioner, Grbl, PositionerDriver
from hwbeam.link.device import Device
from hwbeam.link.protocol import Capability
from hwbeam.link.serial_device import SerialDevice

Instrument = TypeVar("Instrument")
_SETTLE_AFTER_MOVE_S = 0.3

Angle = (
    float | str | Sequence[float]
)  # in degrees: one angle, a (theta, phi) pair, or text as on the command line


class DetectorDriver(Protocol):
    name: str
    coherent: bool

    def read(self) -> complex:
        """An amplitude on any fixed scale; with a phase only if `coherent`."""

    def close(self) -> None: ...


class BoardDetector:
    """The controller's ADC, whose log law the firmware applies.

    The simulated board can also give the phase.
    """

    def __init__(self, device: SerialDevice, coherent: bool) -> None:
        self._device, self.coherent = device, coherent
        self.name = "the simulated network analyser" if coherent else "the board's detector"

    def read(self) -> complex:
        return (
            self._device.field()
            if self.coherent
            else complex(10 ** (min(self._device.detector_db(), 1000) / 20))
        )

    def close(self) -> None:
        """It belongs to the board's link."""


class GivenDetector:
    """A user's `Detector`, with defaults for what it leaves out."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self.coherent = detector, bool(getattr(detector, "coherent", False))
        self.name = str(getattr(detector, "name", type(detector).__name__))

    def read(self) -> complex:
        value = complex(self._detector.read())
        if not self.coherent and value.imag == 0 and value.real < 0:
            raise InputError(
                f"{self.name} gave the reading {value.real:g}; a detector returns a linear amplitude, "
                "which is 10 ** (dB / 20)"
            )
        return value

    def close(self) -> None:
        """It belongs to the user."""


@dataclass(frozen=True)
class Instruments:
    """What a job measures with. A user's own objects take the place of those in the bench file."""

    bench: str | os.PathLike[str] | None = None
    detector: Detector | None = None
    positioner: Positioner | None = None

    def __post_init__(self) -> None:
        for name, protocol, method in (("detector", Detector, "read"), ("positioner", Positioner, "move")):
            if not isinstance(getattr(self, name), protocol | None):
                raise InputError(f"{argument(name)} must be an object with a {method} method")

    @property
    def are_named(self) -> bool:
        return any(one is not None for one in (self.bench, self.detector, self.positioner))


class Bench:
    def __init__(
        self, file: BenchFile, detector: DetectorDriver | None, positioner: PositionerDriver | None
    ) -> None:
        self.file, self.detector, self.positioner = file, detector, positioner
        self._angles_deg: tuple[float, float] | None = None

    @property
    def sweeps_electronically(self) -> bool:
        return self.positioner is None and self.file.positioner.kind == "none"

    @property
    def can_measure_patterns(self) -> bool:
        return self.detector is not None and (self.positioner is not None or self.sweeps_electronically)

    @property
    def coherent(self) -> bool:
        return self.detector is not None and self.detector.coherent

    def description(self) -> dict[str, str | None]:
        swept = "none: the beam is swept electronically" if self.sweeps_electronically else None
        return {
            "detector": self.detector.name if self.detector else None,
            "positioner": self.positioner.name if self.positioner else swept,
        }

    def require_detector(self) -> DetectorDriver:
        if self.detector is None:
            raise LinkError(
                "the board has no detector; wire one to its ADC, "
                f"or name an instrument in {argument('bench')}"
            )
        return self.detector

    def source(self, planar: bool, given: Angle | None = None) -> Direction:
        text = direction_text(self.file.source_deg if given is None else given)
        found = parse_directions(text, planar, "source angle")
        if len(found) != 1:
            raise InputError("a source angle is one direction, not a range")
        return found[0]

    def as_measured(self, board: Board) -> Board:
        """The board, with this bench's detector in place of its own."""
        spec, own = self.file.detector, board.detector
        noise_db = (own.noise_db if spec.noise_db is None else spec.noise_db) / math.sqrt(spec.averages)
        detector = own.model_copy(update={"noise_db": noise_db, "floor_db": spec.floor_db or own.floor_db})
        return board if detector == own else replace(board, detector=detector)

    def turn_to(self, direction: Direction, planar: bool) -> None:
        """With no positioner, the source is taken to be there already."""
        positioner = self.positioner
        if positioner is not None and planar and positioner.has_two_axes:
            self.move(direction.theta_deg, direction.phi_deg)
        elif positioner is not None and abs(direction.v) > 1e-9:
            raise InputError(f"{positioner.name} has one axis, so the source's phi must be 0 or 180")
        elif positioner is not None:
            self.move(round(direction.angle_deg, 6), 0.0)

    def move(self, theta_deg: float, phi_deg: float) -> None:
        spec = self.file.positioner
        if abs(theta_deg) > spec.reach_deg + 1e-6:
            raise InputError(
                f"{theta_deg:g} degrees is beyond the positioner's reach_deg of {spec.reach_deg:g}"
            )
        if self.positioner is not None and (theta_deg, phi_deg) != self._angles_deg:
            self.positioner.move(theta_deg, phi_deg)
            self._angles_deg = theta_deg, phi_deg
            _wait(_SETTLE_AFTER_MOVE_S * (spec.kind == "grbl") if spec.settle_s is None else spec.settle_s)

    def read(self) -> complex:
        """After the settling time, and averaged: as fields if they have a phase, and as powers if not."""
        detector, spec = self.require_detector(), self.file.detector
        _wait(spec.settle_s)
        values = [detector.read() for _ in range(spec.averages)]
        if not all(map(cmath.isfinite, values)):
            raise LinkError(f"{detector.name} gave a reading that is not a number")
        if detector.coherent:
            return sum(values) / len(values)
        return complex(math.hypot(*map(abs, values)) / math.sqrt(len(values)))


@contextmanager
def open_bench(
    instruments: Instruments, device: Device, board: Board, wants_phase: bool = False
) -> Iterator[Bench]:
    file = load_bench_file(instruments.bench)
    device.tune(board.frequency_hz or 0)
    given_detector = _chosen(instruments.detector, device.detector, file.detector.kind)
    given_positioner = _chosen(instruments.positioner, device.positioner, file.positioner.kind)
    with ExitStack() as stack:
        detector: DetectorDriver | None
        if given_detector is None:
            detector = _open_detector(file, device, board, wants_phase)
        else:
            detector, file = GivenDetector(given_detector), _with_noise_of(given_detector, file)
        if detector is not None:
            stack.enter_context(closing(detector))
        positioner = (
            _open_positioner(file, device) if given_positioner is None else GivenPositioner(given_positioner)
        )
        if positioner is not None:
            stack.enter_context(closing(positioner))
        elif given_detector is not None:
            file = file.model_copy(update={"positioner": file.positioner.model_copy(update={"kind": "none"})})
        yield Bench(file, detector, positioner)


def direction_text(angle: Angle) -> str:
    if isinstance(angle, str):
        return angle
    return ",".join(repr(float(part)) for part in np.ravel(angle))


def _chosen(given: Instrument | None, backends_own: Instrument | None, kind: str) -> Instrument | None:
    return backends_own if given is None and kind == "board" else given


def _with_noise_of(detector: Detector, file: BenchFile) -> BenchFile:
    stated = {
        name: float(getattr(detector, name)) for name in ("noise_db", "floor_db") if hasattr(detector, name)
    }
    spec = validate(DetectorSpec, file.detector.model_dump() | stated, "the detector's ")
    return file.model_copy(update={"detector": spec})


def _open_detector(file: BenchFile, device: Device, board: Board, wants_phase: bool) -> DetectorDriver | None:
    spec = file.detector
    if spec.kind == "board":
        has_phase = wants_phase and device.identity.has(Capability.TURNTABLE | Capability.SIMULATED)
        has_one = device.identity.has(Capability.DETECTOR)
        return BoardDetector(device, has_phase) if has_one and isinstance(device, SerialDevice) else None
    frequency_hz = spec.frequency_hz or board.frequency_hz
    if frequency_hz is None:
        raise InputError(f"an instrument needs a frequency to listen on; add {argument('frequency_hz')}")
    if spec.kind == "nanovna":
        from hwbeam.instruments.nanovna import NanoVna

        return NanoVna(spec, frequency_hz)
    from hwbeam.instruments.scpi import ScpiAnalyser

    return ScpiAnalyser(spec, frequency_hz)


def _open_positioner(file: BenchFile, device: Device) -> PositionerDriver | None:
    kind = file.positioner.kind
    if kind == "board" and device.identity.has(Capability.TURNTABLE):
        return BoardTurntable(device)
    return Grbl(file.positioner) if kind == "grbl" else ByHand() if kind == "manual" else None


def _wait(seconds: float) -> None:
    if seconds:
        time.sleep(seconds)
