"""Designing beams, and choosing their codes."""

import os
from functools import cached_property
from pathlib import Path
from typing import Annotated, Unpack

import numpy as np

from hwbeam.app.api.beams import BeamResult, check_plot_kind
from hwbeam.app.api.result import Document, FileMaker, public_call
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.job import Designed, Job
from hwbeam.app.job.resolve import resolve
from hwbeam.app.options.beams import (
    BandwidthOption,
    DesignKeywords,
    EffortOption,
    MaxLossOption,
    MethodOption,
    QuantizerOption,
    SeedOption,
    WorkersOption,
)
from hwbeam.app.options.board import (
    BoardOption,
    TargetOption,
)
from hwbeam.app.options.calls import checked
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords, one_of
from hwbeam.app.options.output import PlotKindOption, ProgressOption
from hwbeam.app.options.types import BoardLike, DesignLike, PathLike
from hwbeam.array.layouts import coarray as coarray_of
from hwbeam.array.zeros import pattern_zeros
from hwbeam.base.numeric import Complexes, pairs
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.targets.table.image import Table


class Design(BeamResult, Designed):
    """Ideal beams for an array, and their codes where there is hardware. Get one from `design`.

    The codes are chosen on first use: by `table`, `to_dict`, `plot`, `report` or printing.

    Attributes
    ----------
    array : Array
    weights : ndarray of complex, shape (beams, elements)
        The ideal weights. For a given table, they are the gains that its codes give.
    beams : tuple
        Each beam's weights with its intent (steering direction, kind and nulls), which `metrics` takes.
    table : Table or None
        The codes, or None where no hardware was given.

    Methods
    -------
    save, to_toml

    Examples
    --------
    >>> beams = hwbeam.design("ula8", "taylor", steer_deg=[-20, 0, 20], quantizer="round")
    >>> beams.weights.shape, len(beams.table)
    ((3, 8), 3)
    """

    _command = "design"

    def __init__(self, job: Job, progress: Progress, plot_kind: str | None, listings: Document) -> None:
        self.job = job
        self._request = job.request
        self.array = job.array
        self.beams = job.design.beams if job.design else ()
        self._calibrated = job.board_to_predict()
        self._progress = progress
        self._plot_kind = plot_kind
        self._listings = listings

    @cached_property
    def evaluation(self) -> Evaluation:  # type: ignore[override]
        with self._recording():
            return self.job.evaluation(self._calibrated, self._progress)

    @property
    def table(self) -> Table | None:
        return self.evaluation.table

    @property
    def weights(self) -> Complexes:
        return np.array([beam.weights for beam in self.beams or self.evaluation.beams])

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a design file, which the keyword `design` of any call reads.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Path

        Examples
        --------
        >>> path = hwbeam.design("ula8", "kaiser", steer_deg=20).save("beams.toml")
        >>> hwbeam.design(None, design=path).weights.shape
        (1, 8)
        """
        return self.write(design=path)[0]

    def to_toml(self) -> str:
        """Give the text of a design file, in which the names of other files start from the working folder.

        Returns
        -------
        str

        Examples
        --------
        >>> 'method = "kaiser"' in hwbeam.design("ula8", "kaiser").to_toml()
        True
        """
        return self.job.as_toml(Path("design.toml"))

    def _describe(self) -> Document:
        document = super()._describe()
        for beam, zeros in zip(document["beams"], self._listings.get("zeros", ()), strict=False):
            beam["ideal"]["zeros"] = zeros
        if "steering" in document:
            from hwbeam.app.job.steered import range_document  # seldom needed

            document["steering"] |= range_document(self.job, self.evaluation, self._progress)
        return document | {key: value for key, value in self._listings.items() if key != "zeros"}

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"design": self.job.as_toml}

    def _table_to_store(self) -> Table:
        self.job.board_to_flash()
        table = super()._table_to_store()
        self.job.remember_written(table)
        return table


class DesignCallKeywords(DesignKeywords, total=False):
    beams: int  # a method's parameter here, whereas `flash` has an option of that name


@public_call
def design(
    target: TargetOption = None,
    method: MethodOption = None,
    *,
    board: BoardOption = None,
    zeros: Annotated[bool, Option("List the zeros of each ideal beam.")] = False,
    coarray: Annotated[bool, Option("List the array's co-array.")] = False,
    plot_kind: PlotKindOption = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[DesignCallKeywords],
) -> Design:
    """Synthesize beams, as `hwbeam design` does.

    With no board, keywords such as `elements` describe the array.

    Returns
    -------
    Design

    Examples
    --------
    >>> weights = hwbeam.design(hwbeam.Array.grid(4), "uniform", steer_deg=30).weights[0]
    >>> np.angle(weights[1:] / weights[:-1], deg=True).round()
    array([-90., -90., -90.])
    """
    keywords = Keywords(options, board=one_of(target=target, board=board), method=method)
    job = resolve(_without_idle_zeros(keywords))
    check_plot_kind(job.array, plot_kind)
    listings = Document()
    if coarray:
        lags, counts = coarray_of(job.array)
        listings["coarray"] = {"lags_wl": lags.tolist(), "pairs": counts.tolist()}
    if zeros:
        beams = job.require_design().beams
        listings["zeros"] = [pairs(pattern_zeros(job.array, beam.weights)) for beam in beams]
    return Design(job, progress, plot_kind, listings)


def _without_idle_zeros(keywords: Keywords) -> Keywords:
    """A script may pass on `steer_deg=0.0` and `null_order=0` whatever else it gives."""
    if keywords["null_order"] == 0:
        keywords = keywords.changed(null_order=None)
    is_broadside = isinstance(keywords["steer_deg"], float) and keywords["steer_deg"] == 0
    if is_broadside and keywords.given("design", "table", "codes"):
        keywords = keywords.changed(steer_deg=None)
    return keywords


@checked
def quantize(
    board: Annotated[BoardLike, Option("With its calibration, if the codes should correct for one.")],
    design: Annotated[DesignLike | PathLike | None, Option("It must have been made for this board's array.")],
    quantizer: QuantizerOption = None,
    *,
    seed: SeedOption = None,
    effort: EffortOption = None,
    max_loss_db: MaxLossOption = None,
    bandwidth_hz: BandwidthOption = None,
    workers: WorkersOption = 1,
) -> Table:
    """Choose the codes for a design.

    The design's own quantizer and search settings hold where none are given.

    Returns
    -------
    Table

    Examples
    --------
    >>> board = hwbeam.load_board("ula8")
    >>> hwbeam.quantize(board, hwbeam.design(board, "kaiser", steer_deg=20)).codes.shape
    (1, 8, 2)
    """
    search = {
        "quantizer": quantizer,
        "seed": seed,
        "effort": effort,
        "max_loss_db": max_loss_db,
        "bandwidth_hz": bandwidth_hz,
    }
    job = resolve(Keywords(search, board=board, design=design, workers=workers))
    hardware = job.setup.require_board()
    if job.calibration.given is not None:  # the design's own
        hardware, _ = job.calibrated_board()
    return job.table_for(hardware, no_progress)
