"""Writing an FPGA project, and running its tools."""

from pathlib import Path

from hwbeam.firmware.build import Build, write_and_make
from hwbeam.fpga import ice40
from hwbeam.hardware.board import Board
from hwbeam.table.image import Table

FPGA_TARGETS = ("ice40",)


def build_fpga(board: Board, table: Table, target: str, folder: Path) -> Build:
    files = ice40.hdl_sources(board, table)
    files |= ice40.ice40_files(board, sorted(files))
    recipe, lack = ice40.ice40_recipe(board), ice40.lack_of_room(board, table)
    written, printed = write_and_make(folder, files, recipe, lack)
    return Build(
        folder, written, recipe, printed is not None, ice40.usage_printed(board, printed) if printed else {}
    )
