"""A board with the instruments around it."""

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hwbeam.array.directions import Direction, Place, as_directions, takes_two_angles
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.numeric import Complexes
from hwbeam.base.signals import unwinding_on_signals
from hwbeam.base.text import frequency_text
from hwbeam.base.tomlfile import validate
from hwbeam.devices.instruments.backlash import Angles, Approach
from hwbeam.devices.instruments.benchfile import BenchFile, DetectorSpec, PositionerSpec, load_bench_file
from hwbeam.devices.instruments.closing import reporting_on_closing
from hwbeam.devices.instruments.detectors import BoardDetector, DetectorDriver, GivenDetector
from hwbeam.devices.instruments.distance import distance_in_wavelengths
from hwbeam.devices.instruments.positioners import (
    BeyondLimitError,
    BoardTurntable,
    ByHand,
    GivenPositioner,
    PositionerDriver,
)
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.serial_device import SerialDevice
from hwbeam.hardware.board import Board
from hwbeam.targets.protocol import Capability

Instrument = TypeVar("Instrument")
_SETTLE_AFTER_MOVE_S = 0.3
_HORIZON_DEG = 90.0
_FACING_DEG = 30.0  # from broadside, within which usual elements favour no echo over the source

Angle = (
    float | str | Sequence[float]
)  # in degrees: one angle, a (theta, phi) pair, or text as on the command line


@dataclass(frozen=True)
class Instruments:
    """What a job measures with. A user's own objects take the place of those in the bench file."""

    bench: str | os.PathLike[str] | None = None
    detector: Detector | None = None
    positioner: Positioner | None = None
    source_distance_m: float | None = None

    def __post_init__(self) -> None:
        for name, protocol, method in (("detector", Detector, "read"), ("positioner", Positioner, "move")):
            if not isinstance(getattr(self, name), protocol | None):
                raise InputError(f"{argument(name)} must be an object with a {method} method")

    @property
    def are_named(self) -> bool:
        return any(one is not None for one in (self.bench, self.detector, self.positioner))


class Bench:
    def __init__(
        self,
        file: BenchFile,
        detector: DetectorDriver | None,
        positioner: PositionerDriver | None,
        device: Device | None = None,
        frequency_hz: float | None = None,
        approach: Approach | None = None,
    ) -> None:
        self.file = file
        self.detector = detector
        self.positioner = positioner
        self._device = device
        self._frequency_hz = frequency_hz
        self.approach = approach
        self._angles_deg: tuple[float, float] | None = None
        self.refusals: dict[tuple[float, float], str] = {}  # the positioner's error, by theta and phi
        self._has_warned_of_backlash = False
        self.measured_backlash_deg: Angles | None = None

    @property
    def source_distance_m(self) -> float | None:
        """From the array's centre. None if neither the job nor the bench file gives it."""
        return self.file.source_distance_m

    @property
    def is_gated(self) -> bool:
        return self.file.detector.gate_span_hz is not None

    @property
    def detector_key(self) -> str:
        """Its part in the name of a run's readings, so that gated ones never resume others."""
        spec = self.file.detector
        if not self.is_gated:
            return spec.kind
        return f"{spec.kind} gated {spec.gate_span_hz} {spec.gate_ns} {spec.gate_points}"

    @property
    def sweeps_electronically(self) -> bool:
        return self.positioner is None and self.file.positioner.kind == "none"

    @property
    def turns_by_itself(self) -> bool:
        """Whether further moves cost nothing: no person makes them, and no old recording lacks them."""
        return self.approach is not None

    @property
    def replays_earlier_host(self) -> bool:
        """Whether the moves are those of a recording whose host never looked at the room."""
        return isinstance(self._device, SerialDevice) and self._device.replays_direct_moves

    @property
    def can_measure_patterns(self) -> bool:
        return self.detector is not None and (self.positioner is not None or self.sweeps_electronically)

    @property
    def coherent(self) -> bool:
        return self.detector is not None and self.detector.coherent

    @property
    def can_tune(self) -> bool:
        """Whether `tune` can reach another frequency. A `frequency_hz` in the bench file prevents it."""
        return self.detector is not None and self.detector.can_tune and not self.file.detector.frequency_hz

    @property
    def can_sweep(self) -> bool:
        """Whether one sweep of the detector gives several frequencies."""
        return self.detector is not None and self.detector.can_sweep and not self.file.detector.frequency_hz

    def description(self) -> dict[str, str | None]:
        swept = "none: the beam is swept electronically" if self.sweeps_electronically else None
        names = {
            "detector": self.detector.name if self.detector else None,
            "positioner": self.positioner.name if self.positioner else swept,
        }
        if self.detector and self.detector.identity:
            names["detector_identity"] = self.detector.identity
        if self.positioner and self.positioner.identity:
            names["positioner_identity"] = self.positioner.identity
        return names

    def require_detector(self) -> DetectorDriver:
        if self.detector is None:
            raise LinkError(
                f"the board has no detector; name an instrument in {argument('bench')}, "
                "or wire one to its ADC if it runs hwbeam's firmware"
            )
        return self.detector

    def source(self, array: Array | bool, given: Angle | None = None) -> Direction:
        return one_direction(self.file.source_deg if given is None else given, array, "source angle")

    def as_measured(self, board: Board) -> Board:
        """The board, with this bench's detector in place of its own."""
        spec = self.file.detector
        own = board.detector
        noise_db = (own.noise_db if spec.noise_db is None else spec.noise_db) / math.sqrt(spec.averages)
        detector = own.model_copy(update={"noise_db": noise_db, "floor_db": spec.floor_db or own.floor_db})
        return board if detector == own else replace(board, detector=detector)

    def turn_to(self, direction: Direction, array: Array | bool) -> None:
        """With no positioner, the source is taken to be there already."""
        positioner = self.positioner
        if positioner is not None and takes_two_angles(array) and positioner.has_two_axes:
            self.move(direction.theta_deg, direction.phi_deg)
        elif positioner is not None and abs(direction.v) > 1e-9:
            raise InputError(f"{positioner.name} has one axis, so the source's phi must be 0 or 180")
        elif positioner is not None:
            self.move(round(direction.angle_deg, 6), 0.0)

    def move(self, theta_deg: float, phi_deg: float) -> None:
        """It arrives from the side that `Approach` gives, so angles in that order take one move each."""
        spec = self.file.positioner
        if abs(theta_deg) > spec.reach_deg + 1e-6:
            limit_deg = spec.reach_deg if self.approach is None else self.approach.reach_deg
            is_narrowed = spec.reach_deg < min(limit_deg, _HORIZON_DEG)
            limit = "reach_deg less its approach_deg, which is" if is_narrowed else "reach_deg of"
            raise InputError(f"{theta_deg:g} degrees is beyond the positioner's {limit} {spec.reach_deg:g}")
        if self.positioner is not None and (theta_deg, phi_deg) != self._angles_deg:
            start = self._angles_deg
            self._angles_deg = None  # until it has arrived
            end = theta_deg, phi_deg
            waypoint = None
            if self.approach is not None:
                end = self.approach.motor_angles(end)
                waypoint = self.approach.waypoint(start and self.approach.motor_angles(start), end)
            if waypoint:
                self._unless_refused(self.positioner.move, waypoint)
            self.positioner.move(*end)
            self._angles_deg = theta_deg, phi_deg
            if waypoint and waypoint in self.refusals and not self._has_warned_of_backlash:
                self._has_warned_of_backlash = True
                warn(
                    f"{self.positioner.name} refused to approach {theta_deg:g} degrees from beyond "
                    f"({self.refusals[waypoint]}), so its backlash is not removed there"
                )
            self._settle_after_move()

    def move_directly(self, theta_deg: float, phi_deg: float) -> None:
        """From whichever side it is on, to measure the backlash. The next `move` approaches anew."""
        assert self.positioner is not None
        self._angles_deg = None
        self.positioner.move(theta_deg, phi_deg)
        self._settle_after_move()

    def set_approach(self, approach: Approach) -> None:
        self.approach = approach
        self._angles_deg = None

    def _settle_after_move(self) -> None:
        spec = self.file.positioner
        _wait(_SETTLE_AFTER_MOVE_S * (spec.kind == "grbl") if spec.settle_s is None else spec.settle_s)

    def try_move(self, theta_deg: float, phi_deg: float) -> bool:
        """For an angle that the user did not ask for. False if the positioner refuses it."""
        return self._unless_refused(self.move, (theta_deg, phi_deg))

    def _unless_refused(self, move: Callable[[float, float], None], angles_deg: tuple[float, float]) -> bool:
        """A user's code refuses with any error. A fault of a motor controller always ends the run."""
        if angles_deg in self.refusals:
            return False
        try:
            move(*angles_deg)
        except Exception as error:
            may_refuse = isinstance(self.positioner, GivenPositioner | BoardTurntable)
            if not (may_refuse or isinstance(error, BeyondLimitError)):
                raise
            self.refusals[angles_deg] = str(error) or type(error).__name__
            return False
        return True

    @contextmanager
    def facing_source(self) -> Iterator[None]:
        """An array that has been turned far away is at broadside meanwhile."""
        before = self._angles_deg
        if before is None or abs(before[0]) <= _FACING_DEG:
            yield
            return
        self.move(0.0, before[1])
        yield
        self.move(*before)

    def settle(self) -> None:
        _wait(self.file.detector.settle_s)

    def tune(self, frequency_hz: float | None) -> None:
        """Take later readings at this frequency."""
        if frequency_hz is None or abs(frequency_hz - (self._frequency_hz or 0)) < 1:
            return
        if not self.can_tune:
            raise self._fixed_frequency(frequency_hz)
        self.require_detector().tune(frequency_hz)
        if self._device is not None:
            self._device.tune(frequency_hz)
        self._frequency_hz = frequency_hz

    def read(self) -> complex:
        detector = self.require_detector()
        return complex(self._averaged(lambda: [detector.read()])[0])

    def read_sweep(self, frequencies_hz: Sequence[float]) -> Complexes:
        """One value for each frequency: from one sweep if `can_sweep`, and otherwise by tuning to each."""
        detector = self.require_detector()
        wanted = [float(one) for one in frequencies_hz]
        if self.can_sweep:
            return self._averaged(lambda: detector.read_sweep(wanted))
        before = self._frequency_hz
        values = []
        for frequency_hz in wanted:
            self.tune(frequency_hz)
            values.append(self.read())
        self.tune(before)
        return np.array(values, complex)

    def _averaged(self, read: Callable[[], list[complex]]) -> Complexes:
        """After the settling time. Readings with a phase are averaged as fields, and others as powers."""
        detector = self.require_detector()
        spec = self.file.detector
        self.settle()
        values = np.array([read() for _ in range(spec.averages)], complex)
        if self._device is not None:
            self._device.check_reading()
        if not np.isfinite(values).all():
            raise LinkError(f"{detector.name} gave a reading that is not a number")
        if spec.averages == 1:
            return np.asarray(values[0] if detector.coherent else np.abs(values[0]), complex)
        if detector.coherent:
            return np.asarray(values.mean(axis=0))
        return np.asarray(np.hypot.reduce(np.abs(values)) / math.sqrt(spec.averages), complex)

    def _fixed_frequency(self, frequency_hz: float) -> InputError:
        name = self.require_detector().name
        if self.file.detector.frequency_hz:
            cause = f"the bench file's frequency_hz holds {name} at one frequency"
        else:
            cause = f"hwbeam cannot tune the source that {name} hears"
        return InputError(
            f"cannot measure at {frequency_text(frequency_hz)} in the same run, since {cause}; "
            "measure one frequency in each run, or use a network analyser"
        )


@contextmanager
def open_bench(
    instruments: Instruments, device: Device, board: Board, wants_phase: bool = False
) -> Iterator[Bench]:
    file = _with_distance(load_bench_file(instruments.bench), instruments.source_distance_m, board)
    device.tune(board.frequency_hz or 0)
    given_detector = _chosen(instruments.detector, device.detector, file.detector.kind)
    given_positioner = _chosen(instruments.positioner, device.positioner, file.positioner.kind)
    with unwinding_on_signals(), reporting_on_closing(), ExitStack() as stack:
        detector: DetectorDriver | None
        if given_detector is None:
            detector = _open_detector(file, device, board, wants_phase or bool(file.detector.gate_span_hz))
        else:
            detector = GivenDetector(given_detector)
            file = _with_noise_of(given_detector, file)
            if frequency_hz := file.detector.frequency_hz or board.frequency_hz:
                detector.tune(frequency_hz)
        if detector is not None:
            stack.enter_context(closing(detector))
        positioner = (
            _open_positioner(file, device) if given_positioner is None else GivenPositioner(given_positioner)
        )
        if positioner is not None:
            stack.enter_context(closing(positioner))
        elif given_detector is not None:
            file = file.model_copy(update={"positioner": file.positioner.model_copy(update={"kind": "none"})})
        approach = _approach(file.positioner, positioner, given_positioner, device, board)
        file = _with_room_to_approach(file, approach)
        bench = Bench(file, detector, positioner, device, board.frequency_hz, approach)
        if bench.is_gated:
            from hwbeam.devices.instruments.gated import GatedAnalyser
            from hwbeam.devices.instruments.gating import TimeGate

            gate = TimeGate.of(file.detector, board)
            bench.detector = GatedAnalyser(
                bench.require_detector(), gate, device, board, bench.facing_source, bench.settle
            )
        yield bench


def one_direction(angle: Angle, array: Array | bool, what: str) -> Direction:
    place: Place = angle if isinstance(angle, str) else np.ravel(angle).astype(float).tolist()
    found = as_directions(place, array, what)
    if len(found) != 1:
        raise InputError(f"a {what} is one direction here, not a range")
    return found[0]


def _chosen(given: Instrument | None, backends_own: Instrument | None, kind: str) -> Instrument | None:
    return backends_own if given is None and kind == "board" else given


def _with_distance(file: BenchFile, given_m: float | None, board: Board) -> BenchFile:
    if given_m is not None:
        file = file.model_copy(update={"source_distance_m": given_m})
    what = "the bench file's source_distance_m" if given_m is None else None
    distance_in_wavelengths(file.source_distance_m, board.array, board.frequency_hz, what)
    return file


def _approach(
    spec: PositionerSpec,
    driver: PositionerDriver | None,
    given: Positioner | None,
    device: Device,
    board: Board,
) -> Approach | None:
    """None for a person, who reads the table's own scale, and in a replay of a host that moved directly."""
    if driver is None or spec.kind == "manual":
        return None
    if isinstance(device, SerialDevice) and device.replays_direct_moves:
        return None
    stated = {"approach_deg": getattr(given, "approach_deg", spec.approach_deg)}
    overshoot_deg = validate(PositionerSpec, stated, "the positioner's ").approach_deg
    reach_deg = min(spec.reach_deg, _HORIZON_DEG) if isinstance(driver, BoardTurntable) else spec.reach_deg
    is_polar = takes_two_angles(board.array) and driver.has_two_axes
    return Approach(overshoot_deg, reach_deg, is_polar, (spec.backlash_deg or 0.0, spec.phi_backlash_deg))


def _with_room_to_approach(file: BenchFile, approach: Approach | None) -> BenchFile:
    """With the reach of the measurements. The last degrees before a limit may serve only to approach from."""
    spec = file.positioner
    reach_deg = min(spec.reach_deg, _HORIZON_DEG)
    if approach is not None and reach_deg < _HORIZON_DEG and "approach_deg" in spec.model_fields_set:
        reach_deg -= spec.approach_deg
    return file.model_copy(update={"positioner": spec.model_copy(update={"reach_deg": reach_deg})})


def _with_noise_of(detector: Detector, file: BenchFile) -> BenchFile:
    stated = {
        name: float(getattr(detector, name)) for name in ("noise_db", "floor_db") if hasattr(detector, name)
    }
    spec = validate(DetectorSpec, file.detector.model_dump() | stated, "the detector's ")
    return file.model_copy(update={"detector": spec})


def _open_detector(file: BenchFile, device: Device, board: Board, wants_phase: bool) -> DetectorDriver | None:
    spec = file.detector
    if spec.kind == "board":
        if isinstance(device, SerialDevice) and device.identity.has(Capability.DETECTOR):
            return BoardDetector(device, wants_phase, board.frequency_hz)
        return None
    frequency_hz = spec.frequency_hz or board.frequency_hz
    if frequency_hz is None:
        raise InputError(f"an instrument needs a frequency to listen on; add {argument('frequency_hz')}")
    if spec.kind in ("nanovna", "tinysa"):
        from hwbeam.devices.instruments.shells import NanoVna, TinySa

        return (NanoVna if spec.kind == "nanovna" else TinySa)(spec, frequency_hz)
    if spec.kind == "scpi-power":
        from hwbeam.devices.instruments.meters import PowerMeter

        return PowerMeter(spec, frequency_hz, spec.floor_db or board.detector.floor_db)
    from hwbeam.devices.instruments.scpi import ScpiAnalyser

    return ScpiAnalyser(spec, frequency_hz)


def _open_positioner(file: BenchFile, device: Device) -> PositionerDriver | None:
    kind = file.positioner.kind
    if kind == "board" and device.identity.has(Capability.TURNTABLE):
        return BoardTurntable(device)
    if kind == "grbl":
        from hwbeam.devices.instruments.turntable import Grbl

        return Grbl(file.positioner)
    return ByHand() if kind == "manual" else None


def _wait(seconds: float) -> None:
    if seconds:
        time.sleep(seconds)
