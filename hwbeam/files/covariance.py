"""A covariance matrix, from a table, .npy or .mat, or from a recording."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.matfile import (
    MAX_VALUES,
    array_names,
    as_column_name,
    is_array_file,
    read_array,
    read_arrays,
)
from hwbeam.base.tables.overrule import advised_path, overrule_of, refusal, takes_overrule
from hwbeam.base.tables.sheet import Sheet, read_blocks, read_table
from hwbeam.base.tables.vocabulary import IN_ORDER, has
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.interference import MAX_ELEMENTS, Interference, is_hermitian
from hwbeam.beams.synthesis.sources import strongest_source
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.files.complexcolumns import complex_columns, from_parts
from hwbeam.files.interleaved import IN_HALVES, IN_TURN, PAIRINGS
from hwbeam.files.recordings import IN_MEMORY, open_recording, paths_or_numbers
from hwbeam.files.spectra import Band, covariance_in, is_tuned_to
from hwbeam.files.streams import Recording
from hwbeam.files.weightroles import Role, role_of

_SNAPSHOTS_PER_ELEMENT = 2  # with these, an adaptive beam is within 3 dB of the best (Reed, Mallett, Brennan)


@takes_overrule
def read_covariance(path: Path, array: Array, is_raw: bool = False) -> Complexes:
    count = len(array)
    if is_array_file(path):
        matrix, how = _from_variables(path)
    else:
        matrix, how = _from_table(path, count)
    if not matrix.imag.any() and matrix.shape in ((2 * count, count), (count, 2 * count)):
        matrix, how = _joined_parts(path, matrix.real) or (matrix, how)
    _note(path, array, np.atleast_2d(matrix), None, f"a covariance{how}", is_raw)
    return np.atleast_2d(matrix)


def _from_variables(path: Path) -> tuple[Complexes, str]:
    names = {role_of(as_column_name(name)): name for name in array_names(path)}
    if len(array_names(path)) == 2 and names.keys() == {Role.REAL, Role.IMAGINARY}:
        arrays = read_arrays(path, MAX_VALUES)
        real, imaginary = names[Role.REAL], names[Role.IMAGINARY]
        if arrays[real].shape == arrays[imaginary].shape:
            return np.squeeze(arrays[real] + 1j * arrays[imaginary]), f", from {real} and {imaginary}"
    return np.squeeze(read_array(path, IN_ORDER["covariance_variable"])).astype(complex), ""


def _from_table(path: Path, count: int) -> tuple[Complexes, str]:
    overrule_of(path).needs_every_row = True
    try:
        sheet = read_table(path)
    except InputError as error:
        # The advice to choose one block would lose the imaginary part.
        problem, advised = advised_path(str(error))
        if advised is None or not str(advised).endswith("block=1") or not _has_two_parts(path, count):
            raise
        problem = f"{problem.partition('; ')[0]}, which look like a real and an imaginary part"
        raise refusal(path, problem, "block=1", "block=2") from error
    return _listed_entries(sheet, count) or complex_columns(sheet, count, is_covariance=True)


def _has_two_parts(path: Path, count: int) -> bool:
    blocks = read_blocks(path)
    if [(len(one.rows), len(one.columns)) for one in blocks] != [(count, count)] * 2:
        return False
    real, imaginary = (np.column_stack([one.complexes(name) for name in one.columns]) for one in blocks)
    return is_hermitian(real + 1j * imaginary)


def _joined_parts(path: Path, values: Floats) -> tuple[Complexes, str] | None:
    """As values= says, or else in the order that gives a Hermitian matrix. None if neither does."""
    is_tall = len(values) > values.shape[1]
    rows = values if is_tall else values.T
    count = rows.shape[1]
    joined = {IN_HALVES: rows[:count] + 1j * rows[count:], IN_TURN: rows[::2] + 1j * rows[1::2]}
    told = overrule_of(path).values()
    for pairing, matrix in joined.items():
        if told[0] == pairing if told else is_hermitian(matrix):
            return matrix if is_tall else matrix.T, f", from {PAIRINGS[pairing]}"
    return None


def covariance_of_samples(
    source: str | ArrayLike,
    array: Array,
    frequencies_hz: Sequence[float],
    sample_rate: float | str | None = None,
    sample_format: str | None = None,
    is_raw: bool = False,
) -> tuple[Complexes, int]:
    """And the number of snapshots. Real samples are taken at the one frequency."""
    require_range("the number of elements", len(array), 1, MAX_ELEMENTS)
    recording = open_recording(paths_or_numbers(source), len(array), sample_rate, sample_format)
    how = recording.how
    if recording.is_complex:
        if sample_rate is not None:
            warn(f"{argument('sample_rate_hz')} has no effect, as the samples are complex")
        _check_tuning(recording, frequencies_hz)
        covariance, snapshots = _covariance(recording)
    else:
        band = Band.at(recording, next(iter(frequencies_hz), None), _SNAPSHOTS_PER_ELEMENT * len(array))
        if len(frequencies_hz) > 1:
            raise InputError(
                f"real samples are taken at one {argument('frequency_hz')}; design each by itself"
            )
        covariance, snapshots = covariance_in(recording, band)
        how += band.text(recording)
    if recording.source != IN_MEMORY:
        what = f"{snapshots} snapshots of {len(array)} elements{how}"
        _note(recording.source, array, covariance, snapshots, what, is_raw)
    return covariance, snapshots


def _covariance(recording: Recording) -> tuple[Complexes, int]:
    """R = sum of x x^H / snapshots. Unsigned samples have no exact zero, so their mean is taken for it."""
    mean = sum(block.sum(axis=0) for block in recording.blocks()) if recording.is_unsigned else 0
    mean /= recording.length
    total = np.zeros((recording.channels,) * 2, complex)
    for block in recording.blocks():
        block -= mean
        total += block.T @ block.conj()
    return np.asarray(total / recording.length), recording.length


def _check_tuning(recording: Recording, frequencies_hz: Sequence[float]) -> None:
    if frequencies_hz and not any(is_tuned_to(recording, hertz) for hertz in frequencies_hz):
        warn(
            f"{recording.source} was recorded at {frequency_text(recording.centre_hz or 0)}, and the beam is "
            f"for {frequency_text(frequencies_hz[0])}; see {argument('frequency_hz')}"
        )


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


def _listed_entries(sheet: Sheet, count: int) -> tuple[Complexes, str] | None:
    """One entry a line: its row, its column, and then its value."""
    names = list(sheet.columns)
    if len(sheet.rows) != count**2 or count < 2 or len(names) not in (3, 4):
        return None
    rows, columns = (sheet.integers(name) for name in names[:2])
    if sheet.has_header and has(names[0], "column"):
        rows, columns = columns, rows
    first = min(rows.min(), columns.min())
    if sorted((rows - first) * count + columns - first) != list(range(count**2)):
        raise InputError(f"{sheet.source}: its first two columns must list each row and column once")
    values = from_parts(sheet, names[2:])[0] if len(names) == 4 else sheet.complexes(names[2])
    matrix = np.zeros((count, count), complex)
    matrix[rows - first, columns - first] = values.ravel()
    return matrix, ", one entry a line"
