"""Each kind of file, its reader, and a command that calls that reader in the same way."""

import math
from collections.abc import Callable
from pathlib import Path

from hwbeam.app.inspection.trials import Use
from hwbeam.app.job.request import load_design_file
from hwbeam.app.job.setup import Setup
from hwbeam.app.options.keywords import Keywords
from hwbeam.array.elementfiles import open_element_files, with_element_files
from hwbeam.array.farfield.positions import position_keys
from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.base.errors import InputError
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.overrule import overruled, plain_file
from hwbeam.base.text import counted, frequency_text
from hwbeam.base.touchstone import read_touchstone
from hwbeam.devices.instruments.benchfile import load_bench_file
from hwbeam.devices.instruments.dialect import load_dialect
from hwbeam.files.chamber import Layout
from hwbeam.files.channeltable import TableSettings, read_channel_table
from hwbeam.files.codes import read_codes
from hwbeam.files.coefficients import read_coefficients
from hwbeam.files.covariance import read_covariance
from hwbeam.files.cuts import read_pattern
from hwbeam.files.masks import read_mask
from hwbeam.files.phaser import read_phaser_lists
from hwbeam.files.plans import read_plan, read_readings
from hwbeam.files.recordings import open_recording
from hwbeam.files.statefolder import read_state_folder
from hwbeam.files.statetable import read_state_table
from hwbeam.files.traces import read_traces
from hwbeam.files.weights import read_weights
from hwbeam.hardware.board import Board, load_board
from hwbeam.hardware.calibration import load_calibration
from hwbeam.hardware.partfile import load_part, part_summary
from hwbeam.targets.fpga.pins import load_dev_board
from hwbeam.targets.table.image import load_table

KINDS = {
    "weights": "weights",
    "codes": "codes",
    "cut": "a pattern cut",
    "element-patterns": "element patterns",
    "positions": "the positions of elements",
    "states": "the measured states of a part",
    "mask": "a mask",
    "taps": "the taps of a filter",
    "covariance": "a covariance",
    "recording": "a recording",
    "channels": "a table of the channels' errors",
    "feed": "the Touchstone file of a feed network",
    "touchstone": "a Touchstone file",
    "trace": "a network analyser's trace",
    "phaser": "a Phaser's production test",
    "readings": "the readings of a plan",
    "plan": "a plan of codes",
    "table": "a table's image",
    "design": "a design file",
    "board": "a board file",
    "part": "a part file",
    "calibration": "a calibration",
    "bench": "a bench file",
    "dialect": "an instrument's dialect, which a bench file names",
    "dev-board": "an FPGA board's pins",
    "output": "an output of hwbeam",
}

# Where a command needs one of these and the file does not state it, these stand in as examples.
EXAMPLE_ELEMENTS = 8
EXAMPLE_HZ = 2.45e9
EXAMPLE_RATE_HZ = 48e3
EXAMPLE_BITS = 16

_OF_A_FOLDER = "for a part's states, inspect the folder that has a file for each"

Shape = tuple[int, int]  # elements along x and y
Bits = dict[str, int]  # the keywords of a generic board's hardware


def _tuned(hertz: float | None) -> str:
    return f" --frequency {frequency_text(hertz).replace(' ', '')}" if hertz else ""


def _sized(shape: Shape) -> str:
    return f"--elements {shape[0]}" + (f"x{shape[1]}" if shape[1] > 1 else "")


def weights(shape: Shape, hertz: float | None, path: Path) -> Use:
    read_weights(path, Array.grid(*shape), None, [hertz] if hertz else [])
    return Use(f"design {_sized(shape)}{_tuned(hertz)}", "--weights")


def _board(count: int, bits: Bits) -> tuple[Board, str]:
    is_phase_only = list(bits) == ["phase_bits"]
    flags = [f"--elements {count}", *(f"--{name.replace('_', '-')} {value}" for name, value in bits.items())]
    flags += ["--phase-only"] if is_phase_only else []
    keywords = Keywords(bits, elements=count, phase_only=is_phase_only)
    return Setup.of(keywords).require_board(), " ".join(flags)


def codes(count: int, bits: Bits, path: Path) -> Use:
    board, flags = _board(count, bits)
    read_codes(path, board)
    return Use(f"design {flags}", "--codes")


def codes_of_shipped_board(name: str, path: Path) -> Use:
    read_codes(path, load_board(name))
    return Use(f"design --board {name}", "--codes")


def readings(count: int, bits: Bits, path: Path) -> Use:
    board, flags = _board(count, bits)
    read_readings(path, board, None)
    return Use("import readings", after=f"{flags} --serial SN-001")


def plan(count: int, bits: Bits, path: Path) -> Use:
    board, flags = _board(count, bits)
    note_reading(path, f"the codes of {counted(len(read_plan(path, board).codes), 'step')}")
    return Use(f"import readings READINGS {flags} --serial SN-001", "--codes")


def cut(hertz: float | None, path: Path) -> Use:
    read_pattern(path, Layout(), hertz)
    return Use("compare", after=f"--elements {EXAMPLE_ELEMENTS}{_tuned(hertz)}")


def element_patterns(is_planar: bool, adds_phase: bool, hertz: float | None, path: Path) -> Use:
    files = open_element_files([path], hertz)
    count = files.count if files.count > 1 else EXAMPLE_ELEMENTS * (2 if is_planar else 1)
    side = math.isqrt(count)
    shape = (side, side) if is_planar and side**2 == count else (count, 1)
    array = Array.grid(*shape)
    flags = f" {_sized(shape)}"
    if files.positions_m is not None and files.frequency_hz and files.count > 1:
        array = Array.from_positions(files.positions_m * files.frequency_hz / SPEED_OF_LIGHT)
        flags = ""
    with_element_files(array, files, adds_phase)
    flags += " --add-position-phase" if adds_phase else ""
    return Use(f"design{flags}{_tuned(hertz)}", "--element-patterns")


def positions(path: Path) -> Use:
    needs_frequency = "positions_mm" in position_keys(path)
    return Use(f"design{_tuned(EXAMPLE_HZ if needs_frequency else None)}", "--positions")


def states(hertz: float | None, path: Path) -> Use:
    if plain_file(path).is_dir():
        read_state_folder(path, hertz)
    else:
        read_state_table(path, frequency_hz=hertz)
    return Use("import states", after=f"-o part.toml{_tuned(hertz)}")


def mask(path: Path) -> Use:
    method = "shaped" if read_mask(path).build().lower else "least-squares"
    return Use(f"design --elements {EXAMPLE_ELEMENTS} --method {method}", "--mask")


def taps(bits: int, path: Path) -> Use:
    read_coefficients(path, bits)
    return Use(f"fir --bits {bits}", "--coefficients")


def covariance(count: int, path: Path) -> Use:
    read_covariance(path, Array.grid(count))
    return Use(f"design --elements {count} --method mvdr", "--covariance")


def recording(count: int, path: Path) -> Use:
    found = open_recording([path], count)
    note_reading(path, f"{counted(found.length, 'sample')} on {counted(count, 'channel')}{found.how}")
    flags = _tuned(found.centre_hz)
    if not found.is_complex:
        flags = _tuned((found.sample_rate_hz or EXAMPLE_RATE_HZ) / 8)
        flags += "" if found.sample_rate_hz else f" --sample-rate {EXAMPLE_RATE_HZ:g}"
    return Use(f"design --elements {count} --method mvdr{flags}", "--samples")


def channels(count: int, hertz: float, path: Path) -> Use:
    read_channel_table(path, count, hertz, TableSettings())
    flags = f"--elements {count} --word-bits {EXAMPLE_BITS}{_tuned(hertz)} --serial SN-001"
    return Use("import channels", after=flags)


def touchstone(hertz: float, path: Path) -> Use:
    network = read_touchstone(path)
    ports = network.s.shape[1]
    low, high = (frequency_text(one) for one in network.frequencies_hz[[0, -1]])
    band = f"at {low}" if low == high else f"at {len(network.s)} frequencies from {low} to {high}"
    advice = f"; {_OF_A_FOLDER}" if ports == 2 else ""
    note_reading(path, f"the S-parameters of {counted(ports, 'port')}, {band}{advice}")
    return Use(f"design --elements {ports}{_tuned(hertz)}" if ports > 1 else "", "--coupling")


def trace(path: Path) -> Use:
    with overruled(path) as file:
        (found,) = read_traces([file])
        note_reading(file, f"{found.how} at {len(found.network.s)} frequencies; {_OF_A_FOLDER}")
    return Use("")


def phaser(path: Path) -> Use:
    read_phaser_lists(path)
    return Use("import phaser", after="--serial SN-001")


def table(path: Path) -> Use:
    beams, elements, _ = load_table(path).codes.shape
    note_reading(path, f"{counted(beams, 'beam')} of {counted(elements, 'element')}")
    return Use("design", "--table")


def _design(path: Path) -> Use:
    load_design_file(path)
    return Use("design", "--design")


def _board_file(path: Path) -> Use:
    board = load_board(path)
    note_reading(path, f"{board.name}, with {counted(len(board.array), 'element')}")
    return Use("design", "--board")


def _part(path: Path) -> Use:
    note_reading(path, part_summary(load_part(str(path), Path())))
    return Use("parts")


def _calibration(path: Path) -> Use:
    note_reading(path, f"of a unit of the board {load_calibration(path).board}")
    return Use("design --board BOARD", "--calibration")


def _bench(path: Path) -> Use:
    load_bench_file(path)
    return Use("verify", "--bench")


def _dialect(path: Path) -> Use:
    load_dialect(str(path))
    return Use("")


def _dev_board(path: Path) -> Use:
    load_dev_board(str(path))
    return Use("build --board fpga16", "--dev-board")


OWN_TOML: dict[str, Callable[[Path], Use]] = {
    "design": _design,
    "board": _board_file,
    "part": _part,
    "calibration": _calibration,
    "bench": _bench,
    "dialect": _dialect,
    "dev-board": _dev_board,
}


def output(path: Path) -> Use:
    if plain_file(path) != path:
        raise InputError(f"{plain_file(path)} is an output of hwbeam, and takes no overrule")
    note_reading(path, "no option takes it")
    return Use("")
