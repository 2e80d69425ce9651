"""The sizes of a digital board's AXI core, and how its numbers are packed into the streams and the RAMs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Bools, Ints
from hwbeam.base.text import counted
from hwbeam.hardware.board import Board
from hwbeam.hardware.datapath import Alignment, DataPath
from hwbeam.hardware.fpga import MAX_MULTIPLIERS, MAX_TABLE_BEAMS

_WEIGHT_TABLE_BEAMS = 256  # two banks of these fit the smallest block RAM of most families
_FILTER_TABLE_BEAMS = 4  # a beam of filters takes several block RAMs
_PIPELINE_CLOCKS = 13  # the core's latency, without its steps and its adder tree
_REGISTER_ADDRESS_BITS = 8
_MAX_TABLE_CODES = 2**22  # in both banks; more than the block RAM of all but the largest FPGAs


def bits_for(count: int) -> int:
    """The width of an index, which is never 0."""
    return max(1, (count - 1).bit_length())


def whole_bytes(bits: int) -> int:
    """In bits. AXI4-Stream data is made of bytes."""
    return 8 * math.ceil(bits / 8)


@dataclass(frozen=True)
class Core:
    """A lane is one RAM of the table, and a step is one clock of the work on a beat."""

    path: DataPath
    elements: int
    codes: int  # for each element: I and Q, or its taps
    code_bits: int
    is_filter: bool
    transmits: bool
    beams: int  # at the same time
    capacity: int  # the beams in a table
    element_lanes: int
    code_lanes: int
    samples_per_clock: int  # of each channel, in one beat
    alignment: Alignment

    @property
    def lanes(self) -> int:
        return self.element_lanes * self.code_lanes

    @property
    def passes(self) -> int:
        return math.ceil(self.codes / self.code_lanes)

    @property
    def steps(self) -> int:
        return math.ceil(self.elements / self.element_lanes) * self.passes

    @property
    def multipliers(self) -> int:
        return self.beams * (self.lanes if self.is_filter else 4 * self.elements * self.samples_per_clock)

    @property
    def terms(self) -> int:
        """Of each adder tree."""
        return self.lanes if self.is_filter else self.beams if self.transmits else self.elements

    @property
    def latency(self) -> int:
        """Clocks from the edge that accepts a beat to the first edge that can deliver its result."""
        return _PIPELINE_CLOCKS + self.steps + (self.terms - 1).bit_length()

    @property
    def fifo_bits(self) -> int:
        """The output FIFO holds all that is in the pipeline at full rate, and two more."""
        return bits_for(math.ceil(self.latency / self.steps) + 2)

    @property
    def input_shape(self) -> tuple[int, ...]:
        """At one time. A beat holds `samples_per_clock` of these."""
        if self.is_filter:
            return (self.elements,)
        return (self.beams if self.transmits else self.elements, 2)

    @property
    def output_shape(self) -> tuple[int, ...]:
        if self.is_filter:
            return (self.beams,)
        return (self.elements if self.transmits else self.beams, 2)

    @property
    def inputs(self) -> int:
        return self.samples_per_clock * math.prod(self.input_shape)

    @property
    def outputs(self) -> int:
        return self.samples_per_clock * math.prod(self.output_shape)

    @property
    def input_bits(self) -> int:
        return self.inputs * whole_bytes(self.path.sample_bits)

    @property
    def output_bits(self) -> int:
        return self.outputs * whole_bytes(self.path.output_bits)

    @property
    def index_bits(self) -> int:
        return bits_for(self.capacity)

    @property
    def element_bits(self) -> int:
        return bits_for(self.elements)

    @property
    def step_bits(self) -> int:
        return bits_for(self.steps)

    @property
    def row_words(self) -> int:
        """What a beam takes of each lane's RAM."""
        return 1 << (self.steps - 1).bit_length()

    @property
    def ram_words(self) -> int:
        return 2 * self.capacity * self.row_words

    @property
    def history_words(self) -> int:
        """Of each lane of hwb_fir_bank.v."""
        time_bits = bits_for(max(self.codes + 1, self.passes * self.code_lanes))
        return self.steps // self.passes << time_bits if self.is_filter else 0

    @property
    def element_stride(self) -> int:
        """In bytes of the AXI4-Lite address, where each code has a word."""
        return 4 << bits_for(self.codes)

    @property
    def beam_stride(self) -> int:
        return self.element_stride << self.element_bits

    @property
    def window_bytes(self) -> int:
        return max(self.beam_stride * self.capacity, 1 << _REGISTER_ADDRESS_BITS)

    @property
    def address_bits(self) -> int:
        return bits_for(self.window_bytes) + 2

    def lowest_bit(self, bits: int) -> int:
        """Where a number of this width starts, within its bytes of TDATA."""
        return whole_bytes(bits) - bits if self.alignment == "msb" else 0

    def packed(self, numbers: Ints, bits: int) -> int:
        """The TDATA of one beat, whose `numbers` are by time and then by channel."""
        stride = whole_bytes(bits)
        by_channel = numbers.swapaxes(0, 1).ravel() << self.lowest_bit(bits)
        return sum(number % 2**stride << stride * at for at, number in enumerate(by_channel.tolist()))

    def first_beams(self, count: int) -> list[int]:
        """The beam of each output, when a table of `count` beams is new."""
        return [output if output < count else 0 for output in range(self.beams)]

    def ram_contents(self, codes: Ints) -> list[dict[int, int]]:
        """For each lane, the words of bank 0 by their addresses."""
        lanes: list[dict[int, int]] = [{} for _ in range(self.lanes)]
        for (beam, element, number), code in np.ndenumerate(codes):
            group, element_lane = divmod(element, self.element_lanes)
            turn, code_lane = divmod(number, self.code_lanes)
            address = beam * self.row_words + group * self.passes + turn
            lanes[element_lane * self.code_lanes + code_lane][address] = int(code)
        return lanes

    def model(self, codes: Ints, samples: Ints) -> Ints:
        """The outputs by time, for the codes of each simultaneous beam."""
        if self.transmits:
            return self.path.weight_and_split(codes, samples)
        one_beam = self.path.filter_and_sum if self.is_filter else self.path.weight_and_sum
        return np.stack([one_beam(beam, samples) for beam in codes], axis=1)

    def saturates(self, codes: Ints, samples: Ints) -> Bools:
        """By time and simultaneous beam. On transmit, every beam shows whether any element did."""
        path = self.path
        limit = 2 ** (self.path.output_bits - 1)
        unlimited = replace(self, path=_Unlimited(**vars(path))).model(codes, samples)
        outside = (unlimited < -limit) | (unlimited >= limit)
        by_beam = outside.reshape(len(samples), 1 if self.transmits else self.beams, -1).any(axis=-1)
        return np.broadcast_to(by_beam, (len(samples), self.beams))


class _Unlimited(DataPath):
    def _saturated(self, values: Ints) -> Ints:
        return values


def core_of(board: Board, table_beams: int, clock_hz: float) -> Core:
    """Filters get the fewest multipliers that keep up at `clock_hz`, unless the board says how many."""
    spec = board.firmware.fpga
    band = board.array.band
    path = board.datapath
    assert path is not None
    elements = len(board.array)
    codes = len(board.channel.fields)
    if band is None:
        if spec.multipliers is not None:
            raise InputError(
                f"the number of multipliers can be chosen for filter-and-sum only; {board.name} has complex "
                "weights, which take four for each element and beam"
            )
        lanes = elements, codes
    elif spec.transmit:
        raise InputError(f"the transmit core has complex weights, and {board.name} has filters")
    elif spec.samples_per_clock > 1:
        raise InputError(
            f"firmware.fpga.samples_per_clock is for complex weights, and {board.name} has filters, "
            "which take at most one sample a clock"
        )
    else:
        lanes = _filter_lanes(elements, codes, spec.multipliers, int(clock_hz / band.sample_rate_hz))
    most = spec.table_beams or MAX_TABLE_BEAMS
    if table_beams > most:
        raise InputError(
            f"the table has {table_beams} beams, and the core holds {most}; "
            f"{'raise firmware.fpga.table_beams, or ' if most < MAX_TABLE_BEAMS else ''}use fewer"
        )
    wanted = spec.table_beams or max(table_beams, _FILTER_TABLE_BEAMS if band else _WEIGHT_TABLE_BEAMS)
    form = band is not None, spec.transmit, spec.simultaneous_beams
    packing = spec.samples_per_clock, board.datapath_spec.alignment
    core = Core(path, elements, codes, board.parts[0].bits, *form, 2 ** bits_for(wanted), *lanes, *packing)
    if core.lanes * core.ram_words > _MAX_TABLE_CODES:
        raise InputError(
            f"a table of {core.capacity} such beams is too large for an FPGA's RAM; "
            "use fewer beams, or lower firmware.fpga.table_beams"
        )
    if band is not None and core.steps * band.sample_rate_hz > clock_hz:
        warn(
            f"with {counted(core.lanes, 'multiplier')} a sample takes {core.steps} clocks, so "
            f"{band.sample_rate_hz:g} samples a second need a clock of "
            f"{core.steps * band.sample_rate_hz / 1e6:.4g} MHz, not {clock_hz / 1e6:g}"
        )
    return core


def warn_of_unstated_alignment(board: Board) -> None:
    """Converters differ in where they put a number that does not fill its bytes."""
    spec = board.datapath_spec
    places = [
        f"{action} bits {bits - 1}:0 of its {whole_bytes(bits)}"
        for action, bits in (
            ("takes each input from", spec.sample_bits),
            ("puts each output in", spec.output_bits),
        )
        if bits != whole_bytes(bits)
    ]
    if places and "alignment" not in spec.model_fields_set:
        warn(
            f"the core {', and '.join(places)}; if your converters use the top bits, as an RFSoC's do, "
            'set datapath.alignment = "msb", or else "lsb" to confirm this'
        )


def _filter_lanes(elements: int, taps: int, multipliers: int | None, clocks: int) -> tuple[int, int]:
    """How many elements, and how many taps of each, are worked on at once."""
    choices = [
        (math.ceil(elements / across) * math.ceil(taps / along), across * along, along, across)
        for across in range(1, elements + 1)
        for along in range(1, min(taps, (multipliers or MAX_MULTIPLIERS) // across) + 1)
    ]
    fast_enough = [choice for choice in choices if multipliers is None and choice[0] <= clocks]
    # Lanes that share an element each keep a copy of its history, so separate elements take less RAM.
    *_, along, across = min(fast_enough, key=lambda one: one[1:]) if fast_enough else min(choices)
    return across, along
