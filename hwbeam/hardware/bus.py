"""A board's bus. All parts share one clock and one data line, and latch or select lines tell them apart."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import Field

from hwbeam.base.errors import InputError
from hwbeam.base.tomlfile import Section
from hwbeam.hardware.amplifiers import Amplifiers
from hwbeam.hardware.parts import Bits, Part
from hwbeam.hardware.steps import ControlLine
from hwbeam.hardware.words import WordPiece

MAX_LINES = 64
NO_ELEMENT = -1
MAX_CHIPS = 255

# Keys of [bus] that were added after the first release. They enter the fingerprint only where they are set.
CHIP_KEYS = ("tr_control", "load", "beam_ram", "invert_switch_driver", "negative_switch_driver")
WORD_KEYS = ("strobe", "spi_mode", "ldac")


class GroupSpec(Section):
    kind: Literal["shift-chain", "separate-latches", "addressed", "memory"] = "shift-chain"
    word: list[str] | None = Field(default=None, max_length=64)
    wiring: list[int] | None = None
    addresses: list[int] | None = None
    behind: str | None = None  # a shift register with the parts in parallel mode, or a DAC
    address_bits: int = Field(default=0, ge=0, le=8)  # of an "address" item in `word`
    elements_per_word: int = Field(default=1, ge=1, le=256)
    head: Bits | None = None  # sent before each word's elements
    tail: Bits | None = None  # and after them
    startup: list[Bits] = Field(default_factory=list, max_length=200)
    line: int | None = Field(
        default=None, ge=0, lt=MAX_LINES
    )  # the first line of an earlier group, to share it


class ChipPlace(Section):
    select: int = Field(default=0, ge=0, lt=MAX_LINES)
    address: int = Field(default=0, ge=0)
    elements: list[int]  # on each of its channels


class BusSpec(GroupSpec):
    """The [bus] table. It describes one group of parts, or lists several groups or beamformer chips."""

    groups: list[GroupSpec] = Field(default_factory=list)
    settings: dict[str, str] = Field(default_factory=dict)
    strobe: Literal["latch", "select"] = "latch"  # a high pulse after each word, or low during it
    spi_mode: int = Field(default=0, ge=0, le=3)
    ldac: bool = False  # a low pulse on one more line updates all outputs together

    chips: list[ChipPlace] = Field(default_factory=list, max_length=MAX_CHIPS)
    read_back: bool = True
    amplifiers: Amplifiers | None = None
    tr_control: Literal["spi", "pin", "external"] = "spi"  # external: something else drives the TR pin
    load: Literal["spi", "pins"] = "spi"
    beam_ram: bool = False
    invert_switch_driver: bool = False
    negative_switch_driver: bool = False
    # A product with its own controller. It cannot transmit, and `hwbeam sim` serves it in its own protocol.
    kit: Literal["phaser", "open-source-ris"] | None = None

    @property
    def is_open_source_ris(self) -> bool:
        return self.kit == "open-source-ris"

    @property
    def all_groups(self) -> Sequence[GroupSpec]:
        return [] if self.chips or self.kind == "memory" else self.groups or [self]

    def changed(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of these keys that do not have their default value."""
        default = BusSpec()
        return {name: getattr(self, name) for name in names if getattr(self, name) != getattr(default, name)}


@dataclass(frozen=True)
class Group:
    kind: str
    word: tuple[WordPiece, ...]  # the bits of one element
    wiring: tuple[int, ...]  # the element at each place; in a chain, nearest the controller first
    addresses: tuple[int, ...]
    first_line: int
    parts: tuple[Part, ...]  # those connected directly to the bus, in the order sent
    elements_per_word: int = 1
    head: str = ""  # this and the next two are binary digits
    tail: str = ""
    startup: tuple[str, ...] = ()
    shares_line: bool = False

    @property
    def words(self) -> int:
        return len(self.wiring) // self.elements_per_word

    @property
    def lines(self) -> int:
        return self.words if self.kind == "separate-latches" else 1

    @property
    def word_bits(self) -> int:
        return sum(piece.bits for piece in self.word)

    @property
    def is_plain(self) -> bool:
        """Whether each word is one element's bits and nothing else is ever sent."""
        return self.elements_per_word == 1 and not (
            self.head or self.tail or self.startup or self.shares_line
        )


@dataclass(frozen=True)
class Bus:
    groups: tuple[Group, ...] = ()
    chips: tuple[ChipPlace, ...] = ()
    spec: BusSpec = field(default_factory=BusSpec)
    offset_binary: bool = False
    has_transmit_path: bool = False

    @property
    def lines(self) -> int:
        """How many latch or select lines there are."""
        ends = [group.first_line + group.lines for group in self.groups]
        return max(ends + [place.select + 1 for place in self.chips], default=0)

    @property
    def lines_are_selects(self) -> bool:
        """Selects rest high, and latches rest low."""
        return bool(self.chips) or self.spec.strobe == "select"

    @property
    def is_plain(self) -> bool:
        """Whether it is only latched words in SPI mode 0, one for each element."""
        special = self.chips or self.offset_binary or self.spec.changed(WORD_KEYS)
        return not special and all(group.is_plain for group in self.groups)

    @property
    def needs_startup(self) -> bool:
        """Whether the parts have settings that a loss of power clears."""
        return bool(self.chips) or any(group.startup for group in self.groups)

    @property
    def amplifiers(self) -> Amplifiers | None:
        """None if there are none, or if the board file does not say."""
        stated = self.spec.amplifiers
        return stated if stated is not None and stated.kind != "none" else None

    @property
    def can_transmit(self) -> bool:
        return self.has_transmit_path and self.spec.amplifiers is not None and self.spec.kit is None

    @property
    def is_drivable(self) -> bool:
        """Whether a driver of hwbeam's can reach the parts."""
        return not self.spec.is_open_source_ris

    def require_drivable(self, board_name: str) -> None:
        if not self.is_drivable:
            raise InputError(
                f"{board_name} is an OpenSourceRIS, whose cells only its own firmware can drive; "
                "flash it on a port such as ris:///dev/ttyUSB0"
            )

    def require_transmit(self, board_name: str) -> None:
        if self.spec.kit == "phaser":
            raise InputError(f"{board_name} cannot transmit: the Phaser kit's array only receives")
        if self.chips and not self.has_transmit_path:
            raise InputError(
                f"the part file of {board_name}'s chips has no [transmit] table; "
                'the shipped part "adar1000" has one'
            )
        if not self.has_transmit_path:
            raise InputError(
                f"{board_name} has one signal path and no T/R switch, so it has no transmit mode; "
                "its beams need no mode, whichever way the signal travels"
            )
        if not self.can_transmit:
            raise InputError(
                f"{board_name} cannot transmit until its board file says what is on the chips' PA bias pins; "
                'add [bus.amplifiers] with pinch_off_v, gate_limit_v and operating_v, or with kind = "none"'
            )

    @property
    def control_lines(self) -> dict[ControlLine, int]:
        """The controller's outputs other than latches and selects, each with the level at which it rests."""
        lines: dict[ControlLine, int] = {}
        if self.amplifiers is not None and self.amplifiers.drain_enable is not None:
            lines["drain"] = int(self.amplifiers.drain_enable == "active-low")
        if self.spec.tr_control == "pin":
            lines["tr"] = 0
        if self.spec.load == "pins":
            lines["rx_load"] = 0
        if self.spec.load == "pins" and self.can_transmit:
            lines["tx_load"] = 0
        if self.spec.ldac:
            lines["ldac"] = 1
        return lines

    @property
    def power_good_level(self) -> int | None:
        """The level of the controller's input while the gates' supply is good; None without that input."""
        if self.amplifiers is None or self.amplifiers.power_good is None:
            return None
        return int(self.amplifiers.power_good == "active-high")

    @property
    def wiring(self) -> tuple[int, ...]:
        """The elements in the order of their places."""
        places = [group.wiring for group in self.groups] or [tuple(place.elements) for place in self.chips]
        return tuple(dict.fromkeys(element for row in places for element in row if element != NO_ELEMENT))

    def facts(self) -> list[Any]:
        """For the fingerprint. Stored tables hold it, so it must not change for an existing board."""
        facts: list[Any] = []
        if self.chips:
            facts.append([[place.select, place.address, place.elements] for place in self.chips])
        for group in self.groups:
            pieces = [
                [piece.bits, piece.field, piece.constant, piece.lsb_first]
                + ([piece.first_bit, piece.is_address] if piece.first_bit or piece.is_address else [])
                for piece in group.word
            ]
            facts += [pieces, group.wiring]
            if group.kind != "shift-chain":
                facts += [group.kind, group.addresses]
            if not group.is_plain:
                facts.append(
                    [group.elements_per_word, group.head, group.tail, group.startup, group.first_line]
                )
        options = self.spec.changed((*CHIP_KEYS, *WORD_KEYS))
        if self.amplifiers is not None:  # so that firmware with other gate voltages is noticed
            # The upper limit is left out, so that stating it keeps a board's tables and calibrations.
            options["amplifiers"] = self.amplifiers.model_dump(
                exclude_defaults=True, exclude={"gate_upper_limit_v"}
            )
        if self.offset_binary:
            options["offset_binary"] = True
        return [*facts, options] if options else facts

    def check_chains(self) -> None:
        """Only the part at the far end of a chain may lack a serial output."""
        for group in self.groups:
            is_long = group.kind == "shift-chain" and group.words > 1
            for part in group.parts[not is_long :] if is_long or group.elements_per_word == 1 else ():
                if not part.serial_output:
                    raise InputError(
                        f"{part.name} has no serial output, so it cannot be chained; put it "
                        'behind = "shift-register", or give it a group of kind "separate-latches"'
                    )
