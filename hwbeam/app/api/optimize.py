"""Finding the codes that give a detector the most power, or the least."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Unpack

from hwbeam.app.api.result import Document, FileMaker, PlottableResult, public_call
from hwbeam.app.job.devices import board_to_measure, opened_for
from hwbeam.app.job.evaluation import code_objects, device_document, table_document
from hwbeam.app.options.beams import StoreOption
from hwbeam.app.options.board import ArrayKeywords, BoardOption, HardwareKeywords
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.lab import BenchOption, LinkKeywords, PortOption
from hwbeam.app.options.output import ProgressOption
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.optimization import draw_optimization, optimization_summary
from hwbeam.base.errors import warn
from hwbeam.base.interfaces import Detector
from hwbeam.base.numeric import Ints, to_db
from hwbeam.base.parallel import no_progress
from hwbeam.devices.instruments.bench import Instruments
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import as_store
from hwbeam.lab.optimizing.run import Goal, Outcome, run_optimization
from hwbeam.targets.table.image import Table


class Optimization(PlottableResult):
    """What `optimize` found. Its plot shows every reading.

    Attributes
    ----------
    codes : ndarray of int, shape (elements, fields)
    table : Table
        One beam with those codes, marked so that `flash` and `verify` predict no pattern for it.
    gain_db : float
        The detector's level at `codes` less that at the first codes, in dB. It is negative for a minimum.
    improved : bool
        Whether the last check showed the new codes to be better. If not, `codes` are the first ones.
    readings : int
        How many were taken, with those of an interrupted run.
    method : str
        "fit", or "flip" if the budget was too small for a fit.

    Examples
    --------
    >>> result = hwbeam.optimize("sim://?source=20", board="ula8", readings=80)
    >>> result.improved, result.method, result.codes.shape
    (True, 'fit', (8, 2))
    """

    _command = "optimize"

    def __init__(self, outcome: Outcome, goal: Goal, board: Board, device: Document) -> None:
        self._outcome = outcome
        self._goal = goal
        self._board = board
        self._device = device
        self.codes: Ints = outcome.codes
        self.table = Table.for_board(board, outcome.codes[None].copy()).as_optimized()
        self.gain_db = float(to_db(outcome.after) - to_db(outcome.before))
        self.improved = outcome.is_improved
        self.readings = outcome.readings
        self.method = outcome.method

    def summary(self) -> list[Block]:
        return optimization_summary(self._document)

    def _describe(self) -> Document:
        outcome = self._outcome
        return self._device | {
            "board": self._board.name,
            "frequency_hz": self._board.frequency_hz,
            "mode": self._board.mode,
            "bench": outcome.bench,
            "minimize": self._goal.minimize,
            "method": self.method,
            "budget": self._goal.readings,
            "readings": self.readings,
            "resumed_readings": outcome.resumed,
            "readings_file": outcome.path and str(outcome.path),
            "before_db": float(to_db(outcome.before)),
            "after_db": float(to_db(outcome.after)),
            "gain_db": self.gain_db,
            "improved": self.improved,
            "applied": outcome.is_applied,
            "codes": code_objects(self.table, self.codes),
            "table": table_document(self.table),
        }

    def _draw(self, canvas: Canvas) -> None:
        draw_optimization(canvas, self._document, to_db(self._outcome.amplitudes))

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"table": lambda path: self.table.image}


@dataclass(frozen=True)
class _FunctionDetector:
    read: Callable[[], complex]
    name: str = "the given function"


class OptimizeKeywords(ArrayKeywords, HardwareKeywords, LinkKeywords, total=False):
    pass


@public_call
def optimize(
    port: PortOption = None,
    *,
    board: BoardOption = None,
    readings: Annotated[
        int,
        Option(
            "The whole budget, with checks and averaging. Six for each channel are enough.",
            "N",
            required=True,
            common=True,
        ),
    ],
    minimize: Annotated[bool, Option("Find the least power, not the most.", common=True)] = False,
    bench: BenchOption = None,
    detector: Annotated[
        Detector | Callable[[], complex] | None,
        Option("Your own, or a function that returns a linear amplitude as its `read` does.", flags=()),
    ] = None,
    mode: Annotated[str | None, Option("The path to optimize.", choices=("rx", "tx"), implied="rx")] = None,
    restart: Annotated[bool, Option("Do not resume an interrupted run.")] = False,
    store: StoreOption = True,
    progress: ProgressOption = no_progress,
    **options: Unpack[OptimizeKeywords],
) -> Optimization:
    """Find the codes that give the detector the most power or the least, as `hwbeam optimize` does.

    It needs only power readings: no geometry and no calibration. The codes stay applied if a last check shows
    them to be better than the first ones, and the board's table is not touched. On transmit, the board ends
    in receive, and flashing the result's table applies them. An interrupted run puts the first codes back,
    and resumes from the store.

    Returns
    -------
    Optimization

    Raises
    ------
    RequirementError
        If the readings do not depend on the codes, as when the source is off.

    Examples
    --------
    >>> hwbeam.optimize("sim://", board="ula8", readings=80, minimize=True).gain_db < -25
    True
    """
    keywords = Keywords(options, board=board, port=port, mode=mode)
    if callable(detector) and not isinstance(detector, Detector):
        detector = _FunctionDetector(detector)
    instruments = Instruments(bench, detector)
    goal = Goal(readings, minimize, restart)
    with opened_for(keywords) as unit:
        hardware = board_to_measure(unit, keywords, progress)
        outcome = run_optimization(unit, hardware, goal, instruments, as_store(store), progress)
        if not outcome.is_applied:
            warn("the board receives again; to transmit with these codes, save their table and flash it")
        return Optimization(outcome, goal, hardware, device_document(unit))
