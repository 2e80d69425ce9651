"""A board's vendor-neutral Verilog: its AXI core, its serial data path, or the driver of its analog parts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from hwbeam.base.errors import InputError
from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.base.writing import MARK
from hwbeam.hardware.board import Board
from hwbeam.targets.firmware.toolchain import copied_sources
from hwbeam.targets.fpga.core import Core
from hwbeam.targets.fpga.programs import program_for
from hwbeam.targets.fpga.registers import Register, Window, register_map, windows
from hwbeam.targets.fpga.vectors import vectors_for
from hwbeam.targets.table.image import Table, image_size

_LINK_MODULES = ("uart", "crc", "request", "reply", "endpoint")
_SERIAL_MODULES = ("coefficients", "history", "accumulator")
_CORE_MODULES = (
    *("axi_lite", "control", "crossing", "table", "beam_select", "flow"),
    *("arithmetic", "complex_dot", "fir_bank", "adder_tree", "round", "delay"),
)
_MOST_SLOT_BYTES = 32768  # two of them fill the UP5K's single-port RAM, at a byte a word
_FEWEST_CLOCKS_A_BIT = 8
_MAX_BAUD_ERROR = 0.02
# Of the serial data path, beyond one clock for each product: between two outputs, and from input to output.
_SERIAL_SPARE_CLOCKS = {"iq": 7, "fir": 6}
_SERIAL_LATENCY = 6


@dataclass(frozen=True)
class Port:
    name: str
    is_input: bool
    bits: int = 0  # 0: not a vector

    @property
    def wires(self) -> list[str]:
        return [f"{self.name}[{bit}]" for bit in range(self.bits)] or [self.name]


@dataclass(frozen=True)
class FpgaDesign:
    """`hwb_top` and all below it. A digital board without a `core` gets the small serial data path."""

    board: Board
    table: Table
    clock_hz: float
    core: Core | None = None
    pin_bits: int = 0  # if not 0, the streams cross the pins in pieces of this width

    @property
    def stream_bits(self) -> tuple[int, int]:
        """Of an input word and of an output word."""
        if self.core is not None:
            return self.core.input_bits, self.core.output_bits
        assert self.board.datapath is not None
        return self.board.datapath.sample_bits, self.board.datapath.output_bits

    @property
    def ports(self) -> list[Port]:
        ports = [Port("clk", True), Port("rx", True), Port("tx", False)]
        if self.board.datapath is None:
            lines = Port("select_n" if self.board.chip else "latch", False, self.board.bus.lines)
            return [*ports, Port("sck", False), Port("mosi", False), lines]
        for side, bits in zip(("in", "out"), self.stream_bits, strict=True):
            enters = side == "in"
            ports += [Port(f"{side}_valid", enters), Port(f"{side}_ready", not enters)]
            ports += [Port(f"{side}_data", enters, self.pin_bits or bits), Port(f"{side}_last", enters)]
        return ports if self.core is None else [*ports, Port("trigger", True)]

    @property
    def wires(self) -> list[str]:
        return [wire for port in self.ports for wire in port.wires]

    @property
    def slot_bytes(self) -> int:
        """What the UART's endpoint takes. With a core, that is no more beams than the core holds."""
        if self.core is None:
            return min(self.board.storage.slot_bytes, _MOST_SLOT_BYTES)
        full = image_size(self.table.fields, self.core.elements, self.core.capacity)
        return min(self.board.storage.slot_bytes, full)

    def timing(self, at_pins: bool = True) -> tuple[int, int]:
        """Clocks between two beats, or two outputs of the serial data path; and the latency in clocks."""
        if self.core is not None:
            clocks = self.core.steps
            latency = self.core.latency
            words = (1, 1)
        else:
            kind = self.board.parts[0].kind
            elements = len(self.board.array)
            products = elements * len(self.board.channel.fields)
            clocks = products + _SERIAL_SPARE_CLOCKS[kind]
            latency = products + _SERIAL_LATENCY
            words = (2 * elements, 2) if kind == "iq" else (elements, 1)
        if at_pins and self.pin_bits:  # each word takes a clock for each piece, and one more
            pieces = (math.ceil(bits / self.pin_bits) for bits in self.stream_bits)
            clocks = max(clocks, *(count * (one + 1) for count, one in zip(words, pieces, strict=True)))
        return clocks, latency

    def sources(self) -> dict[str, str]:
        board = self.board
        values = self._values()
        files = _shipped((*_LINK_MODULES, "widen", "narrow") if self.pin_bits else _LINK_MODULES)
        files |= _rom("hwb_built_in", "The built-in table image.", list(self.table.image), 8)
        if board.datapath is None:
            program = program_for(board)
            half_period = math.ceil(self.clock_hz / board.firmware.spi_clock_hz / 2)
            values |= {"program": program, "half_period": half_period}
            files |= _shipped(["spi_master" if board.chip else "shifter"])
            files |= _rom("hwb_steps", "The program that sends a beam.", program.steps, program.step_bits)
            if program.lookup:
                files |= _rom("hwb_lookup", "The chips' register values, by code.", program.lookup, 8)
        else:
            values |= dict(zip(("input_bits", "output_bits"), self.stream_bits, strict=True))
            if self.core is None:
                files |= _shipped([*_SERIAL_MODULES, "filter_sum" if board.array.band else "weight_sum"])
            else:
                files |= self.core_sources() | {
                    "hwb_uart_control.v": render("hdl/uart_control.v.j2", **values)
                }
        return files | {"hwb_top.v": render("hdl/top.v.j2", **values)}

    def core_sources(self) -> dict[str, str]:
        """`hwb_core` and all below it."""
        values = self._core_values()
        return _shipped(_CORE_MODULES) | {
            f"hwb_{name}.v": render(f"hdl/{name}.v.j2", **values)
            for name in ("core", "registers", "table_rams")
        }

    def register_table(self) -> str:
        return render("hdl/registers.md.j2", **self._core_values())

    def core_support(self) -> dict[str, str]:
        """What goes with the core into a user's design: its driver, register table and vendors' files."""
        sources = list(self.core_sources())
        values = self._core_values()
        return copied_sources(data_folder("firmware") / "fpga") | {
            "hwb_core_registers.h": render("hdl/registers.h.j2", **values),
            "hwb_core.xdc": render("hdl/crossing.xdc.j2", **values),
            "hwb_core.sdc": render("hdl/crossing.sdc.j2", clock_hz=self.clock_hz, **values),
            "hwb_core_package.tcl": render("hdl/package.tcl.j2", sources=sources, **values),
            "hwb_core.f": f"// {MARK}. The core's sources.\n" + "".join(f"{one}\n" for one in sources),
            "registers.md": f"<!-- {MARK}. -->\n# The core's registers\n\n{self.register_table()}",
        }

    def testbench(self) -> dict[str, str]:
        assert self.core is not None
        vectors = vectors_for(self.core, self.table.codes)
        bench = render("hdl/testbench.v.j2", vectors=vectors, **self._core_values())
        return {"hwb_testbench.v": bench} | vectors.files(self.core)

    def _values(self) -> dict[str, Any]:
        baud = self.board.firmware.baud
        clocks = round(self.clock_hz / baud)
        if clocks < _FEWEST_CLOCKS_A_BIT or abs(self.clock_hz / clocks / baud - 1) > _MAX_BAUD_ERROR:
            raise InputError(f"a clock of {self.clock_hz:g} Hz cannot make {baud} baud; change firmware.baud")
        names = ("board", "table", "core", "clock_hz", "pin_bits", "ports", "slot_bytes")
        values = {name: getattr(self, name) for name in names} | {"clocks_per_bit": clocks, "program": None}
        return values | (self._core_values() if self.core else {})

    def _core_values(self) -> dict[str, Any]:
        assert self.core is not None
        registers = register_map(self.core, self.board.fingerprint)
        tables = windows(self.core)
        every: list[Register | Window] = [*registers, *tables]
        return {
            "board": self.board,
            "table": self.table,
            "core": self.core,
            "registers": registers,
            "windows": tables,
            "by_name": {one.name: one for one in every},
        }


def _shipped(modules: Iterable[str]) -> dict[str, str]:
    shipped = copied_sources(data_folder("firmware") / "hdl")
    return {name: shipped[name] for name in map("hwb_{}.v".format, modules)}


def _rom(name: str, title: str, words: list[int], bits: int) -> dict[str, str]:
    heading = [f"{MARK}. Do not edit: build again.", title]
    values = {"name": name, "words": words, "word_bits": bits, "address_bits": (len(words) - 1).bit_length()}
    return {f"{name}.v": render("hdl/table.v.j2", heading=heading, **values)}
