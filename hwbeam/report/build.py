"""What a build takes of its chip."""

from collections.abc import Mapping
from typing import Any

from hwbeam.firmware.targets import TARGETS


def usage_line(target: str, used: Mapping[str, Any]) -> str:
    if target not in TARGETS:
        parts = [
            f"{used[key]} of {used[f'{key}_available']} {key.replace('_', ' ')}"
            for key in used
            if f"{key}_available" in used
        ]
        parts += [f"a clock of up to {used['max_clock_hz'] / 1e6:.1f} MHz"] if "max_clock_hz" in used else []
        parts += [f"{used['sample_rate_hz']} samples a second"] if "sample_rate_hz" in used else []
        return f"iCE40 UP5K: {', '.join(parts).replace(' rams', ' RAMs')}"
    memory = TARGETS[target].memory
    assert memory is not None
    return (
        f"Flash: {used['flash_bytes']} of {memory.flash_bytes} bytes. "
        f"RAM: {used['ram_bytes']} of {memory.ram_bytes} bytes, and up to {memory.stack_bytes} of stack"
    )
