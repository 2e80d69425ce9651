"""A covariance matrix, from a table, .npy or .mat, or from a recording."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes
from hwbeam.base.reading import note_reading
from hwbeam.base.tables.matfile import is_array_file, read_array
from hwbeam.base.tables.overrule import overrule_of, takes_overrule
from hwbeam.base.tables.sheet import Sheet, read_table
from hwbeam.base.tables.vocabulary import IN_ORDER, has
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.interference import MAX_ELEMENTS, Interference
from hwbeam.beams.synthesis.sources import strongest_source
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.files.complexcolumns import complex_columns, from_parts
from hwbeam.files.recordings import IN_MEMORY, open_recording, paths_or_numbers
from hwbeam.files.spectra import Band, covariance_in, is_tuned_to
from hwbeam.files.streams import Recording

_SNAPSHOTS_PER_ELEMENT = 2  # with these, an adaptive beam is within 3 dB of the best (Reed, Mallett, Brennan)


@takes_overrule
def read_covariance(path: Path, array: Array, is_raw: bool = False) -> Complexes:
    count = len(array)
    if is_array_file(path):
        matrix = np.squeeze(read_array(path, IN_ORDER["covariance_variable"])).astype(complex)
        how = ""
    else:
        overrule_of(path).needs_every_row = True
        sheet = read_table(path)
        matrix, how = _listed_entries(sheet, count) or complex_columns(sheet, count, is_covariance=True)
    _note(path, array, np.atleast_2d(matrix), None, f"a covariance{how}", is_raw)
    return np.atleast_2d(matrix)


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
