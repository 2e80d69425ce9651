"""Writing a whole firmware project, and compiling it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.drivers import ram_overflow
from hwbeam.targets.firmware.build import Build, remove_products, write_and_make
from hwbeam.targets.firmware.driver import describe_driver
from hwbeam.targets.firmware.targets import SANITIZER_FLAGS, TARGETS, Memory, host_recipe, sizes_printed
from hwbeam.targets.firmware.toolchain import copied_sources
from hwbeam.targets.protocol import encode_stepping
from hwbeam.targets.table.image import Table, pack_codes
from hwbeam.targets.table.monopulse import MONOPULSE_FILES, monopulse_sources

_STEERING_FILES = ("hwb_steer.c", "hwb_steer.h", "hwb_steer_data.h", "hwb_steer_config.h")


def build_firmware(
    board: Board,
    table: Table,
    name: str,
    folder: Path,
    sanitize: bool = False,
    intents: Sequence[Beam | None] = (),
) -> Build:
    """`table` becomes the read-only built-in table. The firmware can steer if that has steering data.

    Where the beams' `intents` hold monopulse pairs, the project gets their discriminator table.
    """
    table.check_board(board)
    if table.transmits:
        board.bus.require_transmit(board.name)
    if not board.bus.lines:
        raise InputError(
            f"{board.name} works inside an FPGA; "
            f"use {argument('target', 'rtl')}, {argument('target', 'ecp5')} or "
            f"{argument('target', 'ice40')}, or `hwbeam generate` for C tables"
        )
    target = TARGETS[name]
    obstacle = target.obstacle(board)
    memory = target.memory
    if memory is not None and table.steering is not None:
        memory = replace(memory, stack_bytes=memory.stack_bytes + memory.steering_stack_bytes)
    if memory is not None and obstacle is None:
        _check_fit(name, memory, len(table.image), len(pack_codes(table.codes[0], table.fields)))
    sources = c_sources(board, table, name) | monopulse_sources(board, table, intents)
    files = {target.folder + file: text for file, text in sources.items()}
    units = sorted(file for file in files if file.endswith(".c"))
    recipe = host_recipe(units, SANITIZER_FLAGS) if sanitize else target.recipe(units)
    if name == "library":
        port = re.findall(r"^\w[\w *]*\b(hwb_port_\w+)\(", files["hwb_port.h"], re.MULTILINE)
        files["CMakeLists.txt"] = render("c/CMakeLists.txt.j2", units=units, port_functions=port)
    _warn_of_risks(board, table, name)
    stale = [target.folder + file for file in (*_STEERING_FILES, *MONOPULSE_FILES) if file not in sources]
    written, printed = write_and_make(folder, files, recipe, obstacle, stale)
    if printed is None or memory is None:
        return Build(folder, written, recipe, printed is not None)
    flash_bytes, ram_bytes = sizes_printed(printed)
    try:
        _check_fit(name, memory, flash_bytes, ram_bytes)
    except InputError:
        remove_products(folder, recipe.products)
        raise
    usage: dict[str, int | float] = {"flash_bytes": flash_bytes, "ram_bytes": ram_bytes}
    return Build(folder, written, recipe, True, usage, stack_bytes=memory.stack_bytes)


def warn_of_unstated_amplifiers(board: Board) -> None:
    # Early files of the ADAR1000 do not list its bias outputs. A delay chip has only those that it lists.
    if board.chip is None or (board.has_delays and board.chip.bias is None):
        return
    if board.bus_spec.amplifiers is None:
        warn(
            f"{board.name} does not say what is on the PA bias pins of its {board.chip.name}s. The soft "
            "reset at start-up puts them at 0 V, which can destroy a powered amplifier; "
            'add [bus.amplifiers] to the board file, with kind = "none" if there are none'
        )


def _warn_of_risks(board: Board, table: Table, target: str) -> None:
    amplifiers = board.bus.amplifiers
    warn_of_unstated_amplifiers(board)
    if amplifiers is not None and amplifiers.drain_enable is None:
        warn(
            "bus.amplifiers has no drain_enable, so the firmware cannot protect the amplifiers at power-up; "
            "keep their drain supply off until it has started"
        )
    if amplifiers is not None and table.modes[0] == "tx":
        warn(
            "the built-in table starts with a transmit beam, so the amplifiers conduct from power-up; "
            f"with {argument('mode', 'both')} the board starts in receive"
        )
    if target == "library" and board.bus_spec.spi_mode:
        warn(
            f"this board's parts need SPI mode {board.bus_spec.spi_mode}; set your port's SPI to HWB_SPI_MODE"
        )
    if overflow := ram_overflow(board, table.modes):
        warn(overflow)


def c_sources(board: Board, table: Table, target: str) -> dict[str, str]:
    firmware = data_folder("firmware")
    values = {
        "board": board,
        "table": table,
        "driver": describe_driver(board),
        "stepping": encode_stepping(board.firmware.stepping),
        "port_defines": TARGETS[target].defines(board),
    }
    templates = {"hwb_board.h": "hwb_board.h", "hwb_builtin.c": "hwb_builtin.c"}
    templates["hwb_bus.c"] = "hwb_bus_chips.c" if board.chip else "hwb_bus_shift.c"
    copied = copied_sources(firmware / "core", firmware / "ports" / target)
    if table.steering is None:
        copied = {name: text for name, text in copied.items() if name not in _STEERING_FILES}
    else:
        templates["hwb_steer_config.h"] = "hwb_steer_firmware.h"
    return copied | {name: render(f"c/{template}.j2", **values) for name, template in templates.items()}


def _check_fit(target: str, memory: Memory, flash_bytes: int, ram_bytes: int) -> None:
    if flash_bytes > memory.flash_bytes:
        raise InputError(
            f"this needs at least {flash_bytes} bytes of flash, "
            f"and {target} has {memory.flash_bytes}; use fewer beams"
        )
    if ram_bytes + memory.stack_bytes > memory.ram_bytes:
        raise InputError(
            f"this board needs at least {ram_bytes + memory.stack_bytes} bytes of RAM, and {target} has "
            f"{memory.ram_bytes}; choose a larger target"
        )
