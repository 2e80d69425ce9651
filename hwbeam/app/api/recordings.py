"""A unit's calibration from what its user already has: a recording, or a table of its channels."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Unpack

from numpy.typing import ArrayLike

from hwbeam.app.api.calibrate import CalibrationResult, joined_facts
from hwbeam.app.api.result import Document, public_call
from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.setup import Setup, at_temperature, split_points
from hwbeam.app.options.beams import StoreOption, TemperatureOption
from hwbeam.app.options.board import BoardKeywords, BoardOption
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import SETUP, Keywords
from hwbeam.app.options.lab import CopyOption, SerialOption, SourceDistanceOption
from hwbeam.app.options.types import PathLike
from hwbeam.array.geometry import SPEED_OF_LIGHT
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, require_range, suggest, warn
from hwbeam.base.reading import note_reading
from hwbeam.base.text import frequency_text
from hwbeam.base.units import SHARE
from hwbeam.base.writing import check_new
from hwbeam.beams.filters.bands import parse_sample_rate
from hwbeam.devices.instruments.bench import Angle, one_direction
from hwbeam.devices.instruments.distance import distance_in_wavelengths
from hwbeam.devices.link.status import check_serial
from hwbeam.files.channeltable import MEANINGS, TableSettings, read_channel_table
from hwbeam.files.recordings import IN_MEMORY, open_recording, paths_or_numbers
from hwbeam.files.spectra import is_tuned_to
from hwbeam.files.streams import Recording
from hwbeam.hardware.array_record import ArrayRecord
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.store import StoreLike, as_store
from hwbeam.lab.calibration.recorded import Reference, errors_in
from hwbeam.lab.calibration.tabulated import errors_of, rows_by_frequency
from hwbeam.lab.fitting.learned import calibration_of
from hwbeam.lab.measuring.abilities import MAX_ELEMENTS

_RATE_FLAGS = ("--sample-rate", "--rate")
_STAND_IN_SIZE_WL = 4.0  # any array is valid at this size, and gives its number of elements


@public_call
def import_recording(
    source: Annotated[
        PathLike | Sequence[PathLike] | ArrayLike,
        Option(
            "A recording of all channels; or one for each, in order, or a folder of those.",
            "FILE",
            note="Or the samples, with a row or a column for each element.",
            positional=True,
            repeats=True,
        ),
    ],
    serial: SerialOption,
    *,
    board: BoardOption = None,
    source_deg: Annotated[
        Angle | None,
        Option(
            "Where the source lay, in degrees.", "ANGLE", implied="0", flags=("--source-angle",), common=True
        ),
    ] = None,
    source_distance_m: SourceDistanceOption = None,
    splitter: Annotated[
        bool, Option("The signal reached all channels alike, by cable.", common=True)
    ] = False,
    sample_rate_hz: Annotated[
        float | str | None,
        Option("The sample rate, in hertz.", "HZ", implied="the file's", flags=_RATE_FLAGS, common=True),
    ] = None,
    sample_format: Annotated[
        str | None, Option("Of raw samples, as cf32, cs16 or cu8.", "NAME", implied="the file's ending")
    ] = None,
    temperature_c: TemperatureOption = None,
    output: CopyOption = None,
    store: StoreOption = True,
    **options: Unpack[BoardKeywords],
) -> CalibrationResult:
    """Make a calibration from a recording of one signal on all channels, as `hwbeam import recording` does.

    The signal may be a tone, noise or modulated. Real samples are taken at the board's frequency.

    Returns
    -------
    CalibrationResult

    Raises
    ------
    RequirementError
        If the recording does not support a calibration, as with a dead or a clipped channel.

    Examples
    --------
    >>> tone = np.exp(0.3j * np.arange(1000))
    >>> np.outer(tone, [1, 1j, 1, 1]).astype(np.complex64).tofile("reference.cf32")
    >>> found = hwbeam.import_recording("reference.cf32", "SN-1", elements=4, word_bits=12, splitter=True)
    >>> round(found.phase_deg[1] - found.phase_deg[0])
    90
    """
    keywords, grid = _checked(serial, output, Keywords(options, board=board))
    for name, value in {"source_deg": source_deg, "source_distance_m": source_distance_m}.items():
        if splitter and value is not None:
            raise InputError(f"a signal from a splitter comes from no place; drop {argument(name)}")
    recording = open_recording(paths_or_numbers(source), _elements(keywords), sample_rate_hz, sample_format)
    board = _board(keywords, recording.centre_hz, temperature_c)
    boards = [board.at_frequency(hertz) for hertz in _frequencies(recording, grid, board)]
    board = boards[len(boards) // 2]
    direction = one_direction(0.0 if source_deg is None else source_deg, board.array, "source angle")
    distance_in_wavelengths(source_distance_m, board.array, board.frequency_hz)
    if recording.source != IN_MEMORY:
        what = f"{recording.length} samples of {recording.channels} channels{recording.how}"
        note_reading(recording.source, what)
    errors = []
    findings = []
    for one in boards:
        reference = (
            Reference.split(one) if splitter else Reference.over_the_air(one, direction, source_distance_m)
        )
        found, finding = errors_in(recording, one, reference, is_narrow=len(boards) > 1)
        errors.append(found)
        findings.append(finding)
    facts: dict[str, Any] = {"method": "recording", "source_deg": direction.angles_deg(board.array)}
    if splitter:
        facts = {"method": "split recording", "array": _record_without_elements(board)}
    about = {"samples": recording.length, "sample_rate_hz": recording.sample_rate_hz, "points": findings}
    about |= {"splitter": splitter, "source_distance_m": source_distance_m}
    calibration = calibration_of(board, errors, serial=serial, **facts)
    return _stored(calibration, board, output, store, {"recording": about})


@public_call
def import_channels(
    source: Annotated[
        PathLike,
        Option("A table of gains, phases, delays or cable lengths, by element.", "FILE", positional=True),
    ],
    serial: SerialOption,
    *,
    board: BoardOption = None,
    values: Annotated[
        str | None,
        Option(
            "The numbers are what the channels do, or what must be added to them.",
            choices=MEANINGS,
            implied="as the header says",
            common=True,
        ),
    ] = None,
    columns: Annotated[
        str | None, Option("The columns in order, as element,gain_db,phase_deg,skip.", "NAMES")
    ] = None,
    velocity_factor: Annotated[
        float | None, Option("Of the cables, for their lengths.", "SHARE", SHARE, common=True)
    ] = None,
    sample_rate_hz: Annotated[
        float | str | None, Option("For delays in samples, in hertz.", "HZ", flags=_RATE_FLAGS)
    ] = None,
    temperature_c: TemperatureOption = None,
    output: CopyOption = None,
    store: StoreOption = True,
    **options: Unpack[BoardKeywords],
) -> CalibrationResult:
    """Make a calibration from a table of the channels, as `hwbeam import channels` does.

    Delays and cable lengths hold at every frequency. Without `frequency_hz`, every frequency of the table is
    calibrated.

    Returns
    -------
    CalibrationResult

    Examples
    --------
    >>> _ = open("delays.csv", "w").write("element,delay_ps\\n0,0\\n1,100\\n")
    >>> found = hwbeam.import_channels(
    ...     "delays.csv", "SN-1", values="errors", elements=2, word_bits=12, frequency_hz=1e9
    ... )
    >>> found.phase_deg, found.at(2e9).phase_deg
    ([18.0, -18.0], [36.0, -36.0])
    """
    keywords, grid = _checked(serial, output, Keywords(options, board=board))
    meaning = None if values is None else values.strip().lower()
    if meaning is not None and meaning not in MEANINGS:
        raise InputError(f"{argument('values')} cannot be {values!r}; {suggest(meaning, MEANINGS)}")
    rate_hz = None if sample_rate_hz is None else parse_sample_rate(sample_rate_hz)
    with ignoring_warnings():
        near_hz = Setup.of(keywords).frequency_hz
    settings = TableSettings(meaning, columns, velocity_factor, rate_hz)
    table = read_channel_table(Path(source), _elements(keywords), near_hz, settings)
    present_hz = [None] if table.frequencies_hz is None else table.frequencies_hz.tolist()
    board = _board(keywords, present_hz[len(present_hz) // 2], temperature_c)
    rows = rows_by_frequency(table, grid.frequencies_hz, board)
    boards = [board.at_frequency(hertz) for hertz in rows]
    errors = [errors_of(table, row, one) for row, one in zip(rows.values(), boards, strict=True)]
    board = boards[len(boards) // 2]
    calibration = calibration_of(
        board, errors, serial=serial, method="table", array=_record_without_elements(board)
    )
    return _stored(calibration, board, output, store, {})


def _checked(serial: str, output: PathLike | None, keywords: Keywords) -> tuple[Keywords, PointGrid]:
    """The keywords for one operating point, and all the points."""
    check_serial(serial)
    if output is not None:
        check_new(Path(output))
    if not keywords.given(*SETUP):
        raise InputError(
            f"no unit is connected here, so name its board with {argument('board')}, or describe it with "
            f"{argument('elements')} and {argument('word_bits')}"
        )
    keywords, grid = split_points(keywords)
    if len(grid.modes) > 1:
        raise InputError(f"a file is for one {argument('mode')}; import each by itself")
    return keywords, grid


def _elements(keywords: Keywords) -> int:
    """The file may yet give the frequency that an array in metres needs."""
    with ignoring_warnings():
        setup = Setup.of(keywords)
        keys = setup.spec.array
        if keys.is_metric:
            wavelength_m = (keys.size_mm() or 1) / 1000 / _STAND_IN_SIZE_WL
            setup = setup.with_default_frequency((keys.wave_speed_m_s or SPEED_OF_LIGHT) / wavelength_m)
        return len(setup.array)


def _board(keywords: Keywords, stated_hz: float | None, temperature_c: float | str | None) -> Board:
    """An array that has no frequency takes the file's."""
    board = Setup.of(keywords).with_default_frequency(stated_hz).require_board()
    board = at_temperature(board, temperature_c)
    require_range("the number of live elements", len(board.array) - len(board.dead_elements), 2, MAX_ELEMENTS)
    return board


def _frequencies(recording: Recording, grid: PointGrid, board: Board) -> list[float | None]:
    """Those that are asked for. Or else the board's, if the recording reaches it, or the recording's."""
    asked_hz = sorted(grid.frequencies_hz)
    centre = frequency_text(recording.centre_hz or 0)
    for hertz in asked_hz:
        if not is_tuned_to(recording, hertz):
            raise InputError(
                f"{recording.source} was recorded at {centre}, and does not reach {frequency_text(hertz)}; "
                f"behind a frequency converter, give its samples as raw ones with {argument('sample_format')}"
            )
    if len(asked_hz) > 1 and recording.is_complex and not (recording.centre_hz and recording.sample_rate_hz):
        raise InputError(
            f"{recording.source} does not state its frequency and rate, so it is for one frequency"
        )
    if asked_hz:
        return list(asked_hz)
    if (band := board.array.band) is not None and not recording.is_complex:
        return list(band.frequencies(1).tolist())  # as a live calibration takes them
    if is_tuned_to(recording, board.frequency_hz or 0):
        return [board.frequency_hz]
    warn(
        f"{recording.source} was recorded at {centre}, so the calibration is for that frequency and not for "
        f"the board's {frequency_text(board.frequency_hz or 0)}"
    )
    return [recording.centre_hz]


def _record_without_elements(board: Board) -> ArrayRecord:
    """Errors that were not measured through the antennas hold with any model of those."""
    return ArrayRecord.of(board.array, board.frequency_hz, [])


def _stored(
    calibration: Calibration, board: Board, output: PathLike | None, store: StoreLike, facts: Document
) -> CalibrationResult:
    if output is not None:
        calibration.save(output)
    kept = as_store(store)
    places = {"file": str(kept.add(calibration)) if kept else None, "copy": output and str(output)}
    return CalibrationResult.of(calibration, board, places | facts | joined_facts(kept, board, calibration))
