"""Part files: the keys common to all parts, and the parts that take a plain serial word."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from hwbeam.base.errors import InputError, require_range, suggest, warn
from hwbeam.base.resources import data_folder
from hwbeam.base.text import frequency_text
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.states import BAND_EDGE, BIT_RANGES, States

PART_FORMAT_VERSION = 3

_FIELD_NAMES = {
    "phase-shifter": ("phase",),
    "delay": ("delay",),
    "attenuator": ("atten",),
    "iq": ("i", "q"),
    "fir": ("tap",),
}

# Constant bits in the order sent: binary digits, or 0x and hex digits of four bits each.
Bits = Annotated[str, Field(pattern=r"^([01]{1,256}|0x[0-9a-fA-F]{1,64})$")]


class PartFacts(Section):
    format_version: int
    name: str
    description: str = ""
    band_hz: list[Annotated[float, Field(ge=0)]] | None = Field(default=None, min_length=2, max_length=2)
    max_clock_hz: float | None = Field(default=None, gt=0)
    sources: list[str] = Field(default_factory=list)
    unconfirmed: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _band_rises(self) -> Self:
        if self.band_hz is not None and self.band_hz[0] >= self.band_hz[1]:
            raise ValueError("band_hz is the lowest frequency, and then a higher one")
        return self

    def suits(self, frequency_hz: float) -> bool:
        """True also where the part states no band."""
        if self.band_hz is None:
            return True
        low_hz, high_hz = self.band_hz
        return low_hz * (1 - BAND_EDGE) <= frequency_hz <= high_hz * (1 + BAND_EDGE)

    @property
    def band_text(self) -> str | None:
        if self.band_hz is None:
            return None
        return " to ".join(frequency_text(hertz) if hertz else "DC" for hertz in self.band_hz)


class Part(States, PartFacts):
    bit_order: Literal["msb-first", "lsb-first"] = "msb-first"
    word: list[str] = Field(default_factory=lambda: ["code"])  # its serial word, in the order sent
    address_bits: int = Field(default=0, ge=0, le=8)
    settings: dict[str, str] = Field(default_factory=dict)  # named bits of the word, which a board may change
    serial_output: bool = False
    interface: Literal["serial", "parallel", "analog"] = (
        "serial"  # the last two need a shift register or a DAC
    )
    offset_binary: bool = False  # I and Q are sent with zero at mid-scale, not in two's complement

    @model_validator(mode="after")
    def _only_signed_words_are_offset(self) -> Self:
        if self.offset_binary and self.kind != "iq":
            raise ValueError("offset_binary is for a part of kind iq")
        return self

    def suits(self, frequency_hz: float) -> bool:
        """Where its states were measured, they hold whatever its band is."""
        return super().suits(frequency_hz) or self.was_measured_at(frequency_hz)

    @property
    def sign_flip(self) -> int:
        """The bit that is inverted before a code is sent."""
        return self.offset_binary << self.bits - 1

    @property
    def field_names(self) -> tuple[str, ...]:
        return _FIELD_NAMES[self.kind]


class ShiftRegister(PartFacts):
    """A register that drives the parallel pins of RF parts, and passes its bits on to the next register."""

    kind: Literal["shift-register"]


class Dac(PartFacts):
    """A multi-channel DAC for analog parts. It takes one word for each channel, with its select low."""

    kind: Literal["dac"]
    channels: int = Field(ge=1, le=256)
    bits: int = Field(ge=1, le=32)
    signed: bool = False  # whether it takes two's complement
    word: list[str]  # constants, "address" and "value", most significant bit first
    address_bits: int = Field(ge=1, le=8)
    first_address: int = Field(default=0, ge=0, le=255)  # that of channel 0
    spi_mode: int = Field(default=0, ge=0, le=3)
    startup: list[Bits] = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_a_whole_word(self) -> Self:
        if self.word.count("address") != 1 or self.word.count("value") != 1:
            raise ValueError("word needs 'address' once and 'value' once")
        return self


def generic_part(kind: Any, what: str, bits: int, **steps: Any) -> Part:
    require_range(what, bits, *BIT_RANGES[kind])
    name = {"iq": "I/Q words", "fir": "FIR taps"}.get(kind, kind)
    return Part(format_version=PART_FORMAT_VERSION, name=f"{bits}-bit {name}", kind=kind, bits=bits, **steps)


def shipped_files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def shipped_parts() -> dict[str, Path]:
    return shipped_files(data_folder("boards") / "parts")


def find_file(name: str, shipped: dict[str, Path], folder: Path, what: str) -> Path:
    """A shipped name, or else a path from `folder`."""
    if name.lower() in shipped:
        return shipped[name.lower()]
    path = folder / name
    if path.suffix or len(Path(name).parts) > 1 or path.is_file():
        return path
    if (folder / f"{name}.toml").is_file():
        raise InputError(f"unknown {what} {name!r}; did you mean the file {name}.toml?")
    known = f"choose from {', '.join(shipped)}, or give a .toml file"
    raise InputError(f"unknown {what} {name!r}; {suggest(name, shipped, known)}")


def warn_of_bands(board_name: str, parts: Iterable[PartFacts], used_hz: Sequence[float]) -> None:
    for part in parts:
        outside_hz = sorted(hertz for hertz in used_hz if not part.suits(hertz))
        if not outside_hz:
            continue
        others = f" and {len(outside_hz) - 1} more of the frequencies" if outside_hz[1:] else ""
        warn(
            f"{board_name} is used at {frequency_text(outside_hz[0])}{others}, outside the band of its "
            f"{part.name}, {part.band_text}; real states will differ from the predicted ones, "
            "so choose another part or import measured states"
        )
