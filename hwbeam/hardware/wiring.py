"""Checking a board file's [bus] table against its parts, and building the bus from it."""

from collections import Counter
from collections.abc import Mapping, Sequence

from hwbeam.base.errors import InputError, require_range
from hwbeam.hardware.bus import (
    CHIP_KEYS,
    MAX_LINES,
    NO_ELEMENT,
    WORD_KEYS,
    Bus,
    BusSpec,
    ChipPlace,
    Group,
    GroupSpec,
)
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.parts import Part
from hwbeam.hardware.words import Source, binary, build_word


def build_bus(spec: BusSpec, parts: Sequence[Part], chip: Chip | None, elements: int) -> Bus:
    """`parts` are in the order of the channel's fields."""
    group_keys = set(spec.changed(GroupSpec.model_fields))
    if bool(group_keys) + bool(spec.groups) + bool(spec.chips) > 1:
        raise InputError("[bus] is one group, or has [[bus.groups]], or has [[bus.chips]]; not a mix")
    if unknown := spec.settings.keys() - {name for part in parts for name in part.settings}:
        raise InputError(f"bus.settings has {min(unknown)!r}, which none of the parts has")
    if (chip is None) == bool(spec.chips):
        raise InputError("a beamformer chip needs [[bus.chips]], and only a beamformer chip has them")
    if misplaced := list(spec.changed(WORD_KEYS if chip else (*CHIP_KEYS, "amplifiers"))):
        raise InputError(
            f"bus.{misplaced[0]} is {'not' if chip else 'only'} for boards with beamformer chips"
        )
    if spec.kind == "memory" or any(one.kind == "memory" for one in spec.groups):
        if group_keys != {"kind"} or spec.changed(WORD_KEYS) or not parts[0].is_digital:
            raise InputError(
                'a bus of kind "memory" is for digital words inside an FPGA, and has no other keys'
            )
        return Bus()
    if parts[0].kind == "fir":
        raise InputError('FIR taps need a bus of kind "memory"')
    if chip is not None:
        _check_chips(spec.chips, chip, elements)
        _check_chip_options(spec, chip, elements)
        return Bus(chips=tuple(spec.chips), spec=spec, has_transmit_path=chip.transmit is not None)
    names = [(name, part) for part in parts for name in part.field_names]
    sources = {name: Source(index, part) for index, (name, part) in enumerate(names)}
    groups: list[Group] = []
    served: dict[str, list[int]] = {name: [] for name in sources}
    for one in spec.all_groups:
        groups.append(_group(one, sources, spec.settings, elements, Bus(tuple(groups)).lines))
        for name in (item for item in one.word or sources if item in sources):
            served[name] += groups[-1].wiring
    if not all(served.values()):
        raise InputError(f"bus.word must hold each of {', '.join(sources)} once")
    for name, wired in served.items():
        _check_permutation(wired, elements, f"the wiring of {name}" if spec.groups else "bus.wiring")
    _check_shared_addresses(groups)
    bus = Bus(tuple(groups), spec=spec, offset_binary=any(part.offset_binary for part in parts))
    require_range("the number of latch lines", bus.lines, 1, MAX_LINES)
    return bus


def _group(
    spec: GroupSpec, sources: Mapping[str, Source], settings: Mapping[str, str], elements: int, line: int
) -> Group:
    """`line` is the first one that no earlier group uses."""
    items = list(sources) if spec.word is None else spec.word
    word = build_word(items, sources, settings, spec.behind is not None, spec.address_bits)
    wiring = list(range(elements)) if spec.wiring is None else spec.wiring
    if any(items.count(name) > 1 for name in sources):
        raise InputError(f"bus.word must hold each of {', '.join(sources)} once")
    if not wiring or not set(items) & set(sources):
        raise InputError("each group of the bus needs a field in its word, and an element in its wiring")
    parts = () if spec.behind else tuple(sources[item].part for item in items if item in sources)
    for part in parts:
        if part.interface != "serial":
            driver = '"shift-register"' if part.interface == "parallel" else 'a DAC, such as "ad5360"'
            raise InputError(f"{part.name} has only {part.interface} inputs; set bus.behind to {driver}")
    if len(wiring) % spec.elements_per_word or (spec.kind == "addressed" and spec.elements_per_word > 1):
        raise InputError(
            f"bus.elements_per_word must divide the group's {len(wiring)} elements, "
            "and is 1 in an addressed group"
        )
    address_bits = min((piece.bits for piece in word if piece.is_address), default=0)
    if spec.address_bits and "address" not in items:
        raise InputError("bus.address_bits needs the item 'address' in bus.word")
    if spec.kind == "addressed" and not (len(parts) <= 1 and address_bits):
        raise InputError("the word of an addressed group is one part that has an address")
    default = range(len(wiring)) if spec.kind == "addressed" else [0] * len(wiring)
    addresses = list(default) if spec.addresses is None else spec.addresses
    if len(addresses) != len(wiring) or (spec.kind == "addressed" and len(set(addresses)) < len(wiring)):
        raise InputError("bus.addresses needs one address for each place, and no two alike on one latch")
    if not 0 <= min(addresses) <= max(addresses) < 2**address_bits:
        raise InputError(
            f"this word has addresses 0 to {2**address_bits - 1}; for more parts, use several [[bus.groups]]"
        )
    group = Group(
        spec.kind,
        word,
        tuple(wiring),
        tuple(addresses),
        line if spec.line is None else spec.line,
        parts,
        spec.elements_per_word,
        binary(spec.head or ""),
        binary(spec.tail or ""),
        tuple(map(binary, spec.startup)),
        spec.line is not None,
    )
    if group.shares_line and group.first_line + group.lines > line:
        raise InputError(f"a group's line = {spec.line} must name lines that earlier groups use")
    return group


def _check_shared_addresses(groups: Sequence[Group]) -> None:
    used = Counter(
        (group.first_line, address)
        for group in groups
        if group.kind == "addressed"
        for address in group.addresses
    )
    for (line, address), count in used.items():
        if count > 1:
            raise InputError(f"two groups on line {line} both use address {address}")


def _check_chip_options(spec: BusSpec, chip: Chip, elements: int) -> None:
    amplifiers = spec.amplifiers
    if spec.beam_ram and chip.beam_ram is None:
        raise InputError(f"bus.beam_ram: the part file of {chip.name} describes no beam RAM")
    for name in spec.changed(("tr_control", "invert_switch_driver", "negative_switch_driver")):
        if amplifiers is None or chip.transmit is None:
            raise InputError(f"bus.{name} needs [bus.amplifiers], and a part with a transmit path")
    if amplifiers is None or amplifiers.kind == "none":
        if spec.negative_switch_driver:
            raise InputError("bus.negative_switch_driver is set with the bias, so it needs amplifiers")
        return
    if chip.bias is None:
        raise InputError(
            f"bus.amplifiers: this part file of {chip.name} has no [bias] table; "
            'use the shipped part "adar1000"'
        )
    if not spec.read_back:
        raise InputError(
            "bus.amplifiers needs bus.read_back, "
            "because the gate voltages are read back before they are trusted; "
            "wire the chips' data output"
        )
    amplifiers.check(chip.bias.volts_per_code, elements)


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
