"""Rendering a table as source files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Unpack

from hwbeam.app.api.result import Document, PlottableResult, public_call
from hwbeam.app.job.evaluation import Evaluation, calibration_document, steering_document, table_document
from hwbeam.app.job.inputs import inputs_of
from hwbeam.app.job.resolve import resolve
from hwbeam.app.options.beams import (
    MethodOption,
    SynthesisKeywords,
)
from hwbeam.app.options.board import (
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.output import OUTPUT_FLAGS, ProgressOption, TemplateOption
from hwbeam.app.options.types import DesignLike, PathLike
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block, VerdictLine
from hwbeam.app.report.steering import steering_lines
from hwbeam.app.report.summary import calibration_line, discriminator_blocks
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.parallel import no_progress
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import beams_to_list
from hwbeam.targets.table.manifest import Stale
from hwbeam.targets.table.render import DEFAULT_NAME, Output


class TableResult(PlottableResult):
    """What the results of `generate` and `build` share: a table that went into files."""

    def __init__(
        self,
        design: IdealBeams | None,
        board: Board,
        table: Table,
        calibration_file: Path | None,
        intents: Sequence[Beam | None],
    ) -> None:
        self.table = table
        self._board = board
        self._evaluation = Evaluation(
            board.array, design, board, table, None, calibration_file, intents=intents
        )
        self._calibration = calibration_document(board, calibration_file)

    def _describe(self) -> Document:
        document = {"table": table_document(self.table), "calibration": self._calibration}
        return document | steering_document(self.table) | self._evaluation.discriminator

    def _discriminator_blocks(self) -> list[Block]:
        return discriminator_blocks(self._evaluation.discriminator)

    def _steering_lines(self) -> list[str]:
        return steering_lines(steering_document(self.table))

    def _calibration_line(self) -> str:
        return calibration_line(self._calibration) if self._calibration else "No calibration"

    def _draw_kind(self, canvas: Canvas, kind: str | None) -> None:
        from hwbeam.app.report.plots import draw

        draw(canvas, self._evaluation, kind)


class GeneratedFiles(TableResult, list[Path]):
    """The list of paths that `generate` wrote. Its plot shows the table's beams.

    Attributes
    ----------
    table : Table
        A check makes none.
    passed : bool
        False if a check found stale files.
    stale : list of str
        A sentence for each thing that a check found stale.

    Examples
    --------
    >>> files = hwbeam.generate("ula8", None, "tables", "csv", quantizer="round")
    >>> len(files), len(files.table)
    (1, 1)
    """

    _command = "generate"
    _faults: Sequence[Stale] = ()

    @property
    def passed(self) -> bool:
        return not self._faults

    @property
    def stale(self) -> list[str]:
        return [one.message for one in self._faults]

    def summary(self) -> list[Block]:
        written = f"Wrote {', '.join(map(str, self))} (table CRC-32 {self.table.crc32:#010x})"
        return [written, self._calibration_line(), *self._steering_lines(), *self._discriminator_blocks()]

    def _describe(self) -> Document:
        return {"files": list(map(str, self))} | super()._describe()


class _CheckedFiles(GeneratedFiles):
    """The result of a check, which has paths and no table."""

    def __init__(self, paths: list[Path], faults: list[Stale]) -> None:
        self.extend(paths)
        self._faults = faults

    @property
    def table(self) -> Table:  # type: ignore[override]
        raise InputError(f"{argument('check', True)} makes no table")

    def summary(self) -> list[Block]:
        if self.passed:
            return [VerdictLine(f"Up to date: {', '.join(map(str, self))}", True)]
        return [*self.stale, VerdictLine(f"STALE: run it again without {argument('check', True)}.", False)]

    def _describe(self) -> Document:
        stale = [one.model_dump() for one in self._faults]
        return {"files": list(map(str, self)), "passed": self.passed, "stale": stale}

    def _draw_kind(self, canvas: Canvas, kind: str | None) -> None:
        raise InputError(f"{argument('check', True)} makes no table to draw")


@public_call
def generate(
    board: BoardOption = None,
    table: Annotated[
        Table | DesignLike | PathLike | None,
        Option(
            "Use a saved table's codes as they are.",
            "FILE",
            note="Or a `Design`. With None, the other keywords describe the beams.",
            section="Codes",
        ),
    ] = None,
    folder: Annotated[
        PathLike | None,
        Option("The folder to write to.", "DIR", flags=OUTPUT_FLAGS, required=True, common=True),
    ] = None,
    format: Annotated[
        str | Sequence[str] | None,
        Option(
            "The forms to write.",
            "NAME",
            completes="format",
            implied="c, unless there is a template",
            repeats=True,
            common=True,
        ),
    ] = None,
    name: Annotated[str, Option("Names the files and their symbols.", "NAME")] = DEFAULT_NAME,
    *,
    method: MethodOption = None,
    template: TemplateOption = None,
    check: Annotated[
        bool, Option("Write nothing, and exit 1 if the files in the folder are stale.", common=True)
    ] = False,
    progress: ProgressOption = no_progress,
    **options: Unpack[SynthesisKeywords],
) -> GeneratedFiles:
    """Write a table as C, HDL, a memory file or CSV, as `hwbeam generate` does.

    A file that hwbeam did not generate is never replaced. With `check`, the result's `passed` says whether
    the files were made from these inputs and are unchanged since. No codes are searched for that.

    Returns
    -------
    GeneratedFiles
        A list of the paths.

    Examples
    --------
    >>> [path.name for path in hwbeam.generate("ula8", None, "tables", method="hann", quantizer="round")]
    ['hwbeam_table.h', 'hwbeam_table.c']
    """
    assert folder is not None
    output = Output.of(folder, format, name, template)
    job = resolve(Keywords(options, board=board, method=method, table=table))
    if job.request.steerable or (job.table is not None and job.table.steering is not None):
        output.check_holds_steering()
    if check:
        return _CheckedFiles(*output.check(inputs_of(job)))
    calibrated, path = job.board_to_render()
    made = job.table_for(calibrated, progress, is_for_use=True)
    intents: Sequence[Beam | None] = [None] * len(made)
    if output.lists_directions:
        intents = beams_to_list(job.calibration.store, made, calibrated)
    result = GeneratedFiles(job.design, calibrated, made, path, intents)
    result.extend(output.write_table(calibrated, made, intents, inputs_of(job)))
    job.remember_written(made)
    return result
