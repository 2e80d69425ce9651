"""Naming a unit's faults."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hwbeam.app.api.result import Document, PlottableResult, job
from hwbeam.app.job.devices import DeviceLike, Link, board_to_measure
from hwbeam.app.job.evaluation import device_document
from hwbeam.app.job.keywords import BoardOptions, PathLike
from hwbeam.app.report import lab
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.devices.instruments.bench import Angle, Instruments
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
        self._findings, self._board, self._device = findings, board, device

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
            "readings": found.readings,
            "sources_deg": [source.angles_deg(self._board.array) for source in found.sources],
            "wiring_checked": found.wiring_checked,
            "untested_bits": [{"element": element, "bit": bit} for element, bit in found.untested_bits],
            "passed": self.passed,
        }

    def _draw(self, canvas: Canvas) -> None:
        lab.draw_faults(canvas, self._board, self._document)


@job
def diagnose(
    device: DeviceLike,
    sources_deg: Sequence[Angle] = (),
    *,
    bench: PathLike | None = None,
    detector: Detector | None = None,
    positioner: Positioner | None = None,
    baud: int | None = None,
    record: PathLike | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Diagnosis:
    """Look for dead channels, stuck bits, swapped channels and a mirrored sign, as `hwbeam diagnose` does.

    It needs no calibration, and power readings are enough.

    Parameters
    ----------
    device : Device, Backend, str or None
        An open device, your own backend, or a port. None is HWBEAM_PORT, or else the simulated board.
    sources_deg : sequence, optional
        The source's directions in degrees, each an angle or (theta, phi). Two are needed to check the
        wiring. With a positioner, they are chosen by default.
    bench, detector, positioner, baud, record : optional
        As for `flash`.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **options
        The keywords of `BoardOptions`, such as `board`, and `mode` for the transmit path.

    Returns
    -------
    Diagnosis

    Examples
    --------
    >>> hwbeam.diagnose("sim://?fault=swap:1,2", board="ula8").faults[0].elements
    (1, 2)
    """
    given, instruments = BoardOptions.of(options), Instruments(bench, detector, positioner)
    with Link(device, baud, record).opened_for(given) as opened:
        board = board_to_measure(opened, given, progress)
        findings = find_faults(opened, board, sources_deg, instruments, progress)
        return Diagnosis(findings, board, device_document(opened))
