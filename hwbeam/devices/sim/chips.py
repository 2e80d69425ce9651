"""The registers of the simulated beamformer chips, found by decoding the bytes that a driver sends."""

from hwbeam.base.numeric import Ints
from hwbeam.hardware.board import Board
from hwbeam.hardware.drivers import ChipDriver
from hwbeam.hardware.steps import Transfer


def registers_after(board: Board, codes: Ints, mode: str, position: int | None) -> list[dict[int, int]]:
    """What each chip holds after its start-up and one beam. With `position`, that comes from the beam RAM."""
    chip = board.chip
    driver = ChipDriver(board)
    assert chip is not None
    steps = driver.start() + ([] if position is None else driver.store(codes, mode, position))
    registers: list[dict[int, int]] = [{} for _ in board.bus.chips]
    for step in steps + driver.apply(codes, mode, position):
        if not isinstance(step, Transfer) or step.reads or not step.selects:
            continue
        header = int.from_bytes(step.data[:2])
        value = step.data[2]
        chip_address, address = divmod(header, 2**chip.address_shift)
        # The flag's bit also occurs in RAM addresses, where a higher bit is set.
        flag = chip.broadcast_flag or 0
        is_broadcast = flag <= header < 2 * flag
        for place, held in zip(board.bus.chips, registers, strict=True):
            if place.select in step.selects and (is_broadcast or place.address == chip_address):
                held[address - flag * is_broadcast] = value
    return registers
