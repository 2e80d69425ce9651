"""Steering in the whole firmware: a Cortex-M4's instructions, the bytes on the bus, and the Uno."""

import ctypes
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from hwbeam.array.directions import Direction
from hwbeam.targets.firmware.project import build_firmware
from hwbeam.targets.table.quantize import broadside_table
from tests.emulators.chips import UNO_PINS, wire_of
from tests.emulators.linked import LinkedCore, build_library, write_sources
from tests.emulators.machines import Uno, build_uno_harness
from tests.firmware.test_fast_updates import BLOCKS, bytes_of_small_steps
from tests.firmware.test_steering import BYTES_WITHOUT_STEERING
from tests.steering import machines
from tests.steering.units import UNITS, steerable_table

_REQUESTS = 20
_STEPS = 2000
_STEP_BYTES = 200


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        folder = Path(name)
        board = UNITS["ku64"].nominal
        library = build_library(board, folder, table=steerable_table(board))
        for unit, label in (("ku64 at one point", "one point"), ("ku64", "5 x 3 points")):
            computing, whole = _instructions(unit, library, folder, is_mapped=True)
            note = f"{whole} with the driver's writes"
            yield Figure(
                f"ku64, {label}: instructions from a mapped slot", computing, at_most=5000, note=note
            )
        computing, _ = _instructions("ku64", library, folder, is_mapped=False)
        yield Figure("ku64, 5 x 3 points: instructions through hwb_port_read", computing)
        yield from _small_steps(library, "single writes")
        blocks = build_library(board, folder / "blocks", BLOCKS, steerable_table(board))
        yield from _small_steps(blocks, "block writes")
        yield from _on_the_uno(folder / "uno")


def _small_steps(library: Path, writes: str) -> Iterator[Figure]:
    unit = UNITS["ku64 at one point"]
    for label, table in (("calibrated", unit.table), ("ideal", steerable_table(unit.nominal))):
        sent = np.array(bytes_of_small_steps(unit.nominal, library, table, _STEPS))
        note = f"the mean is {sent.mean():.0f}; {(sent > _STEP_BYTES).sum()} of {_STEPS} are over"
        name = f"ku64, {label}, {writes}: most SPI bytes for 0.25 degrees"
        yield Figure(name, sent.max(), at_most=_STEP_BYTES, note=note)


def _instructions(name: str, library: Path, folder: Path, is_mapped: bool) -> tuple[int, int]:
    """The most that hwb_steer takes until it enters the bus driver, and in all."""
    unit = UNITS[name]
    core = LinkedCore(library)
    core.call("hwb_init")
    core.connect(unit.nominal).write(unit.table)
    size = len(unit.table.image)
    areas = (ctypes.c_uint8 * unit.nominal.storage.slot_bytes * 4).in_dll(core.core, "flash")
    storage = ",".join("{" + ",".join(map(str, area[:size])) + "}" for area in areas)
    folder = folder / "arm"
    sources = write_sources(unit.nominal, "library", folder, steerable_table(unit.nominal))
    (folder / "job.h").write_text(
        f"static const uint8_t storage[4][{size}] = {{{storage}}};\n"
        + machines.requests_in_c(unit.requests(_REQUESTS))
    )
    gcc = ["arm-none-eabi-gcc", "-Os", "-mcpu=cortex-m4", "-mthumb", "-ffreestanding", "-ffunction-sections"]
    gcc += [f"-I{folder}", f"-DHWB_PORT_MAPS_SLOTS={is_mapped:d}", "-nostdlib"]
    link = "-Wl,--gc-sections,--entry=main,--undefined=vectors,--section-start=.vectors=0"
    link += ",-Ttext=0x100,-Tbss=0x20000000"
    program = folder / "steer.elf"
    subprocess.run([*gcc, *sources, machines.HERE / "mapped.c", link, "-lgcc", "-o", program], check=True)
    qemu = ["qemu-system-arm", "-M", "mps2-an386", "-nic", "none", "-display", "none", "-semihosting"]
    machines.printed([*qemu, "-singlestep", "-d", "exec,nochain", "-D", folder / "trace", "-kernel", program])
    calls: list[list[str]] = []
    is_inside = False
    with (folder / "trace").open() as trace:
        for function in (line.split()[-1] for line in trace):
            if function == "hwb_steer" and not is_inside:
                calls.append([])
            is_inside = function == "hwb_steer" or (is_inside and function != "main")
            if is_inside:
                calls[-1].append(function)
    return max(call.index("hwb_bus_apply") for call in calls), max(map(len, calls))


def _on_the_uno(folder: Path) -> Iterator[Figure]:
    unit = UNITS["ula8"]
    board = unit.nominal
    plain = build_firmware(board, broadside_table(board), "uno", folder).usage
    yield Figure("ula8 on an Uno: flash (bytes)", plain["flash_bytes"], at_most=BYTES_WITHOUT_STEERING)
    usage = build_firmware(board, steerable_table(board), "uno", folder).usage
    yield Figure("ula8 steering on an Uno: flash (bytes)", usage["flash_bytes"], at_most=12_000)
    with (
        Uno(build_uno_harness(folder), folder / "firmware.hex", folder, wire_of("ula8", UNO_PINS)) as machine,
        hwbeam.connect(machine.port, board) as device,
    ):
        device.flash(unit.table)
        device.steer(Direction.from_angles(20), board.point)
    stack = machine.events[-1][3]
    yield Figure(
        "ula8 steering on an Uno: RAM (bytes)", usage["ram_bytes"] + stack, note=f"{stack} of them stack"
    )
