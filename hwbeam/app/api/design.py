"""Designing beams, choosing their codes, and the figures of a pattern."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.api.beams import BeamResult, check_plot_kind
from hwbeam.app.api.result import Document, FileMaker, job
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.job import Project
from hwbeam.app.job.keywords import BoardLike, DesignOptions
from hwbeam.array.geometry import Array, HasArray, array_of
from hwbeam.array.layouts import coarray as coarray_of
from hwbeam.array.metrics import Metrics, pattern_metrics
from hwbeam.array.zeros import pattern_zeros
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, pairs
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.beams.synthesis import designer
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.metrics import beam_metrics
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table

_EQUAL_LOBES_DB = -0.1  # a sidelobe this close to the peak may be the beam itself


class Design(BeamResult, designer.IdealBeams):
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

    def __init__(
        self, project: Project, progress: Progress, plot_kind: str | None, listings: Document
    ) -> None:
        made = project.design or designer.IdealBeams(project.array, (), ())
        designer.IdealBeams.__init__(self, **vars(made))
        self.options, self.file = project.options, project.file
        self._project, self._progress, self._plot_kind, self._listings = (
            project,
            progress,
            plot_kind,
            listings,
        )

    @cached_property
    def evaluation(self) -> Evaluation:  # type: ignore[override]
        with self._recording():
            return self._project.evaluation(self._progress)

    @property
    def table(self) -> Table | None:
        return self.evaluation.table

    @property
    def weights(self) -> Complexes:
        return super().weights if self.beams else np.array([beam.weights for beam in self.evaluation.beams])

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
        return self._project.as_toml(Path("design.toml"))

    def _describe(self) -> Document:
        document = super()._describe()
        for beam, zeros in zip(document["beams"], self._listings.get("zeros", ()), strict=False):
            beam["ideal"]["zeros"] = zeros
        return document | {key: value for key, value in self._listings.items() if key != "zeros"}

    def _title(self) -> str:
        return (self.file.name if self.file else None) or super()._title()

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"design": self._project.as_toml}

    def _table_to_store(self) -> Table:
        self._project.check_flashable()
        return super()._table_to_store()


@job
def design(
    target: BoardLike,
    method: str | list[str] | None = None,
    *,
    steer_deg: Any = 0.0,
    sidelobe_db: float | None = None,
    nulls_deg: Any = None,
    null_order: int = 0,
    null_depth_db: float | None = None,
    mask: Any = None,
    weights: Any = None,
    correct: bool | None = None,
    zeros: bool = False,
    coarray: bool = False,
    plot_kind: str | None = None,
    progress: Progress = no_progress,
    **params: Any,
) -> Design:
    """Synthesize beams, as `hwbeam design` does.

    Parameters
    ----------
    target : Board, Array, str, path or None
        A board, its name or file, or an array. With None, keywords such as `elements` describe the array.
    method : str or list of str, optional
        A name that `methods` lists. The default is uniform weights.
    steer_deg, nulls_deg : optional
        An angle in degrees, a (theta, phi) pair, text such as "-30:30:15" or "az=20,el=5", or a list of
        those. Each steering angle gives one beam.
    sidelobe_db, null_depth_db : float, optional
        In dB below the peak, of either sign.
    null_order : int, optional
        The derivative order of the nulls: 0, 1 or 2.
    mask, weights, correct : optional
        See `DesignOptions`.
    zeros, coarray : bool, optional
        Also list the zeros of each ideal beam, or the array's co-array.
    plot_kind : str, optional
        What `plot` and `report` draw by default.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **params
        The method's parameters, such as `beta=6`, and any keyword of `DesignOptions`.

    Returns
    -------
    Design

    Examples
    --------
    >>> weights = hwbeam.design(hwbeam.Array.grid(4), "uniform", steer_deg=30).weights[0]
    >>> np.angle(weights[1:] / weights[:-1], deg=True).round()
    array([-90., -90., -90.])
    """
    is_broadside = isinstance(steer_deg, float) and steer_deg == 0
    options = DesignOptions.of(
        params,
        board=target,
        method=method,
        steer_deg=None if is_broadside else steer_deg,
        sidelobe_db=sidelobe_db,
        nulls_deg=nulls_deg,
        null_order=null_order or None,
        null_depth_db=null_depth_db,
        mask=mask,
        weights=weights,
        correct=correct,
    )
    project, listings = Project.of(options), Document()
    check_plot_kind(project.array, plot_kind)
    project.check_without_hardware()
    if coarray:
        lags, counts = coarray_of(project.array)
        listings["coarray"] = {"lags_wl": lags.tolist(), "pairs": counts.tolist()}
    if zeros:
        beams = project.require_design().beams
        listings["zeros"] = [pairs(pattern_zeros(project.array, beam.weights)) for beam in beams]
    return Design(project, progress, plot_kind, listings)


def quantize(
    board: Board,
    design: Design,
    quantizer: str | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    max_loss_db: float = 0.5,
    workers: int | None = 1,
) -> Table:
    """Choose the codes for a design.

    Parameters
    ----------
    board : Board
        With its calibration, if the codes should correct for one.
    design : Design
        It must have been made for this board's array.
    quantizer : str, optional
        "round", "search" (the default) or "exact".
    seed : int, optional
        The same seed gives the same codes.
    effort : float, optional
        The search's work, as a multiple of the default.
    max_loss_db : float, optional
        The gain that the search may give up, in dB.
    workers : int or None, optional
        The number of local processes. None spreads many beams over all cores, and a script then needs
        `if __name__ == "__main__":`.

    Returns
    -------
    Table

    Examples
    --------
    >>> board = hwbeam.load_board("ula8")
    >>> hwbeam.quantize(board, hwbeam.design(board, "kaiser", steer_deg=20)).codes.shape
    (1, 8, 2)
    """
    search = {"quantizer": quantizer, "seed": seed, "effort": effort, "max_loss_db": max_loss_db}
    project = Project.of(DesignOptions.of(search, board=board, design=design, workers=workers))
    return project.table_for(project.setup.require_board(), no_progress)


def metrics(
    target: Array | HasArray, weights: ArrayLike | Design | Beam, beam: Design | Beam | int | None = None
) -> Metrics:
    """Compute the peak direction, beamwidths, highest sidelobe, directivity and efficiency of one beam.

    Weights alone do not say which of two equal lobes is the beam. Give the beam for a difference pattern or
    where there are grating lobes, and the figures are those that the commands print.

    Parameters
    ----------
    target : Board or Array
    weights : array_like of complex, Design, or one of `Design.beams`
        One weight per element, or a beam, whose ideal weights are then used.
    beam : Design, one of `Design.beams`, or int, optional
        The beam that the weights realize. Where `weights` is a design of several beams, its number.

    Returns
    -------
    dict
        With the keys of the JSON's `metrics`. Angles are in degrees and levels in dB. A figure that does not
        exist is None.

    Examples
    --------
    >>> array = hwbeam.Array.grid(16)
    >>> difference = hwbeam.design(array, "bayliss", sidelobe_db=30)
    >>> round(hwbeam.metrics(array, difference)["peak_sidelobe_db"])
    -30
    """
    array = array_of(target)
    if isinstance(weights, designer.IdealBeams | Beam):
        intent: Beam | None = _one_beam(weights, beam if isinstance(beam, int) else None)
        weights = _one_beam(weights, beam if isinstance(beam, int) else None).weights
    elif isinstance(beam, int):
        raise InputError(f"beside weights, {argument('beam')} is one of a design's beams, not its number")
    else:
        intent = None if beam is None else _one_beam(beam, None)
    values = np.asarray(weights, complex)
    if values.shape != (len(array),) or not np.isfinite(values).all() or not values.any():
        raise InputError(f"metrics need {len(array)} finite weights that are not all zero")
    if intent is not None:
        return beam_metrics(array, intent, values)
    found = pattern_metrics(array, values)[0]
    if found["peak_sidelobe_db"] is not None and found["peak_sidelobe_db"] > _EQUAL_LOBES_DB:
        warn(
            f"the pattern has two equal lobes; give {argument('beam')} to say which belongs to the main beam"
        )
    return found


def _one_beam(given: designer.IdealBeams | Beam, number: int | None) -> Beam:
    if isinstance(given, Beam):
        return given
    if number is None and len(given.beams) != 1:
        raise InputError(f"the design has {len(given.beams)} beams; choose one with {argument('beam')}")
    require_range(argument("beam"), number or 0, 0, len(given.beams) - 1)
    return given.beams[number or 0]
