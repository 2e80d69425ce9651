"""Naming a unit's faults."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Unpack

from hwbeam.app.api.result import Document, PlottableResult, public_call
from hwbeam.app.job.devices import (
    board_to_measure,
    instruments_of,
    opened_for,
)
from hwbeam.app.job.evaluation import device_document
from hwbeam.app.options.board import (
    ArrayKeywords,
    BoardOption,
    HardwareKeywords,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords, one_of
from hwbeam.app.options.lab import (
    BenchKeywords,
    DeviceOption,
    LinkKeywords,
    PortOption,
)
from hwbeam.app.options.output import ProgressOption
from hwbeam.app.report import lab
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Page
from hwbeam.base.parallel import no_progress
from hwbeam.devices.instruments.bench import Angle
from hwbeam.hardware.board import Board
from hwbeam.lab.diagnosis.faults import Fault, Findings, find_faults


class Diagnosis(PlottableResult):
    """What `diagnose` found.

    Attributes
    ----------
    faults : tuple
        Each has a `kind` ("dead", "weak", "stuck", "swap", "mirror" or "misplaced"), its `elements`, and for
        a stuck bit, that `bit`.
    passed : bool
        Whether there is no fault.
    wiring_checked : bool
        Whether swaps and a mirrored sign were looked for, which takes two source angles.

    Examples
    --------
    >>> diagnosis = hwbeam.diagnose("sim://?fault=dead:3", board="ula8")
    >>> [(fault.kind, fault.elements) for fault in diagnosis.faults]
    [('dead', (3,))]
    """

    _command = "diagnose"

    def __init__(self, findings: Findings, board: Board, device: Document) -> None:
        self._findings = findings
        self._board = board
        self._device = device

    @property
    def faults(self) -> tuple[Fault, ...]:
        return self._findings.faults

    @property
    def passed(self) -> bool:
        return not self.faults

    @property
    def wiring_checked(self) -> bool:
        return self._findings.wiring_checked

    def summary(self) -> list[Block]:
        return lab.diagnosis_summary(self._document)

    def _describe(self) -> Document:
        found = self._findings
        return self._device | {
            "board": self._board.name,
            "frequency_hz": self._board.frequency_hz,
            "mode": self._board.mode,
            "faults": [
                {key: value for key, value in asdict(one).items() if value is not None}
                for one in found.faults
            ],
            "bench": found.bench,
            "readings": found.readings,
            "sources_deg": [source.angles_deg(self._board.array) for source in found.sources],
            "wiring_checked": found.wiring_checked,
            "untested_bits": [{"element": element, "bit": bit} for element, bit in found.untested_bits],
            "passed": self.passed,
        }

    def _page(self) -> Page:
        return lab.diagnosis_page(self._board, self._document)

    def _draw(self, canvas: Canvas) -> None:
        lab.draw_faults(canvas, self._board, self._document)


class DiagnoseKeywords(ArrayKeywords, HardwareKeywords, LinkKeywords, BenchKeywords, total=False):
    pass


@public_call
def diagnose(
    device: DeviceOption = None,
    sources_deg: Annotated[
        Sequence[Angle],
        Option(
            "Where the source lies, in degrees. Two directions also check the wiring.",
            "ANGLE",
            implied="chosen, with a positioner",
            flags=("--source-angle",),
            repeats=True,
            common=True,
        ),
    ] = (),
    *,
    port: PortOption = None,
    board: BoardOption = None,
    mode: Annotated[str | None, Option("The path to test.", choices=("rx", "tx"), implied="rx")] = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[DiagnoseKeywords],
) -> Diagnosis:
    """Look for dead channels, stuck bits, swapped channels and a mirrored sign, as `hwbeam diagnose` does.

    It needs no calibration, and power readings are enough.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> hwbeam.diagnose("sim://?fault=swap:1,2", board="ula8").faults[0].elements
    (1, 2)
    """
    keywords = Keywords(options, board=board, port=one_of(device=device, port=port), mode=mode)
    instruments = instruments_of(keywords)
    with opened_for(keywords) as unit:
        hardware = board_to_measure(unit, keywords, progress)
        findings = find_faults(unit, hardware, sources_deg, instruments, progress)
        return Diagnosis(findings, hardware, device_document(unit))
