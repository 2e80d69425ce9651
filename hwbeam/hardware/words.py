"""The bits sent for one element, composed from the board's `word` and the serial word of each part."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hwbeam.base.errors import InputError, suggest
from hwbeam.hardware.parts import Part

_CONSTANT = re.compile("[01]{1,32}")
_ONE_BIT = re.compile(r"(\w+)\[(\d{1,2})\]")


@dataclass(frozen=True)
class WordPiece:
    """Bits of a field's word, of the part's address, or constant ones, in the order sent."""

    bits: int
    field: int | None = None
    constant: int = 0
    lsb_first: bool = False
    first_bit: int = 0
    is_address: bool = False


@dataclass(frozen=True)
class Source:
    """A field of the code, and the part that takes it."""

    index: int
    part: Part

    def piece(self, bit: str | None = None) -> WordPiece:
        if bit is None:
            return WordPiece(self.part.sent_bits, self.index, lsb_first=self.part.bit_order == "lsb-first")
        if int(bit) >= self.part.sent_bits:
            raise InputError(f"{self.part.name} has no bit {bit}; its bits count from 0")
        return WordPiece(1, self.index, first_bit=int(bit))


def binary(bits: str) -> str:
    """Constant bits from a file, as binary digits."""
    return f"{int(bits, 16):0{4 * len(bits[2:])}b}" if bits.startswith("0x") else bits


def whole_bytes(bits: str) -> bytes:
    """Zeros fill the first byte, and fall off the far end of the register."""
    return int(bits, 2).to_bytes((len(bits) + 7) // 8)


def build_word(
    items: Sequence[str],
    sources: Mapping[str, Source],
    settings: Mapping[str, str],
    parallel: bool,
    address_bits: int = 0,
) -> tuple[WordPiece, ...]:
    """In parallel mode a field stands for its bare bits; otherwise for its part's whole serial word."""
    word: list[WordPiece] = []
    for item in items:
        if item in sources and not parallel:
            word += _serial_word(sources[item], settings)
        elif item == "address" and address_bits:
            word.append(WordPiece(address_bits, is_address=True))
        else:
            word.append(_piece(item, sources, "bus.word"))
    return tuple(word)


def _serial_word(source: Source, settings: Mapping[str, str]) -> list[WordPiece]:
    part = source.part
    if part.word.count("code") != 1 or part.word.count("address") != (part.address_bits > 0):
        raise InputError(f"the word of {part.name} needs 'code' once, and 'address' if it has address_bits")
    address = WordPiece(part.address_bits, lsb_first=part.bit_order == "lsb-first", is_address=True)
    named = {name: settings.get(name, value) for name, value in part.settings.items()}
    return [
        address
        if item == "address"
        else _piece(named.get(item, item), {"code": source}, f"the word of {part.name}")
        for item in part.word
    ]


def _piece(item: str, sources: Mapping[str, Source], where: str) -> WordPiece:
    if item in sources:
        return sources[item].piece()
    if _CONSTANT.fullmatch(item):
        return WordPiece(len(item), constant=int(item, 2))
    if (match := _ONE_BIT.fullmatch(item)) and match[1] in sources:
        return sources[match[1]].piece(match[2])
    known = (
        f"use {', '.join(sources)}, one bit such as {next(iter(sources))}[0], or constant bits such as '00'"
    )
    raise InputError(f"{where} has the unknown item {item!r}; {suggest(item, sources, known)}")
