"""What the results of design, flash, verify and compare share: beams to describe, draw and print."""

from hwbeam.app.api.result import Document, FileMaker, PlottableResult
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.request import RequestKeys
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Page
from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.targets.table.image import Table


class BeamResult(PlottableResult):
    evaluation: Evaluation
    _request: RequestKeys | None = None  # for the design's name and its limits
    _plot_kind: str | None = None
    _progress: Progress = staticmethod(no_progress)

    def summary(self) -> list[Block]:
        from hwbeam.app.report.summary import evaluation_summary

        return evaluation_summary(self.evaluation, self._document)

    def _describe(self) -> Document:
        return self.evaluation.document(self._progress)

    def _draw_kind(self, canvas: Canvas, kind: str | None) -> None:
        from hwbeam.app.report.plots import draw

        draw(canvas, self.evaluation, kind or self._plot_kind)

    def _page(self) -> Page:
        from hwbeam.app.report.record import evaluation_page

        return evaluation_page(self._request, self.evaluation, self._document, self._plot_kind)

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"table": lambda path: self._table_to_store().image}

    def _table_to_store(self) -> Table:
        if self.evaluation.stored_table is None:
            raise InputError("there is no table, as no hardware is given")
        return self.evaluation.stored_table


def check_plot_kind(array: Array, kind: str | None) -> str | None:
    """Before the work, so that none of it is lost to a plot that cannot be drawn."""
    if kind is not None:
        from hwbeam.app.report.plots import check_kind

        check_kind(array, kind)
    return kind
