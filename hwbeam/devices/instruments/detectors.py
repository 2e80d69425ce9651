"""What every detector's driver offers, and the two drivers that need no instrument."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.interfaces import Detector
from hwbeam.devices.link.serial_device import SerialDevice
from hwbeam.targets.protocol import Capability

MAX_READING_DB = 1000.0  # anything above is a fault, and would overflow


class DetectorDriver(ABC):
    name: str
    identity = ""  # what the instrument says of itself: its maker, model, serial and firmware
    coherent: bool
    can_tune = False  # whether both it and the signal that it hears can move to another frequency
    can_sweep = False  # whether it has its own source, as a network analyser does

    @abstractmethod
    def read(self) -> complex:
        """An amplitude on any fixed scale; with a phase only if `coherent`."""

    def read_sweep(self, frequencies_hz: Sequence[float]) -> list[complex]:
        """One value for each frequency, if `can_sweep`. Later readings are at the frequency last tuned."""
        raise LinkError(f"{self.name} has no source of its own, so it cannot sweep")

    def tune(self, frequency_hz: float) -> None:  # noqa: B027
        """Take later readings at this frequency."""

    def close(self) -> None:  # noqa: B027
        """Leave the instrument as it was found, and release it."""


class BoardDetector(DetectorDriver):
    """The controller's ADC, whose log law the firmware applies.

    The simulated board can also give the phase, and has a source that can be tuned.
    """

    def __init__(self, device: SerialDevice, wants_phase: bool, frequency_hz: float | None) -> None:
        self._device = device
        self._frequency_hz = frequency_hz or 0
        self.can_tune = device.identity.has(Capability.TURNTABLE | Capability.SIMULATED)
        self.coherent = self.can_sweep = wants_phase and self.can_tune
        self.name = "the simulated network analyser" if self.coherent else "the board's detector"

    def read(self) -> complex:
        if self.coherent:
            return self._device.field()
        return complex(10 ** (min(self._device.detector_db(), MAX_READING_DB) / 20))

    def read_sweep(self, frequencies_hz: Sequence[float]) -> list[complex]:
        values = []
        for frequency_hz in frequencies_hz:
            self._device.tune(frequency_hz)
            values.append(self.read())
        self._device.tune(self._frequency_hz)
        return values

    def tune(self, frequency_hz: float) -> None:
        self._frequency_hz = frequency_hz


class GivenDetector(DetectorDriver):
    """A user's `Detector`, with defaults for what it leaves out. It is never closed."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self.coherent = bool(getattr(detector, "coherent", False))
        self.name = str(getattr(detector, "name", type(detector).__name__))
        self._tune, self._read_sweep = (getattr(detector, name, None) for name in ("tune", "read_sweep"))
        self.can_tune = callable(self._tune)
        self.can_sweep = callable(self._read_sweep)

    def read(self) -> complex:
        return self._amplitude(self._detector.read())

    def read_sweep(self, frequencies_hz: Sequence[float]) -> list[complex]:
        assert self._read_sweep is not None
        values = [self._amplitude(value) for value in self._read_sweep(list(frequencies_hz))]
        if len(values) != len(frequencies_hz):
            raise InputError(f"{self.name} gave {len(values)} values for {len(frequencies_hz)} frequencies")
        return values

    def tune(self, frequency_hz: float) -> None:
        if callable(self._tune):
            self._tune(frequency_hz)

    def _amplitude(self, reading: complex) -> complex:
        value = complex(reading)
        if not self.coherent and value.imag == 0 and value.real < 0:
            raise InputError(
                f"{self.name} gave the reading {value.real:g}; a detector returns a linear amplitude, "
                "which is 10 ** (dB / 20)"
            )
        return value
