"""Turning measurements and exports into hwbeam's own files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Unpack

from hwbeam.app.api.calibrate import CalibrationResult, joined_facts
from hwbeam.app.api.result import Document, PlottableResult, public_call
from hwbeam.app.job.points import frequency_of
from hwbeam.app.job.setup import Setup, at_temperature
from hwbeam.app.options.beams import (
    StoreOption,
    TemperatureOption,
)
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
    ComponentOption,
    CutOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.lab import (
    AngleUnitOption,
    CopyOption,
    GainColumnOption,
    LevelUnitOption,
    PhaseColumnOption,
    SerialOption,
)
from hwbeam.app.options.output import OUTPUT_FLAGS
from hwbeam.app.options.types import PathLike
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.imports import draw_element_patterns, draw_states
from hwbeam.array.elementfiles import patterns_as_csv, read_element_patterns
from hwbeam.array.geometry import ElementPatterns
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.overrule import plain_file
from hwbeam.base.text import frequency_text
from hwbeam.base.writing import check_new, write_files
from hwbeam.devices.link.status import check_serial
from hwbeam.files.phaser import read_phaser_lists
from hwbeam.files.statefolder import read_state_folder
from hwbeam.files.states import NUMBERS, part_as_toml, part_from, with_numbers_as
from hwbeam.files.statetable import GAIN, PHASE, read_state_table
from hwbeam.hardware.partfile import load_part, part_summary
from hwbeam.hardware.parts import Part
from hwbeam.hardware.store import as_store

_OF_A_BEAM = ("focus_m", "feed_m", "feed_exponent", "incident_deg", "up")
_WhichFrequency = Annotated[
    float | str | None, Option("In hertz, where the files hold several.", "HZ", common=True)
]


class ImportedStates(PlottableResult):
    """The part file that `import_states` wrote. Its plot shows gain and phase against code.

    Attributes
    ----------
    path : Path
        The file, which a board file names as one of its parts.

    Examples
    --------
    >>> _ = open("states.csv", "w").write("state,phase_deg\\n0,0\\n1,-88\\n2,-181\\n3,-272\\n")
    >>> hwbeam.import_states("states.csv", "shifter.toml").path.name
    'shifter.toml'
    """

    _command = "import states"

    def __init__(self, path: Path, part: Part, labels: Sequence[str]) -> None:
        self.path = path
        self._part = part
        self._labels = labels

    def summary(self) -> list[Block]:
        hertz = [frequency_text(one.frequency_hz) for one in self._part.by_frequency or ()]
        return [
            f"Wrote {self.path}: {part_summary(self._part)}"
            + (f", from {hertz[0]} to {hertz[-1]}" if hertz else ""),
            f"Code 0 is {self._labels[0]}, and code {len(self._labels) - 1} is {self._labels[-1]}",
        ]

    def _describe(self) -> Document:
        return {
            "file": str(self.path),
            "states": self._labels,
            "part": self._part.model_dump(exclude_none=True),
        }

    def _draw(self, canvas: Canvas) -> None:
        draw_states(canvas, self._part)


class ImportedPatterns(PlottableResult):
    """The element patterns that `import_patterns` or `import_coupling` wrote. Its plot shows their levels.

    Attributes
    ----------
    path : Path
        The file, for the keyword `element_patterns`.

    Examples
    --------
    >>> _ = open("pair.s2p", "w").write("# GHz S RI R 50\\n2.45 0.1 0 0 0.2 0 0.2 0.1 0\\n")
    >>> hwbeam.import_coupling("pair.s2p", "patterns.csv", elements=2).path.name
    'patterns.csv'
    """

    _command = "import patterns"

    def __init__(self, path: Path, patterns: ElementPatterns) -> None:
        self.path = path
        self._patterns = patterns

    def summary(self) -> list[Block]:
        angles, elements = self._patterns.fields.shape
        return [f"Wrote {self.path}: the patterns of {elements} elements at {angles} angles"]

    def _describe(self) -> Document:
        found = self._patterns
        return {
            "file": str(self.path),
            "elements": found.fields.shape[1],
            "angles_deg": found.angles_deg.tolist(),
        }

    def _draw(self, canvas: Canvas) -> None:
        draw_element_patterns(canvas, self._patterns)


@public_call
def import_states(
    source: Annotated[
        PathLike,
        Option(
            "A folder with a Touchstone, CITI or CSV file per state, or a table.", "FILE", positional=True
        ),
    ],
    output: Annotated[PathLike, Option("The file to write.", "FILE.toml", flags=OUTPUT_FLAGS, common=True)],
    *,
    frequency_hz: _WhichFrequency = None,
    like: Annotated[
        PathLike | None, Option("The part that was measured. Its serial word is kept.", "PART", common=True)
    ] = None,
    settings: Annotated[
        Mapping[str, str] | None,
        Option(
            "Named bits of that word, as they were measured.", "NAME=BITS", flags=("--set",), repeats=True
        ),
    ] = None,
    kind: Annotated[
        str | None,
        Option("What the part is.", choices=("phase-shifter", "attenuator"), implied="as the states show"),
    ] = None,
    name: Annotated[str | None, Option("The new part's name.", common=True)] = None,
    phase_column: PhaseColumnOption = None,
    phase_unit: AngleUnitOption = None,
    gain_column: GainColumnOption = None,
    gain_unit: LevelUnitOption = None,
    negate_phase: Annotated[bool, Option("The file gives delay, not the phase of S21.", common=True)] = False,
    numbers: Annotated[
        str | None,
        Option(
            "The states' numbers are the codes that the part is sent, or give only their order.",
            choices=NUMBERS,
            implied="as the names and the measurements show",
        ),
    ] = None,
) -> ImportedStates:
    """Make a part file from measured states, as `hwbeam import states` does.

    `frequency_hz` chooses that of the part's main tables. The files' other frequencies are kept too.

    Returns
    -------
    ImportedStates

    Examples
    --------
    >>> _ = open("states.csv", "w").write("state,phase_deg\\n0,0\\n1,-88\\n2,-181\\n3,-270\\n")
    >>> hwbeam.import_states("states.csv", "shifter.toml").to_dict()["part"]["step_deg"]
    -90.0
    """
    original = None if like is None else load_part(os.fspath(like), Path())
    if original is not None and not isinstance(original, Part):
        raise InputError(
            f"{argument('like')} takes a phase shifter or an attenuator; "
            f"for a chip, calibrate with {argument('states', True)}"
        )
    phase = PHASE.as_given(phase_column, phase_unit)
    gain = GAIN.as_given(gain_column, gain_unit)
    if plain_file(Path(source)).is_dir():
        found = read_state_folder(Path(source), _frequency(frequency_hz), [phase, gain])
    else:
        found = read_state_table(Path(source), phase, gain, _frequency(frequency_hz))
    if found.is_delay and not negate_phase:
        warn(
            f"{source} gives its phases as delays, so they are negated, as "
            f"{argument('negate_phase', True)} would do"
        )
        negate_phase = True
    if negate_phase and found.phase_deg is None:
        warn(f"{argument('negate_phase', True)} has no effect, as {source} has no phases")
    found = with_numbers_as(found, numbers, original)
    part, labels = part_from(
        found.with_phase_negated() if negate_phase else found, original, kind, name, settings or {}
    )
    write_files({Path(output): part_as_toml(part)})
    return ImportedStates(Path(output), part, labels)


@public_call
def import_patterns(
    sources: Annotated[
        PathLike | Sequence[PathLike],
        Option("One file per element, in order, or a folder of them.", "FILE", positional=True, repeats=True),
    ],
    output: Annotated[PathLike, Option("The file to write.", "FILE.csv", flags=OUTPUT_FLAGS, common=True)],
    *,
    frequency_hz: _WhichFrequency = None,
    cut: CutOption = None,
    component: ComponentOption = None,
) -> ImportedPatterns:
    """Make a CSV of element patterns from a simulator's files, as `hwbeam import patterns` does.

    Returns
    -------
    ImportedPatterns

    Examples
    --------
    >>> rows = "".join(f"{angle},{np.cos(np.radians(angle))},0\\n" for angle in range(-90, 91, 10))
    >>> _ = open("element.csv", "w").write("angle_deg,re0,im0\\n" + rows)
    >>> hwbeam.import_patterns("element.csv", "patterns.csv").to_dict()["elements"]
    1
    """
    paths = [sources] if isinstance(sources, str | os.PathLike) else sources
    return _written(
        output, read_element_patterns(list(map(Path, paths)), _frequency(frequency_hz), cut, component)
    )


@public_call
def import_coupling(
    source: Annotated[
        PathLike, Option("A Touchstone file with one port per element.", "FILE", positional=True)
    ],
    output: Annotated[PathLike, Option("The file to write.", "FILE.csv", flags=OUTPUT_FLAGS, common=True)],
    *,
    board: BoardOption = None,
    **options: Unpack[BoardKeywords],
) -> ImportedPatterns:
    """Make a CSV of element patterns from an array's S-matrix, as `hwbeam import coupling` does.

    Returns
    -------
    ImportedPatterns

    Examples
    --------
    >>> _ = open("pair.s2p", "w").write("# GHz S RI R 50\\n2.45 0.1 0 0 0.2 0 0.2 0.1 0\\n")
    >>> hwbeam.import_coupling("pair.s2p", "patterns.csv", elements=2).to_dict()["elements"]
    2
    """
    keywords = Keywords(options, board=board)
    keywords.refuse(["coupling"], "this imports the S-matrix of the whole array")
    keywords.warn_of_unused(("dead_elements", "phase_only"), "this imports the S-matrix of the whole array")
    keywords.refuse(_OF_A_BEAM, "this gives the elements' own far fields")
    return _written(output, Setup.of(keywords.changed(coupling=source)).array.cut_patterns())


@public_call
def import_phaser(
    source: Annotated[PathLike, Option("The text file of the lists.", "FILE", positional=True)],
    serial: SerialOption,
    *,
    board: BoardOption = "adar8",
    frequency_hz: Annotated[
        float | str | None, Option("At which it was measured, in hertz.", "HZ", implied="the board's")
    ] = None,
    with_receivers: Annotated[
        bool, Option("Also correct for the two SDR inputs, if your software does not.")
    ] = False,
    temperature_c: TemperatureOption = None,
    output: CopyOption = None,
    store: StoreOption = True,
) -> CalibrationResult:
    """Make a calibration from the lists of a CN0566 Phaser's production test, as `hwbeam import phaser` does.

    Returns
    -------
    CalibrationResult

    Examples
    --------
    >>> lists = f"Gain Calibration: {[1.0] * 8}\\nPhase Calibration: {[0.0, 5.0] * 4}"
    >>> _ = open("lists.txt", "w").write(lists)
    >>> hwbeam.import_phaser("lists.txt", "1234").phase_deg[:2]
    [0.0, -5.0]
    """
    check_serial(serial)
    if output is not None:
        check_new(Path(output))
    lists = read_phaser_lists(Path(source))
    measured = Setup.of(Keywords(board=board, frequency_hz=frequency_hz)).require_board()
    measured = at_temperature(measured, temperature_c)
    calibration = lists.as_calibration(measured, serial, with_receivers)
    if any(lists.receiver_corrections_db) and not with_receivers:
        warn(
            "the corrections for the two SDR inputs are left to your software; "
            f"{argument('with_receivers', True)} includes them"
        )
    if output is not None:
        calibration.save(output)
    kept = as_store(store)
    facts = {"file": str(kept.add(calibration)) if kept else None, "lists": asdict(lists)}
    return CalibrationResult.of(calibration, measured, facts | joined_facts(kept, measured, calibration))


def _frequency(value: float | str | None) -> float | None:
    return None if value is None else frequency_of(value)


def _written(output: PathLike, patterns: ElementPatterns) -> ImportedPatterns:
    write_files({Path(output): patterns_as_csv(patterns)})
    return ImportedPatterns(Path(output), patterns)
