"""How codes reach the parts: one chain of shift registers with a common latch."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from hwbeam.base.errors import InputError, suggest
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.channels import CodeField


class BusSpec(Section):
    kind: Literal["shift-chain"] = "shift-chain"
    word: list[str] | None = None
    wiring: list[int] | None = None


@dataclass(frozen=True)
class WordPiece:
    """A field of the code, or constant bits, in the order sent."""

    bits: int
    field: int | None = None
    constant: int = 0
    lsb_first: bool = False


@dataclass(frozen=True)
class Bus:
    word: tuple[WordPiece, ...]
    wiring: tuple[int, ...]  # the element at each place in the chain, nearest the controller first


def build_bus(spec: BusSpec, fields: Sequence[CodeField], lsb_first: Sequence[bool], elements: int) -> Bus:
    names = [field.name for field in fields]
    word = []
    for item in names if spec.word is None else spec.word:
        if item in names:
            index = names.index(item)
            word.append(WordPiece(fields[index].bits, index, lsb_first=lsb_first[index]))
        elif re.fullmatch("[01]{1,32}", item):
            word.append(WordPiece(len(item), constant=int(item, 2)))
        else:
            known = f"use {', '.join(names)} or constant bits such as '00'"
            raise InputError(f"bus.word has the unknown item {item!r}; {suggest(item, names, known)}")
    if sorted(piece.field for piece in word if piece.field is not None) != list(range(len(names))):
        raise InputError(f"bus.word must hold each of {', '.join(names)} once")
    wiring = list(range(elements)) if spec.wiring is None else spec.wiring
    if sorted(wiring) != list(range(elements)):
        missing = sorted(set(range(elements)) - set(wiring))
        raise InputError(
            f"bus.wiring must be a permutation of the elements 0 to {elements - 1} (they count from 0); "
            + (f"{missing[0]} is missing" if missing else f"it has {len(wiring)} entries")
        )
    return Bus(tuple(word), tuple(wiring))
