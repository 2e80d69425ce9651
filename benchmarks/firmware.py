"""The Uno's memory and beam switching, in simavr; and the FPGA's resources."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import hwbeam
from benchmarks.measure import Figure
from hwbeam.targets.firmware.project import build_firmware
from hwbeam.targets.fpga.project import build_fpga
from hwbeam.targets.table.quantize import broadside_table
from tests.emulators.chips import UNO_PINS, transceiver_wire, wire_of
from tests.emulators.linked import LinkedCore, build_library
from tests.emulators.machines import Uno, build_uno_harness


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        harness = build_uno_harness(Path(name))
        for board in map(hwbeam.load_board, ("ula8", "pe8", "adar8", "adar16")):
            yield from _on_the_uno(board, harness, Path(name, board.name))
        yield _beam_ram_bytes(Path(name, "ram"))
        board = hwbeam.load_board("fpga16")
        usage = build_fpga(board, broadside_table(board), "ice40", Path(name, "fpga")).usage
    yield Figure("fpga16 on an UP5K: highest clock (MHz)", usage["max_clock_hz"] / 1e6, at_least=12)
    yield Figure("fpga16: samples a second at 12 MHz (thousands)", usage["sample_rate_hz"] / 1e3)
    for key in ("logic_cells", "block_rams", "single_port_rams", "multipliers"):
        yield Figure(f"fpga16: {key.replace('_', ' ')}", usage[key], at_most=usage[f"{key}_available"])


def _beam_ram_bytes(folder: Path) -> Figure:
    board = hwbeam.load_board("adar16-tr")
    core = LinkedCore(build_library(board, folder), transceiver_wire(range(4), "drain"))
    core.call("hwb_init")
    core.connect(board).flash(hwbeam.quantize(board, hwbeam.design(board, steer_deg=[10, 20]), "round"))
    count = core.bytes_sent_by(lambda: core.call("hwb_trigger"))
    return Figure("adar16-tr: SPI bytes for a beam change", count, at_most=12)


def _on_the_uno(board: hwbeam.Board, harness: Path, folder: Path) -> Iterator[Figure]:
    usage = build_firmware(board, broadside_table(board), "uno", folder).usage
    with (
        Uno(harness, folder / "firmware.hex", folder, wire_of(board.name, UNO_PINS)) as machine,
        hwbeam.connect(machine.port, board) as device,
    ):
        device.flash(hwbeam.quantize(board, hwbeam.design(board, "kaiser", steer_deg=[10, 20]), "round"))
        total, clocking = machine.switching_cycles()
    yield Figure(
        f"{board.name}: beam switching over its SPI bits",
        total / clocking,
        at_most=1.5,
        note=f"{total / 16:.0f} us",
    )
    if board.name == "ula8":
        stack = machine.events[-1][3]
        yield Figure("ula8: flash (bytes)", usage["flash_bytes"], at_most=8192)
        yield Figure(
            "ula8: RAM (bytes)", usage["ram_bytes"] + stack, at_most=768, note=f"{stack} of them stack"
        )
