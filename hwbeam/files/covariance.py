"""A covariance matrix or recorded snapshots, from a table, .npy or .mat."""

import re
from pathlib import Path

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.cells import words_of
from hwbeam.base.tables.matfile import is_array_file, read_array
from hwbeam.base.tables.sheet import Sheet, read_table
from hwbeam.beams.synthesis.interference import Interference, is_hermitian, sample_covariance
from hwbeam.beams.synthesis.sources import strongest_source
from hwbeam.beams.synthesis.spec import BeamSpec

_REAL = {"re", "real", "i"}
_IMAGINARY = {"im", "imag", "imaginary", "q"}
_LABELS = {"t", "time", "index", "sample", "snapshot", "row", "element", "channel"}
_POLAR = {"mag", "magnitude", "amplitude", "amp", "db", "phase", "deg", "rad", "angle"}


def read_covariance(path: Path, array: Array, is_raw: bool = False) -> Complexes:
    count = len(array)
    if is_array_file(path):
        matrix = np.squeeze(read_array(path, ("r", "covariance", "cov", "rxx"))).astype(complex)
        how = ""
    else:
        sheet = read_table(path)
        matrix, how = _listed_entries(sheet, count) or _complex_columns(sheet, count, is_covariance=True)
    _note(path, array, np.atleast_2d(matrix), None, f"a covariance{how}", is_raw)
    return np.atleast_2d(matrix)


def read_samples(path: Path, array: Array, is_raw: bool = False) -> tuple[Complexes, int]:
    """Their covariance, and the number of snapshots."""
    if is_array_file(path):
        samples = np.squeeze(read_array(path, ("x", "samples", "data", "iq"))).astype(complex)
        how = ""
    else:
        samples, how = _complex_columns(read_table(path), len(array), is_covariance=False)
    try:
        covariance, snapshots = sample_covariance(samples, len(array))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    _note(path, array, covariance, snapshots, f"{snapshots} snapshots of {len(array)} elements{how}", is_raw)
    return covariance, snapshots


def note_corrected(array: Array, beam: BeamSpec) -> None:
    """Raw samples show their sources only once the channels' errors are taken out."""
    _note("the raw samples", array, beam.covariance_matrix, beam.snapshots, "corrected for the calibration")


def _note(
    path: Path | str,
    array: Array,
    covariance: Complexes,
    snapshots: int | None,
    what: str,
    is_raw: bool = False,
) -> None:
    """The strongest source's direction shows at a glance if the data is conjugated or the order reversed."""
    try:
        interference = Interference.measured(array, covariance, snapshots)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if not is_raw and (source := strongest_source(array, interference)) is not None:
        angles = np.round(source.angles_deg(array), 1) + 0.0
        what += f"; the strongest source is at {','.join(f'{one:g}' for one in np.ravel(angles))} degrees"
    note_reading(path, what)


def _words(name: str) -> set[str]:
    return {word.strip("0123456789") for word in words_of(name)}


def _by_number(names: list[str]) -> list[str]:
    """In the order of the element numbers in them, if each has its own."""
    numbers = [tuple(map(int, re.findall(r"\d+", name))) for name in names]
    return (
        [name for _, name in sorted(zip(numbers, names, strict=True))]
        if all(numbers) and len(set(numbers)) == len(names)
        else names
    )


def _listed_entries(sheet: Sheet, count: int) -> tuple[Complexes, str] | None:
    """One entry a line: its row, its column, and then its value."""
    names = list(sheet.columns)
    if len(sheet.rows) != count**2 or count < 2 or len(names) not in (3, 4):
        return None
    rows, columns = (sheet.integers(name) for name in names[:2])
    if sheet.has_header and _words(names[0]) & {"col", "column"}:
        rows, columns = columns, rows
    first = min(rows.min(), columns.min())
    if sorted((rows - first) * count + columns - first) != list(range(count**2)):
        raise InputError(f"{sheet.source}: its first two columns must list each row and column once")
    values = _joined(sheet, names[2:])[0] if len(names) == 4 else sheet.complexes(names[2])
    matrix = np.zeros((count, count), complex)
    matrix[rows - first, columns - first] = values.ravel()
    return matrix, ", one entry a line"


def _complex_columns(sheet: Sheet, count: int, is_covariance: bool) -> tuple[Complexes, str]:
    names = [name for name in sheet.columns if sheet.has_numbers(name)]
    if (
        names
        and len(names) in (count + 1, 2 * count + 1)
        and (sheet.counts(names[0]) or _words(names[0]) <= _LABELS | {"s", "ms", "us", "ns"})
    ):
        names = names[1:]
    else:
        sheet.warn_of_unused(names)
    names = _by_number(names) if len(names) == count else names
    values = np.column_stack([sheet.complexes(name) for name in names] or [np.zeros(0, complex)])
    if values.imag.any() or len(names) != 2 * count:
        return values, ""
    values, is_named = _joined(sheet, names)
    if is_named:
        return values, ", from the named real and imaginary columns"
    if is_covariance and len(values) == count and not is_hermitian(values):
        parts = np.column_stack([sheet.numbers(name) for name in names])
        return parts[:, :count] + 1j * parts[
            :, count:
        ], ", from all the real and then all the imaginary parts"
    return values, ", from real and imaginary parts in turn"


def _joined(sheet: Sheet, names: list[str]) -> tuple[Complexes, bool]:
    """Real and imaginary columns by their names, or else in turn; and whether the names told."""
    for name in names:
        if _words(name) & _POLAR:
            raise InputError(f"{sheet.source}: {sheet.label(name)} is polar; give real and imaginary parts")
    real, imaginary = (
        _by_number([name for name in names if _words(name) & words]) for words in (_REAL, _IMAGINARY)
    )
    is_named = len(real) == len(imaginary) == len(names) / 2
    pairs = zip(*((real, imaginary) if is_named else (names[::2], names[1::2])), strict=True)
    return np.column_stack([sheet.numbers(i) + 1j * sheet.numbers(q) for i, q in pairs]), is_named
