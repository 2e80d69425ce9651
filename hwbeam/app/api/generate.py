"""Rendering a table as source files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hwbeam.app.api.result import Document, PlottableResult, job
from hwbeam.app.job.evaluation import Evaluation, calibration_document, table_document
from hwbeam.app.job.job import Project
from hwbeam.app.job.keywords import BoardLike, DesignOptions, PathLike
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.summary import calibration_line
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.render import DEFAULT_NAME, Output


class TableResult(PlottableResult):
    """What the results of `generate` and `build` share: a table that went into files."""

    def __init__(
        self, design: IdealBeams | None, board: Board, table: Table, calibration_file: Path | None
    ) -> None:
        self.table, self._board = table, board
        self._evaluation = Evaluation(board.array, design, board, table, None, calibration_file)
        self._calibration = calibration_document(board.calibration, calibration_file)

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


@job
def generate(
    board: BoardLike,
    table: Table | IdealBeams | PathLike | None,
    folder: PathLike,
    format: str | Sequence[str] | None = None,
    name: str = DEFAULT_NAME,
    *,
    template: PathLike | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> GeneratedFiles:
    """Write a table as C, HDL, a memory file or CSV, as `hwbeam generate` does.

    Parameters
    ----------
    board : Board, str, path or None
        A board, its name or its file. None is the board of the table or the design.
    table : Table, Design, str, path or None
        The codes, their image file, or a design. With None, `**options` describe the beams.
    folder : str or path
        Where to write. A file that hwbeam did not generate is never replaced.
    format : str or sequence of str, optional
        Any of `choices("format")`. The default is "c", unless there is a template.
    name : str, optional
        Names the files and their symbols.
    template : str or path, optional
        Your own Jinja template, which runs in a sandbox.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **options
        The keywords of `DesignOptions`, and the method's parameters.

    Returns
    -------
    GeneratedFiles
        A list of the paths.

    Examples
    --------
    >>> [path.name for path in hwbeam.generate("ula8", None, "tables", method="hann", quantizer="round")]
    ['hwbeam_table.h', 'hwbeam_table.c']
    """
    output = Output.of(folder, format, name, template)
    beams = {"design" if isinstance(table, IdealBeams) else "table": table}
    project = Project.of(DesignOptions.of(options, board=board, **beams))
    calibrated, path = project.board_to_render()
    result = GeneratedFiles(project.design, calibrated, project.table_for(calibrated, progress), path)
    result.extend(output.write_table(calibrated, result.table))
    return result
