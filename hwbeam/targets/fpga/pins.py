"""Development boards, and the pin of each port. A bitstream is made only when every port has one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from hwbeam.base.errors import InputError, suggest, warn
from hwbeam.base.resources import data_folder
from hwbeam.base.tomlfile import Section, load_toml
from hwbeam.hardware.fpga import Ecp5Device, Package, PinName, PortName
from hwbeam.hardware.parts import shipped_files

DEV_BOARD_FORMAT_VERSION = 1


class DevBoard(Section):
    """A file in boards/fpga, or a user's own."""

    format_version: int
    description: str
    target: Literal["ice40", "ecp5"]
    device: Ecp5Device | Literal["up5k"] | None = None
    variants: dict[str, Ecp5Device] = Field(
        default_factory=dict
    )  # devices, by the ending of the board's name
    package: Package | None = None
    speed_grade: Literal[6, 7, 8] | None = None
    clock_hz: float = Field(ge=1e5, le=5e8)
    pins: dict[PortName, PinName]  # the clock and the UART
    # Free 3.3 V pins by their labels, in the order in which they are handed out.
    headers: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9_.+-]{1,20}$")], PinName]


def dev_boards() -> dict[str, DevBoard]:
    found: dict[str, DevBoard] = {}
    for name, path in shipped_files(data_folder("boards") / "fpga").items():
        board = load_toml(path, DevBoard, DEV_BOARD_FORMAT_VERSION)
        found |= {
            f"{name}-{ending}": board.model_copy(update={"device": device})
            for ending, device in board.variants.items()
        } or {name: board}
    return found


def load_dev_board(name: str, folder: Path = Path()) -> DevBoard:
    """A shipped name, or a file's path from `folder`."""
    if name.lower().endswith(".toml"):
        board = load_toml(folder / name, DevBoard, DEV_BOARD_FORMAT_VERSION)
        if board.device is None or (board.device == "up5k") != (board.target == "ice40"):
            raise InputError(
                f'{name} needs a device of its target, such as "up5k" for ice40 or "45k" for ecp5'
            )
        return board
    shipped = dev_boards()
    if name.lower() in shipped:
        return shipped[name.lower()]
    if variants := [one for one in shipped if one.startswith(f"{name.lower()}-")]:
        raise InputError(f"{name} is sold with several FPGAs; choose from {', '.join(variants)}")
    known = f"choose from {', '.join(shipped)}, or give a .toml file"
    raise InputError(f"unknown development board {name!r}; {suggest(name, shipped, known)}")


def assign_pins(wires: Sequence[str], given: Mapping[str, str], dev_board: DevBoard | None) -> dict[str, str]:
    """The user's pins come first. A development board's headers serve the rest, in the order of the ports."""
    if unknown := [name for name in given if name not in wires]:
        warn(f"this design has no port {', '.join(unknown)}, so that pin is not used")
    pins = {name: pin for name, pin in given.items() if name in wires}
    if dev_board is not None:
        for name, pin in pins.items():
            if pin not in (*dev_board.headers.values(), *dev_board.pins.values()):
                warn(f"pin {pin}, for {name}, is not on a header of the {dev_board.description}")
        pins = {name: pin for name, pin in dev_board.pins.items() if name in wires} | pins
        free = [pin for pin in dev_board.headers.values() if pin not in pins.values()]
        wanting = [name for name in wires if name not in pins]
        if len(wanting) > len(free):
            raise InputError(
                f"this needs {len(wanting)} header pins, and the {dev_board.description} has {len(free)}"
            )
        pins |= zip(wanting, free, strict=False)
    for pin, count in Counter(pins.values()).items():
        if count > 1:
            raise InputError(f"pin {pin} is given to {' and '.join(one for one in pins if pins[one] == pin)}")
    return {name: pins[name] for name in wires if name in pins}
