"""An FPGA project: the vendor-neutral HDL for a board, and its build for an iCE40 UP5K."""

import math
import re
from dataclasses import dataclass

from hwbeam.base.errors import InputError, warn
from hwbeam.base.resources import data_folder
from hwbeam.base.templates import render
from hwbeam.base.writing import MARK
from hwbeam.firmware.toolchain import Recipe, copied_sources
from hwbeam.hardware.board import Board
from hwbeam.hardware.words import WordPiece
from hwbeam.table.image import Table

_LINK_MODULES = ("uart", "crc", "request", "reply", "endpoint")
_PATH_MODULES = ("coefficients", "history", "accumulator")
_MOST_SLOT_BYTES = 32768  # two of them fill the UP5K's single-port RAM, at a byte a word
_BLOCK_RAM_BYTES = 15360
_PINS, _CONTROL_PINS = 39, 9
_FEWEST_CLOCKS_A_BIT = 8
_MAX_BAUD_ERROR = 0.02
_BIT_STEP, _LATCH_STEP = 2, 3
_SPARE_CLOCKS = {"iq": 7, "fir": 6}  # between two outputs, beyond one for each product
_RESOURCES = {"logic_cells": "LC", "block_rams": "RAM", "single_port_rams": "SPRAM", "multipliers": "DSP"}


@dataclass(frozen=True)
class ShifterProgram:
    steps: list[int]
    step_bits: int
    half_period: int


def _modules(board: Board) -> list[str]:
    """Those of firmware/hdl that this board needs."""
    if board.chip is not None or any(part.words for part in board.parts):
        raise InputError(
            "the FPGA drives shift-register parts that take their code as it is; use a microcontroller target"
        )
    path = (*_PATH_MODULES, "filter_sum" if board.array.band else "weight_sum")
    return [f"hwb_{name}.v" for name in (*_LINK_MODULES, *(("shifter",) if board.bus.groups else path))]


def hdl_sources(board: Board, table: Table) -> dict[str, str]:
    shipped = copied_sources(data_folder("firmware") / "hdl")
    files = {name: shipped[name] for name in _modules(board)}
    clock_hz, baud = board.firmware.ice40.clock_hz, board.firmware.baud
    clocks_per_bit = round(clock_hz / baud)
    if clocks_per_bit < _FEWEST_CLOCKS_A_BIT or abs(clock_hz / clocks_per_bit / baud - 1) > _MAX_BAUD_ERROR:
        raise InputError(f"a clock of {clock_hz:g} Hz cannot make {baud} baud; change firmware.baud")
    shifter = _shifter_program(board) if board.bus.groups else None
    files |= {
        "hwb_top.v": render(
            "hdl/top.v.j2",
            board=board,
            table=table,
            shifter=shifter,
            clocks_per_bit=clocks_per_bit,
            element_bytes=sum(field.size_bytes for field in table.fields),
            slot_bytes=min(board.storage.slot_bytes, _MOST_SLOT_BYTES),
        ),
    }
    files |= _rom("hwb_built_in", "The built-in table image.", list(table.image), 8)
    return files | (
        _rom("hwb_steps", "The shifter's program.", shifter.steps, shifter.step_bits) if shifter else {}
    )


def lack_of_room(board: Board, table: Table) -> str | None:
    """Why the UP5K cannot take this board, where that is plain without trying."""
    path, beam_bytes = board.datapath, len(table.image) // len(table)
    if len(table.image) + beam_bytes * (2 if board.bus.groups else 3) > _BLOCK_RAM_BYTES:
        lack = "block RAM"
    elif (
        path is not None
        and not board.bus.groups
        and path.sample_bits + path.output_bits + _CONTROL_PINS > _PINS
    ):
        lack = "pins"
    else:
        return None
    return (
        f"the UP5K has not enough {lack} for this, "
        "so the project is not compiled; its HDL suits a larger FPGA"
    )


def ice40_recipe(board: Board) -> Recipe:
    place = [
        "nextpnr-ice40",
        "--up5k",
        "--package",
        "sg48",
        "--freq",
        f"{board.firmware.ice40.clock_hz / 1e6:g}",
    ]
    place += [
        "--seed",
        "1",
        "--pcf",
        "pins.pcf",
        "--pcf-allow-unconstrained",
        "--json",
        "firmware.json",
        "--asc",
        "firmware.asc",
    ]
    commands = [["yosys", "-q", "-s", "synthesis.ys"], place, ["icepack", "firmware.asc", "firmware.bin"]]
    return Recipe(commands, ("firmware.bin",), "yosys, nextpnr-ice40 and fpga-icestorm")


def ice40_files(board: Board, sources: list[str]) -> dict[str, str]:
    script = f"read_verilog {' '.join(sources)}\nsynth_ice40 -top hwb_top -dsp -spram -json firmware.json\n"
    pins = "".join(f"set_io {port} {pin}\n" for port, pin in board.firmware.ice40.pins.items())
    return {
        "synthesis.ys": f"# {MARK}.\n{script}",
        "pins.pcf": f"# {MARK}, from firmware.ice40.pins.\n{pins}",
    }


def usage_printed(board: Board, output: str) -> dict[str, int | float]:
    """From nextpnr's log, which has its final figures last."""
    usage: dict[str, int | float] = {}
    for key, cell in _RESOURCES.items():
        for used, available in re.findall(rf"ICESTORM_{cell}:\s*(\d+)/\s*(\d+)", output)[-1:]:
            usage |= {key: int(used), f"{key}_available": int(available)}
    for megahertz in re.findall(r"Max frequency for clock.*?: ([\d.]+) MHz", output)[-1:]:
        usage["max_clock_hz"] = round(float(megahertz) * 1e6)
    if not board.bus.groups:
        usage["sample_rate_hz"] = round(board.firmware.ice40.clock_hz / clocks_per_sample(board))
    if "unconstrained in PCF" in output:
        warn("some ports were given any free pin; name them all in firmware.ice40.pins before you load it")
    return usage


def clocks_per_sample(board: Board) -> int:
    return len(board.array) * len(board.channel.fields) + _SPARE_CLOCKS[board.parts[0].kind]


def _rom(name: str, title: str, words: list[int], bits: int) -> dict[str, str]:
    heading = [f"{MARK}. Do not edit: build again.", title]
    values = {"name": name, "words": words, "word_bits": bits, "address_bits": (len(words) - 1).bit_length()}
    return {f"{name}.v": render("hdl/table.v.j2", heading=heading, **values)}


def _shifter_program(board: Board) -> ShifterProgram:
    sizes = [field.size_bytes for field in board.channel.fields]
    argument_bits = (sum(sizes) * len(board.array)).bit_length() + 6

    def bits_of(piece: WordPiece, element: int, address: int) -> list[int]:
        numbers = range(piece.first_bit, piece.first_bit + piece.bits)[:: 1 if piece.lsb_first else -1]
        if piece.field is None:
            return [
                ((address if piece.is_address else piece.constant) >> number & 1) << argument_bits
                for number in numbers
            ]
        first = 8 * (element * sum(sizes) + sum(sizes[: piece.field]))
        return [_BIT_STEP << argument_bits | first + number for number in numbers]

    steps = []
    for group in board.bus.groups:
        for place in reversed(range(len(group.wiring))):
            steps += [
                step
                for piece in group.word
                for step in bits_of(piece, group.wiring[place], group.addresses[place])
            ]
            if place == 0 or group.kind != "shift-chain":
                steps.append(
                    _LATCH_STEP << argument_bits
                    | group.first_line + place * (group.kind == "separate-latches")
                )
    half_period = math.ceil(board.firmware.ice40.clock_hz / board.firmware.spi_clock_hz / 2)
    return ShifterProgram(steps, argument_bits + 2, half_period)
