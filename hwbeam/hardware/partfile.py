"""Loading a part file of any kind."""

from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.tomlfile import read_toml, validate
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.parts import PART_FORMAT_VERSION, Dac, Part, ShiftRegister, find_file, shipped_parts
from hwbeam.hardware.states import phase_steps

_WIDEST_SHIFTER_DEG = 450  # a switched-line shifter spans a turn, with some to spare
_DELAY_SPREAD = 0.25  # of the frequencies' own spread, which the delay of a fixed phase would have in full

AnyPart = Part | Chip | ShiftRegister | Dac


def load_part(name: str, folder: Path) -> AnyPart:
    path = find_file(name, shipped_parts(), folder, "part")
    document = read_toml(path, PART_FORMAT_VERSION)
    prefix = f"{path}: "
    kind = str(document.get("kind")).lower()
    if kind == "beamformer":
        return validate(Chip, document, prefix)
    if kind == "shift-register":
        return validate(ShiftRegister, document, prefix)
    if kind == "dac":
        return validate(Dac, document, prefix)
    if kind == "delay" and "phase_deg" in document:
        raise InputError(f"{prefix}a delay has no phase_deg; give delay_ps, or by_frequency")
    part = validate(Part, document, prefix)
    if step_ps := _step_as_delay_ps(part):
        warn(
            f"{prefix}its phases grow with frequency and span more than a turn, as a delay line's do. As a "
            "phase shifter its codes wrap, so a beam holds at one frequency only; describe it with "
            f'kind = "delay" and step_ps = {step_ps:.4g}'
        )
    return part


def _step_as_delay_ps(part: Part) -> float | None:
    """None unless a phase shifter's tables are plainly those of a delay line."""
    tables = part.by_frequency or []
    if part.step_deg is None or len(tables) < 2:
        return None
    hertz = np.array([one.frequency_hz for one in tables])
    steps_deg = np.abs([phase_steps(np.array(one.phase_deg), part.step_deg).mean() for one in tables])
    if np.median(steps_deg) * (part.listed - 1) < _WIDEST_SHIFTER_DEG:
        return None
    steps_ps = steps_deg / 360 / hertz * 1e12
    is_constant = np.ptp(steps_ps) / steps_ps.mean() < _DELAY_SPREAD * np.ptp(hertz) / hertz.mean()
    return float(steps_ps.mean()) if is_constant else None


def part_summary(part: AnyPart) -> str:
    if isinstance(part, Chip):
        states = f"{part.phase.usable} {part.parts[0].field_names[0]}s and {part.atten.usable} gains"
        return f"{part.kind}, {part.channels} channels of {states}"
    if isinstance(part, ShiftRegister):
        return part.kind
    if isinstance(part, Dac):
        return f"DAC, {part.channels} channels of {part.bits} bits"
    steps = {"deg": part.step_deg, "ps": part.step_ps, "dB": part.step_db}
    step = "".join(f", {size:g} {unit} a code" for unit, size in steps.items() if size)
    return f"{part.kind}, {f'{part.count} states' if part.count else f'{part.bits} bits'}{step}"
