"""Bench files."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hwbeam.base.tomlfile import Section, load_toml

BENCH_FORMAT_VERSION = 1

Line = Annotated[
    str, Field(pattern=r"^[ -~]{1,200}$")
]  # one command, with no way to hide a second line in it
Axis = Literal["X", "Y", "Z", "A", "B", "C"]


class DetectorSpec(Section):
    kind: Literal["board", "scpi-vna", "scpi-spectrum", "nanovna"] = "board"
    resource: str | None = None  # a VISA name
    port: str | None = None
    dialect: Literal["pna", "ena"] = "pna"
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

    @model_validator(mode="after")
    def _has_its_address(self) -> Self:
        needed = "resource" if self.kind.startswith("scpi") else "port" if self.kind == "nanovna" else None
        for name in ("resource", "port"):
            if (getattr(self, name) is not None) != (name == needed):
                raise ValueError(
                    f"a detector of kind {self.kind} {'needs a' if name == needed else 'has no'} {name}"
                )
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
    reach_deg: float = Field(default=90.0, ge=10, le=90)
    step_deg: float | None = Field(default=None, ge=0.01, le=30)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.port is not None) != (self.kind == "grbl"):
            raise ValueError("a positioner has a port if, and only if, its kind is grbl")
        if self.units_per_deg == 0 or self.axis == self.phi_axis:
            raise ValueError("units_per_deg cannot be 0, and phi_axis cannot be the same as axis")
        return self


class BenchFile(Section):
    format_version: int = BENCH_FORMAT_VERSION
    source_deg: float | str = 0.0  # where the source lies as the array sees it, when nothing turns
    detector: DetectorSpec = Field(default_factory=DetectorSpec)
    positioner: PositionerSpec = Field(default_factory=PositionerSpec)


def load_bench_file(path: str | os.PathLike[str] | None) -> BenchFile:
    """With no path: HWBEAM_BENCH's, or else the board's own detector and turntable."""
    path = path or os.environ.get("HWBEAM_BENCH")
    return load_toml(Path(path), BenchFile, BENCH_FORMAT_VERSION) if path else BenchFile()
