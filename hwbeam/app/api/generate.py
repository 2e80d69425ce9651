"""Rendering a table as source files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Unpack

from hwbeam.app.api.result import Document, PlottableResult, public_call
from hwbeam.app.job.evaluation import Evaluation, calibration_document, table_document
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
from hwbeam.app.report.grid import Block
from hwbeam.app.report.summary import calibration_line
from hwbeam.base.parallel import no_progress
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.render import DEFAULT_NAME, Output


class TableResult(PlottableResult):
    """What the results of `generate` and `build` share: a table that went into files."""

    def __init__(
        self, design: IdealBeams | None, board: Board, table: Table, calibration_file: Path | None
    ) -> None:
        self.table = table
        self._board = board
        self._evaluation = Evaluation(board.array, design, board, table, None, calibration_file)
        self._calibration = calibration_document(board, calibration_file)

    def _describe(self) -> Document:
        return {"table": table_document(self.table), "calibration": self._calibration}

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

    Examples
    --------
    >>> files = hwbeam.generate("ula8", None, "tables", "csv", quantizer="round")
    >>> len(files), len(files.table)
    (1, 1)
    """

    _command = "generate"

    def summary(self) -> list[Block]:
        written = f"Wrote {', '.join(map(str, self))} (table CRC-32 {self.table.crc32:#010x})"
        return [written, self._calibration_line()]

    def _describe(self) -> Document:
        return {"files": list(map(str, self))} | super()._describe()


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
    progress: ProgressOption = no_progress,
    **options: Unpack[SynthesisKeywords],
) -> GeneratedFiles:
    """Write a table as C, HDL, a memory file or CSV, as `hwbeam generate` does.

    A file that hwbeam did not generate is never replaced.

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
    calibrated, path = job.board_to_render()
    result = GeneratedFiles(job.design, calibrated, job.table_for(calibrated, progress), path)
    result.extend(output.write_table(calibrated, result.table))
    job.remember_written(result.table)
    return result
