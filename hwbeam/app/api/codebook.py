"""A table of beams that covers a sector or a cone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, Unpack

from hwbeam.app.api.beams import check_plot_kind
from hwbeam.app.api.design import Design
from hwbeam.app.api.result import Document, public_call
from hwbeam.app.job.array_keys import plain
from hwbeam.app.job.beams import method_request
from hwbeam.app.job.coverage import Coverage, fewest_beams
from hwbeam.app.job.job import Job
from hwbeam.app.job.resolve import resolve
from hwbeam.app.options.beams import (
    CalibrationKeywords,
    ParamsOption,
    QuantizerKeywords,
    SidelobeOption,
)
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
    TargetOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords, one_of
from hwbeam.app.options.output import PlotKindOption, ProgressOption
from hwbeam.app.report.figures import Canvas, draw_to_bytes
from hwbeam.app.report.grid import Block, Grid
from hwbeam.app.report.page import Page, Picture, Section
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, require_range, warn
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.units import DECIBELS
from hwbeam.beams.synthesis.codebook import MAX_BEAMS
from hwbeam.beams.synthesis.coverage import Region
from hwbeam.beams.synthesis.registry import get_taper

_SEARCH_SHARE = 0.1  # of the scan loss, which a taper's search may give up; more costs many beams
_HOLE_DB = 15.0  # a scan loss beyond this is a null of the envelope, not a crossover


class Codebook(Design):
    """A `Design` whose beams cover a region, with that coverage. Get one from `codebook`.

    `flash`, `generate` and `build` take it as they take any design. `plot` draws the envelope of the beams
    and the distribution of its gain.

    Attributes
    ----------
    coverage : dict
        The JSON's `coverage`. Its gains are in dB of full gain.

    Examples
    --------
    >>> book = hwbeam.codebook(hwbeam.Array.grid(8), (-30, 30), beams=4)
    >>> book.weights.shape, round(book.coverage["mean_gain_db"])
    ((4, 8), -1)
    """

    _command = "codebook"

    def __init__(self, job: Job, progress: Progress, plot_kind: str | None, cover: str) -> None:
        super().__init__(job, progress, plot_kind, {})
        self._cover = cover

    @property
    def coverage(self) -> dict[str, Any]:
        return dict(self._document["coverage"])

    def summary(self) -> list[Block]:
        from hwbeam.app.report import beam_tables, summary
        from hwbeam.app.report.coverage import coverage_blocks

        beams = self._document["beams"]
        return [
            *summary.heading_lines(self.evaluation, self._document),
            "",
            beam_tables.summary_grid(beams, "quantized" if "quantized" in beams[0] else "ideal"),
            *beam_tables.band_grids(beams),
            *coverage_blocks(self.coverage),
        ]

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage.worst_of(self.evaluation, self._cover)

    def _describe(self) -> Document:
        coverage = self._coverage.document()
        if coverage["max_scan_loss_db"] > _HOLE_DB:
            warn(
                f"the beams leave a hole {coverage['max_scan_loss_db']:.0f} dB deep in the cover; "
                f"use more, or bound it with {argument('max_scan_loss_db')}"
            )
        return super()._describe() | {"coverage": coverage}

    def _draw_kind(self, canvas: Canvas, kind: str | None) -> None:
        from hwbeam.app.report.coverage import draw_coverage

        if kind or self._plot_kind:
            super()._draw_kind(canvas, kind)
        else:
            draw_coverage(canvas, self._coverage, self.coverage)

    def _page(self) -> Page:
        from hwbeam.app.report.coverage import coverage_blocks, draw_coverage

        page = super()._page()
        blocks = coverage_blocks(self.coverage)
        drawn = draw_to_bytes(lambda canvas: draw_coverage(canvas, self._coverage, self.coverage), "svg")
        picture = Picture("The best beam's gain in each direction, and its distribution.", drawn)
        parts = [block for block in blocks if block and isinstance(block, str | Grid)]
        return replace(page, sections=[Section("Coverage", [*parts, picture]), *page.sections])


class CodebookKeywords(BoardKeywords, QuantizerKeywords, CalibrationKeywords, total=False):
    pass


@public_call
def codebook(
    target: TargetOption = None,
    cover: Annotated[
        str | float | Sequence[float] | Sequence[Sequence[float]] | None,
        Option(
            "The angles to cover, in degrees. On a plane they are theta, and after a comma phi.",
            "FROM:TO",
            note="Or a pair of numbers, or two pairs.",
            required=True,
            common=True,
        ),
    ] = None,
    *,
    board: BoardOption = None,
    beams: Annotated[int | None, Option("This many beams, for the best mean gain.", "K", common=True)] = None,
    max_scan_loss_db: Annotated[
        float | None,
        Option(
            "Or the fewest that lose no more than this anywhere. The loss is in dB against the same "
            "taper with exact phases, steered right at each direction, so quantization counts.",
            "DB",
            DECIBELS,
            common=True,
        ),
    ] = None,
    group: Annotated[int | None, Option("Add a wide beam over each N narrow ones.", "N", common=True)] = None,
    method: Annotated[
        str | None,
        Option(
            "The taper of the narrow beams, such as taylor or kaiser:beta=6.",
            "NAME",
            implied="uniform",
            completes="method",
            section="Beams",
            common=True,
        ),
    ] = None,
    sidelobe_db: SidelobeOption = None,
    params: ParamsOption = None,
    plot_kind: PlotKindOption = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[CodebookKeywords],
) -> Codebook:
    """Design a table of beams that covers a sector or a cone, as `hwbeam codebook` does.

    Its plot shows the coverage, unless a `plot_kind` is given.

    Returns
    -------
    Codebook

    Examples
    --------
    >>> hwbeam.codebook(hwbeam.Array.grid(8), "-45:45", max_scan_loss_db=2).coverage["beams"]
    8
    """
    keywords = Keywords(options, board=one_of(target=target, board=board), sidelobe_db=sidelobe_db)
    taper = _taper_params(method, params or {})
    if not taper:
        keywords.warn_of_unused(["max_loss_db"], "a codebook's beams keep all the gain that they can")
    if (beams is None) == (max_scan_loss_db is None):
        raise InputError(f"give either {argument('beams')} or {argument('max_scan_loss_db')}")
    text = _cover_text(cover)

    def job_for(**params: Any) -> Job:
        stated = {name: value for name, value in params.items() if value is not None}
        return resolve(keywords.changed(method="codebook", params={"cover": text, **taper, **stated}))

    first = job_for()
    check_plot_kind(first.array, plot_kind)
    calibrated = first.board_to_predict()
    board_used = calibrated[0] if calibrated else None
    if taper and board_used and not (board_used.channel.range_db or board_used.exact == "amplitude"):
        raise InputError(f"a taper needs an attenuator, and this board has none; drop {argument('method')}")
    region = Region.parse(first.array, text)
    if group is not None:
        require_range(argument("group"), group, 2, MAX_BEAMS)
    if max_scan_loss_db is None:
        require_range(argument("beams"), beams or 0, 1, MAX_BEAMS)
        return Codebook(job_for(beams=beams, group=group), progress, plot_kind, text)
    limit_db = abs(max_scan_loss_db)
    require_range(argument("max_scan_loss_db"), limit_db, 0.01, 40)
    if taper and board_used and first.quantizer.searches and not keywords.given("max_loss_db"):
        share_db = min(_SEARCH_SHARE * limit_db, first.quantizer.max_loss_db)
        keywords = keywords.changed(max_loss_db=share_db)

    def loss_db(count: int) -> float:
        progress(f"Trying {count} beams", 0, 1)
        with ignoring_warnings():
            evaluation = job_for(beams=count, optimize="scan-loss").evaluation(calibrated, no_progress)
        progress(f"Trying {count} beams", 1, 1)
        return Coverage.worst_of(evaluation, text).scan_loss_db

    count = fewest_beams(region, board_used, limit_db, loss_db, not (taper or first.quantizer.draws))
    return Codebook(job_for(beams=count, optimize="scan-loss", group=group), progress, plot_kind, text)


def _taper_params(method: str | None, params: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the method `codebook` that give it this taper. Empty for none."""
    _, named, own = method_request(method or "uniform")
    taper = get_taper(named.name)
    given = {**plain(params), **own}
    taper.resolve(given, has_level=False)  # it refuses what is not the taper's
    return {} if taper.name == "uniform" else {"taper": taper.name, **given}


def _cover_text(cover: Any) -> str:
    if isinstance(cover, str) or not hasattr(cover, "__iter__"):
        return str(cover)
    is_nested = any(
        (isinstance(part, str) and ":" in part) or (hasattr(part, "__iter__") and not isinstance(part, str))
        for part in cover
    )
    return ("," if is_nested else ":").join(map(_cover_text, cover))
