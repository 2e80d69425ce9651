"""What the results of design, flash, verify and compare share: beams to describe, draw and print."""

from hwbeam.api.result import Document, FileMaker, PlottableResult
from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.report.figures import Canvas
from hwbeam.report.grid import Block
from hwbeam.report.page import Page
from hwbeam.table.image import Table
from hwbeam.workflow.evaluation import Evaluation


class BeamResult(PlottableResult):
    evaluation: Evaluation
    _plot_kind: str | None = None
    _progress: Progress = staticmethod(no_progress)

    def summary(self) -> list[Block]:
        from hwbeam.report.summary import evaluation_summary

        return evaluation_summary(self.evaluation, self._document)

    def _describe(self) -> Document:
        return self.evaluation.document(self._progress)

    def _draw_kind(self, canvas: Canvas, kind: str | None) -> None:
        from hwbeam.report.plots import draw

        draw(canvas, self.evaluation, kind or self._plot_kind)

    def _page(self) -> Page:
        from hwbeam.report.record import evaluation_page

        return evaluation_page(self._title(), self.evaluation, self._document, self._plot_kind)

    def _title(self) -> str:
        return f"hwbeam {self._command}"

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"table": lambda path: self._table_to_store().image}

    def _table_to_store(self) -> Table:
        if self.evaluation.table is None:
            raise InputError("there is no table, as no hardware is given")
        return self.evaluation.table


def check_plot_kind(array: Array, kind: str | None) -> str | None:
    """Before the work, so that none of it is lost to a plot that cannot be drawn."""
    if kind is not None:
        from hwbeam.report.plots import check_kind

        check_kind(array, kind)
    return kind
