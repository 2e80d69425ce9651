"""Part files: the states of a phase shifter, an attenuator or an I/Q multiplier."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hwbeam.base.errors import InputError, suggest
from hwbeam.base.numeric import Floats
from hwbeam.base.resources import data_folder
from hwbeam.base.tomlfile import Section, load_toml

PART_FORMAT_VERSION = 1
BIT_RANGES = {"phase-shifter": (1, 16), "attenuator": (1, 12), "iq": (2, 24)}


class Part(Section):
    format_version: int
    name: str
    description: str = ""
    kind: Literal["phase-shifter", "attenuator", "iq"]
    bits: int
    bit_order: Literal["msb-first", "lsb-first"] = "msb-first"
    step_deg: float | None = None  # change of S21 phase per code: negative for a part that delays
    step_db: float | None = Field(default=None, ge=0.001, le=60)  # attenuation per code
    phase_deg: list[float] | None = None
    gain_db: list[float] | None = None
    max_backstep: float = Field(default=0.0, ge=0)
    max_ripple_db: float = Field(default=4.0, ge=0)
    sources: list[str] = Field(default_factory=list)
    unconfirmed: list[str] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        low, high = BIT_RANGES[self.kind]
        if not low <= self.bits <= high:
            raise ValueError(f"{self.kind} bits must be from {low} to {high}, not {self.bits}")
        tables = {"phase_deg": self.phase_deg, "gain_db": self.gain_db}
        step = {"phase-shifter": "step_deg", "attenuator": "step_db", "iq": None}[self.kind]
        for name in ("step_deg", "step_db", *(() if step else tables)):
            if (getattr(self, name) is not None) != (name == step):
                raise ValueError(f"a part of kind {self.kind} {'needs' if name == step else 'has no'} {name}")
        for name, table in tables.items():
            if table is not None and len(table) != 2**self.bits:
                raise ValueError(f"{name} has {len(table)} entries; {self.bits} bits need {2**self.bits}")
        if self.step_deg is not None:
            self._check_phase_shifter(self.step_deg)
        if self.step_db is not None and self.gain_db is not None:
            self._check_order("gain_db", -np.diff(self.gain_db), self.step_db, "dB")
        return self

    def _check_phase_shifter(self, step_deg: float) -> None:
        if not 0 < abs(step_deg) <= 180:
            raise ValueError(f"step_deg must be within +-180 and not 0, not {step_deg}")
        if self.phase_deg is not None:
            # Each step is unwrapped around the nominal one, so the table may wrap anywhere.
            steps = (np.diff(self.phase_deg) - step_deg + 180) % 360 - 180 + step_deg
            self._check_order("phase_deg", steps * np.sign(step_deg), abs(step_deg), "degrees")
        if self.gain_db is not None and np.ptp(self.gain_db) > self.max_ripple_db:
            state = int(np.argmax(np.abs(np.array(self.gain_db) - np.median(self.gain_db))))
            raise ValueError(
                f"gain_db varies by {np.ptp(self.gain_db):g} dB, most at state {state}; "
                "correct the entry, or raise max_ripple_db"
            )

    def _check_order(self, name: str, steps: Floats, nominal: float, unit: str) -> None:
        worst = int(np.argmin(steps))
        if steps[worst] < -self.max_backstep - 1e-9:
            raise ValueError(
                f"{name} steps backwards by {-steps[worst]:g} {unit} from state {worst} to {worst + 1}; "
                "correct the entry or the step's sign, or allow it with max_backstep"
            )
        if not 0.5 * nominal <= steps.mean() <= 2 * nominal:
            raise ValueError(
                f"{name} moves {steps.mean():.3g} {unit} a state, far from the step of {nominal:g}"
            )

    def states(self) -> tuple[Floats, Floats]:
        """Gain in dB (0 at the strongest state) and phase in degrees, for every code."""
        codes = np.arange(2.0**self.bits)
        gain = -codes * (self.step_db or 0) if self.gain_db is None else np.array(self.gain_db)
        phase = codes * (self.step_deg or 0) if self.phase_deg is None else np.array(self.phase_deg)
        return gain - gain.max(), phase


def shipped_files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def find_file(name: str, shipped: dict[str, Path], folder: Path, what: str) -> Path:
    """A shipped name, or else a path from `folder`."""
    if name.lower() in shipped:
        return shipped[name.lower()]
    path = folder / name
    if path.suffix or len(Path(name).parts) > 1 or path.is_file():
        return path
    known = f"choose from {', '.join(shipped)}, or give a .toml file"
    raise InputError(f"unknown {what} {name!r}; {suggest(name, shipped, known)}")


def load_part(name: str, folder: Path) -> Part:
    shipped = shipped_files(data_folder("boards") / "parts")
    return load_toml(find_file(name, shipped, folder, "part"), Part, PART_FORMAT_VERSION)
