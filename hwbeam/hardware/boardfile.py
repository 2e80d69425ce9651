"""Board files: their tables, and the array, parts and wiring that those describe."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from hwbeam.array.geometry import Band
from hwbeam.array.spec import MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ, ArraySpec
from hwbeam.base.errors import InputError
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.bus import BusSpec
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.controller import Firmware
from hwbeam.hardware.converters import load_converters
from hwbeam.hardware.datapath import DataPathSpec
from hwbeam.hardware.partfile import load_part
from hwbeam.hardware.parts import Part, generic_part

BOARD_FORMAT_VERSION = 4
GENERIC_REGISTER = "shift-register"
_LOWEST_RADIO_HZ = 1e3


class Tolerances(Section):
    """Rms errors, each normal and independent: once for a channel, and again for each of its states."""

    gain_db: float = Field(default=0.2, ge=0, le=10)
    phase_deg: float = Field(default=2.0, ge=0, le=90)
    state_gain_db: float = Field(default=0.1, ge=0, le=10)
    state_phase_deg: float = Field(default=1.0, ge=0, le=90)

    @property
    def total_gain_db(self) -> float:
        return math.hypot(self.gain_db, self.state_gain_db)

    @property
    def total_phase_deg(self) -> float:
        return math.hypot(self.phase_deg, self.state_phase_deg)


class BoardDetectorSpec(Section):
    noise_db: float = Field(default=0.1, ge=0, le=10)  # rms, for each reading
    floor_db: float = Field(default=-70.0, ge=-200, le=-10)  # below all elements at full gain and in phase
    # A log detector on the controller's ADC gives slope (power - intercept).
    slope_mv_per_db: float = Field(default=-25.0, ge=-1000, le=1000)
    intercept_dbm: float = Field(default=20.0, ge=-200, le=200)


class Storage(Section):
    slot_bytes: int = Field(default=32768, ge=64, le=2**24)


class ChannelSpec(Section):
    parts: list[str] = Field(default_factory=list)
    word_bits: int | None = None  # in place of parts: I and Q words, or on a broadband board its taps
    dead_elements: list[int] = Field(default_factory=list)


class BroadbandSpec(Section):
    sample_rate_hz: float = Field(gt=0, le=MAX_FREQUENCY_HZ)
    band_hz: list[float] = Field(min_length=2, max_length=2)
    taps: int = Field(ge=4, le=255)

    def at(self, frequency_hz: float) -> Band:
        low, high = self.band_hz
        if not max(MIN_FREQUENCY_HZ, high / 100) <= low < high < self.sample_rate_hz / 2:
            raise InputError(
                "broadband.band_hz must rise, by at most 100 times, and end below half the sample rate"
            )
        return Band(frequency_hz, low, high, self.sample_rate_hz, self.taps)


class BoardFile(Section):
    format_version: int
    name: str = Field(min_length=1, max_length=200)
    description: str = ""
    frequency_hz: float = Field(ge=MIN_FREQUENCY_HZ, le=MAX_FREQUENCY_HZ)
    array: ArraySpec
    channel: ChannelSpec
    bus: BusSpec = Field(default_factory=BusSpec)
    tolerances: Tolerances = Field(default_factory=Tolerances)
    detector: BoardDetectorSpec = Field(default_factory=BoardDetectorSpec)
    storage: Storage = Field(default_factory=Storage)
    broadband: BroadbandSpec | None = None
    datapath: DataPathSpec = Field(default_factory=DataPathSpec)
    firmware: Firmware = Field(default_factory=Firmware)


def board_fields(file: BoardFile, folder: Path) -> dict[str, Any]:
    """What a `Board` is made from. `folder` is where the files that it names are."""
    bus = file.bus
    if file.format_version == 1 and bus.kind == "shift-chain" and not (bus.groups or bus.chips):
        bus = bus.model_copy(update={"behind": bus.behind or GENERIC_REGISTER})  # its only wiring
    if bool(file.channel.parts) == (file.channel.word_bits is not None):
        raise InputError("[channel] needs parts or word_bits, and not both")
    if (
        file.broadband is None
        and file.frequency_hz < _LOWEST_RADIO_HZ
        and "wave_speed_m_s" not in file.array.model_fields_set
    ):
        raise InputError(
            f"frequency_hz is {file.frequency_hz:g}; write gigahertz as 2.45e9, or give array.wave_speed_m_s"
        )
    array = file.array.build(file.frequency_hz, folder)
    if file.broadband is not None:
        array = replace(array, band=file.broadband.at(file.frequency_hz))
    loaded = [load_part(name, folder) for name in file.channel.parts]
    if file.channel.word_bits is not None:
        loaded = [
            generic_part("fir" if file.broadband else "iq", "channel.word_bits", file.channel.word_bits)
        ]
        bus = bus if "bus" in file.model_fields_set else BusSpec(kind="memory")
    chip = loaded[0] if len(loaded) == 1 and isinstance(loaded[0], Chip) else None
    parts = tuple(part for part in loaded if isinstance(part, Part))
    if chip is None and len(parts) < len(loaded):
        raise InputError(
            "a beamformer chip is a channel's only part, and a shift register goes in bus.behind"
        )
    bus, registers = load_converters(bus, parts, len(array), folder)
    return {
        "name": file.name,
        "array": array,
        "parts": tuple(part.at_frequency(file.frequency_hz) for part in (chip.parts if chip else parts)),
        "frequency_hz": file.frequency_hz,
        "description": file.description,
        "marked_dead": tuple(file.channel.dead_elements),
        "bus_spec": bus,
        "tolerances": file.tolerances,
        "detector": file.detector,
        "storage": file.storage,
        "datapath_spec": file.datapath,
        "firmware": file.firmware,
        "chip": chip,
        "registers": registers,
    }
