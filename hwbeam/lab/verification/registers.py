"""Reading a board's beamformer chips back. This shows what they hold, not that they loaded it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from hwbeam.base.parallel import Progress
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.drivers import ChipDriver, ram_positions
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table


@dataclass(frozen=True)
class WrongRegister:
    beam: int
    chip: int
    address: int
    expected: int
    found: int


@dataclass(frozen=True)
class RegisterReadback:
    checked: int
    wrong: tuple[WrongRegister, ...]
    is_silent: bool  # every read gave the same byte, as an open data line does


def check_registers(
    device: Device,
    board: Board,
    table: Table,
    beams: Sequence[int],
    progress: Progress,
    apply: Callable[[int], None] | None = None,
) -> RegisterReadback | None:
    """Selects each beam in turn, or has `apply` set it. None where no such chips can be read."""
    chip = board.chip
    if (
        chip is None
        or chip.read_back is None
        or not board.bus_spec.read_back
        or not device.identity.has(Capability.CHIPS)
    ):
        return None
    driver = ChipDriver(board)
    positions = None if apply else ram_positions(board, table.modes)
    wrong = []
    seen = b""
    for done, beam in enumerate(beams):
        (apply or device.select)(beam)
        position = positions[beam] if positions else None
        chips = driver.expected_registers(table.codes[beam], table.modes[beam], position, settings=not done)
        for number, expected in enumerate(chips):
            expected.update(device.own_registers)
            found = device.chip_registers(number, list(expected))
            seen += found
            wrong += [
                WrongRegister(beam, number, address, expected[address], value)
                for address, value in zip(expected, found, strict=True)
                if value != expected[address]
            ]
        progress("Reading the chips", done + 1, len(beams))
    return RegisterReadback(len(seen), tuple(wrong), len(set(seen)) == 1)
