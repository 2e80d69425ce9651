"""Between the bus and the RF parts: shift registers for parallel parts, and DACs for analog ones."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from hwbeam.base.errors import InputError
from hwbeam.hardware.bus import BusSpec, GroupSpec
from hwbeam.hardware.partfile import load_part
from hwbeam.hardware.parts import Dac, Part, ShiftRegister

Converter = ShiftRegister | Dac
_DAC_GROUP_KEYS = {"behind", "word", "wiring", "addresses", "startup"}
_DAC_MODES_THAT_MIX = (0, 3)  # shift registers sample on the rising clock edge


def load_converters(
    spec: BusSpec, parts: Sequence[Part], elements: int, folder: Path
) -> tuple[BusSpec, tuple[Converter, ...]]:
    """The parts that `behind` names, and the bus with each DAC's words written out as addressed groups."""
    converters: dict[str, Converter] = {}
    for name in sorted({group.behind for group in spec.all_groups if group.behind}):
        if not isinstance(part := load_part(name, folder), Converter):
            raise InputError(
                'bus.behind names a shift register or a DAC, such as "shift-register" or "ad5360"'
            )
        converters[name] = part
    fields = {name: part for part in parts for name in part.field_names}
    for group in spec.all_groups:
        _check_interfaces(group, converters.get(group.behind or ""), fields)
    if any(isinstance(part, Dac) for part in converters.values()):
        spec = _with_dac_words(spec, converters, fields, elements)
    return spec, tuple(converters.values())


def _check_interfaces(group: GroupSpec, converter: Converter | None, fields: Mapping[str, Part]) -> None:
    for part in (fields[item] for item in group.word or fields if item in fields):
        if converter is not None and (part.interface == "analog") != isinstance(converter, Dac):
            raise InputError(
                f'{part.name} has interface = "{part.interface}", '
                f"so it cannot be behind the {converter.name}; "
                "a DAC drives analog parts, and a shift register drives the others"
            )


def _with_dac_words(
    spec: BusSpec, converters: Mapping[str, Converter], fields: Mapping[str, Part], elements: int
) -> BusSpec:
    if spec.groups and spec.changed(GroupSpec.model_fields):
        raise InputError("[bus] is one group, or has [[bus.groups]]; not a mix")
    modes = {part.spi_mode for part in converters.values() if isinstance(part, Dac)}
    if "spi_mode" not in spec.model_fields_set and len(modes) > 1:
        raise InputError("the DACs on one bus must use the same SPI mode")
    spi_mode = spec.spi_mode if "spi_mode" in spec.model_fields_set else modes.pop()
    if "strobe" in spec.model_fields_set and spec.strobe != "select":
        raise InputError("a DAC is selected during its word, so remove bus.strobe")
    groups: list[GroupSpec] = []
    line = 0
    for group in spec.all_groups:
        converter = converters.get(group.behind or "")
        if isinstance(converter, Dac):
            groups += _dac_groups(group, converter, fields, elements, line)
        elif converter is None or spi_mode not in _DAC_MODES_THAT_MIX or group.kind != "shift-chain":
            raise InputError(
                "beside a DAC, the bus can have only other DACs, "
                "and (in SPI mode 0 or 3) chains of shift registers"
            )
        else:
            groups.append(group)
        line += group.line is None
    return BusSpec(groups=groups, strobe="select", spi_mode=spi_mode, **spec.changed(_other_keys()))


def _other_keys() -> set[str]:
    return BusSpec.model_fields.keys() - GroupSpec.model_fields.keys() - {"groups", "strobe", "spi_mode"}


def _dac_groups(
    group: GroupSpec, dac: Dac, fields: Mapping[str, Part], elements: int, line: int
) -> list[GroupSpec]:
    """One group for each field, all on the DAC's select."""
    if unused := group.model_fields_set & GroupSpec.model_fields.keys() - _DAC_GROUP_KEYS:
        raise InputError(f"a group behind a DAC has no {min(unused)}; the DAC's part file gives its word")
    names = list(fields) if group.word is None else group.word
    if not names or not set(names) <= fields.keys():
        raise InputError(f"behind a DAC, bus.word lists only fields: {', '.join(fields)}")
    wiring = list(range(elements)) if group.wiring is None else group.wiring
    needed = len(wiring) * len(names)
    channels = list(range(needed)) if group.addresses is None else group.addresses
    if needed > dac.channels:
        raise InputError(
            f"this group needs {needed} DAC channels, and the {dac.name} has {dac.channels}; "
            "give each DAC one of [[bus.groups]], with its wiring"
        )
    if len(channels) != needed or len(set(channels) & set(range(dac.channels))) != needed:
        raise InputError(
            f"bus.addresses needs {needed} different DAC channels from 0 to {dac.channels - 1}: "
            f"for each element in the wiring, those of {' and '.join(names)}"
        )
    return [
        GroupSpec(
            kind="addressed",
            behind=group.behind,
            word=[piece for item in dac.word for piece in _expand(item, name, fields[name], dac)],
            wiring=wiring,
            address_bits=dac.address_bits,
            addresses=[dac.first_address + channel for channel in channels[index :: len(names)]],
            startup=[] if index else [*dac.startup, *group.startup],
            line=line if index else None,
        )
        for index, name in enumerate(names)
    ]


def _expand(item: str, field: str, part: Part, dac: Dac) -> list[str]:
    """A field with fewer bits than the DAC is aligned to the left, so that it spans the whole range."""
    if item != "value":
        return [item]
    if part.sent_bits > dac.bits or part.bit_order != "msb-first":
        raise InputError(f"the {dac.name} takes words of up to {dac.bits} bits, most significant bit first")
    if part.kind == "iq" and part.offset_binary == dac.signed:
        coding = "two's complement" if dac.signed else "unsigned values"
        raise InputError(
            f"the {dac.name} takes {coding}, so {part.name} needs offset_binary = "
            f"{str(not dac.signed).lower()}"
        )
    return [field, *filter(None, ["0" * (dac.bits - part.sent_bits)])]
