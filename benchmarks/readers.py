"""Each kind of reader: a file ten times as large takes about ten times as long."""

import io
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import hwbeam
from benchmarks.measure import Figure
from hwbeam.array.farfield.elements import ElementSource
from hwbeam.array.farfield.positions import read_positions
from hwbeam.base.errors import ignoring_warnings
from hwbeam.base.touchstone import read_touchstone
from hwbeam.files.chamber import Layout
from hwbeam.files.channeltable import TableSettings, read_channel_table
from hwbeam.files.codes import read_codes
from hwbeam.files.coefficients import read_coefficients
from hwbeam.files.covariance import covariance_of_samples, read_covariance
from hwbeam.files.cuts import read_pattern
from hwbeam.files.masks import read_mask
from hwbeam.files.statefolder import read_state_folder
from hwbeam.files.statetable import read_state_table
from hwbeam.files.weights import read_weights

_REPEATS = 3
_MOST_RATIO = 15  # ten, with room for caches and a busy machine
_ELEMENTS = 16
_ARRAY = hwbeam.Array.grid(_ELEMENTS)

Read = Callable[[], object]


class _Case(NamedTuple):
    name: str
    usual: int
    prepare: Callable[[Path, int], Read]  # writes a file of that size in the folder


def _noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.2, 1, shape)


def _csv(path: Path, header: str, *columns: ArrayLike) -> Path:
    np.savetxt(path, np.column_stack(columns), "%.8g", ",", header=header, comments="")
    return path


def _rows_of_beams(count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(np.arange(count * _ELEMENTS), _ELEMENTS)


def _weights(folder: Path, count: int) -> Read:
    path = _csv(folder / "w.csv", "gain_db,phase_deg", -9 * _noise(count), 360 * _noise(count))
    array = hwbeam.Array.grid(count)
    return lambda: read_weights(path, array)


def _beams(folder: Path, count: int) -> Read:
    path = _csv(folder / "w.csv", "beam,element,re,im", *_rows_of_beams(count), _noise(count * _ELEMENTS, 2))
    return lambda: read_weights(path, _ARRAY)


def _phase_matrix(folder: Path, count: int) -> Read:
    phases = np.outer(np.linspace(-150, 150, count), np.arange(_ELEMENTS)) % 360
    path = _csv(folder / "w.csv", "", phases)
    return lambda: read_weights(path, _ARRAY)


def _codes(folder: Path, count: int) -> Read:
    codes = (60 * _noise(count * _ELEMENTS)).round()
    path = _csv(folder / "c.csv", "beam,element,phase", *_rows_of_beams(count), codes)
    board = hwbeam.make_board(_ELEMENTS, phase_bits=6, phase_only=True)
    return lambda: read_codes(path, board)


def _cut_columns(count: int) -> tuple[np.ndarray, np.ndarray]:
    angles = np.linspace(-90, 90, count)
    return angles, -np.abs(angles) / 3 - _noise(count)


def _cut(folder: Path, count: int) -> Read:
    path = _csv(folder / "cut.csv", "angle_deg,level_db", *_cut_columns(count))
    return lambda: read_pattern(path, Layout(), None)


def _cut_in_rows(folder: Path, count: int) -> Read:
    rows = zip(("angle_deg", "level_db"), _cut_columns(count), strict=True)
    path = folder / "cut.csv"
    path.write_text("\n".join(",".join([name, *map(str, values)]) for name, values in rows))
    return lambda: read_pattern(path, Layout(), None)


def _cut_in_workbook(folder: Path, count: int) -> Read:
    from openpyxl import Workbook  # type: ignore[import-untyped,unused-ignore]

    book = Workbook()
    for row in [["angle_deg", "level_db"], *np.column_stack(_cut_columns(count)).tolist()]:
        book.worksheets[0].append(row)
    data = io.BytesIO()
    book.save(data)

    def read() -> object:
        path = folder / f"{time.perf_counter_ns()}.xlsx"  # the last workbook is kept under its name
        path.write_bytes(data.getvalue())
        return read_pattern(path, Layout(), None)

    return read


def _sphere(folder: Path, count: int) -> Read:
    theta, phi = (one.ravel() for one in np.meshgrid(np.arange(91), np.arange(count) * 360 / count))
    path = _csv(folder / "e.csv", "theta_deg,phi_deg,gain_db", theta, phi, -theta / 9)
    return lambda: ElementSource.of([path]).read(None)


def _elements_across(folder: Path, count: int) -> Read:
    header = ",".join(["angle_deg", *(f"re{one},im{one}" for one in range(count))])
    path = _csv(folder / "e.csv", header, np.arange(-90, 91), _noise(181, 2 * count))
    return lambda: ElementSource.of([path]).read(None)


def _far_field(folder: Path, count: int) -> Read:
    path = folder / "e.ffd"
    heading = f"0 180 91\n0 360 {count}\nFrequencies 1\nFrequency 1e9"
    np.savetxt(path, _noise(91 * count, 4), "%.6e", header=heading, comments="")
    return lambda: ElementSource.of([path]).read(None)


def _positions(folder: Path, count: int) -> Read:
    path = _csv(folder / "p.csv", "element,x_mm,y_mm", np.arange(count), 900 * _noise(count, 2))
    return lambda: read_positions(path)


def _states(folder: Path, count: int) -> Read:
    step, state = np.divmod(np.arange(64 * count), 64)
    columns = (state, 2e9 + 1e6 * step, -5.6 * state, -_noise(len(state)))
    path = _csv(folder / "s.csv", "state,frequency_hz,phase_deg,gain_db", *columns)
    return lambda: read_state_table(path, frequency_hz=2e9)


def _two_port(path: Path, count: int, phase_deg: float) -> Path:
    values = np.tile([0.1, 0, 0.7, phase_deg, 0.7, phase_deg, 0.1, 0], (count, 1))
    rows = np.column_stack([np.linspace(2, 3, count), values])
    np.savetxt(path, rows, "%.8g", header="# GHz S MA R 50", comments="")
    return path


def _state_folder(folder: Path, count: int) -> Read:
    for state in range(count):
        _two_port(folder / f"state_{state}.s2p", 101, -360 * state / count)
    return lambda: read_state_folder(folder, 2.5e9)


def _touchstone(folder: Path, count: int) -> Read:
    path = _two_port(folder / "n.s2p", count, 20)
    return lambda: read_touchstone(path)


def _mask(folder: Path, count: int) -> Read:
    path = _csv(folder / "m.csv", "angle_deg,level_db", *_cut_columns(count))
    return lambda: read_mask(path)


def _taps_as(name: str, text_of: Callable[[list[int]], str]) -> Callable[[Path, int], Read]:
    def prepare(folder: Path, count: int) -> Read:
        taps = np.sinc(0.3 * (np.arange(count) - (count - 1) / 2)) * np.hamming(count)
        path = folder / name
        path.write_text(text_of(np.rint(3e4 * taps).astype(int).tolist()))
        return lambda: read_coefficients(path, 16)

    return prepare


def _mif(taps: list[int]) -> str:
    words = "".join(f"{address:X} : {tap % 2**16:04X};\n" for address, tap in enumerate(taps))
    heading = f"DEPTH = {len(taps)};\nWIDTH = 16;\nADDRESS_RADIX = HEX;\nDATA_RADIX = HEX;\n"
    return f"{heading}CONTENT BEGIN\n{words}END;\n"


def _covariance(folder: Path, count: int) -> Read:
    size = round(count**0.5)
    path = _csv(folder / "r.csv", "", np.eye(size) + 0.5)
    array = hwbeam.Array.grid(size)
    return lambda: read_covariance(path, array, is_raw=True)


def _samples(folder: Path, count: int) -> Read:
    header = ",".join(f"I{one},Q{one}" for one in range(_ELEMENTS))
    path = _csv(folder / "x.csv", header, _noise(count, 2 * _ELEMENTS) - 0.6)
    return lambda: covariance_of_samples(str(path), _ARRAY, [], is_raw=True)


def _channels(folder: Path, count: int) -> Read:
    step, element = _rows_of_beams(count)
    columns = (element, 2e9 + 1e6 * step, 20 * _noise(len(step)))
    path = _csv(folder / "c.csv", "element,frequency_hz,phase_deg", *columns)
    return lambda: read_channel_table(path, _ELEMENTS, 2e9, TableSettings("errors"))


def _inspected(folder: Path, count: int) -> Read:
    path = _csv(folder / "cut.csv", "pan,reading", *_cut_columns(count))
    return lambda: hwbeam.inspect(path)


_CASES = (
    _Case("weights of one beam, elements", 1024, _weights),
    _Case("weights with a beam column, beams", 256, _beams),
    _Case("a bare matrix of phases, beams", 256, _phase_matrix),
    _Case("codes, beams", 256, _codes),
    _Case("a cut, angles", 1801, _cut),
    _Case("a cut in two rows, angles", 1801, _cut_in_rows),
    _Case("a cut in a workbook, angles", 1801, _cut_in_workbook),
    _Case("an element's hemisphere, cuts", 72, _sphere),
    _Case("element patterns side by side, elements", 16, _elements_across),
    _Case("an .ffd file, cuts", 72, _far_field),
    _Case("positions, elements", 1024, _positions),
    _Case("a table of 64 states, frequencies", 101, _states),
    _Case("a folder of states, files", 64, _state_folder),
    _Case("Touchstone, frequencies", 1601, _touchstone),
    _Case("a mask, samples", 361, _mask),
    _Case("taps in a column", 511, _taps_as("h.txt", lambda taps: "\n".join(map(str, taps)))),
    _Case("taps in a row", 511, _taps_as("h.txt", lambda taps: ",".join(map(str, taps)))),
    _Case("taps in C", 511, _taps_as("h.h", lambda taps: f"short h[] = {{{str(taps)[1:-1]}}};")),
    _Case("taps in a .mif file", 511, _taps_as("h.mif", _mif)),
    _Case("a covariance, entries", 4096, _covariance),
    _Case("a table of samples, rows", 1000, _samples),
    _Case("a table of channels, frequencies", 101, _channels),
    _Case("inspect on a cut, angles", 1801, _inspected),
)


def _seconds(read: Read, times: int) -> float:
    start = time.process_time()
    for _ in range(times):
        read()
    return (time.process_time() - start) / times


def run() -> Iterator[Figure]:
    for case in _CASES:
        with (
            tempfile.TemporaryDirectory() as one,
            tempfile.TemporaryDirectory() as other,
            ignoring_warnings(),
        ):
            usual = case.prepare(Path(one), case.usual)
            large = case.prepare(Path(other), 10 * case.usual)
            # Spells of one length, in turn, meet the same load and as many garbage collections.
            pairs = [(_seconds(usual, 10), _seconds(large, 1)) for _ in range(_REPEATS)]
        usual_s, large_s = np.min(pairs, axis=0).tolist()
        name = f"{case.name}: {10 * case.usual:,} against {case.usual:,}"
        yield Figure(name, large_s / usual_s, at_most=_MOST_RATIO, note=f"{large_s:.2f} s")
