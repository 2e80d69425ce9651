"""Loading a compiled project onto an Uno through its bootloader."""

import shutil

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ToolchainError, warn
from hwbeam.devices.link.connection import connect
from hwbeam.devices.link.ports import default_port
from hwbeam.hardware.board import Board
from hwbeam.targets.firmware.build import Build
from hwbeam.targets.firmware.toolchain import run_tool
from hwbeam.targets.table.image import Table

_SOCKET = "socket://"
_TIMEOUT_S = 120  # avrdude can wait for ever on a board that was unplugged


def upload_port(target: str, port: str | None) -> str:
    """Refuses an upload that cannot work, before anything is built."""
    port = port or default_port()
    if target not in ("uno", "arduino"):
        raise InputError(
            f"{argument('upload', True)} is for {argument('target', 'uno')} and arduino; "
            "the manual says how to load the others"
        )
    if "://" in port and not port.startswith(_SOCKET):
        raise InputError(
            f"{argument('upload', True)} needs the Uno's serial port; give {argument('port')}, "
            "and see `hwbeam ports`"
        )
    if shutil.which("avrdude") is None:
        raise ToolchainError(f"{argument('upload', True)} needs avrdude, which was not found; install it")
    return port


def upload(build: Build, port: str, board: Board, table: Table) -> None:
    """Afterwards the new firmware must answer as this board."""
    if not build.compiled:
        raise ToolchainError(f"nothing was compiled to upload; install {build.recipe.install}")
    command = build.recipe.expand(build.recipe.upload, PORT=port.replace(_SOCKET, "net:", 1))
    run_tool(command, build.folder, f"check {argument('port')} and the cable", _TIMEOUT_S)
    with connect(port, board) as device:
        state = device.state()
    if state.stored and state.table_crc32 != table.crc32:
        warn(
            f"the table stored on the board (CRC-32 {state.table_crc32:#010x}) is used, "
            "not the built-in one; "
            "`hwbeam select 0 --built-in` sets it aside"
        )
