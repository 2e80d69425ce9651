"""Listing the calibrated units."""

import os
from typing import Annotated

from hwbeam.app.api.result import Document, FileMaker, Result, public_call
from hwbeam.app.options.beams import StoreOption
from hwbeam.app.options.declaration import Option
from hwbeam.app.report.grid import Block
from hwbeam.app.report.unit_list import units_csv, units_summary
from hwbeam.base.errors import InputError
from hwbeam.hardware.board import Board, load_board
from hwbeam.hardware.store import as_store
from hwbeam.hardware.stored_units import stored_units
from hwbeam.lab.calibration.survey import survey


class UnitList(Result):
    """The calibrated units that `units` found. `write(csv=...)` saves a row for each.

    Attributes
    ----------
    serials : list of str
    outliers : list of str
        The serials of the units that stand out from the others of their board.

    Examples
    --------
    >>> _ = hwbeam.label("SN-1", board="ula8")
    >>> _ = hwbeam.calibrate(board="ula8", readings=4)
    >>> hwbeam.units().write(csv="units.csv")[0].name
    'units.csv'
    """

    _command = "units"

    def __init__(self, facts: Document) -> None:
        self._facts = facts
        self.serials: list[str] = [one["serial"] for one in facts["units"]]
        self.outliers: list[str] = [one["serial"] for one in facts["units"] if one["outlier"]]

    def summary(self) -> list[Block]:
        return units_summary(self._facts)

    def _describe(self) -> Document:
        return self._facts | {"outliers": self.outliers}

    def _files(self) -> dict[str, FileMaker]:
        return {"csv": lambda path: units_csv(self._facts)}


@public_call
def units(
    board: Annotated[
        Board | str | os.PathLike[str] | None,
        Option("Only the units of this board.", "NAME|FILE", implied="all", completes="board", common=True),
    ] = None,
    *,
    store: StoreOption = True,
) -> UnitList:
    """List the calibrated units, with their spread and outliers, as `hwbeam units` does.

    Returns
    -------
    UnitList

    Examples
    --------
    >>> _ = hwbeam.label("SN-1", board="ula8")
    >>> _ = hwbeam.calibrate(board="ula8", readings=4, temperature_c=25)
    >>> hwbeam.units("ula8").serials
    ['SN-1']
    """
    kept = as_store(store)
    if kept is None:
        raise InputError("the units are those of a store; give store=True, or a folder")
    if kept.folder.exists() and not kept.folder.is_dir():
        raise InputError(f"{kept.folder} is not a folder of calibrations")
    hardware = board if board is None or isinstance(board, Board) else load_board(board)
    facts: Document = {
        "folder": str(kept.folder),
        "board": hardware and hardware.name,
        "units": [],
        "spread": [],
    }
    for group in stored_units(kept, hardware):
        entries, spreads = survey(group, hardware.name if hardware else group[0].newest.board)
        facts["units"] += entries
        facts["spread"] += spreads
    return UnitList(facts)
