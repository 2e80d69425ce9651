"""Bench files."""

import os
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from hwbeam.base.errors import warn
from hwbeam.base.paths import user_path
from hwbeam.base.shell import from_environment
from hwbeam.base.tomlfile import Section, load_toml
from hwbeam.base.units import METRES, parse_quantity
from hwbeam.devices.instruments.distance import MAX_DISTANCE_M

BENCH_FORMAT_VERSION = 4
MAX_GATE_POINTS = 4001

# One command, with no way to hide a second line in it.
Line = Annotated[str, Field(pattern=r"^[ -~]{1,200}$")]
Axis = Literal["X", "Y", "Z", "A", "B", "C"]
_ADDRESS_KEYS = {
    "scpi-vna": "resource",
    "scpi-spectrum": "resource",
    "scpi-power": "resource",
    "nanovna": "port",
    "tinysa": "port",
}


class DetectorSpec(Section):
    kind: Literal["board", "scpi-vna", "scpi-spectrum", "scpi-power", "nanovna", "tinysa"] = "board"
    resource: str | None = None  # a VISA name
    port: str | None = None
    dialect: str | None = (
        None  # a shipped one's name, or a file; by default the instrument's identity chooses
    )
    parameter: Line | None = None  # what a network analyser measures, if not S21
    frequency_hz: float | None = Field(default=None, ge=1, le=1e13)  # where it listens, if not on the board's
    span_hz: float = Field(default=1e6, ge=0, le=1e11)
    setup: list[Line] = Field(default_factory=list)
    trigger: list[Line] | None = None
    query: Line | None = None
    settle_s: float = Field(default=0.0, ge=0, le=60)
    averages: int = Field(default=1, ge=1, le=1000)
    timeout_s: float = Field(default=10.0, gt=0, le=3600)
    noise_db: float | None = Field(default=None, ge=0, le=10)  # of one sweep; by default the board file's
    floor_db: float | None = Field(default=None, ge=-200, le=-10)
    gate_span_hz: float | None = Field(default=None, ge=100, le=1e11)  # None: no gate in time
    gate_ns: float | None = Field(default=None, gt=0, le=1e9)  # kept on each side of the direct path
    gate_points: int | None = Field(default=None, ge=21, le=MAX_GATE_POINTS)

    @model_validator(mode="after")
    def _has_its_address(self) -> Self:
        needed = _ADDRESS_KEYS.get(self.kind)
        if self.parameter is not None and self.kind != "scpi-vna":
            raise ValueError(f"a detector of kind {self.kind} has no parameter")
        for name in ("resource", "port"):
            if (getattr(self, name) is not None) != (name == needed):
                raise ValueError(
                    f"a detector of kind {self.kind} {'needs a' if name == needed else 'has no'} {name}"
                )
        return self

    @model_validator(mode="after")
    def _can_gate(self) -> Self:
        if self.gate_span_hz is None and (self.gate_ns or self.gate_points):
            raise ValueError("gate_ns and gate_points need gate_span_hz")
        if self.gate_span_hz and self.kind not in ("board", "scpi-vna", "nanovna"):
            raise ValueError(f"a gate needs a network analyser, not a detector of kind {self.kind}")
        if self.gate_span_hz and self.frequency_hz:
            raise ValueError("a gate needs a sweep, and frequency_hz holds the detector at one frequency")
        return self


class PositionerSpec(Section):
    kind: Literal["board", "grbl", "manual", "none"] = "board"
    port: str | None = None
    baud: int = Field(default=115200, ge=300, le=20_000_000)
    axis: Axis = "X"
    phi_axis: Axis | None = None
    units_per_deg: float = Field(default=1.0, ge=-1e4, le=1e4)  # negative if it turns the other way
    speed_deg_per_s: float = Field(default=10.0, gt=0, le=1000)
    setup: list[Line] = Field(default_factory=list)
    settle_s: float | None = Field(default=None, ge=0, le=600)
    timeout_s: float = Field(default=10.0, gt=0, le=3600)  # beyond what the move should take
    home_deg: float | None = Field(default=None, ge=-720, le=720)  # the angle after homing, which it asks for
    phi_home_deg: float = Field(default=0.0, ge=-720, le=720)
    reach_deg: float = Field(default=90.0, ge=10, le=180)  # past 90, only to approach from
    step_deg: float | None = Field(default=None, ge=0.01, le=30)
    approach_deg: float = Field(default=5.0, ge=0, le=45)  # must exceed the backlash; 0 moves directly
    backlash_deg: float | None = Field(default=None, ge=0, le=45)  # None: a verification may measure it
    phi_backlash_deg: float = Field(default=0.0, ge=0, le=45)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.port is not None) != (self.kind == "grbl"):
            raise ValueError("a positioner has a port if, and only if, its kind is grbl")
        if (self.home_deg is not None and self.kind != "grbl") or (
            self.phi_home_deg and self.home_deg is None
        ):
            raise ValueError("home_deg is for a positioner of kind grbl, and phi_home_deg needs home_deg")
        if self.units_per_deg == 0 or self.axis == self.phi_axis:
            raise ValueError("units_per_deg cannot be 0, and phi_axis cannot be the same as axis")
        if self.approach_deg > self.reach_deg / 2:
            raise ValueError("approach_deg can be at most half of reach_deg")
        if max(self.backlash_deg or 0.0, self.phi_backlash_deg) > self.approach_deg:
            raise ValueError("approach_deg must be at least the backlash")
        if self.phi_backlash_deg and self.backlash_deg is None:
            raise ValueError("phi_backlash_deg needs backlash_deg")
        return self


class BenchFile(Section):
    format_version: int = BENCH_FORMAT_VERSION
    source_deg: float | str = 0.0  # where the source lies as the array sees it, when nothing turns
    source_distance_m: float | None = Field(default=None, gt=0, le=MAX_DISTANCE_M)
    detector: DetectorSpec = Field(default_factory=DetectorSpec)
    positioner: PositionerSpec = Field(default_factory=PositionerSpec)

    @field_validator("source_distance_m", mode="before")
    @classmethod
    def _in_metres(cls, value: object) -> object:
        return parse_quantity(value, "the distance", METRES) if isinstance(value, str) else value


def load_bench_file(path: str | os.PathLike[str] | None) -> BenchFile:
    """With no path: HWBEAM_BENCH's, or else the board's own detector and turntable."""
    path = path or from_environment("HWBEAM_BENCH")
    if not path:
        return BenchFile()
    path = user_path(path)
    file = load_toml(path, BenchFile, BENCH_FORMAT_VERSION)
    detector = file.detector
    if not detector.kind.startswith("scpi"):
        for key in sorted(detector.model_fields_set & {"dialect", "trigger", "query"}):
            warn(f"{path}: {key} has no effect on a detector of kind {detector.kind}")
    if detector.kind == "scpi-power" and "span_hz" in detector.model_fields_set:
        warn(f"{path}: span_hz has no effect on a power meter, which hears every frequency")
    if detector.dialect is not None and is_dialect_file(detector.dialect):
        beside = str(path.parent / detector.dialect)
        return file.model_copy(update={"detector": detector.model_copy(update={"dialect": beside})})
    return file


def is_dialect_file(name: str) -> bool:
    return name.lower().endswith(".toml")
