"""What the driver templates need to know about a board's bus.

A word is cut into bytes here, each a few masks and shifts, so that an 8-bit controller keeps up with its SPI.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from hwbeam.hardware.board import Board
from hwbeam.hardware.bus import Group
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.words import WordPiece

Bit = int | tuple[str, int]  # a constant, or a byte's name and a bit of it


@dataclass
class GroupCode:
    kind: str
    places: int
    first_line: int
    element: str = "place"  # the element at a place
    values: dict[str, str] = field(default_factory=dict)
    chunks: list[tuple[str, int]] = field(default_factory=list)  # up to 8 bits each, from the top
    padding_bits: int = 0
    packs: bool = False  # whether words straddle bytes


@dataclass
class Driver:
    tables: dict[str, list[int]] = field(default_factory=dict)
    groups: list[GroupCode] = field(default_factory=list)
    load_headers: list[int] = field(default_factory=list)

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
    if board.chip is not None:
        return _chip_driver(board, board.chip)
    driver = Driver()
    for number, group in enumerate(board.bus.groups):
        driver.groups.append(_GroupWriter(board, driver, group, number).write())
    return driver


def _chip_driver(board: Board, chip: Chip) -> Driver:
    places = board.bus.chips
    tables = {
        "selects": [place.select for place in places],
        "addresses": [place.address for place in places],
        "elements": [one >> shift & 0xFF for place in places for one in place.elements for shift in (0, 8)],
    } | {f"{one.holds}_values": chip.lookup(one.holds) for one in chip.channel_registers}
    if chip.enable is not None:
        tables["enable_masks"] = [1 << bit for bit in chip.enable.channel_bits]
    prefixes = sorted({place.address << chip.address_shift for place in places})
    if len(prefixes) > 1 and chip.broadcast_flag is not None:
        prefixes = [chip.broadcast_flag]
    return Driver(tables, load_headers=[prefix | chip.load.address for prefix in prefixes])


class _GroupWriter:
    def __init__(self, board: Board, driver: Driver, group: Group, number: int) -> None:
        self._driver, self._group, self._number = driver, group, number
        self._fields = board.channel.fields
        self._parts = [part for part in board.channel.parts for _ in part.field_names]
        self._code = GroupCode(group.kind, len(group.wiring), group.first_line)

    def write(self) -> GroupCode:
        code, group = self._code, self._group
        if group.wiring != tuple(range(len(group.wiring))):
            code.element = self._driver.lookup(f"wiring_{self._number}", group.wiring, "place")
            if max(group.wiring) > 0xFF:
                high = [element >> 8 for element in group.wiring]
                code.element += (
                    f" | (unsigned){self._driver.lookup(f'wiring_{self._number}_high', high, 'place')} << 8"
                )
        bits = [bit for piece in group.word for bit in self._bits(piece)]
        if group.kind == "shift-chain":
            code.packs, code.padding_bits = len(bits) % 8 > 0, -len(bits) * code.places % 8
        else:
            bits = [0] * (-len(bits) % 8) + bits
        code.chunks = [
            (_expression(bits[at : at + 8]), len(bits[at : at + 8])) for at in range(0, len(bits), 8)
        ]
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
            stem, words, index = f"address_{self._number}", self._group.addresses, "place"
        else:
            stem, words = f"{self._fields[piece.field].name}_{byte}", self._parts[piece.field].sent_words()
            offset, bits = (
                sum(one.size_bytes for one in self._fields[: piece.field]),
                self._fields[piece.field].bits,
            )
            whole = (
                f"code[{offset}]" if bits <= 8 else f"(code[{offset}] | (unsigned)code[{offset + 1}] << 8)"
            )
            index = f"{whole} & 0x{2**bits - 1:X}U"  # live codes arrive unchecked
        name = stem + "_backwards" * backwards
        if words is None:
            value = f"reversed(code[{offset + byte}])" if backwards else f"code[{offset + byte}]"
        else:
            values = [word >> 8 * byte & 0xFF for word in words]
            values = [int(f"{one:08b}"[::-1], 2) for one in values] if backwards else values
            value = self._driver.lookup(f"{name}_values", values, index)
        self._code.values[name] = value
        return name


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
