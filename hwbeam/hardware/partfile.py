"""Loading a part file of any kind."""

from pathlib import Path

from hwbeam.base.errors import InputError
from hwbeam.base.tomlfile import read_toml, validate
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.parts import PART_FORMAT_VERSION, Dac, Part, ShiftRegister, find_file, shipped_parts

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
    return validate(Part, document, prefix)


def part_summary(part: AnyPart) -> str:
    if isinstance(part, Chip):
        return (
            f"{part.kind}, "
            f"{part.channels} channels of {part.phase.usable} phases and {part.atten.usable} gains"
        )
    if isinstance(part, ShiftRegister):
        return part.kind
    if isinstance(part, Dac):
        return f"DAC, {part.channels} channels of {part.bits} bits"
    steps = {"deg": part.step_deg, "ps": part.step_ps, "dB": part.step_db}
    step = "".join(f", {size:g} {unit} a code" for unit, size in steps.items() if size)
    return f"{part.kind}, {f'{part.count} states' if part.count else f'{part.bits} bits'}{step}"
