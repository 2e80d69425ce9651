"""An array and its hardware, from the keys of a request."""

import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Self

from hwbeam.app.job.array_keys import placement_keys
from hwbeam.app.job.points import PointGrid, temperature_of
from hwbeam.app.job.request import RequestKeys, SetupKeys, override
from hwbeam.app.options.keywords import SETUP, Keywords
from hwbeam.array.geometry import Array
from hwbeam.array.spec import ArraySpec
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.tomlfile import validate
from hwbeam.hardware.board import Board, find_board, load_board, shipped_boards
from hwbeam.hardware.generic import HardwareSpec
from hwbeam.targets.table.image import Table


@dataclass(frozen=True, eq=False)
class Setup:
    spec: SetupKeys
    given: Board | Array | None = None  # an object in the place of `spec.board`

    @classmethod
    def of(cls, keywords: Keywords) -> Self:
        return cls(override(None, keywords), board_object(keywords))

    def with_default_frequency(self, hertz: float | None) -> Self:
        if hertz is None or self.frequency_hz is not None:
            return self
        return replace(self, spec=self.spec.model_copy(update={"frequency_hz": hertz}))

    @cached_property
    def grid(self) -> PointGrid:
        return PointGrid.of(self.spec.frequency_hz, self.spec.mode)

    @property
    def points(self) -> list[OperatingPoint]:
        """All that are asked for. `array` and `board` are at the middle frequency, in the first mode."""
        return self.grid.points(self.board.point if self.board else OperatingPoint(self.frequency_hz))

    @cached_property
    def named_board(self) -> Board | None:
        """The board that a name, a file or an object gives, before the other keywords change it."""
        if (self.spec.board is not None or self.given is not None) and self.spec.array.has_geometry:
            raise InputError(
                f"a board has its own geometry and spacing; give {argument('board')}, or describe an "
                f"array with {argument('elements')} or {argument('positions')}, but not both"
            )
        board = self.given if self.spec.board is None else find_board(self.spec.board, Path())
        if isinstance(board, Board) and self.spec.array.has_grouping:
            raise InputError(
                f"a board has its own channels and their radiators; drop {argument('subarray')}, "
                "or give elements and subarray under [array] in a copy of the board file"
            )
        return board.at(OperatingPoint(self.grid.middle_hz, board.mode)) if isinstance(board, Board) else None

    @property
    def frequency_hz(self) -> float | None:
        return self.named_board.frequency_hz if self.named_board else self.grid.middle_hz

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """Those that are asked for, or else the board's. Empty if none is stated."""
        return self.grid.frequencies_hz or ((self.frequency_hz,) if self.frequency_hz else ())

    @cached_property
    def array(self) -> Array:
        geometry = self.named_board.array if self.named_board else self.given
        assert not isinstance(geometry, Board)
        keys = self.spec.array
        array = keys.build(self.frequency_hz, Path(), geometry)
        is_used = keys.is_metric or keys.focus_m or keys.feed_m or keys.element_patterns
        if keys.wave_speed_m_s is not None and not is_used:
            warn(
                f"{argument('wave_speed_m_s')} has no effect, as no length is given in metres or millimetres"
            )
        return array

    def board_with(self, hardware: HardwareSpec) -> Board | None:
        board = hardware.apply(self.array, self.frequency_hz, self.named_board)
        if board is None:
            return None
        board.warn_if_out_of_band(self.grid.frequencies_hz)
        return board.in_mode(self.grid.modes[0]) if self.grid.modes else board

    @cached_property
    def board(self) -> Board | None:
        """None where there is an array but no hardware."""
        return self.board_with(self.spec.hardware)

    def require_board(self) -> Board:
        if self.board is None:
            raise InputError(
                f"no hardware is given; use {argument('board')}, or {argument('phase_bits')} with "
                f"{argument('atten_bits')}, or {argument('word_bits')}"
            )
        return self.board

    def as_saved(self, request: RequestKeys) -> RequestKeys:
        """What a design file can hold of it: an object is named by its file, or by its positions."""
        given = self.given
        if given is None:
            return request
        if isinstance(given, Array) and not (
            given.has_real_elements or given.feed or given.focus_wl is not None
        ):
            keys = request.array.model_dump(exclude_unset=True) | placement_keys(given)
            return request.model_copy(update={"array": validate(ArraySpec, keys)})
        if not isinstance(given, Board) or given.source is None:
            raise InputError(
                "a design file cannot name this board or array; design with a board file, or with keywords "
                f"such as {argument('elements')} and {argument('phase_bits')}"
            )
        dead = sorted({*given.dead_elements, *(request.hardware.dead_elements or ())}) or None
        # A board's own frequency is left out, so that another board keeps its own, as it does beside a name.
        is_retuned = given.nominal_hz is not None
        changes = {
            "board": given.source,
            "frequency_hz": request.frequency_hz or (given.frequency_hz if is_retuned else None),
            "mode": request.mode or ("tx" if given.mode == "tx" else None),
            "hardware": request.hardware.model_copy(update={"dead_elements": dead}),
        }
        return request.model_copy(update=changes)


def board_object(keywords: Keywords) -> Board | Array | None:
    """The board, where it is given as an object and not by its name."""
    given = keywords["board"]
    if given is None or isinstance(given, str | os.PathLike):
        return None
    if isinstance(given, Board | Array):
        return given
    array = getattr(given, "array", None)
    if not isinstance(array, Array):
        raise InputError(f"{argument('board')} is a Board, an Array, a board's name or a file")
    return array


def named_board(keywords: Keywords) -> Board | None:
    """The board that the keywords describe, at one operating point; None where they name none."""
    if not PointGrid.of(keywords["frequency_hz"], keywords["mode"]).is_single:
        raise InputError(f"this job takes one {argument('frequency_hz')} and one {argument('mode')}")
    return Setup.of(keywords).require_board() if keywords.given(*SETUP) else None


def at_temperature(board: Board, temperature_c: float | str | None) -> Board:
    """For a call that makes a calibration: the board at the stated temperature, or else at none."""
    return replace(board.calibrated(None), temperature_c=temperature_of(temperature_c))


def split_points(keywords: Keywords) -> tuple[Keywords, PointGrid]:
    """For a call that goes through several points itself: keywords for one of them, and all of them."""
    grid = PointGrid.of(keywords["frequency_hz"], keywords["mode"])
    first_mode = grid.modes[0] if grid.modes else None
    return keywords.changed(frequency_hz=grid.middle_hz, mode=first_mode), grid


def shipped_board_of(table: Table) -> Board | None:
    """The shipped board that a table was made for. Wiring alone does not tell, as users' boards share it."""
    alike = (name for name in shipped_boards() if _shipped_fingerprint(name) == table.fingerprint)
    for board in map(load_board, alike):
        if table.fits_geometry(board):
            if table.geometry is None:
                warn(
                    f"the table does not record its geometry, so the board is assumed to be {board.name}, "
                    f"which has the same wiring; if it is your own, name it with {argument('board')}"
                )
            return board
    return None


@cache
def _shipped_fingerprint(name: str) -> int:
    return load_board(name).fingerprint


def recognised_board(table: Table, keywords: Keywords) -> Board:
    """For keywords that name no board: the table's shipped board, with the other keywords applied to it."""
    board = shipped_board_of(table)
    if board is None:
        raise InputError(
            f"no shipped board has the wiring (fingerprint {table.fingerprint:#010x}) and the geometry of "
            f"this table; name yours with {argument('board')}"
        )
    return Setup.of(keywords.changed(board=board)).require_board()
