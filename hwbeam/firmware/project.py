"""Writing a whole firmware project, and compiling it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.base.writing import check_writable, write_files
from hwbeam.firmware import fpga
from hwbeam.firmware.driver import describe_driver
from hwbeam.firmware.targets import SANITIZER_FLAGS, TARGETS, Memory, host_recipe, sizes_printed
from hwbeam.firmware.toolchain import Recipe, copied_sources, make_products
from hwbeam.hardware.board import Board
from hwbeam.link.protocol import encode_stepping
from hwbeam.table.image import Table

FPGA_TARGET = "ice40"
TARGET_NAMES = (*TARGETS, FPGA_TARGET)


@dataclass(frozen=True)
class Build:
    folder: Path
    sources: list[Path]
    recipe: Recipe
    compiled: bool
    usage: dict[str, int | float] = field(default_factory=dict)  # of the chip's resources

    @property
    def program(self) -> Path | None:
        return self.folder / self.recipe.products[0] if self.compiled else None


def check_target(target: str, sanitize: bool = False) -> None:
    if target not in TARGET_NAMES:
        raise InputError(f"unknown target {target!r}; {suggest(target, TARGET_NAMES)}")
    if sanitize and target != "host":
        raise InputError("--sanitize is for --target host")


def build_firmware(board: Board, table: Table, name: str, folder: Path, sanitize: bool = False) -> Build:
    """`table` becomes the read-only built-in one."""
    check_target(name, sanitize)
    table.check_board(board)
    if name == FPGA_TARGET:
        return _build_fpga(board, table, folder)
    if not board.bus.lines:
        raise InputError(
            f"{board.name} works inside an FPGA; "
            f"use --target {FPGA_TARGET}, or `hwbeam generate` for C tables"
        )
    target = TARGETS[name]
    if target.memory is not None:
        _check_fit(name, target.memory, len(table.image), len(table.image) // len(table))
    files = {target.folder + file: text for file, text in _c_sources(board, table, name).items()}
    units = sorted(file for file in files if file.endswith(".c"))
    recipe = host_recipe(units, SANITIZER_FLAGS) if sanitize else target.recipe(units)
    if name == "library":
        files["CMakeLists.txt"] = render("c/CMakeLists.txt.j2", units=units)
    written, printed = _write_and_make(folder, files, recipe)
    if printed is None or target.memory is None:
        return Build(folder, written, recipe, printed is not None)
    flash_bytes, ram_bytes = sizes_printed(printed)
    try:
        _check_fit(name, target.memory, flash_bytes, ram_bytes)
    except InputError:
        _remove(folder, recipe.products)
        raise
    return Build(folder, written, recipe, True, {"flash_bytes": flash_bytes, "ram_bytes": ram_bytes})


def _build_fpga(board: Board, table: Table, folder: Path) -> Build:
    files = fpga.hdl_sources(board, table)
    files |= fpga.ice40_files(board, sorted(files))
    recipe, lack = fpga.ice40_recipe(board), fpga.lack_of_room(board, table)
    written, printed = _write_and_make(folder, files, recipe, lack)
    return Build(
        folder, written, recipe, printed is not None, fpga.usage_printed(board, printed) if printed else {}
    )


def _c_sources(board: Board, table: Table, target: str) -> dict[str, str]:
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
    return copied_sources(firmware / "core", firmware / "ports" / target) | {
        name: render(f"c/{template}.j2", **values) for name, template in templates.items()
    }


def _write_and_make(
    folder: Path, files: dict[str, str], recipe: Recipe, obstacle: str | None = None
) -> tuple[list[Path], str | None]:
    """The files written, and what the tools printed; None without a toolchain."""
    if not (folder / "Makefile").exists():  # in a project of ours, products need no mark of their own
        for product in recipe.products:
            check_writable(folder / product)
    sources = sorted(files)
    written = write_files(
        {folder / name: text for name, text in (files | {"Makefile": recipe.makefile(sources)}).items()}
    )
    _remove(folder, recipe.products)  # they were built from other sources
    if missing := recipe.missing():
        obstacle = (
            obstacle or f"{missing} was not found, so the project is not compiled; install {recipe.install}"
        )
    if obstacle is not None:
        warn(obstacle)
        return written, None
    return written, make_products(recipe, folder, sources)


def _remove(folder: Path, names: Iterable[str]) -> None:
    for name in names:
        (folder / name).unlink(missing_ok=True)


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
