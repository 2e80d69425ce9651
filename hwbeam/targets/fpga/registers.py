"""The AXI4-Lite register map. The Verilog decoder, the C header and the manual's table are made from it."""

from dataclasses import dataclass

from hwbeam.targets.fpga.core import Core

CORE_ID = int.from_bytes(b"HWBC")
MAP_VERSION = 1  # raised only if a driver for the earlier map would go wrong


@dataclass(frozen=True)
class BitField:
    name: str
    low: int
    bits: int
    meaning: str
    constant: int | None = None

    @property
    def high(self) -> int:
        return self.low + self.bits - 1

    @property
    def mask(self) -> int:
        return (1 << self.bits) - 1 << self.low


@dataclass(frozen=True)
class Register:
    name: str
    offset: int
    access: str  # "R", "W" or "RW"
    fields: tuple[BitField, ...]
    per_beam: bool = False  # one for each simultaneous beam, 4 bytes apart

    @property
    def constant(self) -> int:
        return sum((field.constant or 0) << field.low for field in self.fields)


@dataclass(frozen=True)
class Window:
    """A table's codes, each in a word of its own."""

    name: str
    offset: int
    access: str
    meaning: str


def register_map(core: Core, fingerprint: int) -> list[Register]:
    def register(name: str, offset: int, access: str, *fields: BitField) -> Register:
        return Register(name, offset, access, fields, per_beam=name in ("SELECT", "CURRENT"))

    field = BitField
    return [
        register("ID", 0x00, "R", field("VALUE", 0, 32, '"HWBC"', CORE_ID)),
        register("VERSION", 0x04, "R", field("VALUE", 0, 32, "Of this map", MAP_VERSION)),
        register("FINGERPRINT", 0x08, "R", field("VALUE", 0, 32, "The board's, as in a table", fingerprint)),
        register(
            "SHAPE", 0x0C, "R",
            field("ELEMENTS", 0, 16, "The array's elements", core.elements),
            field("CODES", 16, 16, "For each element: I and Q, or its taps", core.codes),
        ),
        register(
            "FORMAT", 0x10, "R",
            field("CODE_BITS", 0, 8, "The width of a code", core.code_bits),
            field("SAMPLE_BITS", 8, 8, "The width of an input", core.path.sample_bits),
            field("OUTPUT_BITS", 16, 8, "The width of an output", core.path.output_bits),
            field("BEAMS", 24, 5, "Simultaneous beams", core.beams),
            field("MSB_ALIGNED", 29, 1, "1 for alignment to the top bit", int(core.alignment == "msb")),
            field("TRANSMIT", 30, 1, "1 for the transmit form", int(core.transmits)),
            field("FILTER", 31, 1, "1 for filter-and-sum", int(core.is_filter)),
        ),
        register(
            "CAPACITY", 0x14, "R",
            field("BEAMS", 0, 15, "The most beams in a table", core.capacity),
            # Less 1, so that a released driver finds what it expects in a core that takes one sample.
            field("EXTRA_SAMPLES", 16, 3, "The samples a clock, less 1", core.samples_per_clock - 1),
        ),
        register(
            "CONTROL", 0x20, "RW",
            field("TRIGGER", 0, 1, "The trigger steps the beams. 1 after a reset, unless the board holds"),
            field("INDEX", 1, 1, "A beat may name its beams in TUSER. 1 after a reset"),
        ),
        register(
            "STATUS", 0x24, "R",
            field("BUSY", 0, 1, "A write has not yet taken effect on the stream"),
            field("BANK", 1, 1, "The bank of the live table. Each commit changes it"),
            field("FREE_RUNNING", 2, 1, "The streams never wait, and lost beats are flagged"),
            field("BEAMS", 16, 15, "The beams in the live table"),
        ),
        register(
            "FLAGS", 0x28, "RW",
            field("SATURATED", 0, 16, "Bit n: simultaneous beam n has saturated. Write 1 to clear a flag"),
            field("BAD_INDEX", 16, 1, "A beat named a beam past the table's end, and kept the beam before"),
            field("REFUSED", 17, 1, "A write was refused"),
            field("LOST_INPUT", 18, 1, "Free-running: a beat came while the core was busy, and was lost"),
            field("LOST_OUTPUT", 19, 1, "Free-running: an output came while TREADY was low, and was lost"),
        ),
        register(
            "TABLE_CRC", 0x2C, "RW",
            field("VALUE", 0, 32, "Reads the live table's label. A write labels the next commit's table"),
        ),
        register(
            "COMMIT", 0x30, "W",
            field("BEAMS", 0, 15, "Makes the spare table live, with this many beams"),
            field("FIRST", 16, 14, "Simultaneous beam n becomes FIRST + n, or FIRST if that is past the end"),
            field("KEEP", 31, 1, "The beam numbers stay as they are. The table may not get shorter"),
        ),
        register(
            "SELECT", 0x40, "RW",
            field("BEAM", 0, 14, "The table's beam for simultaneous beam n"),
            field("HOLD", 31, 1, "Waits for the next SELECT without HOLD, so that several change together"),
        ),
        register("CURRENT", 0x80, "R", field("BEAM", 0, 14, "The beam in use, whatever chose it")),
    ]  # fmt: skip


def windows(core: Core) -> list[Window]:
    return [
        Window("LIVE_TABLE", core.window_bytes, "R", "The table in use"),
        Window("SPARE_TABLE", 2 * core.window_bytes, "RW", "The table that the next commit makes live"),
    ]
