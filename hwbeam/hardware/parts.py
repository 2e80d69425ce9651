"""Part files: what every part says about itself, and the parts that take a plain serial word."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from hwbeam.base.errors import InputError, require_range, suggest
from hwbeam.base.resources import data_folder
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.states import BIT_RANGES, States

PART_FORMAT_VERSION = 1


class PartFacts(Section):
    format_version: int
    name: str
    description: str = ""
    max_clock_hz: float | None = Field(default=None, gt=0)
    sources: list[str] = Field(default_factory=list)
    unconfirmed: list[str] = Field(default_factory=list)


class Part(States, PartFacts):
    bit_order: Literal["msb-first", "lsb-first"] = "msb-first"
    word: list[str] = Field(default_factory=lambda: ["code"])  # its serial word, in the order sent
    address_bits: int = Field(default=0, ge=0, le=8)
    settings: dict[str, str] = Field(default_factory=dict)  # named bits of the word, which a board may change
    serial_output: bool = False

    @property
    def field_names(self) -> tuple[str, ...]:
        return {"phase-shifter": ("phase",), "attenuator": ("atten",), "iq": ("i", "q"), "fir": ("tap",)}[
            self.kind
        ]


class ShiftRegister(PartFacts):
    """It sets parts through their parallel pins, and passes its bits on."""

    kind: Literal["shift-register"]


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
    known = f"choose from {', '.join(shipped)}, or give a .toml file"
    raise InputError(f"unknown {what} {name!r}; {suggest(name, shipped, known)}")
