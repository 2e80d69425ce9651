"""What a build takes of its chip, and how fast it runs."""

from collections.abc import Iterator

from hwbeam.targets.firmware.build import Build
from hwbeam.targets.firmware.targets import TARGETS

_RESOURCES = {
    "logic_cells": "logic cells",
    "flip_flops": "flip-flops",
    "block_rams": "block RAMs",
    "single_port_rams": "single-port RAMs",
    "multipliers": "multipliers",
}


def usage_lines(target: str, build: Build) -> list[str]:
    used = build.usage
    if not used:
        return []
    if target not in TARGETS:
        return list(_fpga_lines(build))
    memory = TARGETS[target].memory
    assert memory is not None
    return [
        f"Flash: {used['flash_bytes']} of {memory.flash_bytes} bytes. "
        f"RAM: {used['ram_bytes']} of {memory.ram_bytes} bytes, and up to {build.stack_bytes} of stack"
    ]


def _fpga_lines(build: Build) -> Iterator[str]:
    used = build.usage
    counts = [
        f"{used[key]} of {used[f'{key}_available']} {name}"
        if f"{key}_available" in used
        else f"{used[key]} {name.removesuffix('s') if used[key] == 1 else name}"
        for key, name in _RESOURCES.items()
        if key in used
    ]
    yield f"{build.chip}: {', '.join(counts)}"
    if "max_clock_hz" in used:
        control = used.get("max_control_clock_hz")
        yield f"Clock: up to {used['max_clock_hz'] / 1e6:.1f} MHz" + (
            f", and {control / 1e6:.1f} MHz for the registers" if control else ""
        )
    if "sample_rate_hz" in used:
        rate = used["sample_rate_hz"]
        samples = used["samples_per_clock"]
        clocks = round(used["clocks_per_sample"] * samples)
        latency = used["latency_clocks"]
        yield (
            f"Sample rate at {used['clock_hz'] / 1e6:g} MHz: "
            + (f"{rate / 1e6:.4g} million" if rate >= 1e6 else f"{rate}")
            + f" a second, {'one' if samples == 1 else samples} "
            + ("every clock" if clocks == 1 else f"every {clocks} clocks")
        )
        yield f"Latency of the data path: {latency} clocks, or {latency / used['clock_hz'] * 1e6:.3g} us"
    if build.pins:
        yield f"Pins: {', '.join(f'{port} {pin}' for port, pin in build.pins.items())}"
