"""The programs by which an FPGA sends a beam to analog parts: one for shift registers, one for chips."""

from dataclasses import dataclass, field
from enum import IntEnum

from hwbeam.base.errors import InputError
from hwbeam.hardware import startup
from hwbeam.hardware.board import Board
from hwbeam.hardware.bus import NO_ELEMENT, ChipPlace
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.words import WordPiece

# As in hwb_shifter.v.
_BIT_STEP = 2
_LATCH_STEP = 3
# As in hwb_spi_master.v.
_SPI_STEP_BITS = 34
_EVERY_LINE = 127
_PAGES = 4
_PAGE_BYTES = 256


class _Operation(IntEnum):
    WRITE = 0
    LOOK_UP = 1
    RECALL = 2
    SAVE = 3
    STOP = 4


@dataclass(frozen=True)
class Program:
    steps: list[int]
    step_bits: int
    beam_step: int = 0  # the steps before it run once, after a reset
    lookup: list[int] = field(default_factory=list)  # pages of register values, by code


def program_for(board: Board) -> Program:
    bus = board.bus
    if bus.amplifiers is not None:
        obstacle = "does not read the chips back, so it cannot bias amplifiers safely"
    elif bus.control_lines:
        obstacle = f"has no {' or '.join(bus.control_lines)} line"
    elif board.chip is not None:
        if bus.spec.spi_mode == 0:
            return _chip_program(board, board.chip)
        obstacle = "has only SPI mode 0"
    elif bus.groups and bus.is_plain and not any(part.words for part in board.parts):
        return _shifter_program(board)
    else:
        obstacle = "drives beamformer chips, and latched shift registers that take their code as it is"
    raise InputError(f"the FPGA {obstacle}; use a microcontroller target for {board.name}")


def _shifter_program(board: Board) -> Program:
    sizes = [one.size_bytes for one in board.channel.fields]
    argument_bits = (sum(sizes) * len(board.array)).bit_length() + 6

    def bits_of(piece: WordPiece, element: int, address: int) -> list[int]:
        numbers = range(piece.first_bit, piece.first_bit + piece.bits)[:: 1 if piece.lsb_first else -1]
        if piece.field is None:
            value = address if piece.is_address else piece.constant
            return [(value >> number & 1) << argument_bits for number in numbers]
        first = 8 * (element * sum(sizes) + sum(sizes[: piece.field]))
        return [_BIT_STEP << argument_bits | first + number for number in numbers]

    steps = []
    for group in board.bus.groups:
        for place in reversed(range(len(group.wiring))):
            for piece in group.word:
                steps += bits_of(piece, group.wiring[place], group.addresses[place])
            if place == 0 or group.kind != "shift-chain":
                line = group.first_line + place * (group.kind == "separate-latches")
                steps.append(_LATCH_STEP << argument_bits | line)
    return Program(steps, argument_bits + 2)


def _step(operation: _Operation, target: int = 0, header: int = 0, constant: int = 0) -> int:
    return operation << 31 | target << 24 | header << 8 | constant


def _chip_program(board: Board, chip: Chip) -> Program:
    """The writes of the C driver's receive path, in the same order."""
    places = board.bus.chips
    enable = chip.enable
    first_off = chip.atten.listed if chip.atten.off_word is not None else 2**chip.atten.bits
    pages = [chip.lookup(register.holds) for register in chip.channel_registers]
    pages.append([0xFF * (code < first_off) for code in range(2**chip.atten.bits)])

    def write(place: ChipPlace, address: int, value: int = 0) -> int:
        return _step(_Operation.WRITE, place.select, place.address << chip.address_shift | address, value)

    def used(place: ChipPlace) -> list[tuple[int, int]]:
        return [(channel, element) for channel, element in enumerate(place.elements) if element != NO_ELEMENT]

    def enable_bits(place: ChipPlace) -> list[int]:
        assert enable is not None
        return [
            _step(_Operation.LOOK_UP, len(pages) - 1, 2 * element + 1, 1 << enable.channel_bits[channel])
            for channel, element in used(place)
        ]

    start = [_step(_Operation.SAVE, header=number) for number in range(len(places))]
    for one in startup.startup_sequence(chip, board.bus):
        assert isinstance(one, startup.RegisterWrite)  # the other kinds are for amplifiers and control lines
        start.append(write(places[one.chip], one.address, one.value))
    start.append(_step(_Operation.STOP))

    # The enable register acts at once. So a channel is switched on before the load, and off after it.
    before = []
    after = []
    for number, place in enumerate(places):
        for channel, element in used(place):
            for page, register in enumerate(chip.channel_registers):
                before.append(
                    _step(_Operation.LOOK_UP, page, 2 * element + (register.holds == "atten"), 0xFF)
                )
                before.append(write(place, register.address + channel * register.stride))
        if enable is not None:
            finish = write(place, enable.address, enable.always)
            before += [*enable_bits(place), _step(_Operation.RECALL, header=number), finish]
            after += [*enable_bits(place), _step(_Operation.SAVE, header=number), finish]
    load = [
        _step(_Operation.WRITE, _EVERY_LINE, prefix | chip.load.address, chip.load.value)
        for prefix in chip.common_prefixes(place.address for place in places)
    ]
    # Each page repeats, so that a code's unused top bits are ignored.
    lookup = [page[code % len(page)] for page in (pages * _PAGES)[:_PAGES] for code in range(_PAGE_BYTES)]
    return Program(
        [*start, *before, *load, *after, _step(_Operation.STOP)], _SPI_STEP_BITS, len(start), lookup
    )
