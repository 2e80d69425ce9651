"""What the driver templates need to know about a board's bus.

Each byte of a word becomes a few masks and shifts here, so that an 8-bit controller keeps up with its SPI.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from hwbeam.base.errors import InputError
from hwbeam.hardware import startup
from hwbeam.hardware.board import Board
from hwbeam.hardware.bus import Group
from hwbeam.hardware.channels import CodeField
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.drivers import chip_check_ms, has_fast_updates
from hwbeam.hardware.steps import CheckGateSupply, SetControl, Wait
from hwbeam.hardware.words import WordPiece, whole_bytes

Bit = int | tuple[str, int]  # a constant, or a byte's name and a bit of it
Chunks = list[tuple[str, int]]  # C expressions, each with up to 8 bits at the top of a byte

_RAM_BITS_PER_ELEMENT = 72  # three writes of 24 bits
_BUS_DUTY = 0.5  # the least share of its time in which a controller keeps the SPI busy
_FASTEST_PACE_HZ = 1e6  # above this clock, an 8-bit controller sets the pace


@dataclass(frozen=True)
class SequenceStep:
    kind: str
    target: int | str = 0
    number: int = 0
    value: int = 0


@dataclass
class GroupCode:
    kind: str
    places: int
    first_line: int
    element: str = "place"  # the element at a place
    values: dict[str, str] = field(default_factory=dict)
    chunks: Chunks = field(default_factory=list)
    padding_bits: int = 0
    packs: bool = False  # whether words straddle bytes
    is_framed: bool = (
        False  # whether it needs the general loop, with selects, heads, tails or packed elements
    )
    per_word: int = 1
    head: Chunks = field(default_factory=list)
    tail: Chunks = field(default_factory=list)


@dataclass
class Driver:
    MOST_HELD_ON_AVR: ClassVar[int] = 128  # a sixteenth of an Uno's RAM

    tables: dict[str, list[int]] = field(default_factory=dict)
    groups: list[GroupCode] = field(default_factory=list)
    startup_words: list[tuple[int, bytes]] = field(default_factory=list)  # each with its line
    code_limits: list[int] = field(default_factory=list)
    sequences: dict[str, list[SequenceStep]] = field(default_factory=dict)
    common_prefixes: list[int] = field(default_factory=list)
    switch_values: list[int] = field(default_factory=list)  # for receive and transmit
    probes: bool = False
    chip_check_ms: int = 0
    settling_repeats: int = 0
    store_us_per_beam: int = 0  # the longest that one beam takes to go into the beam RAM
    has_fast_updates: bool = False
    can_write_blocks: bool = False
    held_bytes: int = 0  # of RAM, in which fast updates remember the codes
    marks: tuple[int, int] = (startup.STARTED_MARK, startup.PROBE_MARK)

    @property
    def packs(self) -> bool:
        return any(group.packs for group in self.groups)

    @property
    def reverses(self) -> bool:
        return any("reversed(" in value for group in self.groups for value in group.values.values())

    def lookup(self, name: str, values: Sequence[int], index: str) -> str:
        self.tables[name] = [value & 0xFF for value in values]
        return f"HWB_ROM_BYTE(&{name}[{index}])"


def describe_driver(board: Board) -> Driver:
    driver = Driver() if board.chip is None else _chip_driver(board, board.chip)
    driver.code_limits = [limit for one in board.channel.fields for limit in _byte_limits(one)]
    for number, group in enumerate(board.bus.groups):
        driver.groups.append(_GroupWriter(board, driver, group, number).write())
        lines = range(group.first_line, group.first_line + group.lines)
        driver.startup_words += [(line, whole_bytes(bits)) for line in lines for bits in group.startup]
    if board.firmware.chip_check_ms and not driver.probes:
        raise InputError("firmware.chip_check_ms needs beamformer chips that can be read back")
    return driver


def _byte_limits(code_field: CodeField) -> list[int]:
    """Only a field's top byte is limited. Each byte gets its lowest value and its span."""
    shift = 8 * (code_field.size_bytes - 1)
    lowest = code_field.values[0] >> shift
    highest = code_field.values[-1] >> shift
    return [0, 0xFF] * (code_field.size_bytes - 1) + [lowest & 0xFF, highest - lowest]


def _chip_driver(board: Board, chip: Chip) -> Driver:
    bus = board.bus
    places = board.bus.chips
    modes = ("rx", "tx") if bus.can_transmit else ("rx",)
    tables = {
        "selects": [place.select for place in places],
        "addresses": [place.address for place in places],
        "elements": [one >> shift & 0xFF for place in places for one in place.elements for shift in (0, 8)],
    } | {f"{one.holds}_values": chip.lookup(one.holds) for one in chip.channel_registers}
    if enables := [enable for mode in modes if (enable := chip.path(mode).enable)]:
        tables["enable_masks"] = [1 << bit for enable in enables for bit in enable.channel_bits]
    sequences = {
        "startup": startup.startup_sequence(chip, bus),
        "shutdown": startup.shutdown_sequence(chip, bus),
    }
    check_ms = chip_check_ms(board)
    repeats = 0
    if bus.amplifiers is not None:
        power_up = startup.power_up(chip, bus, check_ms)
        repeats = power_up.repeats
        sequences |= {"drain_on": power_up.drain, "settling": power_up.settling, "operating": power_up.bias}
        biases = [startup.running_bias(chip, bus, number) for number in range(len(places))]
        tables["bias_addresses"] = [address >> shift & 0xFF for address in biases[0] for shift in (0, 8)]
        tables["bias_values"] = [value for bias in biases for value in bias.values()]
    can_tell = chip.scratch_pad is not None or bus.amplifiers is not None
    return Driver(
        tables,
        sequences={name: list(map(_sequence_step, steps)) for name, steps in sequences.items()},
        common_prefixes=chip.common_prefixes(place.address for place in places),
        switch_values=[
            startup.direction_write(chip, bus, one).value for one in (False, True) if bus.can_transmit
        ],
        probes=bus.spec.read_back and chip.read_back is not None and can_tell,
        chip_check_ms=check_ms,
        settling_repeats=repeats,
        store_us_per_beam=_store_us_per_beam(board),
        has_fast_updates=has_fast_updates(board),
        can_write_blocks=_phase_registers_adjoin(chip),
        held_bytes=len(modes) * len(board.array) * len(board.channel.fields),
    )


def _phase_registers_adjoin(chip: Chip) -> bool:
    """Whether the receive path has I, Q, I, Q and so on at rising addresses."""
    registers = {one.holds: one for one in chip.channel_registers}
    if "i" not in registers:
        return False
    i = registers["i"]
    q = registers["q"]
    return i.stride == q.stride == 2 and q.address == i.address + 1


def _store_us_per_beam(board: Board) -> int:
    bits_per_second = _BUS_DUTY * min(board.firmware.spi_clock_hz, _FASTEST_PACE_HZ)
    return round(1e6 * _RAM_BITS_PER_ELEMENT * len(board.array) / bits_per_second)


def _sequence_step(step: startup.ChipStep) -> SequenceStep:
    if isinstance(step, SetControl):
        return SequenceStep("CONTROL", f"HWB_{step.line.upper()}", value=step.level)
    if isinstance(step, Wait):
        return SequenceStep("WAIT", number=step.milliseconds)
    if isinstance(step, CheckGateSupply):
        return SequenceStep("SUPPLY", value=step.level)
    kind = "CHECK" if isinstance(step, startup.RegisterCheck) else "RESET" if step.is_reset else "WRITE"
    return SequenceStep(kind, step.chip, step.address, step.value)


class _GroupWriter:
    def __init__(self, board: Board, driver: Driver, group: Group, number: int) -> None:
        self._driver = driver
        self._group = group
        self._number = number
        self._has_selects = board.bus.lines_are_selects
        self._fields = board.channel.fields
        self._parts = [part for part in board.channel.parts for _ in part.field_names]
        self._code = GroupCode(group.kind, len(group.wiring), group.first_line)

    def write(self) -> GroupCode:
        code = self._code
        group = self._group
        if group.wiring != tuple(range(len(group.wiring))):
            code.element = self._driver.lookup(f"wiring_{self._number}", group.wiring, "place")
            if max(group.wiring) > 0xFF:
                high = [element >> 8 for element in group.wiring]
                code.element += (
                    f" | (unsigned){self._driver.lookup(f'wiring_{self._number}_high', high, 'place')} << 8"
                )
        bits = [bit for piece in group.word for bit in self._bits(piece)]
        if self._has_selects or not group.is_plain:
            code.is_framed = True
            code.packs = True
            code.per_word = group.elements_per_word
            code.head, code.tail = (_chunks(list(map(int, text))) for text in (group.head, group.tail))
            word_bits = len(group.head) + len(bits) * group.elements_per_word + len(group.tail)
            code.padding_bits = -word_bits * (group.words if group.kind == "shift-chain" else 1) % 8
        elif group.kind == "shift-chain":
            code.packs = len(bits) % 8 > 0
            code.padding_bits = -len(bits) * code.places % 8
        else:
            bits = [0] * (-len(bits) % 8) + bits
        code.chunks = _chunks(bits)
        return code

    def _bits(self, piece: WordPiece) -> list[Bit]:
        numbers = range(piece.first_bit, piece.first_bit + piece.bits)
        if piece.field is None and not piece.is_address:
            return [piece.constant >> number & 1 for number in reversed(numbers)]
        if piece.lsb_first:
            return [(self._byte(piece, number // 8, True), 7 - number % 8) for number in numbers]
        return [(self._byte(piece, number // 8, False), number % 8) for number in reversed(numbers)]

    def _byte(self, piece: WordPiece, byte: int, backwards: bool) -> str:
        """Declares one byte of the piece's word, and returns its name."""
        words: Sequence[int] | None
        if piece.field is None:
            stem = f"address_{self._number}"
            words = self._group.addresses
            index = "place"
        else:
            stem = f"{self._fields[piece.field].name}_{byte}"
            words = self._parts[piece.field].sent_words()
            offset = sum(one.size_bytes for one in self._fields[: piece.field])
            bits = self._fields[piece.field].bits
            whole = (
                f"code[{offset}]" if bits <= 8 else f"(code[{offset}] | (unsigned)code[{offset + 1}] << 8)"
            )
            index = f"{whole} & 0x{2**bits - 1:X}U"
        name = f"{stem}_backwards" if backwards else stem
        if words is None:
            value = f"code[{offset + byte}]"
            if flip := self._parts[piece.field or 0].sign_flip >> 8 * byte & 0xFF:
                value = f"(uint8_t)({value} ^ 0x{flip:02X}U)"
            value = f"reversed({value})" if backwards else value
        else:
            values = [word >> 8 * byte & 0xFF for word in words]
            values = [int(f"{one:08b}"[::-1], 2) for one in values] if backwards else values
            value = self._driver.lookup(f"{name}_values", values, index)
        self._code.values[name] = value
        return name


def _chunks(bits: Sequence[Bit]) -> Chunks:
    return [(_expression(bits[at : at + 8]), len(bits[at : at + 8])) for at in range(0, len(bits), 8)]


def _expression(bits: Sequence[Bit]) -> str:
    """A byte with these bits from its top down. Bits that move equally far share one mask."""
    constant = 0
    masks: dict[tuple[str, int], int] = {}
    for place, bit in zip(range(7, -1, -1), bits, strict=False):
        if isinstance(bit, int):
            constant |= bit << place
        else:
            key = (bit[0], place - bit[1])
            masks[key] = masks.get(key, 0) | 1 << place
    terms = [f"({_shifted(name, shift)} & 0x{mask:02X}U)" for (name, shift), mask in masks.items()]
    if constant or not terms:
        terms.append(f"0x{constant:02X}U")
    return f"(uint8_t)({' | '.join(terms)})"


def _shifted(name: str, left: int) -> str:
    return f"(uint8_t)({name} {'<<' if left > 0 else '>>'} {abs(left)})" if left else name
