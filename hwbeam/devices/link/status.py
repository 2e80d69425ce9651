"""What a board reports about itself, and the values that it accepts."""

from dataclasses import dataclass

from hwbeam.base.errors import InputError, require_range
from hwbeam.base.operating import Mode
from hwbeam.hardware.controller import MAX_STEP_MS, Stepping
from hwbeam.targets import protocol
from hwbeam.targets.protocol import Capability, Fault

# Each fault's name in `State` and in the JSON, and what it means.
_FAULTS: dict[int, tuple[str, str]] = {
    Fault.CHIP_SILENT: (
        "chip-silent",
        "a beamformer chip stopped answering; check its power and data output",
    ),
    Fault.CHIP_RESET: (
        "chip-reset",
        "a beamformer chip lost its settings, in a reset or a brown-out; check its supplies under load",
    ),
    Fault.WRONG_REGISTER: (
        "wrong-register",
        "a bias or control register read back wrong; check the bus for noise, or lower its clock",
    ),
    Fault.GATE_SUPPLY: ("gate-supply", "the supply of the amplifiers' gates is not good"),
    Fault.TIME_LIMIT: (
        "time-limit",
        "its time limit on transmitting ran out, as the host was stopped or the link was lost",
    ),
    Fault.DAMAGED_STORAGE: ("damaged-storage", "its storage was damaged at power-up; flash it again"),
}


@dataclass(frozen=True)
class Identity:
    protocol_version: int
    window: int
    max_payload: int
    capabilities: int
    fingerprint: int
    capacity_bytes: int
    elements: int
    element_bytes: int
    serial: str | None  # None until the unit is labelled

    @property
    def simulated(self) -> bool:
        return self.has(Capability.SIMULATED)

    @property
    def volatile(self) -> bool:
        """Whether a reset loses the table and the serial."""
        return self.has(Capability.VOLATILE)

    @property
    def can_measure(self) -> bool:
        """Whether it has both a detector and a turntable."""
        return self.has(Capability.DETECTOR | Capability.TURNTABLE)

    def has(self, needed: Capability) -> bool:
        return int(self.capabilities) & int(needed) == needed  # a flag's own & is slow


@dataclass(frozen=True)
class State:
    table_bytes: int
    table_crc32: int
    beams: int
    active_beam: int | None  # None while live codes are applied
    boot_beam: int
    stored: bool  # False while the firmware's built-in table is in use
    fell_back: bool = False  # the table last flashed is damaged, and an older one is in use
    stepping: Stepping = "hold"
    boot_stepping: Stepping = "hold"
    mode: Mode = "rx"  # of the beam or live codes last applied
    missed_triggers: int = 0  # beams skipped to keep up, since the stepping was last set
    parts_ready: bool = True  # False while the chips do not answer, or have failed their start-up
    fault: str | None = None  # why the board last left transmit by itself, or withheld it


def fault_name(code: int) -> str | None:
    """Later firmware may have more faults."""
    if code == Fault.NONE:
        return None
    return _FAULTS[code][0] if code in _FAULTS else f"fault-{code}"


def fault_text(name: str) -> str:
    return dict(_FAULTS.values()).get(name, f"it reports {name}, which needs a newer hwbeam to explain")


def check_beam(beam: int, beams: int) -> None:
    if not beams:
        raise InputError("the board has no table; flash one first")
    if not 0 <= beam < beams:
        held = "only beam 0" if beams == 1 else f"beams 0 to {beams - 1}"
        raise InputError(f"there is no beam {beam}: the board's table has {held}")


def check_stepping(stepping: Stepping) -> None:
    if isinstance(stepping, int):
        require_range("the timer's period, in milliseconds,", stepping, 1, MAX_STEP_MS)
    elif stepping not in ("hold", "trigger"):
        raise InputError(f'stepping is "hold", "trigger" or whole milliseconds, not {stepping!r}')


def check_serial(serial: str) -> None:
    if not (
        serial.isascii() and serial.isprintable() and serial.strip() and len(serial) <= protocol.SERIAL_BYTES
    ):
        raise InputError(
            f"a serial is 1 to {protocol.SERIAL_BYTES} printable ASCII characters, not {serial!r}"
        )
