"""A table from codes that the user already has."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.job.setup import Setup
from hwbeam.app.options.keywords import Keywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Ints
from hwbeam.beams.synthesis.designer import MAX_BEAMS
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table


def table_of_codes(keywords: Keywords, setup: Setup) -> Table:
    """With several frequencies or modes, the same codes stand at each."""
    from hwbeam.files.codes import GivenCodes, check_codes_fit, read_codes  # slow to import

    board = setup.require_board()
    source = keywords["codes"]
    if isinstance(source, str | os.PathLike):
        given = read_codes(Path(source), board)
    else:
        given = GivenCodes(_from_array(source, board))
        check_codes_fit(argument("codes"), given.codes, board)
    codes = given.codes
    points = given.points
    if points:
        keywords.refuse(
            ("frequency_hz", "mode"), f"{argument('codes')} states each beam's frequency and mode"
        )
    else:
        points = tuple(point for point in setup.points for _ in codes)
    if len(points) > MAX_BEAMS:
        raise InputError(f"{len(points)} beams are more than the limit of {MAX_BEAMS}")
    if any(point.mode == "tx" for point in points):
        board.bus.require_transmit(board.name)
    return Table.for_board(board, np.tile(codes, (len(points) // len(codes), 1, 1)), points=points)


def _from_array(source: ArrayLike, board: Board) -> Ints:
    names = [field.name for field in board.channel.fields]
    shape = (len(board.array), len(names))
    form = f"{argument('codes')} is a file, or whole numbers of shape {shape} for each beam"
    try:
        values = np.asarray(source, float)
    except (ValueError, TypeError) as error:
        raise InputError(form) from error
    if len(names) == 1 and values.shape[-2:] != shape:
        values = values[..., None]
    if values.shape[-2:] != shape or values.ndim > 3 or not values.size or not (np.abs(values) < 2**53).all():
        raise InputError(form)
    if (values % 1).any():
        raise InputError(form)
    return values.astype(np.int64).reshape(-1, *shape)
