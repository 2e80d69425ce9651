"""How codes reach the parts. All share one clock and one data line; latch or select lines tell them apart."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from hwbeam.base.errors import InputError, require_range
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.parts import Part
from hwbeam.hardware.words import Source, WordPiece, build_word

MAX_LINES = 64
NO_ELEMENT = -1
_MAX_CHIPS = 255


class GroupSpec(Section):
    kind: Literal["shift-chain", "separate-latches", "addressed", "memory"] = "shift-chain"
    word: list[str] | None = Field(default=None, max_length=64)
    wiring: list[int] | None = None
    addresses: list[int] | None = None
    behind: str | None = None  # a shift register, with the parts in parallel mode


class ChipPlace(Section):
    select: int = Field(default=0, ge=0, lt=MAX_LINES)
    address: int = Field(default=0, ge=0)
    elements: list[int]  # on each of its channels


class BusSpec(GroupSpec):
    """The [bus] table: itself one group of parts, or else several groups, or else chips."""

    groups: list[GroupSpec] = Field(default_factory=list)
    chips: list[ChipPlace] = Field(default_factory=list, max_length=_MAX_CHIPS)
    read_back: bool = True
    settings: dict[str, str] = Field(default_factory=dict)

    @property
    def all_groups(self) -> Sequence[GroupSpec]:
        return [] if self.chips or self.kind == "memory" else self.groups or [self]


@dataclass(frozen=True)
class Group:
    kind: str
    word: tuple[WordPiece, ...]
    wiring: tuple[int, ...]  # the element at each place; in a chain, nearest the controller first
    addresses: tuple[int, ...]
    first_line: int
    parts: tuple[Part, ...]  # those that sit on the bus themselves, in the order sent

    @property
    def lines(self) -> int:
        return len(self.wiring) if self.kind == "separate-latches" else 1

    @property
    def word_bits(self) -> int:
        return sum(piece.bits for piece in self.word)


@dataclass(frozen=True)
class Bus:
    groups: tuple[Group, ...] = ()
    chips: tuple[ChipPlace, ...] = ()

    @property
    def lines(self) -> int:
        return sum(group.lines for group in self.groups) + len({place.select for place in self.chips})

    @property
    def wiring(self) -> tuple[int, ...]:
        """The elements in the order of their places."""
        places = [group.wiring for group in self.groups] or [tuple(place.elements) for place in self.chips]
        return tuple(dict.fromkeys(element for row in places for element in row if element != NO_ELEMENT))

    def facts(self) -> list[Any]:
        """For the fingerprint. Stored tables hold it, so it must not change for an existing board."""
        if self.chips:
            return [[[place.select, place.address, place.elements] for place in self.chips]]
        facts: list[Any] = []
        for group in self.groups:
            pieces = [
                [piece.bits, piece.field, piece.constant, piece.lsb_first]
                + ([piece.first_bit, piece.is_address] if piece.first_bit or piece.is_address else [])
                for piece in group.word
            ]
            facts += [pieces, group.wiring] + (
                [] if group.kind == "shift-chain" else [group.kind, group.addresses]
            )
        return facts

    def check_chains(self) -> None:
        """Only the part at the far end of a chain may lack a serial output."""
        for group in self.groups:
            is_long = group.kind == "shift-chain" and len(group.wiring) > 1
            for part in group.parts[not is_long :]:
                if not part.serial_output:
                    raise InputError(
                        f"{part.name} has no serial output, so it cannot be chained; put it "
                        'behind = "shift-register", or give it a group of kind "separate-latches"'
                    )


def build_bus(spec: BusSpec, parts: Sequence[Part], chip: Chip | None, elements: int) -> Bus:
    """`parts` are in the order of the channel's fields."""
    own = {name for name in GroupSpec.model_fields if getattr(spec, name) != getattr(GroupSpec(), name)}
    if bool(own) + bool(spec.groups) + bool(spec.chips) > 1:
        raise InputError("[bus] is one group, or has [[bus.groups]], or has [[bus.chips]]; not a mix")
    for name in spec.settings.keys() - {name for part in parts for name in part.settings}:
        raise InputError(f"bus.settings has {name!r}, which none of the parts has")
    if (chip is None) == bool(spec.chips):
        raise InputError("a beamformer chip needs [[bus.chips]], and only a beamformer chip has them")
    if spec.kind == "memory" or any(one.kind == "memory" for one in spec.groups):
        if own != {"kind"} or not parts[0].is_digital:
            raise InputError(
                'a bus of kind "memory" is for digital words inside an FPGA, and has no other keys'
            )
        return Bus()
    if parts[0].kind == "fir":
        raise InputError('FIR taps need a bus of kind "memory"')
    if chip is not None:
        _check_chips(spec.chips, chip, elements)
        return Bus(chips=tuple(spec.chips))
    names = [(name, part) for part in parts for name in part.field_names]
    sources = {name: Source(index, part) for index, (name, part) in enumerate(names)}
    groups: list[Group] = []
    served: dict[str, list[int]] = {name: [] for name in sources}
    for one in spec.all_groups:
        groups.append(_group(one, sources, spec.settings, elements, sum(group.lines for group in groups)))
        for name in (item for item in one.word or sources if item in sources):
            served[name] += groups[-1].wiring
    if not all(served.values()):
        raise InputError(f"bus.word must hold each of {', '.join(sources)} once")
    for name, wired in served.items():
        _check_permutation(wired, elements, f"the wiring of {name}" if spec.groups else "bus.wiring")
    bus = Bus(groups=tuple(groups))
    require_range("the number of latch lines", bus.lines, 1, MAX_LINES)
    return bus


def _group(
    spec: GroupSpec, sources: Mapping[str, Source], settings: Mapping[str, str], elements: int, line: int
) -> Group:
    items = list(sources) if spec.word is None else spec.word
    word = build_word(items, sources, settings, parallel=spec.behind is not None)
    wiring = list(range(elements)) if spec.wiring is None else spec.wiring
    if any(items.count(name) > 1 for name in sources):
        raise InputError(f"bus.word must hold each of {', '.join(sources)} once")
    if not wiring or not set(items) & set(sources):
        raise InputError("each group of the bus needs a field in its word, and an element in its wiring")
    parts = () if spec.behind else tuple(sources[item].part for item in items if item in sources)
    address_bits = min((piece.bits for piece in word if piece.is_address), default=0)
    if spec.kind == "addressed" and not (len(parts) == 1 and address_bits):
        raise InputError("the word of an addressed group is one part that has an address")
    default = range(len(wiring)) if spec.kind == "addressed" else [0] * len(wiring)
    addresses = list(default) if spec.addresses is None else spec.addresses
    if len(addresses) != len(wiring) or (spec.kind == "addressed" and len(set(addresses)) < len(wiring)):
        raise InputError("bus.addresses needs one address for each place, and no two alike on one latch")
    if not 0 <= min(addresses) <= max(addresses) < 2**address_bits:
        raise InputError(
            f"this word has addresses 0 to {2**address_bits - 1}; for more parts, use several [[bus.groups]]"
        )
    return Group(spec.kind, word, tuple(wiring), tuple(addresses), line, parts)


def _check_chips(places: Sequence[ChipPlace], chip: Chip, elements: int) -> None:
    for place in places:
        require_range(f"the address of an {chip.name}", place.address, 0, 2**chip.address_bits - 1)
        if len(place.elements) != chip.channels:
            raise InputError(
                f"each {chip.name} lists {chip.channels} elements; {NO_ELEMENT} is an unused channel"
            )
    (select, address), count = Counter((place.select, place.address) for place in places).most_common(1)[0]
    if count > 1:
        raise InputError(f"two chips have address {address} on select {select}")
    selects = {place.select for place in places}
    if selects != set(range(len(selects))):
        raise InputError("the chips' selects must count from 0 with no gap")
    wired = [element for place in places for element in place.elements if element != NO_ELEMENT]
    _check_permutation(wired, elements, "the chips' elements")


def _check_permutation(wiring: Sequence[int], elements: int, what: str) -> None:
    if sorted(wiring) != list(range(elements)):
        missing = sorted(set(range(elements)) - set(wiring))
        raise InputError(
            f"{what} must be a permutation of the elements 0 to {elements - 1} (they count from 0); "
            + (f"{missing[0]} is missing" if missing else f"it has {len(wiring)} entries")
        )
